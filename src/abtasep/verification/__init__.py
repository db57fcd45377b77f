"""Judge claims: those of the paper, those of this toolkit, and the user's own.

Words used throughout this package:

- A **claim** says that a formula gives some quantity, for all values of some names.
- Its **domain** is the set of those values, and a **point** is one choice of them.
- Its two **sides** are the `formula` that is claimed and the one that is `derived` from the model.
- A **route** is a way to compute the quantity at a point that uses neither side: by numerics, or by simulation.
- A **witness** is one of three tests of a claim: symbolic (a proof), numeric, and simulation.
  What it reports is its **testimony**.
- A **finding** is the verdict on a claim, with the testimony that led to it.

Where to read:

- `claim`, `claim_types`, `domain` and `strategies`: how a claim is stated. `routes` has routes for claims to use,
  and `prose` the marks in their sentences.
- `witnesses`, `proofs` and `observations`: how it is tested.
- `verdicts` and `judge`: from testimony to a finding.
- `paper`, `tally` and `report/`: `verify`, which judges the claims in `claims/` and reports on them.
- `check` and `checking/`: a user's formula for a model, for which the routes are found automatically.
"""
