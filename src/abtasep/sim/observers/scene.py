"""What an observer sees of a run: its set-up, and then copies of its state."""

from typing import NamedTuple

from abtasep._support.types import Configuration, Integers
from abtasep.models.system import LatticeSystem


class Scene(NamedTuple):
    """The set-up of an observed run. `time` is the measured time of each replica."""

    system: LatticeSystem
    time: float
    replicas: int

    @property
    def cells(self) -> int:
        """The length of a state."""
        sites = self.system.sites
        return sites + 1 if self.system.rules.is_open else sites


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
