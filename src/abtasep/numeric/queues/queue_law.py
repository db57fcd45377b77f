"""The law of one queue's length n and service rate, tilted by exp(s n + t rate)."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import mpmath
import numpy as np

from abtasep._support import linear
from abtasep._support.errors import LimitError
from abtasep.models.asymptotics.intervals import Real
from abtasep.numeric.precision import Arithmetic, working_digits
from abtasep.symbolic.codegen import to_mpf

# Summing this many floats costs less than asking whether fewer would do.
_CHEAP_ATOMS = 4_096
# The search for a flow sums a law hundreds of times.
_MAX_TILTED_FLOATS, _MAX_TILTED_PRECISE = 250_000, 30_000


class Cumulants(NamedTuple):
    """h = log of the tilted sum of weights, and its derivatives."""

    h: Any
    s: Any
    t: Any
    ss: Any
    st: Any
    tt: Any


class Atoms(NamedTuple):
    """Weights, as logarithms, on points (length, rate). `spreads` is the variance of length within an atom."""

    logs: Any
    lengths: Any
    rates: Any
    spreads: Any


def atoms_of(arithmetic: Arithmetic, logs: Any, lengths: Any, shares: Any, rates: Any) -> Atoms:
    """From each level's logarithmic weight and length, and its phases' shares and rates."""
    level, phase = np.nonzero(shares > 0)
    return Atoms(
        logs[level] + arithmetic.logs(shares[level, phase]),
        lengths[level],
        rates[level, phase],
        0 * logs[level],
    )


def joined(*parts: Atoms) -> Atoms:
    return Atoms(*map(np.concatenate, zip(*parts)))


def spectral_radius(matrix: Any, arithmetic: Arithmetic) -> Any:
    # A double root costs half of the digits.
    with working_digits(round(arithmetic.nats * len(matrix) / 2.3) + 10):
        square = mpmath.matrix([[to_mpf(cell) for cell in row] for row in matrix])
        radius = abs(square[0, 0]) if len(matrix) == 1 else max(map(abs, mpmath.eig(square, right=False)))
    return arithmetic.number(radius)


@dataclass(frozen=True)
class GeometricTail:
    """Weights exp(log) first step^k at lengths start + k."""

    start: int
    log: Any
    first: Any
    step: Any
    rates: Any

    def atoms(self, s: Any, arithmetic: Arithmetic) -> Atoms:
        """One atom for each phase, with the tilt's effect on everything but its mean length."""
        step = self.step * arithmetic.exp(s)
        resolvent = linear.inverse(linear.identity_like(step) - step)
        mass = self.first @ resolvent
        once = mass @ step @ resolvent
        twice = 2 * once @ step @ resolvent
        kept = mass > 0
        extra = once[kept] / mass[kept]
        logs = arithmetic.logs(mass[kept]) + self.log - extra * s
        return Atoms(
            logs, extra + self.start, self.rates[kept], twice[kept] / mass[kept] + extra - extra * extra
        )


class Stretch(NamedTuple):
    """Atoms for some levels below `end`. `log` is the logarithmic weight of the level just below it."""

    atoms: Atoms
    end: Real
    log: Real


class Series(Protocol):
    """Infinitely many levels, in stretches, with bounds on all that follows each."""

    def stretch(self, index: int) -> Stretch:
        """Raises `LimitError` past the last that can be computed."""

    def is_negligible(self, after: Stretch, s: Real, t: Real, power: int, allowed: Real) -> bool:
        """Whether the later tilted weights, times n^power and the squared rate, sum to below exp(`allowed`)."""

    def later_length(self, after: Stretch, t: Real, allowed: Real) -> Real | None:
        """At s = 0, the logarithm of the later sum of n times the weights, if that is known within exp(`allowed`)."""

    def misses(self, after: Stretch, intercept: Real, slope: Real) -> bool:
        """Whether no later state has rate = intercept + slope n."""


class Law:
    """Weights at the arrival rate `scale`. If `is_bounded`, they can be tilted only up to s = 0.

    They are a `head` with or without a geometric `tail`, or else a `series`, which is summed until a bound on the
    rest is negligible at the tilt in question. `can_condense` says that the mean length is finite at s = 0.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        scale: Any,
        head: Atoms,
        *,
        tail: GeometricTail | None = None,
        series: Series | None = None,
        is_bounded: bool = True,
        can_condense: bool = False,
    ) -> None:
        self.arithmetic, self.scale, self.is_bounded = arithmetic, scale, is_bounded
        self.head, self.tail, self.series, self.can_condense = head, tail, series, can_condense
        self._line: tuple[Real, Real] | None = None
        self._resume: tuple[int, Atoms] | None = None

    def on_line(self, intercept: Any, slope: Any) -> "Law":
        """Only the states with rate = intercept + slope n: the limit of a tilt towards an edge of what can occur."""
        law = Law(
            self.arithmetic,
            self.scale,
            self.head,
            tail=None if slope else self.tail,
            series=self.series,
            is_bounded=self.is_bounded and not slope,
        )
        law._line = intercept, slope
        return law

    def _kept(self, atoms: Atoms) -> Atoms:
        if self._line is None:
            return atoms
        line = atoms.lengths * self._line[1] + self._line[0]
        chosen = abs(atoms.rates - line) <= 100 * self.arithmetic.epsilon * abs(line) + 1e-50
        return Atoms(*(column[chosen] for column in atoms))

    def _summed(self, series: Series, s: Real, t: Real, enough: Real) -> tuple[Atoms, Real | None]:
        """The atoms that matter at this tilt, and the logarithm of any sum of lengths that they leave out."""
        # At s = 0 the variance of the length is not used, and may be infinite.
        is_critical = self.can_condense and s == 0
        index, atoms = self._resume or (0, self._kept(series.stretch(0).atoms))
        newest, heaviest = atoms, -np.inf
        while True:
            stretch = series.stretch(index)
            if self.arithmetic.is_float and len(atoms.logs) <= _CHEAP_ATOMS:
                self._resume = index, atoms
            logs = newest.logs + newest.lengths * s + newest.rates * t
            # The moments come from the states with clients, however rare those are.
            heaviest = (logs if self._line else logs[newest.lengths > 0]).max(initial=heaviest)
            allowed = heaviest - self.arithmetic.nats
            if self._line and series.misses(stretch, *self._line):
                return atoms, None
            if is_critical and (later := series.later_length(stretch, t, allowed)) is not None:
                return atoms, later
            if series.is_negligible(stretch, s, t, 1 if is_critical else 2, allowed):
                return atoms, None
            has_grown = stretch.end > enough and (logs > allowed).any()
            if has_grown and self._cumulants(atoms, s, t).s > enough:
                return atoms, None
            if t and len(atoms.logs) > (
                _MAX_TILTED_FLOATS if self.arithmetic.is_float else _MAX_TILTED_PRECISE
            ):
                raise LimitError(f"at this flow the queue's law needs more than {len(atoms.logs):,} terms")
            index += 1
            newest = self._kept(series.stretch(index).atoms)
            atoms = joined(atoms, newest)

    def _cumulants(self, atoms: Atoms, s: Real, t: Real) -> Cumulants:
        logs = atoms.logs + atoms.lengths * s + atoms.rates * t
        top = logs.max()
        weights = self.arithmetic.exps(logs - top)
        total = weights.sum()
        law = weights / total
        length, rate = law @ atoms.lengths, law @ atoms.rates
        away, off = atoms.lengths - length, atoms.rates - rate
        spread = law @ (away * away + atoms.spreads)
        return Cumulants(
            top + self.arithmetic.log(total), length, rate, spread, law @ (away * off), law @ (off * off)
        )

    def cumulants(self, s: Any, t: Any, enough: Real = np.inf) -> Cumulants:
        """At a tilt. They may be rough if the mean length exceeds `enough`."""
        if self.series is None:
            atoms = joined(self.head, self.tail.atoms(s, self.arithmetic)) if self.tail else self.head
            return self._cumulants(self._kept(atoms), s, t)
        atoms, later = self._summed(self.series, s, t, enough)
        found = self._cumulants(atoms, s, t)
        if later is None:
            return found
        return found._replace(s=found.s + self.arithmetic.number(mpmath.exp(later - found.h)))
