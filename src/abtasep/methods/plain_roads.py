"""The refusal that the PDE, the waves and the theory of jams share: they follow what happens on one bond."""

from abtasep._support.errors import InputError, quoted
from abtasep._support.wording import worded
from abtasep.models.files import AnyModel
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import BOND_WIDTH, moves_of


def simulation_with(name: str, flag: str) -> str:
    """Return the advice to simulate with an observer, which has this `name` in Python and `flag` in the command."""
    return worded(python=f"`simulate` with observe={name}()", command=f"`simulate --observe {flag}`")


def require_bonds(model: AnyModel, job: str, instead: str) -> None:
    """Refuse a lattice with wide rules or with rates by site, in the name of a `job`, and say what to use `instead`."""
    if not isinstance(model, LatticeModel):
        return
    rules = moves_of(model)
    if rules.landscape:
        raise InputError(
            f"{job} needs a road whose sites are all alike, and the rates of {quoted(model.name)} change along it; "
            f"use {instead}"
        )
    if not rules.fits_bonds:
        raise InputError(
            f"{job} needs rules of up to {BOND_WIDTH} sites with no * and no outside, and {quoted(model.name)} "
            f"has others; use {instead}"
        )
