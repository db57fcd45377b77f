"""The parts of `check`.

A *subject* is what a formula is about: a quantity of a model, in a *space* of parameters and sizes. A *cover* is a set
of points of that space at which an honest mistake would show. A *branch* is a part of the space in which each `min`,
`max`, `abs`, `floor` and root, of the formula and of the model, makes one choice.
"""
