"""The mean field of wide rules, and the jobs that take only rules on a bond."""

from fractions import Fraction

import pytest
import sympy as sp
from brute_force import brute_force
from hypothesis import given, settings
from hypothesis import strategies as st
from wide_models import FACILITATED, KLS, LEAPS, LONG_CARS, lattice, plain

import abtasep as ab
from abtasep.models.lattices.moves import moves_of
from abtasep.symbolic.hydro.independence import may_get_stuck
from abtasep.symbolic.hydro.mean_field import MeanField


def hydro(definition, density):
    return ab.fundamental_diagram(lattice(definition), density=density, method="hydro").rows[0]


def two_cars(rules):
    return lattice({"cars": ["A", "B"], "holes": ["O"], "rules": rules})


@pytest.mark.parametrize(
    ("definition", "flow"),
    [(LEAPS, 0.2 * 0.8 * 5 / 3), (LONG_CARS, 0.2 * 0.8**3), (FACILITATED, 0.2**2 * 0.8)],
)
def test_a_move_happens_at_the_product_of_its_densities(definition, flow):
    assert hydro(definition, 0.2)["flow"] == pytest.approx(flow, rel=1e-13)


def test_a_star_is_the_sum_over_the_species():
    def laws(rules):
        field = MeanField(two_cars(rules))
        a, b, o = field.densities
        values = {a: sp.Symbol("a"), b: sp.Symbol("b"), o: 1 - sp.Symbol("a") - sp.Symbol("b")}
        return field.fluxes.col_join(field.sources).xreplace(values).applyfunc(sp.expand)

    spelled_out = {f"A{name}O -> O{name}A": 2 for name in "ABO"} | {
        f"B{name}A -> A{name}A": 3 for name in "ABO"
    }
    assert laws({"A*O -> O*A": 2, "B*A -> A*A": 3}) == laws(spelled_out)
    assert laws({"AOO -> OOA": 2, "B*A -> A*A": 3}) != laws(spelled_out)
    assert laws({"*B* -> *A*": 3}) == laws({"B -> A": 3})


def test_twelve_sites_among_many_species_cost_one_term():
    cars = [f"C{number}" for number in range(30)]
    between = " *" * 10
    model = ab.LatticeModel(cars=cars, holes=["O"], rules={f"C0{between} O -> O{between} C0": 1})
    field = MeanField(model)
    assert field.flow == 11 * field.densities[0] * field.densities[-1]


def test_the_ends_of_a_road_of_long_cars_are_left_out():
    field = MeanField(ab.load_model("ribosomes"))
    cars, holes = field.densities
    assert (field.flow, list(field.sources)) == (cars * holes**10, [0, 0])


@st.composite
def hops_that_look_around(draw):
    """Rates by the sites behind and ahead, with leaps. About half of these leave all arrangements equally likely."""
    rates = st.integers(1, 3)
    free, crowded, away = draw(st.tuples(rates, rates, rates))
    towards = away if draw(st.booleans()) else draw(rates)
    rules = {"OAOO -> OOAO": free, "AAOA -> AOAA": crowded, "AAOO -> AOAO": away, "OAOA -> OOAA": towards}
    if draw(st.booleans()):
        rules["AAOO -> AOAO"] = rules["OAOA -> OOAA"] = f"({free} + {crowded})/2"
    return plain(rules | {draw(st.sampled_from(["A*O -> O*A", "O**A -> A**O", "AOO -> OOA"])): draw(rates)})


@settings(max_examples=25)
@given(hops_that_look_around())
def test_the_mean_field_is_exact_just_if_all_arrangements_are_equally_likely(definition):
    chances = set(brute_force(definition, "AAAOOOOO").law.values())
    assert MeanField(lattice(definition)).is_exact == (chances == {Fraction(1, 56)})


@pytest.mark.parametrize(
    ("definition", "is_exact"),
    [
        (LEAPS, True),
        (plain({"AO -> OA": 1, "A**********O -> O**********A": 1}), True),
        (KLS, False),
        (LONG_CARS, False),
        (plain({"A*O -> O*A": 1}), False),  # cars that start on the even sites stay there
    ],
)
def test_what_is_called_exact(definition, is_exact):
    assert MeanField(lattice(definition)).is_exact == is_exact


def test_a_hop_that_some_surroundings_forbid_may_freeze():
    assert not may_get_stuck(moves_of(lattice(KLS)))
    assert may_get_stuck(moves_of(ab.load_model("kls", {"epsilon": 1})))
    assert may_get_stuck(moves_of(two_cars({"AO -> OA": 1, "OB* -> BO*": 1})))


def test_the_mean_field_refuses_rates_by_site():
    with pytest.raises(ab.InputError, match="sites are all alike"):
        MeanField(ab.load_model("bottleneck"))


@pytest.mark.parametrize(
    "job",
    [
        lambda model: ab.solve_pde(model, density=0.3, time=1),
        lambda model: ab.wave(model, density=0.3),
        lambda model: ab.wave(model, {"eta": 0.5, "kappa": 0.5, "nu": 10}, density=0.7),
        lambda model: ab.jam_sizes(model, sites=20, cars=5),
        lambda model: ab.jam_waiting_time(model, size=5),
    ],
)
@pytest.mark.parametrize(("model", "cause"), [("bottleneck", "all alike"), ("kls", "up to 2 sites")])
def test_jobs_for_bonds_say_what_to_use_instead(job, model, cause):
    with pytest.raises(ab.InputError, match=f"{cause}.*use `simulate`"):
        job(model)
