"""Configurations of a lattice model as text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abtasep._support.errors import InputError, quoted, unknown
from abtasep.models.expressions import plain
from abtasep.models.lattices.model import LatticeModel


def read_configuration(
    model: LatticeModel, text: Any, sites: Any = None, cars: Any = None
) -> NDArray[np.uint8]:
    """Species numbers from "AOBO", "fast gap gap" or a list of names, checked against any size given."""
    if isinstance(text, str):
        names = plain(text).split()
        if all(len(name) == 1 for name in model.species):
            names = list("".join(names))
    elif isinstance(text, Sequence | np.ndarray):
        names = [str(name) for name in text]
    else:
        raise InputError(f'a starting configuration lists the species, as in "AOBO"; got {quoted(text)}')
    number = {name: index for index, name in enumerate(model.species)}
    for name in sorted(set(names) - number.keys()):
        raise InputError(f"starting configuration {quoted(text)}: {unknown('species', name, model.species)}")
    state = np.fromiter(map(number.__getitem__, names), np.uint8, len(names))
    found = {"sites": len(state), "cars": int((state < len(model.cars)).sum())}
    if found["sites"] < 2:
        raise InputError("a starting configuration needs at least 2 sites")
    for what, wanted in (("sites", sites), ("cars", cars)):
        if wanted is not None and wanted != found[what]:
            raise InputError(
                f"the starting configuration has {found[what]} {what}, not {wanted}; "
                "leave the size out, or make the two agree"
            )
    return state


def spell_configuration(species: Sequence[str], state: NDArray[np.uint8]) -> str:
    joint = "" if all(len(name) == 1 for name in species) else " "
    return joint.join(map(species.__getitem__, state.tobytes()))
