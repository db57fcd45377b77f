"""Results that the paper does not have: the kernels, the observers and the other theories, against exact values."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.linalg

from abtasep.methods.diagram import fundamental_diagram
from abtasep.methods.evolution import solve_pde
from abtasep.methods.exact import exact
from abtasep.sim.observers.flows import FlowHistogram, Hysteresis, LoopDetector
from abtasep.sim.observers.jams import JamSizes, LargestJam
from abtasep.sim.observers.space import Profile, SpaceTime
from abtasep.sim.queue_simulation import simulate_alone
from abtasep.sim.recording import series_mean
from abtasep.sim.simulation import simulate
from abtasep.verification import routes, strategies
from abtasep.verification.claim import Claim
from abtasep.verification.claims.common import RATES, WORK, ring_witnesses
from abtasep.verification.domain import Point

_SIZE = {"sites": range(5, 8), "cars": range(2, 5)}
_ROAD = {"alpha": ("1/2", 2), "beta": ("1/2", 2), "sites": range(3, 7)}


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


def _ring(p: Point) -> Any:
    return exact("abtasep", p.only(RATES), sites=p.sites, cars=p.cars)


def _observed(observer: Any, read: Callable[[Any, Point], Any], model: str = "abtasep") -> Any:
    def simulated(p: Point, rng: int, effort: float) -> Any:
        rates, size = p.only(p.keys() - _SIZE.keys()), dict(p.only(_SIZE))
        return read(
            simulate(
                model, rates, **size, time=1e5 * effort, burn_in=50, observe=observer, rng=rng
            ).recordings[0],
            p,
        )

    return simulated


def _summary(*names: str) -> Callable[[Any, Point], Any]:
    return lambda recording, _: routes.measured(recording, *names)


def _exact_jams(p: Point) -> list[float]:
    """The exact mean length of a jam, and the share led by a fast car."""
    rows = _ring(p).jams().rows
    return [
        sum(row["probability"] * value(row) for row in rows)
        for value in (lambda row: row["length"], lambda row: row["leader"] == "A")
    ]


def _exact_largest(p: Point) -> float:
    """The exact mean of the largest jam."""
    return sum(
        row["probability"] * max(map(len, (row["configuration"] * 2).split("O")))
        for row in _ring(p).law().rows
    )


def _exact_paths(p: Point) -> list[float]:
    """The exact means of Phi_1 and Phi_2 per site."""
    fast, slow, _ = _ring(p).species().column("density")
    return [_ring(p).flow, float(p.mu_a) * fast + float(p.mu_b) * slow]


def _path_means(recording: Any, _: Point) -> Any:
    return list(zip(*(series_mean(recording[name]) for name in ("flow", "free_flow"))))


def _two_sites(p: Point) -> tuple[Any, Any]:
    """The generator and the stationary law of the open TASEP on two sites: OO, AO, OA, AA."""
    alpha, beta = float(p.alpha), float(p.beta)
    rates = np.array([[0, alpha, 0, 0], [0, 0, 1, 0], [beta, 0, 0, alpha], [0, beta, 0, 0]])
    generator = rates - np.diag(rates.sum(axis=1))
    return generator, scipy.linalg.expm(generator * 500)[0]


def _exact_area(p: Point) -> float:
    """The area swept per unit of time between samples 1/4 apart, from the exponential of the generator."""
    (generator, law), density, flow = _two_sites(p), np.array([0, 1, 1, 2]) / 2, np.array([0, 1, 0, 0])
    pairs = law[:, None] * scipy.linalg.expm(generator / 4)
    return 2 * (density @ pairs @ flow - flow @ pairs @ density)


def _simulated_area(p: Point, rng: int, effort: float) -> Any:
    run = simulate(
        "open-tasep", p, sites=2, time=9e5 * effort**0.5, burn_in=50, observe=Hysteresis("1/4"), rng=rng
    )
    return routes.measured(run.recordings[0], "area_rate")


def _filling(p: Point) -> Any:
    """The chance that a site holds a car at times 1/2 and 1, from the exponential of its generator."""
    generator = np.array([[-p.enter, p.enter], [p.leave, -p.leave]], float)
    return [scipy.linalg.expm(generator * time)[0, 1] for time in (0.5, 1)]


def _simulated_filling(p: Point, rng: int, effort: float) -> Any:
    settings: dict[str, Any] = {
        "sites": 4_000,
        "cars": 0,
        "time": 1,
        "burn_in": 0,
        "replicas": int(40 * effort),
        "rng": rng,
    }
    (found,) = simulate(
        "ramps", {"mu_a": 1, "mu_b": 1, **p}, **settings, observe=SpaceTime("1/2", 1)
    ).recordings
    return [part[1:, 0] for (part,) in routes.measured(found, "density")]


def _quarters(p: Point, replicas: int | None = None, rng: int = 0) -> Any:
    run = solve_pde(
        "tasep",
        density=p.density,
        amplitude="1/5",
        sites=2_000,
        cells=200,
        time=400,
        samples=1,
        replicas=replicas,
        rng=rng,
    )
    if not replicas:
        return run["density"][-1].reshape(4, -1).mean(axis=1)
    values, errors = (run[name][-1].reshape(4, -1) for name in ("simulated", "simulated_error"))
    return values.mean(axis=1), np.sqrt((errors**2).sum(axis=1)) / errors.shape[1]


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


def _refined(model: str, order: int | None = None) -> Callable[[Point], Any]:
    def flow(p: Point) -> Any:
        """The flow of `fd --method refined`."""
        rates = p.only(p.keys() - {"density"})
        return fundamental_diagram(model, rates, density=p.density, method="refined", order=order).rows[0][
            "flow"
        ]

    return flow


def _long_ring(model: str) -> Any:
    def simulated(p: Point, rng: int, effort: float) -> Any:
        run = routes.ring_run(
            model, p.only(p.keys() - {"density"}), rng, 10 * WORK * effort, sites=2_520, density=p.density
        )
        return routes.measured(run, "flow")

    return simulated


claim = partial(Claim, section="toolkit", domain=RATES | _SIZE)
_ENDS = {name: _ROAD[name] for name in ("alpha", "beta")}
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
    claim(
        "observe-profile",
        "The observed density along an open road is the exact one.",
        domain=_ROAD,
        derived=lambda p: exact("open-tasep", p.only(_ENDS), sites=p.sites).profile().column("density")[:3],
        simulate=_observed(
            Profile(1),
            lambda recording, _: [part[:3] for (part,) in routes.measured(recording, "density")],
            "open-tasep",
        ),
    ),
    claim(
        "observe-jam-sizes",
        "The observed jams are the exact ones.",
        derived=_exact_jams,
        simulate=_observed(JamSizes(1), _summary("mean_length", "led_by_A")),
    ),
    claim(
        "observe-largest-jam",
        "So is the largest jam.",
        derived=_exact_largest,
        simulate=_observed(LargestJam(1), _summary("mean_length")),
    ),
    claim(
        "observe-loop-detector",
        "A detector counts the space average's flow, as section 4.1 assumes, and is occupied as often as any site.",
        derived=lambda p: [_ring(p).flow, _ring(p).flow, Fraction(p.cars, p.sites)],
        simulate=_observed(LoopDetector(50), _summary("mean_flow", "mean_space_flow", "mean_occupancy")),
    ),
    claim(
        "observe-paths",
        "The paths of the hysteresis observer have the exact means.",
        derived=_exact_paths,
        simulate=_observed(Hysteresis(1), _path_means),
    ),
    claim(
        "observe-area",
        "So has the area that they sweep, on an open road of two sites.",
        domain=_ENDS,
        derived=_exact_area,
        simulate=_simulated_area,
    ),
    claim(
        "observe-space-time",
        "The mean of space-time diagrams follows a ring that fills from empty, where each site is on its own.",
        domain={"enter": ("1/2", 2), "leave": ("1/2", 2)},
        derived=_filling,
        simulate=_simulated_filling,
    ),
    claim(
        "refined-tasep",
        "Where the two speeds are equal, the refined theory is exact.",
        domain={name: RATES[name] for name in ("mu_a", "gamma", "delta")} | {"density": ("1/10", "9/10")},
        formula="mu_a*density*(1 - density)",
        derived=lambda p: _refined("abtasep")(Point({**p, "mu_b": p.mu_a})),
        digits=10,
        why_not_simulated="see tasep-flow",
    ),
    claim(
        "refined-tandem",
        "For two speeds, the refined theory is within 5% of the lattice.",
        domain=RATES | {"density": ("1/10", "9/10")},
        derived=_refined("abtasep"),
        approximation=True,
        within=0.05,
        simulate=_long_ring("abtasep"),
    ),
    claim(
        "refined-clusters",
        "On clusters of sites, for the cascade, it is within 5% too.",
        domain={"mu_1": (1, 3), "mu_2": (1, 3), "density": ("3/10", "9/10")},
        derived=_refined("cascade"),
        approximation=True,
        within=0.05,
        simulate=_long_ring("cascade"),
    ),
    claim(
        "pde-tasep",
        "For the TASEP the PDE is the particles' limit: each quarter of a ring of 2,000 sites, from a sine.",
        domain={"density": ("3/10", "7/10")},
        derived=lambda p: _quarters(p),
        simulate=lambda p, rng, effort: _quarters(p, int(150 * effort), rng),
    ),
]
