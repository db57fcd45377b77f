"""Claims of sections 3 and 4, and of the appendices: product forms and large deviations.

A printed formula keeps the paper's mistakes. Where a claim's `formula` or `derived` is a function of the point,
reports and docs/errata.md show that function's docstring in place of a formula.
"""
