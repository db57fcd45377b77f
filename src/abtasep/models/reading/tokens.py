r"""Cut a formula into tokens, so that plain text, Unicode and LaTeX all look the same to the parser.

    μ²ρ    \mu^{2} \rho    ->    μ  ^  {  2  }  ρ

What only lays a formula out, such as \, or \left, makes no token.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple, NoReturn

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.models.reading.characters import (
    FONT_COMMAND,
    GREEK_COMMAND,
    GREEK_OF_COMMAND,
    plain,
    without_latex,
)
from abtasep.models.reading.names import Names
from abtasep.models.reading.numerals import NUMERAL

# SymPy has no class for a square root: it is a power.
FUNCTIONS: dict[str, type[sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "ln": sp.log,
    "sqrt": sp.Pow,
    "min": sp.Min,
    "max": sp.Max,
    "binomial": sp.binomial,
    "factorial": sp.factorial,
    "abs": sp.Abs,
    "floor": sp.floor,
}
EULERS_NUMBER = "e"
FUNCTION_OF_SIGN = {"√": "sqrt", **{f"\\{name}": name for name in ("exp", "log", "ln", "min", "max")}}
COMMANDS = (r"\frac", r"\binom", r"\sqrt")
BRACKETS = {"(": ")", "[": "]", "{": "}", r"\{": r"\}"}
# Brackets that are a function too: the closing one, and the function.
FENCES = {"|": ("|", "abs"), r"\lvert": (r"\rvert", "abs"), "⌊": ("⌋", "floor")}

# An error shows this many characters before the fault and after it, so that they fit on one line.
_SHOWN_BEFORE = 50
_SHOWN_AFTER = 25

# The one spelling that the parser knows, for each sign that has others.
_USUAL_SIGN = {
    "**": "^",
    **dict.fromkeys([r"\cdot", r"\times", r"\ast"], "*"),
    r"\div": "/",
    r"\%": "%",
    **dict.fromkeys([r"\dfrac", r"\tfrac", r"\cfrac"], r"\frac"),
    **dict.fromkeys([r"\dbinom", r"\tbinom"], r"\binom"),
    r"\lfloor": "⌊",
    r"\rfloor": "⌋",
    r"\vert": "|",
    r"\left|": r"\lvert",
    r"\right|": r"\rvert",
}

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ᵃᵇᶜᵈⁱʲᵏᵐⁿᵖʳˢᵗˣʸ"
_FRACTIONS = "¼½¾⅐-⅞"
_LETTER_OR_DIGIT = rf"[^\W_{_SUPERSCRIPTS}{_FRACTIONS}]"
_RUN = rf"{_LETTER_OR_DIGIT}(?:(?:_|\\_)*{_LETTER_OR_DIGIT})*"
_BRACED = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_IN_A_FONT = rf"{FONT_COMMAND}\s*\{{\s*{_RUN}\s*\}} | \{{\\rm\s+{_RUN}\s*\}}"
_STEM = rf"{GREEK_COMMAND}(?:\s+(?=_))? | {_IN_A_FONT} | {_RUN}"
_DISPLAY = r"(?:equation|eqnarray|align|aligned|gather|multline|split|displaymath)\*?"
_TOKEN = re.compile(
    rf"""
      (?P<number> {NUMERAL.pattern} )
    | (?P<fraction> [{_FRACTIONS}] )
    | (?P<superscript> [{_SUPERSCRIPTS}]+ )
    | (?P<name> _*(?:{_STEM}) (?:_\s*(?:{_BRACED}|{_STEM}))? _* )
    | (?P<bar> \\(?:left|right)\| )
    | (?P<layout>
          [\s$&~] | \\[\s,;:!\\()\[\]] | \\(?:begin|end)\{{{_DISPLAY}\}} | \\(?:label|tag)\{{[^{{}}]*\}}
        | \\(?:left|right)\. | \\(?:left|right|[bB]igg?[lr]?|q?quad|(?:display|text)style|DD|nonumber)(?![A-Za-z])
      )
    | (?P<sign> \*\* | \\[A-Za-z]+ | \\?. )
    """,
    re.VERBOSE,
)
_IDENTIFIER = re.compile(r"[^\W\d]\w*")
_BEFORE_ARGUMENT = re.compile(r"\s*(?:[(\[{^]|\*\*|\\left|\\big)")

# In a string of Python or TOML that is not raw, \rho is a carriage return and "ho".
_LETTER_OF_ESCAPE = {"\a": "a", "\b": "b", "\f": "f", "\n": "n", "\r": "r", "\t": "t", "\v": "v"}
_COMMANDS_AT_RISK = {
    *GREEK_OF_COMMAND,
    "frac",
    "tfrac",
    "binom",
    "bigl",
    "bigr",
    "begin",
    "rm",
    "right",
    "rfloor",
    "rvert",
    "times",
    "text",
}
# LaTeX also takes \mu^2_a for \mu_a^2.
_POWER_BEFORE_SUBSCRIPT = re.compile(rf"(?<=[^\W\d_])(\^(?:\d|{_BRACED}))(_(?:{_BRACED}|[^\W_]+))")


class Token(NamedTuple):
    """One piece of a formula, which stands in its text from `start` up to `end`."""

    kind: Literal["number", "name", "sign", "end"]
    text: str
    start: int
    end: int


def opens_factor(token: Token) -> bool:
    """Return whether a factor other than a number can start with this token."""
    return token.kind == "name" or token.text in (*BRACKETS, *FENCES, *COMMANDS, *FUNCTION_OF_SIGN)


def characters_of(token: Token) -> list[Token]:
    """Return each digit or letter of a token as a token of its own."""
    return [
        Token("number" if character.isdecimal() else "name", character, start, start + 1)
        for start, character in enumerate(token.text, token.start)
    ]


def fail_at(text: str, column: int, problem: str) -> NoReturn:
    """Raise an `InputError` that shows the text, with a caret under the fault."""
    start = max(0, column - _SHOWN_BEFORE)
    excerpt = "".join(each if each.isprintable() else " " for each in text[start : column + _SHOWN_AFTER])
    raise InputError(f"{problem}\n  {excerpt}\n  {' ' * (column - start)}^") from None


def tidied(text: str, names: Names) -> str:
    """Return the text that `tokens_of` takes: plain, and with any backslashes that a string's escapes have eaten."""

    def restored(match: re.Match[str]) -> str:
        command = _LETTER_OF_ESCAPE[match[1]] + match[2]
        is_a_name = match[1].isspace() and match[2] + match[3] in names  # a new line may start with u
        return "\\" + command + match[3] if command in _COMMANDS_AT_RISK and not is_a_name else match[0]

    with_commands = re.sub(r"([\a\b\f\n\r\t\v])([a-z]+)(\w*)", restored, text).replace("{,}", ",")
    return _POWER_BEFORE_SUBSCRIPT.sub(r"\2\1", plain(with_commands))


def _name_tokens(text: str, match: re.Match[str], names: Names) -> Iterator[Token]:
    word = without_latex(match[0])
    if match[0].startswith(r"\var") and match[0][1:] in names:  # a model may have both phi and varphi
        word = match[0][1:]
    has_argument = _BEFORE_ARGUMENT.match(text, match.end())
    endings = [*FUNCTIONS, EULERS_NUMBER] if has_argument else []
    try:
        factors = [word] if word.lower() in FUNCTIONS else names.factors(word, endings)
    except InputError as error:
        fail_at(text, match.start(), str(error))
    start = match.start()
    for factor in factors[:-1]:
        yield Token("name", factor, start, start + len(factor))
        start += len(factor)
    yield Token("name", factors[-1], start, match.end())


def _in_latex(match: re.Match[str], names: Names) -> Iterator[Token]:
    r"""The tokens of ² or ½, as if ^{2} or \frac{1}{2} stood there."""
    ordinary = plain(unicodedata.normalize("NFKC", match[0]))
    latex = "^{" + ordinary + "}" if match["superscript"] else r"\frac{" + ordinary.replace("/", "}{") + "}"
    for token in _tokens(latex, names):
        yield token._replace(start=match.start(), end=match.end())


def _tokens(text: str, names: Names) -> Iterator[Token]:
    position = 0
    while found := _TOKEN.match(text, position):
        # A name that is spelled just as the user defined it is taken whole, whatever characters it has.
        whole = _IDENTIFIER.match(text, position)
        if whole and whole[0] in names and whole.end() >= found.end():
            yield Token("name", whole[0], *whole.span())
            position = whole.end()
            continue
        match found.lastgroup:
            case "number":
                yield Token("number", found[0], *found.span())
            case "name":
                yield from _name_tokens(text, found, names)
            case "superscript" | "fraction":
                yield from _in_latex(found, names)
            case "sign" | "bar":
                yield Token("sign", _USUAL_SIGN.get(found[0], found[0]), *found.span())
        position = found.end()


def tokens_of(text: str, names: Names) -> list[Token]:
    """Return the tokens of a `tidied` text. The last marks its end."""
    return [*_tokens(text, names), Token("end", "", len(text), len(text))]
