import numpy as np
import pytest
import sympy as sp
from jam_chain import jam_weights

from abtasep.symbolic.jam.notation import G, Z
from abtasep.symbolic.jam.theory import jam_theory

RATES = {"lambda": 2, "lambda_a": 1, "mu_a": 9, "mu_b": 3, "gamma": 4, "delta": 2}
R = 0.5
WEIGHTS = jam_weights(*RATES.values())
LEVELS = np.arange(len(WEIGHTS))
THEORY = jam_theory()


def g(z):
    return sp.Float(WEIGHTS.sum(axis=1) @ float(z) ** LEVELS)


def value(formula, **more):
    """With the numbers of the dense solve for g, and for the weights of the levels."""
    numbers = {sp.Symbol(name): number for name, number in (RATES | {"pi_0": 1, "r": R} | more).items()}
    formula = formula.subs(numbers).replace(G, g)
    for phase, name in enumerate(["pi_fast", "pi_slow"]):
        formula = formula.replace(sp.Function(name), lambda n, phase=phase: sp.Float(WEIGHTS[int(n), phase]))
    return np.array(formula, float)


def test_the_stationary_law_satisfies_each_equation():
    for equation in (*THEORY.balance, THEORY.level_balance, THEORY.functional_equation):
        assert value(equation.lhs, n=3, z=0.7) == pytest.approx(value(equation.rhs, n=3, z=0.7))


def test_the_recursion_gives_the_first_levels():
    first, second = (value(THEORY.fast_probability, n=n).item() for n in (1, 2))
    assert second / first == value(THEORY.decay) == R
    assert value(THEORY.first_level, p=first).ravel() == pytest.approx(WEIGHTS[1])
    assert value(THEORY.recursion_matrix, p=second) @ WEIGHTS[1] == pytest.approx(WEIGHTS[2])


def test_long_jams_have_the_limiting_ratios():
    fast, slow = WEIGHTS[25]
    assert value(THEORY.z_minus) == pytest.approx(slow / WEIGHTS[26, 1], rel=1e-4)
    assert value(THEORY.eta) == pytest.approx(fast / slow, rel=1e-4)
    assert value(THEORY.mu_infinity) == pytest.approx((9 * fast + 3 * slow) / (fast + slow), rel=1e-4)
    assert value(THEORY.z_minus + THEORY.z_plus) == pytest.approx((9 + 3 + 2 + 4) / 2)


def test_the_capacity_is_the_rate_at_which_slow_cars_leave():
    mean_leading_time = 1 / (3 + 4) + 4 / (3 + 4) / 9
    assert value(THEORY.capacity) == pytest.approx(1 / mean_leading_time)


def test_the_series_sums_to_the_generating_function():
    term = THEORY.series.function.subs({sp.Symbol(name): rate for name, rate in RATES.items()})
    terms = [value(term.subs("n", n).subs({Z: 0.7, "r": R}).doit()) for n in range(6)]
    assert sum(terms) == pytest.approx(g(0.7))


def test_both_forms_of_the_phases_parts_are_right():
    parts = 0.7 ** LEVELS[1:] @ WEIGHTS[1:]
    assert value(sp.Matrix([THEORY.g_a, THEORY.g_b]), z=0.7).ravel() == pytest.approx(parts)
    assert value(THEORY.phase_parts, z=0.7).ravel() == pytest.approx(parts)


def test_h_and_its_hessian_are_those_of_length_and_rate():
    lengths = np.repeat(LEVELS, 2)
    rates = np.tile([9, 3], len(LEVELS)) * (lengths > 0)
    weights = WEIGHTS.ravel()
    tilted = weights @ np.exp(-0.3 * lengths + 0.1 * rates)
    assert value(THEORY.h, s=-0.3, t=0.1) == pytest.approx(np.log(tilted))
    polynomial = np.polynomial.Polynomial(WEIGHTS.sum(axis=1))
    hessian = THEORY.hessian.xreplace({G(Z).diff(Z, order): polynomial.deriv(order)(1) for order in range(3)})
    assert value(hessian, z=1) == pytest.approx(np.cov(lengths, rates, aweights=weights.clip(0), ddof=0))


def test_all_cars_leave_fast_if_none_brakes():
    assert sp.cancel(THEORY.closure.replace(G, lambda _: 1)) == 1
