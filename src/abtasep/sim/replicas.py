"""Replicas of one system: their runs, and what those say together.

A *replica* is one copy of the system, with its own start and its own random numbers. A `Run` simulates one replica,
or a group of them in the lanes of one engine. Runs are independent of one another, and the replicas within a group
are not. So the statistics take one series from each run, with its number of replicas as its weight.

If a run exceeds its budget of work (see `pilot`), all start again with a shorter plan. So every result comes from
whole runs of one length, and the times that it reports repeat it.
"""

import threading
from collections.abc import Callable, Iterator

import numpy as np

from abtasep._support.types import Floats, Meta, NumberLike
from abtasep._support.wording import argument
from abtasep._support.workers import Steps
from abtasep.models.expressions import whole_number
from abtasep.sim.diagnostics.convergence import Convergence
from abtasep.sim.diagnostics.endings import Ending, ending_warnings
from abtasep.sim.diagnostics.relaxation import Relaxation
from abtasep.sim.engine import EVENTS, FLOW, HOPS, Process
from abtasep.sim.lane_groups import lane_groups
from abtasep.sim.pilot import choose_plan, shortened
from abtasep.sim.random import Seed, read_seed
from abtasep.sim.road import Road
from abtasep.sim.run import Overrun, Run, Schedule, read_times
from abtasep.sim.statistics import BINS, doubts

# Each run keeps 4 kB of tallies or more, so this many already take 400 MB.
MAX_REPLICAS = 100_000
# With fewer, most of the BINS hold a count of 0 or 1, too far from normal for an error bar. They are rules of thumb.
_LEAST_EVENTS = 200
_LEAST_HOPS = 50


class Replicas:
    """The runs of some replicas of `process`. Exhaust all the `jobs`, and then ask for the results.

    Parameters
    ----------
    process : Process
        What to simulate.
    time, burn_in : number or None
        The measured time of each replica, and the time discarded before it. None chooses a default.
    replicas : int
        How many.
    rng : seed
        As `read_seed` takes it.
    effort : float
        Multiplies the default times.
    apart : bool
        Whether each replica must have a run of its own, and share no lanes.

    Attributes
    ----------
    count, seed : int
        The number of replicas, and the seed that reproduces them.
    plan : Plan
    runs : list of Run
        These two are replaced if a run exceeds its budget. Use `set_up` to attach anything to the runs.
    weights : ndarray
        The number of replicas in each run.
    """

    def __init__(
        self,
        process: Process,
        time: NumberLike | None,
        burn_in: NumberLike | None,
        replicas: NumberLike,
        rng: Seed,
        effort: float = 1,
        apart: bool = False,
    ) -> None:
        self.process = process
        self.count = whole_number(replicas, "replicas", 1, MAX_REPLICAS)
        self.seed = read_seed(rng)
        self._given = read_times(time, burn_in)
        self._effort = effort
        self.plan = choose_plan(process, self._given, effort)
        self._first_schedule = self.plan.schedule
        self._set_ups: list[Callable[[], None]] = []
        self._lock = threading.Lock()

        groups = lane_groups(process, self.count) if isinstance(process, Road) and not apart else []
        self._processes: list[Process]
        if groups:
            self._processes = list(groups)
            self.weights: Floats = np.array([group.replicas for group in groups], float)
        else:
            self._processes = [process] * self.count
            self.weights = np.ones(self.count)
        self._make_runs()

    @property
    def schedule(self) -> Schedule:
        """How long each replica runs."""
        return self.plan.schedule

    def _make_runs(self) -> None:
        budget = self.plan.budget
        self.runs = [
            Run(process, self.schedule, self.seed, index, budget._replace(work=budget.work * replicas))
            for index, (process, replicas) in enumerate(zip(self._processes, self.weights))
        ]
        self._endings_by_run: list[list[Ending]] = [[] for _ in self.runs]
        self._overruns: dict[int, Overrun] = {}  # by the index of the run
        for prepare in self._set_ups:
            prepare()

    def set_up(self, prepare: Callable[[], None]) -> None:
        """Call `prepare` now, and again whenever the `runs` are replaced."""
        self._set_ups.append(prepare)
        prepare()

    def jobs(self) -> list[Steps]:
        """Return a job for each run. They can be done in any order, or on several threads."""
        self._jobs_left = len(self.runs)
        return [self._job(index) for index in range(len(self.runs))]

    def _job(self, index: int) -> Iterator[float]:
        yield from self._steps(self.runs[index])
        with self._lock:
            self._jobs_left -= 1
            is_last = self._jobs_left == 0
        # Shorter plans are rare and quick, so the job that ends last runs them alone.
        while is_last and self._overruns:
            # The overrun with the lowest index is the same whichever thread was first.
            reached = self._overruns[min(self._overruns)].reached
            self.plan = shortened(self.plan, self._given, reached, self._effort)
            self._make_runs()
            for run in self.runs:
                for _ in self._steps(run):
                    yield 0.0

    def _is_in_vain(self, run: Run) -> bool:
        """Whether a run with a lower index has exceeded its budget."""
        with self._lock:
            return any(index < run.index for index in self._overruns)

    def _steps(self, run: Run) -> Iterator[float]:
        try:
            for share in run.steps():
                if self._overruns and self._is_in_vain(run):
                    return
                yield share
        except Overrun as overrun:
            with self._lock:
                self._overruns[run.index] = overrun
            return
        assert run.position is not None
        is_compared = self.count > 1
        self._endings_by_run[run.index] = run.process.endings(run.position.state, is_compared)
        # A result shows the first run's final state only, and the others could fill the memory.
        if run.index > 0:
            run.position.state = np.empty(0, np.uint8)

    def _bin_tallies(self) -> list[Floats]:
        """Each run's tallies of the measured time, indexed by [bin, entry]."""
        tallies = [run.position.bin_tallies for run in self.runs if run.position]
        # A run from an old checkpoint may have fewer entries than the others.
        entries = min(by_bin.shape[1] for by_bin in tallies)
        return [by_bin[:, :entries] for by_bin in tallies]

    def series(self) -> Floats:
        """Return the tallies per replica and per unit of time, indexed by [entry, run, bin]."""
        tallies = np.moveaxis(np.array(self._bin_tallies()), 2, 0)
        return tallies / self.weights[:, None] * (BINS / self.schedule.time)

    def total(self, entry: int) -> int:
        """Return the count HOPS or EVENTS, summed over the measured time of all the replicas."""
        return int(sum(tallies[:, entry].sum() for tallies in self._bin_tallies()))

    def endings(self) -> list[Ending]:
        """Return how each replica ended."""
        return [ending for endings in self._endings_by_run for ending in endings]

    def convergence(self) -> Convergence:
        """Return what gives the flow its error bar, and tells whether the runs were long enough."""
        series = self.series()
        if series[HOPS].any():
            hop_rate = np.average(series[HOPS].mean(axis=1), weights=self.weights)
            event_rate = np.average(series[EVENTS].mean(axis=1), weights=self.weights)
            relaxation = self.process.relaxation(self.endings(), hop_rate, event_rate)
        else:
            # Time scales are estimated from the rate of hops. That there were none is one of the `obstacles`.
            relaxation = Relaxation()
        return Convergence(series[HOPS], series[FLOW], self.weights, self.schedule, relaxation)

    def cut_short(self) -> list[str]:
        """Return a warning if the plan had to be shortened. Its runs are then those that stayed cheap: a biased set."""
        first = self._first_schedule
        if self.schedule == first:
            return []
        if self._given.time is None:
            cut = f"its time was cut from {first.time:g} to {self.schedule.time:g}"
            advice = f"give {argument('time')} to run for longer"
        else:
            cut = f"its burn-in was cut from {first.burn_in:g} to {self.schedule.burn_in:g}"
            advice = f"give {argument('burn_in')} as well as {argument('time')}"
        return [
            f"the run is too short: far faster events set in, so {cut} to bound the work. "
            f"Its values may leave those events out; {advice}, which can be very slow"
        ]

    def obstacles(self) -> list[str]:
        """Return warnings of what makes any error bar meaningless: a plan that was cut short, a standstill, several
        outcomes, or too few hops.
        """
        if warnings := self.cut_short() or ending_warnings(self.endings()):
            return warnings
        # Hops both ways may cancel over the run, but hardly in each bin.
        hops = sum(np.abs(tallies[:, HOPS]).sum() for tallies in self._bin_tallies())
        if self.total(EVENTS) < _LEAST_EVENTS or hops < _LEAST_HOPS:
            caution = (
                ", which can be very slow: far faster events take up the work" if self.plan.is_stiff else ""
            )
            return [f"the run is too short: it saw too few hops for an error bar; raise the time{caution}"]
        return []

    def warnings(self, *watched: Floats) -> list[str]:
        """Return the warnings for a system without density waves, such as a lone queue.

        They are the first of these that has any: the `obstacles`; a run shorter than the system's slow phases; and
        signs of drift or long memory in the `watched` series, each indexed by [run, bin].
        """
        if warnings := self.obstacles() or self.convergence().too_short():
            return warnings
        warnings = [doubt for series in watched for doubt in doubts(series, self.weights)]
        return list(dict.fromkeys(warnings))  # each once, in order

    def meta(self, warnings: list[str]) -> Meta:
        """Return what a result records about these runs."""
        return {
            "seed": self.seed,
            "time": self.schedule.time,
            "burn_in": self.schedule.burn_in,
            "replicas": self.count,
            "kernels": sorted({name for run in self.runs for name in run.kernels}),
            "warnings": warnings,
        }
