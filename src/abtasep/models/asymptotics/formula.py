"""What holds for one formula in n at every level, however large: its limit, its bounds, its sign, its smoothness.

Two tools share the work. An expansion (see `expansions`) holds for all n from some level on, which is found by trial.
The levels below that are a finite range, which interval arithmetic covers (see `enclosures` and `searches`).

The formula must not oscillate: `periods` splits one that does.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import NamedTuple

import mpmath
import sympy as sp
from mpmath import mpf

from abtasep._support.errors import LimitError, quoted
from abtasep.models.asymptotics import intervals, searches
from abtasep.models.asymptotics.enclosures import enclose, enclose_tightly
from abtasep.models.asymptotics.expansions import Expander, TooEarly, TooShort
from abtasep.models.asymptotics.growth import Comparator, Order, Unknown
from abtasep.models.asymptotics.intervals import WHOLE_LINE, Interval, Undefined, between, high, low, point
from abtasep.models.asymptotics.periods import first_with_remainder
from abtasep.models.queues.model import N

# An expansion is tried from n = 2^k on, for these k in turn. The steps are small at first, since an early start leaves
# less to search. They end up huge, since a term in log log n takes that long to dominate.
_START_EXPONENTS = (
    *range(6, 25, 2),
    *(28, 32, 40, 48),
    *(64, 128, 256, 512, 1024, 2048),
    *(2**16, 2**24, 2**32, 2**48, 2**64),
)
# The numbers of terms that are tried in turn. More survive more cancellation, but a product costs their square.
_LENGTHS = (2, 4, 7, 12)
# The sign is searched up to this level, where float64 ends. Messages round it down to 10^300.
_LAST_SEARCHED = 2**1024
# How many formulas keep their expansions. It only bounds the memory of a long sweep.
_CACHED_FORMULAS = 2048

_CANCELS = "its leading terms cancel"


class Growth(NamedTuple):
    """For large n a formula is close to `coefficient` * `order`, and from `level` on it has the sign `sign`."""

    order: Order
    coefficient: sp.Expr
    sign: int
    level: mpf


class _NoExpansion(NamedTuple):
    """Why no expansion was found, in words for the user."""

    reason: str


def _find_expander(expression: sp.Expr, comparator: Comparator) -> Expander | _NoExpansion:
    """The first expander tried for which the leading term fixes the formula's sign."""
    exponents = list(_START_EXPONENTS)
    lengths = list(_LENGTHS)
    while exponents and lengths:
        expander = Expander(comparator, mpmath.ldexp(1, exponents[0]), lengths[0])
        try:
            expander.settled_sign(expression)
        except (TooEarly, Undefined):
            exponents.pop(0)
        except TooShort:
            lengths.pop(0)
        except Unknown as error:
            return _NoExpansion(str(error))
        except OverflowError:  # SymPy, on roots of very long numbers
            return _NoExpansion("its constants are too large")
        else:
            return expander
    return _NoExpansion(_CANCELS if exponents else "it does not settle within reach")


class Formula:
    """A formula in n, with what has been proved about it. What cannot be proved raises `LimitError`.

    Parameters
    ----------
    expression
        Made of arithmetic, powers, exp, log, min and max.
    values
        Values for symbols other than n. With these, only `growth` and `limit` may be used. They are then formulas in
        those symbols, and hold for all values that meet `assumptions`.
    """

    def __init__(self, expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr] | None = None) -> None:
        self.expression = sp.sympify(expression)
        self._comparator = Comparator(values or {})
        self._may_add_one = True  # see `_plus_one`
        self._known_bounds: dict[tuple[float, float], Interval] = {}

    @property
    def assumptions(self) -> list[sp.Rel]:
        """The relations between parameters on which the results so far rest."""
        return self._comparator.assumptions

    def _refusal(self, reason: str) -> LimitError:
        return LimitError(f"cannot establish how {quoted(self.expression)} behaves for large n: {reason}")

    @cached_property
    def _expander(self) -> Expander | _NoExpansion:
        return _find_expander(self.expression, self._comparator)

    @cached_property
    def _plus_one(self) -> Formula | None:
        """This formula plus 1, if its own terms all cancel, as when it is 0 in disguise. The sum has a leading term."""
        if not (self._may_add_one and self._expander == _NoExpansion(_CANCELS)):
            return None
        plus_one = Formula(self.expression + 1)
        plus_one._comparator = self._comparator
        plus_one._may_add_one = False
        return plus_one

    @cached_property
    def growth(self) -> Growth:
        """The leading term, and the level from which it fixes the sign."""
        expander = self._expander
        if isinstance(expander, _NoExpansion):
            raise self._refusal(expander.reason)
        order, coefficient = expander.leading(expander.expand(self.expression))
        return Growth(order, coefficient, expander.settled_sign(self.expression), expander.level)

    @property
    def limit(self) -> sp.Expr:
        """The exact limit as n tends to infinity. It may be infinite."""
        if not self.expression.has(N):
            return self.expression
        if self._plus_one is not None:
            return self._plus_one.limit - 1
        trend = self._comparator.trend(self.growth.order)
        if trend > 0:
            return self.growth.sign * sp.oo
        if trend < 0:
            return sp.S.Zero
        return self.growth.coefficient

    def bounds(self, first: float, last: float = math.inf) -> Interval:
        """Return bounds that hold at every real n from `first` to `last`. They are infinite if nothing is known."""
        if (first, last) not in self._known_bounds:
            self._known_bounds[first, last] = self._find_bounds(first, last)
        return self._known_bounds[first, last]

    def _find_bounds(self, first: float, last: float) -> Interval:
        """Each method gives valid bounds, so their overlap does too."""
        # Interval arithmetic loses nothing where n appears only once.
        if self.expression.count(N) <= 1:
            return self._plain_bounds(first, last)
        expansion_holds = isinstance(self._expander, Expander) and first >= self._expander.level
        found = []
        if not expansion_holds:
            found.append(self._bounds_by_parts(first, last))
        if expansion_holds or last == math.inf:
            found.append(self._bounds_by_expansion(first))
        if last == math.inf:
            found.append(self._plain_bounds(first, last))
        else:
            with suppress(Undefined):
                found.append(enclose_tightly(self.expression, between(first, last)))
        return intervals.overlap(*found)

    def _plain_bounds(self, first: float, last: float) -> Interval:
        try:
            return enclose(self.expression, between(first, last))
        except Undefined:
            return WHOLE_LINE

    def _bounds_by_expansion(self, first: float) -> Interval:
        """Bounds for all n from `first` on."""
        expander = self._expander
        if isinstance(expander, _NoExpansion):
            return WHOLE_LINE if self._plus_one is None else self._plus_one._bounds_by_expansion(first) - 1
        # Ranges cover the levels below the expansion's. Each squares the level, so that few are needed.
        pieces = []
        level = low(point(first))
        while level < expander.level:
            end = min(high(point(level) ** 2 + 1), expander.level)
            pieces.append(self._plain_bounds(level, end))
            level = end
        # From there on, the formula is its leading order times a ratio that tends to the leading coefficient.
        order = self.growth.order
        ratio = expander.range_of_ratio(expander.expand(self.expression), order, level)
        pieces.append(ratio * self._comparator.range_from(order, level))
        return intervals.hull(*pieces)

    def _bounds_by_parts(self, first: float, last: float) -> Interval:
        """From bounds on the arguments of the outermost operation, whose expansions may start long before its own."""
        whole = self.expression
        parts = whole.args
        if isinstance(whole, sp.Add | sp.Mul):
            # Exponentials settle early, but only if they are kept together, as in 2^n/(2^n + 1).
            exponential = [part for part in parts if _has_exponential(part)]
            others = [part for part in parts if not _has_exponential(part)]
            if exponential and others:
                parts = (whole.func(*exponential), whole.func(*others))
        try:
            return intervals.operation(whole, [formula_of(part).bounds(first, last) for part in parts])
        except Undefined:
            return WHOLE_LINE

    def first_not_positive(self, first: int, step: int = 1) -> int | None:
        """Return the first of the levels `first`, `first + step`, ... where the formula is not shown positive.

        It is then 0, negative or undefined there, or too close to 0 for the intervals' digits. None means that it is
        positive at all of them.
        """
        if low(self._plain_bounds(first, math.inf)) > 0:
            return None
        # If the expansion is positive, only the levels below its start are in doubt.
        ends_positive = isinstance(self._expander, Expander) and self.growth.sign > 0
        last = int(min(self.growth.level, _LAST_SEARCHED)) if ends_positive else _LAST_SEARCHED
        steps = max(last - first, 0) // step + 1
        try:
            level = searches.first_not_positive(self.expression, first, step, steps)
        except searches.Undecided as undecided:
            near = mpmath.nstr(mpf(undecided.level), 6)
            raise self._refusal(f"it may stop being positive near n = {near}") from None
        if level is not None:
            return level
        if self.growth.sign <= 0:
            raise self._refusal("it stops being positive, at some n beyond 10^300")
        if self.growth.level > last and not low(self._bounds_by_expansion(last)) > 0:
            raise self._refusal("it may stop being positive, at some n beyond 10^300")
        return None

    def smooth_from(self, first: int, *, stays_positive: bool = False) -> mpf:
        """Return a level, at least `first`, beyond which the formula has no kink, bump or cliff.

        Up to the level of the expansion, smoothness is proved as `searches` defines it. With `stays_positive`, the
        logarithm must be analytic too. Beyond that level it is inferred, not proved: there every min and max has made
        its last choice, every series has a small argument, and every exponential is past its bump or cliff.
        """
        return searches.start_of_smoothness(
            self.expression, mpf(first), self.growth.level, stays_positive=stays_positive
        )


def _has_exponential(formula: sp.Expr) -> bool:
    """Whether n is in an exponent."""
    return any(power.exp.has(N) for power in formula.atoms(sp.Pow, sp.exp))


@lru_cache(maxsize=_CACHED_FORMULAS)
def formula_of(expression: sp.Expr) -> Formula:
    """Return the `Formula` of an expression in n alone. It is shared, so that it is expanded only once."""
    return Formula(expression)


def first_level_not_positive(pieces: Sequence[sp.Expr], first: int) -> int | None:
    """Return the lowest level from `first` on where a periodic formula is not shown positive, or None.

    `pieces` has the formula for each remainder of n, as from `periods.by_remainder`.
    """
    period = len(pieces)
    levels = [
        formula_of(piece).first_not_positive(first_with_remainder(first, remainder, period), period)
        for remainder, piece in enumerate(pieces)
    ]
    return min((level for level in levels if level is not None), default=None)
