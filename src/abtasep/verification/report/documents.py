"""The parts of a report in their order: for a file, and more briefly for a terminal or a notebook."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import filterfalse, groupby

from abtasep._support.typeset import Block, Bullets, Contents, Document, Grid, Heading, Link, Paragraph, Text
from abtasep.verification.claim import SOURCES
from abtasep.verification.finding import Finding
from abtasep.verification.report import entries, errata
from abtasep.verification.report.written import NO_ANCHORS, Anchors, marked
from abtasep.verification.tally import GROUP_TITLES, group_of
from abtasep.verification.verdicts import REFUTED

_PREAMBLE = (
    "This concerns the preprint dated May 2010 of Furtlehner, Lasgouttes and Samsonov, One-dimensional Particle "
    "Processes with Acceleration/Braking Asymmetry, and not its later journal version. The preprint's source has no "
    "figures: † marks a verdict that rests on our reading of a missing one."
)
_ON_THE_TABLE = (
    "Where a formula is long, the table has only the part that differs. Each row leads to the whole."
)
_ON_WITNESSES = (
    "`abtasep verify` computes every verdict, from up to three witnesses. The symbolic witness compares the formula "
    "under test with one that is derived from the model, or seeks to prove an inequality. The numeric witness and "
    "simulation then test the derived formula, by routes that do not use it. So a misprint is refuted by the first, "
    "while the other two bear out what replaces it. Where nothing is derived, all three test the claim itself."
)
_ON_THE_PAPER = (
    "A formula is called printed if the paper prints it, up to notation, units and a known factor such as the size "
    "of the ring. It is called claimed if it is our rendering of a statement, or a printed formula applied to a case. "
    "Whether a result depends on a mistake is not computed: it is our reading of the paper."
)
_ON_LINES = (
    "Each line has the claim's name, any equation of the paper, and in brackets the witnesses of each side. "
    '"Simulation to 1%" means that it would have caught an error of that size. '
    'Where a line does not say "proved", its claim is not.'
)
_ON_THE_TOOLKIT = "The paper does not claim these."

_OBSERVED = "What simulation bears out"
_APPROXIMATE = "Approximations"
_UNSETTLED = "What is not settled"
_PREFACES = {
    _OBSERVED: "The paper reports these in words, from its own simulations. The measures are ours.",
    _APPROXIMATE: "The paper puts no number on the error of an approximation, so the errors allowed are ours.",
    _UNSETTLED: "A witness has left a doubt on each of these, or on our own derivation.",
}

# Of more findings than this, a terminal or a notebook shows the entries only of those that do not simply hold.
_MOST_FINDINGS_IN_FULL = 3


def report(findings: Sequence[Finding], summary: Sequence[str]) -> Document:
    """Return the whole report, which opens with the paper's mistakes. `summary` has the counts, as sentences."""
    paper, toolkit, user = ([each for each in findings if each.claim.source == source] for source in SOURCES)
    wrong = [finding for finding in paper if finding.verdict in REFUTED]
    anchors = {finding.claim.id: _anchor_of(finding) for finding in (*paper, *toolkit)}

    blocks: list[Block] = [Paragraph(_PREAMBLE), Contents()] if paper else [Contents()]
    if wrong:
        blocks += [_heading("What is wrong"), Paragraph(_ON_THE_TABLE), errata.table(wrong, anchors)]
    for section, in_section in groupby(wrong, entries.section_of):
        blocks += [_heading(f"Corrections to {section}"), *_entries(in_section, anchors)]
    blocks += _not_refuted([finding for finding in paper if finding.verdict not in REFUTED], anchors)
    if toolkit:
        blocks += [_heading(GROUP_TITLES["toolkit"]), Paragraph(f"{_ON_THE_TOOLKIT} {_ON_LINES}")]
        if lines := [entries.line(finding, anchors) for finding in toolkit if entries.simply_holds(finding)]:
            blocks.append(Bullets(lines))
        blocks += _entries(filterfalse(entries.simply_holds, toolkit), anchors)
    if user:
        rows = [[Link(each.claim.id, each.claim.id), each.verdict, each.evidence] for each in user]
        blocks += [
            _heading(GROUP_TITLES["user"]),
            Grid(["Claim", "Verdict", "Evidence"], rows),
            *_entries(user),
        ]
    blocks += [_heading("How the claims were judged"), Paragraph(marked(_ON_WITNESSES))]
    if paper:
        blocks.append(Paragraph(_ON_THE_PAPER))
    blocks.append(Bullets(summary))
    return Document("Errata of the paper, and what holds" if paper else "Verdicts on claims", blocks)


def _not_refuted(findings: Sequence[Finding], anchors: Anchors) -> Iterator[Block]:
    """The paper's other claims: a line for each that simply holds, and then entries by their kind."""
    if standing := [finding for finding in findings if entries.simply_holds(finding)]:
        yield _heading("What holds")
        yield Paragraph(_ON_LINES)
    for section, in_section in groupby(standing, entries.section_of):
        yield _heading(f"In {section}", level=3)
        yield Bullets([entries.line(finding, anchors) for finding in in_section])
    others = list(filterfalse(entries.simply_holds, findings))
    for kind, preface in _PREFACES.items():
        if of_kind := [finding for finding in others if _kind_of(finding) == kind]:
            yield from [_heading(kind), Paragraph(preface), *_entries(of_kind, anchors)]


def _kind_of(finding: Finding) -> str:
    if finding.verdict == "approximation":
        return _APPROXIMATE
    return _OBSERVED if finding.holds and finding.claim.observes else _UNSETTLED


def _anchor_of(finding: Finding) -> str:
    """A line has no heading of its own, so a link leads to that of its list."""
    if not entries.simply_holds(finding):
        return finding.claim.id
    is_ours = finding.claim.source == "toolkit"
    return _anchor(GROUP_TITLES["toolkit"] if is_ours else f"In {entries.section_of(finding)}")


def _anchor(title: str) -> str:
    return "-".join(title.lower().replace("'", "").replace(".", " ").split())


def _heading(title: str, level: int = 2) -> Heading:
    return Heading(title, level, _anchor(title))


def _entries(findings: Iterable[Finding], anchors: Anchors = NO_ANCHORS) -> Iterator[Block]:
    for finding in findings:
        if finding.claim.source != "user" and _kind_of(finding) != _UNSETTLED:
            # Its statement says what was measured, and its formula is only that of one case.
            yield from entries.entry(finding, anchors, with_formulas=False)
        else:
            yield from errata.entry(finding, anchors)


def overview(findings: Sequence[Finding], summary: Sequence[str]) -> Document:
    """Return a table of the verdicts, the entries of those that need one, and then the counts."""
    verdicts = Grid(["section", "id", "counted in", "verdict"], [_row(finding) for finding in findings])
    are_few = len(findings) <= _MOST_FINDINGS_IN_FULL
    notable = [finding for finding in findings if are_few or not entries.simply_holds(finding)]
    return Document("", [verdicts, *_entries(notable), Heading("In all", level=3), Bullets(summary)])


def _row(finding: Finding) -> list[Text]:
    """Short enough for a terminal of 80 columns."""
    equation = f" ({finding.equation})" if finding.equation else ""
    proof = ", proved" if finding.evidence == "proved" else ", not proved"
    verdict = finding.verdict + (proof if finding.holds else "")
    return [f"{finding.section or '-'}{equation}", finding.claim.id, group_of(finding), verdict]


def of_finding(finding: Finding) -> Document:
    """Return the entry of one finding."""
    return Document("", list(errata.entry(finding)))
