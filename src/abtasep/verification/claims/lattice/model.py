"""Sections 2.1 to 2.4: the lattice model, its mappings to queues, and the time spent in a jam.

- A, B, O: a fast car, a slow car and a hole.
- mu_a, mu_b: the rates at which a fast and a slow car hop.
- gamma: the rate at which a slow car with room ahead accelerates.
- delta: the rate at which a fast car behind another car brakes.
- s: the number of cars in a jam. The one at its front is the leader.
- t: the mean time that a car spends in a jam.

Section 2.3 maps the ring to queues in two ways. In mapping (i) the cars are the queues, and the holes their clients.
In mapping (ii) the holes are the queues. The mappings are tested on a ring small enough to be solved in symbols.
"""

from __future__ import annotations

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.types import Floats, Parameters, Real, Value
from abtasep.methods.exact.result import ExactSolution
from abtasep.methods.exact.solution import exact
from abtasep.sim.kernels.labelled_jam import open_jam, waiting_times
from abtasep.sim.observers.flows import Hysteresis
from abtasep.sim.random import stream
from abtasep.sim.statistics import BINS, Estimate, estimate, series_mean
from abtasep.symbolic.jam.interior import jam_interior
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.verification import routes
from abtasep.verification.claims.common import (
    ALGEBRA,
    EVENTS_PER_RUN,
    EXACT_DIGITS,
    FIGURE_RATES,
    RATES,
    later,
    makers,
    mpf_values,
    named,
    ring_routes,
)
from abtasep.verification.domain import Point

# As printed: the mean time that a slow leader takes to hop, and the right-hand side of the equation for t.
_LEADING_TIME = "(mu_a + gamma)/(mu_a*(mu_b + gamma))"
_SELF_CONSISTENT_TIME = f"s*(exp(-delta*t)/mu_a + {_LEADING_TIME}*(1 - exp(-delta*t)))"

_ANY_JAM = RATES | {"s": range(2, 20)}
_LASTING_JAMS = {name: (rate, rate) for name, rate in FIGURE_RATES.items()} | {
    "delta": ("1/2", 1),
    "s": range(5, 41),
}

# The ring on which the mappings are tested, whose size the statements quote; and one on which two cars always touch.
_SMALL_SITES = 4
_SMALL_CARS = 2
_TOUCHING_SITES = 3
_TOUCHING_CARS = 2

# The cars in each time bin of a simulated jam. They trade the time of a run against its error.
_LEADERS_PER_BIN = 2_000
_WAITING_CARS_PER_BIN = 4_000
# Cars that arrive this rarely find no car ahead of them, and so lead at once.
_RARE_ARRIVALS = 1e-12


def _small_ring_flow(model: str) -> sp.Expr:
    """The exact flow of the small ring, as a formula in the model's rates."""
    return sp.sympify(exact(model, sites=_SMALL_SITES, cars=_SMALL_CARS, symbolic=True).flow)


def _with_equal_speeds(rates: Point) -> Parameters:
    return {**rates, "mu_b": rates.mu_a}


def _mixed_chance(ring: ExactSolution[Value]) -> Value:
    """The chance that one of the ring's two cars is fast, and the other slow."""
    rows = ring.law().rows
    chance: Value = sum(row["probability"] for row in rows if set(row["configuration"]) == {"A", "B", "O"})
    return chance


def _derived_mixed_chance() -> sp.Expr:
    return sp.sympify(_mixed_chance(exact(sites=_TOUCHING_SITES, cars=_TOUCHING_CARS, symbolic=True)))


def _solved_mixed_chance(point: Point) -> Value:
    return _mixed_chance(
        exact(parameters=point, sites=_TOUCHING_SITES, cars=_TOUCHING_CARS, digits=EXACT_DIGITS)
    )


def _simulated_mixed_chance(point: Point, rng: int, effort: float) -> Estimate:
    """The share of samples in which the speeds of the two cars add up to mu_a + mu_b."""
    run = routes.ring_run(
        "abtasep",
        point,
        rng,
        EVENTS_PER_RUN * effort,
        sites=_TOUCHING_SITES,
        cars=_TOUCHING_CARS,
        observe=Hysteresis(every=1),
    )
    # The free flow is the sum of the cars' speeds, per site.
    summed_speeds = _TOUCHING_SITES * run.recordings[0]["free_flow"]
    is_mixed = np.isclose(summed_speeds, float(point.mu_a + point.mu_b))
    return series_mean(is_mixed.astype(float))


def _kernel_rates(point: Point) -> Floats:
    """mu_a, mu_b, gamma and delta, as the kernels of a labelled jam take them."""
    return np.array([point[name] for name in RATES], float)


def _leading_time(point: Point) -> Real:
    """The mean time that a slow leader takes to hop, by quadrature.

    It is still slow, and still there, with the chance exp(-(mu_b + gamma) time). In each such moment dt it may also
    accelerate, with the chance gamma dt, and then stays for a further 1/mu_a on average.
    """
    mu_a, mu_b, gamma = mpf_values(point, "mu_a mu_b gamma")
    mean: Real = mpmath.quad(
        lambda time: mpmath.exp(-(mu_b + gamma) * time) * (1 + gamma / mu_a), [0, mpmath.inf]
    )
    return mean


def _simulated_leading_time(point: Point, rng: int, effort: float) -> Estimate:
    """The mean time that slow cars spend in a jam of which each is the only car."""
    time_in_jam, _ = open_jam(
        _kernel_rates(point),
        arrival_rate=_RARE_ARRIVALS,
        fast_share=0.0,
        bins=BINS,
        cars_per_bin=int(_LEADERS_PER_BIN * effort),
        generator=stream(rng),
    )
    return estimate(time_in_jam[None])


def _simulated_drain_rate(point: Point, rng: int, effort: float) -> Estimate:
    """The inverse of the simulated leading time. In a long-lived jam, every car is slow by the time that it leads."""
    time, error = _simulated_leading_time(point, rng, effort)
    return Estimate(1 / time, error / time**2)


def _self_consistent_time(point: Point) -> Real:
    """The root t of the paper's equation, by the secant method, starting from the time of a jam of slow cars."""
    size, mu_a, delta = mpf_values(point, "s mu_a delta")
    slow_time = _leading_time(point)

    def mismatch(time: Real) -> Real:
        still_fast = mpmath.exp(-delta * time)
        return time - size * (slow_time + (1 / mu_a - slow_time) * still_fast)

    root: Real = mpmath.findroot(mismatch, size * slow_time)
    return root


def _simulated_waiting_time(point: Point, rng: int, effort: float) -> Estimate:
    """The mean time from joining a jam that is kept at s cars to leaving it."""
    cars_per_bin = int(_WAITING_CARS_PER_BIN * effort)
    return estimate(waiting_times(_kernel_rates(point), point.s, BINS, cars_per_bin, stream(rng))[None])


printed, worded, ours = makers(domain=RATES)
CLAIMS = [
    worded(
        "equal-speeds",
        "With $mu_a = mu_b$ the model is the TASEP: 2 cars on 4 sites have the flow ${0}$.",
        section="2.2",
        formula="mu_a/3",
        derived=lambda: named(_small_ring_flow("abtasep"), mu_b="mu_a"),
        **ring_routes("abtasep", "flow", _with_equal_speeds, sites=_SMALL_SITES, cars=_SMALL_CARS),
    ),
    worded(
        "cars-as-queues",
        "Mapping (i) is exact: with the cars as queues, a ring of 4 sites and 2 cars has the lattice's flow.",
        section="2.3",
        formula=lambda: _small_ring_flow("car-queue"),
        derived=lambda: _small_ring_flow("abtasep"),
        **ring_routes("abtasep", "flow", sites=_SMALL_SITES, cars=_SMALL_CARS),
    ),
    worded(
        "mixed-clusters",
        "Clusters do not stay homogeneous, so mapping (ii) is not exact: two cars of unlike speeds can touch.",
        section="2.3",
        formula=lambda: _derived_mixed_chance() > 0,
        derived=_derived_mixed_chance,
        numeric=_solved_mixed_chance,
        simulate=_simulated_mixed_chance,
    ),
    worded(
        "holes-as-queues",
        "With the speeds on the holes, the mapping to queues is exact: a ring of 4 sites and 2 cars has the "
        "lattice's flow.",
        section="2.3",
        equation="5",
        formula=lambda: _small_ring_flow("hole-queue"),
        derived=lambda: _small_ring_flow("hole-speeds"),
        **ring_routes("hole-speeds", "flow", sites=_SMALL_SITES, cars=_SMALL_CARS),
    ),
    printed(
        "leading-time",
        "A slow car, which may accelerate, leaves the front of a jam after the mean time ${0}$.",
        section="2.4",
        formula=_LEADING_TIME,
        derived=lambda: jam_interior().leading_times[1],
        numeric=_leading_time,
        simulate=_simulated_leading_time,
    ),
    worded(
        "waiting-time",
        "The self-consistent $t(s)$ is the mean time that a car spends in a jam of $s$ cars. It puts the mean of "
        "that time $T$ into $exp(-delta*T)$, in place of averaging the exponential.",
        section="2.4",
        derived=lambda: jam_interior().waiting_time,
        approximation=True,
        numeric=_self_consistent_time,
        simulate=_simulated_waiting_time,
        domain=_LASTING_JAMS,
        within=0.15,
        regime="a jam whose size does not change, with $delta$ far below $mu_b$ and $gamma$: 5 to 40 cars, $delta$ "
        "from 1/2 to 1, and the other rates of figure 1",
    ),
    ours(
        "waiting-time-equation",
        "The closed form for the time $t(s)$ in a jam, in Lambert's function, solves the self-consistent equation "
        "of section 2.4.",
        section="2.4",
        domain=_ANY_JAM,
        formula=later(_SELF_CONSISTENT_TIME, t=lambda: jam_interior().waiting_time),
        derived=lambda: jam_interior().waiting_time,
        numeric=_self_consistent_time,
        why_not_simulated=ALGEBRA,
    ),
    printed(
        "drain-rate",
        "A long-lived jam has the effective service rate ${0}$.",
        section="2.4",
        formula="mu_a*(mu_b + gamma)/(mu_a + gamma)",
        derived=lambda: jam_theory().capacity,
        numeric=lambda point: 1 / _leading_time(point),
        simulate=_simulated_drain_rate,
    ),
]
