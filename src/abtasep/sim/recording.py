"""Pickles from the first release look for this class here."""

from abtasep.sim.observers.recording import Recording

__all__ = ["Recording"]
