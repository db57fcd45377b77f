"""Ways to a quantity that share no formula with its derivation: folded levels, whole chains, and simulation."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import mpmath
import numpy as np

from abtasep._support.errors import InputError
from abtasep.models.files import AnyModel, load_queue
from abtasep.models.queues.graph import check_stable
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.numeric.precision import working_digits
from abtasep.numeric.queues import lone_law
from abtasep.numeric.queues.queue_law import Cumulants, Law
from abtasep.sim.kernels import lone_queue
from abtasep.sim.replicas import Replicas
from abtasep.sim.road import Road
from abtasep.sim.simulation import Point as Ring
from abtasep.sim.simulation import Simulation, simulate
from abtasep.sim.statistics import Estimate, estimate
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification.domain import Point

DIGITS = 32
# A run that warns in these words has no one steady state to measure. One that is only short still gives an estimate.
_NO_STEADY_STATE = ("drifting", "nothing can move", "no car can ever move", "several outcomes")


class Alone:
    """One queue with Poisson arrivals."""

    def __init__(self, queue: QueueModel) -> None:
        self.levels, self.arrivals = levels_of(queue), queue.parameters["lambda"]
        self._runs: dict[tuple[int, float], Any] = {}

    def is_stable(self, load: float) -> bool:
        try:
            check_stable(self.levels, float(self.arrivals) / load)
        except InputError:
            return False
        return True

    @cached_property
    def law(self) -> Law:
        with working_digits(DIGITS) as arithmetic:
            return lone_law.LoneQueue(self.levels, arithmetic).law(to_mpf(self.arrivals))

    def cumulants(self, s: Any = 0, t: Any = 0) -> Cumulants:
        shift = mpmath.log(to_mpf(self.arrivals) / self.law.scale)
        found = self.law.cumulants(shift + to_mpf(s), to_mpf(t))
        return found._replace(h=found.h - self.law.cumulants(shift, 0).h)

    @cached_property
    def probabilities(self) -> Any:
        """By (level, phase), for the first dozen levels."""
        with working_digits(DIGITS) as arithmetic:
            rate = to_mpf(self.arrivals)
            shares, _, means = lone_law.LoneQueue(self.levels, arithmetic).weights(rate, 12)
            empty = mpmath.exp(-self.law.cumulants(mpmath.log(rate / self.law.scale), 0).h)
            return shares * np.cumprod([empty, *(rate / means[1:])])[:, None]

    def simulated(self, read: Callable[[Any, Any, Any], Any], rng: int, effort: float) -> Estimate:
        """`read` is any smooth function of the law by (level, phase), the lengths and the service rates."""
        if (rng, effort) not in self._runs:
            rate = float(self.arrivals)
            runs = Replicas(
                lone_queue.LoneQueue(self.levels, rate), 1.5e6 * effort / rate, 1e3 / rate, 1, rng
            )
            for _ in runs.jobs()[0]:
                pass
            self._runs[rng, effort] = runs.series()[lone_queue.LAW :, 0].T.reshape(
                -1, lone_queue.LAW_LEVELS, len(self.levels.phases)
            )
        rates = self.levels.table(lone_queue.LAW_LEVELS - 1).departures.sum(axis=2)
        return smooth_estimate(
            lambda law: read(law, np.arange(len(law))[:, None], rates), self._runs[rng, effort]
        )


def smooth_estimate(function: Callable[[Any], Any], series: Any) -> Estimate:
    """Of a function of the mean of a series by time bin, with the jackknife's error."""
    total, count = series.sum(axis=0), len(series)
    whole = np.array(function(total / count), float)
    without = np.array([function((total - part) / (count - 1)) for part in series], float)
    return Estimate(whole, estimate((count * whole - (count - 1) * without)[None]).error)


@lru_cache(maxsize=512)
def alone(model: Any, parameters: Point) -> Alone:
    return Alone(load_queue(model, parameters, "a queue alone"))


def _time_for(work: float, ring: Ring) -> float:
    """The time that `work` events take, at the pace of the ring's start."""
    system = ring.system
    activity = max(system.activity(system.start(np.random.default_rng(seed))) for seed in range(4))
    if isinstance(system, Road) and system.bonds.is_open:
        activity *= system.size
    return float(f"{work / (activity or work):.3g}")


def ring_run(model: Any, parameters: Mapping[str, Any] | None, rng: int, work: float, **settings: Any) -> Any:
    """A run of about `work` events after its burn-in, whatever the rates."""
    size = {name: settings[name] for name in ("sites", "cars", "density", "start") if name in settings}
    time = _time_for(work, Ring(model, parameters, **size))
    return simulate(model, parameters, time=time, burn_in=time / 4, rng=rng, workers=1, **settings)


def run_from_a_jam(
    model: AnyModel, parameters: Point, sites: int, density: Fraction, rng: int, work: float
) -> Simulation:
    """A burn-in and a run of about `work` events each, at the pace of a uniform start."""
    time = _time_for(work, Ring(model, parameters, sites=sites, density=density))
    return simulate(
        model,
        parameters,
        sites=sites,
        density=density,
        start="jam",
        time=time,
        burn_in=time,
        rng=rng,
        workers=1,
    )


def measured(run: Any, *names: str) -> tuple[list[Any], list[Any]]:
    """Values and errors of a result's attributes, or of a recording's entries."""
    read = run.__getitem__ if hasattr(run, "summary") else run.__getattribute__
    return [read(name) for name in names], [read(f"{name}_error") for name in names]


def large_ring(
    model: Any, parameters: Mapping[str, Any] | None, density: Any, name: str, rng: int, work: float
) -> Any:
    """Extrapolated in 1/sites from two rings. Their difference joins the error; None if either still drifts."""
    # A variance takes longer to measure than a mean, and much longer on a large ring.
    least, work = (150, work) if name == "flow" else (60, 6 * work)
    sites = density.denominator * -(-least // density.denominator) if density.denominator <= 500 else 1_000
    runs = [
        ring_run(model, parameters, rng + size, work * size, sites=size * sites, density=density)
        for size in (1, 2)
    ]
    if any(words in text for run in runs for text in run.warnings for words in _NO_STEADY_STATE):
        return None
    (small,), (small_error,), (large,), (large_error,) = (
        part for run in runs for part in measured(run, name)
    )
    rounding = abs(runs[1].density - float(density)) / float(min(density, 1 - density)) * abs(large)
    return 2 * large - small, np.hypot(2 * large_error, small_error) + abs(large - small) / 2 + rounding


def covariances(law: Any, lengths: Any, rates: Any) -> list[Any]:
    """h_ss, h_st and h_tt of a simulated law."""
    away, off = lengths - (law * lengths).sum(), rates - (law * rates).sum()
    return [(law * first * second).sum() for first, second in ((away, away), (away, off), (off, off))]
