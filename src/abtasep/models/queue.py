"""Pickles from the first release look for these classes here."""

from abtasep.models.queues.conditions import Condition
from abtasep.models.queues.model import Entry, QueueModel

__all__ = ["Condition", "Entry", "QueueModel"]
