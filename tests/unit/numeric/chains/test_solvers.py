from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import sympy as sp
from small_chains import HOP, LEAP, cycle, generator_of, whole_chain

import abtasep as ab
from abtasep.numeric.chains import iterative_solvers
from abtasep.numeric.chains.iterative_solvers import FloatSolver, RefinedSolver
from abtasep.numeric.chains.solvers import RoundedSolver, Solver, SymbolicSolver

every_solver = pytest.mark.parametrize(
    "solve",
    [
        Solver,
        partial(RoundedSolver, digits=None),
        partial(RefinedSolver, digits=30),
        FloatSolver,
        SymbolicSolver,
    ],
    ids=["rational", "rounded", "refined", "float", "symbolic"],
)


def law_of(solver):
    return [solver.shown(weight / solver.total) for weight in solver.weights]


def floats(solver, values):
    return np.array([float(solver.shown(value)) for value in values])


@every_solver
def test_a_cycle_spends_its_time_where_it_is_slow(solve):
    solver = solve(cycle(1, 2, 4))
    assert list(map(float, law_of(solver))) == pytest.approx([4 / 7, 2 / 7, 1 / 7], rel=1e-14)
    leaving = solver.by_state(solver.rates)
    assert floats(solver, [solver.mean(leaving), solver.variance(leaving)]) == pytest.approx(
        [12 / 7, 52 / 49]
    )
    assert floats(solver, solver.grouped(np.array([2, 0, 2]), leaving, 4)).tolist() == [2, 0, 5, 0]


@every_solver
def test_one_state_has_all_the_weight(solve):
    assert law_of(solve(cycle(3))) == [1]


@every_solver
def test_the_law_is_balanced_and_the_potential_solves_poissons_equation(solve):
    chain = whole_chain([HOP, LEAP], 8, 3, is_merged=True)
    solver = solve(chain)
    law = np.array(law_of(solver), float)
    assert law @ generator_of(chain) == pytest.approx(0, abs=1e-14)
    flows = solver.by_state(solver.rates * chain.hops)
    centred = law @ floats(solver, flows) - floats(solver, flows)
    assert generator_of(chain) @ floats(solver, solver.potential(flows)) == pytest.approx(centred)


def test_rationals_are_exact_and_refuse_an_irrational_rate():
    assert law_of(Solver(cycle(1, 2))) == [Fraction(2, 3), Fraction(1, 3)]
    with pytest.raises(ab.InputError, match="not rational"):
        Solver(cycle(1, sp.sqrt(2)))


@pytest.mark.parametrize("solve", [RoundedSolver, RefinedSolver])
def test_digits_go_beyond_the_range_of_floats_with_an_irrational_rate(solve):
    assert law_of(solve(cycle(1, sp.sqrt(2)), 400))[1] == Decimal(str((sp.sqrt(2) - 1).evalf(400)))


def test_formulas_are_those_of_the_closed_form():
    a, b = sp.symbols("a b")
    solver = SymbolicSolver(cycle(a, b))
    assert law_of(solver) == [b / (a + b), a / (a + b)]
    potential = solver.potential(solver.by_state(solver.rates))
    assert sp.cancel(solver.shown(potential[0] - potential[1]) - (a - b) / (a + b)) == 0


def test_only_floats_report_a_residual():
    assert FloatSolver(whole_chain([HOP, LEAP], 6, 2)).residual < 1e-15
    assert Solver(cycle(1, 2)).residual is None


def test_floats_that_differ_by_rounding_have_no_variance():
    assert FloatSolver(cycle(1, 2)).variance(np.array([0.1 + 0.2, 0.3])) == 0


def test_a_refinement_that_does_not_settle_is_refused(monkeypatch):
    chain = whole_chain([HOP, LEAP], 8, 3, is_merged=True)
    settled = [FloatSolver(chain), RefinedSolver(chain, 200)]
    monkeypatch.setattr(iterative_solvers, "MAX_ROUNDS", 1)
    monkeypatch.setattr(iterative_solvers, "_LEAST_DIGITS_PER_ROUND", 100)
    with pytest.raises(ab.ConvergenceError):
        FloatSolver(chain)
    for solver in settled:
        with pytest.raises(ab.ConvergenceError):
            solver.potential(solver.by_state(solver.rates))
