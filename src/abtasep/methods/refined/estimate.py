"""What each way to the refined flow returns, and the rules that they share."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from abtasep._support.errors import LimitError
from abtasep._support.wording import argument

# Relative. Every error includes it, since successive orders can agree by chance; see docs/diagrams.md.
LEAST_ERROR = 4e-3
SIMULATE_INSTEAD = "simulate instead"
_ROUNDING = 1e-12  # so that a flow of 0 with no error is within any relative one


class Estimate(NamedTuple):
    """A flow with its error, from a theory of some `order`.

    Free flow can be metastable, and then there are two branches. If `flow` is the free one, `jammed_flow` is that of
    the true steady state. If `flow` is the steady state's, `free_flow` is the one that a ring may keep for long.
    `cause` says what sets the error and what to do, unless that is the disagreement of successive orders.
    """

    flow: float
    error: float
    order: int
    jammed_flow: float | None = None
    free_flow: float | None = None
    cause: str | None = None

    @property
    def whole_error(self) -> float:
        """The error, widened to span both branches."""
        branches = (self.jammed_flow, self.free_flow)
        return self.error + sum(abs(self.flow - other) for other in branches if other is not None)

    def scaled(self, factor: float, error_factor: float) -> Self:
        """Return the estimate with its flows multiplied by `factor`, and its error by `error_factor`."""
        return self._replace(
            flow=float(factor * self.flow),
            error=float(error_factor * self.error),
            jammed_flow=None if self.jammed_flow is None else float(factor * self.jammed_flow),
            free_flow=None if self.free_flow is None else float(factor * self.free_flow),
        )

    def is_within(self, relative_error: float) -> bool:
        """Return whether the error of this branch is at most that share of the flow."""
        return self.error <= relative_error * abs(self.flow) + _ROUNDING


class Approximation(NamedTuple):
    """One way to the flow of one model: its `order`, and its estimate `at` a density."""

    order: int
    at: Callable[[Fraction], Estimate]


def no_estimate(order: int, cause: str) -> Estimate:
    """Return the estimate of a theory that has failed."""
    return Estimate(0.0, np.inf, order, cause=cause)


def raise_the_order() -> str:
    """Return the advice for a failure that a higher order may mend."""
    return f"raise {argument('order')}, or simulate"


def chosen_order(order: int | None, default: int, most: int) -> int:
    """Return the user's `order`, or else the `default`, within what this model allows."""
    if order is None:
        return max(1, min(default, most))
    if order > most:
        raise LimitError(
            f"order {order} is too large for this model; the largest that fits in memory and precision is {most}"
        )
    return order
