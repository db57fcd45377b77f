"""Formulas for a queue with partial balance: its weights, their cumulants, and the fundamental diagram (section 4).

Notation:

- lambda^n w(n): the weights of level n, a row over the phases. In the tail, w(n + 1) = w(n) R(n).
- x = lambda exp(s): the *fugacity*. The weights depend on lambda and s only through x.
- G(x, t): the sum of x^n w(n) exp(t rate) over all states, where rate is the state's service rate. g(x) = G(x, 0).
- h(s, t) = log(G(x, t)/g(lambda)): the cumulant generating function of length and rate. So d/ds is x d/dx.

The low levels are summed term by term. The tail has formulas in two cases:

- It is *geometric*: R and the service rates do not depend on n. The sum is then that of a geometric series.
- The shares of the phases at level n are a known formula, and so is their mean service rate r(n). Departures from a
  level balance arrivals at the level below, so the sum of w(n) is the sum of w(n - 1) over r(n).
"""

from functools import cached_property

import sympy as sp

from abtasep._support import linear
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.printing import Statement, as_text
from abtasep.symbolic.queues import existence
from abtasep.symbolic.queues.balance import service_rates
from abtasep.symbolic.queues.diagram import diagram_in_x, solved_diagram
from abtasep.symbolic.queues.ensemble import Cumulants, S, T, cumulants_from_sums, ensemble
from abtasep.symbolic.queues.verdict import Verdict
from abtasep.symbolic.rational import Field, tidy

# These are dummies, because a user's parameter may have the same name.
X = sp.Dummy("x")
_S = S.as_dummy()
_T = T.as_dummy()
_K = sp.Dummy("k", integer=True, positive=True)  # runs over levels
OWN_SYMBOLS = (X, _S, _T, _K)


class ProductForm:
    """The formulas that follow from a `verdict` that has weights.

    Parameters
    ----------
    levels, verdict
        The queue, and what `partial_balance` found for it.
    clients
        "cars" or "holes".
    values
        The parameters' defaults. They only choose among roots, and tell which signs to assume.
    floor
        The clients of each queue that `levels` leaves out, since it never loses them.

    Attributes
    ----------
    start
        The lowest level, from 1 on, at which the tail's formulas hold.
    weights
        w(0), ..., w(start).
    step, rates, direction
        In the tail: R(n), the column of service rates, and the row of the phases' shares if it is known.
    has_formulas
        Whether the tail is of one of the two kinds. If not, only `formulas` may be used.
    """

    def __init__(
        self, levels: Levels, verdict: Verdict, clients: str, values: dict[sp.Symbol, sp.Expr], floor: int = 0
    ) -> None:
        assert verdict.step is not None
        self._levels = levels.with_values(verdict.solution)
        self._clients = clients
        self._values = values
        self._floor = floor
        self.step = verdict.step
        self.direction = verdict.direction
        self.rates = self._rates_at(N)
        self.is_geometric = not (self.step.has(N) or self.rates.has(N))
        self.has_formulas = self.is_geometric or self.direction is not None
        # Results are shorter if the tail starts as early as it can.
        self.start = len(verdict.weights) - 1
        while self.start > 1 and self._tail_holds_at(self.start - 1, verdict.weights):
            self.start -= 1
        self.weights = verdict.weights[: self.start + 1]

    def _rates_at(self, level: int | sp.Expr) -> sp.Matrix:
        return service_rates(self._levels.at(level)).applyfunc(tidy)

    def _tail_holds_at(self, level: int, weights: tuple[sp.Matrix, ...]) -> bool:
        """Whether the tail's step, rates and direction are right at this lower level too."""
        here = weights[level]
        differences = [*(here * self.step - weights[level + 1]), *(self.rates - self._rates_at(level))]
        if self.direction is not None:
            differences += self.direction * sum(here) - here
        at_level = [difference.subs(N, level) for difference in differences]
        return all(not value.has(sp.nan, sp.zoo) and tidy(value) == 0 for value in at_level)

    # The weights of the tail.

    @cached_property
    def mean_rate(self) -> sp.Expr:
        """r(n). It needs `direction`."""
        assert self.direction is not None
        return tidy((self.direction * self.rates)[0])

    @cached_property
    def tail(self) -> sp.Matrix | sp.Expr:
        """w(n) from `start` on: a row of formulas in n, or else w(start) R^(n - start) with the power left as it is."""
        first = self.weights[self.start]
        if self.direction is not None:
            if not (self.is_geometric and self.mean_rate.has(N)):
                return self._tail_from_mean_rate
            if self.step.is_upper:
                # The eigenvalues are on the diagonal, so the power has a short formula.
                return (first * self.step ** (_K - self.start)).subs(_K, N).applyfunc(tidy)
        with_power: sp.Expr = sp.MatMul(first, sp.MatPow(self.step, N - self.start))
        return with_power

    @cached_property
    def _tail_from_mean_rate(self) -> sp.Matrix:
        """w(n) = direction * (the sum of w(start)) / (r(start + 1) ... r(n))."""
        assert self.direction is not None
        rate = self.mean_rate
        product: sp.Expr = sp.Product(1 / rate.subs(N, _K), (_K, self.start + 1, N))
        if rate.is_rational_function(N) and all(sp.degree(part, N) <= 1 for part in sp.fraction(rate)):
            product = product.doit()  # to powers and factorials
        return self.direction * (sum(self.weights[self.start]) * product)

    # The generating functions.

    @cached_property
    def _generating_function(self) -> sp.Expr:
        """G(x, t)."""
        low_levels = (
            X**level * (self.weights[level] * _tilts(self._rates_at(level)))[0] for level in range(self.start)
        )
        return sp.Add(*low_levels) + self._sum_over_tail()

    def terms_of_generating_function(self) -> list[sp.Expr]:
        """Return the terms of G(x, t): one for each low level and service rate, and then those of the tail."""
        rows = [(X**level * self.weights[level], self._rates_at(level)) for level in range(self.start)]
        if self.is_geometric:
            rows.append((X**self.start * self._geometric_sums, self.rates))
        terms = []
        for weights, rates in rows:
            for rate in dict.fromkeys(rates):
                weight = sp.Add(*(weight for weight, its_rate in zip(weights, rates) if its_rate == rate))
                terms.append(tidy(weight) * sp.exp(_T * rate))
        return terms if self.is_geometric else [*terms, self._sum_over_tail()]

    @cached_property
    def _geometric_sums(self) -> sp.Matrix:
        """For each phase, the sum of w(start) (x R)^k over k, which is w(start) (1 - x R)^-1."""
        field = Field()
        series = linear.inverse(field.array(sp.eye(self.step.rows) - X * self.step))
        return field.matrix(field.array(self.weights[self.start]) @ series)

    def _sum_over_tail(self) -> sp.Expr:
        first = self.weights[self.start]
        if self.is_geometric:
            return X**self.start * (self._geometric_sums * _tilts(self.rates))[0]
        rate_per_client = tidy(self.mean_rate / N)
        if self.step.rows == 1 and not rate_per_client.has(N):
            # With r(n) = c n, the terms are a constant times (x exp(t c)/c)^n/n!: an exponential series.
            exponential = sp.summation(X**N / sp.factorial(N), (N, self.start, sp.oo))
            constant = first[0] * sp.factorial(self.start) * rate_per_client**self.start
            return constant * exponential.subs(X, X * sp.exp(_T * rate_per_client) / rate_per_client)
        return sp.Sum(X**N * (self._tail_from_mean_rate * _tilts(self.rates))[0], (N, self.start, sp.oo))

    def _rate_moment(self, power: int) -> sp.Expr:
        """The sum of x^n w(n) rate^power over all states. For the power 0 this is g(x)."""
        return _tidy_if_closed(self._generating_function.diff(_T, power).subs(_T, 0))

    @cached_property
    def h(self) -> sp.Expr:
        """h(s, t) = log E exp(s n + t rate)."""
        tilted = _tidy_if_closed(self._generating_function).subs(X, LAMBDA * sp.exp(_S))
        return sp.log(tilted / self._rate_moment(0).subs(X, LAMBDA))

    @cached_property
    def cumulants(self) -> Cumulants:
        """The derivatives of h, as formulas in x. If the series has no closed form, they hold the function g(x)."""
        g = self._rate_moment(0)
        sum_of_rates = self._rate_moment(1)
        sum_of_squares = self._rate_moment(2)
        is_closed = not g.has(sp.Sum)
        if not is_closed:
            g = sp.Function("g")(X)
            sum_of_rates = X * g  # departures from each level balance arrivals at the level below
        h_s, h_t, *second_derivatives = cumulants_from_sums(X, g, sum_of_rates, sum_of_squares)
        h_ss, h_st, h_tt = (
            tidy(value) if is_closed else sp.expand_mul(value) for value in second_derivatives
        )
        return Cumulants(h_s, h_t, h_ss, h_st, h_tt)

    # What `derive` shows.

    @cached_property
    def _existence(self) -> dict[str, Statement]:
        if self.is_geometric:
            return existence.of_geometric_tail(self.step, self._values)
        return existence.of_varying_tail(self.mean_rate, self._values) if self.has_formulas else {}

    @property
    def assumptions(self) -> list[sp.Rel]:
        """What is assumed of the parameters for large n. It holds at their defaults."""
        assumed = self._existence.get("large_n_assumes")
        return assumed if isinstance(assumed, list) else []

    @cached_property
    def formulas(self) -> dict[str, Statement]:
        """All that can be derived, by name. The recursion matrix acts on columns of weights."""
        found: dict[str, Statement] = {"recursion_matrix": LAMBDA * self.step.T}
        for level in range(self.start):
            found[f"weights({level})"] = LAMBDA**level * self.weights[level]
        if not self.has_formulas:
            found[f"weights({self.start})"] = LAMBDA**self.start * self.weights[self.start]
            return found
        found[f"weights(n >= {self.start})"] = LAMBDA**N * self.tail
        found |= self._existence
        if self.assumptions:
            found["large_n_assumes"] = ", ".join(map(as_text, self.assumptions))
        if found.get("exists_if") == existence.NEVER:
            return found
        found["x"] = LAMBDA * sp.exp(_S)
        found["g"] = self._rate_moment(0)
        found["h"] = self.h
        found["hessian"] = self.cumulants.hessian
        return found | self._diagram()

    def _diagram(self) -> dict[str, Statement]:
        """The x at which the mean length h_s fits the density, and there the flow and its variance."""
        diagram = solved_diagram(self.cumulants, X, self._clients, self._floor, self._values)
        if diagram is None:
            ring = ensemble(self._clients, self._floor)
            diagram = diagram_in_x(self.cumulants, ring)._replace(variance=ring.variance)
        return dict(diagram._asdict())


def _tilts(rates: sp.Matrix) -> sp.Matrix:
    """exp(t rate) for each phase."""
    return rates.applyfunc(lambda rate: sp.exp(_T * rate))


def _tidy_if_closed(formula: sp.Expr) -> sp.Expr:
    """Tidy a formula, unless it holds a series that could not be summed."""
    return formula if formula.has(sp.Sum) else tidy(formula)
