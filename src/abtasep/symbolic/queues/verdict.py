"""What `partial_balance` finds out about a queue. The notation, and conditions (1) and (2), are in that module."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import sympy as sp

# Some parameters, each as a formula in the others.
Solution: TypeAlias = dict[sp.Symbol, sp.Expr]


class Failure(NamedTuple):
    """A state at which condition (1) or (2) does not hold.

    `residual` is the flux into the state less the flux out, as that condition counts them. It is given for an empty
    queue of weight 1, and without its factor lambda^(n + 1) in (1), or lambda^n in (2).
    """

    condition: Literal[1, 2]
    level: int
    phase: str
    residual: sp.Expr


@dataclass(frozen=True)
class Verdict:
    """Whether a queue has partial balance, and its weights if it has.

    Attributes
    ----------
    status
        "holds": proved for every level and all values of the symbols. "conditional": it holds under `conditions`.
        "fails": it holds for no allowed values. "undecided": none of these could be shown.
    failure
        The first state at which it fails for general values of the symbols, if one was found.
    conditions
        Alternatives. Each is a set of equations between the symbols that suffices.
    checked_level
        If undecided: the level of `failure` if there is one, and otherwise a level up to which all tests have passed.
    solution
        If conditional, the one of `conditions` that the weights assume, solved. Empty if none could be solved.
    weights
        w(0), ..., w(start of the tail) as rows, where w(0) sums to 1. Empty unless partial balance was proved, in
        general or under `solution`.
    step
        R(n), which gives all further weights by w(n + 1) = w(n) R(n).
    direction
        w(n) over its sum in the tail, as a formula in n, if the proof found one.
    """

    status: Literal["holds", "conditional", "fails", "undecided"]
    failure: Failure | None = None
    conditions: tuple[tuple[sp.Eq, ...], ...] = ()
    checked_level: int | None = None
    solution: Solution = field(default_factory=dict)
    weights: tuple[sp.Matrix, ...] = ()
    step: sp.Matrix | None = None
    direction: sp.Matrix | None = None

    @property
    def is_undecided(self) -> bool:
        """Whether the status is "undecided"."""
        return self.status == "undecided"


def as_equations(solution: Solution) -> tuple[sp.Eq, ...]:
    """Return the equation parameter = formula, for each parameter of a solution."""
    return tuple(sp.Eq(symbol, value) for symbol, value in solution.items())
