"""The paper's mistakes: a row of the opening table for each, and an entry that sets it right."""

from collections.abc import Iterator, Sequence

import sympy as sp

from abtasep._support.typeset import (
    Block,
    Code,
    Display,
    Equation,
    Grid,
    Heading,
    Link,
    Paragraph,
    Strong,
    Text,
    sentence,
)
from abtasep._support.typeset.blocks import Part, listed
from abtasep.numeric.precision import working_digits
from abtasep.verification.claim import Candidate
from abtasep.verification.claims import CLAIMS
from abtasep.verification.claims.corrections import CORRECTIONS
from abtasep.verification.claims.corrections.correction import Correction
from abtasep.verification.finding import Finding
from abtasep.verification.report import entries, evidence
from abtasep.verification.report.written import NO_ANCHORS, Anchors, as_written, marked, names_in, worded
from abtasep.verification.verdicts import REFUTED
from abtasep.verification.witnesses import Counterexample

_HEADER = ("Where", "Printed", "Right", "Does a result depend on it?")
# The values that a counterexample quotes come from routes that need well over the digits that they are shown to.
_WORKING_DIGITS = 60


def correction_of(finding: Finding) -> Correction | None:
    """Return how to present a finding, if it refutes a claim of the paper. A user's claim may have the same id."""
    is_built_in = any(finding.claim is claim for claim in CLAIMS)
    is_refuted = finding.verdict in REFUTED and finding._example is not None
    return CORRECTIONS.get(finding.claim.id) if is_built_in and is_refuted else None


# The table


def table(findings: Sequence[Finding], anchors: Anchors) -> Grid:
    """Return a row for each of these refuted claims of the paper."""
    return Grid(_HEADER, [_row(finding, anchors) for finding in findings])


def _row(finding: Finding, anchors: Anchors) -> list[Text]:
    claim = finding.claim
    correction = correction_of(finding)
    if correction is None:
        return [Link(claim.id, claim.id), worded(claim.statement), "See its entry.", "Not known."]
    section = entries.section_of(finding).replace("section ", "§").replace("appendix", "Appendix")
    link = Link(f"{section}, {correction.place}", claim.id)
    where = [link, f"{entries.dagger(finding)}. ", *marked(correction.title)]
    if correction.in_table:
        printed, right = map(marked, correction.in_table)
    else:
        printed = _cell(correction.printed, correction.printed_if)
        right = _cell(correction.right, correction.right_if)
    return [where, printed, right, _consequence(correction, anchors)]


def _cell(parts: Sequence[str], condition: str) -> list[Part]:
    return [*listed([as_written(part) for part in parts]), *marked(condition and f" {condition}")]


def _consequence(correction: Correction, anchors: Anchors) -> list[Part]:
    answer, reason = correction.consequence
    return [Strong(f"{answer}."), " ", *marked(reason, anchors)]


# An entry


def entry(finding: Finding, anchors: Anchors = NO_ANCHORS) -> Iterator[Block]:
    """Yield a finding as a correction to the paper if it is one, and otherwise as any other."""
    claim = finding.claim
    correction = correction_of(finding)
    if correction is None:
        yield from entries.entry(finding, anchors)
        return
    yield Heading([*marked(correction.title), entries.dagger(finding)], level=3, anchor=claim.id)
    where = f", {entries.section_of(finding)}, {correction.place}: {finding.verdict}."
    yield Paragraph([Code(claim.id), where])
    # A false statement must not read as ours.
    lead = ["The paper says: "] if finding.verdict == "false" else []
    yield Paragraph([*lead, *worded(claim.statement, anchors)])
    yield from _equations(finding, correction, anchors)
    yield Paragraph(_counterexample(finding, correction))
    yield from entries.remarks(finding, anchors)
    yield Paragraph([Strong(_HEADER[-1]), " ", *marked(". ".join(correction.consequence), anchors)])
    yield evidence.full_testimony(finding, formula_is="paper's")


def _equations(finding: Finding, correction: Correction, anchors: Anchors) -> Iterator[Block]:
    versions = [
        ("Printed:", correction.printed_equations, correction.printed_if),
        ("Right, as derived from the model:", correction.right_equations, correction.right_if),
    ]
    for (label, equations, condition), values in zip(versions, finding.sides):
        yield Paragraph(Strong(label))
        yield from (Display(as_written(equation), marked(condition)) for equation in equations)
        if correction.columns:
            left_side, _, _ = equations[0].partition(" = ")
            matrix = sp.Matrix(len(values) // correction.columns, correction.columns, values)
            yield Paragraph(f"For {matrix.rows} × {matrix.cols} matrices, that is:")
            yield Display(Equation(as_written(left_side), matrix))
    if correction.sequel:
        yield Paragraph(marked(correction.sequel.lead, anchors))
        yield Display(as_written(correction.sequel.equation))
    if correction.definitions:
        yield Paragraph("with")
        yield from (Display(as_written(definition)) for definition in correction.definitions)
    meanings = [
        [as_written(name), " is ", *marked(words)] for name, words in used_symbols(correction).items()
    ]
    yield Paragraph(["Here ", *listed(meanings, "; ", "; "), "."])


def used_symbols(correction: Correction) -> dict[str, str]:
    """Return the meanings of the names in a correction's equations."""
    sequel = [correction.sequel.equation] if correction.sequel else []
    equations = [*correction.printed_equations, *correction.right_equations, *correction.definitions, *sequel]
    names = names_in(" ".join(equations))
    return {name: words for name, words in correction.symbols.items() if name in names}


def _counterexample(finding: Finding, correction: Correction) -> list[Part]:
    example = finding._example
    assert example is not None  # or there would be no correction
    left_sides = [equation.partition(" = ")[0] for equation in correction.printed_equations]
    quantity = as_written((correction.judged or left_sides)[example.part])
    chosen, computed = _inputs(finding, correction, example)
    opening = [Strong("Counterexample"), *evidence.place(chosen)]
    if computed:
        opening += [", where ", *listed(computed)]
    if example.is_of_inequality:
        return [*opening, ": ", Equation(quantity, evidence.number(example.derived[0])), "."]
    printed, right = evidence.compared_values(example)
    return sentence(
        "{opening}: {quantity} is {printed} as printed, and should be {right}.",
        opening=opening,
        quantity=quantity,
        printed=printed,
        right=right,
    )


def _inputs(
    finding: Finding, correction: Correction, example: Counterexample
) -> tuple[list[Text], list[Text]]:
    """The values of the point that matter, and those that follow from them and enter the formulas."""
    formulas = [part for side in finding.sides for part in side if not isinstance(part, str)]
    used = {symbol.name for formula in formulas for symbol in formula.free_symbols}
    chosen: list[Text] = []
    computed: list[Text] = []
    for item in correction.inputs.split() or [name for name in example.point if name in used]:
        name, _, alias = item.partition(":")
        symbol = as_written(alias or name)
        if name in example.point:
            chosen.append(evidence.assignment(symbol, example.point[name]))
        else:
            with working_digits(_WORKING_DIGITS):
                values = Candidate(finding.claim, sp.Symbol(name)).at(example.point) or []
            computed += [evidence.assignment(symbol, evidence.number(value)) for value in values]
    return chosen, computed
