import sympy as sp

from abtasep.symbolic.jam.notation import R, Z
from abtasep.symbolic.jam.recursion import DERIVATIVES, adjugate, determinant, jam_recursion, total_derivative


def test_the_adjugate_over_the_determinant_is_the_inverse():
    matrix = sp.Matrix([[2, 3], [5, 7]])
    assert adjugate(matrix) / determinant(matrix) == matrix.inv()


def test_the_total_derivative_follows_the_chain_rule():
    value, slope, _ = DERIVATIVES
    of_cube = {symbol: (Z**3).diff(Z, order).subs(Z, R * Z) for order, symbol in enumerate(DERIVATIVES)}
    formula = Z * value + slope**2
    assert sp.expand(total_derivative(formula, R).subs(of_cube) - formula.subs(of_cube).diff(Z)) == 0


def test_a_leader_is_fast_if_it_arrived_so_and_outlasted_n_arrivals():
    values = {"lambda": 3, "lambda_a": 2, "delta": 1, "n": 2}
    by_symbol = {sp.Symbol(name): value for name, value in values.items()}
    assert jam_recursion().fast_probability.subs(by_symbol) == sp.Rational(2, 3) * sp.Rational(3, 4) ** 2
