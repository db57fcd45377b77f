"""The note that `derive` writes fits a terminal, a page of LaTeX and a notebook."""

import pickle
import re
import shutil
import subprocess
from functools import cache

import pytest
import sympy as sp

import abtasep as ab
from abtasep._support.typeset.plain import columns_of

AWKWARD = ab.QueueModel(
    phases=["быстро", "_slow", "é"],
    departures=[
        {"from": "быстро", "rate": "D"},
        {"from": "_slow", "rate": "a_b_c"},
        {"from": "é", "rate": "中"},
    ],
    switches=[
        {"from": "быстро", "to": "_slow", "rate": 1},
        {"from": "_slow", "to": "é", "rate": 1},
        {"from": "é", "to": "быстро", "rate": 1, "when": "n >= 1"},
    ],
    parameters={"D": 1, "a_b_c": 2, "中": 3},
    name=r"50% $x$ \undefined <b>",
    description="a & b # c ~ ^ {",
)
OTHER_MODELS = {"awkward": AWKWARD, "six-speed": ab.multi_speed(range(6, 0, -1), 1, 1)}


@cache
def derived(name):
    return ab.derive(OTHER_MODELS.get(name, name))


@pytest.mark.parametrize("name", ab.builtin_models())
def test_lines_fit_the_terminal(name):
    text = derived(name).text(ascii=False)
    assert max(map(columns_of, text.splitlines())) <= 120
    assert not re.search(r"Derivative|\*\*|Matrix|lambda|\{", text)


def test_the_notes_symbols_give_way_to_the_users():
    queue = ab.QueueModel(departures=[{"rate": "x*rho"}], parameters={"x": 1, "rho": 2})
    assert "φ = ρ ρ₀ x (1 − ρ₀)" in ab.derive(queue).text(ascii=False)


def test_the_command_suits_its_terminal(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    assert max(map(len, command("derive mm1").out.splitlines())) <= 60
    assert "phi = mu*rho*(1 - rho)" in command("derive mm1 --ascii").out
    monkeypatch.setattr("sys.stdout", type("Old", (), {"encoding": "cp1252"}))
    assert repr(derived("mm1")).isascii()


def test_full_has_no_abbreviations():
    assert "D = " in derived("example1").text()
    assert "D = " not in derived("example1").text(full=True)


def test_the_command_writes_the_note_or_the_table(command, refused, tmp_path):
    for name, start in {
        "a.tex": r"\documentclass",
        "a.MD": "# The theory",
        "a.html": "<!DOC",
        "a.csv": "balance,",
    }.items():
        assert command(f"derive mm1 --json --out {name}").rows[0]["partial_balance"] == "holds"
        assert (tmp_path / name).read_text("utf-8").startswith(start)
    assert ".tex or .md or .html" in refused("derive mm1 --out a.pdf")


def test_a_pickled_derivation_gives_the_same_note():
    found = ab.derive("example2", {"mu_2": 3})
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_notebooks_get_mathematics():
    assert r"\phi = \mu \rho (1 - \rho)" in derived("mm1")._repr_markdown_()
    assert r"| AO → OA | $\mu_{a}$ |" in ab.load_model("abtasep")._repr_markdown_()
    assert (
        r"| departure | $1 \le n \le 3$ |"
        in ab.QueueModel(departures=[{"rate": 1, "when": "0 < n < 4"}])._repr_markdown_()
    )
    assert r"\frac{\lambda}{\delta + \lambda}" in ab.jam_theory()._repr_markdown_()
    assert "<mi>μ</mi>" in ab.exact("tasep", sites=3, cars=1, symbolic=True)._repr_html_()


def past_the_margin(folder, text):
    """Compile a document. Return by how many points its worst line, or page, is too large."""
    (folder / "note.tex").write_text(text, "utf-8")
    arguments = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "note.tex"]
    run = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1000:]
    return max(map(float, re.findall(r"Overfull \\[hv]box \(([\d.]+)pt", run.stdout)), default=0)


def in_an_article(fragment):
    return (
        f"\\documentclass{{article}}\\usepackage{{amsmath}}\\begin{{document}}\n{fragment}\n\\end{{document}}"
    )


needs_pdflatex = pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")


@pytest.mark.optional
@needs_pdflatex
@pytest.mark.parametrize("name", [*ab.builtin_models(), *OTHER_MODELS])
def test_latex_compiles_within_its_margins(name, tmp_path):
    derived(name).save(tmp_path / "whole.tex")
    assert past_the_margin(tmp_path, (tmp_path / "whole.tex").read_text("utf-8")) <= 20
    # The fragment has the shorter lines, and the full note the longer formulas.
    assert past_the_margin(tmp_path, in_an_article(derived(name).latex(full=True))) <= 20


@pytest.mark.optional
@needs_pdflatex
def test_a_line_past_the_margin_would_be_noticed(tmp_path):
    unbroken = sp.latex(derived("example1")["g"])
    assert past_the_margin(tmp_path, in_an_article(rf"\begin{{align*}} & {unbroken} \end{{align*}}")) > 20
