"""The law of a queue with partial balance, whatever its tail: geometric, fast, or a power law."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import count
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from mpmath.calculus.quadrature import GaussLegendre

from abtasep.errors import ConvergenceError, LimitError
from abtasep.models.levels import Levels
from abtasep.models.queue import N
from abtasep.numeric.level_weights import function_of_level, product_weights
from abtasep.numeric.precision import Arithmetic, working_digits
from abtasep.numeric.queue_law import Atoms, GeometricTail, Law, atoms_of, spectral_radius
from abtasep.symbolic.balance import service_rates
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.partial_balance import partial_balance
from abtasep.symbolic.rational import tidy

MAX_FLOAT_LEVELS, MAX_PRECISE_LEVELS = 4_000_000, 250_000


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


class _Tail:
    """The formulas in n, evaluated with digits to spare."""

    def __init__(self, levels: Levels, arithmetic: Arithmetic) -> None:
        verdict = partial_balance(levels)
        assert verdict.step is not None
        self.levels, self.arithmetic, self.nats = levels, arithmetic, math.ceil(arithmetic.nats)
        self.start, self.step, self.direction = len(verdict.weights) - 1, verdict.step, verdict.direction
        self.rates = service_rates(levels.at(N)).applyfunc(tidy)
        self.is_smooth = self.direction is not None and not (self.step.has(sp.Min, sp.Max))
        # Nodes of the far sum thin out over this many steps.
        self.width = math.ceil(self.nats / 4)

    def step_at(self, level: Any) -> Any:
        return np.array(function_of_level(tuple(self.step)).mpmath(level), object).reshape(
            self.step.shape
        ) * mpmath.mpf(1)

    def find_radius(self) -> None:
        """Set the arrival rate at which the measure stops existing, and the power at which it then falls."""
        with working_digits(8 * self.nats) as fine:
            far = mpmath.mpf(10) ** (3 * self.nats)
            near, limit = (spectral_radius(self.step_at(level), fine) for level in (far, far**2))
            if not limit or limit < near * 0.99:
                self.radius, self.power = mpmath.inf, 0
            elif limit > near * 1.01:
                self.radius, self.power = mpmath.mpf(0), mpmath.inf
            elif abs(near / limit - 1) < self.arithmetic.epsilon:
                self.radius, self.power = 1 / limit, far * (limit / near - 1)
            else:
                raise ConvergenceError("the service rate settles too slowly, as n grows, to find its limit")

    def far_atoms(self, level: int, log: Any, can_condense: bool) -> Iterator[Atoms]:
        """Stand in for all levels above `level`, however slowly their weights fall.

        For a smooth summand, the sum over whole n equals the trapezoid rule in u, where n = u + exp((u - m)/width),
        to the working precision. The weights between whole n come from Gregory's summation formula.
        """
        assert self.direction is not None
        at = function_of_level((*self.direction, *self.rates))
        mean_rate = function_of_level((self.direction * self.rates)[0])._mpf
        middle, size, digits = level + self.width * self.nats, len(self.rates), self.nats + 30

        def place(u: Any) -> tuple[Any, Any]:
            growth = mpmath.exp((u - middle) / self.width)
            return u + growth, 1 + growth / self.width

        def loss(y: Any) -> Any:
            return mpmath.log(mean_rate(y) / self.radius)

        def correction(y: Any) -> Any:
            order = min(self.nats // 3, math.ceil(self.nats / float(mpmath.log(3 * y / self.nats))) + 1)
            return mpmath.fdot((weight, loss(y + j)) for j, weight in enumerate(weights(order)))

        @cache
        def weights(order: int) -> list[Any]:
            return list(map(to_mpf, _gregory(order)))

        with working_digits(digits):
            nodes = self.nats / math.log(4 * math.pi * self.width) / 2 + 1
            rule = GaussLegendre(mpmath.mp).get_nodes(
                0, 1, math.ceil(math.log2(nodes / 3)) + 1, mpmath.mp.prec
            )
            integral = -mpmath.mpf(log) - correction(mpmath.mpf(level))
        for first in count(level, 8 * self.width):
            if first > middle + self.width * (self.nats + 20) * (1 if can_condense else 2):
                return
            rows = []
            with working_digits(digits):
                for u in map(mpmath.mpf, range(first, first + 8 * self.width)):
                    inner = ((place(u + x), weight) for x, weight in rule)
                    integral += mpmath.fsum(weight * slope * loss(y) for (y, slope), weight in inner)
                    y, slope = place(u + 1)
                    rows.append([mpmath.log(slope) - integral - correction(y), y, *at._mpf(y)])
            table = self.arithmetic.array(rows)
            yield atoms_of(
                self.arithmetic, table[:, 0], table[:, 1], table[:, 2 : 2 + size], table[:, 2 + size :]
            )


def product_law(levels: Levels, arithmetic: Arithmetic) -> Law | None:
    """None if the service rate falls to 0, so that no arrival rate is stable."""
    tail = _Tail(levels, arithmetic)
    tail.find_radius()
    if not tail.radius:
        return None
    is_bounded = tail.radius < mpmath.inf
    scale = (
        arithmetic.number(tail.radius) if is_bounded else product_weights(levels, 1, arithmetic).mean_rates[1]
    )

    def stretch(low: int, high: int) -> tuple[Atoms, Any, Any]:
        """Levels from `low` up to but without `high`; and that level's logarithmic weight and shares."""
        shares, rates, means = product_weights(levels, high, arithmetic)
        logs = np.concatenate([[0 * scale], np.cumsum(arithmetic.logs(scale / means[1:]))])
        atoms = atoms_of(
            arithmetic, logs[low:high], arithmetic.array(range(low, high)), shares[low:high], rates[low:high]
        )
        return atoms, logs, shares[high]

    if not (tail.step.has(N) or tail.rates.has(N)):
        head, logs, shares = stretch(0, tail.start)
        step, rates = arithmetic.array(tail.step.tolist()) * scale, arithmetic.array(list(tail.rates))
        return Law(arithmetic, scale, head, tail=GeometricTail(tail.start, logs[-1], shares, step, rates))

    can_condense = tail.is_smooth and is_bounded and tail.power > 2 + arithmetic.epsilon

    def more(low: int) -> Iterator[Atoms]:
        limit = (MAX_FLOAT_LEVELS if arithmetic.is_float else MAX_PRECISE_LEVELS) // len(levels.phases) ** 2
        while low < limit:
            atoms, logs, _ = stretch(low, 2 * low)
            yield atoms
            low *= 2
            if tail.is_smooth and is_bounded and low > 6 * tail.nats:
                yield from tail.far_atoms(low - 1, logs[-2], can_condense)
                return
        raise LimitError(f"at this density or flow the queue's law needs more than {low:,} levels")

    first = max(tail.start + 1, 64)
    ratio = arithmetic.number(mpmath.exp(-min(tail.power - 2, 1e3) / tail.width)) if can_condense else None
    return Law(
        arithmetic, scale, stretch(0, first)[0], more=more(first), is_bounded=is_bounded, last_ratio=ratio
    )
