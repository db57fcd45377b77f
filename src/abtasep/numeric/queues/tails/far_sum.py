"""A short list of atoms that stands in for the high levels of a queue with partial balance, whose weights fall slowly.

Notation:

- n: the level. k: the number of a *period* of the rates, which holds the levels n = k period + remainder. For each
  remainder the rates are smooth functions of k, even if they alternate with n.
- loss(k): the fall of log(weight) over period k, at the arrival rate that is the weights' radius of convergence.
- nats: the working precision, as -log(epsilon).

Two steps replace a sum over every whole k by a short one.

1. The weights are extended to real k. Their logarithm is minus a sum of losses, and Gregory's formula turns that sum
   into an integral and a correction at its end, both of which make sense for any k.
2. The sum of a smooth function over whole k is its integral, but for terms at the lower end. Substitute
   k = u + exp((u - middle)/width), and turn the integral back into a sum over whole u, the *nodes*, with the factor
   dk/du. Near the lower end k = u to the working precision, so the terms there are the same and cancel. Past `middle`
   the nodes spread out geometrically, `width` of them to an e-fold of the length. In float64, falling weights need at
   most about 2,000 nodes. That number grows as the square of the precision.

This is the trapezoid rule, whose error falls exponentially with `width` if the rates are analytic in a sector around
the real axis (Trefethen and Weideman, 2014). `ProductTail.smooth_level` establishes that they are.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import count
from typing import NamedTuple

import mpmath
import sympy as sp
from mpmath.calculus.quadrature import GaussLegendre

from abtasep._support.types import Real
from abtasep.numeric.precision import Arithmetic, working_digits
from abtasep.numeric.queues.level_weights import function_of_level
from abtasep.numeric.queues.queue_law import Atoms, Stretch, atoms_of
from abtasep.symbolic.codegen import to_mpf

# One stretch spans this many e-folds of the length. Shorter ones waste fewer nodes, but the bound on the rest is
# evaluated after each.
_E_FOLDS = 8
# The trapezoid rule gains about 2 pi a nats for each node in an e-fold, where a is the half-angle of the sector. This
# value needs a >= 2/pi, which `asymptotics.searches.SECTOR` is.
_NATS_PER_NODE = 4
# Weights that rise as n^rise make a narrower peak. Each unit of `rise` is given the nodes of this many more nats.
_NATS_PER_RISE = 1 / 4
# Gregory's formula takes at most one difference for this many nats. More would need a later start.
_NATS_PER_DIFFERENCE = 3
# Each difference can double the rounding error, which costs 0.1 digits for each nat. This covers that.
_DIGITS_LOST_PER_NAT = 1 / 8
# Digits for the cancellation within the rates' own formulas.
_SPARE_DIGITS = 15


class Piece(NamedTuple):
    """Formulas in n for the levels with one remainder: the mean service rate, and each phase's share and rate."""

    mean_rate: sp.Expr
    shares: Sequence[sp.Expr]
    rates: Sequence[sp.Expr]


@cache
def gregory_weights(order: int) -> list[Fraction]:
    """Return c such that: the sum of f up to y = its integral up to y + the sum of c[j] f(y + j) + a constant.

    This is exact if f is a polynomial of degree below `order`. With the forward difference D, the derivative is
    log(1 + D). Write D/log(1 + D) = the sum of G[m] D^m, which defines Gregory's coefficients G. Then the sum less the
    integral is f(y) - the sum of G[m + 1] D^m f(y).
    """
    gregory = [Fraction(1)]
    for m in range(1, order + 1):
        # The product of the series of D/log(1 + D) and of log(1 + D)/D has no term in D^m.
        terms = (Fraction((-1) ** (j + 1), j + 1) * gregory[m - j] for j in range(1, m + 1))
        gregory.append(sum(terms, Fraction(0)))

    weights = [Fraction(0)] * order
    weights[0] = Fraction(1)
    for m in range(order):
        for j in range(m + 1):
            # D^m f(y) holds f(y + j) with this binomial coefficient.
            weights[j] -= gregory[m + 1] * (-1) ** (m - j) * math.comb(m, j)
    return weights


class _Level(NamedTuple):
    """One level of a node. Its n need not be whole, and its weight includes dk/du."""

    log: Real
    length: Real
    shares: list[Real]
    rates: list[Real]


class FarSum:
    """The levels from `first` on, at the arrival rate `radius`.

    Parameters
    ----------
    pieces : sequence of Piece
        One for each remainder of n. They must be smooth from `first` on.
    radius : Expr
        The radius of convergence of the weights. It must be finite.
    first : int
        A multiple of the period. It must be several periods for each nat, for Gregory's formula to converge.
    rise : float
        The weights grow no faster than this power of n.
    arithmetic : Arithmetic
        The number system of the atoms. They are computed in mpmath in any case, with more digits.

    Attributes
    ----------
    period, width, middle : int
        As in the module's notation.
    atoms_per_node : int
        The number of states with weight in one period.
    """

    def __init__(
        self, pieces: Sequence[Piece], radius: sp.Expr, first: int, rise: float, arithmetic: Arithmetic
    ) -> None:
        self._arithmetic = arithmetic
        self._nats = math.ceil(arithmetic.nats)
        self.period = len(pieces)
        # The last period that is summed level by level.
        self._start = first // self.period - 1
        self.width = math.ceil((self._nats + rise * _NATS_PER_RISE) / _NATS_PER_NODE)
        # This makes k - u = exp(-nats) at the start.
        self.middle = self._start + self.width * self._nats
        self.atoms_per_node = sum(share != 0 for piece in pieces for share in piece.shares)
        # By remainder, as functions of n: weight(n - 1)/weight(n); and the shares followed by the rates.
        self._ratios = [function_of_level(piece.mean_rate / radius)._mpf for piece in pieces]
        self._phases = [function_of_level((*piece.shares, *piece.rates))._mpf for piece in pieces]
        self._gregory_by_order: dict[int, list[Real]] = {}

    def stretches(self, last_log: Real, e_folds: float) -> Iterator[Stretch]:
        """Yield the atoms up to lengths of about exp(`e_folds`). `last_log` is log(weight) of level `first` - 1."""
        # At the last level of period k, log(weight) = -(integral of the loss up to k) - (Gregory's correction at k).
        # The integral's constant is fixed by the weight at the start.
        with working_digits(self._digits_up_to(self._start)):
            quadrature = self._gauss_legendre()
            integral = -mpmath.mpf(last_log) - self._gregory_correction(mpmath.mpf(self._start))

        nodes_per_stretch = _E_FOLDS * self.width
        for last_node in count(self._start, nodes_per_stretch):
            if last_node > self.middle + self.width * e_folds:
                return
            levels: list[_Level] = []
            with working_digits(self._digits_up_to(last_node + nodes_per_stretch)):
                for u in range(last_node, last_node + nodes_per_stretch):
                    integral += self._loss_to_next_node(mpmath.mpf(u), quadrature)
                    k, dk_du = self._period_at(mpmath.mpf(u + 1))
                    last_log = -integral - self._gregory_correction(k)
                    levels += self._levels_of_period(k, last_log + mpmath.log(dk_du))
                end = (k + 1) * self.period
            yield Stretch(self._atoms(levels), end, last_log)

    def _period_at(self, u: Real) -> tuple[Real, Real]:
        """k and dk/du."""
        growth = mpmath.exp((u - self.middle) / self.width)
        return u + growth, 1 + growth / self.width

    def _digits_up_to(self, u: int) -> int:
        """The digits needed up to this node. An error in the loss adds up over all the levels between two nodes."""
        e_folds = max(u - self.middle, 0) / self.width
        digits = (self._nats + e_folds) / math.log(10) + self._nats * _DIGITS_LOST_PER_NAT
        return math.ceil(digits) + _SPARE_DIGITS

    def _loss(self, k: Real) -> Real:
        first = k * self.period
        ratios = (ratio(first + remainder) for remainder, ratio in enumerate(self._ratios))
        return mpmath.log(mpmath.fprod(ratios))

    def _gauss_legendre(self) -> list[tuple[Real, Real]]:
        """Points in (0, 1), each with its weight, that integrate the loss from one node to the next."""
        # For a function that is analytic within a distance d, m points leave an error of about (4 d)^(-2 m). Here d is
        # of the order of pi width, where the substitution turns k to the negative axis.
        points = self._nats / math.log(4 * math.pi * self.width) / 2 + 1
        # mpmath's rule of degree m has 3 * 2^(m - 1) points.
        degree = math.ceil(math.log2(points / 3)) + 1
        rule: list[tuple[Real, Real]] = GaussLegendre(mpmath.mp).get_nodes(0, 1, degree, mpmath.mp.prec)
        return rule

    def _loss_to_next_node(self, u: Real, quadrature: list[tuple[Real, Real]]) -> Real:
        """The integral of the loss over k, from node u to node u + 1."""
        terms = []
        for point, weight in quadrature:
            k, dk_du = self._period_at(u + point)
            terms.append(weight * dk_du * self._loss(k))
        return mpmath.fsum(terms)

    def _gregory_correction(self, k: Real) -> Real:
        """The sum of the losses up to period k, less their integral, but for a constant."""
        # The loss varies on the scale k, so its m-th difference is of the order of (m/k)^m. With m at most nats/3, each
        # difference gains at least log(3 k/nats) nats.
        nats_gained = float(mpmath.log(_NATS_PER_DIFFERENCE * k / self._nats))
        order = min(self._nats // _NATS_PER_DIFFERENCE, math.ceil(self._nats / nats_gained) + 1)
        if order not in self._gregory_by_order:
            self._gregory_by_order[order] = [to_mpf(weight) for weight in gregory_weights(order)]
        return mpmath.fdot(self._gregory_by_order[order], [self._loss(k + j) for j in range(order)])

    def _levels_of_period(self, k: Real, last_log: Real) -> list[_Level]:
        """The levels of period k, in order. Their weights are worked out backwards from the last one's."""
        levels = []
        log = last_log
        for remainder in reversed(range(self.period)):
            n = k * self.period + remainder
            values = self._phases[remainder](n)
            phases = len(values) // 2
            levels.append(_Level(log, n, shares=values[:phases], rates=values[phases:]))
            if remainder > 0:
                log += mpmath.log(self._ratios[remainder](n))
        return levels[::-1]

    def _atoms(self, levels: list[_Level]) -> Atoms:
        logs, lengths, shares, rates = (self._arithmetic.array(column) for column in zip(*levels))
        return atoms_of(self._arithmetic, logs, lengths, shares, rates)
