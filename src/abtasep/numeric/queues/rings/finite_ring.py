"""A finite ring of queues with product form, with no approximation (the canonical ensemble of section 4.1).

Notation
--------
L, N
    The numbers of queues and of clients. Where queues have floors, N and n count only the spare clients.
w(n)
    The weight of length n in one queue with arrivals at the rate 1, summed over phases, with w(0) = 1. The mean service
    rate at that length is w(n - 1)/w(n).
Z[N]
    The partition function Z_L[N]: the sum of w(n_1) ... w(n_L) over all lengths that add up to N.
lambda
    An arrival rate. Using lambda^n w(n) in place of w(n) multiplies Z[N] by lambda^N, and changes no probability.

Z[N] is the coefficient of z^N in the product, over queues, of the series sum w(n) z^n. A queue has the length n with
the probability w(n) Z'[N - n]/Z[N], where Z' is the partition function of the other queues.

In rationals the product is exact. Otherwise each series is rounded relative to its largest coefficient. So lambda is
chosen to put the peak of the product near z^N, and the series get more bits until that coefficient has enough.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, TypeVar

import flint
import numpy as np

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Objects, Real, Reals
from abtasep._support.wording import argument
from abtasep.models.queues.floors import (
    above_floor,
    floor_of,
    has_one_ending,
    require_standstill,
    spare_clients,
)
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.ring_states import acts_as_if_alone, can_hold_back
from abtasep.numeric.precision import LEAST_FLOAT_DIFFERENCE, RATIONAL, Arithmetic, IllConditioned
from abtasep.numeric.queues.level_weights import Weights, has_product_form, product_weights
from abtasep.numeric.queues.rings.series import (
    Copies,
    ExactSeries,
    RoundedSeries,
    all_but_one,
    copies_of_each,
)
from abtasep.numeric.roots import increasing_root

# These bound the memory and the time of a job. The first two are stated in docs/limits.md.
MAX_CLIENTS_TIMES_KINDS = 20_000_000
MAX_RATIONAL_CLIENTS = 2_000
MAX_RATIONAL_CLIENTS_TIMES_QUEUES = 4_000_000

# A ring of one queue has the mean length N only as lambda grows without bound. So lambda aims this much lower.
_CLIENTS_SHORT = 0.25
# The search for log lambda starts this far below the log of the slowest queue's typical service rate, where every
# series decays. It ends once lambda^N is known to about the relative tolerance, which is ample to place the peak.
_START_BELOW_CAPACITY = 0.5
_PEAK_TOLERANCE = 1e-3
_TINY = 1e-300  # near the least float; keeps a logarithm finite
# The first try has this many bits beyond those needed. More would slow every ring, and fewer make more start again.
_SPARE_BITS = 24
_MAX_BITS_FOR_FLOATS = 500  # the product of two coefficients must stay below float64's 2^1024

Series = TypeVar("Series", ExactSeries, RoundedSeries)


class _LengthWeights(NamedTuple):
    """For one queue of the ring: w(n) Z'[N - n] times a constant, for the lengths n at which it is not negligible."""

    lengths: range
    weights: Objects


class FlowMoments(NamedTuple):
    """Of the service rate summed over all queues, which is the paper's Phi."""

    mean: Real
    variance: Real


def _convolve(series: Sequence[Series], copies: Copies, clients: int) -> tuple[Series, list[_LengthWeights]]:
    """The product over the ring, good from z^(N - 2) to z^N; and the weights of the lengths of each kind of queue."""
    first = series[0]
    kind = type(first)
    others = all_but_one(series, copies, first.one(), kind.times, kind.trimmed_for)
    by_kind = []
    for own, rest in zip(series, others):
        lengths = own.powers
        held_by_rest = range(clients - lengths.start, clients - lengths.stop, -1)
        by_kind.append(_LengthWeights(lengths, own.stored(lengths) * rest.stored(held_by_rest)))
    return first.times_exactly(others[0]), by_kind


def _likeliest_arrival_rate(kinds: Sequence[Weights], copies: Sequence[int], clients: int) -> float:
    """The lambda at which independent queues, each of N clients at most, hold about N between them on average."""
    if clients == 0:
        return 1
    lengths = np.arange(clients + 1)
    counts = np.array(copies, float)
    ratios = [np.append(1, kind.mean_rates[1:].astype(float)) for kind in kinds]
    log_weights = -np.cumsum(np.log(ratios), axis=1)

    def log_excess(log_rate: Real) -> Real:
        tilted = log_weights + lengths * log_rate
        weights = np.exp(tilted - tilted.max(axis=1, keepdims=True))
        held = counts @ (weights @ lengths / weights.sum(axis=1))
        return math.log(held / (clients - _CLIENTS_SHORT) + _TINY)

    start = -log_weights[:, clients].max() / clients - _START_BELOW_CAPACITY
    return math.exp(increasing_root(log_excess, start, _PEAK_TOLERANCE / clients).point)


def _exact_series(kind: Weights, clients: int) -> ExactSeries:
    weights = np.cumprod(np.array([Fraction(1), *(1 / kind.mean_rates[1:])], object))
    return ExactSeries(
        flint.fmpq_poly([flint.fmpq(*weight.as_integer_ratio()) for weight in weights]), clients
    )


def _rounded_series(log_weights: Reals, bits: int, arithmetic: Arithmetic) -> RoundedSeries:
    """The series with these logarithms of its coefficients, divided by the largest coefficient."""
    logs = log_weights - log_weights.max()
    kept = np.flatnonzero(logs > -bits * math.log(2))
    scaled = arithmetic.exps(logs[kept[0] : kept[-1] + 1]) * arithmetic.number(2**bits)
    polynomial = flint.fmpz_poly([int(value) for value in scaled.tolist()])
    return RoundedSeries(polynomial, top=len(logs) - 1, bits=bits, offset=int(kept[0]), exponent=-bits)


def _check_size(kinds: int, queues: int, clients: int, arithmetic: Arithmetic) -> None:
    if kinds * clients > MAX_CLIENTS_TIMES_KINDS:
        raise LimitError(
            f"with {kinds} kinds of queue, the limit is {MAX_CLIENTS_TIMES_KINDS // kinds:,} clients"
        )
    most_rational = min(MAX_RATIONAL_CLIENTS, MAX_RATIONAL_CLIENTS_TIMES_QUEUES // queues)
    if arithmetic is RATIONAL and clients > most_rational:
        raise LimitError(
            f"with {queues:,} queues, rationals are limited to {most_rational:,} clients; use {argument('digits')}"
        )


def has_product_law(kinds: Sequence[Levels], copies: Sequence[int], clients: int) -> bool:
    """Return whether a `FiniteRing` is the one steady state of this ring, from any lengths, phases and order.

    That is never so if the clients cannot fill the floors. `floors.stands_still` tells whether the flow is then 0.
    """
    spare = spare_clients(kinds, copies, clients)
    if spare < 0:
        return False
    try:
        return all(
            has_one_ending(kind, kind.phases, spare)
            and not can_hold_back(kind, 0, from_any_phase=True)
            and acts_as_if_alone(kind, sum(copies), spare)
            and has_product_form(kind)
            for kind in map(above_floor, kinds)
        )
    except InputError:
        return False  # a queue alone has no single steady state, or its formulas grow too long


class FiniteRing:
    """A ring with `copies` queues of each of these `kinds`, all with product form, that holds `clients` clients.

    The order of the queues does not matter. If the clients cannot fill their floors, the flow and Z[N] are 0.

    Raises
    ------
    InputError
        If the flow depends on the start.
    LimitError
        If the ring is too large.
    IllConditioned
        Here or in a method, if `arithmetic` is float64 and that is not enough.
    """

    def __init__(self, kinds: Sequence[Levels], copies: Copies, clients: int, arithmetic: Arithmetic) -> None:
        copies = copies_of_each(copies, len(kinds))
        spare = spare_clients(kinds, copies, clients)
        if spare < 0:
            require_standstill(kinds)
        self._floors = [floor_of(kind) for kind in kinds]
        self._lacking = max(-spare, 0)
        clients = max(spare, 0)
        self._copies = copies
        self._clients = clients
        self._queues = sum(copies)
        self._arithmetic = arithmetic
        _check_size(len(kinds), self._queues, clients, arithmetic)
        self._kinds = [product_weights(above_floor(kind), clients, arithmetic) for kind in kinds]
        # For n from N - 2 to N, the coefficient of z^n in `_product` is Z[n] `_arrival_rate`^n/exp(`_log_scale`).
        self._product: ExactSeries | RoundedSeries
        self._arrival_rate = arithmetic.number(1)
        self._log_scale: Real = 0
        if arithmetic is RATIONAL:
            series = [_exact_series(kind, clients) for kind in self._kinds]
            self._product, self._length_weights = _convolve(series, copies, clients)
        else:
            self._arrival_rate = arithmetic.number(_likeliest_arrival_rate(self._kinds, copies, clients))
            log_weights = [self._log_weights(kind) for kind in self._kinds]
            self._log_scale = sum(count * logs.max() for count, logs in zip(copies, log_weights))
            self._product, self._length_weights = self._convolve_rounded(log_weights)

    def _log_weights(self, kind: Weights) -> Reals:
        """log(lambda^n w(n)), from n = 0 to N."""
        steps = self._arithmetic.logs(self._arrival_rate / kind.mean_rates[1:])
        return np.append(self._arithmetic.number(0), np.cumsum(steps))

    def _convolve_rounded(self, log_weights: Sequence[Reals]) -> tuple[RoundedSeries, list[_LengthWeights]]:
        arithmetic = self._arithmetic
        # Rounding errors grow with the number of terms, and the variance is a difference of terms in L^2.
        lost_bits = (self._queues**2 * (self._clients + 1)).bit_length()
        needed_bits = math.ceil(arithmetic.nats / math.log(2)) + lost_bits
        bits = needed_bits + _SPARE_BITS
        while True:
            series = [_rounded_series(logs, bits, arithmetic) for logs in log_weights]
            product, by_kind = _convolve(series, self._copies, self._clients)
            # Z[N] sums products of two numbers below 2^bits. An error of 1 in either changes it by up to 2^bits.
            if by_kind[0].weights.sum() >= 2 ** (bits + needed_bits):
                return product, by_kind
            bits *= 2
            if arithmetic.is_float and bits > _MAX_BITS_FOR_FLOATS:
                raise IllConditioned

    @property
    def partition_function(self) -> Fraction:
        """Z[N]. For rational arithmetic only."""
        assert isinstance(self._product, ExactSeries)
        return Fraction(0) if self._lacking else self._product[self._clients]

    @property
    def log_partition_function(self) -> Real:
        """log Z[N]. For any arithmetic but the rational."""
        assert isinstance(self._product, RoundedSeries)
        log = self._arithmetic.log
        number = self._arithmetic.number
        if self._lacking:
            return number(-math.inf)
        # The coefficient may be out of float64's range, so its power of 2 is taken apart.
        coefficient = self._product.whole_number(self._clients)
        mantissa = Fraction(coefficient, 2 ** coefficient.bit_length())
        exponent = coefficient.bit_length() + self._product.exponent
        terms = [
            log(number(mantissa)) + exponent * log(number(2)),
            self._log_scale,
            -self._clients * log(self._arrival_rate),
        ]
        return self._arithmetic.denoised(sum(terms), sum(map(abs, terms)) + self._queues)

    def _mean(self, kind: int, by_length: Reals) -> Real:
        """The mean, in one queue of this kind, of values given for the lengths from 0 to N."""
        lengths, weights = self._length_weights[kind]
        if self._arithmetic.is_float:
            law = np.array([int(weight) for weight in weights], float)
        else:
            law = self._arithmetic.array(weights)
        mean: Real = np.dot(law / law.sum(), by_length[lengths.start : lengths.stop])
        return mean

    def mean_lengths(self) -> list[Real]:
        """Return the mean length of each kind of queue, with its floor.

        Raises
        ------
        InputError
            If the clients cannot fill the floors of several kinds.
        """
        if self._lacking and len(self._kinds) > 1:
            raise InputError(
                "this ring is too full to move, so the lengths of its queues depend on the start"
            )
        lengths = self._arithmetic.array(range(self._clients + 1))
        shortfall = self._arithmetic.number(Fraction(self._lacking, self._queues))
        return [self._mean(kind, lengths) + floor - shortfall for kind, floor in enumerate(self._floors)]

    def flow_moments(self) -> FlowMoments:
        """Return the mean and the variance of the service rate summed over all queues.

        Multiplying w(n) by the mean service rate at n turns it into w(n - 1). So any queue's mean rate is
        Z[N - 1]/Z[N], and the mean product of two queues' rates is Z[N - 2]/Z[N]. A kind's share of the mean is
        therefore its share of the queues.
        """
        queues = self._queues
        clients = self._clients
        number = self._arithmetic.number
        # These are in units of lambda and of its square. They are fractions, so their difference below is exact.
        one_rate = self._product[clients - 1] / self._product[clients]
        two_rates = self._product[clients - 2] / self._product[clients]
        cross_terms_less_squared_mean = queues * (queues - 1) * two_rates - (queues * one_rate) ** 2

        squares = sum(
            count * self._mean(index, (kind.shares * kind.rates**2).sum(axis=1))
            for index, (kind, count) in enumerate(zip(self._kinds, self._copies))
        )
        variance = squares + number(cross_terms_less_squared_mean) * self._arrival_rate**2
        if self._arithmetic.is_float and not variance > LEAST_FLOAT_DIFFERENCE * squares > 0:
            raise IllConditioned
        mean = queues * number(one_rate) * self._arrival_rate
        # A lone queue's rate may never change. The rounding error of that 0 grows with the queue's length.
        scale = squares * (queues if queues > 1 else max(clients, 1))
        return FlowMoments(mean, self._arithmetic.denoised(variance, scale))
