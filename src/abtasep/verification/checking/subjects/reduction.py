"""Simpler models that carry the same flow as a given one."""

from collections import defaultdict
from contextlib import suppress
from itertools import product

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.models.files import AnyModel
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.conservation import lasting_species
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import Pattern, moves_of
from abtasep.models.mappings import as_queue
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import LAMBDA, QueueModel
from abtasep.numeric.queues.level_weights import has_product_form


def hop_rates(model: AnyModel) -> tuple[sp.Expr, sp.Expr] | None:
    """The rates at which a car hops forward and back, if on a ring they are the same for all species."""
    if isinstance(model, QueueModel) or model.is_open:
        return None
    bonds = bonds_of(moves_of(model, symbolic=True))
    if not bonds.conserves_cars:
        return None
    hopping: dict[Pattern, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for move in bonds.moves:
        hopping[move.before] += abs(move.displacement) * move.rate
    pairs = list(product(range(bonds.cars), range(bonds.cars, bonds.species)))
    forward = {hopping[car, hole] for car, hole in pairs}
    back = {hopping[hole, car] for car, hole in pairs}
    return (forward.pop(), back.pop()) if len(forward) == len(back) == 1 else None


def without_labels(model: AnyModel) -> AnyModel:
    """One species of car and one of hole, if no hop depends on the species."""
    if (rates := hop_rates(model)) is None:
        return model
    rules = dict(zip(("AO -> OA", "OA -> AO"), rates))
    return LatticeModel(cars=["A"], holes=["O"], rules=rules, parameters=model.parameters, name=model.name)


def on_a_large_ring(model: AnyModel) -> AnyModel:
    """Without the species that die out, and then without labels."""
    if isinstance(model, LatticeModel):
        lasting = lasting_species(bonds_of(moves_of(model, symbolic=True)))
        model = model._only([model.species[kind] for kind in lasting])
    return without_labels(model)


def queues_of(model: AnyModel) -> list[QueueModel]:
    """Each queue whose ring is this model."""
    if isinstance(model, QueueModel):
        return [model]
    found = []
    for servers in ("holes", "cars"):
        with suppress(InputError):
            found.append(as_queue(model, servers))
    return found


def balanced_queue(queues: list[QueueModel]) -> QueueModel | None:
    """The first that has partial balance at its parameters' values, whatever the arrival rate."""
    for queue in queues:
        levels = levels_of(queue, free_arrivals=True)
        if LAMBDA not in levels.symbols and has_product_form(levels):
            return queue
    return None
