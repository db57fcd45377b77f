"""Routes for claims to use: ways to a quantity that share no formula with its derivation.

A claim is tested by computing its quantity a second time. That shows something only if a mistake in the derivation
cannot reach the second computation. So the routes here start from a model's rates alone, and either solve its
Markov chain numerically or simulate it. tests/test_verify_rules.py checks that they call no derivation.

Notation for one queue (section 4 of the paper):

- n, the level: the number of clients in the queue.
- phase: the rest of the queue's state, which sets its service rate.
- law: the stationary probabilities, as an array indexed by (level, phase).
- h(s, t) = log E exp(s n + t rate), where rate is the service rate in the queue's state.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Generic, NamedTuple, SupportsFloat, TypeAlias, TypeVar, overload

import mpmath
import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.types import CarsLike, Floats, Integers, NumberLike, Parameters, Reals
from abtasep.models.files import ModelLike, load_models, load_queue
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.queues.stability import check_stable
from abtasep.models.system import FiniteSystem, LatticeSystem
from abtasep.numeric.precision import working_digits
from abtasep.numeric.queues import lone_law
from abtasep.numeric.queues.queue_law import Cumulants, Law
from abtasep.sim.experiment import Simulation, process_of
from abtasep.sim.kernels import lone_queue
from abtasep.sim.observers.recording import Observer, Recording
from abtasep.sim.replicas import Replicas
from abtasep.sim.simulation import simulate, system_to_simulate
from abtasep.sim.statistics import Estimate, estimate
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification.claim_types import Values
from abtasep.verification.domain import Point

# Exact laws have a dozen digits more than the 20 that a claim compares by default.
DIGITS = 32
# The highest level of `Alone.probabilities`. Claims about single probabilities read only the first few.
_TOP_LEVEL = 12
# Claims about one queue share its law and its runs. A larger cache would only cost memory.
_QUEUES_KEPT = 512

# The lengths of runs trade the time that `verify` takes against the size of the error that it can detect.
_ARRIVALS_PER_RUN = 1.5e6
_ARRIVALS_OF_BURN_IN = 1e3
_BURN_IN_SHARE = 1 / 4  # of the measured time of a ring
# A small ring may happen to start nearly blocked, so its pace is that of the busiest of several starts.
_STARTS_TRIED = 4

# The smaller of the two rings from which a limit is extrapolated has at least so many sites. A larger ring has less
# bias, but relaxes more slowly. A variance feels that most, so it gets a smaller ring and a longer run.
_LEAST_SITES_FOR_FLOW = 150
_LEAST_SITES_FOR_VARIANCE = 60
_MORE_EVENTS_FOR_VARIANCE = 6
# A density with a larger denominator would need too large a ring to be met exactly. It is rounded on a fixed one.
_LARGEST_EXACT_DENOMINATOR = 500
_SITES_FOR_ROUNDED_DENSITY = 1_000
# A run that warns in these words has no one steady state to measure. One that is only short still gives an estimate.
_NO_STEADY_STATE = ("drifting", "nothing can move", "no car can ever move", "several outcomes")

# Called as read(law, lengths, rates), where `lengths` is the column of n and `rates` has the service rate of each
# state. Both broadcast against the law: the mean length is (law * lengths).sum().
LawReader: TypeAlias = Callable[[Floats, Integers, Floats], Values]

_Value = TypeVar("_Value")


class Measured(NamedTuple, Generic[_Value]):
    """Several simulated quantities, and their standard errors in the same order."""

    values: list[_Value]
    errors: list[_Value]


class Alone:
    """One queue by itself, fed by Poisson arrivals at the rate of its parameter `lambda`."""

    def __init__(self, queue: QueueModel) -> None:
        self.levels = levels_of(queue)
        self.arrivals = queue.parameters["lambda"]
        self._runs: dict[tuple[int, float], Floats] = {}

    def is_stable(self, load: float) -> bool:
        """Return whether the arrival rate is below the share `load` of the most that the queue can serve."""
        try:
            check_stable(self.levels, float(self.arrivals) / load)
        except InputError:
            return False
        return True

    @cached_property
    def weights(self) -> Law:
        """The stationary weights, solved numerically. They are not normalised."""
        with working_digits(DIGITS) as arithmetic:
            return lone_law.LoneQueue(self.levels, arithmetic).stable_law(to_mpf(self.arrivals))

    def cumulants(self, s: SupportsFloat = 0, t: SupportsFloat = 0) -> Cumulants:
        """Return h(s, t), and its first and second derivatives."""
        tilted = self._unnormalised_cumulants(s, t)
        return tilted._replace(h=tilted.h - self._unnormalised_cumulants().h)

    def _unnormalised_cumulants(self, s: SupportsFloat = 0, t: SupportsFloat = 0) -> Cumulants:
        """The same for the weights. At s = t = 0, h is the logarithm of their total."""
        # The weights are held at the arrival rate `scale`. Tilting by exp(shift n) brings them to ours.
        shift = mpmath.log(to_mpf(self.arrivals) / self.weights.scale)
        return self.weights.cumulants(shift + to_mpf(s), to_mpf(t))

    @cached_property
    def probabilities(self) -> Reals:
        """The stationary probabilities of the lowest levels, by (level, phase), as numbers of mpmath.

        As many clients cross from level n - 1 to n as cross back. So P(n) = P(n - 1) lambda / (mean service rate
        at level n). The empty queue has weight 1, so P(0) is 1 over the total weight.
        """
        with working_digits(DIGITS) as arithmetic:
            arrival_rate = to_mpf(self.arrivals)
            solver = lone_law.LoneQueue(self.levels, arithmetic)
            phase_shares, _, mean_rates = solver.weights(arrival_rate, _TOP_LEVEL)
            chance_of_empty = mpmath.exp(-self._unnormalised_cumulants().h)
            level_chances = np.cumprod([chance_of_empty, *(arrival_rate / mean_rates[1:])])
            probabilities: Reals = phase_shares * level_chances[:, None]
            return probabilities

    def simulated(self, read: LawReader, rng: int, effort: float) -> Estimate:
        """Return `read` of the simulated law, with its standard error. `read` must be smooth in the law."""
        if (rng, effort) not in self._runs:
            self._runs[rng, effort] = self._simulate_laws(rng, effort)
        lengths = np.arange(lone_queue.LAW_LEVELS)[:, None]
        rates = self.levels.table(lone_queue.LAW_LEVELS - 1).departures.sum(axis=2)
        return _jackknife(lambda law: read(law, lengths, rates), self._runs[rng, effort])

    def _simulate_laws(self, rng: int, effort: float) -> Floats:
        """The share of time that one run spends in each low state, by (time bin, level, phase)."""
        arrival_rate = float(self.arrivals)
        replicas = Replicas(
            lone_queue.LoneQueue(self.levels, arrival_rate),
            time=_ARRIVALS_PER_RUN * effort / arrival_rate,
            burn_in=_ARRIVALS_OF_BURN_IN / arrival_rate,
            replicas=1,
            rng=rng,
        )
        (job,) = replicas.jobs()
        for _ in job:  # each step advances the run
            pass
        shares_by_state_and_bin = replicas.series()[lone_queue.LAW :, 0]
        return shares_by_state_and_bin.T.reshape(-1, lone_queue.LAW_LEVELS, len(self.levels.phases))


def _jackknife(function: Callable[[Floats], Values], series: Floats) -> Estimate:
    """`function` of the mean of a series over its time bins, with the standard error of the jackknife.

    To first order, the pseudo-value of a bin is linear in that bin. So the pseudo-values form a time series whose
    mean has the error that is wanted, and `estimate` allows for their correlation in time.
    """
    bins = len(series)
    total = series.sum(axis=0)
    from_all_bins = np.array(function(total / bins), float)
    without_each_bin = np.array([function((total - one_bin) / (bins - 1)) for one_bin in series], float)
    pseudo_values = bins * from_all_bins - (bins - 1) * without_each_bin
    return Estimate(from_all_bins, estimate(pseudo_values[None]).error)


@lru_cache(maxsize=_QUEUES_KEPT)
def alone(model: ModelLike, parameters: Point) -> Alone:
    """Return the queue `model` by itself. Calls with the same arguments share its law and its runs."""
    return Alone(load_queue(model, parameters, "a queue alone"))


def covariances(law: Floats, lengths: Integers, rates: Floats) -> list[float]:
    """Return h_ss, h_st and h_tt: the variance of n, its covariance with the service rate, and the rate's variance."""
    length_offsets = lengths - (law * lengths).sum()
    rate_offsets = rates - (law * rates).sum()
    return [
        (law * length_offsets * length_offsets).sum(),
        (law * length_offsets * rate_offsets).sum(),
        (law * rate_offsets * rate_offsets).sum(),
    ]


def _time_for(events: float, system: FiniteSystem) -> float:
    """The time that so many events take at the pace of the system's start, to three digits."""
    process = process_of(system)
    starts = (process.start(np.random.default_rng(seed)) for seed in range(_STARTS_TRIED))
    events_per_time = max(process.activity(start) for start in starts)
    if isinstance(system, LatticeSystem) and system.model.is_open:
        # An open road starts empty. Each car that enters will go on to cross every site.
        events_per_time *= process.size
    if not events_per_time:
        return 1.0
    return float(f"{events / events_per_time:.3g}")


def ring_run(
    model: ModelLike | Sequence[ModelLike],
    parameters: Parameters | None,
    rng: int,
    events: float,
    *,
    sites: int | None = None,
    cars: CarsLike | None = None,
    density: NumberLike | None = None,
    start: str | Sequence[str] | None = None,
    observe: Observer | Sequence[Observer] = (),
) -> Simulation:
    """Simulate about so many `events` after a burn-in, whatever the rates. The other arguments are `simulate`'s."""
    models = load_models(model, parameters)
    time = _time_for(events, system_to_simulate(models, sites=sites, cars=cars, density=density, start=start))
    return simulate(
        model,
        parameters,
        sites=sites,
        cars=cars,
        density=density,
        start=start,
        observe=observe,
        time=time,
        burn_in=time * _BURN_IN_SHARE,
        rng=rng,
        workers=1,
    )


def run_from_a_jam(
    model: ModelLike, parameters: Point, sites: int, density: Fraction, rng: int, events: float
) -> Simulation:
    """Simulate a ring that starts as one jam, for a burn-in and a run of about so many `events` each.

    The time is set by the pace of a uniform start, since hardly anything can move in a jam. A ring of queues has no
    other start than that.
    """
    models = load_models(model, parameters)
    time = _time_for(events, system_to_simulate(models, sites=sites, density=density))
    return simulate(
        model,
        parameters,
        sites=sites,
        density=density,
        start=None if isinstance(models[0], QueueModel) else "jam",
        time=time,
        burn_in=time,
        rng=rng,
        workers=1,
    )


@overload
def measured(run: Simulation, *names: str) -> Measured[float]: ...
@overload
def measured(run: Recording, *names: str) -> Measured[Floats]: ...
def measured(run: Simulation | Recording, *names: str) -> Measured[float] | Measured[Floats]:
    """Return the named attributes of a simulation, or entries of a recording, with their standard errors."""
    read = run.__getitem__ if isinstance(run, Recording) else run.__getattribute__
    return Measured([read(name) for name in names], [read(f"{name}_error") for name in names])


def size_for_share(share: Fraction, least: int) -> int:
    """Return the smallest whole number from `least` on of which `share` is whole too, such as sites for a density."""
    return share.denominator * math.ceil(least / share.denominator)


def _sites_for(density: Fraction, least: int) -> int:
    """The smallest ring of `least` sites or more that has exactly this density, unless that is too large."""
    if density.denominator > _LARGEST_EXACT_DENOMINATOR:
        return _SITES_FOR_ROUNDED_DENSITY
    return size_for_share(density, least)


def _has_steady_state(run: Simulation) -> bool:
    return not any(words in warning for warning in run.warnings for words in _NO_STEADY_STATE)


def large_ring(
    model: ModelLike, parameters: Parameters | None, density: Fraction, name: str, rng: int, events: float
) -> tuple[float, float] | None:
    """Estimate the "flow" or "variance" of an infinite ring, and its error. Return None if a run does not settle.

    If a ring of L sites gives q(L) = q + a/L, then q = 2 q(2L) - q(L): Richardson's extrapolation. Terms of higher
    order are not known, so half the difference between the two rings is added to the error.
    """
    if name == "flow":
        sites = _sites_for(density, _LEAST_SITES_FOR_FLOW)
    else:
        sites = _sites_for(density, _LEAST_SITES_FOR_VARIANCE)
        events *= _MORE_EVENTS_FOR_VARIANCE
    small_run = ring_run(model, parameters, rng + 1, events, sites=sites, density=density)
    large_run = ring_run(model, parameters, rng + 2, 2 * events, sites=2 * sites, density=density)
    if not (_has_steady_state(small_run) and _has_steady_state(large_run)):
        return None

    (small,), (small_error,) = measured(small_run, name)
    (large,), (large_error,) = measured(large_run, name)
    statistical_error = np.hypot(2 * large_error, small_error)
    size_error = abs(large - small) / 2
    # The number of cars is rounded. The quantity is taken to be proportional to the cars or the holes, whichever
    # are fewer.
    assert large_run.density is not None
    rounding_error = abs(large_run.density - float(density)) / float(min(density, 1 - density)) * abs(large)
    return 2 * large - small, statistical_error + size_error + rounding_error
