"""Simulation as a method of the diagram."""

from typing import ClassVar

from abtasep._support.types import Row
from abtasep.methods.diagram.method import Checkpoints, DiagramPoint, Settings, Work
from abtasep.models.files import AnyModel
from abtasep.models.system import System, finite
from abtasep.sim.checkpoints import keep_checkpoints
from abtasep.sim.experiment import Experiment, Simulation, process_of
from abtasep.sim.replicas import Replicas

_REPEATS_A_RUN = ("cars", "seed", "time", "burn_in", "replicas")


def _as_point(result: Simulation) -> DiagramPoint:
    extras: Row = {}
    for name, flow in result.flows.items():
        extras |= {f"flow_{name}": flow, f"flow_{name}_error": result.flow_errors[name]}
    if result.density is None:
        extras |= {"density": result.mean_density, "density_error": result.mean_density_error}
    return DiagramPoint(
        flow=result.flow,
        flow_error=result.flow_error,
        variance=result.variance,
        variance_error=result.variance_error,
        kind=result.kind,
        converged=result.converged,
        extras=extras,
        warnings=result.warnings,
        run={name: result.meta[name] for name in _REPEATS_A_RUN},
    )


class Simulated:
    """Replicas of a finite road, from a uniform start. It applies to every model."""

    name: ClassVar[str] = "simulation"
    is_finite: ClassVar[bool] = True
    is_random: ClassVar[bool] = True
    takes_mix: ClassVar[bool] = True

    def __init__(self, model: AnyModel, settings: Settings) -> None:
        self._settings = settings

    def start(self, system: System, seed: int, checkpoints: Checkpoints | None) -> Work:
        """Return the replicas' runs as the jobs."""
        settings = self._settings
        ring = finite(system)
        process = process_of(ring)
        replicas = Replicas(
            process, settings.time, settings.burn_in, settings.replicas, seed, settings.effort
        )
        if checkpoints:
            keep_checkpoints(replicas, checkpoints.store, checkpoints.prefix, checkpoints.interval)
        experiment = Experiment(ring, process, replicas)
        return Work(finish=lambda: _as_point(experiment.result()), jobs=replicas.jobs())
