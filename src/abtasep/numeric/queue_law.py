"""The law of one queue's length n and service rate, tilted by exp(s n + t rate)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import mpmath
import numpy as np

from abtasep import linear
from abtasep.numeric.precision import Arithmetic, working_digits
from abtasep.symbolic.codegen import to_mpf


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


class Law:
    """Weights at the arrival rate `scale`. If `is_bounded`, they can be tilted only up to s = 0.

    The head grows, by drawing on `more`, until what lies beyond it is negligible at the tilt in question.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        scale: Any,
        head: Atoms,
        *,
        tail: GeometricTail | None = None,
        more: Iterator[Atoms] | None = None,
        is_bounded: bool = True,
        last_ratio: Any = None,
    ) -> None:
        self.arithmetic, self.scale, self.is_bounded = arithmetic, scale, is_bounded
        self.head, self.tail, self._more = head, tail, more
        self._in_tail: Callable[[Atoms], Atoms] = lambda atoms: atoms
        # If the mean length is finite at s = 0: the ratio of its last terms, which fall as a power.
        self.can_condense, self._last_ratio = last_ratio is not None, last_ratio

    def on_line(self, intercept: Any, slope: Any) -> "Law":
        """Only the states with rate = intercept + slope n: the limit of a tilt towards an edge of what can occur."""

        def kept(atoms: Atoms) -> Atoms:
            line = atoms.lengths * slope + intercept
            chosen = abs(atoms.rates - line) <= 100 * self.arithmetic.epsilon * abs(line) + 1e-50
            return Atoms(*(column[chosen] for column in atoms))

        law = Law(self.arithmetic, self.scale, kept(self.head), is_bounded=self.is_bounded and not slope)
        if self.tail and not slope:
            law.tail, law._in_tail = self.tail, kept
        return law

    def _weights(self, s: Any, t: Any) -> tuple[Atoms, Any, Any]:
        while True:
            atoms = (
                joined(self.head, self._in_tail(self.tail.atoms(s, self.arithmetic)))
                if self.tail
                else self.head
            )
            logs = atoms.logs + atoms.lengths * s + atoms.rates * t
            top = logs.max()
            weights = self.arithmetic.exps(logs - top)
            if self._more is None:
                return atoms, weights, top
            terms = weights * atoms.lengths * (atoms.lengths if s or not self.can_condense else 1)
            last = terms[-len(terms) // 16 :].max()
            if last < self.arithmetic.epsilon * terms.sum() / len(terms) / 16 and logs[-1] < top:
                return atoms, weights, top
            if (extra := next(self._more, None)) is None:
                return atoms, weights, top
            self.head = joined(self.head, extra)

    def cumulants(self, s: Any, t: Any) -> Cumulants:
        atoms, weights, top = self._weights(s, t)
        total = weights.sum()
        law = weights / total
        length, rate = law @ atoms.lengths, law @ atoms.rates
        if s == 0 and self.can_condense:
            final = atoms.lengths == atoms.lengths[-1]
            length += law[final] @ atoms.lengths[final] * self._last_ratio / (1 - self._last_ratio)
        away, off = atoms.lengths - length, atoms.rates - rate
        spread = law @ (away * away + atoms.spreads)
        return Cumulants(
            top + self.arithmetic.log(total), length, rate, spread, law @ (away * off), law @ (off * off)
        )
