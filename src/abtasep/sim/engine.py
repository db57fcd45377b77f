"""What the run loop asks of a simulated system, and of the compiled code that moves it.

The words used throughout `sim`:

- A *process* is a model at a size: a Markov chain in continuous time. It never changes during a run.
- A *state* is one configuration of a process, as a plain array that can be saved.
- A *kernel* is a compiled loop. An *engine* holds one state in the layout that suits one kernel, and drives it.
- An *event* is any transition. A *hop* is a car's step forward, or a client's departure from a queue; a step back
  counts as -1.
- A *stretch* is a span of simulated time that takes a small fraction of a second to compute.
- A *tally* is an array of what one stretch measured. Its entries are sums, so tallies can be added.
- *Work* is an estimate of computing time. Its unit is one attempt of the thinning kernel. It is computed from the
  state and never from a clock, so that a seed gives the same run on every machine.

The run loop uses an engine like this, once for each stretch::

    engine.begin(duration)
    for _ in engine.advance(NO_PAUSES, None):
        pass  # back in Python: Ctrl-C can be answered here
    totals += engine.tally()
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from abtasep._support.types import Configuration, Floats, Integers
from abtasep.sim.diagnostics.endings import Ending
from abtasep.sim.diagnostics.relaxation import Relaxation

# The entries that every tally starts with. Φ is the sum, over all the moves that are possible in the present state,
# of rate × displacement. It is the flow of the whole system; results divide it by the number of bonds.
HOPS = 0  # the net number of hops
EVENTS = 1  # the number of events
FLOW = 2  # ∫ Φ dt
FLOW_SQUARED = 3  # ∫ Φ² dt
TALLY_SIZE = 4
# The kernels that take any road measure more. A run keeps these entries only if its result shows them.
CARS = 4  # ∫ (the number of cars) dt
KIND_HOPS = 5  # from here on: the net hops of each kind of car

# The most work in one stretch. Less would answer Ctrl-C sooner, and spend more of the time in Python. This and the
# next number decide where stretches end, so changing either changes every seeded run.
STRETCH_WORK = 2**23
# The work of one event of a rejection-free kernel, which takes a logarithm and updates lists. A rough ratio.
# `kernels.car_lists` is faster, and has its own.
EVENT_WORK = 12

# Each process says what the numbers mean: species by site for a road, levels and phases for queues.
State: TypeAlias = NDArray[np.integer]


class Pauses(NamedTuple):
    """Times at which an observer wants to see a road, and the arrays that the engine fills at those times."""

    times: Floats  # in rising order, counted from the start of the stretch
    states: Configuration  # [pause, site]
    hops: Integers  # [pause]: the net hops since the start of the stretch


NO_PAUSES = Pauses(np.empty(0), np.empty((0, 0), np.uint8), np.empty(0, np.int64))


class Progress(NamedTuple):
    """How far a stretch has come: the simulated time since it began, and the work that this has really taken."""

    time: float
    work: float


class Engine(Protocol):
    """One state in the layout of one kernel, with the random numbers that will move it."""

    name: str  # of the kernel, as results report it

    def work_rate(self) -> float:
        """Return the work that a unit of simulated time takes in the present state."""

    def begin(self, duration: float) -> None:
        """Start a stretch of this much simulated time, with an empty tally."""

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        """Run to the last of `pauses` and fill in their arrays; or, given NO_PAUSES, to the end of the stretch.

        Yields between calls of the kernel. Pausing must not change the run, so an engine that needs random numbers
        to split its stretch at the pauses takes them from `splitter`. Only the engines of a single road can pause.
        """

    def progress(self) -> Progress:
        """Return how far the stretch has come. Its work can be far above the plan, if the rates have risen since."""

    def tally(self) -> Floats:
        """Return what the stretch measured, once it has been run to its end."""

    def state(self) -> State:
        """Return the present state, in the layout of the process."""


class Process(Protocol):
    """A model at a size. One process serves many runs, on several threads."""

    size: int  # the number of sites, or its like; the default length of a run grows with it
    tally_size: int  # TALLY_SIZE, or more if the process measures more
    is_empty_or_full: bool  # whether it is a ring whose flow is 0 whatever its rates

    def start(self, generator: np.random.Generator) -> State:
        """Return a first state."""

    def engine(self, state: State, generator: np.random.Generator) -> Engine:
        """Return an engine that starts from a copy of `state`, and takes its random numbers from `generator`."""

    def activity(self, state: State) -> float:
        """Return the total rate of events in `state`, or an estimate of it. It is 0 if nothing can happen."""

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        """Return what can still happen to each replica in `state`.

        If `is_compared`, include the details that tell whether two replicas are in the same closed class.
        """

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        """Return how long the process remembers its past.

        `endings` are those of all replicas. `hops` and `events` are the means for one replica in a unit of time.
        """
