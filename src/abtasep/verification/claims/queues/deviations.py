"""Section 4.1: the large deviations of the flow.

The general formulas are tried on M/M/1 queues of rate 1, whose partition functions can be counted at any size.
See `large_rings` for the notation d, phi, lambda, Z, I, J and K, and `multipliers` for s, t and h.

The paper finds J by minimising a functional over y(n), the share of the queues that hold n clients. The functional is
the entropy of y relative to one queue's own law. It is least at the tilted law: that law times exp(s n + t rate - h).
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import mpmath
import numpy as np

from abtasep._support.types import Floats, Integers, Real, Row, Value
from abtasep.methods.deviations import large_deviations, tilted_law
from abtasep.methods.exact.solution import exact
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification.claim_types import Measurement, PointFunction
from abtasep.verification.claims.common import EXACT_DIGITS, later, makers, propagated, simulated_busy_chance
from abtasep.verification.claims.queues import large_rings
from abtasep.verification.claims.queues.large_rings import by_tilting, counted_k, counted_rate
from abtasep.verification.claims.queues.multipliers import (
    GIVEN,
    PLANE,
    WELL_SAMPLED,
    Tilted,
    deviations_row,
    tilted_to,
)
from abtasep.verification.domain import DomainByName, Point

_SMALL_RING: DomainByName = {"queues": range(3, 6), "clients": range(3, 6)}
# The claims about small rings are all about the event that so many queues are busy.
_BUSY = 2
# The tilted law falls as (1 - phi/d)^n, at slowest (14/15)^n. Beyond so many levels, less than 1e-30 of it is left.
_TILTED_LEVELS = 1_200
# Some more than the 18 digits to which the sums over that law are compared.
_TILTED_DIGITS = 22


# Small rings.


def _busy_row(flow_law: Sequence[Row]) -> Row:
    """The row for `_BUSY` busy queues. The rows of a flow's law start at one busy queue."""
    return flow_law[_BUSY - 1]


def _ratio_of_partitions(point: Point) -> Value:
    """The ratio of the product form's partition functions, for 2 busy queues."""
    ring = exact("mm1", sites=point.queues + point.clients, cars=point.clients, rational=True)
    ratio: Value = _busy_row(ring.flow_law().rows)["partition_function"] / ring.partition_function
    return ratio


def _busy_chance_from_chain(point: Point) -> Value:
    """The chance that two cars can hop, from the TASEP's whole Markov chain."""
    ring = exact("tasep", sites=point.queues + point.clients, cars=point.clients, digits=EXACT_DIGITS)
    chance: Value = _busy_row(ring.flow_law().rows)["probability"]
    return chance


def _joint_partition(point: Point) -> Value:
    """Z_L[N, Phi] by convolution."""
    ring = exact("mm1", sites=point.queues + point.clients, cars=point.clients, rational=True)
    # `exact` gives each arrangement of these queues the weight 1, so this is a count.
    arrangements: Value = _busy_row(ring.flow_law().rows)["partition_function"]
    return arrangements


def _has_the_totals(lengths: tuple[int, ...], point: Point) -> bool:
    """Whether queues of these lengths hold the point's clients, with `_BUSY` of them busy."""
    clients: int = point.clients
    return sum(lengths) == clients and len(lengths) - lengths.count(0) == _BUSY


def _occupation_sum(point: Point) -> int:
    """The printed sum of multinomials over the numbers of queues of each length, for 2 busy queues."""
    total = 0
    for lengths in combinations_with_replacement(range(point.clients + 1), point.queues):
        if _has_the_totals(lengths, point):
            occupations: Counter[int] = Counter(lengths)  # the number of queues of each length
            total += math.factorial(point.queues) // math.prod(map(math.factorial, occupations.values()))
    return total


def _listed_arrangements(point: Point) -> int:
    """The number of arrangements with two busy queues, by listing all of them."""
    arrangements = product(range(point.clients + 1), repeat=point.queues)
    return sum(1 for lengths in arrangements if _has_the_totals(lengths, point))


def _simulated_arrangements(point: Point, rng: int, effort: float) -> Measurement | None:
    """The number of arrangements with two busy queues, from their simulated chance. All are equally likely."""
    all_arrangements = math.comb(point.queues + point.clients - 1, point.clients)
    return propagated(
        lambda chance: chance * all_arrangements, simulated_busy_chance(_BUSY, point, rng, effort)
    )


# Large rings.


def _derived_rate(name: str) -> PointFunction:
    """The rate function "I" or "J"."""

    def rate(point: Point) -> Value:
        """What `abtasep deviations` gives."""
        value: Value = deviations_row(point, point.phi)[name]
        return value

    return rate


class _Sums(NamedTuple):
    """The functional at a law y, and the three sums over y that are constrained."""

    functional: Real
    total: Real
    mean_length: Real
    mean_rate: Real

    def means(self) -> list[Real]:
        """Return the two sums that the multipliers fix."""
        return [self.mean_length, self.mean_rate]


def _sums_as_printed(point: Point) -> _Sums:
    """The printed functional and the three constrained sums, at the tilted law."""
    load = to_mpf(point["lambda"])
    table = tilted_law("mm1", density=point.d, flow=point.phi, levels=_TILTED_LEVELS, digits=_TILTED_DIGITS)
    law = [to_mpf(chance) for chance in table.column("probability")]
    return _Sums(
        functional=sum(y * mpmath.log(y / ((1 - load) * load**n)) for n, y in enumerate(law)),
        total=sum(law),
        mean_length=mpmath.fdot(law, range(len(law))),
        mean_rate=sum(law[1:]),
    )


def _sums_from_solved_law(point: Point) -> _Sums:
    """The sums over the numerically solved law of one queue, tilted by the derived s, t and h.

    The logarithm in the functional is then s n + t rate - h. The total is 1 only if the derived h is right.
    """
    tilt = tilted_to(point, point.phi)
    solved = large_rings.queue(point).cumulants(tilt.s, tilt.t)
    total = mpmath.exp(solved.h - tilt.h)
    return _Sums(
        functional=total * (tilt.s * solved.s + tilt.t * solved.t - tilt.h),
        total=total,
        mean_length=total * solved.s,
        mean_rate=total * solved.t,
    )


def _sums_in(tilt: Tilted, law: Floats, lengths: Integers, rates: Floats) -> _Sums:
    """The sums over a simulated law of one queue, tilted by the derived s, t and h."""
    exponents = float(tilt.s) * lengths + float(tilt.t) * rates - float(tilt.h)
    y = law * np.exp(exponents)
    return _Sums((y * exponents).sum(), y.sum(), (y * lengths).sum(), (y * rates).sum())


def _simulated_sums(point: Point, rng: int, effort: float) -> Measurement:
    tilt = tilted_to(point, point.phi)
    return large_rings.queue(point).simulated(partial(_sums_in, tilt), rng, effort)


def _simulated_means(point: Point, rng: int, effort: float) -> Measurement:
    tilt = tilted_to(point, point.phi)
    return large_rings.queue(point).simulated(
        lambda law, lengths, rates: _sums_in(tilt, law, lengths, rates).means(), rng, effort
    )


printed, worded, _ = makers(section="4.1", domain=PLANE, given=GIVEN)
CLAIMS = [
    worded(
        "flow-law",
        "The law $P$ of the flow at a given density is a ratio of partition functions. As printed it is "
        "a density: times the "
        "step of the flow, it is a probability.",
        equation="17, 18",
        domain=_SMALL_RING,
        given={},
        derived=_ratio_of_partitions,
        numeric=_busy_chance_from_chain,
        simulate=partial(simulated_busy_chance, _BUSY),
    ),
    worded(
        "lambda-free",
        "The law of the flow, and so its rate function $K = J - I$, does not depend on $lambda$.",
        equation="19",
        given={"J": _derived_rate("J"), "I": _derived_rate("I")},
        formula=later("J - I"),
        # No lambda is passed here.
        derived=lambda point: large_deviations(
            "mm1", density=point.d, flow=point.phi, digits=EXACT_DIGITS
        ).rows[0]["K"],
        numeric=lambda point: counted_k(point, point.phi),
        simulate=by_tilting("rate_k"),
        simulated_on=WELL_SAMPLED,
    ),
    worded(
        "occupation-sum",
        "The partition function $Z_L(N, Phi)$ is the printed sum over occupation numbers.",
        equation="20",
        domain=_SMALL_RING,
        given={},
        formula=_occupation_sum,
        derived=_joint_partition,
        numeric=_listed_arrangements,
        simulate=_simulated_arrangements,
    ),
    worded(
        "variational-solution",
        "The tilted law $y(n, mu)$ meets the three constraints, and the functional $F$ equals $J$ there.",
        equation="21 to 23",
        formula=_sums_as_printed,
        derived=lambda point: _Sums(
            functional=deviations_row(point, point.phi)["J"],
            total=1,
            mean_length=point.d / (1 - point.d),
            mean_rate=point.phi / (1 - point.d),
        ),
        digits=18,
        numeric=_sums_from_solved_law,
        simulate=_simulated_sums,
        simulated_on=WELL_SAMPLED,
    ),
    printed(
        "multipliers",
        "At the multipliers, the derivatives of $h$ are $h_s = {0}$ and $h_t = {1}$.",
        equation="24",
        formula=["d/(1 - d)", "phi/(1 - d)"],
        derived=["h_s", "h_t"],
        numeric=lambda point: _sums_from_solved_law(point).means(),
        simulate=_simulated_means,
        simulated_on=WELL_SAMPLED,
    ),
    printed(
        "rate-j",
        "The rate function $J(d, phi)$ is the Legendre transform of $h(s, t)$.",
        formula="d/(1 - d)*s + phi/(1 - d)*t - h",
        derived=_derived_rate("J"),
        numeric=lambda point: counted_rate(point, point.phi),
        simulate=by_tilting("rate_j"),
        simulated_on=WELL_SAMPLED,
    ),
    printed(
        "rate-i",
        "The rate function $I(d)$ is the Legendre transform of $h(s, 0)$.",
        # At d = lambda the rate is 0, and has no digits to compare.
        where=lambda point: point.d != point["lambda"],
        formula="d/(1 - d)*s_0 - h_0",
        derived=_derived_rate("I"),
        numeric=counted_rate,
        simulate=by_tilting("rate_i"),
        simulated_on=WELL_SAMPLED,
    ),
]
