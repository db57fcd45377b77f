"""What the run loop asks of a simulated system and of its kernels."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from abtasep.sim.diagnostics.endings import Ending
from abtasep.sim.diagnostics.relaxation import Relaxation

# A tally is an array with these entries. FLOW and FLOW_SQUARED integrate the summed flow over time.
HOPS, EVENTS, FLOW, FLOW_SQUARED = range(4)
STRETCH_WORK = 2**23  # per kernel call, so that Ctrl-C is answered; the unit is one thinning attempt
EVENT_WORK = 12  # a rejection-free event, in that unit

Floats = NDArray[np.float64]
State = NDArray[Any]


class Pauses(NamedTuple):
    """Times within a stretch at which to copy out the state, and the net hops since the stretch began."""

    times: Floats
    states: NDArray[np.uint8]
    hops: NDArray[np.int64]


NO_PAUSES = Pauses(np.empty(0), np.empty((0, 0), np.uint8), np.empty(0, np.int64))


class Engine(Protocol):
    """A state in the layout of one kernel."""

    name: str

    def work_rate(self) -> float:
        """The present cost of a unit of simulated time."""

    def begin(self, duration: float) -> None:
        """Start a stretch of time, with an empty tally."""

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        """Run to the last pause, or to the end of the stretch if there is none. Yields between kernel calls."""

    def tally(self) -> Floats:
        """What the finished stretch measured."""

    def state(self) -> State: ...


class Process(Protocol):
    """A model at a size."""

    size: int
    tally_size: int
    is_empty_or_full: bool  # a ring whose flow is 0 whatever its rates

    def start(self, generator: np.random.Generator) -> State: ...

    def engine(self, state: State, generator: np.random.Generator) -> Engine: ...

    def activity(self, state: State) -> float:
        """The total rate of all that can happen."""

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        """What can still happen to each replica in `state`; with the details that tell replicas apart, if asked."""

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        """How long it remembers, given how its replicas ended and the hops and events of one in a unit of time."""
