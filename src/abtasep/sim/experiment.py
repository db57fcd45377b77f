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
from abtasep._support.results import Result, Table, make_table
from abtasep._support.types import Configuration, Meta
from abtasep._support.words import find_word
from abtasep.models.lattices.configurations import spell_configuration
from abtasep.models.system import FiniteSystem, LatticeSystem, system_meta
from abtasep.sim.diagnostics.convergence import Convergence, lifetimes_to_settle
from abtasep.sim.engine import CARS, EVENTS, FLOW, FLOW_SQUARED, HOPS, KIND_HOPS, Process
from abtasep.sim.kernels.queue_ring import QueueRing
from abtasep.sim.observers.recording import Recording
from abtasep.sim.replicas import Replicas
from abtasep.sim.road import Road
from abtasep.sim.statistics import Estimate, covariance_series, relaxing_mean

# A variance below this share of the mean square is only the rounding of float64 sums: Phi never changed.
_ROUNDING = 1e-13
_DENSITY_UNSETTLED = (
    "the run is too short for the time in which the number of cars changes, "
    "so the error of the mean density may be larger: raise the time"
)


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
    flows, flow_errors : dict
        The part of the flow that each kind of car carries, by its name. They are empty unless kinds are mixed.
    mean_density, mean_density_error : float or None
        Cars per site on average over the time, if they come and go.
    variance, variance_error : float
        `sites` times the variance of the instantaneous flow.
    events : int
        Transitions in the measured time of all replicas.
    time, burn_in : float
        The measured time of each replica, and the time before it.
    replicas : int
        The number of runs that were pooled.
    converged : bool
        Whether the errors of the flow and the variance passed every check. If not, `warnings` say why. The mean density
        can need a longer run, and then has a warning although this is true.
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
    mean_density: float | None = None
    mean_density_error: float | None = None
    _by_kind: tuple[tuple[str, float, float], ...] = ()  # name, flow, error

    kind = "estimate"
    _columns = (
        *("sites", "cars", "density", "flow", "flow_error", "variance", "variance_error"),
        *("events", "time", "burn_in", "replicas", "kind", "converged"),
    )

    @property
    def configuration(self) -> str | None:
        """The first replica's final state, or None for queues. Pass the result as `start` to go on from it."""
        return spell_configuration(*self._final) if self._final else None

    @property
    def flows(self) -> dict[str, float]:
        """The flow of each kind of car."""
        return {name: flow for name, flow, _ in self._by_kind}

    @property
    def flow_errors(self) -> dict[str, float]:
        """The standard error of each of the `flows`."""
        return {name: error for name, _, error in self._by_kind}

    def table(self) -> Table:
        """Return the result as one row. It has the mean density and the kinds' flows only if the result has."""
        row = {name: getattr(self, name) for name in self._columns}
        if self.mean_density is not None:
            row |= {"mean_density": self.mean_density, "mean_density_error": self.mean_density_error}
        for name, flow, error in self._by_kind:
            row |= {f"flow_{name}": flow, f"flow_{name}_error": error}
        return make_table([row], **self.meta)


def process_of(system: FiniteSystem, kernel: str = "auto", *, by_bonds: bool = False) -> Process:
    """Return `system` in the form that the run loop takes. `RoadKernels` says what the other arguments mean."""
    if isinstance(system, LatticeSystem):
        return Road(system, kernel, by_bonds=by_bonds)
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
        is_near = is_uniform and not convergence.relaxation.has_obstacles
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

    def _mean_density(self) -> tuple[float | None, float | None, list[str]]:
        """Its value, its error and any warning. It is None if the cars are fixed, or an old checkpoint lacks it."""
        series = self.replicas.series()
        if self.system.fixed_cars is not None or len(series) <= CARS:
            return None, None, []
        density, has_forgotten = relaxing_mean(series[CARS] / self.system.sites, self.replicas.weights)
        return float(density.value), float(density.error), [] if has_forgotten else [_DENSITY_UNSETTLED]

    def _flows_by_kind(
        self, convergence: Convergence, flow: Estimate
    ) -> tuple[tuple[str, float, float], ...]:
        """The name, flow and error of each kind. There are none if an old checkpoint lacks their hops."""
        kinds = self.system.kinds_shown
        if not kinds or not isinstance(self.process, Road):
            return ()
        if self.process.tally_size > KIND_HOPS:
            kind_hops = self.replicas.series()[KIND_HOPS:]
            flows = [convergence.estimate(hops / self.system.bonds) for hops in kind_hops]
        else:
            # No car passes another, so all have the same mean speed.
            _, final_state = self._final() or ((), np.empty(0))
            shares = [np.isin(final_state, kind).sum() / self.process.cars for kind in kinds.values()]
            flows = [Estimate(share * flow.value, share * flow.error) for share in shares]
        return tuple((name, float(part.value), float(part.error)) for name, part in zip(kinds, flows))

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
        mean_density, mean_density_error, density_warnings = self._mean_density()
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
            meta=system_meta(system)
            | {"start": start_of(system)}
            | replicas.meta(warnings or density_warnings),
            _final=self._final(),
            mean_density=mean_density,
            mean_density_error=mean_density_error,
            _by_kind=self._flows_by_kind(convergence, flow),
        )
