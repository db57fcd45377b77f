"""Claims beyond the paper, about this package's own results.

Most have no formula. What is `derived` is then a function of the point, and reports print its docstring.
"""
