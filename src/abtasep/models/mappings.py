"""A lattice ring as a ring of queues (section 2.3): cars that serve holes, or holes that serve cars.

Call the one kind of site servers, and the other clients. A car's clients are the holes ahead of it, and a hole's are
the cars behind it. The mapping is exact if there is one species of client, and every move is one of these:

- a hop forward, which passes a client to the next queue, and may change the server's species;
- a change of the server's species, at a rate that depends only on whether it has a client.

The server's species is then the queue's phase. Patterns are read here from the server towards its clients.
"""

from collections import defaultdict
from typing import TypeAlias

import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.words import read_word
from abtasep.models.base import made_by_the_program
from abtasep.models.files import AnyModel, ModelLike, load_lattice
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import Move, moves_of
from abtasep.models.queues.model import QueueModel

SERVERS = ("holes", "cars")  # in the order in which they are tried

_Line: TypeAlias = dict[str, str | sp.Expr | int]  # an entry, as in a queue's file


class _Mapping:
    """Sorts a model's moves into departures and switches, with its `servers` as the queues."""

    def __init__(self, model: LatticeModel, servers: str) -> None:
        self._model = model
        self._servers = servers
        self._are_cars = servers == "cars"
        self._phases = model.cars if self._are_cars else model.holes
        self._clients = model.holes if self._are_cars else model.cars
        self._server = servers.removesuffix("s")
        self._side = "ahead of" if self._are_cars else "behind"
        self._departures: list[_Line] = []
        # The rate from one phase to another, by the species next to the server.
        self._switches: dict[tuple[str, str], dict[str, sp.Expr]] = defaultdict(dict)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"the {self._servers} of {self._model.name!r} are not queues: {reason}")

    def _add_switch(self, old: str, new: str, neighbour: str, rate: sp.Expr) -> None:
        rates = self._switches[old, new]
        rates[neighbour] = rates.get(neighbour, 0) + rate

    def _add(self, move: Move) -> None:
        before = [self._model.species[kind] for kind in move.before]
        after = [self._model.species[kind] for kind in move.after]
        rule = f"{' '.join(before)} -> {' '.join(after)}"
        if not self._are_cars:
            before.reverse()
            after.reverse()
        match before, after:
            case [old, _], [_, new] if old in self._phases and move.displacement == 1:
                self._departures.append({"from": old, "to": new, "rate": move.rate})
            case [old, neighbour], [new, kept] if {old, new} <= set(self._phases) and kept == neighbour:
                self._add_switch(old, new, neighbour, move.rate)
            case [old], [new] if {old, new} <= set(self._phases):
                if not self._are_cars:
                    raise self._refusal(
                        f"'{rule}' has one site; write it once for each species behind the hole"
                    )
                for neighbour in self._model.species:
                    self._add_switch(old, new, neighbour, move.rate)
            case _:
                raise self._refusal(
                    f"'{rule}' is neither a hop forward, nor a {self._server} reacting to the site {self._side} it"
                )

    def _switch_lines(self) -> list[_Line]:
        """A queue is empty if the next site holds another server, and busy if it holds a client."""
        lines: list[_Line] = []
        for (old, new), rates in self._switches.items():
            if len({rates.get(phase, 0) for phase in self._phases}) > 1:
                raise self._refusal(
                    f"{old} turns into {new} at a rate that depends on the species of the "
                    f"{self._server} {self._side} it"
                )
            for neighbour, when in ((self._clients[0], "n >= 1"), (self._phases[0], "n == 0")):
                if neighbour in rates:
                    lines.append({"from": old, "to": new, "rate": rates[neighbour], "when": when})
        return lines

    def queue(self) -> QueueModel:
        """Return the queue, or raise an `InputError` that says why there is none."""
        model = self._model
        if model.is_open:
            raise self._refusal("the road is open")
        if len(self._clients) > 1:
            raise self._refusal(
                f"their clients come in {len(self._clients)} species, whose order a queue's length does not hold"
            )
        if {"n", "lambda"} & model.parameters.keys():
            raise self._refusal("a queue reserves the names n and lambda; rename that parameter")
        for move in moves_of(model, symbolic=True).moves:
            self._add(move)
        queue = QueueModel(
            departures=self._departures or [{"rate": 0}],
            switches=self._switch_lines(),
            phases=self._phases,
            clients="holes" if self._are_cars else "cars",
            parameters=model.parameters,
            name=f"{model.name} ({self._servers} as queues)",
        )
        return queue.with_parameters({name: model.parameters[name] for name in model._chosen})


def as_queue(model: ModelLike, servers: str | None = None) -> QueueModel:
    """Return the queue whose ring is exactly this lattice model.

    Parameters
    ----------
    model : LatticeModel, str or path
        A lattice model, a built-in name or a file.
    servers : {"holes", "cars"}, optional
        Which sites become the queues. By default, the first of these two that works.

    Returns
    -------
    QueueModel
        Its phases are the species of the servers, and its parameters those of the lattice.

    Raises
    ------
    InputError
        If the model is no ring of queues. The message names the rule that is in the way.

    Examples
    --------
    >>> queue = ab.as_queue("abtasep")
    >>> queue.phases, queue.clients
    (('A', 'B'), 'holes')
    """
    lattice = load_lattice(model, None, "a mapping to queues")
    if servers is not None:
        servers = read_word("kind of servers", servers, SERVERS)
    reasons = []
    for choice in [servers] if servers else SERVERS:
        try:
            with made_by_the_program():
                return _Mapping(lattice, choice).queue()
        except InputError as error:
            reasons.append(str(error))
    raise InputError("; ".join(reasons))


def queue_of(model: AnyModel) -> QueueModel:
    """Return a queue as it is, and a lattice model as `as_queue` maps it."""
    return model if isinstance(model, QueueModel) else as_queue(model)
