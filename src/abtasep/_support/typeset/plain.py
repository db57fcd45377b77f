"""Mathematics on one line of a terminal: in Unicode, or in ASCII. Widths are columns."""

import re
import unicodedata
from collections.abc import Sequence

from abtasep._support.typeset.boxes import NOTHING, Box, Joint, between, joined, side_by_side
from abtasep._support.typeset.names import GREEK_NAMES, as_shown
from abtasep._support.typeset.notation import Notation

# Unicode can raise and lower only some characters. Mixing those with "^" and "_" in one formula would look odd.
_RAISED = str.maketrans("0123456789+−nk", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿᵏ", " ")
_CAN_BE_RAISED = re.compile(r"([\d+− ]|[nk]\b)+", re.ASCII)
_LOWERED = str.maketrans("0123456789+−", "₀₁₂₃₄₅₆₇₈₉₊₋")
_CAN_BE_LOWERED = re.compile(r"[0-9]+|[+−]")
_ONE_WORD = re.compile(r"[^\W⁰¹²³⁴⁵⁶⁷⁸⁹ⁿᵏ]+|[-+*]")  # needs no brackets as an exponent
_IN_ASCII = {
    **{
        "−": "-",
        "×": "*",
        "·": "*",
        "≠": "!=",
        "≤": "<=",
        "≥": ">=",
        "→": "->",
        "′": "'",
        "∂": "d",
        "∞": "oo",
        "±": "+-",
    },
    **{"∑": "sum", "∏": "product", "√": "sqrt", "…": "..", "†": "+", "–": "-", "’": "'"},
}


def columns_of(text: str) -> int:
    """Return how many columns of a terminal a text takes."""
    if text.isascii():
        return len(text)
    spacing = (character for character in text if not unicodedata.combining(character))
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in spacing)


def printable(text: str) -> str:
    """Return `text` with a space for each line break, and a visible code for each other control character."""
    if text.isprintable():
        return text
    spaced = re.sub(r"\s", " ", text)
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in spaced)


class Unicode(Notation):
    """As in μ₁ ρ (1 − ρ)²."""

    def words(self, words: str) -> Box:
        shown = printable(words)
        return Box(shown, columns_of(shown))

    def digits(self, digits: str) -> Box:
        return self.words(digits)

    def operator(self, name: str) -> Box:
        return self.words(name)

    def sign(self, sign: str) -> Box:
        return self.words("−" if sign == "minus" else sign)

    def joint(self, sign: str) -> Joint:
        special = {
            "": (" ", "× "),
            "thin": (" ", "× "),
            "gap": ("    ", ""),
            "/": ("/", "/ "),
            ",": (", ", ", "),
        }
        within_line, after_break = special.get(sign, (f" {sign} ", f"{sign} "))
        return Joint(self.words(within_line), self.words(after_break))

    def _name(self, name: str) -> Box:
        stem, subscript, primes = as_shown(name)
        if _CAN_BE_LOWERED.fullmatch(subscript):
            stem += subscript.translate(_LOWERED)
        elif subscript:
            stem += f"_{subscript}"
        return self.words(stem + ("″" if primes == 2 else "′" * primes))

    def bracketed(self, inner: Box, brackets: str = "()") -> Box:
        opening, closing = map(self.words, brackets)
        return between(opening, inner, closing)._replace(changes_if_broken=True)

    def _with_script(self, base: Box, sign: str, script: Box) -> Box:
        is_one_word = _ONE_WORD.fullmatch(script.code) is not None
        tail = between(self.words(sign), script if is_one_word else self.bracketed(script))
        return between(NOTHING, base, tail) if base.width >= tail.width else between(base, tail)

    def power(self, base: Box, exponent: Box) -> Box:
        if _CAN_BE_RAISED.fullmatch(exponent.code):
            return between(NOTHING, base, self.words(exponent.code.translate(_RAISED)))
        return self._with_script(base, "^", exponent)

    def subscripted(self, base: Box, subscript: Box) -> Box:
        return self._with_script(base, "_", subscript)

    def root(self, inner: Box) -> Box:
        return between(self.sign("√"), self.bracketed(inner))

    def with_limits(self, sign: str, lower: Box, upper: Box) -> Box:
        return side_by_side(
            self.sign(sign), self.words("["), lower, self.words(" … "), upper, self.words("] ")
        )

    def matrix(self, cells: Sequence[Sequence[Box]], *, has_labels: bool = False) -> Box:
        def listed(boxes: Sequence[Box]) -> Box:
            return self.bracketed(joined(self.joint(","), boxes), "[]")

        rows = [listed(line) for line in cells]
        return rows[0] if len(rows) == 1 else listed(rows)


class Ascii(Unicode):
    """As in mu_1*rho*(1 - rho)^2, which is also how a formula is typed."""

    def words(self, words: str) -> Box:
        spelled = "".join(_IN_ASCII.get(sign) or GREEK_NAMES.get(sign, sign) for sign in printable(words))
        shown = spelled.encode("ascii", "backslashreplace").decode()
        return Box(shown, len(shown))

    def joint(self, sign: str) -> Joint:
        if sign in ("", "thin", "·"):
            return Joint(self.words("*"), self.words("* "))
        return super().joint(sign)

    def _name(self, name: str) -> Box:
        return self.words(name)

    def power(self, base: Box, exponent: Box) -> Box:
        return self._with_script(base, "^", exponent)
