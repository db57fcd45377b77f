"""Claims of section 5 and of appendix B: the theory of jams.

A printed formula keeps the paper's mistakes. Where a claim's `formula` or `derived` is a function of the point,
reports and docs/errata.md show that function's docstring in place of a formula.
"""
