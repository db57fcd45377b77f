"""Formulas for a queue with partial balance: its measure, cumulants and diagram, in x = lambda exp(s)."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import sympy as sp

from abtasep._support import linear
from abtasep._support.errors import LimitError
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.printing import as_text
from abtasep.symbolic.queues.balance import service_rates
from abtasep.symbolic.queues.ensemble import DENSITY, H_SS, H_ST, H_T, H_TT, S, T, ensemble
from abtasep.symbolic.queues.partial_balance import Verdict
from abtasep.symbolic.rational import Field, tidy

X, K = sp.Dummy("x"), sp.Dummy("k", integer=True, positive=True)
_S, _T = S.as_dummy(), T.as_dummy()  # a user's parameter may be called s or t
_NEVER = (
    "never: the service rate falls to 0, so all clients of a large ring end in one queue and nothing flows"
)
_CONDENSED = (
    "past the density that x reaches at the bound on lambda, x stays there and the other clients condense"
)


def _condensation(series: MeanRate) -> dict[str, Any]:
    """Nothing if the mean length grows without bound as x nears the radius, so that every density has its x."""
    try:
        power = series.power
        if power.free_symbols:
            return {"condenses_if": sp.Gt(power, 2), "condensation": _CONDENSED}
        return {"condensation": _CONDENSED} if series.has_moment(1) else {}
    except LimitError as error:
        return {"condensation": f"not known: {error}"}


class ProductForm:
    """`values` are the parameters' defaults. They only choose among roots, and tell which signs to assume."""

    def __init__(
        self, levels: Levels, verdict: Verdict, clients: str, values: dict[sp.Symbol, sp.Expr]
    ) -> None:
        assert verdict.step is not None
        self.levels, self.clients, self.values = levels.with_values(verdict.solution), clients, values
        self.weights, self.step, self.direction = verdict.weights, verdict.step, verdict.direction
        self.rates = service_rates(self.levels.at(N)).applyfunc(tidy)
        self.is_geometric = not (self.step.has(N) or self.rates.has(N))
        self.has_formulas = self.is_geometric or self.direction is not None
        while len(self.weights) > 2 and self._tail_holds_at(len(self.weights) - 2):
            self.weights = self.weights[:-1]
        self.start = len(self.weights) - 1

    def _rates_at(self, level: int) -> sp.Matrix:
        return service_rates(self.levels.at(level)).applyfunc(tidy)

    def _tail_holds_at(self, level: int) -> bool:
        here = self.weights[level]
        misses = [here * self.step - self.weights[level + 1], self.rates - self._rates_at(level)]
        misses += [] if self.direction is None else [self.direction * sum(here) - here]
        cells = [cell.subs(N, level) for miss in misses for cell in miss]
        return not any(cell.has(sp.nan, sp.zoo) or tidy(cell) != 0 for cell in cells)

    @cached_property
    def mean_rate(self) -> sp.Expr:
        return tidy((self.direction * self.rates)[0])

    @cached_property
    def tail(self) -> sp.Expr:
        """w(n) from the tail's start on."""
        if self.direction is None or (self.is_geometric and self.mean_rate.has(N) and not self.step.is_upper):
            return sp.MatMul(self.weights[-1], sp.MatPow(self.step, N - self.start))
        if self.is_geometric and self.mean_rate.has(N):
            return (self.weights[-1] * self.step ** (K - self.start)).subs(K, N).applyfunc(tidy)
        product = sp.Product(1 / self.mean_rate.subs(N, K), (K, self.start + 1, N))
        if self.mean_rate.is_rational_function(N) and all(
            sp.degree(part, N) <= 1 for part in sp.fraction(self.mean_rate)
        ):
            product = product.doit()
        return self.direction * (sum(self.weights[-1]) * product)

    @cached_property
    def radius(self) -> sp.Expr | None:
        """The measure can be normalised for lambda below this. None unless one formula is established for all."""
        if self.is_geometric:
            if self.step.rows > 2 and not (self.step.is_upper or self.step.is_lower):
                return None
            roots = [tidy(1 / root) for root in self.step.eigenvals(multiple=True) if root != 0]
            return sp.Min(*(root for root in roots if root.subs(self.values).is_positive))
        if self.direction is None:
            return None
        with suppress(LimitError):
            series = MeanRate(self.mean_rate, self.values)
            radius = series.radius
            return None if series.assumptions else radius
        return None

    def _existence(self) -> dict[str, Any]:
        """For which lambda the measure exists, and whether a large ring condenses."""
        if self.is_geometric:
            return {} if self.radius is None else {"exists_if": sp.Lt(LAMBDA, self.radius, evaluate=False)}
        try:
            series = MeanRate(self.mean_rate, self.values)
            radius = series.radius
        except LimitError as error:
            return {"exists_if": f"not known, nor whether a large ring condenses: {error}"}
        found: dict[str, Any] = {"exists_if": sp.Lt(LAMBDA, radius, evaluate=False)}
        if radius == 0:
            found = {"exists_if": _NEVER}
        elif radius != sp.oo:
            found |= _condensation(series)
        if series.assumptions:
            found["large_n_assumes"] = ", ".join(map(as_text, series.assumptions))
        return found

    @cached_property
    def _whole(self) -> sp.Expr:
        """The sum of x^n w(n) exp(t rate) over all states."""
        head = sum(
            X**level * (weights * self._rates_at(level).applyfunc(lambda rate: sp.exp(_T * rate)))[0]
            for level, weights in enumerate(self.weights[:-1])
        )
        tilts = self.rates.applyfunc(lambda rate: sp.exp(_T * rate))
        if self.is_geometric:
            field = Field()
            resolvent = linear.inverse(field.array(sp.eye(self.step.rows) - X * self.step))
            return head + X**self.start * (field.matrix(field.array(self.weights[-1]) @ resolvent) * tilts)[0]
        slope = tidy(self.mean_rate / N)
        if slope.has(N) or self.step.rows > 1:
            return head + sp.Sum(X**N * (self.tail * tilts)[0], (N, self.start, sp.oo))
        # With a rate proportional to n, the terms are those of an exponential series.
        series = sp.summation(X**N / sp.factorial(N), (N, self.start, sp.oo))
        first = self.weights[-1][0] * sp.factorial(self.start) * slope**self.start
        return head + first * series.subs(X, X * sp.exp(_T * slope) / slope)

    def _moment(self, power: int) -> sp.Expr:
        """The sum of x^n w(n) rate^power."""
        moment = self._whole.diff(_T, power).subs(_T, 0)
        return moment if moment.has(sp.Sum) else tidy(moment)

    @cached_property
    def h(self) -> sp.Expr:
        """log E exp(s n + t rate)."""
        whole = self._whole if self._whole.has(sp.Sum) else tidy(self._whole)
        return sp.log(whole.subs(X, LAMBDA * sp.exp(_S)) / self._moment(0).subs(X, LAMBDA))

    @cached_property
    def cumulants(self) -> dict[sp.Symbol | str, sp.Expr]:
        """The derivatives of h at t = 0."""
        whole, first, second = map(self._moment, range(3))
        shorten: Any = tidy
        if whole.has(sp.Sum):
            # Shorter in terms of g(x), the sum of the weights. By the level balance, the sum of the rates is x g.
            whole, shorten = sp.Function("g")(X), sp.expand_mul
            first = X * whole
        h_s, h_t = tidy(X * whole.diff(X) / whole), tidy(first / whole)
        h_ss, h_st, h_tt = map(shorten, (X * h_s.diff(X), X * h_t.diff(X), second / whole - h_t**2))
        return {"h_s": h_s, H_T: h_t, H_SS: h_ss, H_ST: h_st, H_TT: h_tt}

    def formulas(self) -> dict[str, Any]:
        found: dict[str, Any] = {"recursion_matrix": LAMBDA * self.step.T}
        found |= {f"weights({n})": LAMBDA**n * weights for n, weights in enumerate(self.weights[:-1])}
        if not self.has_formulas:
            return found | {f"weights({self.start})": LAMBDA**self.start * self.weights[-1]}
        found[f"weights(n >= {self.start})"] = LAMBDA**N * self.tail
        found |= self._existence()
        if found.get("exists_if") == _NEVER:
            return found
        c = self.cumulants
        found |= {"x": LAMBDA * sp.exp(_S), "g": self._moment(0), "h": self.h}
        found["hessian"] = sp.Matrix([[c[H_SS], c[H_ST]], [c[H_ST], c[H_TT]]])
        return found | self._diagram()

    def _diagram(self) -> dict[str, Any]:
        formulas, c = ensemble(self.clients), self.cumulants
        derivatives = {name: value for name, value in c.items() if name != "h_s"}
        flow = formulas.flow.xreplace(derivatives)
        equation = sp.numer(tidy(c["h_s"] - formulas.clients_per_queue))
        degree = sp.degree(equation, X) if equation.is_polynomial(X) else sp.oo
        if degree > 2:
            return {
                "x_at_density": sp.Eq(c["h_s"], formulas.clients_per_queue),
                "flow": flow,
                "variance": formulas.variance,
            }
        variance = tidy(formulas.variance.xreplace(derivatives))
        sample = self.values | {DENSITY: sp.S.Half}
        roots = [
            root for root in sp.roots(sp.Poly(equation, X), multiple=True) if root.subs(sample).evalf() > 0
        ]
        root = min(roots, key=lambda root: root.subs(sample).evalf())
        if degree == 2:
            return {"x_at_density": root, "flow": tidy(flow.subs(X, root)), "variance": variance}
        return {
            "x_at_density": tidy(root),
            "flow": tidy(flow.subs(X, root)),
            "variance": tidy(variance.subs(X, root)),
        }
