"""Which of the jam theory's two assumptions is to blame, at the reference points.

The labelled queue keeps every car's label, and only the independence of queues: its arrivals are Poisson, closed as
the theory's are. The ring of jam queues keeps the queues' correlations, and only the independence of labels.
"""

import csv
from fractions import Fraction
from pathlib import Path

import numpy as np
import sympy as sp
from common import RATES
from scipy.optimize import brentq

import abtasep as ab
from abtasep.numeric.jam.diagram import jam_point
from abtasep.sim.kernels.labelled_jam import open_jam


def reference_points():
    with open(Path(__file__).parent.parent / "tests" / "data" / "flows.csv") as file:
        return [
            ({name: row[name] for name in RATES}, Fraction(row["density"]), float(row["flow"]))
            for row in csv.DictReader(file)
        ]


def labelled_flow(rates, density):
    values, capacity = np.array(list(rates.values()), float), ab.jam_theory().capacity.subs(rates)

    def excess_length(arrivals):
        def means(share):
            return open_jam(values, arrivals, share, 20, 25_000, np.random.default_rng(0)).mean(axis=1)

        share = brentq(lambda share: min(means(share)[1], 1) - share, 0, 1, xtol=1e-4)
        return arrivals * means(share)[0] - float(density / (1 - density))

    # With slow braking a run of this length may see no large jam even at capacity, which then sets the flow.
    top = float(capacity)
    return float(1 - density) * (
        top if excess_length(top) < 0 else brentq(excess_length, top / 1000, top, rtol=1e-4)
    )


def ring_flow(rates, density, flow):
    point = jam_point(list(map(sp.Rational, rates.values())), density)
    closed = rates | {"lambda": point.arrivals, "lambda_a": point.fast_arrivals}
    return ab.simulate(
        "jam-queue", closed, sites=2_000, density=density, time=2e4 / flow, burn_in=2e4 / flow, rng=0
    ).flow


if __name__ == "__main__":
    print("rates, density: error of the jam theory, of the labelled queue, and of the ring of jam queues")
    errors = []
    for rates, density, flow in reference_points():
        theory = ab.fundamental_diagram("abtasep", rates, density=density, method="jam").rows[0]["flow"]
        errors.append(
            np.array([theory, labelled_flow(rates, density), ring_flow(rates, density, flow)]) / flow - 1
        )
        print(
            *rates.values(), float(density), *(f"{error:+.1%}" for error in errors[-1]), sep="\t", flush=True
        )
    theory, labelled, ring = np.transpose(errors)
    sizes = {
        "the jam theory": theory,
        "independent queues alone (the labelled queue)": labelled,
        "independent labels, given independent queues": theory - labelled,
        "the ring of jam queues": ring,
        "independent queues, given jam queues": theory - ring,
    }
    for name, values in sizes.items():
        print(f"{name}: median {np.median(abs(values)):.1%}, worst {abs(values).max():.1%}")
