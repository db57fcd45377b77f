"""Replicas of one system: their runs, alone or in lanes, and what they say together."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abtasep._support.workers import Steps
from abtasep.models.expressions import whole_number
from abtasep.sim.diagnostics.convergence import Convergence
from abtasep.sim.diagnostics.endings import Ending, ending_warnings
from abtasep.sim.diagnostics.relaxation import Relaxation
from abtasep.sim.engine import EVENTS, FLOW, HOPS, Floats, Process
from abtasep.sim.kernels.lanes import LANES, LEAST_LANES, Lanes, fits_in_lanes, lanes_pay
from abtasep.sim.random import Seed, read_seed
from abtasep.sim.road import Road
from abtasep.sim.run import Run, choose_schedule, settled_work_rate
from abtasep.sim.statistics import BINS, doubts

MAX_REPLICAS = 100_000
LEAST_EVENTS, LEAST_HOPS = 200, 50


def _groups(system: Process, count: int) -> list[tuple[Process, int]]:
    """Each run's system and its number of replicas. The machine has no say, so a seed means the same everywhere."""
    if count >= LEAST_LANES and isinstance(system, Road) and fits_in_lanes(system):
        sizes = [len(part) for part in np.array_split(range(count), -(-count // LANES))]
        if lanes_pay(system, sizes[-1], settled_work_rate(system)):
            return [(Lanes(system, size), size) for size in sizes]
    return [(system, 1)] * count


class Replicas:
    """Runs are independent of one another; replicas are too, if `apart`."""

    def __init__(
        self,
        system: Process,
        time: Any,
        burn_in: Any,
        replicas: Any,
        rng: Seed,
        effort: float = 1,
        apart: bool = False,
    ) -> None:
        self.count, self.seed = whole_number(replicas, "replicas", 1, MAX_REPLICAS), read_seed(rng)
        self.schedule = choose_schedule(system, time, burn_in, effort)
        groups = [(system, 1)] * self.count if apart else _groups(system, self.count)
        self.runs = [Run(each, self.schedule, self.seed, index) for index, (each, _) in enumerate(groups)]
        self.weights = np.array([size for _, size in groups], float)
        self.system = system
        self._endings: list[list[Ending]] = [[] for _ in groups]

    def jobs(self) -> list[Steps]:
        return [self._job(run) for run in self.runs]

    def _job(self, run: Run) -> Iterator[float]:
        yield from run.steps()
        assert run.position
        self._endings[run.index] = run.system.endings(run.position.state, self.count > 1)
        if run.index:
            run.position.state = np.empty(0)

    def series(self) -> Floats:
        """The tallies per replica and unit of time, by (entry, run, bin)."""
        tallies = np.array([run.position.tallies[1:] for run in self.runs if run.position])
        return np.moveaxis(tallies, 2, 0) / self.weights[:, None] * (BINS / self.schedule.time)

    def total(self, entry: int) -> int:
        return int(sum(run.position.tallies[1:, entry].sum() for run in self.runs if run.position))

    def endings(self) -> list[Ending]:
        return [ending for endings in self._endings for ending in endings]

    def convergence(self) -> Convergence:
        """The judge of the finished runs' flow."""
        series = self.series()
        hops, events = (
            np.average(series[each].mean(axis=1), weights=self.weights) for each in (HOPS, EVENTS)
        )
        # Without a hop there is no clock to go by, and `obstacles` says so.
        is_moving = series[HOPS].any()
        relaxation = self.system.relaxation(self.endings(), hops, events) if is_moving else Relaxation()
        return Convergence(series[HOPS], series[FLOW], self.weights, self.schedule, relaxation)

    def obstacles(self) -> list[str]:
        """What leaves no error bar to judge: a standstill, several outcomes, or too few hops."""
        if ended := ending_warnings(self.endings()):
            return ended
        # Hops both ways may cancel over the run, but hardly in each bin.
        hops = sum(np.abs(run.position.tallies[1:, HOPS]).sum() for run in self.runs if run.position)
        if self.total(EVENTS) < LEAST_EVENTS or hops < LEAST_HOPS:
            return ["the run is too short: it saw too few hops for an error bar; raise the time"]
        return []

    def warnings(self, *watched: Floats) -> list[str]:
        """For a system without waves: the obstacles, or its slow phases, or else the doubts about these series."""
        found = (text for series in watched for text in doubts(series, self.weights))
        return self.obstacles() or self.convergence().too_short() or list(dict.fromkeys(found))

    def meta(self, warnings: list[str]) -> dict[str, Any]:
        return {
            "seed": self.seed,
            "time": self.schedule.time,
            "burn_in": self.schedule.burn_in,
            "replicas": self.count,
            "kernels": sorted(set().union(*(run.kernels for run in self.runs))),
            "warnings": warnings,
        }
