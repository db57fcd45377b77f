"""How verdicts are counted. Each finding is in exactly one group, so that no error is counted twice."""

from collections import Counter
from collections.abc import Sequence

from abtasep.verification.judge import Finding

REFUTED = ("misprint", "false")
VERDICTS = ("holds", "approximation", *REFUTED, "undecided")
TITLES = {
    "paper": "The paper's claims, judged from its text",
    "figure": "The paper's claims, judged on our reading of a missing figure",
    "repeated": "The paper's formulas that only repeat an error counted elsewhere",
    "toolkit": "The toolkit's own results",
    "user": "Your claims",
}


def group_of(finding: Finding) -> str:
    """The key of `TITLES` under which a finding is counted."""
    claim = finding.claim
    if claim.source != "paper":
        return claim.source
    if claim.follows_from and finding.verdict in REFUTED:
        return "repeated"
    return "figure" if claim.reads_a_missing_figure else "paper"


def counts(findings: Sequence[Finding]) -> dict[str, dict[str, int]]:
    """By group and verdict, zeros included."""
    found = Counter((group_of(finding), finding.verdict) for finding in findings)
    return {group: {verdict: found[group, verdict] for verdict in VERDICTS} for group in TITLES}


def sentences(findings: Sequence[Finding]) -> list[str]:
    """One for each group that has a finding."""
    lines = []
    for group, verdicts in counts(findings).items():
        parts = [f"{count} {verdict}" for verdict, count in verdicts.items() if count]
        if parts:
            lines.append(f"{TITLES[group]}: {sum(verdicts.values())} ({', '.join(parts)}).")
    return lines
