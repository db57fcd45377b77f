"""The flow's error in the presence of its long-time tail, and whether a run is long enough to be trusted.

Density waves make the flow's spectrum rise as frequency^(-1/3), the KPZ law, down to the frequency at which the
longest wave dies. The mean of a short run is slower than any of its modes, so its variance lies above theirs.
Each mode is therefore scaled along that law before it is used. benchmarks/error_bars.py measures the result.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abtasep.sim.diagnostics.relaxation import Relaxation
from abtasep.sim.engine import Floats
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

# Under the KPZ law, the mean of a run has the variance that a cosine mode of this number would have.
_MODE_OF_THE_MEAN = 0.35
_LEAST_DEGREES = 8
# The flow's power over that of the hops, in this many slow modes, is the share of the noise that has a memory.
_SHARE_MODES = 16
# That part rises faster than the whole until it dominates, so its share is counted twice.
_SHARE_MARGIN = 2

# A spectrum is steeper than the law if, once scaled, the middle modes exceed the fast ones by these factors.
# The slowest modes have no say: choosing runs by them would choose those whose errors are too small.
_MIDDLE, _FAST = slice(4, 24), slice(48, None)
_STEEP_HOPS, _STEEP_FLOW = 2, 3

# The least lengths of a run, in lifetimes of the longest wave or in turnovers of the slowest species.
_LONG_ON_RINGS, _LONG_ON_OPEN_ROADS, _LEAST_ON_OPEN_ROADS, _LEAST_TURNOVERS = 16, 9, 4, 8
# With fewer hops of each car in a bin, shot noise hides whether the spectrum follows the law.
_HOPS_TO_SEE_THE_LAW = 8
# The lifetimes after which a start is forgotten: any start, and one with the right density everywhere.
_ANY_START, _UNIFORM_START = 2, 0.03


def _rounded_up(time: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    return f"{math.ceil(time / unit) * unit:g}"


def lifetimes_to_settle(is_uniform: bool, replicas: int) -> float:
    """Return how many lifetimes of the longest wave it takes until a start no longer biases the flow."""
    # A uniform start's bias, in errors, is about sqrt(replicas) (lifetime / age)^(1/3).
    return min(_UNIFORM_START * replicas**1.5, _ANY_START) if is_uniform else _ANY_START


@dataclass(frozen=True)
class Convergence:
    """Judges the series of `hops` and of the instantaneous `flow`, both indexed by (independent group, time bin)."""

    hops: Floats
    flow: Floats
    weights: Floats
    schedule: Schedule
    relaxation: Relaxation

    def estimate(self, series: Floats) -> Estimate:
        """Return the mean of a series that shares the memory of the hops, and its standard error."""
        slowest = max(self.relaxation.waves, self.relaxation.species)
        # Modes that are slower than the system need no law to stand for the mean. Prefer those.
        trusted = 0 if self._is_steep else len(self.hops) * self._count(slowest) / 2
        degrees = int(np.clip(trusted, _LEAST_DEGREES, MOST_DEGREES))
        return estimate(series, self.weights, gains=self._hop_gains, degrees=degrees)

    def too_short(self) -> list[str]:
        """Return a warning if the system's rules and size call for a longer run, whatever its series shows."""
        if (needed := self._least_time) <= self._span:
            return []
        return [
            "the run is too short for the time in which this system forgets, so its error may be larger: "
            f"raise the time to at least {_rounded_up(needed)}"
        ]

    def warnings(self, settling: float) -> list[str]:
        """Return the reasons not to trust the error. The start is forgotten after `settling` lifetimes."""
        is_long = self.schedule.time >= self._long_time
        found = [
            *doubts(self.hops, self.weights, gains=self._hop_gains, is_long=is_long),
            *doubts(self.flow, self.weights, gains=self._gains, is_long=is_long),
        ]
        if too_short := self.too_short():
            found = [text for text in found if text != TOO_SHORT] + too_short
        elif self._is_steep and self._long_time > self._span:
            found.append(TOO_SHORT)
        elif is_long and groups_disagree(self.hops, self.weights):
            found.append(
                "the replicas differ by far more than each one varies: there are several outcomes, "
                "or the run is too short to pass between them"
            )
        if _LEAST_TURNOVERS * self.relaxation.condensation > self._span:
            found.append(
                "this flow may be metastable: one long queue would last and slow the ring, but takes a time of about "
                f"{self.relaxation.condensation:.0e} to form; compare with `exact`"
            )
        # The first quarter of the measured time counts as well: a start that is seen there shows as a drift.
        if (needed := settling * self.relaxation.waves) > self.schedule.burn_in + self.schedule.time / 4:
            found.append(f"the run may still remember its start: raise the burn-in to {_rounded_up(needed)}")
        return list(dict.fromkeys(found))

    def _count(self, duration: float) -> float:
        return self.schedule.time / duration if duration else math.inf

    @property
    def _span(self) -> float:
        """The time that must outlast the system's memory."""
        # Enough independent replicas give the error by their spread alone, however short each is, once settled.
        if len(self.hops) > _LEAST_DEGREES:
            return max(self.schedule.time, self.schedule.burn_in)
        return self.schedule.time

    @property
    def _long_time(self) -> float:
        """The length from which a run needs no law for its tail."""
        return self.relaxation.waves * (_LONG_ON_OPEN_ROADS if self.relaxation.is_open else _LONG_ON_RINGS)

    @property
    def _least_time(self) -> float:
        """The length below which no series, however calm, makes a run converge."""
        times = self.relaxation
        to_see_the_law = 0 if times.is_plain else _HOPS_TO_SEE_THE_LAW * BINS * times.hop
        return max(
            min(self._long_time, to_see_the_law),
            # A wave that crosses an open road adds a hump to the spectrum, which a shorter run cannot see.
            _LEAST_ON_OPEN_ROADS * times.waves if times.is_open else 0,
            _LEAST_TURNOVERS * times.species,
        )

    @cached_property
    def _gains(self) -> Floats:
        """By mode: the variance of the mean over that of the mode, under the KPZ law."""
        knee = self._count(self.relaxation.waves) / math.pi
        modes = np.arange(1, BINS)
        return (1 + (modes**2 - _MODE_OF_THE_MEAN**2) / (_MODE_OF_THE_MEAN**2 + knee * knee)) ** (1 / 6)

    @cached_property
    def _hop_gains(self) -> Floats:
        """Hops are the flow plus shot noise, which has no memory. In thin traffic that noise is nearly all."""
        of_hops, of_flow = (
            spectrum(each, self.weights)[:_SHARE_MODES].sum() for each in (self.hops, self.flow)
        )
        share = min(1, _SHARE_MARGIN * of_flow / of_hops) if of_hops else 0
        return 1 + share * (self._gains - 1)

    @cached_property
    def _is_steep(self) -> bool:
        def rises(series: Floats, gains: Floats, factor: float) -> bool:
            power = spectrum(series, self.weights) * gains
            return bool(power[_MIDDLE].mean() > factor * power[_FAST].mean())

        # A hump shows in the flow while shot noise still hides it in the hops.
        has_hump = not self.relaxation.is_plain and rises(self.flow, self._gains, _STEEP_FLOW)
        return has_hump or rises(self.hops, self._hop_gains, _STEEP_HOPS)
