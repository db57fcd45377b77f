"""What a verdict rests on, in words: which witness judged which formula, and the counterexample."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import mpmath
import sympy as sp

from abtasep._support.typeset import Bullets, Equation, Strong, Text, sentence
from abtasep._support.typeset.blocks import Part, listed
from abtasep.verification.finding import Finding
from abtasep.verification.witnesses import Counterexample

# Enough for a reader to repeat a value by hand. Two values get more if they need them to differ.
_DIGITS = 4
_DIGITS_OF_AN_ERROR = 2
_FINEST_SHOWN_ERROR = 0.001  # a smaller one could be shown as 0.0%

_WITNESS_NAMES = {"symbolic": "Symbolic witness", "numeric": "Numeric witness", "simulation": "Simulation"}


class Judged(NamedTuple):
    """One side of a claim, and what each witness that judged it has reported."""

    side: str  # "printed", "claimed" or "derived"
    testimony: Mapping[str, str]


def name_of_formula(finding: Finding) -> str:
    """Return what the claim's own side is called."""
    return "printed" if finding.claim.is_printed else "claimed"


def judged_sides(finding: Finding) -> list[Judged]:
    """Return each side with its witnesses. Of two sides, the symbolic witness judges the first: see `verdicts`."""
    claim = finding.claim
    of_formula = {} if claim.formula is None else {"symbolic": finding.symbolic}
    of_derived: dict[str, str] = {}
    tested = of_formula if claim.derived is None else of_derived
    tested.update(numeric=finding.numeric, simulation=finding.simulation)
    sides = [
        Judged(side, {witness: report for witness, report in reports.items() if report != "absent"})
        for side, reports in ((name_of_formula(finding), of_formula), ("derived", of_derived))
    ]
    return [side for side in sides if side.testimony]


def full_testimony(finding: Finding, formula_is: str = "") -> Bullets:
    """Return an item for each side, with all that its witnesses reported. `formula_is` renames the first side."""
    items: list[Text] = []
    for side, reports in judged_sides(finding):
        name = side if side == "derived" else formula_is or side
        item: list[Part] = [Strong(f"The {name} formula.")]
        for witness, report in reports.items():
            item += [f" {_WITNESS_NAMES[witness]}: ", *_for_a_reader(finding, report), "."]
        items.append(item)
    return Bullets(items)


def _for_a_reader(finding: Finding, report: str) -> list[Part]:
    """A witness's report. That of a claim which observes has the measured values, whose names become symbols."""
    claim = finding.claim
    names = {*claim.observes, *claim.domain} if claim.observes else set()
    words = re.split(r"(\w+)(?= = )", re.sub("^absent", "not used", report))
    return [sp.Symbol(word) if word in names else word for word in words]


def brief_testimony(finding: Finding) -> str:
    """Return the witnesses that bore out a claim that holds, such as "Printed: proved. Derived: numerics."."""
    sentences = []
    for side, reports in judged_sides(finding):
        words = list(_supports(finding, reports))
        if side != "derived" and finding.evidence != "proved":
            words.append("not proved")
        if words:
            sentences.append(f"{side.capitalize()}: {', '.join(words)}.")
    return " ".join(sentences)


def _supports(finding: Finding, reports: Mapping[str, str]) -> Iterator[str]:
    for witness, report in reports.items():
        if report.startswith("proved"):
            yield "proved"
        elif report.startswith("agrees"):
            yield "numerics" if witness == "numeric" else "true at all points tried"
        elif report.startswith("not refuted") and finding.detects is not None:
            yield f"simulation to {max(finding.detects, _FINEST_SHOWN_ERROR):.1%}"


# Counterexamples


def number(value: complex, digits: int = _DIGITS) -> Text:
    """Return a computed value, rounded."""
    if value.imag or not mpmath.isfinite(value):
        return str(mpmath.nstr(value, digits))
    rounded: sp.Expr = sp.Float(mpmath.nstr(mpmath.mpmathify(value.real), digits), digits)
    return rounded


def compared_values(example: Counterexample) -> tuple[Text, Text]:
    """Return the claimed value and the one found. A simulated one has its error, and no digits beyond that."""
    if not example.error or not math.isfinite(example.error) or not example.found:
        gap = abs(example.claimed - example.found) / (abs(example.found) or 1)
        digits = max(_DIGITS, _DIGITS_OF_AN_ERROR - int(mpmath.log10(gap or 1)))
        return number(example.claimed_or_zero, digits), number(example.found, digits)
    last_place = math.floor(math.log10(example.error)) - _DIGITS_OF_AN_ERROR + 1
    decimals = max(0, -last_place)
    claimed = f"{float(example.claimed.real):.{decimals}f}"
    return claimed, f"{float(example.found.real):.{decimals}f} ± {example.error:.{decimals}f}"


def assignment(name: sp.Basic, value: object) -> list[Part]:
    """Return "name = value". A Hypothesis strategy may have drawn anything, which is then shown as text."""
    if isinstance(value, int | Fraction) and not isinstance(value, bool):
        return [Equation(name, sp.Rational(value.numerator, value.denominator))]
    return [Equation(name, value)] if isinstance(value, sp.Basic) else [name, f" = {value}"]


def place(assignments: Sequence[Text]) -> list[Part]:
    """Return " at x = 1 and y = 2", or nothing for a claim with no variables."""
    return [" at ", *listed(assignments)] if assignments else []


def counterexample(finding: Finding) -> list[Part]:
    """Return the sentence on where a claim fails, or on where an approximation is worst."""
    example = finding._example
    if example is None:
        return [Strong("Counterexample:"), f" {finding.counterexample}."]
    where = place([assignment(sp.Symbol(name), value) for name, value in example.point.items()])
    if example.is_of_inequality:
        derived = listed([number(value) for value in example.derived])
        values = [", and the derived side is ", *derived] if derived else []
        return [Strong("Counterexample"), *where, ": it does not hold", *values, "."]
    claimed, found = compared_values(example)
    if finding.error is not None:
        return sentence(
            "{lead} {error}{where}: it gives {claimed}, and simulation {found}.",
            lead=Strong("Largest error measured:"),
            error=f"{finding.error:.1%}",
            where=[",", *where] if where else [],
            claimed=claimed,
            found=found,
        )
    has_several = any(len(side) > 1 for side in finding.sides) or example.part > 0
    return sentence(
        "{lead}{where}: {subject} is {claimed}, where {found} is found.",
        lead=Strong("Counterexample"),
        where=where,
        subject=f"value {example.part + 1}" if has_several else "the value",
        claimed=claimed,
        found=found,
    )
