"""Beyond the paper: the refined theory of the flow, and the mean-field equations, against simulated particles.

The refined theory is `fundamental_diagram(method="refined")`, and the equations (the PDE) are those of `solve_pde`.
The rates are those of the two-speed model (section 2.1), or mu_1 and mu_2 of the model "cascade" (section 3.3).
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from abtasep._support.types import Floats, Parameters
from abtasep.methods.diagram.fd import fundamental_diagram
from abtasep.methods.evolution import solve_pde
from abtasep.sim.observers.recording import Recording
from abtasep.verification import routes
from abtasep.verification.claim_types import Measurement, PointFunction, SimulatedRoute
from abtasep.verification.claims.common import EVENTS_PER_RUN, RATES, makers
from abtasep.verification.domain import Point

# A multiple of every number up to 10, so that most of the densities that are drawn give a whole number of cars.
_LONG_RING_SITES = 2_520
# So long a ring settles slowly, and needs more events than usual.
_LONG_RING_EVENTS = 10 * EVENTS_PER_RUN

# The sine that the PDE evolves. It would break into a shock at the time sites/(4 pi amplitude), about 800.
_SINE_SITES = 2_000
_SINE_AMPLITUDE = "1/5"
_SINE_TIME = 400
# More cells and more replicas would each lower an error, and take longer.
_SINE_CELLS = 200
_SINE_REPLICAS = 150


def _rates_of(point: Point) -> Point:
    return point.only(point.keys() - {"density"})


def _with_equal_speeds(point: Point) -> Parameters:
    return {**_rates_of(point), "mu_b": point.mu_a}


def _refined_flow(model: str, rates: Parameters, density: Fraction) -> float:
    (row,) = fundamental_diagram(model, rates, density=density, method="refined").rows
    flow: float = row["flow"]
    return flow


def _refined(model: str) -> PointFunction:
    """The refined theory's flow for `model`, as a function of the point."""

    # Reports print this docstring in place of a formula.
    def flow(point: Point) -> float:
        """The flow of `fd --method refined`."""
        return _refined_flow(model, _rates_of(point), point.density)

    return flow


def _long_ring(model: str) -> SimulatedRoute:
    """The route that simulates the flow of `model` on one long ring."""

    def simulated(point: Point, rng: int, effort: float) -> Measurement:
        run = routes.ring_run(
            model,
            _rates_of(point),
            rng,
            _LONG_RING_EVENTS * effort,
            sites=_LONG_RING_SITES,
            density=point.density,
        )
        return routes.measured(run, "flow")

    return simulated


def _simulated_equal_speeds(point: Point, rng: int, effort: float) -> Measurement | None:
    """The flow at mu_b = mu_a, extrapolated to an infinite ring."""
    return routes.large_ring(
        "abtasep", _with_equal_speeds(point), point.density, "flow", rng, EVENTS_PER_RUN * effort
    )


def _evolve_sine(point: Point, replicas: int | None = None, rng: int = 0) -> Recording:
    """Solve the TASEP's PDE from a sine about the point's density, and simulate so many `replicas` beside it."""
    return solve_pde(
        "tasep",
        density=point.density,
        amplitude=_SINE_AMPLITUDE,
        sites=_SINE_SITES,
        cells=_SINE_CELLS,
        time=_SINE_TIME,
        samples=1,
        replicas=replicas,
        rng=rng,
    )


def _final_quarters(by_time_and_cell: Floats) -> Floats:
    """The values at the last time, with a row for each quarter of the ring."""
    final: Floats = by_time_and_cell[-1]
    return final.reshape(4, -1)


def _simulated_quarters(point: Point, rng: int, effort: float) -> Measurement:
    """The particles' final density in each quarter. The errors of its cells are taken to be independent."""
    run = _evolve_sine(point, int(_SINE_REPLICAS * effort), rng)
    densities = _final_quarters(run["simulated"])
    errors = _final_quarters(run["simulated_error"])
    cells_per_quarter = errors.shape[1]
    return densities.mean(axis=1), np.linalg.norm(errors, axis=1) / cells_per_quarter


ours = makers(section="toolkit").ours
CLAIMS = [
    ours(
        "refined-tasep",
        "Where the two speeds are equal, the refined theory is exact.",
        domain={name: RATES[name] for name in ("mu_a", "gamma", "delta")} | {"density": ("1/10", "9/10")},
        formula="mu_a*density*(1 - density)",
        derived=lambda point: _refined_flow("abtasep", _with_equal_speeds(point), point.density),
        digits=10,
        simulate=_simulated_equal_speeds,
    ),
    ours(
        "refined-tandem",
        "For two speeds, the refined theory is within 5% of the lattice.",
        domain=RATES | {"density": ("1/10", "9/10")},
        derived=_refined("abtasep"),
        approximation=True,
        within=0.05,
        simulate=_long_ring("abtasep"),
        regime="$mu_a$ from 4 to 12, $mu_b$ from 1 to 3, $gamma$ and $delta$ from 1/2 to 4, and densities from 0.1 "
        "to 0.9",
    ),
    ours(
        "refined-clusters",
        "For the cascade, the refined theory on clusters of sites is within 5% of the lattice.",
        domain={"mu_1": (1, 3), "mu_2": (1, 3), "density": ("3/10", "9/10")},
        derived=_refined("cascade"),
        approximation=True,
        within=0.05,
        simulate=_long_ring("cascade"),
        regime="both rates from 1 to 3, and densities from 0.3 to 0.9",
    ),
    ours(
        "pde-tasep",
        "For the TASEP the PDE is the particles' limit: each quarter of a ring of 2,000 sites, from a sine.",
        domain={"density": ("3/10", "7/10")},
        derived=lambda point: _final_quarters(_evolve_sine(point)["density"]).mean(axis=1),
        simulate=_simulated_quarters,
    ),
]
