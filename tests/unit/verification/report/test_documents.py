"""Reports say what is wrong and which witness judged what, and leave a user's words alone."""

import re
from dataclasses import replace

import pytest
import sympy as sp

import abtasep as ab
from abtasep.verification.paper import selected

X = sp.Symbol("x")


@pytest.fixture(scope="module")
def misprint():
    return ab.verify("taylor-term")


def words_of(result):
    return " ".join(repr(result).split())


def test_a_correction_has_both_equations_and_its_counterexample(misprint):
    shown = misprint.findings[0]._repr_markdown_()
    printed, right = re.findall(r"\$\$\n(.*)\n\$\$", shown)
    assert (printed[:7], right[:7]) == ("F_{2} =", "F_{2} =")
    assert (r"\frac" in printed, r"\frac" in right) == (False, True)
    assert "is $2$ as printed, and should be $1$." in shown


def test_each_witness_is_set_beside_the_formula_that_it_judged(misprint):
    expected = "paper's formula. Symbolic witness: refuted. - The derived formula. Numeric witness: agrees"
    assert expected in words_of(misprint)
    assert "symbolic, on claimed refuted numeric, on derived agrees" in words_of(misprint.findings[0])
    alone = ab.verify(ab.Claim("alone", "", formula=1, numeric=lambda _: 2))
    assert re.search(r"claimed formula\.[^-]*Numeric witness: refuted", words_of(alone))


@pytest.mark.parametrize("columns", [50, 80, 300])
def test_lines_fit_the_terminal(misprint, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    assert max(map(len, repr(misprint).splitlines())) <= min(columns, 120)


def test_a_changed_claim_does_not_borrow_the_papers_correction(tmp_path):
    (claim,) = selected(["taylor-term"])
    ab.verify(replace(claim, formula="7*y_1")).save_report(tmp_path / "r.md")
    text = (tmp_path / "r.md").read_text("utf-8")
    assert "7 y_{1}" in text
    assert "F_{2}" not in text


def test_a_users_claim_keeps_its_words_and_its_matrices():
    claim = ab.Claim(
        "mine",
        "Costs $x$, see [rho-1].",
        domain={"x": (2, 3)},
        formula=sp.Matrix([[1, X], [X, 1]]),
        derived=sp.Matrix([[1, X], [X + sp.Rational(1, 10**9), 1]]),
    )
    result = ab.verify(claim)
    assert "Costs $x$, see [rho-1]." in words_of(result)
    assert "value 3 is 2, where 2.000000001 is found" in words_of(result)
    assert result._repr_markdown_().count("matrix}") == 4
    assert "Costs $" not in result._repr_markdown_()
