"""Pickles from the first release look for this class here."""

from abtasep._support.results import Table

__all__ = ["Table"]
