"""Compare a formula with exact values on a cover: the numeric witness of `check`.

Start with `stages`, which goes through the points. `digits` says how finely to compare, `mismatch` makes the
comparison at one point, and `record` keeps the outcomes and puts them into words.
"""
