"""The `when` of a queue's entry, such as "n == 0 or 2 <= n < 5": the levels at which the entry acts.

A condition is made of *chains* of comparisons, such as 2 <= n < 5, joined by "and" and "or". As in Python, "and"
binds more tightly. There are no brackets.
"""

import operator
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from abtasep._support.errors import InputError, quoted
from abtasep.models.reading.characters import plain

# The largest number in a condition. Derivations treat each level below the last change on its own, so their cost
# grows with it.
MAX_THRESHOLD = 1_000
# Characters in a condition: room for a dozen comparisons, each of which is tested at every level.
_MAX_LENGTH = 200

_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_SIGN = re.compile("|".join(_COMPARISONS))
_TYPOGRAPHY = str.maketrans({"≥": ">=", "≤": "<=", "⩾": ">=", "⩽": "<=", "≠": "!=", "$": ""})
_OTHER_SPELLINGS = {
    r"(?<![=!<>])=(?![=<>])": "==",
    r"\\ge(q|qslant)?(?![a-z])": ">=",
    r"\\le(q|qslant)?(?![a-z])": "<=",
    r"\\neq?": "!=",
}


@dataclass(frozen=True)
class Condition:
    """The levels at which an entry acts. Call it with a level to ask.

    Attributes
    ----------
    text
        As the user wrote it.
    truth
        Whether it holds at the levels 0, 1, and so on. The last value holds for every higher level.
    """

    text: str
    truth: tuple[bool, ...]

    @property
    def last_change(self) -> int:
        """The level from which on the answer stays the same."""
        return len(self.truth) - 1

    def __call__(self, level: int) -> bool:
        return self.truth[min(level, self.last_change)]


class _Chain(NamedTuple):
    """Comparisons in a row. 2 <= n < 5 has the operands "2", "n" and "5", and the signs "<=" and "<"."""

    operands: list[str]
    signs: list[str]

    def is_valid(self) -> bool:
        numbers = [operand for operand in self.operands if operand != "n"]
        are_in_range = all(
            re.fullmatch("[0-9]+(_[0-9]+)*", number) and int(number) <= MAX_THRESHOLD for number in numbers
        )
        return bool(self.signs) and are_in_range

    def largest_number(self) -> int:
        return max((int(operand) for operand in self.operands if operand != "n"), default=0)

    def holds(self, level: int) -> bool:
        values = [level if operand == "n" else int(operand) for operand in self.operands]
        return all(
            _COMPARISONS[sign](left, right) for sign, (left, right) in zip(self.signs, pairwise(values))
        )


def _read_chain(text: str) -> _Chain:
    return _Chain([operand.strip() for operand in _SIGN.split(text)], _SIGN.findall(text))


def read_condition(written: object, what: str) -> Condition:
    """Return the condition that a user wrote for the entry `what`, or raise an `InputError` with examples."""
    text = plain(str(written)).translate(_TYPOGRAPHY)
    # Only the program's own words can stand here, so letter case means nothing.
    single_spaced = " ".join(text.lower().split())
    for other_spelling, sign in _OTHER_SPELLINGS.items():
        single_spaced = re.sub(other_spelling, sign, single_spaced)
    # The condition holds if all the chains of any one alternative do.
    alternatives = [
        [_read_chain(chain) for chain in alternative.split(" and ")]
        for alternative in single_spaced.split(" or ")
    ]
    chains = [chain for alternative in alternatives for chain in alternative]
    if len(text) > _MAX_LENGTH or not all(chain.is_valid() for chain in chains):
        raise InputError(
            f"{what}: cannot read when = {quoted(text)}; compare n with whole numbers up to {MAX_THRESHOLD}, "
            'as in "n == 0" or "1 <= n < 4", joined by "and" or "or"'
        )

    def holds(level: int) -> bool:
        return any(all(chain.holds(level) for chain in alternative) for alternative in alternatives)

    # No comparison changes once n is past every number.
    last_change = max(chain.largest_number() for chain in chains) + 1
    while last_change > 0 and holds(last_change - 1) == holds(last_change):
        last_change -= 1
    return Condition(text, tuple(holds(level) for level in range(last_change + 1)))
