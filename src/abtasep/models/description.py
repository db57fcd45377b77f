"""A model in words and a table: what a notebook shows, and how a derivation opens."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import sympy as sp

from abtasep._support.typeset import Between, Block, Equation, Grid, Paragraph, Text, listed, sentence
from abtasep.models.base import Model
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.rules import Rule
from abtasep.models.queues.conditions import Condition
from abtasep.models.queues.model import Entry, N, QueueModel

_PLACES = {"rules": "anywhere", "left": "first site", "right": "last site"}
_EVENTS = {"arrivals": "arrival", "departures": "departure", "switches": "switch"}


def transitions(model: Model) -> list[Block]:
    """Return what the model is, and a table of its rules or of its transitions."""
    if isinstance(model, LatticeModel):
        return _of_lattice(model)
    assert isinstance(model, QueueModel)
    return _of_queue(model)


def values_of(model: Model, names: Sequence[str]) -> Text:
    """Return the text "a = 1, b = 2 and c = 3"."""
    return listed([Equation(sp.Symbol(name), model.parameters[name]) for name in names])


def described(model: Model) -> list[Block]:
    """Return all there is to say of a model, with its parameters' values."""
    blocks: list[Block] = [Paragraph(model.description)] if model.description else []
    blocks += transitions(model)
    if model.parameters:
        blocks.append(Paragraph(sentence("Here {values}.", values=values_of(model, list(model.parameters)))))
    return blocks


def _of_lattice(model: LatticeModel) -> list[Block]:
    introduction = sentence(
        "Each site of {road} holds a car ({cars}) or a hole ({holes}). Cars drive to the right. "
        "Neighbouring sites change by these rules.",
        road="an open road" if model.is_open else "a ring",
        cars=listed(model.cars, " or "),
        holes=listed(model.holes, " or "),
    )

    def cells(rule: Rule) -> list[Text]:
        return [str(rule).replace("->", "→"), rule.rate, _PLACES[rule.table]]

    shown = 3 if model.is_open else 2
    table = Grid(["rule", "rate", "where"][:shown], [cells(rule)[:shown] for rule in model.rules])
    return [Paragraph(introduction), table]


def _of_queue(model: QueueModel) -> list[Block]:
    has_phases = len(model.phases) > 1
    introduction = sentence("A queue holds $n$ clients, which arrive at rate $lambda$.")
    if has_phases:
        introduction += sentence(" Its phase is {phases}.", phases=listed(model.phases, " or "))
    introduction += sentence(" In the table, $n$ is counted before the event.")
    if any(entry.table == "arrivals" for entry in model.entries):
        introduction.append(" An arrival has a probability in place of a rate; otherwise it keeps the phase.")

    def cells(entry: Entry) -> list[Text]:
        phases = [entry.source or "(any)", entry.target or "(same)"] if has_phases else []
        return [
            _EVENTS[entry.table],
            *phases,
            listed(list(_ranges(entry.when)), " or ") or "never",
            entry.value,
        ]

    header = ["event", *(["from", "to"] if has_phases else []), "when", "rate"]
    return [Paragraph(introduction), Grid(header, [cells(entry) for entry in model.entries])]


def _ranges(condition: Condition) -> Iterator[sp.Basic]:
    """Each run of levels at which the condition holds."""
    for holds, run in groupby(range(condition.last_change + 1), condition):
        levels = list(run)
        if not holds:
            continue
        if levels[-1] == condition.last_change:
            yield sp.Ge(N, levels[0], evaluate=False)
        elif len(levels) == 1:
            yield Equation(N, levels[0])
        else:
            yield Between(levels[0], N, levels[-1])
