"""Simpler models that carry the same flow as a given one, and so make its exact value easier to find.

A *label* is the species of a car or of a hole. There are three reductions, and each is exact:

- If no hop depends on labels, the cars' positions form a Markov chain of their own, so the labels can be dropped.
- On a large ring, species that die out can be dropped.
- Some lattices are rings of queues (section 3 of the paper). If the queue has partial balance, the ring's law is a
  product of one weight for each queue (section 4), so no chain has to be solved.

A reduction that does not apply returns the model as it is, or None.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.models.base import made_by_the_program
from abtasep.models.files import AnyModel
from abtasep.models.lattices.conservation import lasting_species
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import ANY, BOND_WIDTH, EVERYWHERE, MoveSet, Pattern, moves_of
from abtasep.models.mappings import as_queue
from abtasep.models.queues.floors import above_floor, floor_of
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.model import LAMBDA, QueueModel
from abtasep.numeric.queues.level_weights import has_product_form
from abtasep.symbolic.hydro.independence import may_get_stuck
from abtasep.symbolic.queues.partial_balance import partial_balance
from abtasep.symbolic.queues.product_form import ProductForm
from abtasep.verification.domain import Point


class HopRates(NamedTuple):
    """The rates at which a car changes places with the hole ahead of it, and with the hole behind it."""

    forward: sp.Expr
    back: sp.Expr


def _occupied(pattern: Pattern, rules: MoveSet) -> list[bool]:
    """For each named site of `pattern`, whether it holds a car. The first `rules.cars` species are the cars."""
    return [species < rules.cars for species in pattern if species != ANY]


def simple_hop_rates(rules: MoveSet) -> HopRates | None:
    """Return the hop rates if, labels aside, this is a simple exclusion process on a ring. Otherwise return None.

    A move that changes only labels may have any width. Every other move must swap a car with the hole beside it, on
    any bond, and the total rate of each direction must be the same for all labels. A wider move that shifts a car is
    declined, since it depends on further sites, or goes further. So is a road whose rates differ by site.
    """
    if not rules.holds_its_cars or rules.landscape:
        return None
    rate_of_pair: dict[Pattern, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for move in rules.moves:
        # Skip a move of labels alone. A displacement of 0 is no test of that, since opposite hops cancel.
        if _occupied(move.before, rules) == _occupied(move.after, rules):
            continue
        if move.width != BOND_WIDTH or move.sites != EVERYWHERE:
            return None
        rate_of_pair[move.before] += move.rate

    pairs = list(product(range(rules.cars), range(rules.cars, rules.species)))
    forward_rates = {rate_of_pair[car, hole] for car, hole in pairs}
    back_rates = {rate_of_pair[hole, car] for car, hole in pairs}
    if len(forward_rates) != 1 or len(back_rates) != 1:
        return None
    return HopRates(forward_rates.pop(), back_rates.pop())


def hop_rates(model: AnyModel) -> HopRates | None:
    """Return `simple_hop_rates` of a lattice, as formulas in the parameters left unset; or None for a queue."""
    if isinstance(model, QueueModel):
        return None
    return simple_hop_rates(moves_of(model, symbolic=True))


def without_labels(model: AnyModel) -> AnyModel:
    """Return the model with one species of car and one of hole, if no hop depends on the species."""
    rates = hop_rates(model)
    if rates is None:
        return model
    rules = {"AO -> OA": rates.forward, "OA -> AO": rates.back}
    with made_by_the_program():
        return LatticeModel(
            cars=["A"], holes=["O"], rules=rules, parameters=model.parameters, name=model.name
        )


def on_a_large_ring(model: AnyModel) -> AnyModel:
    """Return the model without the species that die out, and then without labels if that is possible."""
    if isinstance(model, LatticeModel):
        lasting = lasting_species(moves_of(model, symbolic=True))
        model = model._only([model.species[species] for species in lasting])
    return without_labels(model)


def forbids_hops(model: AnyModel) -> bool:
    """Return whether this is a lattice that `may_get_stuck`."""
    return isinstance(model, LatticeModel) and may_get_stuck(moves_of(model))


def queues_of(model: AnyModel) -> list[QueueModel]:
    """Return each queue whose ring is this model. A lattice may have two: its holes may serve, or its cars."""
    if isinstance(model, QueueModel):
        return [model]
    if moves_of(model, symbolic=True).landscape:
        return []  # its queues would not be copies of one
    queues = []
    for servers in ("holes", "cars"):
        with suppress(InputError):
            queues.append(as_queue(model, servers))
    return queues


def balanced_queue(queues: Sequence[QueueModel], parameters: Point) -> QueueModel | None:
    """Return the first queue that has partial balance at these `parameters`, with them set.

    Its rates must not depend on the arrival rate, which a ring does not have.
    """
    for queue in [queue.with_parameters(parameters) for queue in queues]:
        levels = levels_of(queue, free_arrivals=True)  # lambda stays a symbol, so that it can be seen
        if LAMBDA not in levels.symbols and has_product_form(levels):
            return queue
    return None


class Formulas(NamedTuple):
    """A queue with partial balance, with its rates as formulas, and what follows for the clients above its floor."""

    queue: QueueModel
    whole_queue: Levels
    form: ProductForm


def product_form_of(queues: Sequence[QueueModel]) -> ProductForm | None:
    """Return the `form` of `formulas_of`, if there are any."""
    formulas = formulas_of(queues)
    return formulas.form if formulas else None


def formulas_of(queues: Sequence[QueueModel]) -> Formulas | None:
    """Return the formulas of the first queue that has partial balance for all values of the parameters left unset.

    This is the symbolic counterpart of `balanced_queue`. Return None if there is no such queue, or if its weights have
    no formulas. Where the queue has a floor, the formulas are for a ring that has clients to spare.
    """
    for queue in queues:
        defaults = {sp.Symbol(name): value for name, value in queue.parameters.items()}
        # A parameter keeps the sign of its default, and a default of 0 counts as positive.
        positive = frozenset(symbol for symbol, value in defaults.items() if value >= 0)
        with suppress(InputError):
            whole_queue = levels_of(queue, symbolic=True, free_arrivals=True)
            levels = above_floor(whole_queue)
            verdict = partial_balance(levels, positive)
            if verdict.status == "holds" and LAMBDA not in levels.symbols:
                form = ProductForm(levels, verdict, queue.clients, defaults, floor_of(whole_queue))
                return Formulas(queue, whole_queue, form) if form.has_formulas else None
    return None
