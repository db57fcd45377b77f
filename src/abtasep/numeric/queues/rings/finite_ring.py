"""A finite ring of queues with product form, exactly: the coefficient of z^N in a product of series."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from abtasep._support.errors import LimitError
from abtasep.models.queues.levels import Levels
from abtasep.numeric.precision import FLOAT64, RATIONAL, Arithmetic, IllConditioned
from abtasep.numeric.queues.level_weights import Weights, product_weights
from abtasep.numeric.queues.rings.series import Window, all_but_one
from abtasep.numeric.roots import increasing_root

MAX_CELLS = 20_000_000
MAX_RATIONAL_CLIENTS, MAX_RATIONAL_SIZE = 2_000, 4_000_000


def _tilt(weights: Sequence[Weights], copies: int, clients: int) -> float:
    """log of the arrival rate at which the ring is most likely to hold its clients, which avoids underflow."""
    lengths = np.arange(clients + 1)
    logs = -np.cumsum(np.log([np.append(1, kind.mean_rates[1:].astype(float)) for kind in weights]), axis=1)

    def excess(s: float) -> float:
        tilted = logs + lengths * s
        law = np.exp(tilted - tilted.max(axis=1, keepdims=True))
        return math.log(copies * (law @ lengths / law.sum(axis=1)).sum() / (clients - 0.25) + 1e-300)

    return increasing_root(excess, -logs[:, -1].max() / clients - 0.5, 1e-3 / clients)[0]


class FiniteRing:
    """`kinds` each appear `copies` times. Weights are those at lambda = 1, with 1 for an empty queue."""

    def __init__(self, kinds: Sequence[Levels], copies: int, clients: int, arithmetic: Arithmetic) -> None:
        self.copies, self.clients, self.queues, self.arithmetic = (
            copies,
            clients,
            copies * len(kinds),
            arithmetic,
        )
        if len(kinds) * clients > MAX_CELLS:
            raise LimitError(
                f"with {len(kinds)} kinds of queue, the limit is {MAX_CELLS // len(kinds):,} clients"
            )
        if arithmetic is RATIONAL and (
            clients > MAX_RATIONAL_CLIENTS or clients * self.queues > MAX_RATIONAL_SIZE
        ):
            most = min(MAX_RATIONAL_CLIENTS, MAX_RATIONAL_SIZE // self.queues)
            raise LimitError(
                f"with {self.queues:,} queues, rationals are limited to {most:,} clients; use --digits"
            )
        self.weights = [product_weights(kind, clients, arithmetic) for kind in kinds]
        if arithmetic is RATIONAL:
            self.arrivals: Any = Fraction(1)
            self._convolve([self._exact_series(kind) for kind in self.weights])
            return
        self.arrivals = arithmetic.number(math.exp(_tilt(self.weights, copies, clients)) if clients else 1)
        # Rounding errors grow with the number of terms, and the variance is a difference of terms in L^2.
        needed = math.ceil(arithmetic.nats / math.log(2)) + (self.queues**2 * (clients + 1)).bit_length()
        bits = needed + 24
        while True:
            self._log_scales: list[Any] = []
            self._convolve([self._rounded_series(kind, bits) for kind in self.weights])
            if self._terms[0].sum() >> bits + needed or (self.queues == 1 and self._terms[0].sum() >> needed):
                return
            bits *= 2
            if arithmetic.is_float and bits > 500:
                raise IllConditioned

    def _exact_series(self, weights: Weights) -> Window:
        terms = np.cumprod([Fraction(1), *(1 / weights.mean_rates[1:])])
        return Window(
            flint.fmpq_poly([flint.fmpq(*term.as_integer_ratio()) for term in terms]), self.clients, None
        )

    def _rounded_series(self, weights: Weights, bits: int) -> Window:
        arithmetic = self.arithmetic
        logs = np.append(
            0 * self.arrivals, np.cumsum(arithmetic.logs(self.arrivals / weights.mean_rates[1:]))
        )
        self._log_scales.append(logs.max())
        kept = np.flatnonzero(logs - logs.max() > -bits * math.log(2))
        scaled = arithmetic.exps(logs[kept[0] : kept[-1] + 1] - logs.max()) * arithmetic.number(2**bits)
        return Window(
            flint.fmpz_poly(list(map(int, scaled.tolist()))), self.clients, bits, int(kept[0]), -bits
        )

    def _convolve(self, series: list[Window]) -> None:
        first, clients = series[0], self.clients
        one = Window(
            first.polynomial * 0 + (1 << (first.bits or 0)), clients, first.bits, 0, -(first.bits or 0)
        )
        others = all_but_one(series, self.copies, one, Window.__mul__, Window.beside)
        # For each kind of queue: its weight at each length, times that of the other queues holding the rest.
        self._spans = [(own.offset, min(own.offset + own.polynomial.degree(), clients)) for own in series]
        self._terms = [
            np.array(own.polynomial.coeffs()[: high - low + 1], object)
            * np.array(rest.coefficients(clients - high, clients - low)[::-1], object)
            for own, rest, (low, high) in zip(series, others, self._spans)
        ]
        whole = first.polynomial * others[0].polynomial
        self._whole = Window(
            whole, clients, first.bits, first.offset + others[0].offset, first.exponent + others[0].exponent
        )

    @property
    def partition_function(self) -> Fraction:
        """Z_L[N], in rational arithmetic."""
        return self._whole[self.clients]

    @property
    def log_partition_function(self) -> Any:
        arithmetic, whole = self.arithmetic, self._whole
        (leading,) = whole.coefficients(self.clients, self.clients)
        size = int(leading).bit_length()
        log = arithmetic.log(arithmetic.number(Fraction(int(leading), 2**size))) + (
            size + whole.exponent
        ) * arithmetic.log(arithmetic.number(2))
        terms = log, self.copies * sum(self._log_scales), -self.clients * arithmetic.log(self.arrivals)
        return arithmetic.denoised(sum(terms), sum(map(abs, terms)) + self.queues)

    def _means(self, values: Sequence[Any]) -> list[Any]:
        """The mean, for each kind of queue, of values given by length."""
        means = []
        for terms, (low, high), column in zip(self._terms, self._spans, values):
            law = (
                np.array(list(map(int, terms)), float)
                if self.arithmetic is FLOAT64
                else self.arithmetic.array(terms)
            )
            means.append(law / law.sum() @ column[low : high + 1])
        return means

    def mean_lengths(self) -> list[Any]:
        return self._means([self.arithmetic.array(range(self.clients + 1))] * len(self.weights))

    def flow_moments(self) -> tuple[Any, Any]:
        """The mean and variance of the summed service rate.

        Serving a client turns w(n) into w(n - 1), so one queue's mean rate is Z[N - 1]/Z[N], and the mean product
        of two queues' rates is Z[N - 2]/Z[N].
        """
        whole, queues, number = self._whole, self.queues, self.arithmetic.number
        single, pair = (whole[self.clients - k] / whole[self.clients] for k in (1, 2))
        squares = self.copies * sum(
            self._means([(kind.shares * kind.rates**2).sum(axis=1) for kind in self.weights])
        )
        variance = squares + number(queues * (queues - 1) * pair - (queues * single) ** 2) * self.arrivals**2
        if self.arithmetic.is_float and not variance > 1e-3 * squares > 0:
            raise IllConditioned
        return queues * number(single) * self.arrivals, self.arithmetic.denoised(variance, queues * squares)
