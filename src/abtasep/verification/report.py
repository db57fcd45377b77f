"""Findings as plain text, as Markdown, and as one HTML page whose formulas are MathML.

The first part of this module chooses the words, which all three formats share. docs/errata.md is the Markdown.
"""

import html
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import sympy as sp

from abtasep.symbolic.printing import as_latex, as_text
from abtasep.verification.claim import SOURCES, ShownSide
from abtasep.verification.finding import Finding
from abtasep.verification.tally import GROUP_TITLES, group_of
from abtasep.verification.verdicts import REFUTED

_TITLE = "What holds in the paper"
_PREAMBLE = (
    "This concerns the preprint dated May 2010 of Furtlehner, Lasgouttes and Samsonov, One-dimensional Particle "
    "Processes with Acceleration/Braking Asymmetry, and not its later journal version. It is written by "
    "abtasep verify, which computes every verdict. The preprint's source has no figures: † marks a verdict that rests "
    "on our reading of a missing one. A formula is called printed if the paper prints it, up to notation and any "
    "factor that the statement names. It is called claimed if it is our rendering of a statement, or a printed "
    "formula applied to a case. The paper puts no number on the error of an approximation, so the bounds are ours. "
    "The toolkit's own results, which the paper does not claim, come last."
)
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em; color: #222 }
article { border-left: 5px solid #009E73; padding: .1em 1em; margin: 1em 0; background: #f7f7f7 }
.misprint, .false { border-color: #D55E00 } .approximation { border-color: #0072B2 } .undecided { border-color: #888 }
h3 { margin: .5em 0 0; font-size: 1em } p { margin: .4em 0 } small { color: #555 }
.sides { display: flex; gap: 1em }
.sides > div { flex: 1; min-width: 0; overflow-x: auto; background: white; padding: .5em }
math { width: max-content; margin: .4em 0; font-size: 1.1em }
"""
# In the index of refuted claims, what follows the verdict for each group of the paper's claims.
_QUALIFIERS = {
    "paper": "",
    "figure": " on our reading of a missing figure",
    "repeated": " only by another's error",
}
# These keep plain text short enough for a terminal: a longer line is cut, and of more findings only the notable ones
# get their details.
_LONGEST_LINE = 400
_MOST_FINDINGS_IN_FULL = 3


class _NamedSide(NamedTuple):
    name: str  # "printed", "claimed" or "derived"
    parts: ShownSide


def _heading(finding: Finding) -> str:
    equation = f" ({finding.equation})" if finding.equation else ""
    dagger = " †" if finding.claim.reads_a_missing_figure else ""
    return f"{finding.claim.id}{equation}: {finding.verdict}{dagger}"


def _sides(finding: Finding) -> list[_NamedSide]:
    """The formulas to show: the claimed and the derived one, or just the first if the claim stands."""
    formula, derived = finding.sides
    sides = []
    if formula:
        sides.append(_NamedSide("printed" if finding.claim.is_printed else "claimed", formula))
    if derived:
        sides.append(_NamedSide("derived", derived))
    return sides[:1] if finding.verdict in ("holds", "approximation") else sides


def _notes(finding: Finding) -> Iterator[str]:
    """Sentences that qualify the verdict."""
    claim = finding.claim
    if claim.regime:
        yield f"Regime: {claim.regime}."
    if claim.within:
        yield f"Bound on the relative error: {100 * claim.within:g}%."
    if finding.error is not None:
        yield f"Largest error measured: {finding.error:.1%}, {finding.counterexample}."
    elif finding.counterexample:
        lead = "Counterexample" if finding.counterexample.startswith("at ") else "Counterexample:"
        yield f"{lead} {finding.counterexample}."
    if finding.clash:
        yield f"Clash: {finding.clash}."
    if group_of(finding) == "repeated":
        yield f"This only repeats the error of {' and '.join(claim.follows_from)}, and is not counted again."
    if claim.note:
        yield claim.note


def _testimony(finding: Finding) -> str:
    """What each witness reported, on one line."""
    reports = {"symbolic": finding.symbolic, "numeric": finding.numeric, "simulation": finding.simulation}
    return "; ".join(f"{witness}: {text}" for witness, text in reports.items() if text != "absent")


def _section_title(finding: Finding) -> str:
    section = finding.claim.section.capitalize()
    if finding.claim.source == "toolkit":
        return GROUP_TITLES["toolkit"]
    if not section:
        return GROUP_TITLES["user"]
    if section[0].isdigit():
        return f"Section {section}"
    if len(section) == 1:
        return f"Appendix {section}"
    return section


def _sections(findings: Sequence[Finding]) -> Iterator[tuple[str, Iterator[Finding]]]:
    """Each title with its findings: the paper's sections in order, then the claims of the toolkit and of the user."""
    by_source = sorted(findings, key=lambda finding: SOURCES.index(finding.claim.source))
    return groupby(by_source, _section_title)


def _index_of_refutations(findings: Sequence[Finding]) -> Iterator[str]:
    """The ids of the paper's refuted claims, with a line for each way in which they are counted."""
    for group, qualifier in _QUALIFIERS.items():
        in_group = [finding for finding in findings if group_of(finding) == group]
        for verdict in REFUTED:
            ids = [finding.claim.id for finding in in_group if finding.verdict == verdict]
            if ids:
                yield f"{verdict.capitalize()}{qualifier}: {', '.join(ids)}."


# Plain text


def as_plain_text(findings: Sequence[Finding]) -> str:
    """Return a table with a row for each finding. Details follow each that does not simply hold, or each of a few."""
    header = ["section", "equation", "id", "counted in", "verdict", "evidence"]
    header_line, *rows = _aligned([header, *map(_cells, findings)])
    lines = [header_line]
    for finding, row in zip(findings, rows):
        lines.append(row)
        details = _details(finding, in_full=len(findings) <= _MOST_FINDINGS_IN_FULL)
        lines += [f"    {_shortened(text)}" for text in details]
    return "\n".join(lines)


def _cells(finding: Finding) -> list[str]:
    return [
        finding.section or "-",
        finding.equation or "-",
        finding.claim.id,
        group_of(finding),
        finding.verdict,
        finding.evidence,
    ]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _details(finding: Finding, in_full: bool) -> Iterator[str]:
    if finding.holds and not finding.clash and not in_full:
        return
    yield finding.claim.statement
    for side in _sides(finding):
        yield f"{side.name}: {'; '.join(map(as_text, side.parts))}"
    yield from _notes(finding)
    if in_full or finding.verdict == "undecided":
        yield _testimony(finding)


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_LINE else text[:_LONGEST_LINE] + "..."


# Markdown


def as_markdown(findings: Sequence[Finding], summary: Sequence[str]) -> str:
    """Return a report in Markdown, with formulas in LaTeX. It opens with the sentences of `summary`."""
    blocks = [f"# {_TITLE}", _PREAMBLE, "\n".join(f"- {_escaped(line)}" for line in summary)]
    blocks += map(_escaped, _index_of_refutations(findings))
    for title, section in _sections(findings):
        blocks.append(f"## {_escaped(title)}")
        blocks += map(_markdown_entry, section)
    return "\n\n".join(blocks) + "\n"


def _markdown_entry(finding: Finding) -> str:
    items = [f"{side.name}: {', '.join(map(_markdown_formula, side.parts))}" for side in _sides(finding)]
    items += map(_escaped, [*_notes(finding), _testimony(finding)])
    bullets = "\n".join(f"- {item}" for item in items)
    return f"### {_escaped(_heading(finding))}\n\n{_escaped(finding.claim.statement)}\n\n{bullets}"


def _markdown_formula(part: sp.Basic | str) -> str:
    return _escaped(part) if isinstance(part, str) else f"$`{as_latex(part)}`$"


def _escaped(text: str) -> str:
    """On one line, with a backslash before each character that has a meaning in Markdown."""
    return re.sub(r"[\\`*_\[\]<>|$#&]", r"\\\g<0>", " ".join(text.split()))


# HTML


def as_html(findings: Sequence[Finding], summary: Sequence[str]) -> str:
    """Return a report as one page that loads nothing else. It opens with the sentences of `summary`."""
    body = [f"<h1>{_TITLE}</h1>{_paragraph(_PREAMBLE)}"]
    body += [f"<p><b>{html.escape(line)}</b></p>" for line in summary]
    body += map(_paragraph, _index_of_refutations(findings))
    for title, section in _sections(findings):
        body.append(f"<h2>{html.escape(title)}</h2>")
        body += map(_html_entry, section)
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{_TITLE}</title><style>{_STYLE}</style>"
    )
    lines = ["<!DOCTYPE html>", f'<html lang="en"><head>{head}</head><body>', *body, "</body></html>"]
    return "\n".join(lines) + "\n"


def _html_entry(finding: Finding) -> str:
    sides = "".join(
        f"<div><small>{side.name}</small>{''.join(map(_html_formula, side.parts))}</div>"
        for side in _sides(finding)
    )
    parts = [
        f'<article class="{finding.verdict}" id="{html.escape(finding.claim.id)}">',
        f"<h3>{html.escape(_heading(finding))}</h3>",
        _paragraph(finding.claim.statement),
        f'<div class="sides">{sides}</div>',
        *map(_paragraph, _notes(finding)),
        f"<p><small>{html.escape(_testimony(finding))}</small></p>",
        "</article>",
    ]
    return "".join(parts)


def _html_formula(part: sp.Basic | str) -> str:
    if isinstance(part, str):
        return _paragraph(part)
    # A user's symbol may have any name, which must not be taken for markup.
    harmless = {
        symbol: sp.Symbol(re.sub(r"\W", "?", symbol.name))
        for symbol in part.free_symbols
        if not symbol.name.isidentifier()
    }
    mathml = sp.mathml(part.xreplace(harmless), printer="presentation")
    mathml = mathml.replace("<mo>-</mo>", "<mo>&minus;</mo>")  # SymPy writes a hyphen
    return f'<math display="block">{mathml}</math>'


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"
