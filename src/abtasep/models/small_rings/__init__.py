"""Where a model can end, seen by listing every state of a few small rings: in which closed classes, with which species.

This finds what no count of species shows: a parity between neighbours, or a pattern that can no longer change.
Small rings are a sign, and no proof, of what a large one does.
"""

from abtasep.models.small_rings.lattices import (
    dying_species,
    small_lattices_may_stop,
    small_lattices_must_stop,
    small_lattices_split,
    small_mixtures_split,
)
from abtasep.models.small_rings.queues import small_queue_rings_split

__all__ = [
    "dying_species",
    "small_lattices_may_stop",
    "small_lattices_must_stop",
    "small_lattices_split",
    "small_mixtures_split",
    "small_queue_rings_split",
]
