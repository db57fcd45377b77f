"""How often the flow's 95% interval covers the truth, among the runs that are called converged.

usage: error_bars.py [design|held-out|wider [SEEDS]]

The rule was chosen on settings like those under "design". Those under "held-out" had no part in that, and nor had
those under "wider", which have wide rules, rates by site or kinds of car.
"""

import sys
from fractions import Fraction
from math import comb
from pathlib import Path
from typing import NamedTuple

import numpy as np

import abtasep as ab

CASES = Path(__file__).parent.parent / "tests" / "data" / "cases"
FIRST_SEED = 10_000
# A reference run is this many times as long as the longest run that it judges.
REFERENCE_LENGTH = 100
# With fewer converged runs than this share, a setting counts as refused.
LEAST_SHARE = 0.2


class Road(NamedTuple):
    """`runs` lists (time, burn-in, further settings). `cars` is None where cars come and go."""

    model: object
    parameters: dict
    sites: int
    cars: int | str | None
    runs: list


def runs(*times, **settings):
    return [(time, burn_in, settings) for time, burn_in in times]


OPEN_TWO_SPEED = ab.LatticeModel(
    name="open-two-speed",
    cars=["A", "B"],
    holes=["O"],
    rules={"AO -> OA": 2, "BO -> OB": "1/2", "BO -> AO": "1/2", "AA -> BA": "1/4", "AB -> BB": "1/4"},
    left={"O -> A": "1/2"},
    right={"A -> O": 1, "B -> O": "1/2"},
)
OPEN_TWO_WAY = ab.LatticeModel(
    name="open-two-way",
    cars=["A"],
    holes=["O"],
    rules={"AO -> OA": 1, "OA -> AO": "1/2"},
    left={"O -> A": "1/2"},
    right={"A -> O": "1/2"},
)
OPEN_WITH_RAMPS = ab.LatticeModel(
    name="open-with-ramps",
    cars=["A"],
    holes=["O"],
    rules={"AO -> OA": 1, "O -> A": "1/100", "A -> O": "1/200"},
    left={"O -> A": "1/5"},
    right={"A -> O": "3/5"},
)
TIRED = ab.LatticeModel(name="tired", cars=["R", "T"], holes=["O"], rules={"RO -> OT": 2, "T -> R": 1})
PLATOONS = ab.LatticeModel(
    name="platoons", cars=["A"], holes=["O", "P"], rules={"AP -> PA": 1, "AO -> PA": "2/5", "P -> O": "1/20"}
)
DISORDER = np.random.default_rng(7).uniform(0.4, 1.5, 60).round(2)
SLOW_SWITCH = {"mu_a": 1, "mu_b": 0.5, "gamma": 0.01, "delta": 0.01}

ROADS = {
    "design": [
        Road("tasep", {}, 1000, 300, runs((500, 5000), (50, 0), (5000, 1000)) + runs((500, 0), replicas=4)),
        Road("tasep", {}, 100, 30, runs((400, 400), (4000, 400))),
        Road("open-tasep", {}, 200, None, runs((200, 4000), (3000, 3000), (10_000, 2500))),
        Road("open-tasep", {"alpha": 0.3}, 200, None, runs((300, 2000), (4000, 1000), (10_000, 2500))),
        Road("abtasep", {}, 300, 60, runs((5, 200), (20, 200), (100, 100), (500, 125))),
        Road("abtasep", {}, 300, 105, runs((100, 300), (400, 100))),
        Road("abtasep", SLOW_SWITCH, 100, 30, runs((200, 2000), (1000, 2000), (20_000, 5000))),
        Road("zero-range", {}, 200, 100, runs((100, 2000), (400, 100), (4000, 1000))),
        Road("tasep", {}, 400, 200, runs((100, 1000), (1000, 1000), (20_000, 0))),
        Road("tasep", {}, 3000, 2400, runs((300, 0), (3000, 0)) + runs((300, 0), replicas=12)),
        Road("tasep", {}, 200, 50, runs((100, 100), (100, 1500), (5000, 1500), start="jam")),
        Road("open-tasep", {}, 60, None, runs((100, 500), (600, 500), (6000, 1500))),
        Road("open-tasep", {"alpha": 0.45}, 100, None, runs((500, 2000), (2000, 1000), (10_000, 2500))),
        Road("open-tasep", {"beta": 0.35}, 100, None, runs((500, 2000), (2000, 2000), (15_000, 2500))),
        Road("open-tasep", {"alpha": 0.2}, 40, None, runs((100, 600), replicas=16)),
        Road(OPEN_TWO_SPEED, {}, 50, None, runs((200, 1000), (1500, 1000), (15_000, 2500))),
        Road(OPEN_TWO_WAY, {}, 40, None, runs((200, 1000), (1500, 1000), (15_000, 2500))),
        Road(CASES / "exchange.toml", {}, 200, 80, runs((100, 0), (3000, 0))),
        Road("three-speed", {}, 100, 20, runs((10, 100), (50, 100), (500, 100))),
        Road("hole-speeds", {}, 100, 40, runs((10, 20), (30, 20), (100, 20))),
        Road("cascade", {}, 300, 60, runs((100, 2000), (1000, 250), (5000, 1250))),
        Road(CASES / "bus-route.toml", {}, 100, 20, runs((500, 4000), (3000, 3000), (15_000, 4000))),
        Road(CASES / "trail.toml", {}, 100, 20, runs((1000, 8000), (5000, 5000), (30_000, 8000))),
        Road("example1", {}, 300, 120, runs((100, 25), (500, 500), (4000, 1000))),
        Road("zero-range", {"b": 5}, 100, 50, runs((200, 2000), (1000, 1000), (8000, 2000))),
        Road("ramps", {"enter": 0.1, "leave": 0.2}, 50, None, runs((20, 50), (100, 50), (600, 100))),
    ],
    "held-out": [
        Road("tasep", {"mu": 3}, 700, 100, runs((60, 0), (600, 0)) + runs((200, 0), replicas=2)),
        Road("tasep", {}, 30, 12, runs((60, 0), (600, 0)) + runs((100, 0), replicas=24)),
        Road(
            "open-tasep",
            {"alpha": 0.7, "beta": 0.6},
            120,
            None,
            runs((800, 2000), (3500, 1500), (12_000, 2000)),
        ),
        Road(
            "open-tasep", {"alpha": 0.4, "beta": 0.4}, 30, None, runs((300, 1000), (1200, 1000), (6000, 1000))
        ),
        Road("open-tasep", {"alpha": 0.15}, 80, None, runs((600, 500), (3000, 500), (12_000, 1000))),
        Road(OPEN_WITH_RAMPS, {}, 60, None, runs((300, 1000), (2000, 1000), (10_000, 1000))),
        Road(
            "abtasep",
            {"mu_a": 5, "mu_b": 1, "gamma": 1, "delta": 2},
            150,
            45,
            runs((80, 500), (400, 400), (3000, 500)),
        ),
        Road(
            "abtasep",
            {"mu_a": 10, "mu_b": 1, "gamma": 3, "delta": 0.5},
            80,
            48,
            runs((100, 300), (500, 300), (3000, 500)),
        ),
        Road(TIRED, {}, 400, 120, runs((300, 2000), (3000, 750)) + runs((2000, 500), replicas=3)),
        Road(PLATOONS, {}, 120, 30, runs((500, 3000), (3000, 3000), (20_000, 4000))),
        Road(CASES / "late-server.toml", {}, 200, 150, runs((400, 3000), (4000, 3000), (20_000, 4000))),
        Road(CASES / "alternating.toml", {}, 250, 150, runs((200, 50), (1500, 400), (6000, 1500))),
        Road("jam-queue", {}, 100, 25, runs((5, 20), (25, 20), (150, 30))),
    ],
    "wider": [
        Road("bottleneck", {"slow": 0.5}, 16, 7, runs((150, 30), (1000, 0), (4000, 500))),
        Road("bottleneck", {"slow": 0.2}, 80, 36, runs((1000, 1000), (5000, 2000), (20_000, 0))),
        Road("tasep", {"mu": DISORDER}, 60, 24, runs((800, 500), (4000, 2000), (15_000, 0))),
        Road("ribosomes", {"alpha": 0.4}, 50, None, runs((600, 100), (3000, 500), (12_000, 0))),
        Road("ribosomes", {"w": DISORDER}, 60, None, runs((3000, 500)) + runs((3000, 500), replicas=64)),
        Road("long-cars", {}, 200, 45, runs((200, 100), (1500, 0), (5000, 1000))),
        Road("kls", {"epsilon": 0.8}, 100, 45, runs((100, 50), (600, 0), (3000, 500))),
        Road("trucks", {"mu_s": 0.7}, 100, "F=15,S=3", runs((500, 500), (5000, 3000), (20_000, 0))),
        Road("open-tasep", {"alpha": 0.6, "beta": 0.35}, 40, None, runs((1500, 600), replicas=64)),
    ],
}


def open_tasep_flow(sites, alpha=1, beta=1):
    """Derrida, Evans, Hakim and Pasquier's ratio of partition functions."""
    a, b = 1 / Fraction(str(alpha)), 1 / Fraction(str(beta))

    def partition(n):
        return sum(
            Fraction(p * comb(2 * n - p, n), 2 * n - p) * sum(a**k * b ** (p - k) for k in range(p + 1))
            for p in range(1, n + 1)
        )

    return float(partition(sites - 1) / partition(sites))


def true_flow(road, model):
    if road.model == "tasep" and np.ndim(road.parameters.get("mu")) == 0:
        rate = road.parameters.get("mu", 1)
        return rate * road.cars * (road.sites - road.cars) / (road.sites * (road.sites - 1))
    if road.model == "open-tasep":
        return open_tasep_flow(road.sites, **road.parameters)
    if road.model in ("long-cars", "trucks", "ribosomes"):
        return ab.exact(model, sites=road.sites, cars=road.cars).flow
    time = REFERENCE_LENGTH * max(time for time, _, _ in road.runs)
    return ab.simulate(model, sites=road.sites, cars=road.cars, time=time, burn_in=time / 20, rng=0).flow


def measure(road, seeds):
    """Print a line for each setting, and yield its converged runs and those of them that cover the truth."""
    model = ab.load_model(road.model, road.parameters)
    truth = true_flow(road, model)
    print(repr(model), f"{road.sites} sites, cars {road.cars}: flow {truth:.6g}")
    for time, burn_in, settings in road.runs:
        settings = settings | {"sites": road.sites, "cars": road.cars, "time": time, "burn_in": burn_in}
        results = [ab.simulate(model, **settings, rng=FIRST_SEED + seed, workers=1) for seed in range(seeds)]
        misses, errors, converged = np.transpose(
            [(abs(run.flow - truth), run.flow_error, run.converged) for run in results]
        )
        count, covered = int(converged.sum()), int(converged @ (misses < 1.96 * errors))
        width = np.median(errors) / np.sqrt(np.mean(misses**2))
        name = f"time {time}, burn-in {burn_in}, replicas {settings.get('replicas', 1)}"
        text = f"cover {covered / count:4.0%}, error / true error {width:.2f}" if count else ""
        print(f"  {name:42} converged {count:4}  {text}", flush=True)
        yield count, covered


def report(title, seeds):
    counts, covered = np.transpose([found for road in ROADS[title] for found in measure(road, seeds)])
    is_accepted = counts >= LEAST_SHARE * seeds
    shares = covered[is_accepted] / counts[is_accepted]
    print(
        f"{title}: {len(counts)} settings, {counts.sum() / seeds / len(counts):.0%} of runs converged, "
        f"{covered.sum() / counts.sum():.1%} of those cover\n"
        f"  {len(shares)} settings accepted: {(shares < 0.9).sum()} cover less than 90%, the worst {shares.min():.0%}\n"
        f"  converged and wrong: at most {(counts - covered).max() / seeds:.0%} of a setting's runs"
    )


if __name__ == "__main__":
    for title in sys.argv[1:2] or ROADS:
        report(title, int(sys.argv[2]) if sys.argv[2:] else 200)
