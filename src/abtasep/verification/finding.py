"""`Finding`, the result of judging one claim."""

from dataclasses import dataclass, field, replace

from abtasep._support.results import Result, Table, make_table
from abtasep._support.types import Meta
from abtasep._support.typeset import as_notebook_markdown
from abtasep.symbolic.printing import as_text
from abtasep.verification.claim import Claim, ShownSide
from abtasep.verification.verdicts import DerivationStatus, Verdict
from abtasep.verification.witnesses import Counterexample


@dataclass(frozen=True, repr=False, kw_only=True)
class Finding(Result):
    """The verdict on one claim, and what it rests on. `judge` and `check` return one, and `verify` many.

    Attributes
    ----------
    claim : Claim
        What was judged.
    verdict : str
        "holds"; "misprint", if it is refuted and another formula is derived in its place; "false", if it is refuted
        otherwise; "approximation", if its error was measured; or "undecided".
    holds : bool
        Whether the verdict is "holds".
    evidence : str
        What the verdict rests on, such as "proved" or "confirmed numerically, not proved".
    counterexample : str or None
        A point at which the claim fails, with the values there. For an approximation, its worst point.
    symbolic, numeric, simulation : str
        What each of the three tests reported: the search for a proof, the comparison with the claim's `numeric`,
        and that with its ``simulate``. It is "absent" if the claim gives a test nothing to work with. If the claim has
        both a formula and a derived side, `symbolic` judges the formula, and the other two judge the derived side.
    derivation : str
        How the derived formula fared. It is "passed" if numerics or simulation bore it out, "failed" if they refuted
        it, and "unwitnessed" if neither tested it. Otherwise it is "undecided", "clash", or "none" if nothing is
        derived. A claim whose source is "toolkit" can fail or be undecided by its own formula too.
    clash : str or None
        Says so if simulation missed a value that is known exactly. The verdict then follows the exact value.
    error : float or None
        The largest relative error measured for an approximation.
    detects : float or None
        The smallest relative error that the simulation would have caught, if it refuted nothing.
    false_alarm_rate : float
        The chance that the simulation would refute this claim if it were true, summed over the values compared.
    printed, claimed : str or None
        The formula as text. It is `printed` if its author wrote it so, and `claimed` if it is our rendering of a
        statement. The other is None.
    understood : str or None
        From `check`: the statement as it was read, in plain text and under the usual names.
    derived : str or None
        The derived formula as text.
    sides : tuple of two lists
        The claimed and the derived formulas, as SymPy expressions. Words stand for one that is computed at each point.
    id, statement, section, equation : str or None
        Those of the claim, or None where it has none.
    meta : dict
        The seed, depth and timeout. From `check`, also the model and its size.

    Examples
    --------
    >>> claim = ab.Claim("square", "", domain={"x": (1, 3)}, formula="2*x", numeric=lambda point: point.x**2)
    >>> finding = ab.judge(claim)
    >>> finding.verdict, finding.holds
    ('false', False)
    >>> finding.counterexample
    'at x = 1: claimed 2.0, found 1.0'
    """

    claim: Claim
    verdict: Verdict
    evidence: str
    derivation: DerivationStatus
    symbolic: str
    numeric: str
    simulation: str
    counterexample: str | None
    error: float | None
    detects: float | None
    false_alarm_rate: float
    sides: tuple[ShownSide, ShownSide]
    meta: Meta
    clash: str | None = None
    understood: str | None = None
    # `counterexample` as numbers, for reports to typeset. `check` gives only the words.
    _example: Counterexample | None = field(default=None, compare=False)

    _columns = (
        "id",
        "section",
        "equation",
        "statement",
        "verdict",
        "evidence",
        "printed",
        "claimed",
        "derived",
        "counterexample",
        "error",
        "derivation",
        "symbolic",
        "numeric",
        "simulation",
        "detects",
        "clash",
        "understood",
    )

    @property
    def holds(self) -> bool:
        """Whether the verdict is "holds"."""
        return self.verdict == "holds"

    @property
    def id(self) -> str | None:
        """The claim's short name."""
        return self.claim.id or None

    @property
    def statement(self) -> str | None:
        """The claim in words."""
        return self.claim.statement or None

    @property
    def section(self) -> str | None:
        """The section in which the claim is made."""
        return self.claim.section or None

    @property
    def equation(self) -> str | None:
        """The equation in which the claim is made."""
        return self.claim.equation or None

    @property
    def printed(self) -> str | None:
        """The formula, if its author wrote it so."""
        return self._formula if self._is_as_written else None

    @property
    def claimed(self) -> str | None:
        """The formula, if it is our rendering of a statement."""
        return None if self._is_as_written else self._formula

    @property
    def derived(self) -> str | None:
        """The formula that is derived from the model."""
        _, derived = self.sides
        return _on_one_line(derived)

    @property
    def _formula(self) -> str | None:
        formula, _ = self.sides
        return _on_one_line(formula)

    @property
    def _is_as_written(self) -> bool:
        return self.claim.is_printed or self.claim.source == "user"

    def _overview(self) -> Table:
        """The row, in which each witness says which side it judged, if there are two."""
        if self.claim.formula is None or self.claim.derived is None:
            return self.table()
        own_side = "printed" if self._is_as_written else "claimed"
        judged = {"symbolic": own_side, "numeric": "derived", "simulation": "derived"}
        (row,) = self.table().rows
        return make_table(
            [{f"{name}, on {judged[name]}" if name in judged else name: row[name] for name in row}]
        )

    def _repr_markdown_(self) -> str:
        # Imported here, since that module imports this one.
        from abtasep.verification.report.documents import of_finding

        return as_notebook_markdown(of_finding(self))

    def _repr_html_(self) -> None:
        """Decline, since a notebook would prefer a table of text to the mathematics."""


def in_transit(finding: Finding) -> Finding:
    """Return `finding` with a blank for its claim, which may not survive pickling. The receiver puts that back."""
    return replace(finding, claim=Claim("", "", formula=0))


def _on_one_line(side: ShownSide) -> str | None:
    return "; ".join(map(as_text, side)) or None
