"""What a queue's rates do at every large n, established and never sampled.

`periods` splits a formula such as 2 + (-1)^n into one formula for each remainder of n. For each of those,
`intervals` bounds a finite stretch of levels, and `expansions` bounds all levels beyond some point, in the
orders of `growth`. `formula` joins the two.

On that rest `mean_rate`, for weights that are a product over levels, and `far_levels`, for any queue.
"""
