"""Mathematics and text as LaTeX. It needs only amsmath, and MathJax and KaTeX read it too."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import ClassVar

from abtasep._support.typeset.boxes import Box
from abtasep._support.typeset.names import GREEK_NAMES
from abtasep._support.typeset.notation import Stacked
from abtasep._support.typeset.plain import printable

_SPECIAL = re.compile(r"[\\^~<>#$%&_{}]")
# The other special characters only need a backslash in front.
_TEXT_COMMANDS = {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}
_MATH_COMMANDS = {
    **{"×": r"\times", "·": r"\cdot", "≠": r"\ne", "≤": r"\le", "≥": r"\ge", "→": r"\to", "−": "-"},
    **{"′": "'", "∂": r"\partial", "∞": r"\infty", "∑": r"\sum", "∏": r"\prod"},
    **{letter: rf"\{name}" for letter, name in GREEK_NAMES.items()},
}
_SPACED_SIGNS = "+−×·=≠<>≤≥→"
_OTHER_SIGNS = {
    **{
        "": " ",
        "thin": r"\, ",
        "gap": r" \qquad ",
        ",": ", ",
        "minus": "-",
        "e": r"\mathrm{e}",
        "…": r"\ldots ",
    },
    **{"(": r"\bigl(", ")": r"\bigr)", "|": r"\big\vert ", "/": "/"},
}
# What pdflatex can set with no package: these letters and signs, and these accents on a Latin letter.
_KNOWN_TO_PDFLATEX = "ßøØæÆœŒłŁ¡¿§†–—‘’“”…"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
_LAST_OF_LATIN = "ž"
# Its usual font has a dash in the place of the bar, and a curly quote in that of the straight one.
_MISSING_FROM_FONT = {"|": r"\textbar{}", '"': r'\texttt{"}'}
# Pairs that it would join into one sign, as "--" into a dash.
_LIGATURE = re.compile(r"(?<=-)(?=-)|(?<=[!?`])(?=`)|(?<=')(?=')")


def escaped(words: str) -> str:
    """Return `words` with LaTeX's special characters made harmless, for text mode."""
    return _SPECIAL.sub(lambda match: _TEXT_COMMANDS.get(match[0], "\\" + match[0]), words)


def _for_pdflatex(character: str) -> str:
    if character.isascii() or character in _KNOWN_TO_PDFLATEX:
        return _MISSING_FROM_FONT.get(character, character)
    if character in _MATH_COMMANDS:
        return rf"\ensuremath{{{_MATH_COMMANDS[character]}}}"
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if character <= _LAST_OF_LATIN and letter.isascii() and len(accents) == 1 and accents[0] in _ACCENTS:
        return character
    return f"[U+{ord(character):04X}]"


def text_for_pdflatex(words: str) -> str:
    """Return LaTeX that shows `words` as they are. A character that pdflatex lacks is shown by its Unicode number."""
    return "".join(map(_for_pdflatex, _LIGATURE.sub("{}", escaped(printable(words)))))


def _in_full_size(cell: str) -> str:
    return rf"\displaystyle {cell}" if r"\frac" in cell else cell


class Latex(Stacked):
    """For pdflatex."""

    TEMPLATES: ClassVar[Mapping[str, str]] = {
        "fraction": r"\frac{{{}}}{{{}}}",
        "power": "{}^{{{}}}",
        "subscript": "{}_{{{}}}",
        "root": r"\sqrt{{{}}}",
        "limits": "{}_{{{}}}^{{{}}} ",
        "()": "({})",
        "tall ()": r"\left({}\right)",
        "||": r"\lvert {} \rvert ",
        "tall ||": r"\left\lvert {} \right\rvert ",
    }

    def _sign_code(self, sign: str) -> str:
        code = _OTHER_SIGNS.get(sign) or _MATH_COMMANDS.get(sign, sign)
        return f" {code} " if sign and sign in _SPACED_SIGNS else code

    def _text(self, words: str) -> str:
        return rf"\text{{{text_for_pdflatex(words)}}}"

    def _word(self, word: str) -> Box:
        width = self._width_of(word)
        if word in _MATH_COMMANDS:
            return Box(_MATH_COMMANDS[word], width)
        if re.fullmatch(r"[A-Za-z+*]|[0-9]+", word):
            return Box(word, width)
        if re.fullmatch(r"\w+", word, re.ASCII):
            return Box(rf"\mathrm{{{escaped(word)}}}", width)
        return self.words(word)

    def words(self, words: str) -> Box:
        shown = re.sub(r"\\[a-z]+|[{}]", "", text_for_pdflatex(words))
        return Box(self._text(words), self._width_of(shown))

    def digits(self, digits: str) -> Box:
        return Box(digits, 5.0 * len(digits))

    def operator(self, name: str) -> Box:
        is_command = name in ("log", "exp", "min", "max", "det", "sin", "cos", "tan", "sinh", "cosh", "tanh")
        return Box(rf"\{name}" if is_command else rf"\mathrm{{{escaped(name)}}}", self._width_of(name))

    def _matrix_code(self, cells: Sequence[Sequence[str]], has_labels: bool) -> str:
        head, *body = (" & ".join(map(_in_full_size, line)) for line in cells)
        new_row = r" \\[2ex] " if any(r"\frac" in line for line in (head, *body)) else r" \\ "
        if not has_labels:
            return rf"\begin{{pmatrix}} {new_row.join([head, *body])} \end{{pmatrix}}"
        columns = "c|" + "c" * (len(cells[0]) - 1)
        # A strut keeps tall entries clear of the rule.
        rule = r" \\ \hline " + (r"\rule{0pt}{4ex} " if "[2ex]" in new_row else "")
        return rf"\left(\begin{{array}}{{{columns}}} {head}{rule}{new_row.join(body)} \end{{array}}\right)"


class BrowserLatex(Latex):
    """For MathJax and KaTeX. They can set any letter, but in text they know none of LaTeX's escapes."""

    def _text(self, words: str) -> str:
        # These look like the characters that would end the text, the formula, or a cell of Markdown.
        look_alikes = str.maketrans("\\{}$%#&^~_<>|`", "＼｛｝＄％＃＆＾～＿＜＞｜｀")
        return rf"\text{{{printable(words).translate(look_alikes)}}}"
