import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.lattices.moves import Move, MoveSet, Sites
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.queues.ensemble import DENSITY


def field_of(rules, cars="AB"):
    return MeanField(ab.LatticeModel(cars=list(cars), holes=["O"], rules=rules))


def test_the_tasep_has_burgers_equation():
    field = MeanField(ab.load_model("tasep"))
    cars, holes = field.densities
    assert list(field.fluxes) == [cars * holes, -cars * holes]
    assert sp.expand(field.characteristic_speeds[0]) == 1 - 2 * cars
    assert sp.expand(field.results()["uniform_flow"]) == DENSITY - DENSITY**2


def test_moves_of_three_sites_give_cubic_fluxes_and_sources():
    leap = Move((0, 2, 2), (2, 2, 1), sp.S(3), 2)  # AOO -> OOB
    push = Move((1, 0, 2), (2, 1, 0), sp.S(5), 2)  # BAO -> OBA
    field = MeanField(MoveSet(species=3, cars=2, is_open=False, moves=(leap, push)))
    a, b, o = field.densities
    leaps = 3 * a * o**2
    pushes = 5 * a * b * o
    assert list(field.fluxes) == [2 * leaps + pushes, pushes, -2 * leaps - 2 * pushes]
    assert list(field.sources) == [-leaps, leaps, 0]
    assert field.flow == 2 * leaps + 2 * pushes


def test_a_move_of_one_site_needs_no_neighbour():
    field = field_of({"A -> B": 2, "B -> A": 6})
    assert list(field.uniform_state) == [3 * DENSITY / 4, DENSITY / 4, 1 - DENSITY]
    assert field.source_jacobian.applyfunc(sp.expand) == sp.Matrix([[-2, 6], [2, -6]])


def test_the_ends_of_an_open_road_add_no_source():
    assert not any(MeanField(ab.load_model("open-tasep")).sources)


def test_a_move_on_part_of_the_road_is_refused():
    bottleneck = Move((0, 1), (1, 0), sp.S.One, 1, Sites(3, 7))
    with pytest.raises(ab.InputError, match="whole road"):
        MeanField(MoveSet(2, 1, False, (bottleneck,)))


def test_two_characteristic_speeds_are_the_jacobians_eigenvalues_in_order():
    field = field_of({"AO -> OA": 2, "BO -> OB": 1})
    state = dict.fromkeys(field.densities, sp.Rational(1, 4))
    speeds = [float(speed.subs(state)) for speed in field.characteristic_speeds]
    assert speeds == pytest.approx([0, 0.75])  # of [[1/2, -1/2], [-1/4, 1/4]]


def test_more_speeds_are_left_as_an_equation():
    (equation,) = field_of({"AO -> OA": 1}, cars="ABC").results()["characteristic_speeds"]
    assert equation.lhs.arg.shape == (3, 3)


@pytest.mark.parametrize(
    "rules",
    [{"AO -> OA": 1}, {"AA -> BA": 1, "BO -> AO": 1}, {"A -> B": 1, "AO -> OA": 1, "BB -> AB": 1}],
    ids=["frozen labels", "quadratic", "quadratic, with one site"],
)
def test_without_a_formula_the_uniform_state_is_given_by_its_equations(rules):
    field = field_of(rules)
    assert field.uniform_state is None
    assert len(field.results()["uniform_state"]) == 1


def test_cars_that_enter_have_no_state_at_a_fixed_density():
    assert "enter and leave" in field_of({"O -> A": 1}).results()["uniform_state"]


def test_too_many_species_are_not_printed():
    with pytest.raises(ab.LimitError, match="12 species"):
        MeanField(MoveSet(13, 12, False, ())).results()
