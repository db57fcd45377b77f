"""Conserved kinds of car, such as cars and trucks, and how many of each a user asks for.

A *kind* is a set of species that turn into one another and into no other, so that a ring keeps its number of them.
It has the name of its first species. `counts` are numbers of cars at the start and a `mix` is their shares; both list
every species of car by name.
"""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import TypeAlias

from abtasep._support.errors import InputError, quoted, unknown
from abtasep._support.wording import argument, worded
from abtasep.models.base import Model, table_of
from abtasep.models.expressions import fraction, whole_number
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import Move, MoveSet, moves_of
from abtasep.models.reading.lists import is_list
from abtasep.models.sizes import MAX_SITES

Kind: TypeAlias = tuple[int, ...]  # the numbers of its species
Counts: TypeAlias = Mapping[str, int]
Mix: TypeAlias = Mapping[str, Fraction]

# Shares such as 1/3 and 2/3, given as floats, miss a sum of 1 by about 1e-16.
_ROUNDING = Fraction(1, 10**12)
_NEXT_ENTRY = re.compile(r"(?:\s*[,;]\s*|(?<=[^\s=])\s+)(?=\w+\s*=)")


def kinds_of(rules: MoveSet) -> list[Kind]:
    """Return the kinds, in the order of their first species. Where cars come and go, all are of one kind."""
    if not rules.holds_its_cars:
        return [tuple(range(rules.cars))]
    groups = [{species} for species in range(rules.cars)]
    for move in rules.moves:
        turning = move.made | move.used_up
        if joined := [group for group in groups if group & turning]:
            groups = [group for group in groups if not group & turning]
            groups.append(set().union(*joined))
    return sorted(tuple(sorted(group)) for group in groups)


def named_kinds(model: LatticeModel, rules: MoveSet) -> dict[str, Kind]:
    """Return the kinds by name. No name makes a column flow_NAME that could be taken for that of an error."""
    return {re.sub(r"((?:^|_)error)$", r"\1_", model.cars[kind[0]]): kind for kind in kinds_of(rules)}


def displacement_of(move: Move, kind: Kind) -> int:
    """Return what `move` adds to the flow of one kind: the change in the sum of the positions of its cars."""
    old_positions = [site for site, species in enumerate(move.before) if species in kind]
    new_positions = [site for site, species in enumerate(move.after) if species in kind]
    return sum(new_positions) - sum(old_positions) if len(old_positions) == len(new_positions) else 0


def _is_by_kind(cars: object) -> bool:
    """Return whether a user's `cars` names kinds, as "F=3,S=2" does, and is not just a number."""
    return isinstance(cars, Mapping) or (isinstance(cars, str) and "=" in cars)


def _entries(given: object, option: str) -> dict[str, object]:
    """The values by name, from a mapping or from text such as "F=3,S=2"."""
    example = {"cars": "F=3,S=2", "mix": "F=0.8,S=0.2"}[option]
    if not _is_by_kind(given):
        form = worded(python=f'a dictionary, or text such as "{example}"', command=f"names, as in {example}")
        raise InputError(f"{argument(option)} takes {form}; got {quoted(given)}")
    if isinstance(given, Mapping):
        return table_of(given, argument(option))
    entries: dict[str, object] = {}
    for text in _NEXT_ENTRY.split(str(given).strip(" ,;")):
        name, sign, value = (part.strip() for part in text.partition("="))
        if not sign or "=" in value:
            raise InputError(f"{argument(option)} takes NAME=VALUE, as in {example}; got {quoted(text)}")
        if name in entries:
            raise InputError(f"{argument(option)}: {quoted(name)} is given twice")
        entries[name] = value
    return entries


def _by_species(model: LatticeModel, given: object, option: str) -> dict[str, object]:
    """The `_entries`, if the model has kinds and these are names of its cars."""
    entries = _entries(given, option)
    rules = moves_of(model)
    if len(kinds_of(rules)) == 1:
        reason = "its cars enter or leave"
        if rules.holds_its_cars:
            reason = "it has one species of car" if rules.cars == 1 else "its cars turn into one another"
        advice = f"leave out {argument('mix')}" if option == "mix" else f"give {argument('cars')} one number"
        raise InputError(
            f"the model {quoted(model.name)} conserves no kinds of car, since {reason}; {advice}"
        )
    for name in entries:
        if name not in model.cars:
            raise InputError(f"{argument(option)}: {unknown('species of car', name, model.cars)}")
    return entries


def _read_counts(model: LatticeModel, cars: object) -> Counts:
    """Return the number of cars of each species, from a user's `cars` such as "F=3,S=2"."""
    entries = _by_species(model, cars, "cars")
    return {name: whole_number(entries.get(name, 0), f"cars: {name}", 0, MAX_SITES) for name in model.cars}


def _read_mix(model: LatticeModel, mix: object) -> Mix:
    """Return each species' share of the cars. If the user leaves out just one kind, it has the rest."""
    shares = {}
    for name, value in _by_species(model, mix, "mix").items():
        if is_list(value, f"mix: {name}"):
            raise InputError(
                f"mix: the share of {name} must be one number, in a sweep too; got {quoted(value)}"
            )
        shares[name] = fraction(value, f"mix: {name}")
    for name, share in shares.items():
        if not 0 <= share <= 1:
            raise InputError(f"mix: the share of {name} must be from 0 to 1, got {float(share):g}")
    kinds = [[model.cars[species] for species in kind] for kind in kinds_of(moves_of(model))]
    left_out = [names[0] for names in kinds if not shares.keys() & names]
    total = sum(shares.values(), Fraction(0))
    if len(left_out) == 1 and total < 1:
        shares[left_out[0]] = 1 - total
        total = Fraction(1)
    if abs(total - 1) > _ROUNDING:
        raise InputError(f"mix: the shares add up to {float(total):.12g}, and must add up to 1")
    return {name: shares.get(name, Fraction(0)) / total for name in model.cars}


def read_kinds(model: Model, cars: object, mix: object) -> tuple[Counts | None, Mix | None]:
    """Return the counts, if a user's `cars` names kinds; and the shares, if a `mix` is given. At most one can be."""
    if mix is None and not _is_by_kind(cars):
        return None, None
    if not isinstance(model, LatticeModel):
        raise InputError(
            "kinds of car are for lattice models; for a ring of unequal queues, give several models"
        )
    if mix is None:
        return _read_counts(model, cars), None
    if _is_by_kind(cars):
        raise InputError(
            f"give either the number of each kind ({argument('cars')}) or their shares ({argument('mix')}), "
            "and not both"
        )
    return None, _read_mix(model, mix)


def counts_at(mix: Mix, cars: int) -> Counts:
    """Return the numbers nearest to `mix` that add up to `cars`. The largest remainders are rounded up."""
    counts = {name: math.floor(share * cars) for name, share in mix.items()}
    by_remainder = sorted(mix, key=lambda name: counts[name] - mix[name] * cars)
    for name in by_remainder[: cars - sum(counts.values())]:
        counts[name] += 1
    return counts


def mix_of(counts: Counts) -> Mix | None:
    """Return the shares of these numbers of cars, or None if there are no cars."""
    total = sum(counts.values())
    return {name: Fraction(count, total) for name, count in counts.items()} if total else None
