"""Configurations of a lattice model as text, such as "AOBO"."""

from collections.abc import Sequence

import numpy as np

from abtasep._support.errors import InputError, quoted, unknown
from abtasep._support.types import Configuration
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.reading.characters import plain

FEWEST_SITES = 2


def _are_letters(species: Sequence[str]) -> bool:
    return all(len(name) == 1 for name in species)


def _names_in(given: object, species: Sequence[str]) -> list[str]:
    if isinstance(given, str):
        words = plain(given).split()
        return list("".join(words)) if _are_letters(species) else words
    if isinstance(given, Sequence | np.ndarray):
        return [str(name) for name in given]
    raise InputError(f'a starting configuration lists the species, as in "AOBO"; got {quoted(given)}')


def read_configuration(model: LatticeModel, given: object) -> Configuration:
    """Return the number of each site's species, from "AOBO", "fast gap gap" or a list of names."""
    names = _names_in(given, model.species)
    numbers = {name: number for number, name in enumerate(model.species)}
    if strangers := set(names) - numbers.keys():
        reason = unknown("species", min(strangers), model.species)
        raise InputError(f"starting configuration {quoted(given)}: {reason}")
    if len(names) < FEWEST_SITES:
        raise InputError(f"a starting configuration needs at least {FEWEST_SITES} sites")
    return np.fromiter(map(numbers.__getitem__, names), np.uint8, len(names))


def spell_configuration(species: Sequence[str], configuration: Configuration) -> str:
    """Return the text that `read_configuration` reads back."""
    joint = "" if _are_letters(species) else " "
    # Bytes iterate many times faster than an array does, and a road can have millions of sites.
    return joint.join(map(species.__getitem__, configuration.tobytes()))
