"""`converged` on roads with wide rules, bottlenecks and kinds of car."""

import numpy as np
import pytest
from wide_models import FACILITATED, KNOWN, TWO_KINDS, lattice, plain

import abtasep as ab
from abtasep.models.lattices.moves import moves_of
from abtasep.models.system_input import read_system
from abtasep.sim.diagnostics.orders import order_may_matter
from abtasep.sim.diagnostics.road_relaxation import road_relaxation

RUN = {"time": 4000, "burn_in": 1000, "rng": 1}
HOPS = TWO_KINDS["rules"]


def says(run, text):
    return not run.converged and any(text in warning for warning in run.warnings)


def zones(values):
    return [{"from": site, "to": site, "parameters": {"mu": value}} for site, value in values.items()]


def kinds(rules, **more):
    return lattice(TWO_KINDS | {"rules": rules} | more)


@pytest.mark.parametrize("name", ["slow site", "open road of long cars", "two kinds"])
def test_converged_runs_cover_the_truth_and_reject_another_flow(name):
    definition, start, flow = KNOWN[name]
    model = lattice(definition)
    runs = [ab.simulate(model, start=start, time=2000, burn_in=50, rng=seed, workers=1) for seed in range(40)]
    flows, errors = np.transpose([(run.flow, run.flow_error) for run in runs if run.converged])
    assert len(flows) >= 35
    assert np.mean(abs(flows - float(flow)) < 1.96 * errors) >= 0.85
    assert np.mean(abs(flows - 1.2 * flow) < 1.96 * errors) < 0.1


@pytest.mark.parametrize(("model", "mix"), [("bottleneck", None), ("trucks", "S=0.05")])
def test_a_uniform_start_is_not_steady_where_queues_must_form(model, mix):
    assert ab.simulate("tasep", sites=1000, **RUN).converged
    assert says(ab.simulate(model, sites=1000, mix=mix, **RUN), "remember its start")


def test_queues_behind_many_slow_sites_need_time_to_sort_themselves_out():
    rates = np.random.default_rng(1).uniform(0.3, 1, 150).round(2).tolist()
    model = lattice(plain({"AO -> OA": "w"}, parameters={"w": rates}))

    def doubted(burn_in):
        runs = [ab.simulate(model, cars=75, time=4000, burn_in=burn_in, rng=seed) for seed in range(8)]
        return sum(says(run, "may still be growing") for run in runs)

    assert doubted(1000) >= 4
    assert doubted(20_000) == 0


def test_a_site_of_rate_0_is_a_standstill_even_before_the_cars_reach_it():
    closed = ab.load_model("bottleneck", {"slow": 0})
    assert says(ab.simulate(closed, sites=100, time=10, burn_in=0, rng=1), "the bond after site 40")
    assert says(ab.simulate(closed, sites=100, **RUN), "nothing can move")
    leaping = plain({"AO -> OA": "mu", "A*O -> O*A": 1}, parameters={"mu": 1}, zones=zones({3: 0}))
    assert ab.simulate(lattice(leaping), sites=10, cars=3, **RUN).converged


def test_cars_that_flip_in_a_queue_before_a_closed_site_have_stopped():
    rules = {"FO -> OF": "mu", "SO -> OS": "mu", "F -> S": 1, "S -> F": 1}
    run = ab.simulate(kinds(rules, parameters={"mu": 1}, zones=zones({3: 0})), sites=10, cars=3, **RUN)
    assert says(run, "no car can ever move again")


def test_cars_without_room_or_company_stop():
    assert says(ab.simulate("long-cars", sites=30, cars=11, **RUN), "nothing can move")
    assert ab.simulate("long-cars", sites=30, cars=9, **RUN).converged
    early = ab.simulate(lattice(FACILITATED), sites=1000, cars=490, time=100, burn_in=0, rng=1)
    assert early.flow > 0
    assert says(early, "always come to a standstill")


def test_cars_that_keep_to_every_second_site_leave_the_flow_to_chance():
    model = lattice(plain({"A*O -> O*A": 1}))
    assert says(ab.simulate(model, sites=20, cars=8, **RUN), "may be several outcomes")
    assert ab.simulate(model, sites=21, cars=8, **RUN).converged


BOTH_WAYS = HOPS | {"OF -> FO": "1/4"}
CLOSING_UP = {"FOO -> OFO": 1, "SO -> OS": 1, "FOF -> OFF": "1/4"}


@pytest.mark.parametrize(
    ("rules", "matters"),
    [
        (HOPS, False),
        (CLOSING_UP | {"FOS -> OFS": "1/4"}, False),
        (BOTH_WAYS | {"FS -> SF": 1}, False),
        (BOTH_WAYS | {"F*O -> O*F": 1}, False),
        (CLOSING_UP | {"FOS -> OFS": 1}, True),
        (BOTH_WAYS, True),
    ],
)
def test_an_order_of_the_kinds_is_suspected_just_where_it_changes_the_flow(rules, matters):
    model = kinds(rules)
    first, second = (ab.exact(model, start=start, rational=True).flow for start in ("FFSSOOO", "FSFSOOO"))
    assert order_may_matter(read_system([model], sites=7, cars="F=2,S=2")) == (first != second) == matters
    assert not order_may_matter(read_system([model], sites=7, cars="F=3,S=1"))


def test_replicas_in_different_orders_converge_only_if_those_agree():
    ring = {"sites": 12, "cars": "F=3,S=3", "replicas": 4}
    assert ab.simulate("trucks", **ring, **RUN).converged
    assert says(ab.simulate(kinds(BOTH_WAYS), **ring, **RUN), "keep the random order")


def test_a_rule_of_one_site_in_a_hundred_or_of_a_rare_pattern_sets_a_slow_clock():
    def turnover(model):
        return road_relaxation(moves_of(model), [10, 0, 90], hops=9, events=9).species

    in_a_zone = kinds(HOPS | {"F -> S": "mu", "S -> F": 1}, parameters={"mu": 0}, zones=zones({3: 1}))
    assert turnover(in_a_zone) == pytest.approx(100)
    assert turnover(kinds(HOPS | {"FFFFF -> FFFFS": 1})) == pytest.approx(1000, rel=0.2)
    assert turnover(kinds(HOPS | {"FFFFF -> FFFFS": 1, "S -> F": 1})) == 1


@pytest.mark.parametrize(("way_out", "is_trap"), [("OA -> OO", True), ("A -> O", False)])
def test_an_open_road_that_can_fill_for_good_is_not_converged(way_out, is_trap):
    road = ab.LatticeModel(
        cars=["A"],
        holes=["O"],
        rules={"AO -> OA": 1, "OA -> AO": 1},
        left={"O -> A": 0.01},
        right={way_out: 1},
    )
    run = ab.simulate(road, sites=12, time=50_000, burn_in=1_000, rng=1)
    assert (run.converged, any("once it is full" in warning for warning in run.warnings)) == (
        not is_trap,
        is_trap,
    )


def test_no_conserved_kind_is_thought_to_die_out():
    hops = {"AO -> OA": 1, "BO -> OB": 0.3, "CO -> OC": 0.8, "DO -> OD": 0.1}
    switches = {"BO -> AO": 0.5, "A -> B": 0.2, "C -> D": 0.3, "D -> C": 0.4}
    two_kinds = ab.LatticeModel(cars=list("ABCD"), holes=["O"], rules=hops | switches)
    assert ab.simulate(two_kinds, start="AOCOBOO", time=50_000, burn_in=500, rng=1).converged
