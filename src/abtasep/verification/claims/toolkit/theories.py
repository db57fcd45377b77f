"""Beyond the paper: the refined theory and the PDE, against particles."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abtasep.methods.diagram.fd import fundamental_diagram
from abtasep.methods.evolution import solve_pde
from abtasep.verification import routes
from abtasep.verification.claims.common import RATES, WORK, makers
from abtasep.verification.domain import Point

_SIZE = {"sites": range(5, 8), "cars": range(2, 5)}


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


def _equal_speeds(p: Point) -> dict[str, Any]:
    return {**p.only(RATES), "mu_b": p.mu_a}


def _simulated_equal_speeds(p: Point, rng: int, effort: float) -> Any:
    return routes.large_ring("abtasep", _equal_speeds(p), p.density, "flow", rng, WORK * effort)


claim = makers(section="toolkit", domain=RATES | _SIZE).ours
CLAIMS = [
    claim(
        "refined-tasep",
        "Where the two speeds are equal, the refined theory is exact.",
        domain={name: RATES[name] for name in ("mu_a", "gamma", "delta")} | {"density": ("1/10", "9/10")},
        formula="mu_a*density*(1 - density)",
        derived=lambda p: _refined("abtasep")(Point({**p, **_equal_speeds(p)})),
        digits=10,
        simulate=_simulated_equal_speeds,
    ),
    claim(
        "refined-tandem",
        "For two speeds, the refined theory is within 5% of the lattice.",
        domain=RATES | {"density": ("1/10", "9/10")},
        derived=_refined("abtasep"),
        approximation=True,
        within=0.05,
        simulate=_long_ring("abtasep"),
        regime="mu_a from 4 to 12, mu_b from 1 to 3, gamma and delta from 1/2 to 4, and densities from 0.1 to 0.9",
    ),
    claim(
        "refined-clusters",
        "On clusters of sites, for the cascade, it is within 5% too.",
        domain={"mu_1": (1, 3), "mu_2": (1, 3), "density": ("3/10", "9/10")},
        derived=_refined("cascade"),
        approximation=True,
        within=0.05,
        simulate=_long_ring("cascade"),
        regime="both rates from 1 to 3, and densities from 0.3 to 0.9",
    ),
    claim(
        "pde-tasep",
        "For the TASEP the PDE is the particles' limit: each quarter of a ring of 2,000 sites, from a sine.",
        domain={"density": ("3/10", "7/10")},
        derived=lambda p: _quarters(p),
        simulate=lambda p, rng, effort: _quarters(p, int(150 * effort), rng),
    ),
]
