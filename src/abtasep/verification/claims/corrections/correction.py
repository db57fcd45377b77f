"""`Correction`, the reader's view of one mistake. Its texts are written as `report.written` reads them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple


class Consequence(NamedTuple):
    """Whether a result of the paper depends on the mistake, and which."""

    answer: Literal["Yes", "No", "Only its proof"]
    reason: str


class Sequel(NamedTuple):
    """An equation that completes a correction, with the words that lead to it."""

    lead: str
    equation: str


@dataclass(frozen=True)
class Correction:
    """One mistake: equations with gaps, and what the paper and the model each put in them.

    Attributes
    ----------
    title : str
        What is wrong, in a few words. It names the gaps, since the opening table shows nothing else of the equations.
    place : str
        Where to look in the claim's section. Most of the paper's formulas have no number.
    equations : sequence of str
        With the gaps {0}, {1} and so on. The first ones are the claim's values, in order. Any others have a gap in
        something that those use.
    printed, right : sequence of str
        What fills the gaps.
    consequence : Consequence
        Read from the paper: what it goes on to do with the formula.
    symbols : dict
        For each name, the words that follow "NAME is". Only those that the equations use are shown.
    definitions : sequence of str
        Equations for the abbreviations, which are the same as printed and as right.
    printed_if, right_if : str
        The range in which each is stated.
    in_table : pair of str
        Words for the opening table, in place of `printed` and `right`.
    judged : sequence of str
        The quantities that the claim judges, if they are not the left sides of the equations.
    inputs : str
        The names whose values the counterexample needs, if they are not the symbols of the judged formulas. A name may
        be followed by how it is shown, as in "g1:g_prime".
    columns : int
        If the judged values are a matrix, its width. It is then shown too.
    sequel : Sequel, optional
    """

    title: str
    place: str
    _: KW_ONLY
    equations: Sequence[str]
    printed: Sequence[str]
    right: Sequence[str]
    consequence: Consequence
    symbols: Mapping[str, str]
    definitions: Sequence[str] = ()
    printed_if: str = ""
    right_if: str = ""
    in_table: tuple[str, str] | None = None
    judged: Sequence[str] = ()
    inputs: str = ""
    columns: int = 0
    sequel: Sequel | None = None

    @property
    def printed_equations(self) -> list[str]:
        """The equations as the paper has them."""
        return self._filled(self.printed)

    @property
    def right_equations(self) -> list[str]:
        """The equations as the model gives them."""
        return self._filled(self.right)

    def _filled(self, parts: Sequence[str]) -> list[str]:
        # The brackets only group: they are shown where they are needed.
        return [equation.format(*(f"({part})" for part in parts)) for equation in self.equations]
