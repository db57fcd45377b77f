"""The replicas of one finite system, and the result that they give together.

Notation, for a road of S sites and B bonds:

- the flow is the net number of hops per bond and unit of time;
- Phi is the sum, over the road, of the net rates of hopping in the present configuration, so the flow is E[Phi]/B;
- the variance is S Var(Phi/B), which has a limit on large roads.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.results import Result
from abtasep._support.types import Configuration, Meta
from abtasep._support.words import find_word
from abtasep.models.lattices.configurations import spell_configuration
from abtasep.models.system import FiniteSystem, LatticeSystem, system_meta
from abtasep.sim.diagnostics.convergence import Convergence, lifetimes_to_settle
from abtasep.sim.engine import EVENTS, FLOW, FLOW_SQUARED, HOPS, Process
from abtasep.sim.kernels.queue_ring import QueueRing
from abtasep.sim.observers.recording import Recording
from abtasep.sim.replicas import Replicas
from abtasep.sim.road import Road
from abtasep.sim.statistics import covariance_series

# A variance below this share of the mean square is only the rounding of float64 sums: Phi never changed.
_ROUNDING = 1e-13


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """The result of `simulate`: estimates, each with one standard error.

    Attributes
    ----------
    sites : int
        The size of the road.
    cars : int or None
        Their number, or None if they come and go.
    density : float or None
        Cars per site, likewise.
    flow, flow_error : float
        Net hops per bond and unit of time.
    variance, variance_error : float
        `sites` times the variance of the instantaneous flow.
    events : int
        Transitions in the measured time of all replicas.
    time, burn_in : float
        The measured time of each replica, and the time before it.
    replicas : int
        The number of runs that were pooled.
    converged : bool
        Whether the error bars passed every check. If not, `warnings` say why.
    meta : dict
        What reproduces the run: the model, its parameters, the start, the times and the seed.
    recordings : tuple of Recording
        One for each observer.
    kind : str
        Always "estimate".

    Examples
    --------
    >>> run = ab.simulate("tasep", sites=20, cars=5, time=100, burn_in=10, rng=1)
    >>> run.density, run.configuration.count("A")
    (0.25, 5)
    """

    sites: int
    cars: int | None
    density: float | None
    flow: float
    flow_error: float
    variance: float
    variance_error: float
    events: int
    time: float
    burn_in: float
    replicas: int
    converged: bool
    meta: Meta
    recordings: tuple[Recording, ...] = ()
    _final: tuple[tuple[str, ...], Configuration] | None = field(default=None, compare=False)

    kind = "estimate"
    _columns = (
        *("sites", "cars", "density", "flow", "flow_error", "variance", "variance_error"),
        *("events", "time", "burn_in", "replicas", "kind", "converged"),
    )

    @property
    def configuration(self) -> str | None:
        """The first replica's final state, or None for queues. Pass the result as `start` to go on from it."""
        return spell_configuration(*self._final) if self._final else None


def process_of(system: FiniteSystem, kernel: str = "auto") -> Process:
    """Return `system` in the form that the run loop takes."""
    if isinstance(system, LatticeSystem):
        return Road(system, kernel)
    if not find_word(kernel, ["auto"]):
        raise InputError("a kernel can be chosen for lattice models only")
    return QueueRing(system.levels, system.queues, system.clients)


def start_of(system: FiniteSystem) -> str:
    """Return the name of the start, or its configuration. Clients are always spread uniformly."""
    return (system.spelled_start if isinstance(system, LatticeSystem) else None) or "uniform"


@dataclass(frozen=True)
class Experiment:
    """A system and its replicas. Run their jobs, and then ask for the `result`.

    `starts_steady` says that the start is the end of a converged run of the same model.
    """

    system: FiniteSystem
    process: Process
    replicas: Replicas
    starts_steady: bool = False

    def _lifetimes_to_settle(self, convergence: Convergence) -> float:
        """For how many lifetimes of the longest wave the start biases the flow."""
        is_uniform = start_of(self.system) == "uniform"
        if self.starts_steady and self.replicas.count == 1:
            return 0
        if is_uniform and convergence.relaxation.is_plain:
            return 0  # every arrangement is equally likely in the steady state too
        if isinstance(self.system, LatticeSystem) and self.system.model.is_open:
            return 0  # an open road must be run for long anyway, and its filling shows as a drift
        is_near = is_uniform and not convergence.relaxation.starts_far_off
        return lifetimes_to_settle(is_near, self.replicas.count)

    def _warnings(self, convergence: Convergence) -> list[str]:
        if self.process.is_empty_or_full:
            return self.replicas.cut_short()
        settling = self._lifetimes_to_settle(convergence)
        bonds = None if self.starts_steady else self.system.bonds
        return self.replicas.obstacles() or convergence.warnings(settling, bonds)

    def _variance(self, convergence: Convergence) -> tuple[float, float]:
        """The variance, and its error."""
        series = self.replicas.series()
        by_bin = covariance_series(series[FLOW], series[FLOW], series[FLOW_SQUARED], self.replicas.weights)
        spread = convergence.estimate(by_bin)
        if spread.value < _ROUNDING * series[FLOW_SQUARED].mean():
            return 0.0, 0.0
        sites = self.system.sites
        bonds = self.system.bonds
        return float(spread.value) * sites / bonds**2, float(spread.error) * sites / bonds**2

    def _final(self) -> tuple[tuple[str, ...], Configuration] | None:
        position = self.replicas.runs[0].position
        if not isinstance(self.system, LatticeSystem) or position is None:
            return None
        first_replica = np.atleast_2d(position.state)[0]  # a run in lanes has a row for each
        return self.system.model.species, np.asarray(first_replica[: self.system.sites], np.uint8)

    def result(self) -> Simulation:
        """Return the estimates from the finished runs."""
        system = self.system
        replicas = self.replicas
        convergence = replicas.convergence()
        flow = convergence.estimate(replicas.series()[HOPS] / system.bonds)
        variance, variance_error = self._variance(convergence)
        warnings = self._warnings(convergence)
        return Simulation(
            sites=system.sites,
            cars=system.fixed_cars,
            density=None if system.density is None else float(system.density),
            flow=float(flow.value),
            flow_error=float(flow.error),
            variance=variance,
            variance_error=variance_error,
            events=replicas.total(EVENTS),
            time=replicas.schedule.time,
            burn_in=replicas.schedule.burn_in,
            replicas=replicas.count,
            converged=not warnings,
            meta=system_meta(system) | {"start": start_of(system)} | replicas.meta(warnings),
            _final=self._final(),
        )
