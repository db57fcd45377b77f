"""Sections 2.1 to 2.4: the lattice model, its mappings, and the time spent in a jam."""

from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep.methods.exact.solution import exact
from abtasep.sim.kernels.labelled_jam import open_jam, waiting_times
from abtasep.sim.observers.flows import Hysteresis
from abtasep.sim.observers.recording import series_mean
from abtasep.sim.random import stream
from abtasep.sim.statistics import BINS, Estimate, estimate
from abtasep.symbolic.jam.interior import jam_interior
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.verification import routes
from abtasep.verification.claims.common import (
    ALGEBRA,
    FIGURE_RATES,
    RATES,
    WORK,
    later,
    makers,
    mp,
    named,
    ring_witnesses,
)
from abtasep.verification.domain import Point

_LEADING = "(mu_a + gamma)/(mu_a*(mu_b + gamma))"
_SELF_CONSISTENT = f"s*(exp(-delta*t)/mu_a + {_LEADING}*(1 - exp(-delta*t)))"
_SIZED = RATES | {"s": range(2, 20)}
_LASTING_JAMS = {name: (rate, rate) for name, rate in FIGURE_RATES.items()} | {
    "delta": ("1/2", 1),
    "s": range(5, 41),
}


def _flow(model: str) -> sp.Expr:
    return exact(model, sites=4, cars=2, symbolic=True).flow


def _mixed_chance(**settings: Any) -> Any:
    """That the 2 cars on 3 sites, which always touch, have unlike speeds."""
    law = exact(sites=3, cars=2, **settings).law().rows
    return sum(row["probability"] for row in law if set(row["configuration"]) == set("ABO"))


def _simulated_mixed_chance(p: Point, rng: int, effort: float) -> Estimate:
    run = routes.ring_run("abtasep", p, rng, WORK * effort, sites=3, cars=2, observe=Hysteresis(1))
    summed_speeds = 3 * run.recordings[0]["free_flow"]
    return series_mean(np.isclose(summed_speeds, float(p.mu_a + p.mu_b)).astype(float))


def _rates(p: Point) -> Any:
    return np.array([p[name] for name in RATES], float)


def _leading_time(p: Point) -> Any:
    """The integral of the chance that a slow leader is still there: slow yet, or fast since some earlier time."""
    mu_a, mu_b, gamma = mp(p, "mu_a mu_b gamma")
    return mpmath.quad(lambda t: mpmath.exp(-(mu_b + gamma) * t) * (1 + gamma / mu_a), [0, mpmath.inf])


def _simulated_leading_time(p: Point, rng: int, effort: float) -> Estimate:
    return estimate(open_jam(_rates(p), 1e-12, 0.0, BINS, int(2_000 * effort), stream(rng))[:1])


def _simulated_drain(p: Point, rng: int, effort: float) -> tuple[float, float]:
    time, error = _simulated_leading_time(p, rng, effort)
    return 1 / time, error / time**2


def _fixed_point(p: Point) -> Any:
    size, mu_a, delta = mp(p, "s mu_a delta")
    slow = _leading_time(p)
    return mpmath.findroot(
        lambda t: t - size * (slow + (1 / mu_a - slow) * mpmath.exp(-delta * t)), size * slow
    )


printed, worded, ours = makers(domain=RATES)
CLAIMS = [
    worded(
        "equal-speeds",
        "With mu_a = mu_b the model is the TASEP: 2 cars on 4 sites have the flow mu_a/3.",
        section="2.2",
        formula="mu_a/3",
        derived=lambda: named(_flow("abtasep"), mu_b="mu_a"),
        **ring_witnesses("abtasep", "flow", lambda p: {**p, "mu_b": p.mu_a}, sites=4, cars=2),
    ),
    worded(
        "cars-as-queues",
        "Mapping (i) is exact: the ring of car queues has the lattice's flow (4 sites, 2 cars).",
        section="2.3",
        formula=lambda: _flow("car-queue"),
        derived=lambda: _flow("abtasep"),
        **ring_witnesses("abtasep", "flow", sites=4, cars=2),
    ),
    worded(
        "mixed-clusters",
        "Clusters do not stay homogeneous, so mapping (ii) is not exact: two cars of unlike speeds can touch.",
        section="2.3",
        formula=lambda: _mixed_chance(symbolic=True) > 0,
        derived=lambda: _mixed_chance(symbolic=True),
        numeric=lambda p: _mixed_chance(parameters=p, digits=25),
        simulate=_simulated_mixed_chance,
    ),
    worded(
        "holes-as-queues",
        "With the speeds on the holes, the ring of hole queues has the lattice's flow (4 sites, 2 cars).",
        section="2.3",
        equation="5",
        formula=lambda: _flow("hole-queue"),
        derived=lambda: _flow("hole-speeds"),
        **ring_witnesses("hole-speeds", "flow", sites=4, cars=2),
    ),
    printed(
        "leading-time",
        "The mean time that a slow car, which may accelerate, takes to leave the front of a jam.",
        section="2.4",
        formula=_LEADING,
        derived=lambda: jam_interior().leading_times[1],
        numeric=_leading_time,
        simulate=_simulated_leading_time,
    ),
    worded(
        "waiting-time",
        "The self-consistent time spent in a jam of s cars. It takes exp(-delta E T) for E exp(-delta T).",
        section="2.4",
        derived=lambda: jam_interior().waiting_time,
        approximation=True,
        numeric=_fixed_point,
        simulate=lambda p, rng, effort: estimate(
            waiting_times(_rates(p), p.s, BINS, int(4_000 * effort), stream(rng))[None]
        ),
        domain=_LASTING_JAMS,
        within=0.15,
        regime="a jam whose size does not change, with delta far below mu_b and gamma: 5 to 40 cars, "
        "delta from 1/2 to 1, and the other rates of figure 1",
    ),
    ours(
        "waiting-time-equation",
        "That time, in Lambert's function, solves the printed equation.",
        section="2.4",
        domain=_SIZED,
        formula=later(_SELF_CONSISTENT, t=lambda: jam_interior().waiting_time),
        derived=lambda: jam_interior().waiting_time,
        numeric=_fixed_point,
        why_not_simulated=ALGEBRA,
    ),
    printed(
        "drain-rate",
        "The effective service rate of a long-lived jam.",
        section="2.4",
        formula="mu_a*(mu_b + gamma)/(mu_a + gamma)",
        derived=lambda: jam_theory().capacity,
        numeric=lambda p: 1 / _leading_time(p),
        simulate=_simulated_drain,
    ),
]
