"""Pickles from the first release look for these classes here."""

from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.rules import Rule

__all__ = ["LatticeModel", "Rule"]
