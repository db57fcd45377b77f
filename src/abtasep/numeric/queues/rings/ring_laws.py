"""Whole laws on a finite ring with product form. Each coefficient has its own exponent, so no tail underflows."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import cache, reduce
from typing import Any

import flint
import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import LimitError
from abtasep.models.queues.model import N
from abtasep.numeric.precision import RATIONAL, Arithmetic
from abtasep.numeric.queues.level_weights import product_weights
from abtasep.numeric.queues.rings.series import all_but_one
from abtasep.symbolic.queues.balance import service_rates
from abtasep.symbolic.rational import tidy

MAX_LAW_CLIENTS = 20_000
MAX_JOINT_WORK = 6_000_000


class RingLaws:
    """In rationals, or in mpmath numbers by way of FLINT's floating-point polynomials."""

    def __init__(
        self,
        kinds: Sequence[Any],
        copies: int,
        clients: int,
        arithmetic: Arithmetic,
        weigh: Any = product_weights,
    ) -> None:
        if clients * len(kinds) > 50 * MAX_LAW_CLIENTS or clients > MAX_LAW_CLIENTS:
            raise LimitError(
                f"whole laws are limited to {min(MAX_LAW_CLIENTS, 50 * MAX_LAW_CLIENTS // len(kinds)):,} clients"
            )
        self.kinds, self.copies, self.clients, self.is_exact = kinds, copies, clients, arithmetic is RATIONAL
        self.states = []
        for kind in kinds:
            shares, _, means = weigh(kind, clients, arithmetic)
            self.states.append(shares * np.cumprod([arithmetic.number(1), *(1 / means[1:])])[:, None])

    @contextmanager
    def _precision(self) -> Iterator[None]:
        before, flint.ctx.prec = flint.ctx.prec, mpmath.mp.prec
        try:
            yield
        finally:
            flint.ctx.prec = before

    def _series(self, terms: Any) -> Any:
        if self.is_exact:
            return flint.fmpq_poly([flint.fmpq(*Fraction(term).as_integer_ratio()) for term in terms])
        return flint.arb_poly([flint.arb(mpmath.mpf(term)) for term in terms])

    def _number(self, value: Any) -> Any:
        if self.is_exact:
            return Fraction(int(value.p), int(value.q))
        return mpmath.mpf(tuple(map(int, value.mid().man_exp())))

    def _times(self, first: Any, second: Any) -> Any:
        return (first * second).truncate(self.clients + 1)

    def queue_law(self, kind: int) -> Any:
        """By (length, phase): w(n) Z_{L-1}[N - n]/Z_L[N]."""
        with self._precision():
            series = [self._series(states.sum(axis=1)) for states in self.states]
            others = all_but_one(series, self.copies, self._series([1]), self._times)[kind]
            rest = np.array([self._number(others[self.clients - n]) for n in range(self.clients + 1)])
        law = self.states[kind] * rest[:, None]
        return law / law.sum()

    def _by_rate(self, kind: int) -> list[tuple[sp.Expr, Any]]:
        levels, groups = self.kinds[kind], defaultdict(lambda: [0] * (self.clients + 1))  # type: ignore[var-annotated]
        tail = service_rates(levels.at(N)).applyfunc(tidy)
        for level, weights in enumerate(self.states[kind]):
            rates = service_rates(levels.at(level)) if level < levels.threshold else tail.subs(N, level)
            for rate, weight in zip(rates, weights):
                if weight:
                    groups[rate if rate.is_Rational else tidy(rate)][level] += weight
        return [(rate, self._series(terms)) for rate, terms in groups.items()]

    def joint(self) -> dict[sp.Expr, Any]:
        """Z_L[N, Phi] for each summed service rate Phi that can occur."""
        work = 0

        def multiply(first: dict[Any, Any], second: dict[Any, Any], into: dict[Any, Any]) -> dict[Any, Any]:
            nonlocal work
            work += len(first) * len(second) * (self.clients + 30)
            if work > MAX_JOINT_WORK:
                raise LimitError(
                    "the flow takes too many values on this ring for its whole law; try a smaller ring"
                )
            for (a, left), (b, right) in ((x, y) for x in first.items() for y in second.items()):
                if (product := self._times(left, right)).length():
                    into[a + b] = into[a + b] + product if a + b in into else product
            return into

        def expand(groups: list[tuple[sp.Expr, Any]]) -> dict[Any, Any]:
            """The multinomial expansion of the copies of one kind over its distinct rates."""

            @cache
            def powers(group: int) -> list[Any]:
                found = [self._series([1])]
                while len(found) <= self.copies and found[-1].length():
                    found.append(self._times(found[-1], groups[group][1]))
                return found

            # From the last rate back: the law of `count` queues that use the rates from this one on.
            later = {
                count: {groups[-1][0] * count: series} for count, series in enumerate(powers(len(groups) - 1))
            }
            for group in range(len(groups) - 2, -1, -1):
                sums: dict[int, dict[Any, Any]] = defaultdict(dict)
                for count, law in later.items():
                    for more in range(self.copies - count + 1) if group else [self.copies - count]:
                        if law and more < len(powers(group)):
                            own = {
                                groups[group][0] * more: powers(group)[more] * math.comb(count + more, more)
                            }
                            multiply(own, law, sums[count + more])
                later = sums
            return later[self.copies]

        with self._precision():
            laws = [expand(self._by_rate(kind)) for kind in range(len(self.kinds))]
            whole = reduce(lambda first, second: multiply(first, second, {}), laws)
            values = {flow: self._number(series[self.clients]) for flow, series in whole.items()}
        return {flow: values[flow] for flow in sorted(values) if values[flow]}
