"""A rule as the user writes it, such as "AO -> OA" or "A*O -> O*A"."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown

# Enough for a ribosome, which covers ten codons and must see the next one.
MAX_RULE_SITES = 12
WILDCARD = "*"

_ARROW = re.compile(r"-+\s*>|→|⟶|\\to\b|\\rightarrow\b")

Names = tuple[str, ...]


@dataclass(frozen=True)
class Rule:
    """Wherever neighbouring sites hold the species `before`, they turn into `after` at `rate`.

    Attributes
    ----------
    before, after : tuple of str
        The names of the species, from left to right. "*" is any species, and stays as it is.
    rate : sympy.Expr
        A formula in the model's parameters.
    table : str
        "rules" if it acts everywhere, or "left" or "right" if only on the sites at that end of an open road.
    """

    before: Names
    after: Names
    rate: sp.Expr
    table: str = "rules"

    def __str__(self) -> str:
        return self._joined("" if all(len(name) == 1 for name in self.before + self.after) else " ")

    def _joined(self, separator: str) -> str:
        return f"{separator.join(self.before)} -> {separator.join(self.after)}"


def spell_rule(rule: Rule, species: Collection[str]) -> str:
    """Return the text that `read_patterns` reads back. Run together, A and B could be taken for a species AB."""
    sides = tuple(_read_side(side, species) for side in _ARROW.split(str(rule)))
    return str(rule) if sides == (rule.before, rule.after) else rule._joined(" ")


def _is_run_of_letters(word: str, species: Collection[str]) -> bool:
    """Whether to read a word as one species for each letter."""
    if word in species:
        return False
    # If every name is one letter, split even a faulty word, so that the error names the letter at fault.
    return set(word) <= set(species) or all(len(name) == 1 for name in species)


def _read_side(side: str, species: Collection[str]) -> Names:
    """The species on one side of a rule. They are separated by spaces or, if each is one letter, run together."""
    names: list[str] = []
    for word in side.replace(WILDCARD, f" {WILDCARD} ").split():
        names += word if _is_run_of_letters(word, species) else [word]
    for name in names:
        if name not in species and name != WILDCARD:
            raise unknown("species", name, species)
    return tuple(names)


def _check_patterns(before: Names, after: Names) -> None:
    if len(before) != len(after) or not before:
        raise InputError(
            f'both sides must name the same sites, as in "AO -> OA"; these name {len(before)} and {len(after)}'
        )
    if len(before) > MAX_RULE_SITES:
        raise InputError(f"it has {len(before)} sites, and a rule can have {MAX_RULE_SITES}")
    if any((old == WILDCARD) != (new == WILDCARD) for old, new in zip(before, after)):
        raise InputError(
            '* is any species and stays as it is, so it must be at the same place on both sides, as in "A*O -> O*A"'
        )
    if before == after:
        raise InputError("it changes nothing")


def read_patterns(text: str, species: Collection[str]) -> tuple[Names, Names]:
    """Return the species before and after, from a rule such as "AO -> OA"."""
    sides = _ARROW.split(text)
    try:
        if len(sides) != 2:
            raise InputError('it needs one arrow, as in "AO -> OA"')
        before, after = (_read_side(side, species) for side in sides)
        _check_patterns(before, after)
    except InputError as error:
        raise InputError(f"rule {quoted(text)}: {error}") from None
    return before, after
