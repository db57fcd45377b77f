"""The limit of one formula in n, and its bounds."""

import mpmath
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from abtasep.models.asymptotics.formula import Formula
from abtasep.models.asymptotics.intervals import high, low
from abtasep.models.expressions import expression
from abtasep.models.queues.model import N


@pytest.mark.parametrize(
    ("formula", "limit"),
    [
        ("(1 + 1/n)^n", sp.E),
        ("n*(sqrt(n^2 + 1) - n)", sp.S.Half),
        ("n*log(exp(2/n)) - 2", 0),
        ("log(log(n + 2))/10^100", sp.oo),
        ("min(n, 10^200)/10^200", 1),
        ("n^60/1.001^n", 0),
    ],
)
def test_a_limit_is_exact_however_late_it_is_reached(formula, limit):
    assert Formula(expression(formula, ["n"], "rate")).limit == limit


# Each keeps a formula positive.
_SHAPES = ("({}+{})", "({}*{})", "({}/{})", "log(1+{}/{})", "sqrt({}*{})", "min({},{})", "(1+({}-{})^2)")
_FORMULAS = st.recursive(
    st.sampled_from(["n", "(n+300)", "(7/3)", "exp(-n/50)"]),
    lambda parts: st.builds(str.format, st.sampled_from(_SHAPES), parts, parts),
    max_leaves=6,
)


@settings(max_examples=60)
@given(_FORMULAS, st.sampled_from([3, 64, 5_000]))
def test_bounds_hold_at_every_level_tried(text, first):
    formula = expression(text, ["n"], "rate")
    bounds = Formula(formula).bounds(first)
    with mpmath.workdps(600):
        # The value has 100 digits, and so may pass a bound that it touches by its own rounding.
        for level in (first, first + 1, 7 * first):
            value = mpmath.mpf(str(formula.subs(N, sp.Float(level, 2_000)).evalf(100)))
            assert low(bounds) <= value * (1 + mpmath.mpf("1e-90")) + mpmath.mpf("1e-1000")
            assert value * (1 - mpmath.mpf("1e-90")) <= high(bounds)
