import pytest
import sympy as sp

from abtasep import InputError
from abtasep.models.lattices.moves import Move, MoveSet
from abtasep.symbolic.jam.interior import PHI, PSI, TIME, P, Relaxation, jam_interior, mean_times_to_hop
from abtasep.symbolic.jam.notation import Z

INTERIOR = jam_interior()


def value(formula, **more):
    numbers = {"lambda": 3, "lambda_a": 2, "delta": 1, "mu_a": 9, "mu_b": 3, "gamma": 4} | more
    return formula.subs({sp.Symbol(name): number for name, number in numbers.items()})


def test_a_relaxation_follows_its_constant_and_its_exponential_source():
    solution = Relaxation(rate=sp.S(2), source=4 + 3 * sp.exp(TIME)).solution(start=sp.S(10))
    assert solution == 2 + sp.exp(TIME) + 7 * sp.exp(-2 * TIME)


def test_the_last_car_is_replaced_by_arrivals_and_brakes():
    assert value(INTERIOR.equations[0].rhs) == 2 - 4 * P(1, TIME)


def test_the_generating_functions_solve_their_equations():
    solutions = {PHI(Z, TIME): INTERIOR.phi, PSI(Z, TIME): INTERIOR.psi, P(1, TIME): INTERIOR.p_1}
    for equation in INTERIOR.generating_equations:
        residual = value((equation.lhs - equation.rhs).xreplace(solutions), phi_0=1, psi_0=1, p1_0=1).doit()
        assert abs(residual.subs({Z: 0.3, TIME: 0.2})) < 1e-12


def test_in_the_steady_state_a_car_must_outlast_each_arrival():
    assert value(INTERIOR.steady_p, i=2) == sp.Rational(2, 3) * sp.Rational(3, 4) ** 2
    assert (
        value(INTERIOR.steady_q, i=2) == sp.Rational(2, 3) ** 2 * sp.Rational(3, 4) * sp.Rational(3, 5) ** 2
    )


def test_a_slow_leader_may_accelerate_before_it_hops():
    assert list(map(float, value(INTERIOR.leading_times))) == pytest.approx([1 / 9, 1 / 7 + 4 / 7 / 9])


def test_leading_times_are_refused_for_a_move_of_three_sites():
    rules = MoveSet(2, 1, False, (Move((0, 1, 1), (1, 1, 0), sp.S.One, 2),))
    with pytest.raises(InputError, match="a car and the site ahead"):
        mean_times_to_hop(rules)
