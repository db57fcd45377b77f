"""Beyond the paper: each observer against an exact small system."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.linalg

from abtasep.methods.exact.solution import exact
from abtasep.sim.observers.flows import Hysteresis, LoopDetector
from abtasep.sim.observers.jams import JamSizes, LargestJam
from abtasep.sim.observers.recording import series_mean
from abtasep.sim.observers.space import Profile, SpaceTime
from abtasep.sim.simulation import simulate
from abtasep.verification import routes
from abtasep.verification.claims.common import RATES, makers
from abtasep.verification.domain import Point

_SIZE = {"sites": range(5, 8), "cars": range(2, 5)}
_ROAD = {"alpha": ("1/2", 2), "beta": ("1/2", 2), "sites": range(3, 7)}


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


claim = makers(section="toolkit", domain=RATES | _SIZE).ours
_ENDS = {name: _ROAD[name] for name in ("alpha", "beta")}
CLAIMS = [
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
]
