"""Each claim is judged here once. Its witnesses (proof, numerics, simulation) must then reject wrong formulas.

That shows that they could have failed. The wrong formulas are of three kinds:

- a mutant is the true formula with one value's sign or size changed, or with two rates swapped;
- an opposite is the negation of an inequality that holds;
- a rival is what one might write in place of an approximation.
"""

import os
import re
import shutil
import subprocess
import time
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import mpmath
import pytest
import sympy as sp

import abtasep as ab
from abtasep.verification.claim import Candidate
from abtasep.verification.claims import CLAIMS
from abtasep.verification.claims.corrections import CORRECTIONS
from abtasep.verification.judge import hear
from abtasep.verification.observations import observed
from abtasep.verification.witnesses import Witnesses

# The refutations are those of an audit of the paper made apart from this project, less what the paper does not
# assert. All other claims hold.
EXPECTED = {
    "misprint": "wave-equation wave-p rho-1 shock-quadratic product-form-denominator example-1-labels "
    "example-1-level-1 example-1-tail example-2-split example-2-measure h-signs "
    "grand-canonical-variance direct-variance "
    "phi p-1 psi jam-h-st jam-h-tt saddle-point saddle-form taylor-term dual-hessian",
    "false": "roots-above continuous-share q-positive",
    "approximation": "dilute-limit dense-limit waiting-time uniform-flow frozen-labels jam-diagram cluster-sizes "
    "bump-location refined-tandem refined-clusters",
}
VERDICTS = {name: verdict for verdict, names in EXPECTED.items() for name in names.split()}

# Long runs would be needed to refute their opposites. test_verify_rules.py takes their cause away instead.
CONTROLLED_APART = ("condensation-threshold", "hysteresis")
FIGURE_DENSITIES = (0.1, 0.2, 0.35, 0.5, 0.8)
TASEP = "density*(1 - density)"
# For each approximation, formulas that one might write in its place.
RIVALS = {
    "dilute-limit": [f"10*{TASEP}", f"100*{TASEP}*(1 - 10*density)"],
    "dense-limit": [f"10*{TASEP}", f"(10 + gamma)*{TASEP}"],
    "waiting-time": ["s/mu_a", "s/mu_b", "s*(mu_a + gamma)/(mu_a*(mu_b + gamma))"],
    "uniform-flow": [TASEP, f"mu_b^2*{TASEP}"],
    "frozen-labels": ["1/4", "eta/4"],
    "jam-diagram": [[speed * d * (1 - d) for d in FIGURE_DENSITIES] for speed in (100, 200 / 11)],
    # The TASEP's geometric law, and a bump that holds a quarter of the cars or all of them.
    "cluster-sizes": [[0.65 * 0.35**length for length in (1, 2, 3)]],
    "bump-location": ["0.35*sites/4", "0.35*sites"],
    "refined-tandem": [f"mu_a*{TASEP}", f"mu_b*{TASEP}"],
    "refined-clusters": [f"mu_1*{TASEP}", f"mu_1*mu_2/(mu_1 + mu_2)*{TASEP}"],
}


def scaled(candidate, index, factor):
    """With one of its values multiplied by `factor`."""

    def change(values):
        if values is None:
            return None
        return [value * factor if place == index else value for place, value in enumerate(values)]

    if candidate.is_computed:
        return Candidate(candidate.claim, lambda point: change(candidate.at(point)))
    return Candidate(candidate.claim, change(candidate.expressions))


def swapped(candidate):
    """With two of its rates exchanged, for each pair in turn."""
    rates = [s for s in candidate.symbols if re.match(r"mu|gamma|delta|lambda|q\d|v_|eta|kappa", s.name)]
    for a, b in combinations(rates, 2):
        parts = [part.xreplace({a: b, b: a}) for part in candidate.expressions]
        yield Candidate(candidate.claim, parts)


def differs(mutant, original, points, least):
    """Whether some value changes by more than the share `least`."""
    pairs = [pair for point in points for pair in zip(mutant.at(point) or [], original.at(point) or [])]
    return any(abs(a - b) > least * abs(b) for a, b in pairs)


def reject_the_opposites(witnesses, formula):
    """Of each inequality that holds."""
    for relation in formula.expressions:
        opposite = Candidate(formula.claim, ~relation)
        if formula.claim.observes:
            assert observed(witnesses, opposite).outcome == "refuted"
        else:
            assert witnesses.symbolic(opposite, None).outcome == "refuted"


def reject_the_mutants(witnesses, truth):
    claim = witnesses.claim
    points = witnesses.points[:3]
    size = len(truth.at(points[0]))
    mutants = [scaled(truth, index, factor) for index in range(size) for factor in (-1, sp.Rational(21, 20))]
    mutants = [mutant for mutant in mutants if differs(mutant, truth, points, 0)]
    assert mutants
    # A formula may be symmetric, or nearly so, in two rates. One swap that matters is enough.
    mutants += [mutant for mutant in swapped(truth) if differs(mutant, truth, points, 0.1)][:1]
    for mutant in mutants:
        if claim.formula is not None and claim.derived is not None:
            assert witnesses.symbolic(mutant, truth).outcome == "refuted"
        if claim.numeric:
            assert witnesses.numeric(mutant).outcome == "refuted"
        if claim.simulate and not claim.approximation:
            assert witnesses.simulation(mutant).outcome == "refuted"


def reject_the_rivals(witnesses, truth):
    """The bound of an approximation must break on a wrong size, and on what one might think instead."""
    claim = witnesses.claim
    wrong = [
        scaled(truth, index, 1 + sign * 2 * claim.within)
        for index in range(len(truth.at(witnesses.points[0])))
        for sign in (-1, 1)
    ]
    for candidate in (*wrong, *(Candidate(claim, rival) for rival in RIVALS[claim.id])):
        assert witnesses.simulation(candidate, claim.within).outcome == "refuted", candidate.shown


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim.id)
def test_claim_and_its_mutants(claim):
    witnesses = Witnesses(claim, seed=0, depth=1, shrinks=False)
    finding = hear(witnesses, seconds=600)
    assert finding.verdict == VERDICTS.get(claim.id, "holds"), finding
    assert finding.derivation == ("none" if claim.derived is None else "passed"), finding
    assert finding.clash is None
    formula = None if claim.formula is None else Candidate(claim, claim.formula)
    derived = None if claim.derived is None else Candidate(claim, claim.derived)
    with mpmath.workdps(60):
        if formula and formula.is_inequality and finding.holds and claim.id not in CONTROLLED_APART:
            reject_the_opposites(witnesses, formula)
        if not claim.observes:
            reject_the_mutants(witnesses, derived or formula)
        if claim.approximation:
            reject_the_rivals(witnesses, derived or formula)


def test_the_errata_have_every_claim_with_its_verdict():
    text = (Path(__file__).parent.parent / "docs" / "errata.md").read_text("utf-8")
    found = dict.fromkeys(re.findall(r"^- `([\w-]+)`", text, re.M), "holds")
    found |= re.findall(r"^### ([\w-]+)(?: \(.*\))?: (\w+)", text, re.M)
    corrected = dict(re.findall(r"^`([\w-]+)`, .*: (\w+)\.$", text, re.M))
    found |= corrected
    assert re.findall(r"^\| \[.*?\]\(#([\w-]+)\)", text, re.M) == list(corrected)
    assert corrected.keys() == CORRECTIONS.keys()
    assert set(re.findall(r"\]\(#([\w-]+)\)", text)) <= set(re.findall(r'<a id="(.*?)"', text))
    assert found == {claim.id: VERDICTS.get(claim.id, "holds") for claim in CLAIMS}


def test_ids_are_unique_and_the_audit_is_covered():
    ids = [claim.id for claim in CLAIMS]
    assert len(set(ids)) == len(ids)
    assert VERDICTS.keys() <= set(ids)


def test_a_misprint_is_a_finding_and_leaves_no_files(command):
    result = command("verify rho-1 A --json")
    assert (result.status, result.meta["passed"], os.listdir()) == (0, True, [])
    assert {row["section"] for row in result.rows} == {"2.5", "A"}
    assert re.match(r"at eta = 1/2, kappa = 1/2, nu = 1, upsilon = 1/3,", result.rows[0]["counterexample"])


def test_a_wrong_derivation_fails_the_run(command, monkeypatch):
    (claim,) = (claim for claim in CLAIMS if claim.id == "drain-rate")
    monkeypatch.setattr("abtasep.verification.paper.CLAIMS", [replace(claim, derived="mu_b", formula="mu_b")])
    result = command("verify --json")
    (row,) = result.rows
    assert (result.status, row["verdict"], row["derivation"]) == (1, "undecided", "failed")


def test_a_verification_is_a_result_that_shows_itself_in_a_notebook():
    result = ab.verify(ab.Claim("<mine>", "", formula=1, numeric=lambda _: 2))
    assert isinstance(result, ab.Result)
    assert result.warnings == []
    assert result._repr_html_() is None  # a notebook would prefer it to the mathematics
    assert r"| \<mine\> | user | false |" in result._repr_markdown_()


def test_a_witness_out_of_time_is_undecided():
    def slow(point):
        while True:
            time.sleep(0.01)

    finding = ab.judge(ab.Claim("slow", "", formula=1, numeric=slow), timeout=0.2)
    assert (finding.verdict, finding.numeric) == ("undecided", "undecided (out of time after 0.2 s)")


def test_reports_stand_alone_and_keep_text_as_text(tmp_path):
    mine = ab.Claim("<b>", "<script>alert(1)</script> *", domain={"x": (1, 2)}, formula="x", derived="x^2")
    result = ab.verify("rho-1", "example-2-rate", mine)
    for name in ("r.html", "r.md"):
        result.save_report(tmp_path / name)
        text = (tmp_path / name).read_text("utf-8")
        assert "May 2010" in text
        assert "†" in text
        assert not re.search(r"(?<!\\)<script|http|src=", text)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_typesets_the_report(tmp_path):
    ab.verify("taylor-term").save_report(page := tmp_path / "r.html")
    probe = "<script>const [a, b] = [...document.querySelector('mfrac').children].map(e => e.getBoundingClientRect());"
    page.write_text(page.read_text("utf-8") + probe + "document.title = a.bottom <= b.top</script>", "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    flags += ["--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    shown = subprocess.run(
        ["chromium", *flags, "--dump-dom", page.as_uri()], capture_output=True, timeout=120
    )
    assert b"<title>true</title>" in shown.stdout
