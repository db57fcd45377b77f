"""One formula in n, without a period: its limit, its bounds, where it stops being positive, where it is smooth."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import NamedTuple

import mpmath
import sympy as sp

from abtasep._support.errors import LimitError, quoted
from abtasep.models.asymptotics import intervals
from abtasep.models.asymptotics.expansions import Expander, TooEarly, TooShort
from abtasep.models.asymptotics.growth import Order, Scales, Unknown
from abtasep.models.asymptotics.intervals import (
    INFINITY,
    WHOLE_LINE,
    Interval,
    Real,
    Undefined,
    between,
    high,
    iv,
    low,
)
from abtasep.models.queues.model import N

# An expansion is tried from n = 2^k on, for these k, and with these numbers of terms.
_EXPONENTS = (*range(6, 25, 2), 28, 32, 40, 48, *(2**k for k in (*range(6, 12), 16, 24, 32, 48, 64)))
_LENGTHS = (2, 4, 7, 12)
# Levels are searched one range at a time up to here, and are told apart up to `_RESOLUTION`.
_LAST_SEARCHED = 2**1024
_RESOLUTION = 2**120
MAX_RANGES = 3_000
# Smooth means analytic within this angle of the real axis, and at most `_SWELL` times as large as on it.
SECTOR = 0.65
_SWELL = 16
_CANCELS = "its leading terms cancel"


class Growth(NamedTuple):
    """For large n a formula is `coefficient` * `order`, and from `level` on it has the sign `sign`."""

    order: Order
    coefficient: sp.Expr
    sign: int
    level: Real


class Formula:
    """What holds for a formula in n at every level, however large.

    Parameters
    ----------
    expression
        Made of arithmetic, powers, exp, log, min and max.
    values
        Values for symbols other than n. With these, only `growth` and `limit` may be used, and they hold under
        `scales.assumptions`.
    """

    def __init__(self, expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr] | None = None) -> None:
        self.expression, self.scales = sp.sympify(expression), Scales(values or {})
        self._is_shifted = False
        self._bounds: dict[tuple[Real, Real], Interval] = {}

    def _refusal(self, reason: object) -> LimitError:
        return LimitError(f"cannot establish how {quoted(self.expression)} behaves for large n: {reason}")

    @cached_property
    def _expander(self) -> Expander | str:
        """The first expander for which the leading term has settled, or the reason why there is none."""
        exponents, lengths = list(_EXPONENTS), list(_LENGTHS)
        while exponents and lengths:
            expander = Expander(self.scales, mpmath.ldexp(1, exponents[0]), lengths[0])
            try:
                expander.settled_sign(self.expression)
            except (TooEarly, Undefined):
                exponents.pop(0)
            except TooShort:
                lengths.pop(0)
            except Unknown as reason:
                return str(reason)
            except OverflowError:  # SymPy, on roots of very long numbers
                return "its constants are too large"
            else:
                return expander
        return _CANCELS if exponents else "it does not settle within reach"

    @cached_property
    def _plus_one(self) -> "Formula | None":
        """A formula that may be 0 in disguise has no leading term. With 1 added, it has."""
        if self._expander != _CANCELS or self._is_shifted:
            return None
        shifted = Formula(self.expression + 1)
        shifted.scales, shifted._is_shifted = self.scales, True
        return shifted

    @cached_property
    def growth(self) -> Growth:
        if isinstance(expander := self._expander, str):
            raise self._refusal(expander)
        order, coefficient = expander.leading(expander.expand(self.expression))
        return Growth(order, coefficient, expander.settled_sign(self.expression), expander.level)

    @property
    def limit(self) -> sp.Expr:
        """As n tends to infinity. It may be infinite."""
        if not self.expression.has(N):
            return self.expression
        if self._plus_one:
            return self._plus_one.limit - 1
        order, coefficient, sign, _ = self.growth
        trend = self.scales.trend(order)
        if trend:
            return sign * sp.oo if trend > 0 else sp.S.Zero
        return coefficient

    def _plainly(self, first: Real | float, last: Real | float) -> Interval:
        try:
            return intervals.enclose(self.expression, between(first, last))
        except Undefined:
            return WHOLE_LINE

    def _by_expansion(self, first: Real | float) -> Interval:
        """Bounds for all n from `first` on. Up to where the expansion starts, each range squares the level."""
        if isinstance(expander := self._expander, str):
            return self._plus_one._by_expansion(first) - 1 if self._plus_one else WHOLE_LINE
        parts, level = [], low(iv.mpf(first))
        while level < expander.level:
            last = min(high(iv.mpf(level) ** 2 + 1), expander.level)
            parts.append(self._plainly(level, last))
            level = last
        order, expansion = self.growth.order, expander.expand(self.expression)
        parts.append(expander.over(expansion, order, level) * self.scales.range_from(order, level))
        return intervals.hull(*parts)

    def bounds(self, first: float, last: float = math.inf) -> Interval:
        """Bounds that hold at every real n from `first` to `last`. They may be infinite."""
        if (first, last) not in self._bounds:
            self._bounds[first, last] = self._find_bounds(first, last)
        return self._bounds[first, last]

    def _find_bounds(self, first: Real, last: Real) -> Interval:
        # Interval arithmetic loses nothing where n appears only once.
        if self.expression.count(N) <= 1:
            return self._plainly(first, last)
        is_settled = not isinstance(self._expander, str) and first >= self._expander.level
        found = [] if is_settled else [self._by_parts(first, last)]
        if is_settled or last == math.inf:
            found.append(self._by_expansion(first))
        if last == math.inf:
            found.append(self._plainly(first, INFINITY))
        else:
            with suppress(Undefined):
                found.append(intervals.enclose_tightly(self.expression, between(first, last)))
        return intervals.overlap(*found)

    def _by_parts(self, first: Real, last: Real) -> Interval:
        """From bounds on the parts, whose expansions may start long before that of the whole."""
        whole, parts = self.expression, self.expression.args
        if whole.is_Add or whole.is_Mul:
            # Exponentials settle early, but only together, as in 2^n/(2^n + 1).
            fast, slow = sp.sift(parts, _has_exponential, binary=True)
            if fast and slow:
                parts = whole.func(*fast), whole.func(*slow)
        try:
            return intervals.operation(whole, [formula_of(part).bounds(first, last) for part in parts])
        except Undefined:
            return WHOLE_LINE

    def first_not_positive(self, first: int, step: int = 1) -> int | None:
        """The first of the levels `first`, `first + step`, ... where the formula is not a positive number."""
        if low(self._plainly(first, INFINITY)) > 0:
            return None
        settles = not isinstance(self._expander, str) and self.growth.sign > 0
        last = int(min(self.growth.level, _LAST_SEARCHED)) if settles else _LAST_SEARCHED
        level = self._search(first, step, max(last - first, 0) // step + 1)
        if level is not None:
            return level
        if self.growth.sign <= 0:
            raise self._refusal("it stops being positive, at some n beyond 10^300")
        if self.growth.level > last and not low(self._by_expansion(last)) > 0:
            raise self._refusal("it may stop being positive, at some n beyond 10^300")
        return None

    def _search(self, first: int, step: int, count: int) -> int | None:
        """By bisection, lowest levels first."""
        waiting = [(0, count)]
        for _ in range(MAX_RANGES):
            if not waiting:
                return None
            start, end = waiting.pop()
            lowest, highest = first + start * step, first + end * step
            with suppress(Undefined):
                if low(intervals.enclose_tightly(self.expression, between(lowest, highest))) > 0:
                    continue
            if start == end:
                return lowest
            if (end - start) * _RESOLUTION < start:
                break
            middle = math.isqrt((start + 1) * end) if end > 4 * start + 4 else (start + end) // 2
            waiting += [(middle + 1, end), (start, middle)]
        raise self._refusal(f"it may stop being positive near n = {mpmath.nstr(mpmath.mpf(lowest), 6)}")

    def smooth_from(self, first: int, *, stays_positive: bool = False) -> Real:
        """A level, at least `first`, beyond which the formula has no kink, bump or cliff.

        From there on it is analytic and of moderate size in a sector around the real axis. With `stays_positive`
        its logarithm is analytic there too. The expansion vouches for that from its own level on.
        """

        def is_smooth(start: Real, end: Real) -> bool:
            return any(
                all(
                    self._is_tame(box, between(start, end), stays_positive)
                    for box in _boxes(start, end, cuts)
                )
                for cuts in ((1,) if end > 2 * start else (1, 3, 8))
            )

        return _end_of_last_failure(is_smooth, mpmath.mpf(first), self.growth.level)

    def _is_tame(self, box: intervals.Box, levels: Interval, stays_positive: bool) -> bool:
        try:
            values = intervals.enclose_off_axis(self.expression, box, levels)
            nearby = intervals.enclose(self.expression, levels)
        except Undefined:
            return False
        if stays_positive and 0 in values.imag and not low(values.real) > 0:
            return False
        return high(abs(values)) <= _SWELL * high(abs(nearby)) < INFINITY


def _has_exponential(formula: sp.Expr) -> bool:
    return any(power.exp.has(N) for power in formula.atoms(sp.Pow, sp.exp))


def _boxes(start: Real, end: Real, cuts: int) -> Iterator[intervals.Box]:
    """Rectangles that cover the upper half of the sector, for |n| from `start` to `end`."""
    for ring in range(cuts):
        size = intervals.hull(
            *((iv.mpf(end) / start) ** (iv.mpf(k) / cuts) * start for k in (ring, ring + 1))
        )
        for wedge in reversed(range(cuts)):
            angle = between(wedge, wedge + 1) * SECTOR / cuts
            yield iv.mpc(size * iv.cos(angle), size * iv.sin(angle))


def _end_of_last_failure(passes: Callable[[Real, Real], bool], first: Real, last: Real) -> Real:
    """Halve ranges in log n, highest first, down to a factor of 2. Returns `first` if all of them pass."""
    waiting = [(first, last)] if first < last else []
    for _ in range(MAX_RANGES // 10):
        if not waiting:
            return first
        start, end = waiting.pop()
        if passes(start, end):
            continue
        if end <= 2 * start:
            break
        middle = low(iv.sqrt(iv.mpf(start) * end))
        waiting += [(start, middle), (middle, end)]
    return end


@lru_cache(maxsize=2048)
def formula_of(expression: sp.Expr) -> Formula:
    """The `Formula` of an expression in n alone, shared so that it is expanded only once."""
    return Formula(expression)
