"""The names that a formula may use, and the other ways in which each can be written."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice

from abtasep._support.errors import InputError, quoted, unknown
from abtasep.models.reading.characters import GREEK_OF_COMMAND, in_latin

# More characters than anyone runs together. The search for their factors can take time that doubles with each.
_LONGEST_RUN = 16
# A factor of a run such as μ_aρ or pq is one letter, perhaps with a subscript. "murho" is more likely a slip.
_FACTOR = re.compile(r"(?![A-Za-z]{2})[^\W\d_]\w*(?<!_)")
# Words that are never a product of their letters.
_NEVER_SPLIT = {
    *GREEK_OF_COMMAND,
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "erf",
    "sign",
    "ceil",
    "mod",
    "sum",
}


def _without_underscores(name: str) -> str:
    return in_latin(name).replace("_", "")


@dataclass(frozen=True)
class Names:
    """The names in use at one place, such as the rates of a model.

    Attributes
    ----------
    users
        The user's own, such as parameters. They keep their letter case, and come before the other kinds.
    own
        The program's own, such as `density`. They may have any letter case.
    aliases
        For each customary symbol, the name among `own` that it stands for.
    refusals
        For each customary symbol that is not accepted, the reason.
    """

    users: Collection[str] = ()
    own: Collection[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    refusals: Mapping[str, str] = field(default_factory=dict)

    @property
    def known(self) -> list[str]:
        """Every name, in its usual spelling."""
        return list(dict.fromkeys([*self.users, *self.own]))

    def __contains__(self, word: str) -> bool:
        return word in self.users or word in self.own

    def _alike(self, word: str, spelling: Callable[[str], str]) -> list[str]:
        return [name for name in self.known if spelling(name) == spelling(word)]

    def meanings(self, word: str) -> list[str]:
        """Return the names that `word` can stand for. The closest kind of match wins, so μ is not mu if both exist."""
        if word in self:
            return [word]
        if word and unicodedata.decomposition(word[0]).startswith("<sub>"):
            return []  # the ₙ of μₙ is no factor n
        if alike := self._alike(word, in_latin) or self._alike(word, _without_underscores):
            return alike
        latin = in_latin(word)
        if latin in self.aliases:
            return [self.aliases[latin]]
        folded = latin.casefold()
        is_a_users_name = any(in_latin(name).casefold() == folded for name in self.users)
        if latin in self.refusals or is_a_users_name or not word.isascii():  # Λ is another symbol than λ
            return []
        # A capital D is not the density d, but RHO is rho.
        spelled_aliases = {alias: name for alias, name in self.aliases.items() if len(alias) > 1}
        by_folded = spelled_aliases | {name: name for name in self.own}
        return [by_folded[folded]] if folded in by_folded else []

    def has_heard_of(self, word: str) -> bool:
        """Return whether `word` stands for a name, or is refused with a reason of its own."""
        return bool(self.meanings(word)) or in_latin(word) in self.refusals

    def name_of(self, word: str, kind: str) -> str:
        """Return the one name that `word` stands for, or raise an `InputError` about this `kind` of name."""
        meanings = self.meanings(word)
        if len(meanings) > 1:
            raise InputError(f"{quoted(word)} could be {' or '.join(meanings)}; write one of those")
        if meanings:
            return meanings[0]
        if reason := self.refusals.get(in_latin(word)):
            raise InputError(reason)
        # Spelled out, a Greek letter gets a useful suggestion.
        raise unknown(kind, word, self.known, compared_as=in_latin)

    def _runs(self, word: str, endings: Collection[str]) -> Iterator[list[str]]:
        if not word or word in endings:
            yield [word] if word else []
            return
        for cut in range(1, len(word) + 1):
            factor = word[:cut]
            if _FACTOR.fullmatch(unicodedata.normalize("NFKC", factor)) and self.has_heard_of(factor):
                for rest in self._runs(word[cut:], endings):
                    yield [factor, *rest]

    def factors(self, word: str, endings: Collection[str]) -> list[str]:
        """Return the symbols that are run together in `word`, as in μρ; or else just the word.

        The last may be one of `endings`, such as a function's name. Raise an `InputError` if there are two readings.
        """
        if (
            word in self
            or word.lower() in _NEVER_SPLIT
            or len(word) > _LONGEST_RUN
            or self._alike(word, in_latin)
        ):
            return [word]
        # A doubled letter is a slip: nobody writes a square so.
        products = (run for run in self._runs(word, endings) if 1 < len(run) == len(set(run)))
        readings = list(islice(products, 2))
        meanings = self.meanings(word)
        if readings and len(readings) + len(meanings) > 1:
            both = [*meanings, *("*".join(run) for run in readings)]
            raise InputError(f"{quoted(word)} could be {' or '.join(both)}; write one of those")
        return readings[0] if readings else [word]
