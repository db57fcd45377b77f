"""Findings for a person: as a report in Markdown or HTML, in a terminal, and in a notebook.

docs/errata.md is the report on all the built-in claims. Each is a `Document` of `_support.typeset`.

- `documents` puts the parts in order.
- `errata` has the opening table of mistakes, and the entry of each. Their content is in `claims.corrections`.
- `entries` has the line of a claim that holds, and the entry of any other.
- `evidence` words the counterexamples, and which witness judged which formula.
- `notation` reads the formulas in our own sentences.
"""
