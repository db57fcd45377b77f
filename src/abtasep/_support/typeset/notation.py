"""What a way of writing mathematics must provide, and what the two that stack fractions have in common."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar

from abtasep._support.typeset.boxes import Box, Joint, between, or_if_broken, side_by_side
from abtasep._support.typeset.names import as_shown


class Notation(ABC):
    """Sets the parts of a formula. Signs are asked for by their usual character, such as "≤", or by a word.

    The names in `as_typed` are set as words. They are those that would look like another, as mu1 does like mu_1.
    """

    def __init__(self, as_typed: Collection[str] = ()) -> None:
        self._as_typed = as_typed

    def name(self, name: str) -> Box:
        """Return a symbol."""
        return self.words(name) if name in self._as_typed else self._name(name)

    @abstractmethod
    def sign(self, sign: str) -> Box:
        """Return a sign of one's own, without the space around it."""

    @abstractmethod
    def joint(self, sign: str) -> Joint:
        """Return an operator or a relation, with its space. "" and "thin" join factors, and "gap" a remark."""

    @abstractmethod
    def words(self, words: str) -> Box:
        """Return text, as it is."""

    @abstractmethod
    def digits(self, digits: str) -> Box:
        """Return a number with no sign."""

    @abstractmethod
    def _name(self, name: str) -> Box: ...

    @abstractmethod
    def operator(self, name: str) -> Box:
        """Return the name of a known function, such as log."""

    @abstractmethod
    def bracketed(self, inner: Box, brackets: str = "()") -> Box:
        """Return `inner` between "()" or "||"."""

    @abstractmethod
    def power(self, base: Box, exponent: Box) -> Box:
        """Return a power, whose base already has any brackets that it needs."""

    @abstractmethod
    def subscripted(self, base: Box, subscript: Box) -> Box:
        """Return `base` with a subscript."""

    @abstractmethod
    def root(self, inner: Box) -> Box:
        """Return a square root."""

    @abstractmethod
    def with_limits(self, sign: str, lower: Box, upper: Box) -> Box:
        """Return the sign "∑" or "∏" with its limits."""

    @abstractmethod
    def matrix(self, cells: Sequence[Sequence[Box]], *, has_labels: bool = False) -> Box:
        """Return a matrix. If it `has_labels`, they are its first row and column."""


class Stacked(Notation):
    """A notation with fractions one above the other. Widths are estimates in points, for TeX's type of 10 points."""

    # Templates for `str.format`: fraction, power, subscript, root, limits, brackets, tall_brackets.
    TEMPLATES: ClassVar[Mapping[str, str]]

    SCRIPT_SCALE = 0.8  # TeX's small type is wider than its height of 0.7 suggests
    WIDTH_OF_SIGN: ClassVar[Mapping[str, float]] = {
        **{"": 0.0, "thin": 1.7, "gap": 20.0, ",": 4.5, "!": 2.8, "′": 2.8, "∂": 5.9, "∞": 10.0, "/": 5.0},
        **{"e": 4.5, "minus": 7.8, "∑": 16.0, "∏": 14.5, "·": 7.3, "…": 13.4, "→": 15.6},
        **dict.fromkeys("()[]|", 4.6),
        **dict.fromkeys("+−×", 12.3),
        **dict.fromkeys("=≠<>≤≥", 13.4),
    }
    _WIDTH_OF_BRACKETS = 7.8
    _WIDTH_OF_TALL_BRACKETS = 18.0
    _WIDTH_OF_ROOT = 10.0
    _SPACE_IN_FRACTION = 2.4
    _SPACE_IN_COLUMN = 10.0

    @abstractmethod
    def _sign_code(self, sign: str) -> str: ...

    @abstractmethod
    def _word(self, word: str) -> Box:
        """The stem or the subscript of a name: in italics if it is one letter, and otherwise upright."""

    @abstractmethod
    def _matrix_code(self, cells: Sequence[Sequence[str]], has_labels: bool) -> str: ...

    def _width_of(self, text: str) -> float:
        """Capitals, m and w are wide. So are other letters in italics, which is how a single one is set."""
        usual = 6.0 if len(text) == 1 else 4.9
        return sum(8.2 if letter.isupper() or letter in "mw" else usual for letter in text)

    def _filled(self, template: str, *boxes: Box | str) -> str:
        return self.TEMPLATES[template].format(*(box if isinstance(box, str) else box.code for box in boxes))

    def sign(self, sign: str) -> Box:
        return Box(self._sign_code(sign), self.WIDTH_OF_SIGN[sign], is_tall=sign in ("∑", "∏"))

    def joint(self, sign: str) -> Joint:
        at_line_start = {"": "×", "thin": "×", "·": "×", "gap": ""}.get(sign, sign)
        return Joint(self.sign(sign), self.sign(at_line_start))

    def _name(self, name: str) -> Box:
        stem, subscript, primes = as_shown(name)
        box = self._word(stem)
        if subscript:
            box = self.subscripted(box, self._word(subscript))
        return side_by_side(box, *[self.sign("′")] * primes)

    def bracketed(self, inner: Box, brackets: str = "()") -> Box:
        opening, closing = map(self.sign, brackets)
        template = ("tall " if inner.is_tall else "") + brackets
        width = self._WIDTH_OF_TALL_BRACKETS if inner.is_tall else self._WIDTH_OF_BRACKETS
        whole = Box(self._filled(template, inner), inner.width + width, is_tall=inner.is_tall)
        return or_if_broken(whole, between(opening, inner, closing))

    def fraction(self, top: Box, bottom: Box) -> Box:
        """Return one box above the other."""
        width = max(top.width, bottom.width) + self._SPACE_IN_FRACTION
        return Box(self._filled("fraction", top, bottom), width, is_tall=True)

    def _scripted(self, template: str, base: Box, script: Box) -> Box:
        script_width = self.SCRIPT_SCALE * script.width
        whole = Box(self._filled(template, base, script), base.width + script_width, is_tall=base.is_tall)
        if not base.pieces:
            return whole
        # Once the base is broken, the script stands after its closing bracket.
        alone = Box(self._filled(template, "", script), script_width)
        return or_if_broken(whole, between(Box("", 0), base, alone))

    def power(self, base: Box, exponent: Box) -> Box:
        return self._scripted("power", base, exponent)

    def subscripted(self, base: Box, subscript: Box) -> Box:
        return self._scripted("subscript", base, subscript)

    def root(self, inner: Box) -> Box:
        whole = Box(self._filled("root", inner), inner.width + self._WIDTH_OF_ROOT, is_tall=inner.is_tall)
        half = side_by_side(self.digits("1"), self.sign("/"), self.digits("2"))
        return or_if_broken(whole, self.power(self.bracketed(inner), half))

    def with_limits(self, sign: str, lower: Box, upper: Box) -> Box:
        big = self.sign(sign)
        width = max(big.width, self.SCRIPT_SCALE * lower.width, self.SCRIPT_SCALE * upper.width)
        return Box(self._filled("limits", big, lower, upper), width, is_tall=True)

    def matrix(self, cells: Sequence[Sequence[Box]], *, has_labels: bool = False) -> Box:
        widths = [max(cell.width for cell in column) + self._SPACE_IN_COLUMN for column in zip(*cells)]
        code = self._matrix_code([[cell.code for cell in line] for line in cells], has_labels)
        return Box(code, sum(widths) + self._WIDTH_OF_TALL_BRACKETS, is_tall=True)
