"""The fundamental diagram of a ring of very many equal queues (sections 4.1 and 4.2).

Notation
--------
h(s, t)
    The logarithm of one queue's total weight at the tilt (s, t), as in `queue_law`. Subscripts are derivatives: h_s is
    the mean length, h_t the mean service rate, and h_ss, h_st and h_tt are the covariances.
lambda
    The arrival rate. A `Law` holds the weights at lambda = `scale`, so the tilt s stands for lambda = scale exp(s).

In a large ring the queues are independent, each with the *typical* tilt: t = 0, and the s at which h_s is the ring's
number of clients per queue. The flow is then h_t times the queues per site. Its variance, times the number of sites, is
(h_tt - h_st^2/h_ss) times the queues per site; the second term is there because the number of clients is fixed.

The mean length may stay finite up to the largest lambda that a queue can bear. Beyond that *critical density*, the
extra clients condense in one queue, and the other queues stay as they are.

If the queues have a floor, lengths and clients are those above it. A ring that has none of those stands still.

All this is exact under partial balance. Without it, it is a mean field: each queue is given the law that it has alone,
with Poisson arrivals at the lambda that fits the density.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Real, Rounded, Row
from abtasep.models.queues.floors import above_floor, floor_of, require_standstill
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.model import LAMBDA, QueueModel
from abtasep.models.queues.ring_states import MAY_STOP, can_hold_back
from abtasep.numeric.precision import (
    FLOAT64,
    LEAST_FLOAT_DIFFERENCE,
    Arithmetic,
    IllConditioned,
    float_or_digits,
    rounded,
)
from abtasep.numeric.queues.legendre import TiltSearch
from abtasep.numeric.queues.level_weights import has_product_form
from abtasep.numeric.queues.lone_law import NOTHING_FLOWS, LoneQueue
from abtasep.numeric.queues.product_law import product_law
from abtasep.numeric.queues.queue_law import Cumulants, Law
from abtasep.numeric.queues.tails.product_tail import product_tail
from abtasep.symbolic.queues.ensemble import diagram_function, share_function

# float64 is tried only for mean lengths within these, and mpmath takes the others: a wider range would be faster, and
# keep fewer digits. Short queues lose digits in the variance. Long ones lose them because lambda is then close to the
# capacity, and sooner in the mean field, where each lambda needs a new solve.
_LEAST_FLOAT_LENGTH = 1e-3
_MOST_FLOAT_LENGTH = 300
_MOST_FLOAT_LENGTH_IN_MEAN_FIELD = 20
# The search for a tilt starts at the position log(mean length), which is right for a geometric law, but no higher than
# this. For other laws a start that is too high makes the first sums very long.
_HIGHEST_START = 3


class Shares(NamedTuple):
    """How a density divides the sites into queues and clients."""

    queues_per_site: Fraction
    clients_per_queue: Fraction


class TypicalState(NamedTuple):
    """One queue of the ring at some density.

    Attributes
    ----------
    tilt
        The search that found the state. Later searches start from it, and so move it: its s and t need not be typical.
    cumulants
        h and its derivatives at the typical tilt.
    arrival_rate
        The lambda that fits the density.
    """

    tilt: TiltSearch
    cumulants: Cumulants
    arrival_rate: Real


def flow_and_variance(
    clients: str, queues_per_site: Real, h: Cumulants, arithmetic: Arithmetic
) -> list[Real]:
    """Return the two values of the diagram, from the derivatives of h at the typical tilt."""
    formulas = arithmetic.bind(diagram_function(clients))
    flow, variance = formulas(queues_per_site, h.t, h.ss, h.st, h.tt)
    variance = arithmetic.denoised(variance, queues_per_site * h.tt)
    if arithmetic.is_float and not variance > LEAST_FLOAT_DIFFERENCE * queues_per_site * h.tt:
        raise IllConditioned
    return [flow, variance]


class LargeRing:
    """A ring of very many copies of `queue`. Results have `digits` significant digits, or are floats if that is None.

    Attributes
    ----------
    queue, digits
        As given.
    floor, levels
        The queue's floor, and its rates from there on. They may hold the symbol lambda.
    is_exact, kind
        Whether the queue has product form; and "exact" if a ring is also sure to reach it, or else "approximation".
    most_float_length
        The mean length from which float64 is not tried.
    """

    def __init__(self, queue: QueueModel, digits: int | None) -> None:
        self.queue = queue
        self.digits = digits
        self._whole_queue = levels_of(queue, free_arrivals=True)
        self.floor = floor_of(self._whole_queue)
        self.levels = above_floor(self._whole_queue)
        self.is_exact = LAMBDA not in self.levels.symbols and has_product_form(self.levels)
        self._may_stop = self.is_exact and can_hold_back(self._whole_queue, self.floor)
        self.kind = "exact" if self.is_exact and not self._may_stop else "approximation"
        self.most_float_length = _MOST_FLOAT_LENGTH if self.is_exact else _MOST_FLOAT_LENGTH_IN_MEAN_FIELD
        # What has been computed, by the epsilon of the arithmetic.
        self._product_laws: dict[Real, Law | None] = {}
        self._lone_queues: dict[Real, LoneQueue] = {}
        self._typical_states: dict[tuple[Fraction, Real], TypicalState] = {}
        # Where the next searches start: at the latest solutions, whatever their precision.
        self._latest_positions: dict[Fraction, Real] = {}
        self._latest_arrival_rate: Real | sp.Expr = queue.parameters.get("lambda", 1)

    def shares(self, density: Fraction) -> Shares:
        """Return the queues per site and the spare clients per queue, at a density of cars."""
        return Shares(*share_function(self.queue.clients, self.floor)(density))

    def stands_still(self, density: Fraction) -> bool:
        """Return whether the ring has no queues or no spare clients.

        Raises
        ------
        InputError
            If it has no spare clients, but may keep moving from some starts.
        """
        if density in (0, 1):
            return True
        if self.shares(density).clients_per_queue > 0:
            return False
        require_standstill([self._whole_queue])
        return True

    def product_law(self, arithmetic: Arithmetic) -> Law | None:
        """Return the law of a queue with product form; or None if its service rate falls to 0, so nothing flows."""
        if arithmetic.epsilon not in self._product_laws:
            self._product_laws[arithmetic.epsilon] = product_law(self.levels, arithmetic)
        return self._product_laws[arithmetic.epsilon]

    def lone_queue(self, arithmetic: Arithmetic) -> LoneQueue:
        """Return the queue alone with Poisson arrivals, as the mean field uses it."""
        if arithmetic.epsilon not in self._lone_queues:
            self._lone_queues[arithmetic.epsilon] = LoneQueue(self.levels, arithmetic)
        return self._lone_queues[arithmetic.epsilon]

    def capacity(self, arithmetic: Arithmetic) -> Real:
        """Return the lambda at which the mean length diverges. This and `cumulants_at` are for a lattice's queues.

        Their rates depend neither on lambda nor on the length of a long queue, and their arrivals keep the phase.
        """
        law = self.product_law(arithmetic) if self.is_exact else None
        return law.scale if law else self.lone_queue(arithmetic).capacity(arithmetic.number(1))

    def cumulants_at(self, rate: Real, s: Real, arithmetic: Arithmetic) -> Cumulants:
        """Return h and its derivatives for arrivals at lambda = `rate` exp(s), which must be below the `capacity`."""
        law = self.product_law(arithmetic) if self.is_exact else None
        law = law or self.lone_queue(arithmetic).stable_law(rate * arithmetic.exp(s))
        return law.cumulants(s + arithmetic.log(rate / law.scale), arithmetic.number(0))

    def require_float_range(self, mean_length: Real, arithmetic: Arithmetic) -> None:
        """Raise `IllConditioned` in float64, if it would lose too many digits at this mean length."""
        if arithmetic.is_float and not _LEAST_FLOAT_LENGTH < mean_length < self.most_float_length:
            raise IllConditioned

    def _first_guess(self, density: Fraction, mean_length: Real, arithmetic: Arithmetic) -> tuple[Law, Real]:
        """The queue's law, and the position from which a `TiltSearch` should search for this mean length."""
        if self.is_exact:
            law = self.product_law(arithmetic)
            if law is None:
                raise InputError(NOTHING_FLOWS)
            return law, self._latest_positions.get(density, min(math.log(mean_length), _HIGHEST_START))
        guess = arithmetic.number(self._latest_arrival_rate)
        law, arrival_rate = self.lone_queue(arithmetic).law_with_mean(mean_length, guess)
        self._latest_arrival_rate = arrival_rate
        # The position p stands for s = -log(1 + exp(-p)), and here s = log(lambda/scale) is known.
        return law, -arithmetic.log(law.scale / arrival_rate - 1)

    def _find_typical_state(self, density: Fraction, arithmetic: Arithmetic) -> TypicalState:
        mean_length = arithmetic.number(self.shares(density).clients_per_queue)
        self.require_float_range(mean_length, arithmetic)
        law, position = self._first_guess(density, mean_length, arithmetic)
        tilt = TiltSearch(law, mean_length, (position, 1))
        cumulants = tilt.at(arithmetic.number(0))
        self._latest_positions[density] = tilt.position
        return TypicalState(tilt, cumulants, law.scale * arithmetic.exp(tilt.s))

    def typical_state(self, density: Fraction, arithmetic: Arithmetic) -> TypicalState:
        """Return the state of one queue at a density at which the ring does not stand still."""
        key = (density, arithmetic.epsilon)
        if key not in self._typical_states:
            self._typical_states[key] = self._find_typical_state(density, arithmetic)
        return self._typical_states[key]

    def to_digits(self, compute: Callable[[Arithmetic], list[Real]], density: Fraction) -> list[Rounded]:
        """Run a calculation at this density to the ring's digits."""
        # Within x of an empty or a full road, terms are expected to cancel down to x^2 of their size.
        lost_digits = math.ceil(
            -2 * math.log10(min(density, 1 - density, self.shares(density).clients_per_queue))
        )
        return float_or_digits(compute, self.digits, lost_digits)

    def _flow_and_variance(self, density: Fraction, arithmetic: Arithmetic) -> list[Real]:
        h = self.typical_state(density, arithmetic).cumulants
        queues_per_site = arithmetic.number(self.shares(density).queues_per_site)
        return flow_and_variance(self.queue.clients, queues_per_site, h, arithmetic)

    def diagram(self, density: Fraction) -> Row:
        """Return a row of the fundamental diagram, with the keys "kind", "flow" and "variance".

        If the ring can condense, "critical_density" and "condensed" are added, or else a "warning" that they are
        not known.
        """
        is_blocked = self.is_exact and self.product_law(FLOAT64) is None
        if is_blocked or self.stands_still(density):
            zero = rounded(0, self.digits)
            return {"kind": self.kind, "flow": zero, "variance": zero}
        flow, variance = self.to_digits(
            lambda arithmetic: self._flow_and_variance(density, arithmetic), density
        )
        row = {"kind": self.kind, "flow": flow, "variance": variance} | self._condensation(density)
        return row | {"warning": MAY_STOP} if self._may_stop else row

    def _condensation(self, density: Fraction) -> Row:
        critical = self.critical_density()
        if critical is not None:
            # The clients may be holes, so compare lengths and not densities.
            length = float(self.shares(density).clients_per_queue)
            critical_length = float(self.shares(Fraction(critical)).clients_per_queue)
            return {"critical_density": critical, "condensed": length > critical_length}
        if not self.is_exact:
            return {}
        condenses = product_tail(self.levels).condenses
        if condenses is None:
            return {"warning": "whether a large ring condenses above some density could not be established"}
        if condenses:
            return {
                "warning": "a large ring condenses above some density, "
                "but the sum that gives it converges too slowly to bound"
            }
        return {}

    def critical_density(self) -> Rounded | None:
        """Return the density at which a condensate appears. None if none does, or if `diagram` warns instead."""
        return self._critical_density

    @cached_property
    def _critical_density(self) -> Rounded | None:
        rough_law = self.product_law(FLOAT64) if self.is_exact else None
        if rough_law is None or not rough_law.can_condense:
            return None

        def compute(arithmetic: Arithmetic) -> list[Real]:
            law = self.product_law(arithmetic)
            assert law is not None
            # The largest lambda is the law's own, at s = 0. Each queue then stands for 1 + length sites.
            length = law.cumulants(arithmetic.number(0), arithmetic.number(0)).s + self.floor
            cars = length if self.queue.clients == "cars" else 1
            return [cars / (1 + length)]

        try:
            (density,) = float_or_digits(compute, self.digits)
        except LimitError:
            return None
        return density

    def levels_at(self, density: Fraction) -> Levels:
        """Return the queue's rates, with any symbol lambda set to the value that fits this density."""
        if LAMBDA not in self.levels.symbols:
            return self.levels
        (rate,) = float_or_digits(
            lambda arithmetic: [self.typical_state(density, arithmetic).arrival_rate], None
        )
        return self.levels.with_values({LAMBDA: sp.Rational(repr(rate))})
