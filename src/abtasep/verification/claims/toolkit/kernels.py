"""Beyond the paper: the kernels and the theories of queues, against exact values."""

from functools import cache
from typing import Any

import numpy as np

from abtasep.methods.diagram.fd import fundamental_diagram
from abtasep.methods.exact.solution import exact
from abtasep.sim.observers.flows import FlowHistogram, LoopDetector
from abtasep.sim.queue_simulation import simulate_alone
from abtasep.sim.simulation import simulate
from abtasep.verification import routes, strategies
from abtasep.verification.claim import Claim
from abtasep.verification.claims.common import RATES, WORK, makers, ring_witnesses
from abtasep.verification.domain import Point

_SIZE = {"sites": range(5, 8), "cars": range(2, 5)}


def _kernel(name: str, sees_only_room: bool) -> Claim:
    def solved(p: Point) -> list[float]:
        """The exact flow, variance and current variance, and the chance of the likeliest flow."""
        ring = exact(p.model, sites=p.sites, cars=p.cars, current=True)
        return [
            ring.flow,
            ring.variance,
            ring.current_variance,
            sum(row["probability"] for row in ring.flow_law().rows if is_low(p, row["flow"])),
        ]

    def is_low(p: Point, flow: Any) -> Any:
        return flow < _middle_flow(p)

    def simulated(p: Point, rng: int, effort: float) -> Any:
        window, windows = 150 * effort**0.5, 45_000 * effort**0.5
        observers = [LoopDetector(window, looks=1), FlowHistogram(window / 4)]
        run = simulate(
            p.model,
            sites=p.sites,
            cars=p.cars,
            time=round(window * windows),
            burn_in=50,
            kernel=name,
            observe=observers,
            rng=rng,
        )
        (values, errors), (counts, histogram) = routes.measured(run, "flow", "variance"), run.recordings
        scale, low = window * p.sites**2, is_low(p, histogram["flow"])
        values += [counts["space_flow_variance"] * scale, histogram["probability"][low].sum()]
        return values, [
            *errors,
            counts["space_flow_variance_error"] * scale,
            histogram["probability_error"][low].sum(),
        ]

    return claim(
        f"kernel-{name}",
        f"On random rule sets, the {name} kernel has the exact ring's moments and law of the flow.",
        domain={"model": strategies.lattices(sees_only_room)} | _SIZE,
        derived=solved,
        simulate=simulated,
    )


@cache
def _middle_flow(p: Point) -> float:
    """In the widest gap between the flows of the law's middle, so that no bin straddles it."""
    law = exact(p.model, sites=p.sites, cars=p.cars).flow_law()
    flows, below = np.array(law.column("flow")), np.cumsum(law.column("probability"))
    index = np.argmax(np.diff(flows) * np.minimum(below, 1 - below)[:-1] ** 2) if len(flows) > 1 else -1
    return (flows[index] + flows[index + 1]) / 2 + (len(flows) == 1)


def _car_queue(p: Point) -> list[Any]:
    """The mean length that the density asks for, and the flow and variance of `fd --method car-queue`."""
    row = fundamental_diagram("abtasep", p.only(RATES), density=p.density, method="car-queue").rows[0]
    return [(1 - p.density) / p.density, row["flow"], row["variance"]]


def _simulated_car_queue(p: Point, rng: int, effort: float) -> Any:
    density = float(p.density)
    rate = _car_queue(p)[1] / density
    run = simulate_alone(
        "car-queue", {**p.only(RATES), "lambda": rate}, time=1.5e6 * effort / rate, burn_in=1e3, rng=rng
    )
    explained = run.covariance**2 / run.length_variance
    error = run.variance_error + explained * (
        2 * run.covariance_error / run.covariance + run.length_variance_error / run.length_variance
    )
    return [run.mean_length, density * run.flow, density * (run.variance - explained)], [
        run.mean_length_error,
        density * run.flow_error,
        density * error,
    ]


def _queue_ring(p: Point) -> list[float]:
    """The flow and variance that `exact` gives."""
    ring = exact(p.queue, sites=p.sites, cars=p.cars)
    return [ring.flow, ring.variance]


def _zero_range(p: Point) -> list[float]:
    """The flow of `fd --method product-form`."""
    return fundamental_diagram("zero-range", {"b": p.b}, density=p.density, method="product-form").rows[0][
        "flow"
    ]


claim = makers(section="toolkit", domain=RATES | _SIZE).ours
CLAIMS = [
    _kernel("thinning", True),
    _kernel("car-lists", True),
    _kernel("rejection-free", False),
    claim(
        "queue-ring",
        "Rings of random queues, with or without a product form, simulate as they solve.",
        domain={"queue": strategies.any_queues()} | _SIZE,
        derived=_queue_ring,
        simulate=ring_witnesses(lambda p: p.queue, "flow variance")["simulate"],
    ),
    claim(
        "zero-range-diagram",
        "The large ring's diagram for the rate 1 + b/n.",
        domain={"b": ("1/4", "3/2"), "density": ("1/10", "1/2")},
        derived=_zero_range,
        simulate=lambda p, rng, effort: routes.large_ring(
            "zero-range", {"b": p.b}, p.density, "flow", rng, WORK * effort
        ),
    ),
    claim(
        "car-queue",
        "The mean field on mapping (i) is that of one car queue with Poisson arrivals.",
        domain=RATES | {"density": ("2/5", "4/5")},
        derived=_car_queue,
        simulate=_simulated_car_queue,
    ),
    claim(
        "open-road",
        "The open TASEP with all rates 1 has the flow found by Derrida, Evans, Hakim and Pasquier.",
        domain={"sites": range(2, 9)},
        formula="(sites + 2)/(2*(2*sites + 1))",
        derived=lambda p: exact("open-tasep", sites=p.sites, rational=True).flow,
        simulate=ring_witnesses("open-tasep", "flow")["simulate"],
    ),
]
