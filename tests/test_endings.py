"""Runs that stop, that have several outcomes, or that have yet to leave the species or phase they began in."""

from itertools import permutations, product
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.lattices.moves import Move, MoveSet, Sites
from abtasep.sim.diagnostics.endings import ring_fingerprint
from abtasep.sim.diagnostics.road_endings import RoadEndings

CASES = Path(__file__).parent / "data" / "cases"
RUN = {"time": 2000, "burn_in": 500, "rng": 1}
FLIPPING = {"AO -> OA": 1, "BO -> OB": 1, "A -> B": 1, "B -> A": 1}
TWO_SPEEDS = {"FO -> OF": 2, "SO -> OS": 1}


def lattice(cars, rules, **ends):
    return ab.LatticeModel(cars=list(cars), holes=["O"], rules=rules, **ends)


def says(run, text):
    return not run.converged and any(text in warning for warning in run.warnings)


def test_a_road_that_filled_in_its_burn_in_says_so(command):
    result = command("simulate open-tasep -p beta=0 --seed 1 --json")
    assert '"converged": false' in result.out
    assert "nothing can move" in result.err


@pytest.mark.parametrize(
    ("model", "parameters", "size"),
    [
        ("open-tasep", {"alpha": 0}, {"sites": 20}),
        ("tasep", {"mu": 0}, {"sites": 20}),
        ("abtasep", {"mu_b": 0, "gamma": 0}, {"sites": 20, "cars": 10, "replicas": 32}),
        (lattice("A", {"AO -> OA": 1, "AA -> OO": 1}), {}, {"sites": 10, "cars": 4}),
        (ab.QueueModel(departures=[{"rate": 1, "when": "n >= 3"}]), {}, {"sites": 20, "cars": 5}),
    ],
    ids=["never entered", "no rate", "in lanes", "emptied", "queues"],
)
def test_other_ways_to_freeze(model, parameters, size):
    run = ab.simulate(model, parameters, **size, **RUN)
    assert run.flow == 0
    assert says(run, "nothing can move")


@pytest.mark.parametrize(
    ("model", "size"),
    [
        (lattice("AB", FLIPPING, left={"O -> A": 1}), {"sites": 10}),
        (lattice("ABD", FLIPPING), {"start": "AOOBODOO"}),
    ],
    ids=["no exit", "behind a dead car"],
)
def test_cars_that_flip_but_cannot_hop_have_stopped(model, size):
    run = ab.simulate(model, **size, **RUN)
    assert run.events > 1000
    assert says(run, "no car can ever move again")


def test_a_flow_of_zero_is_not_trusted_where_cars_merely_wait():
    model = lattice("AB", FLIPPING, left={"O -> A": 1}, right={"A -> O": 1e-9})
    assert says(ab.simulate(model, sites=10, **RUN), "too few hops")


@pytest.mark.parametrize("model", ["abtasep", "mm1"])
@pytest.mark.parametrize("cars", [0, 10])
def test_an_empty_or_full_ring_needs_no_warning(model, cars):
    run = ab.simulate(model, sites=10, cars=cars, **RUN)
    assert (run.flow, run.converged, run.warnings) == (0, True, [])


def test_a_breakdown_that_is_yet_to_come():
    def run(rate, replicas):
        model = lattice("AD", {"AO -> OA": 1, "A -> D": rate})
        return ab.simulate(model, sites=10, cars=3, replicas=replicas, **RUN)

    assert says(run(1e-4, 8), "of the 8 replicas reached")
    assert says(run(1e-4, 8), "several outcomes")
    assert says(run(1e-7, 1), "too short")


@pytest.mark.parametrize("replicas", [8, 40])
def test_replicas_in_different_closed_classes(replicas):
    run = ab.simulate(CASES / "two-endings.toml", start="FOSOFOSO", replicas=replicas, **RUN)
    assert says(run, "there are several outcomes")


def test_one_replica_says_that_its_outcome_was_chance():
    runs = [ab.simulate(CASES / "two-endings.toml", start="FOSOFOSO", **RUN | {"rng": n}) for n in range(40)]
    assert {frozenset(run.configuration) for run in runs} == {frozenset("FO"), frozenset("SO")}
    assert all(says(run, "may be several outcomes") for run in runs)


@pytest.mark.parametrize(
    "model",
    [
        lattice("TFS", TWO_SPEEDS | {"T -> F": 1, "T -> S": 1}),
        ab.QueueModel(
            phases=["new", "fast", "slow"],
            departures=[{"from": "fast", "rate": 2}, {"from": "slow", "rate": 1}],
            switches=[{"from": "new", "to": phase, "rate": 1} for phase in ("fast", "slow")],
        ),
    ],
    ids=["cars", "queues"],
)
def test_speeds_that_are_drawn_once_and_kept(model):
    assert says(ab.simulate(model, sites=8, cars=4, replicas=20, **RUN), "there are several outcomes")


def test_replicas_that_stay_apart_without_a_proof():
    # Each kind of car can come back, so there is one closed class; but no run lives to see that.
    rules = TWO_SPEEDS | {"FS -> SS": 1, "SF -> FF": 1, "FF -> SF": 1e-12, "SS -> FS": 1e-12}
    assert says(ab.simulate(lattice("FS", rules), start="FOSOFOSO", replicas=40, **RUN), "several outcomes")


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (CASES / "two-endings.toml", "FOFOFOFO"),
        (CASES / "two-classes.toml", "FOSOFOSO"),
        (lattice("FS", TWO_SPEEDS | {"FS -> SS": 1}), "FOSOFOSO"),
        ("abtasep", "AOBOAOBO"),
    ],
    ids=["nothing to choose", "conserved", "one winner", "mixing"],
)
def test_one_outcome_raises_no_alarm(model, start):
    run = ab.simulate(model, start=start, replicas=8, **RUN)
    assert (run.converged, run.warnings) == (True, [])


def test_a_resumed_run_still_knows_how_it_ended(tmp_path):
    settings = {"start": "FOSOFOSO", "replicas": 8, "checkpoint": tmp_path, "checkpoint_every": 0}
    first, again = (ab.simulate(CASES / "two-endings.toml", **settings, **RUN) for _ in range(2))
    assert says(again, "there are several outcomes")
    assert again.table().rows == first.table().rows


def test_a_fingerprint_tells_rings_apart_but_not_their_rotations():
    rings = [np.array([number >> bit & 1 for bit in range(10)]) for number in range(2**10)]
    assert all(ring_fingerprint(ring) == ring_fingerprint(np.roll(ring, 1)) for ring in rings)
    assert len(set(map(ring_fingerprint, rings))) == 108  # the binary necklaces of length 10


def two_servers(switches, phases=("fast", "slow")):
    rates = {"new": 1, "fast": 1, "slow": 0.2}
    departures = [{"from": phase, "rate": rates[phase]} for phase in phases]
    return ab.QueueModel(phases=list(phases), departures=departures, switches=switches)


def test_one_ring_of_queues_says_that_its_outcome_was_chance():
    choices = [{"from": "new", "to": phase, "rate": 1} for phase in ("fast", "slow")]
    run = ab.simulate(two_servers(choices, ("new", "fast", "slow")), sites=4, cars=2, **RUN)
    assert says(run, "may be several outcomes")


@pytest.mark.parametrize(("length", "is_left"), [(30, False), (1, True)])
def test_queues_in_a_phase_that_they_will_leave_are_not_steady(length, is_left):
    queue = two_servers([{"from": "fast", "to": "slow", "rate": 1, "when": f"n >= {length}"}])
    run = ab.simulate(queue, sites=100, cars=30, **RUN)
    assert says(run, "will leave for good") != is_left


@pytest.mark.parametrize(("rate", "converges"), [(1e-5, False), (0.5, True)])
def test_a_run_must_outlast_a_queues_phases(rate, converges):
    queue = two_servers(switching(rate))
    times = {"time": 5e4, "burn_in": 1e3, "rng": 1}
    assert ab.simulate(queue, sites=12, cars=4, **times).converged == converges
    assert ab.simulate_alone(queue, {"lambda": 0.1}, **times).converged == converges


@pytest.mark.parametrize(
    ("cars", "changes"),
    [
        ("FS", {"FS -> SS": 1, "SO -> FO": 0.03, "F -> S": 1e-6}),  # only a rare rule makes the first S
        ("FGST", {"F -> G": 1, "G -> F": 1, "S -> T": 1, "T -> S": 1, "G -> S": 1e-6, "S -> G": 1e-6}),
    ],
)
def test_a_run_must_outlast_a_rare_step_that_fast_ones_hide(cars, changes):
    hops = {f"{car}O -> O{car}": 1 if car in "FG" else 0.1 for car in cars}
    run = ab.simulate(lattice(cars, hops | changes), sites=12, cars=5, **RUN)
    assert says(run, "raise the time to at least 8e+06")


def switching(rate, when="n >= 0"):
    return [{"from": a, "to": b, "rate": rate, "when": when} for a, b in permutations(("fast", "slow"))]


def flipping(slow_rate=0.1, **more):
    departures = [{"from": "a", "to": "b", "rate": 1}, {"from": "b", "to": "a", "rate": slow_rate}]
    return ab.QueueModel(phases=["a", "b"], departures=departures, **more)


LONG_RUN = {"time": 1e5, "burn_in": 1e4, "rng": 1}


def test_a_switch_at_a_level_that_is_seldom_reached_sets_no_clock():
    queue = two_servers(switching(1e-6) + switching(1, "n >= 8"))
    assert says(ab.simulate(queue, sites=60, cars=8, **LONG_RUN), "raise the time")
    assert says(ab.simulate_alone(queue, {"lambda": 0.1}, **LONG_RUN), "raise the time")


def test_a_rare_and_brief_phase_does_not_keep_a_run_from_converging():
    queue = two_servers(
        [{"from": "fast", "to": "slow", "rate": 1e-6}, {"from": "slow", "to": "fast", "rate": 1}]
    )
    assert ab.simulate(queue, sites=100, cars=30, **LONG_RUN).converged


def test_a_queue_alone_in_a_phase_that_it_will_leave_is_not_steady():
    queue = two_servers([{"from": "fast", "to": "slow", "rate": 1e-9}])
    assert says(ab.simulate_alone(queue, {"lambda": 0.1}, **LONG_RUN), "will leave for good")


def test_a_switch_that_the_clients_cannot_reach_joins_no_classes():
    queue = flipping(switches=[{"from": "b", "to": "a", "rate": 1, "when": "n >= 8"}])
    assert says(ab.simulate(queue, sites=8, cars=4, **LONG_RUN), "may be several outcomes")


@pytest.mark.parametrize(
    ("model", "sites", "cars"),
    [
        ([flipping(), "mm1"], 6, 4),
        (flipping(), 5, 4),  # one queue
        (flipping(slow_rate=1), 8, 4),  # the classes have one flow
        (lattice("AB", {"AO -> OB": 1, "BO -> OA": 0.05}), 10, 1),
    ],
)
def test_a_ring_with_one_flow_converges_though_others_of_its_model_split(model, sites, cars):
    assert ab.simulate(model, sites=sites, cars=cars, **LONG_RUN).converged


def test_a_queue_alone_is_judged_though_its_rings_split():
    assert ab.check(flipping(), "weight = 7^n").verdict == "false"
    assert ab.simulate_alone(flipping(), {"lambda": 0.05}, rng=1).warnings == []


def test_a_queue_whose_parity_is_left_to_chance_is_refused():
    flips = [{"from": a, "to": b} for a, b in permutations(("even", "odd"))]
    queue = ab.QueueModel(
        phases=["new", "even", "odd"],
        arrivals=flips,
        departures=[flip | {"rate": rate} for flip, rate in zip(flips, (1, 0.25))],
        switches=[{"from": "new", "to": phase, "rate": 1} for phase in ("even", "odd")],
    )
    with pytest.raises(ab.InputError, match="2 closed classes"):
        ab.fundamental_diagram(queue, density=0.3, method="product-form")


SLOW_CARS_PAIR = lattice("SF", TWO_SPEEDS | {"SS -> FF": 1})
SLOW_HOLES_PAIR = ab.LatticeModel(
    cars=["A"], holes=["O", "P"], rules={"AO -> OA": 1, "AP -> PA": 3, "OO -> PP": 1}
)


@pytest.mark.parametrize(
    ("model", "sites", "cars", "splits"),
    [
        (SLOW_CARS_PAIR, 12, 6, True),
        (SLOW_CARS_PAIR, 100, 20, True),
        (SLOW_CARS_PAIR, 12, 5, False),  # one slow car is always left
        (SLOW_HOLES_PAIR, 12, 6, True),
    ],
)
def test_pairs_that_form_by_chance_leave_several_outcomes(model, sites, cars, splits):
    assert says(ab.simulate(model, sites=sites, cars=cars, **LONG_RUN), "may be several outcomes") == splits


@pytest.mark.parametrize(("recovery", "lingers"), [(0.1, True), (5, False)])
def test_a_species_that_spreads_but_must_die_out_is_not_steady(recovery, lingers):
    rules = {"FO -> OF": 1, "SO -> OS": 0.2, "FS -> SS": 5, "S -> F": recovery}
    run = ab.simulate(lattice("SF", rules), sites=60, cars=30, time=2e4, burn_in=200, rng=1)
    assert ("S" in run.configuration) == lingers
    assert says(run, "will leave for good") == lingers


def slows_from(length):
    rates = {f"n >= 1 and n < {length}": 1, f"n >= {length}": 0.1}
    return ab.QueueModel(departures=[{"rate": rate, "when": when} for when, rate in rates.items()])


def test_a_free_flow_that_a_long_queue_would_end_is_not_converged():
    ring = {"sites": 200, "cars": 70}
    run = ab.simulate(slows_from(20), **ring, **LONG_RUN)
    assert run.flow > 2 * ab.exact(slows_from(20), **ring).flow
    assert says(run, "may be metastable")


@pytest.mark.parametrize(
    ("model", "cars"),
    [
        (slows_from(20), 25),
        (slows_from(20), 42),
        (slows_from(4), 50),
        (ab.QueueModel(departures=[{"rate": "2 + (-1)^n"}]), 100),
    ],
    ids=["a long queue drains", "it would not last", "it has formed", "rates that alternate"],
)
def test_long_queues_raise_no_needless_alarm(model, cars):
    run = ab.simulate(model, sites=200, cars=cars, time=4e5, burn_in=4e5, rng=1)
    assert run.converged
    assert abs(run.flow - ab.exact(model, sites=200, cars=cars).flow) < 5 * run.flow_error


@pytest.mark.parametrize("rates", [(2, 0.1, 5), (2, 0, 0)], ids=["a narrow dip", "a stop"])
def test_a_barrier_is_found_among_many_clients(rates):
    ranges = ("n >= 1 and n <= 20", "n >= 21 and n <= 60", "n >= 61")
    queue = ab.QueueModel(departures=[{"rate": rate, "when": when} for rate, when in zip(rates, ranges)])
    assert says(ab.simulate(queue, sites=6000, density=0.3, **RUN), "may be metastable")


A, B, HOLE, WALL = range(4)


def ending_of(moves, state, is_open=False):
    reader = RoadEndings(MoveSet(3, 2, is_open, tuple(moves)), set(state) - {WALL}, may_split=False, dying=())
    return reader.of(np.array(state, np.uint8), is_compared=True)


def test_a_car_that_needs_two_holes_stops_where_it_has_one():
    cautious = [Move((A, HOLE, HOLE), (HOLE, A, HOLE), sp.S.One, 1)]
    assert ending_of(cautious, [A, HOLE, A, HOLE]).is_frozen
    assert not ending_of(cautious, [A, A, HOLE, HOLE]).is_stopped


def test_cars_that_move_apart_have_not_stopped_though_they_add_no_flow():
    apart = [Move((HOLE, A, A, HOLE), (A, HOLE, HOLE, A), sp.S.One, 0)]
    assert not ending_of(apart, [HOLE, A, A, HOLE]).is_stopped


def test_a_wide_move_at_an_end_needs_its_pattern_there():
    entry = [Move((HOLE, HOLE, HOLE), (A, HOLE, HOLE), sp.S.One, 0, Sites(0, 2))]
    assert ending_of(entry, [A, HOLE, HOLE, HOLE, WALL], is_open=True).is_frozen
    ending = ending_of(entry, [HOLE, HOLE, HOLE, A, WALL], is_open=True)
    assert (ending.counts, ending.changes) == ((1, 0, 3), {(1, 0, -1)})


def changes_in_every_future(moves, start):
    """By listing all the states of the ring that can follow."""
    seen = {start}
    waiting = [start]
    changes = set()
    while waiting:
        state = waiting.pop()
        for shift, move in product(range(len(state)), moves):
            turned = state[shift:] + state[:shift]
            if turned[: move.width] == move.before:
                changes.add(tuple(map(move.gain, (A, B, HOLE))))
                following = move.after + turned[move.width :]
                if following not in seen:
                    seen.add(following)
                    waiting.append(following)
    return changes


def test_no_move_that_can_happen_is_overlooked_whatever_its_width():
    rng = np.random.default_rng(0)

    def word(length):
        return tuple(rng.integers(3, size=length).tolist())

    frozen = 0
    for _ in range(200):
        moves = [Move(word(width), word(width), sp.S.One, 0) for width in rng.choice([1, 2, 3, 3, 4], 4)]
        start = word(5)
        ending = ending_of(moves, start)
        assert changes_in_every_future(moves, start) <= ending.changes
        frozen += ending.is_frozen
    assert frozen > 10
