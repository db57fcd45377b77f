"""One finding, from nothing but its claim: as a line if it simply holds, or as an entry with its formulas."""

from collections.abc import Iterator, Sequence

import sympy as sp

from abtasep._support.typeset import Block, Code, Display, Equation, Heading, Link, Paragraph, Strong
from abtasep._support.typeset.blocks import Part, listed
from abtasep.symbolic.shortening import shortened
from abtasep.verification.claim import ShownSide
from abtasep.verification.claim_types import Side
from abtasep.verification.finding import Finding
from abtasep.verification.report import evidence
from abtasep.verification.report.written import NO_ANCHORS, Anchors, worded
from abtasep.verification.tally import group_of

# A formula with more operations than this, about two lines, has its long polynomials named.
_MOST_OPERATIONS_AS_IT_IS = 40


def dagger(finding: Finding) -> str:
    """Return the mark of a verdict that rests on our reading of a missing figure, or nothing."""
    return " †" if finding.claim.reads_a_missing_figure else ""


def simply_holds(finding: Finding) -> bool:
    """Return whether a line says enough: the claim holds, with no doubt left and no measurements to quote."""
    reports = (finding.symbolic, finding.numeric, finding.simulation)
    has_doubt = finding.clash or any(report.startswith("undecided") for report in reports)
    return (
        finding.holds
        and finding.derivation in ("passed", "none")
        and not (has_doubt or finding.claim.observes)
    )


def section_of(finding: Finding) -> str:
    """Return "section 2.5" or "appendix A"."""
    section = finding.claim.section
    return f"appendix {section}" if len(section) == 1 and section.isalpha() else f"section {section}"


def _name(finding: Finding) -> str:
    """The claim's id, and where it is made."""
    claim = finding.claim
    places = [section_of(finding)] if claim.section and claim.source != "toolkit" else []
    places += [f"eq. {claim.equation}"] if claim.equation else []
    return f"{claim.id} ({', '.join(places)})" if places else claim.id


def line(finding: Finding, anchors: Anchors) -> list[Part]:
    """Return the line of a claim that simply holds."""
    claim = finding.claim
    equation = f" ({claim.equation})" if claim.equation else ""
    note = [" ", *worded(claim.note, anchors)] if claim.note else []
    return [
        Code(claim.id),
        f"{equation}{dagger(finding)}: ",
        *worded(claim.statement, anchors),
        *note,
        f" [{evidence.brief_testimony(finding)}]",
    ]


def entry(finding: Finding, anchors: Anchors = NO_ANCHORS, *, with_formulas: bool = True) -> Iterator[Block]:
    """Yield all that is known of a finding."""
    claim = finding.claim
    yield Heading(f"{_name(finding)}: {finding.verdict}{dagger(finding)}", level=3, anchor=claim.id)
    if claim.statement:
        yield Paragraph(worded(claim.statement, anchors))
    if with_formulas:
        yield from _formulas(finding)
    if claim.regime:
        yield Paragraph([Strong("Regime:"), " ", *worded(claim.regime), "."])
    bound = [f" It is allowed {100 * claim.within:g}%."] if claim.within else []
    if finding.counterexample:
        yield Paragraph([*evidence.counterexample(finding), *bound])
    else:
        yield Paragraph([Strong("Evidence:"), f" {finding.evidence}.", *bound])
    yield from remarks(finding, anchors)
    if (testimony := evidence.full_testimony(finding)).items:
        yield testimony


def remarks(finding: Finding, anchors: Anchors) -> Iterator[Paragraph]:
    """Yield what a reader needs to weigh the verdict."""
    claim = finding.claim
    if finding.clash:
        yield Paragraph([Strong("Clash:"), f" {finding.clash}."])
    if group_of(finding) == "repeated":
        others = listed(
            [Link(name, anchors[name]) if name in anchors else Code(name) for name in claim.follows_from]
        )
        yield Paragraph(["This only repeats the error of ", *others, ", and is not counted again."])
    if claim.note:
        yield Paragraph(worded(claim.note, anchors))


def _formulas(finding: Finding) -> Iterator[Block]:
    """The claimed and the derived side; or only the first, if the claim stands."""
    claim = finding.claim
    formula, derived = finding.sides
    if finding.understood and isinstance(formula[0], sp.Basic):
        yield Display(Equation(sp.Symbol(claim.id), formula[0]))
        return
    if formula:
        yield from _side(evidence.name_of_formula(finding), formula, claim.formula)
    if derived and not (formula and finding.verdict in ("holds", "approximation")):
        yield from _side("derived", derived, claim.derived)


def _side(name: str, parts: ShownSide, as_given: Side | None) -> Iterator[Block]:
    label = Strong(f"{name.capitalize()}:")
    formulas: Sequence[sp.Basic] = [part for part in parts if not isinstance(part, str)]
    if not formulas:
        yield Paragraph([label, f" {parts[0]}"])
        return
    yield Paragraph(label)
    definitions: Sequence[sp.Basic] = []
    are_values = all(isinstance(part, sp.Expr) for part in formulas)
    if are_values and max(map(sp.count_ops, formulas)) > _MOST_OPERATIONS_AS_IT_IS:
        formulas, definitions = shortened(formulas)
    if isinstance(as_given, sp.MatrixBase):
        yield Display(sp.Matrix(*as_given.shape, formulas))
    else:
        yield from map(Display, formulas)
    if definitions:
        yield Paragraph("where")
        yield from map(Display, definitions)
