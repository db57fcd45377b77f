"""Findings as plain text, Markdown, and one HTML page whose formulas are MathML."""

import html
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import sympy as sp

from abtasep.symbolic.printing import as_latex, as_text
from abtasep.verification.claim import SOURCES
from abtasep.verification.judge import Finding
from abtasep.verification.tally import REFUTED, TITLES, group_of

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
_LONGEST = 400
_INDEX = {
    "paper": "",
    "figure": " on our reading of a missing figure",
    "repeated": " only by another's error",
}


def _notes(finding: Finding) -> Iterator[str]:
    claim = finding.claim
    if claim.regime:
        yield f"Regime: {claim.regime}."
    if claim.within:
        yield f"Bound on the relative error: {100 * claim.within:g}%."
    if finding.error is not None:
        yield f"Largest error measured: {finding.error:.1%}, {finding.counterexample}."
    elif finding.counterexample:
        yield (
            f"Counterexample {finding.counterexample}."
            if finding.counterexample.startswith("at ")
            else f"Counterexample: {finding.counterexample}."
        )
    if finding.clash:
        yield f"Clash: {finding.clash}."
    if group_of(finding) == "repeated":
        yield f"This only repeats the error of {' and '.join(claim.follows_from)}, and is not counted again."
    if claim.note:
        yield claim.note


def _witnesses(finding: Finding) -> str:
    heard = {name: getattr(finding, name) for name in ("symbolic", "numeric", "simulation")}
    return "; ".join(f"{name}: {text}" for name, text in heard.items() if text != "absent")


def _heading(finding: Finding) -> str:
    place = f" ({finding.equation})" if finding.equation else ""
    return f"{finding.id}{place}: {finding.verdict}{' †' * finding.claim.reads_a_missing_figure}"


def _sides(finding: Finding) -> list[tuple[str, list[Any]]]:
    """Both if they differ, and otherwise one."""
    names = ("printed" if finding.claim.is_printed else "claimed", "derived")
    sides = [(name, parts) for name, parts in zip(names, finding.sides) if parts]
    return sides[:1] if finding.verdict in ("holds", "approximation") else sides


def _title(finding: Finding) -> str:
    section = finding.claim.section
    if finding.claim.source == "toolkit":
        return TITLES["toolkit"]
    kind = "Section " if section[:1].isdigit() else "Appendix " if len(section) == 1 else ""
    return f"{kind}{section.capitalize()}" or TITLES["user"]


def _sections(findings: Sequence[Finding]) -> Iterator[tuple[str, Iterator[Finding]]]:
    """The paper's sections in order, then the claims of the toolkit and of the user."""
    return groupby(sorted(findings, key=lambda finding: SOURCES.index(finding.claim.source)), _title)


def _refutations(findings: Sequence[Finding]) -> Iterator[str]:
    """An index of the paper's refuted claims, by the way that they are counted."""
    for group, words in _INDEX.items():
        for verdict in REFUTED:
            ids = [f.id for f in findings if (group_of(f), f.verdict) == (group, verdict)]
            if ids:
                yield f"{verdict.capitalize()}{words}: {', '.join(ids)}."


def as_plain_text(findings: Sequence[Finding]) -> str:
    cells = [("section", "equation", "id", "counted in", "verdict", "evidence")]
    cells += [
        (f.section or "-", f.equation or "-", f.id, group_of(f), f.verdict, f.evidence) for f in findings
    ]
    widths = [max(map(len, column)) for column in zip(*cells)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    for index, finding in enumerate(findings, 1):
        details = []
        if finding.verdict != "holds" or finding.clash or len(findings) <= 3:
            details = [
                finding.claim.statement,
                *(f"{name}: {'; '.join(map(as_text, parts))}" for name, parts in _sides(finding)),
                *_notes(finding),
            ]
            details += [_witnesses(finding)] * (len(findings) <= 3 or finding.verdict == "undecided")
        lines[index] += "".join(
            f"\n    {text if len(text) <= _LONGEST else text[:_LONGEST] + '...'}" for text in details
        )
    return "\n".join(lines)


def as_markdown(findings: Sequence[Finding], summary: Sequence[str]) -> str:
    def words(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|$#&]", r"\\\g<0>", " ".join(text.split()))

    blocks = [f"# {_TITLE}", _PREAMBLE, "\n".join(f"- {words(line)}" for line in summary)]
    blocks += map(words, _refutations(findings))
    for title, group in _sections(findings):
        blocks.append(f"## {words(title)}")
        for finding in group:
            blocks += [f"### {words(_heading(finding))}", words(finding.claim.statement)]
            shown = [
                f"- {name}: "
                + ", ".join(
                    words(part) if isinstance(part, str) else f"$`{as_latex(part)}`$" for part in parts
                )
                for name, parts in _sides(finding)
            ]
            blocks.append(
                "\n".join([*shown, *(f"- {words(text)}" for text in (*_notes(finding), _witnesses(finding)))])
            )
    return "\n\n".join(blocks) + "\n"


def _mathml(part: Any) -> str:
    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>"
    safe = {s: sp.Symbol(re.sub(r"\W", "?", s.name)) for s in part.free_symbols if not s.name.isidentifier()}
    text = sp.mathml(part.xreplace(safe), printer="presentation").replace("<mo>-</mo>", "<mo>&minus;</mo>")
    return f'<math display="block">{text}</math>'


def as_html(findings: Sequence[Finding], summary: Sequence[str]) -> str:
    body = [f"<h1>{_TITLE}</h1><p>{html.escape(_PREAMBLE)}</p>"]
    body += [f"<p><b>{html.escape(line)}</b></p>" for line in summary]
    body += [f"<p>{html.escape(line)}</p>" for line in _refutations(findings)]
    for title, group in _sections(findings):
        body.append(f"<h2>{html.escape(title)}</h2>")
        for finding in group:
            sides = "".join(
                f"<div><small>{name}</small>{''.join(map(_mathml, parts))}</div>"
                for name, parts in _sides(finding)
            )
            notes = "".join(f"<p>{html.escape(text)}</p>" for text in _notes(finding))
            body.append(
                f'<article class="{finding.verdict}" '
                f'id="{html.escape(finding.id)}"><h3>{html.escape(_heading(finding))}</h3>'
                f'<p>{html.escape(finding.claim.statement)}</p><div class="sides">{sides}</div>{notes}'
                f"<p><small>{html.escape(_witnesses(finding))}</small></p></article>"
            )
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{_TITLE}</title>'
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>\n'
        + "\n".join(body)
        + "\n</body></html>\n"
    )
