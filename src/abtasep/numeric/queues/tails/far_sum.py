"""A few hundred atoms that stand in for all high levels of a queue, however slowly their weights fall.

For a smooth summand, the sum over whole k equals the trapezoid rule in u, where k = u + exp((u - middle)/width),
to the working precision. The weights between whole k come from Gregory's summation formula. Here k counts periods
of the rates, so that the summand is smooth even if the rates alternate.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import count
from typing import NamedTuple

import mpmath
import sympy as sp
from mpmath.calculus.quadrature import GaussLegendre

from abtasep.models.asymptotics.intervals import Real
from abtasep.numeric.precision import Arithmetic, working_digits
from abtasep.numeric.queues.level_weights import function_of_level
from abtasep.numeric.queues.queue_law import Stretch, atoms_of
from abtasep.symbolic.codegen import to_mpf

# One stretch spans this many e-folds of the length.
_E_FOLDS = 8
# Beside these, nats/8 digits pay for the cancellation in Gregory's formula.
_SPARE_DIGITS = 15


class Piece(NamedTuple):
    """Formulas in n for the levels with one remainder: the mean service rate, and each phase's share and rate."""

    mean_rate: sp.Expr
    shares: Sequence[sp.Expr]
    rates: Sequence[sp.Expr]


@cache
def _gregory(order: int) -> list[Fraction]:
    """Weights c with: the sum of f up to y = its integral up to y + sum of c[j] f(y + j) + a constant."""
    numbers = [Fraction(1)]
    for n in range(1, order + 1):
        numbers.append(sum((-1) ** (k + 1) * numbers[n - k] / (k + 1) for k in range(1, n + 1)))  # type: ignore[arg-type]
    differences = [
        sum(numbers[k + 1] * (-1) ** (k - j) * math.comb(k, j) for k in range(j, order)) for j in range(order)
    ]
    return [Fraction(j == 0) - weight for j, weight in enumerate(differences)]


class FarSum:
    """The levels from `first` on, at the arrival rate `radius`.

    Parameters
    ----------
    pieces
        One for each remainder of n. They must be smooth from `first` on, which is a multiple of their number.
    rise
        The weights grow no faster than this power of n. A steeper rise makes a narrower peak, and needs more nodes.
    """

    def __init__(
        self, pieces: Sequence[Piece], radius: sp.Expr, first: int, rise: float, arithmetic: Arithmetic
    ) -> None:
        self.arithmetic, self.nats, self.period = arithmetic, math.ceil(arithmetic.nats), len(pieces)
        # The last period that is summed level by level.
        self.start = first // self.period - 1
        self.width = math.ceil((self.nats + rise / 4) / 4)
        self.middle = self.start + self.width * self.nats
        self.atoms_per_node = sum(share != 0 for piece in pieces for share in piece.shares)
        self._ratios = [function_of_level(piece.mean_rate / radius)._mpf for piece in pieces]
        self._states = [function_of_level((*piece.shares, *piece.rates))._mpf for piece in pieces]
        self._gregory: dict[int, list[Real]] = {}

    def _place(self, u: Real) -> tuple[Real, Real]:
        """k and dk/du."""
        growth = mpmath.exp((u - self.middle) / self.width)
        return u + growth, 1 + growth / self.width

    def _digits(self, u: int) -> int:
        """Up to this node. An error in the loss adds up over all the levels that a node stands for."""
        e_folds = max(u - self.middle, 0) / self.width
        return math.ceil((self.nats + e_folds) / math.log(10) + self.nats / 8) + _SPARE_DIGITS

    def _loss(self, k: Real) -> Real:
        """The fall of log(weight) over period k."""
        first = k * self.period
        return mpmath.log(mpmath.fprod(ratio(first + shift) for shift, ratio in enumerate(self._ratios)))

    def _correction(self, k: Real) -> Real:
        order = min(self.nats // 3, math.ceil(self.nats / float(mpmath.log(3 * k / self.nats))) + 1)
        if order not in self._gregory:
            self._gregory[order] = list(map(to_mpf, _gregory(order)))
        return mpmath.fdot((weight, self._loss(k + j)) for j, weight in enumerate(self._gregory[order]))

    def _rows(self, k: Real, log: Real) -> Iterator[list[Real]]:
        """Logarithmic weight, length, shares and rates of each level of period k, from the last, which has `log`."""
        for shift in reversed(range(self.period)):
            level = k * self.period + shift
            yield [log, level, *self._states[shift](level)]
            if shift:
                log += mpmath.log(self._ratios[shift](level))

    def stretches(self, log: Real, e_folds: float) -> Iterator[Stretch]:
        """Up to lengths of about exp(`e_folds`). `log` is the logarithmic weight of the level before `first`."""
        with working_digits(self._digits(self.start)):
            nodes = self.nats / math.log(4 * math.pi * self.width) / 2 + 1
            degree = math.ceil(math.log2(nodes / 3)) + 1
            rule = GaussLegendre(mpmath.mp).get_nodes(0, 1, degree, mpmath.mp.prec)
            integral = -mpmath.mpf(log) - self._correction(mpmath.mpf(self.start))
        for first in count(self.start, _E_FOLDS * self.width):
            if first > self.middle + self.width * e_folds:
                return
            rows = []
            with working_digits(self._digits(first + _E_FOLDS * self.width)):
                for u in map(mpmath.mpf, range(first, first + _E_FOLDS * self.width)):
                    inner = ((self._place(u + x), weight) for x, weight in rule)
                    integral += mpmath.fsum(weight * slope * self._loss(k) for (k, slope), weight in inner)
                    k, slope = self._place(u + 1)
                    log = -integral - self._correction(k)
                    rows += reversed(list(self._rows(k, log + mpmath.log(slope))))
                end = (k + 1) * self.period
            table = self.arithmetic.array(rows)
            size = table.shape[1] // 2 - 1
            shares, rates = table[:, 2 : 2 + size], table[:, 2 + size :]
            atoms = atoms_of(self.arithmetic, table[:, 0], table[:, 1], shares, rates)
            yield Stretch(atoms, end, log)
