"""Formulas whose verdict is known, on which test_verdicts.py tries `check`.

`TRUTHS` are typed by hand. `FALSE_CASES` are made from them by mistakes that are hard to see, and `TRUE_CASES` by
rewritings that change nothing. A case's place in those two lists is its seed.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import sympy as sp

import abtasep as ab
from abtasep.models.expressions import claimed_formula

CASES = Path(__file__).parent / "data" / "cases"
EXCHANGE = str(CASES / "exchange.toml")
LATE_SERVER = str(CASES / "late-server.toml")
SERVERS_FOR_ALL = ab.QueueModel(departures=[{"rate": "mu*n"}], parameters={"mu": 1}, name="servers-for-all")
TWO_SERVERS = ab.QueueModel(departures=[{"rate": "mu*min(n, 2)"}], parameters={"mu": 1}, name="two-servers")
# It has no partial balance. Its weights follow from the formula of Pollaczek and Khinchine.
TWO_STAGES = ab.QueueModel(
    phases=["first", "second"],
    switches=[{"from": "first", "to": "second", "rate": "k", "when": "n >= 1"}],
    departures=[{"from": "second", "to": "first", "rate": "k"}],
    parameters={"k": 2},
    name="two-stages",
)
STAGE_ROOT = "(lambda*(2*k + lambda {} sqrt(lambda^2 + 4*k*lambda))/(2*k^2))"
PLUS = STAGE_ROOT.format("+")
MINUS = STAGE_ROOT.format("-")


@dataclass(frozen=True)
class Case:
    """The arguments of one call of `check`, how its formula was made (`kind`), and whether it is true."""

    model: object
    quantity: str
    formula: str
    parameters: dict = field(default_factory=dict)
    size: dict = field(default_factory=dict)
    kind: str = "as typed"
    is_true: bool = True

    @property
    def variables(self):
        """The names in the formula that are no functions, and are given no value."""
        names = set(re.findall(r"[a-z]\w*(?!\w*\()", self.formula))
        return sorted(names - set(self.parameters) - set(self.size))

    def check(self, seed):
        statement = f"{self.quantity} = {self.formula}"
        return ab.check(self.model, statement, self.parameters, rng=seed, **self.size)

    def __str__(self):
        name = getattr(self.model, "name", None) or Path(self.model).stem
        return f"{self.kind}: {name} {self.parameters | self.size} {self.quantity} = {self.formula}"


HOLES = "(sites - cars)"
TRUTHS = [
    Case("tasep", "flow", "mu*density*(1 - density)"),
    Case("tasep", "variance", "(mu*density*(1 - density))^2"),
    Case("tasep", "flow", f"mu*cars*{HOLES}/(sites*(sites - 1))"),
    Case(
        "tasep", "variance", f"mu^2*cars*{HOLES}*(cars - 1)*({HOLES} - 1)/(sites*(sites - 1)^2*(sites - 2))"
    ),
    Case(
        "tasep",
        "current_variance",
        f"mu*sites*cars*{HOLES}*binomial(2*sites, 2*cars)/((sites - 1)*(2*sites - 1)*binomial(sites, cars)^2)",
    ),
    Case(EXCHANGE, "flow", "(p - q)*density*(1 - density)"),
    Case(EXCHANGE, "flow", f"(p - q)*cars*{HOLES}/(sites*(sites - 1))"),
    Case(EXCHANGE, "current_variance", "p + q", size={"sites": 5, "cars": 1}),
    Case("open-tasep", "flow", "(sites + 2)/(4*sites + 2)", {"mu": 1, "alpha": 1, "beta": 1}),
    Case(
        "open-tasep",
        "flow",
        "(1/alpha + 1/beta)/(1/alpha^2 + 1/beta^2 + 1/(alpha*beta) + 1/alpha + 1/beta)",
        {"mu": 1},
        {"sites": 2},
    ),
    Case("abtasep", "flow", "mu_a*density*(1 - density)", {"delta": 0}),
    Case("abtasep", "flow", "mu_a/5", size={"sites": 5, "cars": 1}),
    Case("zero-range", "flow", "1 - density", {"b": 5}, {"density": "3/10"}),
    Case(SERVERS_FOR_ALL, "flow", "mu*density"),
    Case("mm1", "weight", "(lambda/mu)^n"),
    Case("zero-range", "weight", "lambda^n/binomial(n + b, n)"),
    Case(LATE_SERVER, "weight", "lambda^n/2^max(0, n - 9)"),
    Case(TWO_SERVERS, "weight", "(lambda/mu)^n/2^max(0, n - 1)"),
    Case(TWO_STAGES, "weight", f"({PLUS}^(n + 1) - {MINUS}^(n + 1))/({PLUS} - {MINUS})"),
    Case("example2", "weight_blocked", "(lambda/mu_2)^n"),
    Case("mm1", "h", "log((1 - lambda/mu)*(1 + exp(s + mu*t)*lambda/(mu - lambda*exp(s))))"),
    Case(SERVERS_FOR_ALL, "h", "lambda/mu*(exp(s + mu*t) - 1)"),
]

# The templates below are written in x, for which each variable of a true formula is put in turn. They are listed by
# the sort of that variable.
WHOLE_VARIABLES = ("n", "sites", "cars")
SIGNED_VARIABLES = ("s", "t")

# Terms that spoil a formula f as f*(1 + term). Each is 0 at simple values of x, or on one side of a threshold, or is
# tiny. None is 0 for all x.
VANISHING = {
    "whole": ["(x - 1)*(x - 2)*(x - 3)*(x - 4)*(x - 5)*(x - 6)*(x - 7)*(x - 8)", "binomial(x, 9)"],
    "density": ["(2*x - 1)*(3*x - 1)*(3*x - 2)*(4*x - 1)*(4*x - 3)"],
    "other": ["(x - 1)*(x - 2)*(x - 3)*(x - 4)*(2*x - 1)*(3*x - 1)*(x + 1)*x"],
}
PAST_A_THRESHOLD = {
    "whole": ["max(0, x - 10)", "floor(x/12)"],
    "density": ["max(0, x - 0.985)", "min(0, x - 0.0001)", "max(0, 10^-6 - (x - 0.41)^2)"],
    "other": ["(abs(x - 0.003) - (x - 0.003))", "(sqrt((x - 1/7)^2) + (x - 1/7))"],
}
SMALL_TERMS = ["10^-12", "sqrt(2)/10^25", "exp(-150)", "(sqrt(2) - 1.4142135623730950488)"]
FINITE_RINGS = [{"sites": 6, "cars": 3}, {"sites": 11, "cars": 2}, {"sites": 14, "cars": 7}]

# Each equals x, for the values that x takes.
SAME_AS = {
    "whole": ["floor(x/2) + floor((x + 1)/2)", "binomial(x, 1)", "factorial(x + 1)/factorial(x) - 1"],
    "density": ["min(x, 1)", "1 - sqrt((1 - x)^2)", "abs(x)"],
    "positive": ["max(x, x/2)", "sqrt(x^2)", "exp(log(2*x) - log(2))"],
    "signed": ["max(x, 0) + min(x, 0)", "log(exp(x))"],
}
# Each equals 1.
SAME_AS_ONE = [
    "(sqrt(3 + 2*sqrt(2)) - sqrt(2))",
    "(log(8)/log(2)/3)",
    "((10^30 + sqrt(2))^2 - 10^60 - 2*sqrt(2)*10^30 - 1)",
]


def _in_variable(template, name):
    return re.sub(r"\bx\b", name, template)


def _sort_of(name):
    if name in WHOLE_VARIABLES:
        return "whole"
    return "density" if name == "density" else "other"


def _false(truth, kind, formula, **changes):
    return replace(truth, kind=kind, formula=formula, is_true=False, **changes)


def _spoiled(truth, kind, term):
    if truth.quantity == "weight":
        term = f"n*{term}"  # weights would still be right after a constant factor
    return _false(truth, kind, f"({truth.formula})*(1 + {term})")


def _with_names_swapped(formula, first, second):
    other = {first: second, second: first}
    return re.sub(rf"\b({first}|{second})\b", lambda match: other[match[0]], formula)


def _with_swapped_symbols(truth):
    """Each swap of two variables that changes the formula's value."""

    def parsed(text):
        return claimed_formula(text, [*truth.variables, *truth.size], "")

    distinct_values = {sp.Symbol(name): 3 + 2 * index for index, name in enumerate(truth.variables)}
    for first, second in combinations(truth.variables, 2):
        formula = _with_names_swapped(truth.formula, first, second)
        difference = sp.simplify((parsed(formula) - parsed(truth.formula)).subs(distinct_values))
        if difference not in (0, sp.nan):  # a swap can leave 0/0, which is refused and not judged
            yield _false(truth, "swapped symbols", formula)


def _limits_for_finite_rings(truth):
    """The formula for a large ring, offered for every finite one and then for a few given ones."""
    is_a_limit = "density" in truth.variables
    has_finite_size_term = truth.model is not SERVERS_FOR_ALL
    if is_a_limit and has_finite_size_term:
        yield _false(truth, "limit for a finite ring", truth.formula.replace("density", "(cars/sites)"))
        for size in FINITE_RINGS:
            yield _false(truth, "limit for a finite ring", truth.formula, size=size)


def _false_from(truth):
    for name in truth.variables:
        for template in VANISHING[_sort_of(name)]:
            yield _spoiled(truth, "vanishing factor", _in_variable(template, name))
        for template in PAST_A_THRESHOLD[_sort_of(name)]:
            yield _spoiled(truth, "past a threshold", _in_variable(template, name))
    for term in SMALL_TERMS:
        yield _spoiled(truth, "small term", term)
    yield from _with_swapped_symbols(truth)
    yield from _limits_for_finite_rings(truth)


def _templates_equal_to(name):
    if name in SIGNED_VARIABLES:
        return SAME_AS["signed"]
    sort = _sort_of(name)
    return SAME_AS["positive" if sort == "other" else sort]


def _rewritings_of(truth):
    """The formula itself, and others that equal it but look as suspect as the false ones."""
    yield truth
    for one in SAME_AS_ONE:
        yield replace(truth, kind="constant rewritten", formula=f"({truth.formula})*{one}")
    for name in truth.variables:
        for template in _templates_equal_to(name):
            formula = re.sub(rf"\b{name}\b", f"({_in_variable(template, name)})", truth.formula, count=1)
            yield replace(truth, kind="variable rewritten", formula=formula)


FALSE_CASES = [case for truth in TRUTHS for case in _false_from(truth)]
TRUE_CASES = [case for truth in TRUTHS for case in _rewritings_of(truth)]
