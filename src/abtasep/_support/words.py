"""The program's own words, such as the names of methods, in whatever letter case a user types them."""

import re
import unicodedata
from collections.abc import Collection

from abtasep._support.errors import unknown


def _folded(word: object) -> str:
    ordinary = unicodedata.normalize("NFKC", str(word))  # East Asian keyboards can type wide letters
    return re.sub(r"[-_\s]", "-", ordinary.strip().casefold())


def find_word(typed: object, known: Collection[str]) -> str | None:
    """Return the `known` word that was typed, or None. Letter case is ignored, and _ or a space stands for -."""
    wanted = _folded(typed)
    return next((word for word in known if _folded(word) == wanted), None)


def read_word(kind: str, typed: object, known: Collection[str]) -> str:
    """Return the word as `find_word` does, or raise an `InputError` that calls it an unknown `kind`."""
    word = find_word(typed, known)
    if word is None:
        raise unknown(kind, typed, known)
    return word
