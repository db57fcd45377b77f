"""A large ring of independent queues (section 4): its diagram, and the large deviations of its flow."""

import math
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import Any

import mpmath
import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep.models.asymptotics.intervals import Real
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.model import LAMBDA, QueueModel
from abtasep.numeric.precision import (
    FLOAT64,
    Arithmetic,
    IllConditioned,
    float_or_digits,
    rounded,
    working_digits,
)
from abtasep.numeric.queues.legendre import Tilt
from abtasep.numeric.queues.level_weights import has_product_form, product_weights
from abtasep.numeric.queues.lone_law import NOTHING_FLOWS, LoneQueue
from abtasep.numeric.queues.product_law import product_law
from abtasep.numeric.queues.queue_law import Cumulants, Law
from abtasep.numeric.queues.rings import feasible_flows
from abtasep.numeric.queues.tails.product_tail import product_tail
from abtasep.symbolic.queues.ensemble import deviation_function, diagram_function, share_function

DEVIATION_NAMES = ("K", "I", "J", "lambda", "s", "t", "probability_density")


class LargeRing:
    """Exact under partial balance. Otherwise a mean field: each queue sees Poisson arrivals that fit the density."""

    def __init__(self, queue: QueueModel, digits: int | None) -> None:
        self.queue, self.digits, self.levels = queue, digits, levels_of(queue, free_arrivals=True)
        self.is_exact = LAMBDA not in self.levels.symbols and has_product_form(self.levels)
        self.kind = "exact" if self.is_exact else "approximation"
        self._cache: dict[Any, Any] = {}
        self._arrivals: Any = queue.parameters.get("lambda", 1)

    def _once(self, key: Any, arithmetic: Arithmetic, make: Callable[[], Any]) -> Any:
        if (key, arithmetic.epsilon) not in self._cache:
            self._cache[key, arithmetic.epsilon] = make()
        return self._cache[key, arithmetic.epsilon]

    def _product_law(self, arithmetic: Arithmetic) -> Law | None:
        return self._once("law", arithmetic, lambda: product_law(self.levels, arithmetic))

    def shares(self, density: Fraction) -> tuple[Fraction, Fraction]:
        """Queues per site, and clients per queue."""
        return share_function(self.queue.clients)(density)

    def _typical(self, density: Fraction, arithmetic: Arithmetic) -> tuple[Tilt, Cumulants, Any, Any]:
        """The tilt at t = 0, with its cumulants, its action counted from its own arrival rate, and that rate."""

        def solve() -> tuple[Tilt, Cumulants, Any, Any]:
            mean = arithmetic.number(self.shares(density)[1])
            if arithmetic.is_float and not 1e-3 < mean < (300 if self.is_exact else 20):
                raise IllConditioned
            start = self._cache.get(density, min(math.log(mean), 3))
            if self.is_exact:
                law = self._product_law(arithmetic)
                if law is None:
                    raise InputError(NOTHING_FLOWS)
            else:
                lone = self._once("lone", arithmetic, lambda: LoneQueue(self.levels, arithmetic))
                law, self._arrivals = lone.law_with_mean(mean, self._arrivals)
                start = -arithmetic.log(law.scale / self._arrivals - 1)
            tilt = Tilt(law, mean, (start, 1))
            cumulants = tilt.at(0 * mean)
            self._cache[density] = tilt.position
            action = -cumulants.h
            return tilt, cumulants, action, law.scale * arithmetic.exp(tilt.s)

        return self._once(density, arithmetic, solve)

    def _guard(self, density: Fraction) -> int:
        return math.ceil(-2 * math.log10(min(density, 1 - density)))

    def _variance(self, share: Any, cumulants: Cumulants, arithmetic: Arithmetic) -> tuple[Any, Any]:
        _, _, t, ss, st, tt = cumulants
        flow, variance = arithmetic.bind(diagram_function(self.queue.clients))(share, t, ss, st, tt)
        return flow, arithmetic.denoised(variance, share * tt)

    def diagram(self, density: Fraction) -> dict[str, Any]:
        values: dict[str, Any] = {"kind": self.kind}
        law = self._product_law(FLOAT64) if self.is_exact else None
        if density in (0, 1) or (self.is_exact and law is None):
            zero = rounded(0, self.digits)
            return values | {"flow": zero, "variance": zero}

        def compute(arithmetic: Arithmetic) -> list[Any]:
            _, cumulants, _, _ = self._typical(density, arithmetic)
            share = arithmetic.number(self.shares(density)[0])
            flow, variance = self._variance(share, cumulants, arithmetic)
            if arithmetic.is_float and not variance > 1e-3 * share * cumulants.tt:
                raise IllConditioned
            return [flow, variance]

        flow, variance = float_or_digits(compute, self.digits, self._guard(density))
        values |= {"flow": flow, "variance": variance}
        if (critical := self.critical_density()) is not None:
            is_beyond = float(self.shares(density)[1]) > float(self.shares(Fraction(critical))[1])
            values |= {"critical_density": critical, "condensed": is_beyond}
        elif self.is_exact and (condenses := product_tail(self.levels).condenses) is not False:
            values["warning"] = (
                "a large ring condenses above some density, but the sum that gives it converges too slowly to bound"
                if condenses
                else "whether a large ring condenses above some density could not be established"
            )
        return values

    def critical_density(self) -> Any:
        """Where a condensate appears. None if none ever does, or if `diagram` warns that this is not known."""
        law = self._product_law(FLOAT64) if self.is_exact else None
        if law is None or not law.can_condense:
            return None

        def compute(arithmetic: Arithmetic) -> list[Any]:
            law = self._product_law(arithmetic)
            assert law is not None
            mean = law.cumulants(0 * law.scale, 0 * law.scale).s
            return [(mean if self.queue.clients == "cars" else 1) / (1 + mean)]

        def find() -> Any:
            with suppress(LimitError):
                return float_or_digits(compute, self.digits)[0]

        return self._once("critical", FLOAT64, find)

    def levels_at(self, density: Fraction) -> Levels:
        if LAMBDA not in self.levels.symbols:
            return self.levels
        (rate,) = float_or_digits(lambda arithmetic: self._typical(density, arithmetic)[3:], None)
        return self.levels.with_values({LAMBDA: sp.Rational(repr(rate))})

    def place(self, density: Fraction, flow: Fraction) -> tuple[Any, Any] | bool:
        """Whether the flow can occur; or, if it lies on an edge of those that can, that edge's intercept and slope."""
        share, mean = self.shares(density)
        with working_digits(feasible_flows.DIGITS) as arithmetic:
            edges, rate = (
                feasible_flows.rate_range(self.levels_at(density), mean),
                arithmetic.number(flow / share),
            )
            for value, slope, needs_condensate in edges:
                if value < mpmath.inf and abs(rate - value) <= 1e-50 * abs(value):
                    # Where the rates grow without bound, a condensate costs more than any exponential.
                    if needs_condensate and (slope or (self.is_exact and not self._is_bounded())):
                        return False
                    return value - slope * arithmetic.number(mean), slope
            return edges[0].value < rate < edges[1].value

    def _is_bounded(self) -> bool:
        law = self._product_law(FLOAT64)
        return law is None or law.is_bounded

    def _is_beyond_tilts(self, rate: Real, typical: Cumulants) -> bool:
        """Whether this mean rate is above the typical one, and one long queue brings it at no exponential cost."""
        return self.is_exact and rate > typical.t and product_tail(self.levels).has_no_upward_tilt

    def _with_rate(self, tilt: Tilt, rate: Real, typical: Cumulants) -> Cumulants:
        # A flow below the typical one needs t < 0. The sum may not even converge for t > 0.
        return tilt.with_rate(rate, typical.t, 0 if rate <= typical.t else math.inf)

    def _tilted(
        self, density: Fraction, arithmetic: Arithmetic, solve: Callable[[Tilt], tuple[Tilt, Cumulants]]
    ) -> tuple[Tilt, Cumulants]:
        """What `solve` finds from the typical tilt. A lone queue's law is folded from higher up until it holds."""
        typical, _, _, arrivals = self._typical(density, arithmetic)
        tilt, found = solve(typical)
        if self.is_exact:
            return tilt, found
        lone, law = self._cache["lone", arithmetic.epsilon], typical.law
        while not lone.holds_at(law, arrivals, tilt.s, tilt.t):
            assert law.tail is not None
            law = typical.law = lone.law(arrivals, lowest_top=2 * law.tail.start)
            tilt, found = solve(typical)
        return tilt, found

    def _density_rate(self, density: Fraction, arithmetic: Arithmetic) -> tuple[Any, Any]:
        """I(d) and its lambda. Unless the model sets one, lambda is the one that fits the density, and I is 0."""
        tilt, _, action, fitted = self._typical(density, arithmetic)
        if not (self.is_exact and "lambda" in self.queue.parameters):
            return abs(0 * action), fitted
        chosen = arithmetic.number(self.queue.parameters["lambda"])
        s = arithmetic.log(chosen / tilt.law.scale)
        if tilt.law.is_bounded and (s > 0 or (s == 0 and not tilt.law.can_condense)):
            raise InputError(
                f"lambda = {float(chosen):g} is unstable: as n grows the queue serves only {float(tilt.law.scale):g}"
            )
        terms = action, arithmetic.log(fitted / chosen) * tilt.mean, tilt.law.cumulants(s, 0 * s).h
        return arithmetic.denoised(sum(terms), sum(map(abs, terms))), chosen

    def deviation(self, density: Fraction, flow: Fraction, sites: int) -> dict[str, Any]:
        """K, I and J per queue, the tilt, and the probability density of the flow on a ring of `sites`."""
        share, place = self.shares(density)[0], self.place(density, flow)

        def compute(arithmetic: Arithmetic) -> list[Any]:
            _, typical, action, fitted = self._typical(density, arithmetic)
            rate_i, arrivals = self._density_rate(density, arithmetic)
            rate = arithmetic.number(flow / share)
            if place is False:
                return [mpmath.inf, rate_i, mpmath.inf, arrivals]
            if self._is_beyond_tilts(rate, typical):
                return [0 * abs(action), rate_i, rate_i, arrivals]

            def solve(start: Tilt) -> tuple[Tilt, Cumulants]:
                if place is True:
                    return start, self._with_rate(start, rate, typical)
                edge = Tilt(start.law.on_line(*map(arithmetic.number, place)), start.mean)
                return edge, edge.at(0 * action)

            tilt, found = self._tilted(density, arithmetic, solve)
            # An action counts from its law's scale, which moves when a lone queue is folded again.
            shift = tilt.mean * arithmetic.log(tilt.law.scale / fitted)
            excess = tilt.action(found) + tilt.t * (rate - found.t) + shift - action
            rate_k = arithmetic.denoised(excess, 0.1 + abs(action) + abs(shift))
            if place is not True:
                return [rate_k, rate_i, rate_k + rate_i, arrivals]
            t = tilt.t if rate_k else 0 * rate_k
            s = arithmetic.denoised(tilt.s + arithmetic.log(tilt.law.scale / arrivals), 100)
            values = [rate_k, rate_i, rate_k + rate_i, arrivals, s, t]
            if max(found.ss, typical.ss) == mpmath.inf or tilt.position > arithmetic.nats - 8:
                return values
            queues = arithmetic.number(share * sites), arithmetic.number(share)
            return [*values, arithmetic.bind(deviation_function())(*queues, rate_k, typical.ss, *found[3:])]

        values = dict.fromkeys(DEVIATION_NAMES) | dict(
            zip(DEVIATION_NAMES, float_or_digits(compute, self.digits, self._guard(density)))
        )
        if values["K"] == math.inf:
            values["probability_density"] = rounded(0, self.digits)
        return values

    def tilted_law(self, density: Fraction, flow: Fraction | None, top: int) -> list[Any]:
        """The probability of each (level, phase) up to `top`, flattened, given the flow if there is one."""

        def compute(arithmetic: Arithmetic) -> list[Any]:
            _, typical, _, arrivals = self._typical(density, arithmetic)
            rate = typical.t if flow is None else arithmetic.number(flow / self.shares(density)[0])
            if self._is_beyond_tilts(rate, typical):
                raise InputError(
                    "no tilt gives a flow above the typical one: the rate grows so fast that one long queue brings it"
                )

            def solve(start: Tilt) -> tuple[Tilt, Cumulants]:
                return start, start.at(0 * rate) if flow is None else self._with_rate(start, rate, typical)

            tilt, found = self._tilted(density, arithmetic, solve)
            if self.is_exact:
                shares, rates, means = product_weights(self.levels, top, arithmetic)
            else:
                shares, rates, means = LoneQueue(self.levels, arithmetic).weights(arrivals, top)
            steps = arithmetic.logs(tilt.law.scale / means[1:]) + tilt.s
            logs = arithmetic.array([0, *steps.cumsum()])[:, None] + rates * tilt.t - found.h
            return list((shares * arithmetic.exps(logs)).flat)

        return float_or_digits(compute, self.digits, self._guard(density))
