"""The fundamental diagram of a large ring of cars of several kinds, each car a queue of the holes ahead of it.

The function h, tilts and lambda are defined in `large_ring`.

No car passes another, so all queues have the same lambda, which is the cars' mean speed. It lies below the *capacity*
of the slowest kind, and tends to it as the road empties: the holes then gather ahead of the slowest cars, and the
others follow those in platoons. The rates do not depend on the length of a long queue, so nothing condenses.

The number of each kind is fixed. So each derivative of h is the mean of the kinds' own, and the formulas for one kind
of queue apply to those means. As there, they are exact if every kind has partial balance, and otherwise a mean field.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import partial

import mpmath

from abtasep._support.errors import InputError
from abtasep._support.types import Real, Row
from abtasep.models.queues.floors import floor_of, has_one_ending, require_standstill, stands_still
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.queues.ring_states import MAY_STOP, can_hold_back
from abtasep.numeric.precision import Arithmetic, IllConditioned, float_or_digits, rounded
from abtasep.numeric.queues.queue_law import Cumulants
from abtasep.numeric.queues.rings.large_ring import LargeRing, flow_and_variance
from abtasep.numeric.roots import increasing_root
from abtasep.symbolic.queues.ensemble import mean_over_kinds, share_function

# lambda stays exp(7) epsilons below the capacity, so that their difference still has about three digits.
_NATS_KEPT = 7
_TOLERANCE = 20  # of the search, in epsilons


def _kind_of_car(queue: QueueModel, digits: int | None) -> LargeRing:
    ring = LargeRing(queue, digits)
    if not has_one_ending(ring.levels, queue.phases):
        raise InputError(
            f"cars of the species {', '.join(queue.phases)} can end in several steady states, or stop for good; "
            "use simulation"
        )
    return ring


class MixedRing:
    """A ring of very many cars, of which the kinds with these `queues` have these `shares`. Both go by name.

    Results have `digits` significant digits, or are floats if that is None.

    Raises
    ------
    InputError
        If a kind that is on the ring has no single steady state.
    """

    def __init__(
        self, queues: Mapping[str, QueueModel], shares: Mapping[str, Fraction], digits: int | None
    ) -> None:
        self._shares_by_name = shares
        self._digits = digits
        present = [name for name in queues if shares[name]]
        self._shares = [shares[name] for name in present]
        self._levels = [levels_of(queues[name]) for name in present]
        self._mean_floor = mean_over_kinds(self._shares, [Fraction(floor_of(kind)) for kind in self._levels])
        # A kind that never moves stops all the others.
        is_blocked = stands_still(self._levels, spare=math.inf)
        self._kinds = [] if is_blocked else [_kind_of_car(queues[name], digits) for name in present]
        has_product_form = all(kind.is_exact for kind in self._kinds)
        self._may_stop = has_product_form and any(
            can_hold_back(kind.levels, 0, from_any_phase=True) for kind in self._kinds
        )
        self.kind = "exact" if has_product_form and not self._may_stop else "approximation"

    def _cumulants_by_kind(self, mean_length: Real, arithmetic: Arithmetic) -> list[Cumulants]:
        """Each kind's, at the lambda that gives this mean number of spare holes to a car."""
        shares = [arithmetic.number(share) for share in self._shares]
        capacity = min(kind.capacity(arithmetic) for kind in self._kinds)
        found: list[Cumulants] = []

        # The position is log(lambda/(capacity - lambda)), which is about the log of the slowest kind's length.
        def excess_length(position: Real) -> Real:
            s = -arithmetic.number(mpmath.log1p(mpmath.exp(-position)))
            found[:] = [kind.cumulants_at(capacity, s, arithmetic) for kind in self._kinds]
            return arithmetic.log(mean_over_kinds(shares, [h.s for h in found]) / mean_length)

        highest = arithmetic.nats - _NATS_KEPT
        if arithmetic.is_float:
            highest = math.log(min(kind.most_float_length for kind in self._kinds))
        tolerance = _TOLERANCE * arithmetic.epsilon
        position = increasing_root(excess_length, arithmetic.log(mean_length), tolerance, high=highest).point
        if position < highest:
            return found
        if arithmetic.is_float:
            raise IllConditioned
        # lambda is closer to the capacity than this precision can tell. The slowest cars take up any holes.
        return [h._replace(ss=arithmetic.number(mpmath.inf)) for h in found]

    def _values(self, density: Fraction, mean_length: Fraction, arithmetic: Arithmetic) -> list[Real]:
        """The flow, its variance, and the flow of each kind."""
        number = arithmetic.number
        for kind in self._kinds:
            kind.require_float_range(number(mean_length), arithmetic)
        by_kind = self._cumulants_by_kind(number(mean_length), arithmetic)
        shares = [number(share) for share in self._shares]
        h = Cumulants(*(mean_over_kinds(shares, values) for values in zip(*by_kind)))
        flow, variance = flow_and_variance("holes", number(density), h, arithmetic)
        return [flow, variance, *(flow * number(share) for share in self._shares_by_name.values())]

    def diagram(self, density: Fraction) -> Row:
        """Return a row of the fundamental diagram: "kind", "flow", "variance", and "flow_NAME" for each kind.

        Raises
        ------
        InputError
            If the flow at this density depends on the start.
        """
        names = ["flow", "variance", *(f"flow_{name}" for name in self._shares_by_name)]
        standstill = {"kind": self.kind} | dict.fromkeys(names, rounded(0, self._digits))
        if density in (0, 1) or not self._kinds:
            return standstill
        mean_length = share_function("holes")(density).clients_per_queue - self._mean_floor
        if mean_length <= 0:
            require_standstill(self._levels)
            return standstill
        # Within x of an empty or a full road, or of a ring without some kind, terms cancel down to x^2 of their size.
        lost_digits = math.ceil(-2 * math.log10(min(density, mean_length) * min(self._shares)))
        values = float_or_digits(partial(self._values, density, mean_length), self._digits, lost_digits)
        row: Row = {"kind": self.kind, **dict(zip(names, values))}
        return row | {"warning": MAY_STOP} if self._may_stop else row
