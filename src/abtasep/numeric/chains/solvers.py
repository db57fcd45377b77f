"""A chain's stationary weights w, and the potential u with Q u = mean - f, in four kinds of number."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import flint
import numpy as np
import sympy as sp

from abtasep._support.errors import ConvergenceError
from abtasep.numeric.chains.sparse_solve import NOT_CONVERGED, Corrector, net_inflow, row_sums
from abtasep.numeric.chains.states import Chain
from abtasep.numeric.precision import rounded, to_fraction
from abtasep.symbolic.elimination import solve_fraction_free
from abtasep.symbolic.rational import Field

MAX_ROUNDS = 8


class Solver:
    """Arrays of exact numbers. Subclasses say which, and how to solve."""

    residual: float | None = None

    def __init__(self, chain: Chain) -> None:
        self.chain, self.zero = chain, self.number(sp.S.Zero)
        known = {rate: self.number(rate) for rate in set(chain.rates)}
        self.rates = np.array(
            [known[rate] for rate in chain.rates], type(self.zero) if isinstance(self.zero, float) else object
        )
        self.weights = self._stationary() if len(chain) > 1 else np.array([self.zero + 1])
        self.total = self.weights.sum()

    def number(self, value: sp.Expr) -> Any:
        return flint.fmpq(*to_fraction(value).as_integer_ratio())

    def shown(self, value: Any) -> Any:
        return to_fraction(value)

    def grouped(self, keys: Any, values: Any, size: int) -> Any:
        sums = np.full(size, self.zero, object)
        np.add.at(sums, keys, values)
        return sums

    def by_state(self, by_move: Any) -> Any:
        """For each state, the sum over its transitions."""
        return self.grouped(self.chain.sources(), by_move[self.chain.moves], len(self.chain))

    def mean(self, values: Any) -> Any:
        return (self.weights * values).sum() / self.total

    def variance(self, values: Any) -> Any:
        return self.mean(values * values) - self.mean(values) ** 2

    def _system(self, is_transposed: bool) -> list[list[Any]]:
        """-Q with 1 added to its first entry, which pins that state's unknown and changes no other."""
        chain = self.chain
        rows = [[self.zero] * len(chain) for _ in range(len(chain))]
        for source, target, rate in zip(
            chain.sources().tolist(), chain.targets.tolist(), self.rates[chain.moves]
        ):
            rows[source][source] += rate
            rows[target if is_transposed else source][source if is_transposed else target] -= rate
        rows[0][0] += 1
        return rows

    def _solve(self, rows: list[list[Any]], right: Any) -> Any:
        return np.array(flint.fmpq_mat(rows).solve(flint.fmpq_mat(len(rows), 1, list(right))).entries())

    def _stationary(self) -> Any:
        return self._solve(self._system(True), [self.zero + 1] + [self.zero] * (len(self.chain) - 1))

    def potential(self, flows: Any) -> Any:
        return self._solve(self._system(False), flows - self.mean(flows))


class RoundedSolver(Solver):
    """Rationals, shown to `digits` or as floats. A small relative error in the rates stays small in the law."""

    def __init__(self, chain: Chain, digits: int | None) -> None:
        self.digits = digits
        super().__init__(chain)

    def number(self, value: sp.Expr) -> Any:
        return super().number(
            value if value.is_Rational else sp.Rational(value.evalf((self.digits or 16) + 30))
        )

    def shown(self, value: Any) -> Any:
        return rounded(to_fraction(value), self.digits)


class SymbolicSolver(Solver):
    def __init__(self, chain: Chain) -> None:
        probe = Field()
        for rate in set(chain.rates):
            probe(rate)
        self.field = Field(max_terms=400_000, variables=max(probe.unknowns, 1))
        super().__init__(chain)

    def number(self, value: sp.Expr) -> Any:
        return self.field(value)

    def shown(self, value: Any) -> Any:
        return self.field.expression(value)

    def _solve(self, rows: list[list[Any]], right: Any) -> Any:
        numerators, self._determinant = solve_fraction_free(rows, list(right))
        return np.array(numerators, object)

    def _stationary(self) -> Any:
        # Dropping the first balance equation, which follows from the others, keeps the pin out of the polynomials.
        rows = self._system(True)
        rest = self._solve([row[1:] for row in rows[1:]], [-row[0] for row in rows[1:]])
        return np.array([self._determinant, *rest], object)

    def potential(self, flows: Any) -> Any:
        return super().potential(flows) / self._determinant


def _refine(start: Any, correction: Callable[[Any], tuple[Any, float]], tolerance: float, rounds: int) -> Any:
    """Add corrections until one is negligible. Residuals are exact enough that a correction measures the error."""
    for _ in range(rounds):
        change, log_size = correction(start)
        start = start + change
        if log_size < tolerance:
            return start
    raise ConvergenceError(NOT_CONVERGED)


class FloatSolver(Solver):
    def __init__(self, chain: Chain, progress: bool = False) -> None:
        self.progress, self.residual = progress, 0.0
        super().__init__(chain)

    def number(self, value: sp.Expr) -> Any:
        return float(value)

    def shown(self, value: Any) -> Any:
        return float(value)

    def grouped(self, keys: Any, values: Any, size: int) -> Any:
        return np.bincount(keys, values, size)

    def by_state(self, by_move: Any) -> Any:
        return row_sums(self.chain.starts, self.chain.moves, np.asarray(by_move, float))

    def variance(self, values: Any) -> Any:
        return (
            self.mean((values - self.mean(values)) ** 2)
            if np.ptp(values) > 1e-14 * abs(values).max()
            else 0.0
        )

    def _stationary(self) -> Any:
        chain = self.chain
        corrector = Corrector(chain.matrix(self.rates), is_transposed=True, progress=self.progress)
        leaving = corrector.leaving

        def imbalance(law: Any) -> Any:
            return net_inflow(chain.starts, chain.targets, chain.moves, self.rates, law)

        def correction(law: Any) -> tuple[Any, float]:
            change = corrector(imbalance(law))
            change = (law + change) / (law + change).sum() - law
            # Rare states can carry much of the flux.
            return change, max(abs(change).sum(), abs(change) @ leaving / abs(law @ leaving))

        law = _refine(1 / leaving / (1 / leaving).sum(), correction, 2e-12, MAX_ROUNDS).clip(min=0)
        self.residual = float(abs(imbalance(law)).sum() / (law @ leaving))
        return law

    def potential(self, flows: Any) -> Any:
        chain, sources, rates = self.chain, self.chain.sources(), self.rates[self.chain.moves]
        corrector = Corrector(chain.matrix(self.rates), is_transposed=False, progress=self.progress)

        def correction(potential: Any) -> tuple[Any, float]:
            miss = flows + np.bincount(
                sources, rates * (potential[chain.targets] - potential[sources]), len(chain)
            )
            for _ in range(2):  # the second pass removes the rounding of the first
                miss -= self.mean(miss)
            change = corrector(miss)
            change -= self.mean(change)
            return change, self.mean(abs(change)) / (1 + self.mean(abs(potential)))

        return _refine(0 * flows, correction, 1e-11, MAX_ROUNDS)


class RefinedSolver(RoundedSolver):
    """Any number of digits on larger chains: exact residuals, corrected in float64."""

    def _refined(self, start: Any, miss_of: Callable[[Any], Any], is_law: bool) -> Any:
        corrector = Corrector(self.chain.matrix(np.array(list(map(float, self.rates)))), is_transposed=is_law)

        def correction(values: Any) -> tuple[Any, float]:
            miss = miss_of(values)
            largest = abs(miss).max()
            if not largest:
                return miss, -math.inf
            exponent = int(largest.p).bit_length() - int(largest.q).bit_length()
            scale = flint.fmpq(2) ** exponent
            change, rough = corrector((miss / scale).astype(float)), values.astype(float)
            size = abs(change / (abs(rough) + 1e-300 if is_law else 1 + abs(rough).max())).max()
            exact = np.array([flint.fmpq(*Fraction(value).as_integer_ratio()) for value in change.tolist()])
            return exact * scale, math.log10(size + 1e-300) + exponent * math.log10(2)

        digits = (self.digits or 16) + 8
        return _refine(start, correction, -digits, MAX_ROUNDS + digits // 2)

    def _stationary(self) -> Any:
        chain, sources, rates = self.chain, self.chain.sources(), self.rates[self.chain.moves]

        def imbalance(law: Any) -> Any:
            fluxes = law[sources] * rates
            return self.grouped(chain.targets, fluxes, len(chain)) - self.grouped(sources, fluxes, len(chain))

        start = [flint.fmpq(*value.as_integer_ratio()) for value in FloatSolver(chain).weights.tolist()]
        return self._refined(np.array(start), imbalance, True)

    def potential(self, flows: Any) -> Any:
        chain, sources, rates = self.chain, self.chain.sources(), self.rates[self.chain.moves]

        def miss_of(potential: Any) -> Any:
            miss = flows + self.grouped(
                sources, rates * (potential[chain.targets] - potential[sources]), len(chain)
            )
            return miss - self.mean(miss)

        return self._refined(flows * 0, miss_of, False)
