"""The law of one queue's length and service rate, and its cumulants under an exponential tilt (section 4.1).

Notation:

- n, rate: the queue's length (its level) and its service rate, which is 0 if it is empty.
- w: the stationary weight of a state (level, phase), not normalised.
- (s, t): the *tilt*, which multiplies each weight by exp(s n + t rate).
- h(s, t) = log of the sum of the tilted weights. Its derivatives are the means, variances and covariance of n and rate
  under the tilted law. The paper's h has normalised weights, and so differs by a constant.

There are infinitely many states, so the sum is taken over *atoms*. An atom is a weight at one point (n, rate). It is
either one state, or stands in for many. A `Law` has atoms for its lowest levels, and deals with the others in one of
two ways: a `GeometricTail` is summed in closed form, and a `Series` is extended until the rest is negligible.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, SupportsFloat

import mpmath
import numpy as np

from abtasep._support import linear
from abtasep._support.errors import LimitError
from abtasep._support.types import Real, Reals
from abtasep.numeric.precision import Arithmetic, working_digits
from abtasep.symbolic.codegen import to_mpf

# Summing this many floats costs less than asking a bound whether fewer would do.
_CHEAP_ATOMS = 4_096
# The most atoms at t != 0, in float64 and in mpmath. They limit the time of a search for a flow, which sums a law
# hundreds of times.
_MAX_TILTED_FLOATS = 250_000
_MAX_TILTED_PRECISE = 30_000
# A rate counts as on a line within this many epsilons of it, which allows for the rounding of its formula.
ON_LINE_EPSILONS = 100
# A line comes from `rings.feasible_flows`, which works to a fixed precision. So its 0 may be off by this much.
_ON_LINE_FLOOR = 1e-50
# Digits to spare for the rounding within mpmath's search for eigenvalues.
_EIGENVALUE_DIGITS = 10


class Cumulants(NamedTuple):
    """h at one tilt, and its partial derivatives, each named after its variables."""

    h: Real
    s: Real  # the mean length
    t: Real  # the mean service rate
    ss: Real  # the variance of the length
    st: Real  # the covariance of length and rate
    tt: Real  # the variance of the rate


class Atoms(NamedTuple):
    """Weights at points (length, rate), with one entry for each atom in every array."""

    logs: Reals  # the logarithms of the weights, which may lie far outside the range of floats
    lengths: Reals
    rates: Reals
    spreads: Reals  # the variance of the length among the states for which an atom stands

    def tilted_logs(self, s: Real, t: Real) -> Reals:
        """Return the logarithms of the tilted weights."""
        return self.logs + self.lengths * s + self.rates * t

    def followed_by(self, others: Atoms) -> Atoms:
        """Return these atoms and the others together."""
        return Atoms(*(np.concatenate(columns) for columns in zip(self, others)))

    def cumulants(self, s: Real, t: Real, arithmetic: Arithmetic) -> Cumulants:
        """Return h and its derivatives for these atoms alone."""
        logs = self.tilted_logs(s, t)
        heaviest = logs.max()
        weights = arithmetic.exps(logs - heaviest)
        total = weights.sum()
        probabilities = weights / total

        def mean(values: Reals) -> Real:
            average: Real = probabilities.dot(values)
            return average

        mean_length = mean(self.lengths)
        mean_rate = mean(self.rates)
        length_offsets = self.lengths - mean_length
        rate_offsets = self.rates - mean_rate
        return Cumulants(
            h=heaviest + arithmetic.log(total),
            s=mean_length,
            t=mean_rate,
            ss=mean(length_offsets * length_offsets + self.spreads),
            st=mean(length_offsets * rate_offsets),
            tt=mean(rate_offsets * rate_offsets),
        )


def atoms_of(arithmetic: Arithmetic, logs: Reals, lengths: Reals, shares: Reals, rates: Reals) -> Atoms:
    """Return an atom for each state that has weight.

    `logs` and `lengths` are by level: the logarithm of its whole weight, and its n. `shares` and `rates` are by
    (level, phase): the phase's share of that weight, and its service rate.
    """
    level, phase = np.nonzero(shares > 0)
    return Atoms(
        logs=logs[level] + arithmetic.logs(shares[level, phase]),
        lengths=lengths[level],
        rates=rates[level, phase],
        spreads=0 * logs[level],
    )


def spectral_radius(matrix: Reals | Sequence[Sequence[SupportsFloat]], arithmetic: Arithmetic) -> Real:
    """Return the largest modulus of a matrix's eigenvalues, to the full precision of `arithmetic`."""
    # An eigenvalue of multiplicity k may keep only 1/k of the working digits, and k can be the size of the matrix.
    with working_digits(round(arithmetic.digits * len(matrix)) + _EIGENVALUE_DIGITS):
        square = mpmath.matrix([[to_mpf(cell) for cell in row] for row in matrix])
        eigenvalues = [square[0, 0]] if len(matrix) == 1 else mpmath.eig(square, right=False)
        radius = max(map(abs, eigenvalues))
    return arithmetic.number(radius)


@dataclass(frozen=True)
class GeometricTail:
    """All levels from `start` on. Level start + k has the weights exp(`log`) `first` @ `step`^k, by phase.

    Each phase serves at its entry of `rates`, whatever the level.
    """

    start: int
    log: Real
    first: Reals
    step: Reals
    rates: Reals

    def atoms(self, s: Real, arithmetic: Arithmetic) -> Atoms:
        """Return an atom for each phase, with its tail's weight, mean length and variance. They hold only at this s."""
        # With A the tilted step, the sums over k of A^k, k A^k and k (k - 1) A^k are
        # (1 - A)^-1, A (1 - A)^-2 and 2 A^2 (1 - A)^-3.
        step = self.step * arithmetic.exp(s)
        resolvent = linear.inverse(linear.identity_like(step) - step)
        weights = self.first @ resolvent
        first_moments = weights @ step @ resolvent
        factorial_moments = 2 * first_moments @ step @ resolvent

        occurs = weights > 0
        mean_k = first_moments[occurs] / weights[occurs]
        variance_k = factorial_moments[occurs] / weights[occurs] + mean_k - mean_k * mean_k
        # `weights` holds the factor exp(s k) already. The atom will be tilted like any other, so undo that part of it.
        logs = arithmetic.logs(weights[occurs]) + self.log - mean_k * s
        return Atoms(logs, lengths=mean_k + self.start, rates=self.rates[occurs], spreads=variance_k)


class Stretch(NamedTuple):
    """One piece of a `Series`: the atoms of some levels below `end`, and the log of the weight of level end - 1."""

    atoms: Atoms
    end: Real
    log: Real


class Series(Protocol):
    """Infinitely many levels, cut into stretches, with bounds on everything that comes after a stretch."""

    def stretch(self, index: int) -> Stretch:
        """Return a stretch. They are first asked for in order. Raises `LimitError` past the last that can be had."""

    def is_negligible(self, after: Stretch, s: Real, t: Real, power: int, allowed: Real) -> bool:
        """Return whether the later tilted weights are established to sum to below exp(`allowed`).

        Each counts with the factor n^power (1 + rate/typical rate)^2, so that the moments are covered too.
        """

    def log_later_length(self, after: Stretch, t: Real, allowed: Real) -> Real | None:
        """Return the log of the later sum of n times the weights at s = 0, if it is known within exp(`allowed`)."""

    def misses(self, after: Stretch, intercept: Real, slope: Real) -> bool:
        """Return whether it is established that no later state has rate = intercept + slope n."""


class Line(NamedTuple):
    """The points with rate = intercept + slope n."""

    intercept: Real
    slope: Real


class _PartialSum(NamedTuple):
    """The atoms of a series that matter at some tilt, and the log of any sum of n times the weights beyond them."""

    atoms: Atoms
    log_later_length: Real | None = None


class Law:
    """The stationary weights of a queue, ready to be summed at any tilt.

    Parameters
    ----------
    arithmetic : Arithmetic
        The number system of the weights.
    scale : Real
        The arrival rate at which the weights are given. Those at the rate lambda are the same, tilted by
        s = log(lambda/scale).
    head : Atoms
        The lowest levels.
    tail : GeometricTail, optional
        All levels above the head.
    series : Series, optional
        All levels, with the head as its first stretch. A law has at most one of `tail` and `series`.
    has_radius : bool
        Whether the weights have a finite radius of convergence. It is then `scale`, so the sum diverges for s > 0.
    can_condense : bool
        Whether the mean length stays finite at s = 0. A denser ring puts its other clients in one queue.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        scale: Real,
        head: Atoms,
        *,
        tail: GeometricTail | None = None,
        series: Series | None = None,
        has_radius: bool = True,
        can_condense: bool = False,
    ) -> None:
        self.arithmetic = arithmetic
        self.scale = scale
        self.head = head
        self.tail = tail
        self.series = series
        self.has_radius = has_radius
        self.can_condense = can_condense
        self._line: Line | None = None
        # Where a sum of the series starts: the index of a stretch, and the atoms up to its end.
        self._cheap_start: tuple[int, Atoms] | None = None

    def on_line(self, intercept: Real, slope: Real) -> Law:
        """Return the law of only those states that have rate = intercept + slope n.

        At the highest or lowest flow that can occur, the tilt is infinite and leaves only such a line of states.
        """
        # A geometric tail has constant rates, so it stays on a line only if that is flat.
        is_flat = slope == 0
        law = Law(
            self.arithmetic,
            self.scale,
            self.head,
            tail=self.tail if is_flat else None,
            series=self.series,
            has_radius=self.has_radius and is_flat,
        )
        law._line = Line(intercept, slope)
        return law

    def cumulants(self, s: Real, t: Real, enough: Real = math.inf) -> Cumulants:
        """Return h and its derivatives at a tilt.

        If the mean length exceeds `enough`, the sum may stop early: the result then only shows that it does.

        Raises
        ------
        LimitError
            If the series cannot be summed at this tilt.
        """
        if self.series is None:
            atoms = self.head
            if self.tail is not None:
                atoms = atoms.followed_by(self.tail.atoms(s, self.arithmetic))
            return self._kept(atoms).cumulants(s, t, self.arithmetic)

        atoms, log_later_length = self._partial_sum(self.series, s, t, enough)
        found = atoms.cumulants(s, t, self.arithmetic)
        if log_later_length is None:
            return found
        return found._replace(s=found.s + self.arithmetic.number(mpmath.exp(log_later_length - found.h)))

    def _kept(self, atoms: Atoms) -> Atoms:
        """The atoms on this law's line, or all of them if it has none."""
        if self._line is None:
            return atoms
        rates_on_line = atoms.lengths * self._line.slope + self._line.intercept
        tolerance = ON_LINE_EPSILONS * self.arithmetic.epsilon * abs(rates_on_line) + _ON_LINE_FLOOR
        is_on_line = abs(atoms.rates - rates_on_line) <= tolerance
        return Atoms(*(column[is_on_line] for column in atoms))

    def _partial_sum(self, series: Series, s: Real, t: Real, enough: Real) -> _PartialSum:
        """Add one stretch after another, until the rest cannot change the cumulants at this tilt."""
        # At the point of condensation the variance of the length is not used, and may be infinite.
        is_critical = self.can_condense and s == 0
        highest_moment = 1 if is_critical else 2
        index, atoms = self._cheap_start or (0, self._kept(series.stretch(0).atoms))
        newest = atoms
        heaviest = -math.inf
        while True:
            stretch = series.stretch(index)
            if self.arithmetic.is_float and len(atoms.logs) <= _CHEAP_ATOMS:
                self._cheap_start = (index, atoms)

            # The rest must be below epsilon times the heaviest atom. The empty queue does not count as one, since
            # the moments come from the states with clients, however rare. (On a line, there may be no such states.)
            logs = newest.tilted_logs(s, t)
            counted = logs[newest.lengths > 0] if self._line is None else logs
            heaviest = counted.max(initial=heaviest)
            allowed = heaviest - self.arithmetic.nats

            if self._line is not None and series.misses(stretch, *self._line):
                return _PartialSum(atoms)
            log_later_length = series.log_later_length(stretch, t, allowed) if is_critical else None
            if log_later_length is not None:
                return _PartialSum(atoms, log_later_length)
            if series.is_negligible(stretch, s, t, highest_moment, allowed):
                return _PartialSum(atoms)
            # Later levels can only raise the mean length.
            may_exceed_enough = stretch.end > enough and (logs > allowed).any()
            if may_exceed_enough and atoms.cumulants(s, t, self.arithmetic).s > enough:
                return _PartialSum(atoms)

            most_atoms = _MAX_TILTED_FLOATS if self.arithmetic.is_float else _MAX_TILTED_PRECISE
            if t != 0 and len(atoms.logs) > most_atoms:
                raise LimitError(f"at this flow the queue's law needs more than {len(atoms.logs):,} terms")
            index += 1
            newest = self._kept(series.stretch(index).atoms)
            atoms = atoms.followed_by(newest)
