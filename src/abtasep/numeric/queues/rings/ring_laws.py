"""Whole laws on a finite ring of queues with product form: that of one queue, and that of the flow (section 4.1).

Notation
--------
L, N
    The numbers of queues and of clients. Where queues have floors, N and n count only the spare clients.
w(n, phase)
    The weight of a state of one queue with arrivals at the rate 1. The weights of length 0 add up to 1.
Z_L[N]
    The coefficient of z^N in the product, over queues, of the series sum w(n, phase) z^n.

`finite_ring` rounds each series relative to its largest term, which is enough for means. Here every coefficient has an
exponent of its own, so even the rarest states keep their digits. That is slower.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import TypeVar

import flint
import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Real, Reals
from abtasep.models.queues.floors import above_floor, floor_of
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import N
from abtasep.numeric.precision import RATIONAL, Arithmetic
from abtasep.numeric.queues.level_weights import Weights, product_weights
from abtasep.numeric.queues.rings.joint_flow import ByRate, Polynomial, ring_by_rate
from abtasep.numeric.queues.rings.series import Copies, all_but_one, copies_of_each
from abtasep.symbolic.queues.balance import service_rates
from abtasep.symbolic.rational import tidy

# These bound the time of a job. The first is stated in docs/limits.md.
MAX_LAW_CLIENTS = 20_000
MAX_LAW_CLIENTS_TIMES_KINDS = 1_000_000

Kind = TypeVar("Kind")


@contextmanager
def _flint_at_working_precision() -> Iterator[None]:
    """Give FLINT's floating-point numbers as many bits as mpmath's have."""
    before = flint.ctx.prec
    flint.ctx.prec = mpmath.mp.prec
    try:
        yield
    finally:
        flint.ctx.prec = before


class RingLaws:
    """The laws on a ring with `copies` queues of each of these `kinds`, that holds `clients` clients.

    `arithmetic` is rational or mpmath's, and not float64. The kinds are `Levels` with product form. For `queue_law`
    they may be anything else, if `weigh(kind, clients, arithmetic)` gives their weights.

    Raises
    ------
    InputError
        If the clients cannot fill the floors of the queues.
    LimitError
        If there are too many clients.
    """

    def __init__(
        self,
        kinds: Sequence[Kind],
        copies: Copies,
        clients: int,
        arithmetic: Arithmetic,
        weigh: Callable[[Kind, int, Arithmetic], Weights] | None = None,
    ) -> None:
        copies = copies_of_each(copies, len(kinds))
        self._floors = [floor_of(kind) if isinstance(kind, Levels) else 0 for kind in kinds]
        clients -= sum(count * floor for count, floor in zip(copies, self._floors))
        if clients < 0:
            raise InputError("this ring has too few clients to keep moving, so its law depends on the start")
        most_clients = min(MAX_LAW_CLIENTS, MAX_LAW_CLIENTS_TIMES_KINDS // len(kinds))
        if clients > most_clients:
            raise LimitError(f"whole laws are limited to {most_clients:,} clients")
        self._copies = copies
        self._clients = clients
        self._arithmetic = arithmetic
        self._levels = [above_floor(kind) for kind in kinds if isinstance(kind, Levels)]
        if weigh is None:
            by_kind = [product_weights(levels, clients, arithmetic) for levels in self._levels]
        else:
            by_kind = [weigh(kind, clients, arithmetic) for kind in kinds]
        self._weights = [self._state_weights(kind) for kind in by_kind]

    def _state_weights(self, kind: Weights) -> Reals:
        """w by (length, phase)."""
        by_length = np.cumprod([self._arithmetic.number(1), *(1 / kind.mean_rates[1:])])
        weights: Reals = kind.shares * by_length[:, None]
        return weights

    def _series(self, coefficients: Iterable[Real]) -> Polynomial:
        if self._arithmetic is RATIONAL:
            return flint.fmpq_poly(
                [flint.fmpq(*Fraction(value).as_integer_ratio()) for value in coefficients]
            )
        return flint.arb_poly([flint.arb(mpmath.mpf(value)) for value in coefficients])

    def _coefficient(self, series: Polynomial, power: int) -> Real:
        value = series[power]
        if isinstance(value, flint.fmpq):
            return self._arithmetic.number(value)
        mantissa, exponent = value.mid().man_exp()
        return mpmath.mpf((int(mantissa), int(exponent)))

    def queue_law(self, kind: int) -> Reals:
        """Return the law of one queue of this kind by (length, phase): w(n, phase) Z_{L-1}[N - n]/Z_L[N]."""
        clients = self._clients

        def times(first: Polynomial, second: Polynomial) -> Polynomial:
            return (first * second).truncate(clients + 1)

        with _flint_at_working_precision():
            series = [self._series(weights.sum(axis=1)) for weights in self._weights]
            others = all_but_one(series, self._copies, self._series([1]), times)[kind]
            rest = np.array([self._coefficient(others, clients - length) for length in range(clients + 1)])
        weights = self._weights[kind] * rest[:, None]
        below_floor = np.repeat(0 * weights[:1], self._floors[kind], axis=0)
        law: Reals = np.concatenate([below_floor, weights / weights.sum()])
        return law

    def _by_rate(self, levels: Levels, weights: Reals) -> ByRate:
        """One queue's series, split by the service rate of each state."""
        coefficients: dict[sp.Expr, list[Real]] = defaultdict(lambda: [0] * (self._clients + 1))
        far_rates = service_rates(levels.at(N)).applyfunc(tidy)
        for length, by_phase in enumerate(weights):
            rates = (
                service_rates(levels.at(length)) if length < levels.threshold else far_rates.subs(N, length)
            )
            for rate, weight in zip(rates, by_phase):
                if weight:
                    # Tidying gives equal irrational rates the same form.
                    coefficients[rate if rate.is_Rational else tidy(rate)][length] += weight
        return {rate: self._series(by_length) for rate, by_length in coefficients.items()}

    def joint(self) -> dict[sp.Expr, Real]:
        """Return Z_L[N, Phi] for each summed service rate Phi that can occur, in increasing order.

        Raises
        ------
        LimitError
            If Phi takes too many values.
        """
        with _flint_at_working_precision():
            kinds = [self._by_rate(*kind) for kind in zip(self._levels, self._weights, strict=True)]
            ring = ring_by_rate(kinds, self._copies, self._clients, one=self._series([1]))
            weights = {rate: self._coefficient(series, self._clients) for rate, series in ring.items()}
        return {rate: weights[rate] for rate in sorted(weights) if weights[rate]}
