"""Recognise the paper's two-speed model by its rules, whatever its species and parameters are called."""

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.models.files import AnyModel, load_model
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of

_NAMES = ("mu_a", "mu_b", "gamma", "delta")


def two_speed_rates(model: AnyModel, *, symbolic: bool = False) -> tuple[sp.Expr, ...] | None:
    """(mu_a, mu_b, gamma, delta), four equal rates for the TASEP, or None for any other model."""
    if not isinstance(model, LatticeModel):
        is_jam_queue = model.entries == load_model("jam-queue").entries and model.clients == "cars"  # type: ignore[union-attr]
        return tuple(model.parameters[name] for name in _NAMES) if is_jam_queue else None
    if model.is_open or len(model.holes) != 1 or len(model.cars) > 2:
        return None
    rates = {
        (move.before, move.after): move.rate for move in bonds_of(moves_of(model, symbolic=symbolic)).moves
    }
    if len(model.cars) == 1:
        return (rates.get(((0, 1), (1, 0)), sp.S.Zero),) * 4 if rates.keys() <= {((0, 1), (1, 0))} else None
    for a, b, o in ((0, 1, 2), (1, 0, 2)):
        moves = [((a, o), (o, a)), ((b, o), (o, b)), ((b, o), (a, o)), ((a, a), (b, a)), ((a, b), (b, b))]
        found = [rates.get(move, sp.S.Zero) for move in moves]
        if rates.keys() <= set(moves) and found[3] == found[4]:
            return tuple(found[:4])
    return None


def two_speeds(model: AnyModel, job: str) -> tuple[sp.Expr, ...]:
    """(mu_a, mu_b, gamma, delta)."""
    rates = two_speed_rates(model)
    if rates is None:
        raise InputError(f"{job} is for the two-speed model and the TASEP, and {model.name!r} is neither")
    return rates
