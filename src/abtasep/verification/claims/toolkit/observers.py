"""Beyond the paper: each observer of the simulator, against the exact values of a small system.

- A, B, O: a fast car, a slow car and a hole. A jam is a run of cars with no hole between them.
- Phi_1, Phi_2: the sum of the rates of the possible hops, and of the speeds of all cars (figure 2 of the paper).
- alpha, beta: the rates at which cars enter and leave an open road, at its two ends.
- enter, leave: the rates at which they enter and leave any site of the model "ramps".

Reports print the docstrings of the functions that are given as `derived`.
"""

from fractions import Fraction

import numpy as np
import scipy.linalg

from abtasep._support import linear
from abtasep._support.types import Value
from abtasep.methods.exact.result import ExactSolution
from abtasep.methods.exact.solution import exact
from abtasep.sim.observers.detector import LoopDetector
from abtasep.sim.observers.flows import Hysteresis
from abtasep.sim.observers.jams import JamSizes, LargestJam
from abtasep.sim.observers.recording import Observer, Recording
from abtasep.sim.observers.space import Profile, SpaceTime
from abtasep.sim.simulation import simulate
from abtasep.sim.statistics import series_mean
from abtasep.verification import routes
from abtasep.verification.claim_types import Measurement, SimulatedRoute
from abtasep.verification.claims.common import RATES, SMALL_RINGS, makers
from abtasep.verification.domain import DomainByName, Point

_END_RATES = {"alpha": ("1/2", 2), "beta": ("1/2", 2)}
# A profile is compared on its first sites, as many as the shortest road has.
_PROFILE_SITES = 3
_ROADS: DomainByName = {**_END_RATES, "sites": range(_PROFILE_SITES, 7)}

# The lengths of runs trade time against error. A system of a few sites forgets its start in a few hops of each car.
_TIME = 1e5
_BURN_IN = 50
_DETECTOR_WINDOW = 50
_AREA_TIME = 9e5
_AREA_SAMPLE_INTERVAL = Fraction(1, 4)
_FILLING_SITES = 4_000
_FILLING_REPLICAS = 40


def _record(observer: Observer, model: str, point: Point, rng: int, effort: float) -> Recording:
    """What `observer` sees in a run of `model`, with the rates and the size of the point."""
    run = simulate(
        model,
        point.only(point.keys() - {"sites", "cars"}),
        sites=point.sites,
        cars=point.get("cars"),
        time=_TIME * effort,
        burn_in=_BURN_IN,
        observe=observer,
        rng=rng,
    )
    (recording,) = run.recordings
    return recording


def _observed(observer: Observer, *names: str) -> SimulatedRoute:
    """The route that reads `names` from what `observer` sees on a ring of the two-speed model."""

    def simulated(point: Point, rng: int, effort: float) -> Measurement:
        return routes.measured(_record(observer, "abtasep", point, rng, effort), *names)

    return simulated


def _simulated_profile(point: Point, rng: int, effort: float) -> Measurement:
    profile = _record(Profile(every=1), "open-tasep", point, rng, effort)
    return profile["density"][:_PROFILE_SITES], profile["density_error"][:_PROFILE_SITES]


# A small ring of the two-speed model


def _ring(point: Point) -> ExactSolution[Value]:
    return exact("abtasep", point.only(RATES), sites=point.sites, cars=point.cars)


def _exact_jams(point: Point) -> list[float]:
    """The exact mean length of a jam, and the share led by a fast car."""
    jams = _ring(point).jams().rows
    mean_length = sum(jam["probability"] * jam["length"] for jam in jams)
    fast_share = sum(jam["probability"] for jam in jams if jam["leader"] == "A")
    return [mean_length, fast_share]


def _largest_jam_in(configuration: str) -> int:
    # Written out twice, the ring shows whole a jam that passes its last site.
    return max(len(jam) for jam in (configuration * 2).split("O"))


def _exact_largest_jam(point: Point) -> float:
    """The exact mean of the largest jam."""
    return float(
        sum(row["probability"] * _largest_jam_in(row["configuration"]) for row in _ring(point).law().rows)
    )


def _exact_path_means(point: Point) -> list[float]:
    """The exact means of Phi_1 and Phi_2 per site."""
    ring = _ring(point)
    fast_density, slow_density, _ = ring.species().column("density")
    return [float(ring.flow), float(point.mu_a) * fast_density + float(point.mu_b) * slow_density]


def _simulated_path_means(point: Point, rng: int, effort: float) -> Measurement:
    paths = _record(Hysteresis(every=1), "abtasep", point, rng, effort)
    flow = series_mean(paths["flow"])
    free_flow = series_mean(paths["free_flow"])
    return [flow.value, free_flow.value], [flow.error, free_flow.error]


# The open TASEP on two sites


def _exact_area(point: Point) -> float:
    """The area swept per unit of time between samples 1/4 apart, from the exponential of the generator."""
    # The states are OO, AO, OA and AA. Only in AO can a car cross the one bond.
    density = np.array([0, 0.5, 0.5, 1])
    flow = np.array([0, 1, 0, 0])
    rates = np.array(
        [
            [0, point.alpha, 0, 0],
            [0, 0, 1, 0],
            [point.beta, 0, 0, point.alpha],
            [0, point.beta, 0, 0],
        ],
        float,
    )
    generator = rates - np.diag(rates.sum(axis=1))
    interval = float(_AREA_SAMPLE_INTERVAL)
    # The joint law of two successive samples. By the shoelace formula, a step from (x, y) to (x', y') sweeps the
    # area (x y' - y x')/2.
    pair_law = linear.stationary_law(rates)[:, None] * scipy.linalg.expm(generator * interval)
    area_per_step = (density @ pair_law @ flow - flow @ pair_law @ density) / 2
    return float(area_per_step / interval)


def _simulated_area(point: Point, rng: int, effort: float) -> Measurement:
    run = simulate(
        "open-tasep",
        point,
        sites=2,
        time=_AREA_TIME * effort**0.5,  # slower than the effort, since every sample is kept in memory
        burn_in=_BURN_IN,
        observe=Hysteresis(_AREA_SAMPLE_INTERVAL),
        rng=rng,
    )
    return routes.measured(run.recordings[0], "area_rate")


# A ring that fills from empty. Hops keep the density uniform, so that it follows the law of one site by itself.


def _exact_filling(point: Point) -> list[float]:
    """The chance that a site holds a car at times 1/2 and 1, from the exponential of its generator."""
    # The states are empty and full.
    generator = np.array([[-point.enter, point.enter], [point.leave, -point.leave]], float)
    return [scipy.linalg.expm(generator * time)[0, 1] for time in (0.5, 1)]


def _simulated_filling(point: Point, rng: int, effort: float) -> Measurement:
    run = simulate(
        "ramps",
        {"mu_a": 1, "mu_b": 1, **point},
        sites=_FILLING_SITES,
        cars=0,
        time=1,
        burn_in=0,
        replicas=int(_FILLING_REPLICAS * effort),
        observe=SpaceTime(every="1/2", columns=1),
        rng=rng,
    )
    (diagram,) = run.recordings
    # By (time, column). The first sample is the empty start.
    return diagram["density"][1:, 0], diagram["density_error"][1:, 0]


ours = makers(section="toolkit", domain={**RATES, **SMALL_RINGS}).ours
CLAIMS = [
    ours(
        "observe-profile",
        "The observed density along an open road is the exact one.",
        domain=_ROADS,
        derived=lambda point: (
            exact("open-tasep", point.only(_END_RATES), sites=point.sites)
            .profile()
            .column("density")[:_PROFILE_SITES]
        ),
        simulate=_simulated_profile,
    ),
    ours(
        "observe-jam-sizes",
        "The observed jams have the exact mean length, and the exact share of fast leaders.",
        derived=_exact_jams,
        simulate=_observed(JamSizes(every=1), "mean_length", "led_by_A"),
    ),
    ours(
        "observe-largest-jam",
        "The observed largest jam has the exact mean length.",
        derived=_exact_largest_jam,
        simulate=_observed(LargestJam(every=1), "mean_length"),
    ),
    ours(
        "observe-loop-detector",
        "A detector counts the space average's flow, as section 4.1 assumes, and is occupied as often as any site.",
        derived=lambda point: [_ring(point).flow, _ring(point).flow, Fraction(point.cars, point.sites)],
        simulate=_observed(LoopDetector(_DETECTOR_WINDOW), "mean_flow", "mean_space_flow", "mean_occupancy"),
    ),
    ours(
        "observe-paths",
        "The paths of the hysteresis observer have the exact means.",
        derived=_exact_path_means,
        simulate=_simulated_path_means,
    ),
    ours(
        "observe-area",
        "The paths of the hysteresis observer sweep the exact mean area, on an open road of two sites.",
        domain=_END_RATES,
        derived=_exact_area,
        simulate=_simulated_area,
    ),
    ours(
        "observe-space-time",
        "The mean of space-time diagrams follows a ring that fills from empty, where each site is on its own.",
        domain={"enter": ("1/2", 2), "leave": ("1/2", 2)},
        derived=_exact_filling,
        simulate=_simulated_filling,
    ),
]
