"""What a sweep asks of the place where its tasks run, and what it does when a worker there dies."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Generic, TypeAlias, TypeVar

Key = TypeVar("Key")
Given = TypeVar("Given")
Returned = TypeVar("Returned")

# An exception takes the place of a result. It is an InputError if the pool itself is of no more use.
Outcome: TypeAlias = Returned | BaseException

# Enough to keep a large cluster busy, without holding a future for every point of a large grid.
MOST_IN_FLIGHT = 2_000


class WorkerDied(Exception):
    """The outcome of a task whose worker died. Its text says how."""


class Pool(ABC, Generic[Key, Given, Returned]):
    """Workers that all run one function."""

    @abstractmethod
    def run(self, inputs: Mapping[Key, Given], *, alone: bool) -> Iterator[tuple[Key, Outcome[Returned]]]:
        """Yield each input's key with its outcome, as it is done. With `alone`, run only one at a time."""

    @abstractmethod
    def close(self) -> None:
        """Give up the tasks that are left, and release whatever the pool opened."""


def completed(
    pool: Pool[Key, Given, Returned], inputs: Mapping[Key, Given]
) -> Iterator[tuple[Key, Outcome[Returned]]]:
    """Yield each input's key with its outcome. A task whose workers died gets a last try, alone.

    The fault may have lain with a task beside it, which shared its worker or took the memory.
    """
    lost = {}
    for key, outcome in pool.run(inputs, alone=False):
        if isinstance(outcome, WorkerDied):
            lost[key] = inputs[key]
        else:
            yield key, outcome
    yield from pool.run(lost, alone=True)
