"""A lattice ring as a ring of queues (section 2.3): cars that serve holes, or holes that serve cars."""

from collections import defaultdict
from typing import Any

from abtasep._support.errors import InputError, unknown
from abtasep.models.files import ModelLike, load_lattice
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.queues.model import QueueModel


def _mapped(model: LatticeModel, servers: str) -> QueueModel:
    are_cars = servers == "cars"
    phases, clients = (model.cars, model.holes) if are_cars else (model.holes, model.cars)
    server, side = servers[:-1], "ahead of" if are_cars else "behind"

    def refuse(reason: str) -> InputError:
        return InputError(f"the {servers} of {model.name!r} are not queues: {reason}")

    if model.is_open:
        raise refuse("the road is open")
    if len(clients) > 1:
        raise refuse(
            f"their clients come in {len(clients)} species, whose order a queue's length does not hold"
        )
    if {"n", "lambda"} & model.parameters.keys():
        raise refuse("a queue reserves the names n and lambda; rename that parameter")
    departures: list[dict[str, Any]] = []
    switches: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for move in bonds_of(moves_of(model, symbolic=True)).moves:
        # Read from the server towards its clients.
        before, after = ([model.species[site] for site in pair] for pair in move[:2])
        (old, neighbour), (first, second) = (pair if are_cars else pair[::-1] for pair in (before, after))
        if old in phases and move.displacement == 1:
            departures.append({"from": old, "to": second, "rate": move.rate})
        elif old in phases and first in phases and second == neighbour:
            switches[old, first][neighbour] = move.rate
        else:
            rule = f"{' '.join(before)} -> {' '.join(after)}"
            raise refuse(f"'{rule}' is neither a hop forward, nor a {server} reacting to the site {side} it")
    entries = []
    for (old, new), rates in switches.items():
        if len({rates.get(phase, 0) for phase in phases}) > 1:
            raise refuse(
                f"{old} turns into {new} at a rate that depends on the species of the {server} {side} it"
            )
        for neighbour, when in ((clients[0], "n >= 1"), (phases[0], "n == 0")):
            if neighbour in rates:
                entries.append({"from": old, "to": new, "rate": rates[neighbour], "when": when})
    queue = QueueModel(
        departures=departures or [{"rate": 0}],
        switches=entries,
        phases=phases,
        clients="holes" if are_cars else "cars",
        parameters=model.parameters,
        name=f"{model.name} ({servers} as queues)",
    )
    return queue.with_parameters({name: model.parameters[name] for name in model._chosen})


def as_queue(model: ModelLike, servers: str | None = None) -> QueueModel:
    """The queue whose ring is exactly this lattice model, with "holes" or "cars" as `servers`.

    By default, the first of the two that works. If none does, the error says which rule is in the way.
    """
    lattice, reasons = load_lattice(model, None, "a mapping to queues"), []
    if servers not in (None, "holes", "cars"):
        raise unknown("kind of servers", servers, ("holes", "cars"))
    for choice in [servers] if servers else ["holes", "cars"]:
        try:
            return _mapped(lattice, choice)
        except InputError as error:
            reasons.append(str(error))
    raise InputError("; ".join(reasons))


def queue_of(model: LatticeModel | QueueModel) -> QueueModel:
    return model if isinstance(model, QueueModel) else as_queue(model)
