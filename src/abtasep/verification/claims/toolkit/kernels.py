"""Beyond the paper: the kernels of the simulator, and the theories of queues, against exact values.

- flow: the sum of the rates of the hops that are possible at one instant, per site; or its mean.
- variance: that of the instantaneous flow, times the number of sites.
- current variance: the variance of the number of hops in a long window of time, over the window's length.
- mapping (i): the cars are queues, whose clients are the holes ahead of them (section 2.3).

Reports print the docstrings of the functions that are given as `derived`.
"""

from functools import cache, partial

import numpy as np

from abtasep.methods.diagram.fd import fundamental_diagram
from abtasep.methods.exact.solution import exact
from abtasep.sim.observers.detector import LoopDetector
from abtasep.sim.observers.flows import FlowHistogram
from abtasep.sim.queue_simulation import simulate_alone
from abtasep.sim.simulation import simulate
from abtasep.verification import routes, strategies
from abtasep.verification.claim import Claim
from abtasep.verification.claim_types import Values
from abtasep.verification.claims.common import EVENTS_PER_RUN, RATES, SMALL_RINGS, makers, ring_routes
from abtasep.verification.domain import Point

# A kernel's run is cut into windows, in which hops are counted. Longer windows lower the bias of the current variance,
# and more windows lower its noise. So each grows as the square root of the effort.
_WINDOW_TIME = 150
_WINDOWS = 45_000
_SAMPLES_PER_WINDOW = 4  # of the instantaneous flow
_KERNEL_BURN_IN = 50  # a ring of a few sites forgets its start in a few hops of each car

# The run of one car queue trades time against error.
_CAR_QUEUE_ARRIVALS = 1.5e6
_CAR_QUEUE_BURN_IN = 1e3


@cache
def _dividing_flow(point: Point) -> float:
    """A flow that parts the exact law of the flow into low and high values, both likely.

    It is in the middle of a wide gap between two possible flows, so that no bin of a histogram straddles it.
    """
    law = exact(point.model, sites=point.sites, cars=point.cars).flow_law()
    flows = np.array(law.column("flow"))
    if len(flows) == 1:
        return float(flows[0] + 1)  # any flow above the only one
    chance_below_gap = np.cumsum(law.column("probability"))[:-1]
    chance_of_rarer_side = np.minimum(chance_below_gap, 1 - chance_below_gap)
    gap = np.argmax(np.diff(flows) * chance_of_rarer_side**2)
    return float(flows[gap] + flows[gap + 1]) / 2


def _exact_moments(point: Point) -> list[Values]:
    """The exact flow, variance and current variance, and the chance of a low instantaneous flow."""
    ring = exact(point.model, sites=point.sites, cars=point.cars, current=True)
    assert ring.current_variance is not None
    low_chance = sum(
        row["probability"] for row in ring.flow_law().rows if row["flow"] < _dividing_flow(point)
    )
    return [ring.flow, ring.variance, ring.current_variance, low_chance]


def _simulated_moments(kernel: str, point: Point, rng: int, effort: float) -> routes.Measured[float]:
    """The quantities of `_exact_moments`, from one run of `kernel`."""
    window = _WINDOW_TIME * effort**0.5
    windows = _WINDOWS * effort**0.5
    run = simulate(
        point.model,
        sites=point.sites,
        cars=point.cars,
        time=round(window * windows),
        burn_in=_KERNEL_BURN_IN,
        kernel=kernel,
        observe=[LoopDetector(window, looks=1), FlowHistogram(window / _SAMPLES_PER_WINDOW)],
        rng=rng,
    )
    detector, histogram = run.recordings
    moments = routes.measured(run, "flow", "variance")

    # The detector's space flow is the number of hops in a window, over (window × sites).
    to_current_variance = window * point.sites**2
    moments.values.append(detector["space_flow_variance"] * to_current_variance)
    moments.errors.append(detector["space_flow_variance_error"] * to_current_variance)

    # The sum of the bins' errors bounds the error of their sum, however they are correlated.
    is_low = histogram["flow"] < _dividing_flow(point)
    moments.values.append(histogram["probability"][is_low].sum())
    moments.errors.append(histogram["probability_error"][is_low].sum())
    return moments


def _kernel_claim(kernel: str, *, sees_only_room: bool) -> Claim:
    """The claim that `kernel` is exact, on the random models that `strategies.lattices(sees_only_room)` draws."""
    return ours(
        f"kernel-{kernel}",
        f"On random rule sets, the {kernel} kernel has the exact ring's moments and law of the flow.",
        domain={"model": strategies.lattices(sees_only_room), **SMALL_RINGS},
        derived=_exact_moments,
        simulate=partial(_simulated_moments, kernel),
    )


def _car_queue_theory(point: Point) -> list[float]:
    """The mean length that the density asks for, and the flow and variance of `fd --method car-queue`."""
    (row,) = fundamental_diagram("abtasep", point.only(RATES), density=point.density, method="car-queue").rows
    holes_per_car = (1 - point.density) / point.density
    return [holes_per_car, row["flow"], row["variance"]]


def _simulated_car_queue(point: Point, rng: int, effort: float) -> routes.Measured[float]:
    """The quantities of `_car_queue_theory`, from one queue that is fed at the theory's rate of hops per car."""
    density = float(point.density)
    _, flow, _ = _car_queue_theory(point)
    arrival_rate = flow / density
    run = simulate_alone(
        "car-queue",
        {**point.only(RATES), "lambda": arrival_rate},
        time=_CAR_QUEUE_ARRIVALS * effort / arrival_rate,
        burn_in=_CAR_QUEUE_BURN_IN,
        rng=rng,
    )
    # On a ring the total length of the queues is fixed. That removes the part of the service rate's variance which
    # the length explains (section 4.2). Errors are added outright, since their correlations are not known.
    explained = run.covariance**2 / run.length_variance
    relative_error = (
        2 * run.covariance_error / run.covariance + run.length_variance_error / run.length_variance
    )
    variance = run.variance - explained
    variance_error = run.variance_error + explained * relative_error
    # There is one queue for each car, so the density turns a quantity per queue into one per site.
    return routes.Measured(
        values=[run.mean_length, density * run.flow, density * variance],
        errors=[run.mean_length_error, density * run.flow_error, density * variance_error],
    )


def _exact_queue_ring(point: Point) -> list[Values]:
    """The flow and variance that `exact` gives."""
    ring = exact(point.queue, sites=point.sites, cars=point.cars)
    return [ring.flow, ring.variance]


def _zero_range_flow(point: Point) -> float:
    """The flow of `fd --method product-form`."""
    (row,) = fundamental_diagram(
        "zero-range", {"b": point.b}, density=point.density, method="product-form"
    ).rows
    flow: float = row["flow"]
    return flow


def _simulated_zero_range_flow(point: Point, rng: int, effort: float) -> tuple[float, float] | None:
    return routes.large_ring(
        "zero-range", {"b": point.b}, point.density, "flow", rng, EVENTS_PER_RUN * effort
    )


ours = makers(section="toolkit").ours
CLAIMS = [
    _kernel_claim("thinning", sees_only_room=True),
    _kernel_claim("car-lists", sees_only_room=True),
    _kernel_claim("rejection-free", sees_only_room=False),
    ours(
        "queue-ring",
        "Rings of random queues, with or without a product form, simulate as they solve.",
        domain={"queue": strategies.any_queues(), **SMALL_RINGS},
        derived=_exact_queue_ring,
        simulate=ring_routes(lambda point: point.queue, "flow variance")["simulate"],
    ),
    ours(
        "zero-range-diagram",
        "For the zero-range process with the rate $1 + b/n$, `fd --method product-form` gives the flow of a large "
        "ring.",
        domain={"b": ("1/4", "3/2"), "density": ("1/10", "1/2")},
        derived=_zero_range_flow,
        simulate=_simulated_zero_range_flow,
    ),
    ours(
        "car-queue",
        "The mean field on mapping (i), `fd --method car-queue`, is that of one car queue with Poisson arrivals.",
        domain=RATES | {"density": ("2/5", "4/5")},
        derived=_car_queue_theory,
        simulate=_simulated_car_queue,
    ),
    ours(
        "open-road",
        "The open TASEP with all rates 1 has the flow found by Derrida, Evans, Hakim and Pasquier.",
        domain={"sites": range(2, 9)},
        formula="(sites + 2)/(2*(2*sites + 1))",
        derived=lambda point: exact("open-tasep", sites=point.sites, rational=True).flow,
        simulate=ring_routes("open-tasep", "flow")["simulate"],
    ),
]
