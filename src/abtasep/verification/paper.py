"""`verify`: judge the claims of the paper, and those about this toolkit's own results."""

from collections.abc import Sequence
from dataclasses import dataclass

from abtasep._support.errors import unknown
from abtasep._support.output import check_output, write_atomically
from abtasep._support.progress import progress_bar
from abtasep._support.results import Result, Table, make_table
from abtasep._support.types import Meta, NumberLike, PathLike, Row
from abtasep._support.typeset import as_html, as_markdown, as_notebook_markdown, as_terminal_text
from abtasep.sim.random import Seed
from abtasep.verification import tally
from abtasep.verification.claim import Claim
from abtasep.verification.claims import CLAIMS
from abtasep.verification.finding import Finding
from abtasep.verification.judge import judge_each, read_settings
from abtasep.verification.report import documents

REPORT_SUFFIXES = (".html", ".md")


@dataclass(frozen=True, repr=False)
class Verification(Result):
    """The findings of `verify`.

    Attributes
    ----------
    findings : tuple of Finding
        One for each claim: the built-in ones in the paper's order, and then your own.
    passed : bool
        Whether all of our derivations passed. It says nothing of the paper: a misprint is a finding, not a failure.
    counts : dict
        The number of findings by group, and then by verdict.
    false_alarm_rate : float
        The chance that simulation refutes any true claim among these.
    meta : dict
        The seed, depth and timeout.

    Examples
    --------
    >>> claim = ab.Claim("sum", "One and one make two.", formula=2, numeric=lambda point: 1 + 1)
    >>> result = ab.verify(claim)
    >>> result.counts["user"]["holds"], result.table().column("id")
    (1, ['sum'])
    >>> result.save_report("report.html")
    """

    findings: tuple[Finding, ...]
    meta: Meta

    @property
    def passed(self) -> bool:
        """Whether every derivation was borne out by numerics or simulation."""
        return not self._not_passed()

    @property
    def false_alarm_rate(self) -> float:
        """The chance that simulation refutes any true claim of this run, if its errors follow Student's law."""
        return sum(finding.false_alarm_rate for finding in self.findings)

    @property
    def counts(self) -> dict[str, dict[str, int]]:
        """The number of each verdict in each group. Every finding is in one group.

        The paper's claims are in `paper`; or in `figure`, if the verdict rests on our reading of a missing figure;
        or in `repeated`, if they fail only by another claim's misprint. The other groups are `toolkit` and `user`.
        """
        return tally.counts(self.findings)

    def table(self) -> Table:
        """Return a row for each finding. The table's `meta` has `passed`, `false_alarm_rate` and `counts` as well."""
        return make_table(
            [_row(finding) for finding in self.findings],
            **self.meta,
            passed=self.passed,
            false_alarm_rate=self.false_alarm_rate,
            counts=self.counts,
        )

    def save_report(self, path: PathLike) -> None:
        """Write a report: a table of what is wrong, each correction with its counterexample, and what holds.

        Parameters
        ----------
        path : str or path
            Its suffix chooses the format: ``.html`` for one page that needs no network, or ``.md`` for Markdown.

        Raises
        ------
        InputError
            If the suffix is neither, or the file cannot be written.
        """
        target = check_output(path, REPORT_SUFFIXES)
        as_page = as_html if target.suffix.lower() == ".html" else as_markdown
        write_atomically(target, as_page(documents.report(self.findings, self._summary())).encode())

    def _not_passed(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.derivation not in ("passed", "none")]

    def _summary(self) -> list[str]:
        lines = tally.sentences(self.findings)
        clashes = [finding.claim.id for finding in self.findings if finding.clash]
        if clashes:
            lines.append(f"Simulation clashes with an exact value in: {', '.join(clashes)}.")
        if self.passed:
            derivations = "All of our derivations passed."
        else:
            names = ", ".join(f"{finding.id} ({finding.derivation})" for finding in self._not_passed())
            derivations = f"Derivations that did not pass: {names}."
        false_alarms = f"The chance of a false alarm in the whole run is about {self.false_alarm_rate:.1g}."
        return [*lines, f"{derivations} {false_alarms}"]

    def __repr__(self) -> str:
        return as_terminal_text(documents.overview(self.findings, self._summary()))

    def _repr_markdown_(self) -> str:
        return as_notebook_markdown(documents.overview(self.findings, self._summary()))

    def _repr_html_(self) -> None:
        """Decline, since a notebook would prefer a table of text to the mathematics."""


def _row(finding: Finding) -> Row:
    """The finding's own row, with columns that say whose claim it is and how to weigh the verdict."""
    claim = finding.claim
    (row,) = finding.table().rows
    return row | {
        "counted_in": tally.group_of(finding),
        "source": claim.source,
        "reads_a_missing_figure": claim.reads_a_missing_figure,
        "follows_from": ", ".join(claim.follows_from) or None,
        "regime": claim.regime or None,
        "within": claim.within,
        "note": claim.note or None,
    }


def _names_of(claim: Claim) -> set[str]:
    """What selects a claim: its id, its source, its section such as "4.3", and the whole section "4"."""
    section = claim.section.lower()
    whole_section, _, _ = section.partition(".")
    return {claim.id, claim.source, section, whole_section}


def selected(wanted: Sequence[str | Claim]) -> list[Claim]:
    """Return the built-in claims that `wanted` names, in the paper's order, and then the Claims that it holds.

    If nothing is wanted, return all the built-in ones. Raise an InputError for a name that selects none.
    """
    if not wanted:
        return list(CLAIMS)
    own_claims = [item for item in wanted if isinstance(item, Claim)]
    names = [str(item).strip().lower() for item in wanted if not isinstance(item, Claim)]
    known_names = {name for claim in CLAIMS for name in _names_of(claim)}
    for name in names:
        if name not in known_names:
            sections = dict.fromkeys(claim.section for claim in CLAIMS)
            raise unknown("claim or section", name, ["paper", *sections, *(claim.id for claim in CLAIMS)])
    return [claim for claim in CLAIMS if _names_of(claim).intersection(names)] + own_claims


def verify(
    *claims: str | Claim,
    rng: Seed = 0,
    depth: int = 1,
    timeout: NumberLike | None = None,
    progress: bool = False,
) -> Verification:
    """Judge the claims of the paper, those of this toolkit, or your own.

    Parameters
    ----------
    *claims : str or Claim
        Built-in claims by id ("rho-1"), by section ("2", "4.3", "A") or by source ("paper", "toolkit"); or claims
        of your own. The default is all the built-in ones, which takes minutes.
    rng : int, numpy.random.Generator or None
        The seed of the points and of the runs. None takes a fresh one.
    depth : int
        Multiplies the number of points, and the length of the runs. From 1 to 100.
    timeout : float, optional
        Seconds for each test of each claim, as in `judge`.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Verification
        A finding for each claim. It prints as a summary, and `save_report` writes it out in full.

    Raises
    ------
    InputError
        If a name selects no claim, or an argument is out of range.

    Examples
    --------
    >>> result = ab.verify("taylor-term")
    >>> result.findings[0].verdict, result.passed
    ('misprint', True)
    """
    settings = read_settings(rng, depth, timeout)
    chosen = selected(claims)
    with progress_bar("verifying", len(chosen), progress) as advance:
        findings = judge_each(chosen, settings, timeout is not None, on_finding=lambda: advance(1))
    return Verification(tuple(findings), settings._asdict())
