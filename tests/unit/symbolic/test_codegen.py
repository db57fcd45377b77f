from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

from abtasep import InputError
from abtasep.symbolic.codegen import NumericFunction, to_mpf

x, y = sp.symbols("x y")


def test_one_expression_gives_a_value_and_several_a_list():
    assert NumericFunction([x, y], x - y).float64(5.0, 2.0) == 3
    assert NumericFunction([x, y], [x - y]).float64(5.0, 2.0) == [3]
    assert NumericFunction([x, y], [(x + y) ** 2, 1 / (x + y), 7]).float64(1.0, 3.0) == [16, 0.25, 7]


@pytest.mark.parametrize("kind", [sp.Matrix, sp.ImmutableMatrix])
def test_a_matrix_is_read_row_by_row(kind):
    assert NumericFunction([x], kind([[x, 2 * x], [3 * x, 4 * x]])).float64(1.0) == [1, 2, 3, 4]


def test_arrays_are_evaluated_element_by_element():
    points = np.array([0.5, 2.0])
    assert NumericFunction([x], sp.exp(x)).arrays(points) == pytest.approx(np.exp(points))


def test_an_integer_argument_does_not_cost_digits():
    with mpmath.workdps(40):
        assert abs(NumericFunction([x], 1 / x).mpmath(3) * 3 - 1) < 1e-39


def test_a_symbol_may_have_a_name_that_python_reserves():
    keyword, function = sp.Symbol("lambda"), sp.Symbol("exp")
    assert NumericFunction([keyword, function], function * sp.exp(keyword)).float64(0.0, 2.0) == 2


@pytest.mark.parametrize(
    ("formula", "message"), [(x + y, "unknown symbol 'y'"), (sp.Function("f")(x), "unknown function")]
)
def test_what_has_no_value_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        NumericFunction([x], formula)


@pytest.mark.parametrize("tenth", [0.1, "0.1", Decimal("0.1"), Fraction(1, 10), sp.Rational(1, 10)])
def test_every_kind_of_number_is_read_exactly(tenth):
    with mpmath.workdps(40):
        assert to_mpf(tenth) == mpmath.mpf(1) / 10


def test_an_irrational_constant_gets_the_working_precision():
    with mpmath.workdps(40):
        assert abs(to_mpf(sp.sqrt(2)) ** 2 - 2) < 1e-39
        assert to_mpf(mpmath.sqrt(2)) == mpmath.sqrt(2)


def test_text_is_refused_and_never_run():
    with pytest.raises(InputError, match="expected a SymPy formula"):
        NumericFunction([x], ["2 x"])
