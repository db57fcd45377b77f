"""The large deviations of the instantaneous flow on a large ring of queues (sections 4.1 and 4.2).

The function h(s, t), tilts and lambda are defined in `large_ring`.

Notation
--------
m, r
    The clients per queue, and the mean service rate that gives the flow in question.
I
    L independent queues with arrivals at lambda hold L m clients with a probability of about exp(-L I).
J
    The same, for holding those clients and also having that flow.
K = J - I
    The same, for the flow given the clients. It does not depend on lambda.
cost
    Any of these three rate functions. The word *rate* is kept for the service rate.

By Cramér's theorem, J is the Legendre transform s m + t r - h(s, t), at the tilt where h_s = m and h_t = r. I is the
same at t = 0. If the weights are taken at the lambda that fits the density, the typical tilt is (0, 0), and so

    K = s m + t r - h(s, t) + h(0, 0).

Three kinds of flow have no such tilt:

- Outside the range that `feasible_flows` finds, the flow cannot occur, and K is infinite.
- On an edge of that range, every queue must be in a state on the edge's line. K is then the transform of the law
  restricted to those states, at t = 0.
- If the rate grows so fast that h is infinite for all t > 0, one long queue brings any flow above the typical one, at
  a cost that is less than exponential in L. There K = 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from fractions import Fraction
from typing import NamedTuple

import mpmath

from abtasep._support.errors import InputError
from abtasep._support.types import Real, Rounded, Row
from abtasep.numeric.precision import FLOAT64, Arithmetic, rounded, working_digits
from abtasep.numeric.queues.legendre import TiltSearch
from abtasep.numeric.queues.level_weights import product_weights
from abtasep.numeric.queues.queue_law import Cumulants, Line
from abtasep.numeric.queues.rings import feasible_flows
from abtasep.numeric.queues.rings.feasible_flows import Edge
from abtasep.numeric.queues.rings.large_ring import LargeRing, TypicalState
from abtasep.numeric.queues.tails.product_tail import product_tail
from abtasep.symbolic.queues.ensemble import deviation_function

# A calculation returns its numbers in this order, and stops before the first that does not exist.
DEVIATION_NAMES = ("K", "I", "J", "lambda", "s", "t", "probability_density")

_ON_EDGE = 1e-50  # a rate this close to an edge, relatively, is on it; edges are known to ten more digits
# K and s are shown as 0 if they are within the rounding of terms of these sizes. K's own terms are added to the first,
# which is there because they may be 0 themselves. The second is large because s comes from a search.
_NOISE_SCALE_OF_K = 0.1
_NOISE_SCALE_OF_S = 100


class Place(Enum):
    """Where a flow lies in the range of those that can occur. A flow on an edge gets that edge's `Line` instead."""

    INSIDE = auto()
    OUTSIDE = auto()


class _Tilted(NamedTuple):
    """A solver at the tilt that it found, and the cumulants there."""

    tilt: TiltSearch
    cumulants: Cumulants


def place_of(ring: LargeRing, density: Fraction, flow: Fraction) -> Place | Line:
    """Return whether the flow can occur at this density; or, if it is the least or the greatest, its edge."""
    queues_per_site, mean_length = ring.shares(density)
    with working_digits(feasible_flows.DIGITS) as arithmetic:
        edges = feasible_flows.rate_range(ring.levels_at(density), mean_length)
        rate = arithmetic.number(flow / queues_per_site)
        for edge in edges:
            if edge.rate < mpmath.inf and abs(rate - edge.rate) <= _ON_EDGE * abs(edge.rate):
                return (
                    Place.OUTSIDE
                    if _is_out_of_reach(ring, edge)
                    else edge.line(arithmetic.number(mean_length))
                )
        return Place.INSIDE if edges.least.rate < rate < edges.greatest.rate else Place.OUTSIDE


def _is_out_of_reach(ring: LargeRing, edge: Edge) -> bool:
    """Whether the edge needs a condensate although the rates grow without bound.

    The weight of a long queue then falls faster than any exponential, so K is infinite.
    """
    if not edge.needs_condensate:
        return False
    if edge.slope:
        return True
    law = ring.product_law(FLOAT64) if ring.is_exact else None
    return law is not None and not law.has_radius


def _one_queue_brings(ring: LargeRing, rate: Real, typical: TypicalState) -> bool:
    """Whether this mean rate is above the typical one, and one long queue brings it at no exponential cost."""
    return ring.is_exact and rate > typical.cumulants.t and product_tail(ring.levels).has_no_upward_tilt


def _tilt_to_rate(typical: TypicalState, rate: Real) -> _Tilted:
    typical_rate = typical.cumulants.t
    # A flow below the typical one needs t < 0. The sum may not even converge for t > 0.
    highest_t = 0 if rate <= typical_rate else math.inf
    return _Tilted(typical.tilt, typical.tilt.with_rate(rate, typical_rate, highest_t))


def _tilt_on_edge(typical: TypicalState, edge: Line, arithmetic: Arithmetic) -> _Tilted:
    law = typical.tilt.law.on_line(arithmetic.number(edge.intercept), arithmetic.number(edge.slope))
    return _tilt_to_length(TiltSearch(law, typical.tilt.mean), arithmetic)


def _tilt_to_length(tilt: TiltSearch, arithmetic: Arithmetic) -> _Tilted:
    return _Tilted(tilt, tilt.at(arithmetic.number(0)))


def _with_enough_levels(
    ring: LargeRing, typical: TypicalState, arithmetic: Arithmetic, search: Callable[[], _Tilted]
) -> _Tilted:
    """Run a search that starts from `typical.tilt`, again if need be, until the law is good at the tilt that it finds.

    In the mean field the rates are frozen above some level. That may not matter to the typical state, and yet matter
    to a tilt towards long queues. The level is then doubled.
    """
    found = search()
    if ring.is_exact:
        return found
    lone = ring.lone_queue(arithmetic)
    while not lone.holds_at(typical.tilt.law, typical.arrival_rate, found.tilt.s, found.tilt.t):
        tail = typical.tilt.law.tail
        assert tail is not None
        typical.tilt.law = lone.stable_law(typical.arrival_rate, lowest_top=2 * tail.start)
        found = search()
    return found


def _cost_i(ring: LargeRing, typical: TypicalState, arithmetic: Arithmetic) -> tuple[Real, Real]:
    """I, and the lambda that it refers to. Unless the model sets a lambda, that fits the density, and I is 0."""
    if not (ring.is_exact and "lambda" in ring.queue.parameters):
        return arithmetic.number(0), typical.arrival_rate
    law = typical.tilt.law
    arrival_rate = arithmetic.number(ring.queue.parameters["lambda"])
    s = arithmetic.log(arrival_rate / law.scale)
    if law.has_radius and (s > 0 or (s == 0 and not law.can_condense)):
        raise InputError(
            f"lambda = {float(arrival_rate):g} is unstable: as n grows the queue serves only {float(law.scale):g}"
        )
    terms = [
        -typical.cumulants.h,
        arithmetic.log(typical.arrival_rate / arrival_rate) * typical.tilt.mean,
        law.cumulants(s, arithmetic.number(0)).h,  # makes the weights at this lambda add up to 1
    ]
    return arithmetic.denoised(sum(terms), sum(map(abs, terms))), arrival_rate


def _cost_k(typical: TypicalState, found: _Tilted, rate: Real, arithmetic: Arithmetic) -> Real:
    tilt, cumulants = found
    # The action has the mean rate that the search reached. With the wanted one, the search's error enters squared.
    transform = tilt.action(cumulants) + tilt.t * (rate - cumulants.t)
    # The tilt's s counts from its law's scale. The formula for K counts it from the lambda that fits the density.
    shift = tilt.mean * arithmetic.log(tilt.law.scale / typical.arrival_rate)
    h_typical = typical.cumulants.h
    return arithmetic.denoised(transform + shift + h_typical, _NOISE_SCALE_OF_K + abs(h_typical) + abs(shift))


def _has_condensate(typical: TypicalState, found: _Tilted) -> bool:
    """Whether the length's variance is infinite at one of the two tilts, or as good as that at this precision.

    There is then no Gaussian prefactor.
    """
    return max(found.cumulants.ss, typical.cumulants.ss) == mpmath.inf or found.tilt.is_near_radius


def deviation(ring: LargeRing, density: Fraction, flow: Fraction, sites: int) -> Row:
    """Return the values named in `DEVIATION_NAMES`, with None for those that do not exist at this flow.

    "s" and "t" tilt the law with arrivals at "lambda". "probability_density" is that of the flow on `sites` sites.
    """
    row: Row = dict.fromkeys(DEVIATION_NAMES)
    if ring.stands_still(density):
        zero = rounded(0, ring.digits)
        return row | ({"K": math.inf, "probability_density": zero} if flow else {"K": zero})
    queues_per_site = ring.shares(density).queues_per_site
    place = place_of(ring, density, flow)

    def compute(arithmetic: Arithmetic) -> list[Real]:
        number = arithmetic.number
        typical = ring.typical_state(density, arithmetic)
        rate = number(flow / queues_per_site)
        cost_i, arrival_rate = _cost_i(ring, typical, arithmetic)

        def without_tilt(cost_k: Real) -> list[Real]:
            return [cost_k, cost_i, cost_k + cost_i, arrival_rate]

        if place is Place.OUTSIDE:
            return without_tilt(mpmath.inf)
        if _one_queue_brings(ring, rate, typical):
            return without_tilt(number(0))
        if isinstance(place, Line):
            found = _with_enough_levels(
                ring, typical, arithmetic, lambda: _tilt_on_edge(typical, place, arithmetic)
            )
            return without_tilt(_cost_k(typical, found, rate, arithmetic))

        found = _with_enough_levels(ring, typical, arithmetic, lambda: _tilt_to_rate(typical, rate))
        tilt, h = found
        cost_k = _cost_k(typical, found, rate, arithmetic)
        s = arithmetic.denoised(tilt.s + arithmetic.log(tilt.law.scale / arrival_rate), _NOISE_SCALE_OF_S)
        t = tilt.t if cost_k else number(0)
        if _has_condensate(typical, found):
            return [*without_tilt(cost_k), s, t]
        queues = number(queues_per_site * sites)
        probability_density = arithmetic.bind(deviation_function())(
            queues, number(queues_per_site), cost_k, typical.cumulants.ss, h.ss, h.st, h.tt
        )
        return [*without_tilt(cost_k), s, t, probability_density]

    row.update(zip(DEVIATION_NAMES, ring.to_digits(compute, density)))
    if row["K"] == math.inf:
        row["probability_density"] = rounded(0, ring.digits)
    return row


def law_given_flow(ring: LargeRing, density: Fraction, flow: Fraction | None, top: int) -> list[Rounded]:
    """Return one queue's probability of each (length, phase) up to the length `top`, as a flat list.

    The flow must be `Place.INSIDE`. None stands for the typical flow.

    Raises
    ------
    InputError
        If one long queue brings this flow, and no tilt.
    """

    highest_spare = max(top - ring.floor, 1)

    def tilted(typical: TypicalState, arithmetic: Arithmetic) -> _Tilted:
        if flow is None:
            return _with_enough_levels(
                ring, typical, arithmetic, lambda: _tilt_to_length(typical.tilt, arithmetic)
            )
        rate = arithmetic.number(flow / ring.shares(density).queues_per_site)
        if _one_queue_brings(ring, rate, typical):
            raise InputError(
                "no tilt gives a flow above the typical one: the rate grows so fast that one long queue brings it"
            )
        return _with_enough_levels(ring, typical, arithmetic, lambda: _tilt_to_rate(typical, rate))

    def compute(arithmetic: Arithmetic) -> list[Real]:
        typical = ring.typical_state(density, arithmetic)
        tilt, cumulants = tilted(typical, arithmetic)
        if ring.is_exact:
            weights = product_weights(ring.levels, highest_spare, arithmetic)
        else:
            weights = ring.lone_queue(arithmetic).weights(typical.arrival_rate, highest_spare)
        # From one length to the next, the weight grows by lambda over the mean service rate.
        log_steps = arithmetic.logs(tilt.law.scale / weights.mean_rates[1:]) + tilt.s
        log_by_length = arithmetic.array([0, *log_steps.cumsum()])
        logs = log_by_length[:, None] + weights.rates * tilt.t - cumulants.h
        return list((weights.shares * arithmetic.exps(logs)).flat)

    phases = len(ring.queue.phases)
    below_floor = [rounded(0, ring.digits)] * (ring.floor * phases)
    return (below_floor + ring.to_digits(compute, density))[: (top + 1) * phases]
