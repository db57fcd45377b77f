"""The law of a queue with partial balance, whatever its tail: geometric, fast, periodic, or a power law."""

import math
from collections.abc import Iterator

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import LimitError
from abtasep.models.asymptotics.formula import formula_of
from abtasep.models.asymptotics.intervals import Real, high, low
from abtasep.models.queues.graph import Array
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import N
from abtasep.numeric.precision import FLOAT64, Arithmetic
from abtasep.numeric.queues.level_weights import product_weights
from abtasep.numeric.queues.queue_law import Atoms, GeometricTail, Law, Stretch, atoms_of, spectral_radius
from abtasep.numeric.queues.tails.far_sum import FarSum
from abtasep.numeric.queues.tails.product_tail import product_tail
from abtasep.numeric.queues.tails.tail_bounds import TailBound
from abtasep.symbolic.codegen import to_mpf

MAX_FLOAT_LEVELS, MAX_PRECISE_LEVELS = 4_000_000, 250_000
_FIRST_LEVELS = 64
# The far sum starts after this many periods for each nat of precision, which Gregory's formula needs.
_PERIODS_PER_NAT = 6
# It ends after this many e-folds of the length for each nat.
_E_FOLDS_PER_NAT = 4
# Weights that rise faster than this power of n have a narrow peak, and are summed level by level.
_STEEPEST_RISE = 200


def _levels_between(
    levels: Levels, first: int, end: int, scale: Real, arithmetic: Arithmetic
) -> tuple[Atoms, Array, Array]:
    """The atoms from `first` up to but without `end`, the logarithmic weights up to `end`, and its shares."""
    shares, rates, means = product_weights(levels, end, arithmetic)
    logs = np.concatenate([[0 * scale], np.cumsum(arithmetic.logs(scale / means[1:]))])
    lengths = arithmetic.array(range(first, end))
    return (
        atoms_of(arithmetic, logs[first:end], lengths, shares[first:end], rates[first:end]),
        logs,
        shares[end],
    )


class _ProductSeries:
    """Level by level, in stretches that double. Once the rates are smooth, the far sum takes over."""

    def __init__(self, levels: Levels, arithmetic: Arithmetic) -> None:
        self.levels, self.arithmetic, self.tail = levels, arithmetic, product_tail(levels)
        typical = product_weights(levels, 1, arithmetic).mean_rates[1]
        self.is_bounded = self.tail.radius != sp.oo
        self.scale = arithmetic.number(self.tail.radius) if self.is_bounded else typical
        # Without a radius, the bound takes its weights at the arrival rate 1.
        self._shift = 0 if self.is_bounded else arithmetic.log(typical)
        self._bound = TailBound(self.tail.decay, self.tail.all_rates, float(typical))
        self._far: FarSum | None = None
        self._made: list[Stretch] = []
        self._more = self._stretches()

    def _stretches(self) -> Iterator[Stretch]:
        tail, period, nats = self.tail, self.tail.decay.period, self.arithmetic.nats
        most = MAX_FLOAT_LEVELS if self.arithmetic.is_float else MAX_PRECISE_LEVELS
        first, end = 0, period * math.ceil(max(tail.start + 1, _FIRST_LEVELS) / period)
        while first < most // len(self.levels.phases) ** 2:
            atoms, logs, _ = _levels_between(self.levels, first, end, self.scale, self.arithmetic)
            yield Stretch(atoms, end, logs[-2])
            if end > _PERIODS_PER_NAT * nats * period and end >= 2 * tail.smooth_level:
                rise = float(max(-tail.decay.least_power(end), 0))
                if rise <= _STEEPEST_RISE:
                    self._far = FarSum(tail.pieces, tail.radius, end, rise, self.arithmetic)
                    yield from self._far.stretches(logs[-2], _E_FOLDS_PER_NAT * nats)
                    return
            first, end = end, 2 * end

    def stretch(self, index: int) -> Stretch:
        if index == len(self._made):
            if (stretch := next(self._more, None)) is None:
                levels = mpmath.nstr(self._made[-1].end, 2) if self._far else f"{self._made[-1].end:,}"
                raise LimitError(
                    "at this density or flow the tail of the queue's law cannot be bounded: "
                    f"lengths beyond {levels} may still matter"
                )
            self._made.append(stretch)
        return self._made[index]

    def is_negligible(self, after: Stretch, s: Real, t: Real, power: int, allowed: Real) -> bool:
        log = after.log - self._shift * (after.end - 1)
        return self._bound.is_below(after.end, log, s + self._shift, t, power, allowed)

    def later_length(self, after: Stretch, t: Real, allowed: Real) -> Real | None:
        """Under a power law, the terms of the far sum become a geometric series."""
        rate, far, atoms = self.tail.mean_rate, self._far, after.atoms
        if not (rate and far and after.end > far.middle * far.period and 2 < rate.power < sp.oo):
            return None
        spare = to_mpf(rate.power - 2)
        drift = high(abs(formula_of(N * rate.loss - rate.power).bounds(after.end)))
        if drift >= spare or not self.is_negligible(after, 0, t, 0, allowed):
            return None
        terms = atoms.logs + atoms.rates * t + self.arithmetic.logs(atoms.lengths)
        last = mpmath.log(mpmath.fsum(map(mpmath.exp, terms[-far.atoms_per_node :])))
        later = last - mpmath.log(mpmath.expm1(spare / far.width))
        # The power still drifts, and the nodes are not yet quite geometric.
        nodes = far.period * (far.middle + far.width * mpmath.log(after.end))
        doubt = drift / (spare - drift) + (spare + 3) * nodes / after.end
        return later if later + mpmath.log(doubt) < allowed else None

    def misses(self, after: Stretch, intercept: Real, slope: Real) -> bool:
        rates, per_client = self._bound.rates(after.end), self._bound.rates_per_client(after.end)
        line, margin = intercept + slope * after.end, 1 + 100 * self.arithmetic.epsilon
        is_below = slope >= 0 and high(rates) * margin < line
        is_above = slope <= 0 and low(rates) > line * margin
        is_flatter = high(per_client) * margin < slope + min(intercept, 0) / after.end
        is_steeper = low(per_client) > (slope + max(intercept, 0) / after.end) * margin
        return is_below or is_above or is_flatter or is_steeper


def product_law(levels: Levels, arithmetic: Arithmetic) -> Law | None:
    """None if the service rate falls to 0, so that no arrival rate is stable."""
    tail = product_tail(levels)
    product_weights(levels, tail.start, FLOAT64)  # refuses a queue that never empties
    if tail.is_geometric:
        scale = 1 / spectral_radius(tail.step.tolist(), arithmetic)
        head, logs, shares = _levels_between(levels, 0, tail.start, scale, arithmetic)
        step, rates = arithmetic.array(tail.step.tolist()) * scale, arithmetic.array(list(tail.rates))
        return Law(arithmetic, scale, head, tail=GeometricTail(tail.start, logs[-1], shares, step, rates))
    if tail.radius == 0:
        return None
    series = _ProductSeries(levels, arithmetic)
    return Law(
        arithmetic,
        series.scale,
        series.stretch(0).atoms,
        series=series,
        is_bounded=series.is_bounded,
        can_condense=bool(tail.condenses),
    )
