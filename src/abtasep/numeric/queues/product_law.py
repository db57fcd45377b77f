"""The law of a queue with partial balance (section 3.2), whatever its tail: geometric, faster, periodic or a power.

Notation:

- n: the queue's length, or level. r(n): the mean service rate of that level.
- W(n) = x^n/(r(1) r(2) ... r(n)): the whole weight of level n at the arrival rate x.
- The *radius* is the radius of convergence of the sum of W(n) over n.
- The *period* is the number of levels after which rates that alternate with n repeat their formula.
- nats: the working precision, as -log(epsilon).

If the rates become constant, the tail is geometric and is summed in closed form. Otherwise the law is a `Series`. Its
levels are taken one by one, in stretches that double. Where the rates have become smooth, `tails.far_sum` takes over
and covers many levels with each atom. `tails.tail_bounds` says when the rest is negligible.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import LimitError
from abtasep._support.types import Real, Reals
from abtasep.models.asymptotics.formula import formula_of
from abtasep.models.asymptotics.intervals import high, low
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import N
from abtasep.numeric.precision import FLOAT64, Arithmetic
from abtasep.numeric.queues.level_weights import product_weights
from abtasep.numeric.queues.queue_law import (
    ON_LINE_EPSILONS,
    Atoms,
    GeometricTail,
    Law,
    Stretch,
    atoms_of,
    spectral_radius,
)
from abtasep.numeric.queues.tails.far_sum import FarSum
from abtasep.numeric.queues.tails.product_tail import ProductTail, product_tail
from abtasep.numeric.queues.tails.tail_bounds import TailBound
from abtasep.symbolic.codegen import to_mpf

# No stretch of single levels starts beyond these, divided by the square of the number of phases. They limit memory
# in float64, and time in mpmath.
MAX_FLOAT_LEVELS = 4_000_000
MAX_PRECISE_LEVELS = 250_000
# The length of the first stretch. A shorter one would be followed by more calls of the bound, which is slow.
_FIRST_LEVELS = 64
# The far sum starts after this many periods for each nat. Gregory's formula needs that to reach the precision.
_PERIODS_PER_NAT = 6
# It ends after this many e-folds of the length for each nat. That is enough for a remainder that falls as n^(-1/4).
_E_FOLDS_PER_NAT = 4
# Weights that rise faster than this power of n have a narrow peak. The far sum would need so many nodes for it that
# the levels are better taken one by one.
_STEEPEST_RISE = 200


def product_law(levels: Levels, arithmetic: Arithmetic) -> Law | None:
    """Return the law of a queue that has partial balance; or None if no arrival rate is stable.

    Raises
    ------
    InputError
        If a rate is not valid at some level, or the queue can reach a state from which it never empties.
    LimitError
        If the behaviour of the rates for large n cannot be established.
    """
    tail = product_tail(levels)
    product_weights(levels, tail.start, FLOAT64)  # refuses a queue that never empties
    if tail.is_geometric:
        return _geometric_law(levels, tail, arithmetic)
    if tail.radius == 0:
        return None
    series = _ProductSeries(levels, tail, arithmetic)
    return Law(
        arithmetic,
        series.scale,
        head=series.stretch(0).atoms,
        series=series,
        has_radius=series.has_radius,
        can_condense=bool(tail.condenses),
    )


class _LevelRange(NamedTuple):
    """The atoms of some levels below `end`; log W(n) for n = 0 to `end`; and the shares of the phases at `end`."""

    atoms: Atoms
    logs: Reals
    end_shares: Reals


def _level_range(
    levels: Levels, first: int, end: int, arrival_rate: Real, arithmetic: Arithmetic
) -> _LevelRange:
    """The levels from `first` up to but without `end`."""
    shares, rates, mean_rates = product_weights(levels, end, arithmetic)
    log_ratios = arithmetic.logs(arrival_rate / mean_rates[1:])
    logs = np.concatenate([arithmetic.array([0]), np.cumsum(log_ratios)])
    lengths = arithmetic.array(range(first, end))
    atoms = atoms_of(arithmetic, logs[first:end], lengths, shares[first:end], rates[first:end])
    return _LevelRange(atoms, logs, shares[end])


def _geometric_law(levels: Levels, tail: ProductTail, arithmetic: Arithmetic) -> Law:
    step = tail.step.tolist()
    radius = 1 / spectral_radius(step, arithmetic)
    head = _level_range(levels, 0, tail.start, radius, arithmetic)
    geometric_tail = GeometricTail(
        start=tail.start,
        log=head.logs[tail.start],
        first=head.end_shares,
        step=arithmetic.array(step) * radius,
        rates=arithmetic.array(list(tail.rates)),
    )
    return Law(arithmetic, radius, head.atoms, tail=geometric_tail)


class _ProductSeries:
    """The `Series` of a queue whose rates never become constant. Stretches are made when they are first asked for.

    The weights are taken at the arrival rate `scale`: the radius if that is finite, and otherwise a typical rate.
    """

    def __init__(self, levels: Levels, tail: ProductTail, arithmetic: Arithmetic) -> None:
        self._levels = levels
        self._tail = tail
        self._arithmetic = arithmetic
        typical_rate = product_weights(levels, 1, arithmetic).mean_rates[1]
        self.has_radius = tail.radius != sp.oo
        self.scale: Real = arithmetic.number(tail.radius) if self.has_radius else typical_rate
        self._bound = TailBound(tail.decay, tail.all_rates, float(typical_rate))
        # Without a radius, the bound takes its weights at the arrival rate 1. Ours are those, tilted by this s.
        self._tilt_from_bound = 0 if self.has_radius else arithmetic.log(typical_rate)
        self._far_sum: FarSum | None = None
        self._made: list[Stretch] = []
        self._upcoming = self._stretches()

    def stretch(self, index: int) -> Stretch:
        """Return a stretch that was made before, or the next one."""
        if index == len(self._made):
            stretch = next(self._upcoming, None)
            if stretch is None:
                end = self._made[-1].end
                shown_end = mpmath.nstr(end, 2) if self._far_sum else f"{end:,}"
                raise LimitError(
                    "at this density or flow the tail of the queue's law cannot be bounded: "
                    f"lengths beyond {shown_end} may still matter"
                )
            self._made.append(stretch)
        return self._made[index]

    def _stretches(self) -> Iterator[Stretch]:
        arithmetic = self._arithmetic
        period = self._tail.decay.period
        most_cells = MAX_FLOAT_LEVELS if arithmetic.is_float else MAX_PRECISE_LEVELS
        first = 0
        # Stretches end with a whole period, as the bound and the far sum require.
        end = period * math.ceil(max(self._tail.start + 1, _FIRST_LEVELS) / period)
        while first < most_cells // len(self._levels.phases) ** 2:
            levels = _level_range(self._levels, first, end, self.scale, arithmetic)
            last_log = levels.logs[end - 1]
            yield Stretch(levels.atoms, end, last_log)
            self._far_sum = self._far_sum_from(end)
            if self._far_sum is not None:
                yield from self._far_sum.stretches(last_log, _E_FOLDS_PER_NAT * arithmetic.nats)
                return
            first = end
            end *= 2

    def _far_sum_from(self, first: int) -> FarSum | None:
        """The far sum of the levels from `first` on, if they are smooth enough for it."""
        tail = self._tail
        if first <= _PERIODS_PER_NAT * self._arithmetic.nats * tail.decay.period:
            return None
        if first < 2 * tail.smooth_level:  # a kink just below `first` would still be felt
            return None
        rise = float(max(-tail.decay.least_power(first), 0))
        if rise > _STEEPEST_RISE:
            return None
        return FarSum(tail.pieces, tail.radius, first, rise, self._arithmetic)

    def is_negligible(self, after: Stretch, s: Real, t: Real, power: int, allowed: Real) -> bool:
        """See `Series.is_negligible`."""
        last_log = after.log - self._tilt_from_bound * (after.end - 1)
        return self._bound.is_below(after.end, last_log, s + self._tilt_from_bound, t, power, allowed)

    def log_later_length(self, after: Stretch, t: Real, allowed: Real) -> Real | None:
        """See `Series.log_later_length`.

        If W(n) falls as n^-b with b just above 2, the sum converges too slowly to be cut off. But far out, each node
        of the far sum has exp(1/width) times the n of the one before, and stands for a number of levels proportional
        to n. So its terms fall as n^(2 - b), which is a geometric series in the number of the node.
        """
        mean_rate = self._tail.mean_rate
        far_sum = self._far_sum
        if mean_rate is None or far_sum is None or after.end <= far_sum.middle * far_sum.period:
            return None
        if not 2 < mean_rate.power < sp.oo:
            return None
        decay_power = to_mpf(mean_rate.power - 2)
        # The local power of the weights, n times their loss, is still up to this far from b.
        drift = high(abs(formula_of(N * mean_rate.loss - mean_rate.power).bounds(after.end)))
        if drift >= decay_power or not self.is_negligible(after, 0, t, 0, allowed):
            return None

        atoms = after.atoms
        log_terms = atoms.logs + atoms.rates * t + self._arithmetic.logs(atoms.lengths)
        log_last_node = mpmath.log(mpmath.fsum(map(mpmath.exp, log_terms[-far_sum.atoms_per_node :])))
        # With the ratio q = exp(-decay_power/width), the later nodes add up to the last one times q/(1 - q).
        log_rest = log_last_node - mpmath.log(mpmath.expm1(decay_power / far_sum.width))

        # Two relative errors. The sum goes as 1/decay_power, which the drift may change. And a node's n is not a pure
        # exponential: it has a linear part too, which enters through n W(n) and through the spacing of the nodes.
        linear_part = far_sum.period * (far_sum.middle + far_sum.width * mpmath.log(after.end))
        relative_error = drift / (decay_power - drift) + (decay_power + 3) * linear_part / after.end
        return log_rest if log_rest + mpmath.log(relative_error) < allowed else None

    def misses(self, after: Stretch, intercept: Real, slope: Real) -> bool:
        """See `Series.misses`."""
        first = after.end
        rates = self._bound.rates(first)
        rates_per_client = self._bound.rates_per_client(first)
        margin = 1 + ON_LINE_EPSILONS * self._arithmetic.epsilon

        # The line starts above all later rates and does not fall, or below them and does not rise.
        line_at_first = intercept + slope * first
        stays_above = slope >= 0 and high(rates) * margin < line_at_first
        stays_below = slope <= 0 and low(rates) > line_at_first * margin
        # Or compare both over n. The line gives slope + intercept/n, which lies between these two.
        least_per_client = slope + min(intercept, 0) / first
        most_per_client = slope + max(intercept, 0) / first
        is_steeper = high(rates_per_client) * margin < least_per_client
        is_flatter = low(rates_per_client) > most_per_client * margin
        return bool(stays_above or stays_below or is_steeper or is_flatter)
