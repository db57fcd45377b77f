"""Section 2.4: what the paper reports from its simulations of the lattice. It gives words, so the numbers are ours."""

import math

import numpy as np
import sympy as sp

from abtasep.sim.observers.flows import Hysteresis
from abtasep.sim.observers.jams import LargestJam
from abtasep.sim.simulation import simulate
from abtasep.verification import routes
from abtasep.verification.claims.common import FIGURE_RATES, WORK, Floats, makers
from abtasep.verification.domain import Point

_SYMMETRIC = FIGURE_RATES | {"delta": FIGURE_RATES["gamma"]}
# At least this many sites, and a whole number of cars at the density asked for.
_LIMIT_SITES = 2_000

# A jam is large if it holds this share of all cars.
_LARGE = sp.Rational(1, 10)
_JAM_SETTINGS = {
    "share": (FIGURE_RATES, "0.35"),
    "share_dilute": (FIGURE_RATES, "0.1"),
    "share_symmetric": (_SYMMETRIC, "0.35"),
}
_JAM_TIME = 1_000

# Cars come and go 50 times more slowly than they brake, about a mean density of 3/5.
_RAMPS = {"enter": "0.012", "leave": "0.008"}
_LOOP_TIME = 70_000


def _symmetric_flow(p: Point, rng: int, effort: float) -> tuple[list[float], list[float]]:
    rates = FIGURE_RATES | {"gamma": p.gamma, "delta": p.gamma}
    sites = p.density.denominator * math.ceil(_LIMIT_SITES / p.density.denominator)
    run = routes.ring_run("abtasep", rates, rng, WORK * effort, sites=sites, density=p.density)
    return routes.measured(run, "flow")


def _largest_jams(p: Point, rng: int, effort: float) -> Floats:
    """The mean share of the cars that are in the largest jam, for each setting."""
    shares, time = [], _JAM_TIME * effort
    for index, (rates, density) in enumerate(_JAM_SETTINGS.values()):
        size = {"sites": p.sites, "density": density, "time": time, "burn_in": time}
        run = simulate("abtasep", rates, **size, observe=LargestJam(), rng=rng + index, workers=1)
        shares.append(np.ravel(routes.measured(run.recordings[0], "mean_length")) / run.cars)
    return np.transpose(shares)


def _condensation() -> list[sp.Basic]:
    condensed, *others = sp.symbols(list(_JAM_SETTINGS))
    return [condensed > _LARGE, *(share < _LARGE for share in others)]


def _loop_areas(_: Point, rng: int, effort: float) -> Floats:
    """The signed area that (density, Phi_1) sweeps per unit of time, with and without the asymmetry."""
    areas = []
    for index, rates in enumerate((FIGURE_RATES, _SYMMETRIC)):
        run = simulate(
            "ramps",
            rates | _RAMPS,
            sites=100,
            cars=60,
            time=_LOOP_TIME * effort,
            burn_in=200,
            observe=Hysteresis("1/2"),
            rng=rng + index,
            workers=1,
        )
        areas.append(np.ravel(routes.measured(run.recordings[0], "area_rate")))
    return np.transpose(areas)


def _hysteresis() -> list[sp.Basic]:
    area, symmetric = sp.symbols("area area_symmetric")
    return [area < 0, area < symmetric]


_, worded, _ = makers(section="2.4")
CLAIMS = [
    worded(
        "dilute-limit",
        "At a small density the flow is that of a TASEP of fast cars.",
        domain={"gamma": (5, 20), "density": ("1/200", "1/100")},
        formula=f"{FIGURE_RATES['mu_a']}*density*(1 - density)",
        approximation=True,
        within=0.005,
        regime="no asymmetry (gamma = delta) and a density of at most 0.01, at mu_a = 100 and mu_b = 10",
        simulate=_symmetric_flow,
    ),
    worded(
        "dense-limit",
        "Near density 1 the flow is that of a TASEP of slow cars.",
        domain={"gamma": (5, 20), "density": ("49/50", "99/100")},
        formula="{mu_a}*({mu_b} + gamma)/({mu_a} + gamma)*density*(1 - density)".format(**FIGURE_RATES),
        approximation=True,
        within=0.03,
        regime="no asymmetry (gamma = delta) and a density of at least 0.98, at mu_a = 100 and mu_b = 10",
        note="A slow car's rate is read as the effective one of the same section (drain-rate). "
        "That is mu_b only if gamma is far below mu_b.",
        simulate=_symmetric_flow,
    ),
    worded(
        "condensation-threshold",
        "Below a threshold of delta/gamma and above a critical density, a jam holds a finite share of the cars. "
        "At delta/gamma = 1/10 and density 0.35 the largest jam holds more than a tenth of them; "
        "at density 0.1 (dilute), or at delta = gamma (symmetric), it holds less.",
        domain={"sites": range(1_000, 3_001, 2_000)},
        formula=_condensation,
        observes=tuple(_JAM_SETTINGS),
        simulate=_largest_jams,
        note="The other rates are those of figure 1. This brackets both thresholds on finite rings, and says nothing "
        "of an infinite one. The 100,000 sites of figure 1(b) are not simulated.",
    ),
    worded(
        "hysteresis",
        "With cars that slowly enter and leave, the path in the diagram shows hysteresis for delta < gamma. "
        "At gamma = 10 delta it sweeps a negative (clockwise) area per unit of time, and more than at gamma = delta.",
        formula=_hysteresis,
        observes=("area", "area_symmetric"),
        simulate=_loop_areas,
        reads_a_missing_figure=True,
        note="The paper gives no measure, size, or rates of entry and exit. Ours: 100 sites, where fast cars enter "
        "at rate 0.012 and all leave at 0.008, seen every 1/2 unit of time. The other rates are those of figure 1.",
    ),
]
