"""Each theory's error and cost: at the reference points, and at random rates that are simulated here.

usage: accuracy.py [POINTS [SEED]]
"""

import sys
import time

import numpy as np
from common import RATES
from jam_error import reference_points

import abtasep as ab


def random_points(count, seed):
    generator = np.random.default_rng(seed)
    for _ in range(count):
        drawn = np.exp(generator.uniform(np.log([2, 1, 0.1, 0.1]), np.log([20, 1, 10, 10])))
        rates, density = dict(zip(RATES, drawn.round(3).tolist())), round(generator.uniform(0.05, 0.9), 3)
        settings = {"sites": 5_000, "density": density, "rng": generator}
        duration = 8e3 / ab.simulate("abtasep", rates, **settings, time=50, burn_in=200).flow
        yield (
            rates,
            density,
            ab.simulate("abtasep", rates, **settings, time=duration, burn_in=duration, replicas=2).flow,
        )


def compare(title, points):
    print(title)
    for method in ("refined", "jam", "car-queue", "hydro"):
        found = []
        for rates, density, flow in points:
            start = time.perf_counter()
            (row,) = ab.fundamental_diagram("abtasep", rates, density=density, method=method).rows
            found.append(
                [
                    abs((row["flow"] or np.nan) / flow - 1),
                    (row["flow_error"] or np.nan) / flow,
                    time.perf_counter() - start,
                ]
            )
        error, estimate, cost = np.transpose(found)
        text = f"median {np.nanmedian(error):.2%}, worst {np.nanmax(error):.1%}, "
        text += f"{np.median(cost):.2g} s a point (at most {cost[1:].max():.2g})"
        if method == "refined":
            text += (
                f"; not converged {np.isnan(error).sum()}; within its error {(error <= estimate).mean():.0%}"
            )
            text += f", whose median is {np.nanmedian(estimate):.1%}"
        print(f"  {method}: {text}", flush=True)


if __name__ == "__main__":
    count, seed = map(int, [*sys.argv[1:], *["100", "0"][len(sys.argv) - 1 :]])
    compare("the reference points", reference_points())
    compare(f"{count} random points", list(random_points(count, seed)))
