"""How verdicts are counted. Each finding is in exactly one group, so that no error is counted twice."""

from collections import Counter
from collections.abc import Sequence

from abtasep.verification.finding import Finding
from abtasep.verification.verdicts import REFUTED, VERDICTS

# The groups, in the order of a summary.
GROUP_TITLES = {
    "paper": "The paper's claims, judged from its text",
    "figure": "The paper's claims, judged on our reading of a missing figure",
    "repeated": "The paper's formulas that only repeat an error counted elsewhere",
    "toolkit": "The toolkit's own results",
    "user": "Your claims",
}


def group_of(finding: Finding) -> str:
    """Return the key of `GROUP_TITLES` under which a finding is counted."""
    claim = finding.claim
    if claim.source != "paper":
        return claim.source
    if claim.follows_from and finding.verdict in REFUTED:
        return "repeated"
    return "figure" if claim.reads_a_missing_figure else "paper"


def counts(findings: Sequence[Finding]) -> dict[str, dict[str, int]]:
    """Return the number of findings by group and then by verdict, zeros included."""
    found = Counter((group_of(finding), finding.verdict) for finding in findings)
    return {group: {verdict: found[group, verdict] for verdict in VERDICTS} for group in GROUP_TITLES}


def sentences(findings: Sequence[Finding]) -> list[str]:
    """Return the counts in words, with one sentence for each group that has a finding."""
    lines = []
    for group, by_verdict in counts(findings).items():
        total = sum(by_verdict.values())
        if total:
            parts = [f"{count} {verdict}" for verdict, count in by_verdict.items() if count]
            lines.append(f"{GROUP_TITLES[group]}: {total} ({', '.join(parts)}).")
    return lines
