"""Cut a typed list into its items: "0.1,0.2", "0.1 0.2", "0.1; 0.2" or "[0.1, 0.2]".

It is cut between the parser's own tokens, so that the two agree on where a number ends.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

from abtasep._support.errors import InputError, quoted, warn
from abtasep.models.reading.names import Names
from abtasep.models.reading.numerals import joined_readings, separator_problem
from abtasep.models.reading.tokens import BRACKETS, Token, opens_factor, tidied, tokens_of


class _Cut(NamedTuple):
    """What may separate two items, from `start` up to `end`. A "signed" one is a space before a number's sign."""

    kind: Literal[",", ";", "space", "signed"]
    start: int
    end: int


def _outer_tokens(text: str) -> Iterator[Token]:
    """Those that no brackets enclose. The comma of min(1, 2) separates no items."""
    depth = 0
    for token in tokens_of(text, Names()):
        depth -= token.text in BRACKETS.values()
        if depth <= 0:
            yield token
        depth += token.text in BRACKETS


def _cuts(text: str) -> Iterator[_Cut]:
    for before, token in pairwise(_outer_tokens(text)):
        ends_value = before.kind == "number" or before.text in ("%", *BRACKETS.values())
        if token.text in (",", ";"):
            yield _Cut("," if token.text == "," else ";", token.start, token.end)
        elif ends_value and text[before.end : token.start].isspace():
            if token.kind == "number" or token.text == r"\frac":
                yield _Cut("space", before.end, token.start)
            elif re.match(r"[-+]\S", text[token.start : token.start + 2]):
                yield _Cut("signed", before.end, token.start)
            elif opens_factor(token):
                raise InputError(f"{quoted(text)} could be a product or a list: put * or ; between its parts")


def _without_brackets(text: str) -> str:
    """Square brackets around all of the text make a list. Others do only if they hold a separator."""
    outer = [token.text for token in _outer_tokens(text)]
    is_enclosed = len(outer) == 3 and text[0] in BRACKETS and text[-1] == BRACKETS[text[0]]
    if is_enclosed and (text[0] == "[" or any(cut.kind != "signed" for cut in _cuts(text[1:-1]))):
        return text[1:-1].strip()
    return text


def _refuse_broken_numbers(items: list[str], cuts: list[_Cut]) -> None:
    """Refuse a comma or a space that is probably inside a number."""
    has_other_separators = any(cut.kind != "," for cut in cuts)
    for cut, (first, second) in zip(cuts, pairwise(items)):
        is_padded = re.match(r"0\d", second) and not re.match(r"0\d", first)  # 1,050, but not 01,02
        if cut.kind == "space" and is_padded:
            raise InputError(separator_problem(f"{first} {second}"))
        is_tight = cut.kind == "," and re.fullmatch(r"-?\d+,\d[^./]*", f"{first},{second}")
        # A longer list may well be padded, as in 8,016,032.
        if is_tight and (has_other_separators or second.startswith("000") or (is_padded and len(cuts) == 1)):
            raise InputError(separator_problem(f"{first},{second}"))


def _items(text: str, what: str) -> list[str]:
    cuts = list(_cuts(text))
    kinds = {cut.kind for cut in cuts}
    if "signed" in kinds and "space" not in kinds:
        warn(f"{what}: in {quoted(text)} a sign after a space adds or subtracts. Separate values by ;")
        cuts = [cut for cut in cuts if cut.kind != "signed"]
    starts = [0, *(cut.end for cut in cuts)]
    ends = [*(cut.start for cut in cuts), len(text)]
    items = [text[start:end] for start, end in zip(starts, ends)]
    if cuts and not items[-1]:  # a last separator does no harm
        items.pop()
        cuts.pop()
    _refuse_broken_numbers(items, cuts)
    if len(items) > 1 and text.count("%") == 1 and text.endswith("%") and not joined_readings(text):
        warn(f"{what}: in {quoted(text)} only the last value is a percentage")
    return [item.strip() for item in items]


def items_of(text: str, what: str) -> list[str]:
    """Return the text of each value in a list, which may hold just one. `what` opens any message."""
    try:
        return _items(_without_brackets(tidied(text, Names())), what)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def is_list(values: object, what: str) -> bool:
    """Return whether `values` is given as a list or a range, even of one item, rather than as a number."""
    if not isinstance(values, str):
        return isinstance(values, Iterable)
    return ":" in values or items_of(values, what) != [tidied(values, Names())]
