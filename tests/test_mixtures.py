"""Large rings of long cars and of mixed fleets: their diagram, its derivation, and their large deviations."""

import math
import pickle
from decimal import Decimal
from fractions import Fraction

import pytest
import sympy as sp
from brute_force import brute_force
from gap_models import gap_models
from hypothesis import given, settings
from hypothesis import strategies as st
from wide_models import FACILITATED, lattice, plain

import abtasep as ab
from abtasep.models.mappings import queues_of_kinds
from abtasep.models.queues.floors import floor_of
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.precision import FLOAT64, RATIONAL
from abtasep.numeric.queues.rings.finite_ring import FiniteRing, has_product_law
from abtasep.numeric.queues.rings.ring_laws import RingLaws

DENSITY = sp.Symbol("density")
LONG_TRUCKS = {"cars": ["F", "S"], "holes": ["O"], "rules": {"FO -> OF": 1, "SOOO -> OSOO": "1/2"}}
# A and B are one kind. They switch whatever their gap, which keeps partial balance only if their speeds are equal.
TWO_PHASES = {
    "cars": ["A", "B", "S"],
    "holes": ["O"],
    "rules": {"AOO -> OAO": 2, "BOO -> OBO": "b", "A -> B": 1, "B -> A": 3, "SO -> OS": 1},
    "parameters": {"b": 2},
}


def point(model, density, parameters=None, method="product-form", **options):
    (row,) = ab.fundamental_diagram(model, parameters, density=density, method=method, **options).rows
    return row


def long_cars(length):
    return lattice(plain({f"A{'O' * length} -> OA{'O' * (length - 1)}": "mu"}, parameters={"mu": 1}))


def limit_of_finite_rings(model, copies, holes):
    """The flow and the variance of this fleet repeated ever more often, without the terms in 1/size and its square."""
    kinds = [levels_of(queue) for queue in queues_of_kinds(model).values()]
    limits = [0, 0]
    for repeats, weight in ((200, 1 / 3), (400, -2), (800, 8 / 3)):
        ring = FiniteRing(kinds, [repeats * count for count in copies], repeats * holes, FLOAT64)
        sites = repeats * (sum(copies) + holes)
        limits = [limit + weight * moment / sites for limit, moment in zip(limits, ring.flow_moments())]
    return limits


@st.composite
def fleets(draw):
    """A model of two kinds, the numbers of each, and enough holes for them to move."""
    model = lattice(draw(gap_models(["F", "S"])))
    copies = [draw(st.integers(1, 3)), draw(st.integers(1, 3))]
    floors = [floor_of(levels_of(queue)) for queue in queues_of_kinds(model).values()]
    holes = copies[0] * floors[0] + copies[1] * floors[1] + draw(st.integers(1, 6))
    return model, copies, holes


def density_and_mix(copies, holes):
    return Fraction(sum(copies), sum(copies) + holes), {"S": Fraction(copies[1], sum(copies))}


class TestTheDiagram:
    @pytest.mark.parametrize("method", ["product-form", "car-queue"])
    def test_one_truck_in_five(self, method):
        # Computed apart from this project.
        row = point("trucks", 0.3, method=method, mix="S=0.2", digits=20)
        assert (row["flow"], row["kind"]) == (Decimal("0.13409910715076567217"), "exact")
        assert row["flow_S"] == Decimal("0.026819821430153134435")

    @pytest.mark.parametrize("length", [2, 3, 11])
    def test_long_cars(self, length):
        d = Fraction(1, 13)
        flow = point(long_cars(length), d, digits=40)["flow"]
        assert abs(Fraction(flow) / (d * (1 - length * d) / (1 - (length - 1) * d)) - 1) < 1e-39
        for dense in (Fraction(1, length), 0.9, 1, 0):
            row = point(long_cars(length), dense)
            assert (row["flow"], row["variance"], row["kind"]) == (0, 0, "exact")

    def test_facilitated_cars_move_only_on_a_dense_road(self):
        table = ab.fundamental_diagram(lattice(FACILITATED), density="0,0.3,0.5,0.75", method="product-form")
        assert table.column("flow") == pytest.approx([0, 0, 0, 1 / 6], abs=1e-15)

    @given(fleets())
    def test_it_is_the_limit_of_finite_rings(self, fleet):
        model, copies, holes = fleet
        density, mix = density_and_mix(copies, holes)
        row = point(model, density, mix=mix)
        flow, variance = limit_of_finite_rings(model, copies, holes)
        assert (row["flow"], row["variance"]) == pytest.approx((flow, variance), rel=1e-5)
        assert row["flow_F"] == pytest.approx(flow * copies[0] / sum(copies), rel=1e-5)
        assert row["kind"] == "exact"

    def test_finite_rings_reject_the_mean_of_the_kinds_own_diagrams(self):
        model = ab.load_model("trucks")
        pure = [point(model, 0.5, mix=mix) for mix in ("F=1", "S=1")]
        for name, limit in zip(("flow", "variance"), limit_of_finite_rings(model, [1, 1], 2)):
            assert (pure[0][name] + pure[1][name]) / 2 != pytest.approx(limit, rel=1e-2)

    @settings(max_examples=3)
    @given(fleets())
    def test_simulated_queues_agree(self, fleet):
        model, copies, holes = fleet
        queues = queues_of_kinds(model)
        ring = [queues["F"]] * copies[0] + [queues["S"]] * copies[1]
        size = {"sites": 3 * (len(ring) + holes), "cars": 3 * len(ring)}
        run = ab.simulate(ring, **size, time=20_000, burn_in=200, rng=1, workers=1)
        kinds = [levels_of(queue) for queue in queues.values()]
        exact = FiniteRing(kinds, [3 * count for count in copies], 3 * holes, FLOAT64)
        flow = exact.flow_moments().mean / size["sites"]
        assert abs(run.flow - flow) < 4.5 * run.flow_error < abs(run.flow - 1.1 * flow)

    @pytest.mark.parametrize(
        ("share", "density", "speed"), [(0.2, 1e-9, 0.5), (1e-30, 0.3, 0.5), (0, 0.3, 0.7)]
    )
    def test_the_slowest_kind_on_the_road_bounds_the_speed(self, share, density, speed):
        row = point("trucks", density, mix={"S": share})
        assert row["flow"] == pytest.approx(density * speed, rel=1e-8)
        assert row["flow_S"] == pytest.approx(share * density * speed, rel=1e-8, abs=0)

    def test_a_fleet_stops_when_its_cars_fill_the_road_or_one_kind_stands(self):
        model = lattice(LONG_TRUCKS)
        flows = [point(model, density, mix="S=0.5")["flow"] for density in (0, 0.499, 0.5, 0.8, 1)]
        assert [flow > 0 for flow in flows] == [False, True, False, False, False]
        assert point("trucks", 0.3, {"mu_s": 0}, mix="S=0.01")["flow_F"] == 0
        assert point("trucks", 0.5, {"mu_s": 0}, mix="S=0")["flow_F"] == pytest.approx(0.25)

    def test_it_is_exact_only_if_every_kind_on_the_road_has_partial_balance(self):
        model = lattice(TWO_PHASES)
        exact = point(model, 0.25, mix="A=0.25,B=0.25,S=0.5")
        assert exact["kind"] == "exact"
        limit = limit_of_finite_rings(model, [1, 1], 6)
        assert (exact["flow"], exact["variance"]) == pytest.approx(limit, rel=1e-5)
        nearby = point(model, 0.25, {"b": "2.000001"}, mix="A=0.5,S=0.5")
        assert nearby["kind"] == "approximation"
        assert (nearby["flow"], nearby["variance"]) == pytest.approx(limit, rel=1e-5)
        assert point(model, 0.25, {"b": 1}, mix="A=0,S=1")["kind"] == "exact"

    def test_without_partial_balance_a_rare_kind_changes_little(self):
        model = lattice(TWO_PHASES).with_parameters(b="1/10")
        alone = point(model, 0.4, mix="A=1,S=0")
        mixed = point(model, 0.4, mix="A=0.999999,S=0.000001")
        assert (mixed["flow"], mixed["variance"]) == pytest.approx(
            (alone["flow"], alone["variance"]), rel=1e-4
        )
        assert alone["flow"] == pytest.approx(point(model, 0.4)["flow"], rel=1e-10)

    def test_it_is_not_exact_if_cars_can_stall_on_their_way_to_it(self):
        # A car B needs three holes to start, and is then an A for good.
        definition = {
            "cars": ["B", "A", "S"],
            "holes": ["O"],
            "rules": {"BOOO -> OAOO": 1, "AO -> OA": 1, "SO -> OS": 1},
        }
        model = lattice(definition)
        assert brute_force(definition, "BOBOOS").flow == 0
        assert not has_product_law([levels_of(queue) for queue in queues_of_kinds(model).values()], [2, 1], 3)
        for mix in (None, "B=0.5,S=0.5"):
            table = ab.fundamental_diagram(model, density=0.5, mix=mix, method="product-form")
            assert table.column("kind") == ["approximation"]
            assert "may stop" in table.warnings[-1]
            assert "This is exact" not in ab.derive(model, mix=mix).text(width=120)

    def test_the_rules_need_fit_only_at_the_values_given(self):
        assert point("bottleneck", 0.5, {"slow": 1})["flow"] == pytest.approx(0.25)

    @pytest.mark.parametrize(
        ("cars", "rules", "reason"),
        [
            ("FS", {"FO -> OF": 1, "SO -> OS": 1, "FS -> SF": 1}, "'F S -> S F' is neither a hop"),
            (
                "FGHS",
                {"FO -> OF": 1, "HO -> OH": 2, "SO -> OS": 1, "G -> F": 1, "G -> H": 1},
                "several steady",
            ),
            (
                "FS",
                {"FOF -> OFF": 1, "FOS -> OFS": 1, "FOOO -> OFOO": 1, "SO -> OS": 1},
                "depends on the start",
            ),
        ],
    )
    def test_what_has_no_one_diagram_is_refused(self, cars, rules, reason):
        model = ab.LatticeModel(cars=list(cars), holes=["O"], rules=rules)
        with pytest.raises(ab.InputError, match=reason):
            point(model, 0.6, mix="F=0.5,S=0.5")


def at_density(found, density, prefix="", **values):
    """The flow and the variance that a derivation gives."""
    values = {DENSITY: sp.Rational(density)} | {sp.Symbol(name): value for name, value in values.items()}
    fixes_x = found[f"{prefix}x_at_density"].subs(values)
    formulas = sp.Tuple(found[f"{prefix}flow"], found[f"{prefix}variance"]).subs(values)
    for x in formulas.free_symbols:
        if isinstance(fixes_x, sp.Eq):
            roots = sp.Poly(sp.numer(sp.together(fixes_x.lhs - fixes_x.rhs)), x).real_roots()
            fixes_x = min(root for root in roots if root > 0).evalf(20)
        formulas = formulas.subs(x, fixes_x)
    return [float(formula) for formula in formulas]


class TestTheDerivation:
    @pytest.mark.parametrize("length", [3, 10])
    def test_long_cars_have_a_closed_form(self, length):
        found = ab.derive(long_cars(length), {"mu": 1})
        flow = DENSITY * (1 - length * DENSITY) / (1 - (length - 1) * DENSITY)
        assert sp.cancel(found["flow"] - flow) == 0
        assert (found["floor"], str(found["holds_for"])) == (length - 1, f"density < 1/{length}")
        assert f"φ = ρ (1 − {length} ρ)/(1 − {length - 1} ρ)" in found.text(ascii=False)

    def test_rates_with_equal_defaults_keep_an_equation_for_the_speed(self):
        model = lattice(plain({"AOA -> OAA": "a", "AOO -> OAO": "b"}, parameters={"a": 1, "b": 1}))
        limit = limit_of_finite_rings(model.with_parameters(b=2), [1], 2)
        x = ab.derive(model)["x_at_density"].subs({"a": 1, "b": 2, "density": sp.S(1) / 3})
        assert float(min(root for root in sp.solve(x) if root > 0)) / 3 == pytest.approx(limit[0], rel=1e-5)

    def test_facilitated_cars_have_a_closed_form(self):
        found = ab.derive(lattice(FACILITATED))
        assert sp.cancel(found["flow"] - (1 - DENSITY) * (2 * DENSITY - 1) / DENSITY) == 0
        assert str(found["holds_for"]) == "density > 1/2"

    @settings(max_examples=3)
    @given(fleets())
    def test_a_mixture_is_the_limit_of_finite_rings(self, fleet):
        model, copies, holes = fleet
        density, mix = density_and_mix(copies, holes)
        limit = limit_of_finite_rings(model, copies, holes)
        assert at_density(ab.derive(model, mix=mix), density) == pytest.approx(limit, rel=1e-5)

    def test_without_a_mix_the_shares_are_symbols_and_the_first_kind_keeps_its_names(self):
        model = lattice(LONG_TRUCKS)
        found = ab.derive(model)
        assert sp.expand(found["flow"] - DENSITY * (1 - DENSITY)) == 0
        limit = limit_of_finite_rings(model, [3, 1], 8)
        assert at_density(found, "1/3", "mixture_", p_S=sp.S(1) / 4) == pytest.approx(limit, rel=1e-5)
        assert at_density(found, "1/3", "mixture_", p_S=sp.S(1) / 5) != pytest.approx(limit, rel=1e-3)
        assert "ρ < 1/(2 p_S + 1)" in found.text(ascii=False)

    def test_three_kinds_keep_an_equation_for_their_speed(self):
        rules = {"FO -> OF": 3, "GOO -> OGO": 2, "SO -> OS": "p_S"}
        model = ab.LatticeModel(cars=["F", "G", "S"], holes=["O"], rules=rules, parameters={"p_S": 1})
        found = ab.derive(model)
        assert "least positive solution" in found.text()
        values = {"p_G": sp.S(1) / 4, "p_S0": sp.S(1) / 2, "p_S": 1}
        limit = limit_of_finite_rings(model, [1, 1, 2], 4)
        assert at_density(found, "1/2", "mixture_", **values) == pytest.approx(limit, rel=1e-5)

    def test_a_mixture_names_the_kind_without_partial_balance(self):
        found = ab.derive(lattice(TWO_PHASES), {"b": 1}, mix="A=0.5,S=0.5")
        assert (found.partial_balance, found["partial_balance_S"]) == ("fails", "holds")
        assert "flow" not in found.results
        assert "Partial balance fails for the cars A" in found.text()

    def test_a_saved_derivation_is_rebuilt(self):
        for found in (
            ab.derive("trucks", {"mu_s": 0.25}, mix="S=1/3"),
            ab.derive("tasep", {"mu": [1, 2, 3]}),
        ):
            assert repr(pickle.loads(pickle.dumps(found))) == repr(found)

    def test_a_mix_needs_kinds(self, refused):
        assert "conserves no kinds of car" in refused("derive abtasep --mix A=0.5")

    def test_roads_with_ends_or_zones_keep_the_diagram_of_a_long_stretch(self):
        ribosomes = ab.derive("ribosomes", {"w": 1})
        assert sp.cancel(ribosomes["bulk_flow"] - DENSITY * (1 - 10 * DENSITY) / (1 - 9 * DENSITY)) == 0
        bottleneck = ab.derive("bottleneck", {"mu": 2})
        assert str(bottleneck["bulk_flow"]) == "density*mu*(1 - density)"
        assert not {"flow", "uniform_flow"} & bottleneck.results.keys()
        assert "differ from site to site" in bottleneck.text(width=120)
        assert "bulk_flow" not in ab.derive("tasep", {"mu": [1, 2, 3]}).results


class TestLargeDeviations:
    @settings(max_examples=5)
    @given(st.integers(2, 4), st.integers(1, 2), st.sampled_from([30, 45, 70]))
    def test_long_cars_have_the_law_of_a_finite_ring(self, length, spare, moving):
        model = long_cars(length)
        sites = 100 * (length + spare)
        law = RingLaws([levels_of(ab.as_queue(model))], 100, sites - 100, RATIONAL).joint()
        chance = law[moving] / sum(law.values())
        (row,) = ab.large_deviations(
            model, density=Fraction(100, sites), flow=Fraction(moving, sites), sites=sites
        ).rows
        # What is left is of the order of 1 over the number of cars.
        assert row["probability_density"] * row["flow_step"] == pytest.approx(float(chance), rel=0.03, abs=0)
        assert law[moving + 1] / law[moving] != pytest.approx(1, rel=0.06)

    def test_a_ring_that_stands_still_has_no_other_flow(self):
        table = ab.large_deviations("long-cars", density=0.5, flow="0,0.1")
        assert table.column("K") == [0, math.inf]
        with pytest.raises(ab.InputError, match="only if density < 1/3"):
            ab.tilted_law("long-cars", density=0.5)

    def test_a_gap_is_never_below_its_floor(self):
        law = ab.tilted_law("long-cars", density=0.2, levels=3).column("probability")
        assert law == pytest.approx([0, 0, 1 / 3, 2 / 9])
        assert ab.tilted_law("long-cars", density=0.2, levels=1).column("probability") == [0, 0]

    def test_rates_by_site_are_refused(self, refused):
        assert "sites are all alike" in refused("deviations bottleneck")


def test_a_model_is_described_with_its_ends_zones_and_lists():
    definition = plain(
        {"A*O -> O*A": "w*mu"},
        left={"OO -> AO": 1},
        outside="O",
        parameters={"mu": 1, "w": list(range(1, 501))},
        zones=[{"from": 3, "to": "sites - 2", "parameters": {"mu": "1/2"}}],
    )
    text = lattice(definition)._repr_markdown_()
    for words in ("is any species", "a rule sees O", "first 2 sites", "500 values", r"\mu = 1/2"):
        assert words in text
    assert len(text) < 1_000
