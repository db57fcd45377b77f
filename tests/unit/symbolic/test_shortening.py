import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from abtasep.symbolic.shortening import FreeNames, Shortener, length, shortened, with_one_power

a, b, c, d, x, n = SYMBOLS = sp.symbols("a b c d x n")
POINT = {symbol: sp.Rational(13 + 7 * index**2, 41) for index, symbol in enumerate(SYMBOLS)}
MONOMIALS = st.builds(
    lambda number, factors: number * sp.prod(factors),
    st.sampled_from([1, -1, 2, -3]).map(sp.Integer),
    st.lists(st.sampled_from([a, b, c, d, x]), max_size=3),
)
SUMS = st.lists(MONOMIALS, min_size=1, max_size=6).map(sum).filter(lambda total: total.xreplace(POINT) != 0)


def spelled_out(formula, definitions):
    for definition in reversed(definitions):
        formula = formula.xreplace({definition.lhs: definition.rhs})
    return formula


@settings(max_examples=40)
@given(st.lists(SUMS, min_size=3, max_size=3), st.sampled_from([1, -1, 2, sp.S.Half]))
def test_the_short_form_equals_the_long_one(sums, power):
    p, q, r = sums
    formulas = [-p * q**power / r, sp.expand(p * q) / r + 2 / p, sp.log(r**2) * (-q) / sp.expand(-r)]
    short, definitions = Shortener(FreeNames(map(str, SYMBOLS)), POINT, [x]).short(formulas)
    for before, after in zip(formulas, short, strict=True):
        difference = (spelled_out(after, definitions) - before).xreplace(POINT)
        assert abs(difference.evalf(30)) < 1e-20


def test_what_repeats_is_named_once():
    repeated = a * b + a * c + b * d
    short, definitions = shortened([x / repeated, x**2 / repeated, 1 / (a + b)], taken=["D"])
    (definition,) = definitions
    assert str(definition.lhs) == "E"
    assert sp.expand(definition.rhs) == repeated
    assert short == [x / definition.lhs, x**2 / definition.lhs, 1 / (a + b)]


def test_a_name_that_holds_a_variable_is_a_function_of_it():
    repeated = a * x + b * n + c
    _, (definition,) = Shortener(FreeNames(), variables=[n, x]).short([1 / repeated, a / repeated])
    assert definition.lhs == sp.Function("D")(n, x)


def test_a_long_sum_is_grouped():
    total = sp.expand(a * (b + c + d) ** 2 + x)
    assert length(Shortener(FreeNames()).arranged(total)) == 5


def test_a_factor_gets_the_sign_that_it_usually_has():
    assert Shortener(FreeNames(), {a: 1, x: 0.1}).arranged((x - a) ** 2) == (a - x) ** 2


def test_new_names_look_like_no_others():
    names = FreeNames(["x", "x0", "ρ", "h_s"])
    assert [names.like(name) for name in ("x", "rho", "h_s", "y", "y")] == [
        "x_1",
        "rho_0",
        "h_s0",
        "y",
        "y_0",
    ]


def test_powers_of_the_level_are_joined():
    assert with_one_power(a**n * (1 / b) ** (n - 2) * n, n) == n * b**2 * (a / b) ** n
