"""Time in the kernels that go from event to event (Gillespie's direct method).

In a state with total rate R, the wait for the next event is exponential with mean 1/R. The flow Φ is constant during
that wait, so its integrals over time are exact sums.

A *clock* is an array that carries a stretch from one call of a kernel to the next: a tally, and two more entries. A
wait that reaches past a pause is kept for the next call, so pausing does not change the run. One that reaches past the
end of the stretch is dropped, which is exact because an exponential wait has no memory.
"""

import math

import numpy as np
from numpy import uint64

from abtasep._support.jit import inline
from abtasep._support.types import Floats
from abtasep.sim.engine import FLOW, FLOW_SQUARED, STRETCH_WORK, TALLY_SIZE
from abtasep.sim.kernels.xoroshiro import uniform

LAST_EVENT = TALLY_SIZE  # the time of the last event, from the start of the stretch; the tally runs up to it
WAIT = TALLY_SIZE + 1  # the time from the last event to the next, or NOT_DRAWN
_CLOCK_SIZE = TALLY_SIZE + 2
NOT_DRAWN = -1.0  # a real wait is positive

# A kernel returns to Python after this many events, so that Ctrl-C is answered even if the rates have grown since
# the stretch was planned. It is 2 to 3 times the events of a planned stretch, and has no effect on the run.
EVENTS_PER_CALL = STRETCH_WORK // 4


def new_clock() -> Floats:
    """Return the clock at the start of a stretch."""
    clock = np.zeros(_CLOCK_SIZE)
    clock[WAIT] = NOT_DRAWN
    return clock


def final_tally(clock: Floats, flow: float, duration: float) -> Floats:
    """Return the tally of a stretch of this `duration`, in which Φ has equalled `flow` since the last event."""
    idle_time = duration - clock[LAST_EVENT]
    tally = clock[:TALLY_SIZE].copy()
    tally[FLOW] += flow * idle_time
    tally[FLOW_SQUARED] += flow * flow * idle_time
    return tally


@inline
def waiting_time(bits: uint64, total_rate: float) -> float:
    """Return an exponential time of mean 1 / `total_rate`. It is infinite if nothing can happen."""
    return -math.log(uniform(bits)) / total_rate
