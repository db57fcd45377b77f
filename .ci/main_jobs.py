"""Run each main job once, against a known value, so that every dependency is used. Files go to the folder given."""

import logging
import os
import sys
import warnings
from fractions import Fraction
from logging.handlers import BufferingHandler
from math import isclose
from pathlib import Path

import numpy as np

import abtasep as ab

# TASEP's ring is uniform, so N cars on L sites have the flow N (L - N) / (L (L - 1)).
RING = {"sites": 10, "cars": 4}
RING_FLOW = Fraction(4, 15)


def exact() -> None:
    assert ab.exact("tasep", **RING, rational=True).flow == RING_FLOW
    assert str(ab.exact("tasep", sites=4, cars=2, symbolic=True).flow) == "mu/3"
    # A chain that is large enough for the iterative solver.
    assert isclose(ab.exact("tasep", sites=20, cars=10).flow, 5 / 19)
    # A queue without product form, whose states SciPy's graph routines search: 3 clients in 4 queues.
    lengths = ab.exact("hole-queue", sites=7, cars=3, rational=True).mean_lengths()
    assert lengths.column("mean_length") == [Fraction(3, 4)]
    assert len(repr(ab.exact("zero-range", {"b": "1 + 10^-900"}, sites=10, cars=7, rational=True))) > 4_300


def simulate() -> None:
    run = ab.simulate("tasep", **RING, time=5_000, burn_in=10, rng=1, progress=True)
    assert abs(run.flow - RING_FLOW) < 4 * run.flow_error < 0.02


def diagram() -> None:
    table = ab.fundamental_diagram(density=0.1, method="jam,refined")
    jam, refined = table.column("flow")
    assert isclose(jam, 7.8649755552)
    assert isclose(refined, 8.7776, rel_tol=0.005)  # simulated, in tests/data/flows.csv
    ab.save_plot(ab.plot_diagram(table), "fd.png")
    assert Path("fd.png").read_bytes().startswith(b"\x89PNG")


def sweep() -> None:
    table = ab.sweep("tasep", {"mu": [1, 2]}, density=0.5, method="jam", workers=2, checkpoint="kept")
    table.save("sweep.json")
    assert np.allclose(ab.load_table("sweep.json").column("flow"), [0.25, 0.5])


def derive() -> None:
    assert str(ab.derive("mm1")["flow"]) == "density*mu*(1 - density)"


def check() -> None:
    assert ab.check("tasep", "flow = mu/3", sites=4, cars=2).evidence == "proved"
    assert ab.check("tasep", "flow = mu*density*(1 - density)", sites=4, cars=2).verdict == "false"
    assert ab.verify("taylor-term").findings[0].verdict == "misprint"


def solve_pde() -> None:
    start = 0.3 + 0.1 * np.sin(np.linspace(0, 2 * np.pi, 50, endpoint=False))
    density = ab.solve_pde("abtasep", density=start, time=0.1)["density"]
    assert np.allclose(density.mean(axis=1), 0.3)
    assert not np.allclose(density[0], density[-1])


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    # numba says this of some kernels when it does not optimise them.
    warnings.filterwarnings("ignore", "Cannot cache")
    # The cache of kernels leans on numba's internals, and only logs a warning if they do not fit.
    log = BufferingHandler(capacity=1_000)
    logging.getLogger("abtasep").addHandler(log)
    for job in (exact, simulate, diagram, sweep, derive, check, solve_pde):
        job()
    assert not log.buffer, log.buffer
