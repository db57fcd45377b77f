"""Mathematics as MathML, which browsers set with no script."""

import html
from collections.abc import Mapping, Sequence
from typing import ClassVar

from abtasep._support.typeset.boxes import Box
from abtasep._support.typeset.notation import Stacked
from abtasep._support.typeset.plain import printable

_OTHER_SIGNS = {
    "": "",
    "thin": '<mspace width="0.17em"></mspace>',
    "gap": '<mspace width="2em"></mspace>',
    "minus": '<mo form="prefix" lspace="0" rspace="0">−</mo>',
    "e": '<mi mathvariant="normal">e</mi>',
    "∞": '<mi mathvariant="normal">∞</mi>',
    "∂": '<mi mathvariant="normal">∂</mi>',
    "/": '<mo lspace="0" rspace="0">/</mo>',
    **{sign: f'<mo stretchy="false" lspace="0" rspace="0">{sign}</mo>' for sign in "()[]|′"},
}


class MathML(Stacked):
    """The content of a ``math`` element."""

    TEMPLATES: ClassVar[Mapping[str, str]] = {
        "fraction": "<mfrac><mrow>{}</mrow><mrow>{}</mrow></mfrac>",
        "power": "<msup><mrow>{}</mrow><mrow>{}</mrow></msup>",
        "subscript": "<msub><mrow>{}</mrow><mrow>{}</mrow></msub>",
        "root": "<msqrt>{}</msqrt>",
        "limits": "<munderover>{}<mrow>{}</mrow><mrow>{}</mrow></munderover>",
        "()": f"<mrow>{_OTHER_SIGNS['(']}{{}}{_OTHER_SIGNS[')']}</mrow>",
        "tall ()": "<mrow><mo>(</mo>{}<mo>)</mo></mrow>",
        "||": f"<mrow>{_OTHER_SIGNS['|']}{{}}{_OTHER_SIGNS['|']}</mrow>",
        "tall ||": "<mrow><mo>|</mo>{}<mo>|</mo></mrow>",
    }

    def _element(self, tag: str, text: str) -> Box:
        # A browser drops ordinary spaces at the ends of an element.
        content = html.escape(printable(text)).replace(" ", "\N{NO-BREAK SPACE}")
        return Box(f"<{tag}>{content}</{tag}>", self._width_of(text))

    def _sign_code(self, sign: str) -> str:
        return _OTHER_SIGNS.get(sign, f"<mo>{html.escape(sign)}</mo>")

    def _word(self, word: str) -> Box:
        return self._element("mn" if word.isdigit() else "mi", word)

    def words(self, words: str) -> Box:
        return self._element("mtext", words)

    def digits(self, digits: str) -> Box:
        return self._element("mn", digits)

    def operator(self, name: str) -> Box:
        return self._element("mi", name)

    def _matrix_code(self, cells: Sequence[Sequence[str]], has_labels: bool) -> str:
        rows = "".join("<mtr>" + "".join(f"<mtd>{cell}</mtd>" for cell in line) + "</mtr>" for line in cells)
        attributes = ' class="labelled"' if has_labels else ""
        return self._filled("tall ()", f'<mtable displaystyle="true"{attributes}>{rows}</mtable>')
