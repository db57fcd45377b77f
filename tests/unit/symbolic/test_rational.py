import numpy as np
import pytest
import sympy as sp

from abtasep import InputError, LimitError
from abtasep._support.wording import worded_for
from abtasep.symbolic.rational import Field, tidy

a, b, n = sp.symbols("a b n")


@pytest.mark.parametrize(
    "operation",
    [
        lambda p, q: p + q,
        lambda p, q: p - q,
        lambda p, q: p * q,
        lambda p, q: p / q,
        lambda p, q: (2 - p) * (3 / q) + 0,
        lambda p, q: p**5 * q**-2 + p * 0,
    ],
)
def test_arithmetic_agrees_with_sympy_and_stays_in_lowest_terms(operation):
    first = (a + b) / (a * (a - b))
    second = (b - a) / (2 * a * (a + b))
    field = Field()
    result = operation(field(first), field(second))
    assert sp.cancel(field.expression(result) - operation(first, second)) == 0
    assert result.numerator.gcd(result.denominator) == 1


def test_a_ratio_acts_on_each_entry_of_an_array():
    field = Field()
    row = field.array(sp.Matrix([[1, b]]))
    assert field.matrix(field(a) + field(a) * row) == sp.Matrix([[2 * a, a * (b + 1)]])
    assert field.matrix(np.array([field(a)])).shape == (1, 1)


def test_division_by_a_hidden_zero_is_refused():
    with pytest.raises(InputError, match="divides by zero"):
        tidy(1 / ((a + 1) ** 2 - a**2 - 2 * a - 1))


@pytest.mark.parametrize(
    ("product", "first", "second"),
    [
        (a ** (n + 1), a, a**n),
        (a**n, (a / b) ** n, b**n),
        (6**n, 2**n, 3**n),
        (a ** (3 * n), a**n, a ** (2 * n)),
    ],
)
def test_related_powers_share_their_atoms(product, first, second):
    field = Field([a, b])
    assert not field(product) - field(first) * field(second)


def test_a_power_is_not_split_unless_its_factors_are_positive():
    # At a = b = -1 and n = 1/2 the two differ.
    assert Field()((a * b) ** n - a**n * b**n)
    assert tidy((-2 * a) ** n) == (-2 * a) ** n


def test_a_huge_multiple_in_an_exponent_is_one_atom():
    assert Field()(a ** (1000 * n)).numerator.total_degree() == 1


@pytest.mark.parametrize(
    ("formula", "sign"),
    [
        (a + 1, 1),
        (-1 / (a + sp.exp(b)), -1),
        (a**n, 1),
        (a - 1, 0),
        (1 / b, 0),
        (sp.log(2) - 1, -1),
        (sp.log(6) - sp.log(2) - sp.log(3), 0),
        (0, 0),
    ],
)
def test_a_sign_is_given_only_if_it_is_sure(formula, sign):
    field = Field([a])
    assert field.sign(field(formula)) == sign


def test_factors_of_known_sign_cannot_vanish():
    field = Field([a])
    factors = field.factors_that_may_vanish(field(a * (a + 1) * (a - 2) ** 2 / b))
    assert [field.expression(factor) for factor in factors] == [a - 2]


def test_a_formula_that_grows_too_long_names_the_parameters_to_set():
    with pytest.raises(LimitError, match=r'10 terms; give some of a a value with parameters=\{"NAME"'):
        Field(max_terms=10)((a + n) ** 1_000_000)
    with worded_for(command=True), pytest.raises(LimitError, match="with -p NAME=VALUE"):
        Field(max_terms=10)((a + n) ** 20)


def test_the_number_of_atoms_is_limited():
    field = Field(variables=1)
    field(n)
    assert field.unknowns == 1
    with pytest.raises(LimitError, match=r"1 unknowns$"):
        field(a)
