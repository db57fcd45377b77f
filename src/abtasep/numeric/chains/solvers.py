"""The stationary law of an irreducible chain, and its Poisson equation, in each kind of number.

Notation
--------
Q
    The generator: the rates from state (row) to state (column), less the rate of leaving on the diagonal.
w
    The stationary weights, with w Q = 0. They are the law times some constant.
u
    The *potential* of a function f of the state: a solution of Poisson's equation Q u = mean(f) - f. Up to a constant,
    u[i] is how much more of f a run gathers from state i than from the steady state.

The solvers
-----------
================  ==================  ==================  =======================================
class             computes with       shows               method
================  ==================  ==================  =======================================
`Solver`          rationals           fractions           dense elimination
`RoundedSolver`   rationals           digits, or floats   dense elimination
`RefinedSolver`   rationals           digits, or floats   iterative refinement, exact residuals
`FloatSolver`     floats              floats              iterative refinement
`SymbolicSolver`  rational functions  formulas            fraction-free elimination
================  ==================  ==================  =======================================

The two that refine iteratively are in `iterative_solvers`.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Protocol, Self, TypeAlias

import flint
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.types import Objects, Value
from abtasep.numeric.chains.states import Chain
from abtasep.numeric.precision import rounded, to_fraction
from abtasep.symbolic.elimination import solve_fraction_free
from abtasep.symbolic.rational import Field, Ratio

FLOAT_DIGITS = 16
# Digits of an irrational rate beyond those shown: a margin for observables in which terms cancel. They cost time.
_RATE_GUARD_DIGITS = 30
_MAX_TERMS = 400_000  # of one rational function; bounds the time and the memory spent before a refusal


class Scalar(Protocol):
    """A number of a solver's own kind: a float, one of FLINT's rationals, or a rational function.

    It combines with whole numbers and with others from the same solver. `Solver.shown` makes it fit for a result.
    """

    def __add__(self, other: Self | int, /) -> Self: ...
    def __sub__(self, other: Self | int, /) -> Self: ...
    def __mul__(self, other: Self | int, /) -> Self: ...
    def __truediv__(self, other: Self | int, /) -> Self: ...
    def __pow__(self, exponent: int, /) -> Self: ...


Scalars: TypeAlias = NDArray[np.float64] | NDArray[np.object_]  # an array of them


def exact_rational(value: Fraction | float) -> flint.fmpq:
    """Return FLINT's rational of exactly this value."""
    return flint.fmpq(*value.as_integer_ratio())


def _fraction(value: Scalar) -> Fraction:
    assert isinstance(value, flint.fmpq)
    return to_fraction(value)


class Solver:
    """Solves a chain exactly, in rationals. The subclasses change the kind of number, or the method.

    Attributes
    ----------
    chain
        The chain, which must be irreducible.
    zero, rates
        The number 0, and the rate of each move.
    weights, total
        The stationary weight of each state, and their sum.
    residual
        In float64: the net flux into the states, summed without signs, over the total flux. Otherwise None.
    """

    residual: float | None = None

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.zero = self.number(sp.S.Zero)
        converted = {rate: self.number(rate) for rate in set(chain.rates)}
        self.rates: Scalars = np.array([converted[rate] for rate in chain.rates], np.asarray(self.zero).dtype)
        self.weights: Scalars = self._stationary_weights() if len(chain) > 1 else np.array([self.zero + 1])
        self.total: Scalar = self.weights.sum()

    def number(self, value: sp.Expr) -> Scalar:
        """Return a formula as this solver's kind of number."""
        return exact_rational(to_fraction(value))

    def shown(self, value: Scalar) -> Value:
        """Return one of this solver's numbers as a result holds it."""
        return _fraction(value)

    def grouped(self, keys: NDArray[np.integer], values: Scalars, size: int) -> Scalars:
        """Return, for each key from 0 to before `size`, the sum of the values with that key."""
        sums = np.full(size, self.zero, object)
        np.add.at(sums, keys, values)
        return sums

    def by_state(self, by_move: Scalars) -> Scalars:
        """Return, for each state, the sum of `by_move` over the transitions out of it."""
        return self.grouped(self.chain.sources(), by_move[self.chain.moves], len(self.chain))

    def mean(self, values: Scalars) -> Scalar:
        """Return the stationary mean of values given by state."""
        weighted: Scalar = (self.weights * values).sum()
        return weighted / self.total

    def variance(self, values: Scalars) -> Scalar:
        """Return the stationary variance of values given by state."""
        return self.mean(values * values) - self.mean(values) ** 2

    def potential(self, values: Scalars) -> Scalars:
        """Return a solution u of Q u = mean(f) - f, where f is `values`. The chain must have two states or more."""
        # Multiplying the pinned system by w gives w[0] u[0] = 0. So u[0] = 0, and the pin has no effect.
        return self._solve(self._pinned_matrix(), self._centred(values))

    def _centred(self, values: Scalars) -> Scalars:
        centred: Scalars = values - np.asarray(self.mean(values))
        return centred

    def _generator_times(self, values: Scalars) -> Scalars:
        """Q @ values, summed from differences, so that a constant in the values costs no digits."""
        chain = self.chain
        sources = chain.sources()
        changes = self.rates[chain.moves] * (values[chain.targets] - values[sources])
        return self.grouped(sources, changes, len(chain))

    def _pinned_matrix(self) -> Objects:
        """-Q with 1 added to its first entry, which makes it regular."""
        chain = self.chain
        sources = chain.sources()
        rates = self.rates[chain.moves]
        matrix = np.full((len(chain), len(chain)), self.zero, object)
        np.add.at(matrix, (sources, sources), rates)
        np.subtract.at(matrix, (sources, chain.targets), rates)
        matrix[0, 0] += 1
        return matrix

    def _solve(self, matrix: Objects, right_side: Scalars) -> Objects:
        column = flint.fmpq_mat(len(matrix), 1, right_side.tolist())
        return np.array(flint.fmpq_mat(matrix.tolist()).solve(column).entries())

    def _stationary_weights(self) -> Scalars:
        # The rows of Q add up to 0. So the sum of these equations is w[0] = 1, and what remains is w Q = 0.
        right_side = np.full(len(self.chain), self.zero, object)
        right_side[0] += 1
        return self._solve(self._pinned_matrix().T, right_side)


class RoundedSolver(Solver):
    """Solves in rationals, and shows `digits` significant digits, or floats if that is None.

    An irrational rate is rounded first. That is safe: by the matrix-tree theorem each weight is a sum of products of
    rates, so a small relative error in the rates stays small in the law.
    """

    def __init__(self, chain: Chain, digits: int | None) -> None:
        self._digits = digits
        super().__init__(chain)

    def number(self, value: sp.Expr) -> Scalar:
        """Return a number as a rational, with more digits than are shown."""
        if not value.is_Rational:
            value = sp.Rational(value.evalf((self._digits or FLOAT_DIGITS) + _RATE_GUARD_DIGITS))
        return super().number(value)

    def shown(self, value: Scalar) -> Value:
        """Return a Decimal, or a float if no digits were asked for."""
        return rounded(_fraction(value), self._digits)


class SymbolicSolver(Solver):
    """Solves in rational functions of the parameters.

    Raises
    ------
    LimitError
        If a formula grows too large.
    """

    def __init__(self, chain: Chain) -> None:
        # A field's number of variables is fixed when it is made, so a first field counts those that the rates need.
        counting = Field()
        for rate in set(chain.rates):
            counting(rate)
        self._field = Field(max_terms=_MAX_TERMS, variables=max(counting.unknowns, 1))
        super().__init__(chain)

    def number(self, value: sp.Expr) -> Scalar:
        """Return a formula as a rational function."""
        return self._field(value)

    def shown(self, value: Scalar) -> sp.Expr:
        """Return a rational function as a formula, in factors."""
        assert isinstance(value, Ratio)
        return self._field.expression(value)

    def _solve(self, matrix: Objects, right_side: Scalars) -> Objects:
        numerators, denominator = solve_fraction_free(matrix.tolist(), right_side.tolist())
        return np.array([numerator / denominator for numerator in numerators], object)

    def _stationary_weights(self) -> Scalars:
        # Set w[0] = 1, and drop the balance of state 0, which follows from the others: that keeps the pin out of the
        # polynomials. Multiplying by the common denominator then makes every weight a polynomial.
        balance = self._pinned_matrix().T[1:]
        numerators, denominator = solve_fraction_free(balance[:, 1:].tolist(), (-balance[:, 0]).tolist())
        return np.array([denominator, *numerators], object)
