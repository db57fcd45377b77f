"""Models whose steady state depends on the species that they start with."""

from fractions import Fraction
from math import comb
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import abtasep as ab
from abtasep.models.memory import memory_of

CASES = Path(__file__).parent / "data" / "cases"
TWO_CLASSES, TWO_ENDINGS = str(CASES / "two-classes.toml"), str(CASES / "two-endings.toml")
HOPS = {"FO -> OF": 1, "SO -> OS": "1/2"}


def lattice(cars, holes, rules):
    return ab.LatticeModel(cars=list(cars), holes=list(holes), rules=rules)


TWO_SERVERS = ab.QueueModel(
    phases=["F", "S"], departures=[{"from": "F", "rate": 1}, {"from": "S", "rate": 0.5}]
)
PAIRS = lattice("AB", "OP", {"AO -> OA": 1, "AP -> PA": 2, "BO -> OB": 1, "OA -> PB": 1, "BP -> AO": 1})


@pytest.mark.parametrize(
    ("model", "conserved"),
    [
        (ab.load_model("trucks"), ("F", "S")),
        (ab.load_model("abtasep", {"gamma": 0, "delta": 0}), ("A", "B")),
        (ab.load_model("hole-speeds", {"gamma": 0, "delta": 0}), ("A", "B")),
        (lattice("FGS", "O", HOPS | {"F -> G": 1, "G -> F": 1}), ("F + G", "S")),
        (lattice("XFS", "O", HOPS | {"X -> F": 1, "X -> S": 1}), ("F", "S")),
        (PAIRS, ("A + P", "B - P")),
        (TWO_SERVERS, ("F", "S")),
        (ab.load_model(TWO_ENDINGS), ()),
        (lattice("FS", "O", HOPS | {"SS -> FF": 1}), ()),  # an odd slow car stays
    ],
)
def test_what_a_model_conserves_is_found(model, conserved):
    assert memory_of(model).conserved == conserved


@pytest.mark.parametrize(
    "model",
    [
        *(ab.load_model(name) for name in ab.builtin_models() if name != "trucks"),
        *(ab.load_model(str(CASES / f"{name}.toml")) for name in ("trail", "bus-route", "exchange")),
        *(
            ab.load_model(name, {rate: 0})
            for name in ("abtasep", "three-speed")
            for rate in ("gamma", "delta")
        ),
    ],
    ids=repr,
)
def test_a_model_that_forgets_its_start_is_not_flagged(model):
    assert memory_of(model) is None


@pytest.mark.parametrize(("cars", "rate"), [("FS", 1), ("SF", 0.5)])
def test_every_method_takes_the_same_composition_and_says_so(cars, rate):
    methods = "product-form,car-queue,jam,hydro,refined,exact,simulation"
    settings = {"density": 0.3, "method": methods, "sites": 10, "time": 2e4, "rng": 1, "workers": 1}
    model = lattice(cars, "O", HOPS)
    for table in (ab.fundamental_diagram(model, **settings), ab.sweep(model, **settings)):
        *theories, exact, simulated = table.rows
        assert [row["flow"] for row in theories] == pytest.approx([0.21 * rate] * 5)
        assert exact["flow"] == pytest.approx(rate * 21 / 90)
        assert abs(simulated["flow"] - exact["flow"]) < 5 * simulated["flow_error"] < 0.1 * exact["flow"]
        assert table.meta["composition"]["cars"] == {cars[0]: 1, cars[1]: 0}
        assert f"every car starts as {cars[0]}" in table.warnings[0]


@pytest.mark.parametrize(
    ("line", "choice"),
    [
        ("simulate {} --sites 20 --time 100", "F"),
        ("simulate {} --sites 20 --time 100 --start jam", "S"),
        ("exact {} --sites 7 --cars 3 --start uniform", "F"),
        ("deviations {} --density 0.3 --flow 0.2", "F"),
        ("derive {}", "F"),
        ("pde {} --density 0.3 --time 1 --cells 10 --samples 1", "F"),
    ],
)
def test_each_command_names_its_composition(command, line, choice):
    result = command(line.format(TWO_CLASSES) + " --json")
    assert "conserves the numbers of F and S, so the steady state depends on the start" in result.err
    assert f"every car starts as {choice}" in result.err
    assert result.meta["composition"]["cars"][choice] == 1


def test_the_pde_starts_from_that_composition():
    assert not ab.solve_pde(TWO_CLASSES, density=0.3, time=1, cells=10, samples=1)["density_S"].any()


def test_queues_that_keep_their_phase_are_flagged():
    for result in (
        ab.exact(TWO_SERVERS, sites=6, cars=3),
        ab.fundamental_diagram(TWO_SERVERS, density=0.3, method="product-form"),
        ab.simulate_alone(TWO_SERVERS, {"lambda": 0.2}, time=100, rng=0),
    ):
        assert "every queue starts as F" in result.warnings[0]


def test_a_sweep_flags_only_the_points_that_conserve():
    table = ab.sweep("abtasep", {"gamma": [0, 1], "delta": 0}, density=0.3, method="jam", workers=1)
    assert [bool(text) for text in table.column("warning")] == [True, False]


def test_a_start_that_is_spelled_out_is_recorded_without_a_warning():
    ring = ab.exact(TWO_CLASSES, start="FOFOSOO", rational=True)
    assert (ring.flow, ring.warnings) == (Fraction(26, 133), [])
    assert ring.meta["composition"]["cars"] == {"F": 2 / 3, "S": 1 / 3}


def test_the_diagram_advises_no_option_that_it_lacks():
    with pytest.raises(ab.InputError, match="closed classes") as refusal:
        ab.fundamental_diagram(
            lattice("XFS", "O", HOPS | {"X -> F": 1, "X -> S": 1}), density=0.3, method="exact"
        )
    assert "--start" not in str(refusal.value)


def test_the_size_limit_counts_only_the_states_that_the_start_reaches():
    # All mixtures together would make 8 billion states. Fast cars alone are a TASEP.
    ring = ab.exact(TWO_CLASSES, start="F" * 26 + "O" * 3, rational=True)
    assert (ring.flow, ring.states) == (Fraction(26 * 3, 29 * 28), comb(29, 3) // 29)
    with pytest.raises(ab.LimitError, match="this start leads to 2,002 states"):
        ab.exact(TWO_CLASSES, start="F" * 5 + "S" + "O" * 9, rational=True, current=True)


@given(st.text("FSO", min_size=4, max_size=8), st.sampled_from([TWO_CLASSES, PAIRS]))
def test_a_search_from_the_start_finds_the_chain_that_ranking_finds(monkeypatch, start, model):
    from abtasep.methods.exact.chain import ExactChain

    start = start if model == TWO_CLASSES else start.replace("F", "A").replace("S", "B")

    def solved():
        try:
            ring = ab.exact(model, start=start, rational=True, current=True)
        except ab.InputError as error:
            return str(error).partition(", such as")[0]
        return ring.flow, ring.variance, ring.current_variance, ring.states

    ranked = solved()
    with monkeypatch.context() as patch:
        patch.setattr(ExactChain, "_count", lambda *_: 10**9)
        assert solved() == ranked


CARS_FLIP = lattice("AB", "O", {"AO -> OB": 1, "BO -> OA": 0.05})
HOLES_FLIP = lattice("A", "OP", {"AO -> PA": 1, "AP -> OA": 0.1})
SLOW_CARS_PART = lattice("BA", "O", {"AO -> OA": 1, "BO -> OB": 0.3, "BB -> AB": 1})
SERVERS_FLIP = ab.QueueModel(
    phases=["a", "b"], departures=[{"from": "a", "to": "b", "rate": 1}, {"from": "b", "to": "a", "rate": 0.1}]
)


@pytest.mark.parametrize("model", [CARS_FLIP, HOLES_FLIP, SLOW_CARS_PART, SERVERS_FLIP])
def test_a_memory_that_is_no_count_of_species_is_found(model):
    with pytest.raises(ab.InputError, match="closed classes"):
        ab.fundamental_diagram(model, density=0.5, sites=8, method="exact")
    run = ab.simulate(model, sites=20, cars=10, time=2e4, rng=1)
    assert not run.converged
    assert "may depend on the start" in run.warnings[0]
    assert ab.check(model, "flow = density*(1 - density)").verdict == "undecided"


@pytest.mark.parametrize("model", [CARS_FLIP, HOLES_FLIP])
def test_refined_does_not_converge_where_a_parity_is_conserved(model):
    (row,) = ab.fundamental_diagram(model, density=0.3, method="refined").rows
    assert (row["flow"], row["converged"]) == (None, False)


@pytest.mark.parametrize("cars", ["FS", "SF"])
@pytest.mark.parametrize("changes", [{"SS -> FF": 1}, {"SS -> FF": 1, "FF -> SS": 1}])
def test_a_memory_is_found_whichever_species_is_listed_first(cars, changes):
    table = ab.fundamental_diagram(lattice(cars, "O", HOPS | changes), density=0.5, sites=6, method="exact")
    assert f"every car starts as {cars[0]}" in table.warnings[0]


def test_a_uniform_start_has_the_number_of_cars_given():
    pairs_vanish = lattice("A", "O", {"AO -> OA": 1, "AA -> OO": 1})
    flows = [ab.exact(pairs_vanish, sites=8, cars=cars, start="uniform").flow for cars in (3, 4)]
    assert flows == pytest.approx([1 / 8, 0])
