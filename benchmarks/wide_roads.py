"""The simulator on wider models, against road.c and ring.c, on one core.

usage: wide_roads.py [SCALE]     a scale below 1 shortens every run
"""

import sys
import time

import numpy as np
from common import RATES, c_program, report

import abtasep as ab

SITES = 1_000
# The rates of entry, of exit and of the slow site.
PHASES = {
    "low density": (0.1, 1, 0.5),
    "high density": (1, 0.1, 0.5),
    "bottleneck": (1, 1, 0.5),
    "nearly maximal current": (1, 1, 0.9),
}
LENGTH = 10  # of the long cars
TRIES = 3
SEEDS = 40  # a ratio of two variances is then known to about 30%


def slow_road(entry, exit_rate, slow):
    middle = SITES // 2
    return ab.LatticeModel(
        cars=["A"],
        holes=["O"],
        parameters={"mu": 1},
        zones=[{"from": middle, "to": middle, "parameters": {"mu": slow}}],
        rules={"AO -> OA": "mu"},
        left={"O -> A": entry},
        right={"A -> O": exit_rate},
    )


def long_cars(rates, is_open):
    gap = "O" * (LENGTH - 1)
    ends = {"outside": "O", "left": {f"O{gap} -> A{gap}": 1}, "right": {"A -> O": "w"}} if is_open else {}
    return ab.LatticeModel(
        cars=["A"], holes=["O"], parameters={"w": rates}, rules={f"AO{gap} -> OA{gap}": "w"}, **ends
    )


def ours(model, duration, seed=1, **settings):
    """Transitions a second, flow and seconds. As in the C programs, the first fifth is discarded."""
    start = time.perf_counter()
    run = ab.simulate(
        model, sites=SITES, time=0.8 * duration, burn_in=0.2 * duration, workers=1, rng=seed, **settings
    )
    seconds = time.perf_counter() - start
    return run.events / 0.8 / seconds, run.flow, seconds


def theirs(name, *arguments):
    """The same three numbers from a C program."""
    start = time.perf_counter()
    speed, flow = c_program(name, *arguments)
    return speed, flow, time.perf_counter() - start


def speed_ratio(first, second):
    """Of two jobs' best speeds, taken in turns so that both meet the same disturbances."""
    speeds = np.array([(first()[0], second()[0]) for _ in range(TRIES)])
    return speeds[:, 0].max() / speeds[:, 1].max()


def squared_error_of_a_second(runs):
    _, flows, seconds = np.transpose(runs)
    return flows.var(ddof=1) * seconds.min()


def open_road(phase, rates, scale):
    model = slow_road(*rates)
    duration = 3e5 * scale

    def baseline():
        return theirs("road", SITES, *rates, duration, 1)

    one = speed_ratio(lambda: ours(model, duration), baseline)
    many = speed_ratio(lambda: ours(model, duration / 4, replicas=64), baseline)
    # Equal times, so that both are as far from the start and have as much of the long-time tail.
    short = duration / 10
    lanes = [ours(model, short, seed, replicas=64) for seed in range(SEEDS)]
    single = [theirs("road", SITES, *rates, short, seed) for seed in range(SEEDS)]
    gain = squared_error_of_a_second(single) / squared_error_of_a_second(lanes)
    report(f"{phase}: one, 64, and their error², over road.c", f"{one:.2f}×  {many:.1f}×  {gain:.1f}×")


def plain_road(scale):
    duration = 5e5 * scale
    speed = speed_ratio(
        lambda: ours("open-tasep", duration), lambda: theirs("road", SITES, 1, 1, 1, duration, 1)
    )
    report("open-tasep, over road.c", f"{speed:.2f}×")


def ribosomes(name, rates, is_open, scale):
    model = long_cars(rates, is_open)
    size = {} if is_open else {"cars": 60}
    speed = speed_ratio(
        lambda: ours(model, 6e5 * scale, **size),
        lambda: theirs("ring", 3_000, 600, *RATES.values(), 500 * scale, 1),
    )
    report(f"long cars, {'open' if is_open else 'ring'}, rates {name}, over ring.c", f"{speed:.2f}×")


if __name__ == "__main__":
    scale = float(sys.argv[1]) if sys.argv[1:] else 1
    for phase, rates in PHASES.items():
        open_road(phase, rates, scale)
    plain_road(scale)
    generator = np.random.default_rng(1)
    landscapes = {
        "1.1 to 1.8": generator.uniform(1.1, 1.8, SITES),
        "0.5 to 2": generator.uniform(0.5, 2, SITES),
        "0.1 to 10": 10 ** generator.uniform(-1, 1, SITES),
    }
    for name, rates in landscapes.items():
        for is_open in (True, False):
            ribosomes(name, rates, is_open, scale)
