"""A model in words and a table: what a notebook shows, and how a derivation opens."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import sympy as sp

from abtasep._support.typeset import Between, Block, Equation, Grid, Paragraph, Text, listed, sentence
from abtasep.models.base import Model
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.rules import WILDCARD, Rule
from abtasep.models.lattices.zones import Zone
from abtasep.models.queues.conditions import Condition
from abtasep.models.queues.model import Entry, N, QueueModel

_ENDS = {"left": "first", "right": "last"}
# Longer lists are cut short. Their first entries show what they are like, and the model's file has the rest.
_SHOWN_VALUES = 6
_SHOWN_ZONES = 12
_EVENTS = {"arrivals": "arrival", "departures": "departure", "switches": "switch"}


def transitions(model: Model) -> list[Block]:
    """Return what the model is, and a table of its rules or of its transitions."""
    if isinstance(model, LatticeModel):
        return _of_lattice(model)
    assert isinstance(model, QueueModel)
    return _of_queue(model)


def values_of(model: Model, names: Sequence[str]) -> Text:
    """Return the text "a = 1, b = 2 and c = 3"."""
    return listed([_value_of(sp.Symbol(name), model.parameters[name]) for name in names])


def _value_of(symbol: sp.Symbol, value: sp.Expr | Sequence[sp.Expr]) -> Text:
    if isinstance(value, sp.Expr):
        return Equation(symbol, value)
    rest = f", ...; {len(value):,} values" if len(value) > _SHOWN_VALUES else ""
    first_values = listed(list(value[:_SHOWN_VALUES]), ", ")
    return sentence("{symbol} by site ({values}{rest})", symbol=symbol, values=first_values, rest=rest)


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
    if any(WILDCARD in rule.before for rule in model.rules):
        introduction.append(f" A {WILDCARD} is any species, and stays as it is.")
    if model.outside and model.is_open:
        introduction.append(f" Past either end, a rule sees {model.outside}.")
    if model._lists or model._zones:
        introduction.append(" A rule takes its parameters at the first site that it changes.")

    def cells(rule: Rule) -> list[Text]:
        return [str(rule).replace("->", "→"), rule.rate, _place_of(rule)]

    shown = 3 if model.is_open else 2
    table = Grid(["rule", "rate", "where"][:shown], [cells(rule)[:shown] for rule in model.rules])
    return [Paragraph(introduction), table, *_zones_of(model)]


def _place_of(rule: Rule) -> str:
    if rule.table not in _ENDS:
        return "anywhere"
    width = len(rule.before)
    return f"{_ENDS[rule.table]} site" if width == 1 else f"{_ENDS[rule.table]} {width} sites"


def _zones_of(model: LatticeModel) -> list[Block]:
    zones = model._zones
    if not zones:
        return []
    introduction = sentence(
        "In these zones the parameters have other values. Sites are numbered from 0, and a zone includes both its "
        "ends, which are rounded down."
    )
    if len(zones) > 1:
        introduction.append(" Later zones win.")
    if len(zones) > _SHOWN_ZONES:
        introduction.append(f" These are the first {_SHOWN_ZONES} of {len(zones):,}.")

    def cells(zone: Zone) -> list[Text]:
        values = [Equation(sp.Symbol(name), value) for name, value in zone.values.items()]
        return [zone.first, zone.last, listed(values)]

    return [Paragraph(introduction), Grid(["from", "to", "values"], list(map(cells, zones[:_SHOWN_ZONES])))]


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
