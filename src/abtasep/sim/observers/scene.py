"""What an observer sees of a run: its set-up, and then copies of its state."""

from typing import NamedTuple

from abtasep._support.types import Configuration, Integers
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import MoveSet


class Scene(NamedTuple):
    """The set-up of an observed run. `cars` is their number at the start, and `time` the measured time of a replica."""

    model: LatticeModel
    rules: MoveSet
    sites: int
    cars: int
    time: float
    replicas: int

    @property
    def bonds(self) -> int:
        """The number of pairs of neighbouring sites."""
        return self.sites - 1 if self.rules.is_open else self.sites

    @property
    def cells(self) -> int:
        """The length of a state."""
        return self.sites + 1 if self.rules.is_open else self.sites


class Batch(NamedTuple):
    """Consecutive samples of one replica.

    Attributes
    ----------
    replica
        The number of the replica, from 0.
    numbers
        The number of each sample. Sample 0 is taken when the burn-in ends.
    states
        The species by (sample, cell). On an open road one more cell follows the last site. It holds the wall, which is
        numbered after the model's species and so is not a car.
    hops
        For each sample, the net hops on the whole road since sample 0.
    """

    replica: int
    numbers: Integers
    states: Configuration
    hops: Integers
