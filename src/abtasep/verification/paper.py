"""`verify`: the claims about the paper, and about this toolkit's own results."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from abtasep._support.errors import unknown
from abtasep._support.output import check_output, write_atomically
from abtasep._support.progress import progress_bar
from abtasep._support.results import Table, make_table
from abtasep.sim.random import Seed
from abtasep.verification import report, tally
from abtasep.verification.claim import Claim
from abtasep.verification.claims import CLAIMS
from abtasep.verification.judge import Finding, judge, read_settings

REPORT_SUFFIXES = (".html", ".md")


@dataclass(frozen=True, repr=False)
class Verification:
    """The findings in the paper's order. `passed` is about our derivations, not about the paper."""

    findings: tuple[Finding, ...]
    meta: dict[str, Any]

    @property
    def passed(self) -> bool:
        return all(finding.derivation in ("passed", "none") for finding in self.findings)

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
        rows = (
            finding.table().rows[0] | {"counted_in": tally.group_of(finding)} | labels(finding.claim)
            for finding in self.findings
        )
        totals = {"passed": self.passed, "false_alarm_rate": self.false_alarm_rate, "counts": self.counts}
        return make_table(rows, **self.meta, **totals)

    def _summary(self) -> list[str]:
        doubtful = [
            f"{f.id} ({f.derivation})" for f in self.findings if f.derivation not in ("passed", "none")
        ]
        ours = (
            f"Derivations that did not pass: {', '.join(doubtful)}."
            if doubtful
            else "All of our derivations passed."
        )
        alarm = f"The chance of a false alarm in the whole run is about {self.false_alarm_rate:.1g}."
        clashes = [f.id for f in self.findings if f.clash]
        warnings = [f"Simulation clashes with an exact value in: {', '.join(clashes)}."] if clashes else []
        return [*tally.sentences(self.findings), *warnings, f"{ours} {alarm}"]

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """One HTML page that needs no network, or Markdown, by the suffix."""
        target = check_output(path, REPORT_SUFFIXES)
        write = report.as_html if target.suffix.lower() == ".html" else report.as_markdown
        write_atomically(target, write(self.findings, self._summary()).encode())

    def __repr__(self) -> str:
        return "\n".join([report.as_plain_text(self.findings), "", *self._summary()])


def labels(claim: Claim) -> dict[str, Any]:
    """The columns that say whose a claim is, and how to weigh its verdict."""
    return {
        "source": claim.source,
        "reads_a_missing_figure": claim.reads_a_missing_figure,
        "follows_from": ", ".join(claim.follows_from) or None,
        "regime": claim.regime or None,
        "within": claim.within,
        "note": claim.note or None,
    }


def selected(wanted: Sequence[str | Claim]) -> list[Claim]:
    def names(claim: Claim) -> set[str]:
        return {claim.id, claim.source, claim.section.lower(), claim.section.partition(".")[0].lower()}

    texts = {str(item).strip().lower() for item in wanted if not isinstance(item, Claim)}
    for text in texts - set().union(*map(names, CLAIMS)):
        raise unknown(
            "claim or section",
            text,
            ["paper", *dict.fromkeys(c.section for c in CLAIMS), *(c.id for c in CLAIMS)],
        )
    return [claim for claim in CLAIMS if not wanted or names(claim) & texts] + [
        c for c in wanted if isinstance(c, Claim)
    ]


def verify(
    *claims: str | Claim, rng: Seed = 0, depth: int = 1, timeout: Any = None, progress: bool = False
) -> Verification:
    """Judge claims: ours by id, section ("2", "4.3", "A") or source ("paper", "toolkit"), or your own.

    By default, all of ours.
    """
    meta, chosen, findings = read_settings(rng, depth, timeout), selected(claims), []
    with progress_bar("verifying", len(chosen), progress) as advance:
        for claim in chosen:
            findings.append(judge(claim, rng=meta["seed"], depth=depth, timeout=timeout))
            advance(1)
    return Verification(tuple(findings), meta)
