"""Which of the jam theory's two assumptions is to blame for its error, at the points of tests/data/flows.csv.

The theory assumes that the labels inside a jam are independent, and that the queues are. Two simulations each keep one
assumption only:

- The labelled queue follows every car's label. It is one queue with Poisson arrivals, closed as the theory's is.
- The ring of jam queues has the queues' correlations, and the theory's independent labels.
"""

import csv
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sympy as sp
from common import RATES
from scipy.optimize import brentq

import abtasep as ab
from abtasep.numeric.jam.diagram import jam_point
from abtasep.sim.kernels.labelled_jam import open_jam

FLOWS = Path(__file__).parent.parent / "tests" / "data" / "flows.csv"
# The lengths of the runs, and the tolerance of the searches over them, trade time against noise in the errors.
BINS = 20
CARS_PER_BIN = 25_000
TOLERANCE = 1e-4
RING_SITES = 2_000
HOPS_PER_BOND = 2e4
# The search for the arrival rate begins at the capacity divided by this, far below that of any point.
LOWEST_LOAD = 1000


class Point(NamedTuple):
    """The lattice's true flow, at rates that are given as text by name."""

    rates: dict[str, str]
    density: Fraction
    flow: float


def reference_points():
    """Read the points."""
    with open(FLOWS) as file:
        return [
            Point({name: row[name] for name in RATES}, Fraction(row["density"]), float(row["flow"]))
            for row in csv.DictReader(file)
        ]


def theory_flow(point):
    """Return the flow with both assumptions."""
    (row,) = ab.fundamental_diagram("abtasep", point.rates, density=point.density, method="jam").rows
    return row["flow"]


def labelled_mean_length(rates, arrivals):
    """Return the mean length of the labelled queue, when as many fast cars arrive as leave."""

    def time_and_fast_share(fast_share):
        # Every run has the same seed, so that the searches see a function and not noise.
        by_bin = open_jam(rates, arrivals, fast_share, BINS, CARS_PER_BIN, np.random.default_rng(0))
        return by_bin.mean(axis=1)

    def excess_share(arriving_fast):
        _, leaving_fast = time_and_fast_share(arriving_fast)
        return min(leaving_fast, 1) - arriving_fast

    time_in_jam, _ = time_and_fast_share(brentq(excess_share, 0, 1, xtol=TOLERANCE))
    return arrivals * time_in_jam  # Little's law


def labelled_flow(point):
    """Return the flow with independent queues only."""
    rates = np.array(list(point.rates.values()), float)
    capacity = float(ab.jam_theory().capacity.subs(point.rates))
    holes = 1 - point.density

    def excess_length(arrivals):
        return labelled_mean_length(rates, arrivals) - float(point.density / holes)

    # With slow braking a run of this length may see no large jam even at capacity, which then sets the flow.
    if excess_length(capacity) < 0:
        return float(holes) * capacity
    return float(holes) * brentq(excess_length, capacity / LOWEST_LOAD, capacity, rtol=TOLERANCE)


def ring_flow(point):
    """Return the flow with independent labels only."""
    closed = jam_point([sp.Rational(rate) for rate in point.rates.values()], point.density)
    parameters = point.rates | {"lambda": closed.arrivals, "lambda_a": closed.fast_arrivals}
    time = HOPS_PER_BOND / point.flow
    run = ab.simulate(
        "jam-queue", parameters, sites=RING_SITES, density=point.density, time=time, burn_in=time, rng=0
    )
    return run.flow


def main():
    """Print the three relative errors at each point, and then how large each cause is."""
    print("rates, density: error of the jam theory, of the labelled queue, and of the ring of jam queues")
    all_errors = []
    for point in reference_points():
        errors = [flow_of(point) / point.flow - 1 for flow_of in (theory_flow, labelled_flow, ring_flow)]
        all_errors.append(errors)
        shown = [f"{error:+.1%}" for error in errors]
        print(*point.rates.values(), float(point.density), *shown, sep="\t", flush=True)
    theory, labelled, ring = np.transpose(all_errors)
    causes = {
        "the jam theory": theory,
        "independent queues alone (the labelled queue)": labelled,
        "independent labels, given independent queues": theory - labelled,
        "the ring of jam queues": ring,
        "independent queues, given jam queues": theory - ring,
    }
    for name, errors in causes.items():
        print(f"{name}: median {np.median(abs(errors)):.1%}, worst {abs(errors).max():.1%}")


if __name__ == "__main__":
    main()
