"""`derive`: the theory of a model, as named formulas for programs and as a worked note for people.

`theory` gathers what the symbolic layer finds, and `note` writes it up on a `sheet`, with one module for each topic.
Those modules choose words and an order. The formulas come from `symbolic`.
"""

# Pickles of earlier releases look for the class here.
from abtasep.methods.derivation.result import Derivation, derive

__all__ = ["Derivation", "derive"]
