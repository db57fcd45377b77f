"""Whether a queue with Poisson arrivals at rate lambda is stable.

Its *capacity* is the mean rate at which a very long queue serves its clients. Live states and closed classes are as in
`graph`.

Stability follows the mean drift condition for quasi-birth-death processes (Neuts, 1981). While a queue is long, its
phase is a Markov chain with the rates lambda * arrivals + departures + switches. The capacity is the mean of the
service rate in the stationary law of that chain, and the queue is stable if lambda is below it. Where the matrices
depend on the level, their limits are used.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from abtasep._support import linear
from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Flags, Integers, Real, Reals
from abtasep.models.asymptotics.drift import excursion_bound
from abtasep.models.asymptotics.far_levels import FarLevels, far_levels
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.queues.graph import SPARE_LEVELS_PER_PHASE, closed_classes, live_states
from abtasep.models.queues.levels import DEPARTURES, SWITCHES, Blocks, Levels
from abtasep.models.queues.model import N

# A rate that grows without bound is replaced by one this many times the largest other. A larger factor comes closer
# to the limit, but leaves fewer of float64's 16 digits for the other rates.
_UNBOUNDED_FACTOR = 1e8
# The bases z of the test function z^n that are tried. The closer lambda is to the capacity, the closer z must be to 1.
_TEST_BASES = (1.1, 1.001, 1.00001)
# An arrival rate within this fraction of the capacity counts as equal to it, since both are rounded.
_BORDER = 1e-12


class _PhaseClass(NamedTuple):
    """A closed class of the phases of a long queue, and the mean service rate within it."""

    members: Integers
    capacity: Real


def _phase_classes(blocks: Blocks[Reals], live: Flags, arrival_rate: Real) -> list[_PhaseClass]:
    """The closed classes among the `live` phases, if every level has the matrices `blocks`."""
    arrivals, departures, switches = (block[np.ix_(live, live)] for block in blocks)
    phase_rates = arrivals * arrival_rate + departures + switches
    classes = []
    for members in closed_classes(coo_array(phase_rates > 0)):
        law = linear.stationary_law(phase_rates[np.ix_(members, members)])
        classes.append(_PhaseClass(np.flatnonzero(live)[members], law @ departures[members].sum(axis=1)))
    return classes


def fixed_capacity(blocks: Blocks[Reals], live: Flags, arrival_rate: Real) -> Real:
    """Return the capacity of a queue with the same matrices at every level, in its slowest class of phases."""
    return min(phase_class.capacity for phase_class in _phase_classes(blocks, live, arrival_rate))


def far_capacity(
    far: FarLevels, states: Flags, arrival_rate: Real, convert: Callable[[Reals], Reals]
) -> Real:
    """Return the capacity in the limit of long queues. Such a queue shrinks if this exceeds the arrival rate.

    Parameters
    ----------
    far, states
        The queue, and the states of `far` that can occur.
    arrival_rate, convert
        `convert` turns an array of mpmath's numbers into the kind of number that `arrival_rate` is.

    Raises
    ------
    LimitError
        If the limits of the rates do not settle whether the queue is stable.
    """
    limits = np.array(far.limits)
    limits[:, ~states] = 0
    is_unbounded = limits == np.inf
    rates = limits[[DEPARTURES, SWITCHES]]
    very_fast = _UNBOUNDED_FACTOR * max(arrival_rate, rates[rates != np.inf].max())
    capped = Blocks(*convert(np.where(is_unbounded, very_fast, limits)))
    classes = _phase_classes(capped, states, arrival_rate)
    capacity = min(phase_class.capacity for phase_class in classes)
    if is_unbounded.any():
        # The verdict must hold however the unbounded rates compare: for any values from `very_fast` to infinity.
        # Foster's criterion proves stability with a base above 1, and instability with one below.
        bases = _TEST_BASES if arrival_rate < capacity else [1 / z for z in _TEST_BASES]
        bounds = (capped, Blocks(*limits))
        if all(excursion_bound(bounds, states, float(arrival_rate), z) == np.inf for z in bases):
            raise _undecided(arrival_rate, "how its unbounded rates compare")
    elif _vanishing_rates_matter(far, classes, arrival_rate):
        raise _undecided(arrival_rate, "a rate that tends to 0")
    return capacity


def _vanishing_rates_matter(far: FarLevels, classes: list[_PhaseClass], arrival_rate: Real) -> bool:
    """Whether stability turns on rates that tend to 0, which may or may not lead out of a slow class in time.

    They cannot matter if the classes all keep up or all fall behind, or if nothing at all leads out of a slow one.
    """
    slow = [phase_class.members for phase_class in classes if phase_class.capacity <= arrival_rate]
    if len(slow) in (0, len(classes)):
        return False
    return all(np.delete(far.can_move[members], members, axis=1).any() for members in slow)


def _undecided(arrival_rate: Real, reason: str) -> LimitError:
    return LimitError(
        f"cannot establish whether the queue is stable at lambda = {float(arrival_rate):g}: that turns on {reason}"
    )


def _single_phase_capacity(levels: Levels, arrival_rate: float) -> float:
    """The radius of convergence of the weights lambda^n / (r(1) ... r(n)), for the service rate r.

    At an arrival rate on the radius itself the weights may still have a sum, as for r = 1 + 2/n. The queue is then
    stable, and infinity is returned.
    """
    rate = MeanRate(levels.at(N).departures[0])
    rate.require_positive(levels.threshold)
    radius = float(rate.radius)
    is_on_border = radius * (1 - _BORDER) <= arrival_rate <= radius
    return np.inf if is_on_border and rate.has_moment(0) else radius


def check_stable(levels: Levels, arrival_rate: float) -> None:
    """Refuse an arrival rate that a very long queue cannot serve, or for which that cannot be established."""
    size = len(levels.phases)
    spare = SPARE_LEVELS_PER_PHASE * size
    # The live phases of a long queue are read at a level that is clear of both the threshold and the table's end.
    high_level = levels.threshold + spare + size
    live = live_states(levels.table(high_level + spare), levels.phases)[high_level]
    far = far_levels(levels)
    if size == 1:
        capacity = _single_phase_capacity(levels, arrival_rate)
    else:
        capacity = far_capacity(
            far, far.reached(high_level, live), arrival_rate, lambda array: array.astype(float)
        )
    if arrival_rate >= capacity * (1 - _BORDER):
        serving = [
            str(entry) for entry in levels.entries if entry.table == "departures" and entry.when(high_level)
        ]
        advice = "Lower lambda" if capacity else "No lambda is stable"
        raise InputError(
            f"lambda = {arrival_rate:g} is unstable: as n grows the queue serves only {capacity:.6g} clients "
            f"per unit of time, by {' and '.join(serving) or 'no departure':.160}. {advice}"
        )
