"""What a queue's rates do at every large level n. None of this is in the paper.

Whether a queue is stable, whether a ring condenses, and how much of a sum over levels is left, all depend on the rates
at infinitely many levels. A value at one large n says nothing about a rate such as 2 + (-1)^n, 1 + 1/log(n) or
min(n, 10^9). So these modules prove limits and bounds from the formula, and raise `LimitError` where they cannot.

In the order in which to read them:

- `periods`: splits a formula that oscillates into one for each remainder of n. The next six take such a piece.
- `intervals`: interval arithmetic.
- `enclosures`: bounds on a formula over a range of n.
- `growth`: orders of growth, such as n^2/log(n), and how they compare.
- `expansions`: a formula as a sum of such orders, with a remainder that is bounded from some level on.
- `searches`: bisections for the first level where a formula is not positive, and the last where it is not smooth.
- `formula`: joins these. Ranges cover the levels up to where the expansion holds, and the expansion all the rest.
- `mean_rate`: the convergence of weights that are a product over levels.
- `far_levels`: the limits and bounds of any queue's matrices.
- `drift`: from those bounds, whether a long queue shrinks, and how far it strays.
"""
