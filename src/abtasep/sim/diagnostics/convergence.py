"""The error of a simulated flow, and the criteria by which a run is called converged.

Notation
--------
- T: the measured time of each replica.
- tau: the lifetime of the longest density wave. It and the system's other times come from `relaxation`.
- A run is *long* if T is many times tau. Its slow modes then give the error as they are (`sim.statistics`).
- A shorter run must extrapolate from its modes to its mean along *the law*, the KPZ spectrum (`long_time_tail`).

The criteria
------------
A run is converged if it meets no obstacle (`Replicas.obstacles`, such as a standstill or too few hops), and
if none of these holds. Each gives a warning.

1. The series of the hops or of the flow drifts, or its slowest modes rise faster than the law (`statistics.doubts`).
2. T is below the least time that the rules and size call for. A short run can look calm by chance, and it is then
   that its error is too small; so this criterion does not look at the series.
3. The run is not long, so it relies on the law; but its spectrum is steeper than the law.
4. The run is long, and yet its replicas differ by far more than each one varies.
5. A long queue could form and slow the ring, but has had no time to.
6. The burn-in is too short for the start to be forgotten.
7. Bottlenecks or slow cars compete for queues, and these may still be growing at a pace that would bias the flow.

The constants are not derived. Larger ones refuse more good runs, and smaller ones pass more bad errors. They were
chosen on settings like the "design" ones of benchmarks/error_bars.py, which measures how often a converged run's
interval covers the truth. docs/simulation.md quotes the result, and gives these criteria to users.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abtasep._support.types import Floats
from abtasep.sim.diagnostics.long_time_tail import gains_of_flow, gains_of_hops, is_steeper_than_the_law
from abtasep.sim.diagnostics.relaxation import Relaxation
from abtasep.sim.run import Schedule
from abtasep.sim.statistics import (
    BINS,
    MOST_DEGREES,
    TOO_SHORT,
    Estimate,
    doubts,
    estimate,
    groups_disagree,
    spectrum,
)

# The fewest degrees of freedom that an error rests on, be they modes or independent replicas.
_LEAST_DEGREES = 8
# Mode k needs no law if T / k, half its period, is at least this many times the system's memory.
_MEMORIES_PER_MODE = 2

# T / tau from which a run is long.
_LONG_ON_RINGS = 16
_LONG_ON_OPEN_ROADS = 9
# The least T / tau on an open road. A wave that crosses it adds a hump to the spectrum, which a shorter run misses.
# The same holds between the bottlenecks, or the slow cars, of a ring.
_LEAST_ON_OPEN_ROADS = 4
# How many times over a run must outlast a rare event: a species' turnover, or the forming of a long queue.
_LEAST_TURNOVERS = 8
# With fewer hops of a free car in each time bin, shot noise hides whether the spectrum follows the law.
_HOPS_TO_SEE_THE_LAW = 8

# The factors in power from which the spectra of the hops and of the flow count as steeper than the law.
_STEEP_HOPS = 2
_STEEP_FLOW = 3

# The time, over tau, after which any start is forgotten; and a start with the right density everywhere.
_LIFETIMES_FROM_ANY_START = 2
_LIFETIMES_FROM_UNIFORM_START = 0.03
# This share of T counts as burn-in too: a start that still matters there shows as a drift.
_SHARE_THAT_SETTLES = 1 / 4
# The bias, in standard errors, that queues may cause if they have been growing all through the run.
_MOST_BIAS_FROM_QUEUES = 1 / 2

_REPLICAS_DISAGREE = (
    "the replicas differ by far more than each one varies: there are several outcomes, "
    "or the run is too short to pass between them"
)


def _rounded_up(time: float) -> str:
    """Spell `time` with two significant digits, and no smaller than it is."""
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    return f"{math.ceil(time / unit) * unit:g}"


def lifetimes_to_settle(is_uniform: bool, replicas: int) -> float:
    """Return the time, over tau, after which the start no longer biases the flow."""
    if not is_uniform:
        return _LIFETIMES_FROM_ANY_START
    # After a time t, a uniform start's bias is about sqrt(replicas) (tau / t)^(1/3) errors, up to a constant.
    # To hold that fixed, t must grow as replicas^(3/2).
    lifetimes: float = _LIFETIMES_FROM_UNIFORM_START * replicas**1.5
    return min(lifetimes, _LIFETIMES_FROM_ANY_START)


@dataclass(frozen=True)
class Convergence:
    """Gives the errors of a finished run, and judges whether they can be trusted.

    Attributes
    ----------
    hops
        The net hops in a unit of time, by (independent group of replicas, time bin).
    flow
        The summed rate of the hops that were possible, likewise. It has the mean of `hops`, without their shot noise.
    weights
        The number of replicas in each group.
    schedule
        The measured time T and the burn-in.
    relaxation
        How long the system remembers.
    """

    hops: Floats
    flow: Floats
    weights: Floats
    schedule: Schedule
    relaxation: Relaxation

    def estimate(self, series: Floats) -> Estimate:
        """Return the mean and the standard error of a series that has the same memory as the hops."""
        return estimate(series, self.weights, gains=self._hop_gains, degrees=self._degrees())

    def warnings(self, settling: float, bonds: int | None = None) -> list[str]:
        """Return a warning for each criterion that the run fails.

        The start is forgotten after `settling` times tau. Criterion 7 needs the number of `bonds`; leave that out if
        the run started with its queues formed.
        """
        found = self._doubts_about_the_series()
        if advice := self.too_short():
            # This advice names a time, so it replaces the vaguer one.
            found = [text for text in found if text != TOO_SHORT] + advice
        elif self._breaks_the_law_that_it_needs():
            found.append(TOO_SHORT)
        elif self._is_long and groups_disagree(self.hops, self.weights):
            found.append(_REPLICAS_DISAGREE)
        found += self._may_be_metastable()
        found += self._may_remember_its_start(settling) or self._may_have_growing_queues(bonds)
        return list(dict.fromkeys(found))

    def _doubts_about_the_series(self) -> list[str]:
        """Criterion 1."""
        return [
            *doubts(self.hops, self.weights, gains=self._hop_gains, is_long=self._is_long),
            *doubts(self.flow, self.weights, gains=self._flow_gains, is_long=self._is_long),
        ]

    def too_short(self) -> list[str]:
        """Return a warning if the rules and size call for a longer run, whatever its series shows (criterion 2)."""
        times = self.relaxation
        needed = _LEAST_TURNOVERS * times.species
        if times.is_open or times.has_obstacles:
            needed = max(needed, _LEAST_ON_OPEN_ROADS * times.waves)
        if not times.is_plain:
            # The law is not known to hold. The run must have hops enough to test it, or be long and not need it.
            time_to_see_the_law = _HOPS_TO_SEE_THE_LAW * BINS * times.hop
            needed = max(needed, min(time_to_see_the_law, self._long_time))
        if needed <= self._credited_time:
            return []
        return [
            "the run is too short for the time in which this system forgets, so its error may be larger: "
            f"raise the time to at least {_rounded_up(needed)}"
        ]

    def _breaks_the_law_that_it_needs(self) -> bool:
        """Criterion 3."""
        return self._is_steep and self._credited_time < self._long_time

    def _may_be_metastable(self) -> list[str]:
        """Criterion 5."""
        time_to_form = self.relaxation.condensation
        if _LEAST_TURNOVERS * time_to_form <= self._credited_time:
            return []
        return [
            "this flow may be metastable: one long queue would last and slow the ring, but takes a time of about "
            f"{time_to_form:.0e} to form; compare with `exact`"
        ]

    def _may_remember_its_start(self, settling: float) -> list[str]:
        """Criterion 6."""
        needed = settling * self.relaxation.waves
        if needed <= self.schedule.burn_in + _SHARE_THAT_SETTLES * self.schedule.time:
            return []
        return [f"the run may still remember its start: raise the burn-in to {_rounded_up(needed)}"]

    def _may_have_growing_queues(self, bonds: int | None) -> list[str]:
        """Criterion 7. While queues grow, the flow exceeds that out of them by their size over their age."""
        if not bonds or not self.relaxation.queued:
            return []
        allowed_bias = _MOST_BIAS_FROM_QUEUES * float(self.estimate(self.hops).error) / bonds
        age = self.schedule.total
        if self.relaxation.queued <= allowed_bias * age or self.relaxation.wandering <= age:
            return []
        needed = 1 / max(allowed_bias / self.relaxation.queued, 1 / self.relaxation.wandering)
        return [
            "queues or platoons may still be growing, which raises the flow: "
            f"raise the burn-in to at least {_rounded_up(needed)}"
        ]

    def _degrees(self) -> int:
        """How many modes, over all groups, the error rests on: if possible, only those that need no law."""
        if self._is_steep:
            return _LEAST_DEGREES
        memory = max(self.relaxation.waves, self.relaxation.species)
        if not memory:
            return MOST_DEGREES
        modes_per_group = self.schedule.time / memory / _MEMORIES_PER_MODE
        return int(np.clip(self._groups * modes_per_group, _LEAST_DEGREES, MOST_DEGREES))

    @property
    def _groups(self) -> int:
        return len(self.hops)

    @property
    def _credited_time(self) -> float:
        """The time that is held against the system's memory. As a rule it is T."""
        # Enough independent replicas give the error by their spread, however short each is, once they have settled.
        if self._groups > _LEAST_DEGREES:
            return max(self.schedule.time, self.schedule.burn_in)
        return self.schedule.time

    @property
    def _long_time(self) -> float:
        """The T from which a run is long."""
        lifetimes = _LONG_ON_OPEN_ROADS if self.relaxation.is_open else _LONG_ON_RINGS
        return lifetimes * self.relaxation.waves

    @property
    def _is_long(self) -> bool:
        return self.schedule.time >= self._long_time

    @cached_property
    def _hop_power(self) -> Floats:
        return spectrum(self.hops, self.weights)

    @cached_property
    def _flow_power(self) -> Floats:
        return spectrum(self.flow, self.weights)

    @cached_property
    def _flow_gains(self) -> Floats:
        return gains_of_flow(self.schedule.time, self.relaxation.waves)

    @cached_property
    def _hop_gains(self) -> Floats:
        return gains_of_hops(self._flow_gains, self._flow_power, self._hop_power)

    @cached_property
    def _is_steep(self) -> bool:
        """Whether the spectrum shows a memory that the law does not account for."""
        if is_steeper_than_the_law(self._hop_power, self._hop_gains, _STEEP_HOPS):
            return True
        if self.relaxation.is_plain:
            return False
        # Such a memory shows in the flow while shot noise still hides it in the hops.
        return is_steeper_than_the_law(self._flow_power, self._flow_gains, _STEEP_FLOW)
