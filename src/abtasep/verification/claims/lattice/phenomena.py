"""Section 2.4: what the paper reports from its simulations of the lattice. It gives words, so the numbers are ours.

- mu_a, mu_b: the rates at which a fast and a slow car hop.
- gamma, delta: the rates of accelerating and of braking. The model is called symmetric if they are equal.
- Phi_1: the flow at one instant, which is the sum of the rates of the hops that are possible.

Only simulation can test these claims. Their statements and notes quote the settings below, and must change with them.
"""

from typing import NamedTuple

import sympy as sp

from abtasep.sim.observers.flows import Hysteresis
from abtasep.sim.observers.jams import LargestJam
from abtasep.sim.simulation import simulate
from abtasep.verification import routes
from abtasep.verification.claims.common import EVENTS_PER_RUN, FIGURE_RATES, makers
from abtasep.verification.domain import Point


class _Setting(NamedTuple):
    rates: dict[str, int]
    density: str


_SYMMETRIC = FIGURE_RATES | {"delta": FIGURE_RATES["gamma"]}
# The ring for the dilute and dense limits. At the ends of their domains it has 10 cars, or 20 holes.
_LEAST_SITES_FOR_LIMITS = 2_000

# A jam is large if it holds this share of all cars.
_LARGE_SHARE = sp.Rational(1, 10)
# Where the largest jam is measured, by the name that its share has in the claim. Only the first should condense.
_JAM_SETTINGS = {
    "share": _Setting(FIGURE_RATES, "0.35"),
    "share_dilute": _Setting(FIGURE_RATES, "0.1"),
    "share_symmetric": _Setting(_SYMMETRIC, "0.35"),
}
# Both the burn-in, in which the jam must form, and the run. Like `_LOOP_TIME`, it trades time against error.
_JAM_TIME = 1_000

# Cars come and go 50 times more slowly than they brake, about a mean density of 3/5. The ring starts at that density.
_RAMPS = {"enter": "0.012", "leave": "0.008"}
_LOOP_SITES = 100
_LOOP_CARS = 60
_LOOP_TIME = 70_000
_LOOP_BURN_IN = 200  # four times the 1/(enter + leave) in which the density relaxes
_LOOP_SAMPLE_INTERVAL = "1/2"


def _symmetric_flow(point: Point, rng: int, effort: float) -> routes.Measured[float]:
    """The simulated flow at delta = gamma, on a large ring that has exactly the point's density."""
    rates = FIGURE_RATES | {"gamma": point.gamma, "delta": point.gamma}
    sites = routes.size_for_share(point.density, _LEAST_SITES_FOR_LIMITS)
    run = routes.ring_run("abtasep", rates, rng, EVENTS_PER_RUN * effort, sites=sites, density=point.density)
    return routes.measured(run, "flow")


def _largest_jam_shares(point: Point, rng: int, effort: float) -> routes.Measured[float]:
    """The mean share of the cars that are in the largest jam, simulated at each of `_JAM_SETTINGS`."""
    shares = routes.Measured[float]([], [])
    for index, setting in enumerate(_JAM_SETTINGS.values()):
        run = simulate(
            "abtasep",
            setting.rates,
            sites=point.sites,
            density=setting.density,
            time=_JAM_TIME * effort,
            burn_in=_JAM_TIME * effort,
            observe=LargestJam(),
            rng=rng + index,
            workers=1,
        )
        (largest_jam,) = run.recordings
        shares.values.append(largest_jam["mean_length"] / run.cars)
        shares.errors.append(largest_jam["mean_length_error"] / run.cars)
    return shares


def _condensation() -> list[sp.Rel]:
    """The largest jam is large at the first of `_JAM_SETTINGS`, and at no other."""
    condensed, *others = (sp.Symbol(name) for name in _JAM_SETTINGS)
    return [sp.Gt(condensed, _LARGE_SHARE), *(sp.Lt(share, _LARGE_SHARE) for share in others)]


def _loop_areas(_: Point, rng: int, effort: float) -> routes.Measured[float]:
    """The signed area that (density, Phi_1) sweeps per unit of time, simulated with and without the asymmetry."""
    areas = routes.Measured[float]([], [])
    for index, rates in enumerate((FIGURE_RATES, _SYMMETRIC)):
        run = simulate(
            "ramps",
            rates | _RAMPS,
            sites=_LOOP_SITES,
            cars=_LOOP_CARS,
            time=_LOOP_TIME * effort,
            burn_in=_LOOP_BURN_IN,
            observe=Hysteresis(_LOOP_SAMPLE_INTERVAL),
            rng=rng + index,
            workers=1,
        )
        (path,) = run.recordings
        areas.values.append(path["area_rate"])
        areas.errors.append(path["area_rate_error"])
    return areas


def _hysteresis() -> list[sp.Rel]:
    """The path turns clockwise, and more so than that of the symmetric model."""
    area, symmetric_area = sp.symbols("area area_symmetric")
    return [sp.Lt(area, 0), sp.Lt(area, symmetric_area)]


worded = makers(section="2.4").worded
CLAIMS = [
    worded(
        "dilute-limit",
        "At a small density the flow is that of a TASEP of fast cars.",
        domain={"gamma": (5, 20), "density": ("1/200", "1/100")},
        formula=f"{FIGURE_RATES['mu_a']}*density*(1 - density)",
        approximation=True,
        within=0.005,
        regime="no asymmetry ($gamma = delta$) and a density of at most 0.01, at $mu_a = 100$ and $mu_b = 10$",
        simulate=_symmetric_flow,
    ),
    worded(
        "dense-limit",
        "Near density 1 the flow is that of a TASEP of slow cars.",
        domain={"gamma": (5, 20), "density": ("49/50", "99/100")},
        formula="{mu_a}*({mu_b} + gamma)/({mu_a} + gamma)*density*(1 - density)".format(**FIGURE_RATES),
        approximation=True,
        within=0.03,
        regime="no asymmetry ($gamma = delta$) and a density of at least 0.98, at $mu_a = 100$ and $mu_b = 10$",
        note="A slow car's rate is read as the effective one of [drain-rate]. That is $mu_b$ only if $gamma$ is far "
        "below $mu_b$.",
        simulate=_symmetric_flow,
    ),
    worded(
        "condensation-threshold",
        "Below a threshold of $delta/gamma$ and above a critical density, a jam holds a finite share of the cars. "
        "At $delta/gamma = 1/10$ and density 0.35 the largest jam holds more than a tenth of them; at density 0.1 "
        "(dilute), or at $delta = gamma$ (symmetric), it holds less.",
        domain={"sites": range(1_000, 3_001, 2_000)},
        formula=_condensation,
        observes=tuple(_JAM_SETTINGS),
        simulate=_largest_jam_shares,
        note="The other rates are those of figure 1. This brackets both thresholds on finite rings, and says nothing "
        "of an infinite one. The 100,000 sites of figure 1(b) are not simulated.",
    ),
    worded(
        "hysteresis",
        "With cars that slowly enter and leave, the path in the diagram shows hysteresis for $delta < gamma$. At "
        "$gamma = 10 delta$ it sweeps a negative (clockwise) area per unit of time, and more than at "
        "$gamma = delta$.",
        formula=_hysteresis,
        observes=("area", "area_symmetric"),
        simulate=_loop_areas,
        reads_a_missing_figure=True,
        note="The paper gives no measure, size, or rates of entry and exit. Ours: 100 sites, where fast cars enter "
        "at rate 0.012 and all leave at 0.008, seen every 1/2 unit of time. The other rates are those of figure 1.",
    ),
]
