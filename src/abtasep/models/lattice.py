"""Pickles from the first release look for these classes here."""

from abtasep.models.lattices.model import LatticeModel, Rule

__all__ = ["LatticeModel", "Rule"]
