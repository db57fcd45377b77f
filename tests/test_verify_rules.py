"""The rules that every claim keeps, and how verdicts are counted. test_verify.py judges the claims themselves."""

import inspect
from dataclasses import fields, replace
from functools import cached_property, partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import abtasep as ab
from abtasep.symbolic.hydro.wave import wave_theory
from abtasep.verification.claim import Candidate
from abtasep.verification.claims import CLAIMS
from abtasep.verification.claims.common import ALGEBRA, MEAN_FIELD, ClaimFields
from abtasep.verification.claims.lattice import phenomena
from abtasep.verification.domain import Point, interval
from abtasep.verification.paper import selected

BY_ID = {claim.id: claim for claim in CLAIMS}

# These witnesses call the theory that they test, but only to learn where to look.
BORROWED = {
    "the speed and the two ends of a wave": "continuous-share jump-condition wave-bounds q-positive two-roots "
    "wave-constraints",
    "the multipliers": "variational-solution multipliers",
    "the arrival rate": "jam-closure no-macroscopic-jam vanishing-remainder car-queue",
    "the edge of a bin": "kernel-thinning kernel-car-lists kernel-rejection-free",
    "the particles that `solve_pde` runs beside the equations": "pde-tasep",
}
# Each is a step between formulas, and no probability or mean of its own.
STEPS_OF_ALGEBRA = (
    "waiting-time-equation pair-expansion four-expansion taylor-term determinant-limit infinite-product "
    "vanishing-remainder"
)
# The modules that derive what the claims test, and the tools among them that hold no formula of a model.
THEORIES = (
    "abtasep.symbolic",
    "abtasep.methods",
    "abtasep.numeric.jam",
    "abtasep.numeric.hydro.uniform_state",
)
PLAIN_TOOLS = ("abtasep.symbolic.codegen", "abtasep.symbolic.rational")


def home(item):
    """The name of the module that defines a function or a class, or an instance's class."""
    return str(getattr(item, "__module__", ""))


def names_in(code):
    """The globals and attributes that compiled code names, in its nested functions too."""
    return {*code.co_names}.union(*(names_in(part) for part in code.co_consts if inspect.iscode(part)))


def used_by(item):
    """What an object of the claims refers to directly."""
    if isinstance(item, partial):
        return [item.func, *item.args, *item.keywords.values()]
    if isinstance(item, property):
        return [item.fget]
    if isinstance(item, cached_property):
        return [item.func]
    if isinstance(item, dict):
        return list(item.values())
    if isinstance(item, list | tuple):
        return [type(item), *item]  # a NamedTuple may have methods
    if not home(item).startswith("abtasep.verification"):
        return []
    if hasattr(item, "__wrapped__"):
        return [item.__wrapped__]
    if inspect.ismethod(item):
        return [item.__func__, item.__self__]
    if inspect.isclass(item):
        return [*vars(item).values(), *item.__bases__]
    if not inspect.isfunction(item):
        return [type(item), *getattr(item, "__dict__", {}).values()]
    names = names_in(item.__code__)
    found = [item.__globals__[name] for name in names & item.__globals__.keys()]
    modules = [other for other in found if inspect.ismodule(other) and other.__name__.startswith("abtasep")]
    found += [vars(module)[name] for module in modules for name in names & vars(module).keys()]
    found += [cell.cell_contents for cell in item.__closure__ or ()]
    return [*found, item.__defaults__, item.__kwdefaults__]


def theories_in(*roots):
    """The derivations and solvers that this code can call. The simulator is none of them."""
    seen = {}
    pending = list(roots)
    while pending:
        item = pending.pop()
        if id(item) not in seen:
            seen[id(item)] = item
            pending += used_by(item)
    functions = [item for item in seen.values() if callable(item) and hasattr(item, "__name__")]
    return {item for item in functions if home(item).startswith(THEORIES) and home(item) not in PLAIN_TOOLS}


def has_independent_witness(claim):
    tested = claim.formula if claim.derived is None else (claim.derived, dict(claim.given))
    witnesses = filter(None, (claim.numeric, claim.simulate))
    return any(theories_in(tested).isdisjoint(theories_in(witness)) for witness in witnesses)


@pytest.mark.parametrize("module", [*THEORIES, *PLAIN_TOOLS])
def test_the_modules_of_the_theories_exist(module):
    """If one moved, the test of independence would pass without looking for it."""
    assert find_spec(module)


def test_a_theory_is_found_behind_a_property_a_method_or_a_default():
    class Route:
        @property
        def value(self):
            return wave_theory()

        def method(self):
            return self.value

    def with_default(*, theory=wave_theory):
        return theory()

    # Only the claims' own code is followed.
    for item in (Route, Route.value.fget, Route.method, with_default):
        item.__module__ = "abtasep.verification.claims"
    for route in (Route, Route(), Route().method, with_default):
        assert theories_in(route) == {wave_theory}


def test_the_makers_take_the_fields_of_a_claim():
    own = {"id", "statement", "source", "is_printed"}
    assert set(ClaimFields.__annotations__) == {field.name for field in fields(ab.Claim)} - own


def test_each_claim_has_a_witness_that_does_not_use_its_derivation():
    assert all(claim.numeric or claim.simulate for claim in CLAIMS)
    borrowers = {claim.id for claim in CLAIMS if not has_independent_witness(claim)}
    # The lattice's clusters are counted where the queue has its bump, for each of its holes.
    assert borrowers == {*" ".join(BORROWED.values()).split(), "cluster-sizes", "bump-location"}


@pytest.mark.parametrize("name", ["rho-1", "drain-rate", "tasep-flow", "recursion", "flow-law"])
def test_a_witness_that_repeats_the_derivation_is_not_independent(name):
    claim = BY_ID[name]
    assert not has_independent_witness(replace(claim, numeric=claim.derived, simulate=None))


def test_a_derivation_with_no_witness_does_not_pass():
    result = ab.verify(replace(BY_ID["rho-1"], numeric=None))
    assert (result.findings[0].derivation, result.passed) == ("unwitnessed", False)
    assert "did not pass: rho-1 (unwitnessed)" in repr(result)


def test_only_algebra_and_the_mean_field_go_unsimulated():
    reasons = {claim.id: claim.why_not_simulated for claim in CLAIMS if claim.simulate is None}
    assert set(reasons.values()) == {ALGEBRA, MEAN_FIELD}
    assert {name for name, reason in reasons.items() if reason == ALGEBRA} == set(STEPS_OF_ALGEBRA.split())
    assert {BY_ID[name].section for name, reason in reasons.items() if reason == MEAN_FIELD} == {"2.5"}


def test_each_approximation_has_a_regime_and_a_bound():
    for claim in CLAIMS:
        assert bool(claim.regime) == bool(claim.within) == claim.approximation, claim.id


@pytest.mark.parametrize(
    "name", ["waiting-time", "dilute-limit", "dense-limit", "uniform-flow", "frozen-labels"]
)
def test_a_bound_holds_at_the_corners_of_its_regime(name):
    """Otherwise some seed would refute the paper by a bound of our own."""
    claim = BY_ID[name]
    formula = Candidate(claim, claim.derived or claim.formula)
    ends = [
        values[::3] if isinstance(values, range) else set(interval(key, values))
        for key, values in claim.domain.items()
    ]
    for corner in product(*ends):
        point = Point(dict(zip(claim.domain, corner)))
        (found,), _ = map(np.ravel, claim.simulate(point, 0, 1))
        assert abs(formula.at(point)[0] / found - 1) < claim.within, point


def test_an_approximation_beyond_its_bound_is_false():
    finding = ab.judge(replace(BY_ID["dense-limit"], formula="10*density*(1 - density)"))
    assert (finding.verdict, finding.evidence) == ("false", "refuted by simulation")


def test_an_approximation_with_no_bound_bears_nothing_out():
    claim = ab.Claim("loose", "", derived=2, approximation=True, simulate=lambda *_: (1, 0.01))
    finding = ab.judge(claim)
    assert (finding.verdict, finding.error, finding.derivation) == ("approximation", 1, "unwitnessed")
    assert ab.judge(replace(claim, simulate=None)).verdict == "undecided"


def test_released_ids_still_select_their_claim(command):
    released = (Path(__file__).parent / "data" / "released" / "claims.txt").read_text("utf-8").split()
    assert len(released) == 143
    assert [[claim.id for claim in selected([name])] for name in released] == [[name] for name in released]
    assert {row["id"] for row in command("verify --list --json", *released).rows} == set(released)


def test_each_claim_is_the_papers_or_the_toolkits(command):
    paper, toolkit = (command(f"verify {source} --list --json").rows for source in ("paper", "toolkit"))
    assert len(paper) + len(toolkit) == len(CLAIMS)
    assert {"condensation-threshold", "hysteresis", "bump"} <= {row["id"] for row in paper}
    assert {"stability", "jump-condition", "jam-closure", "open-road"} <= {row["id"] for row in toolkit}


def test_a_printed_formula_owes_nothing_to_our_derivations():
    assert [claim.id for claim in CLAIMS if claim.is_printed and theories_in(claim.formula)] == []


def test_only_what_the_paper_prints_is_called_printed(tmp_path):
    result = ab.verify("wave-q", "rho-1", "waiting-time-equation")
    shown = {row["id"]: (bool(row["printed"]), bool(row["claimed"])) for row in result.table().rows}
    assert shown == {"rho-1": (True, False), "wave-q": (False, True), "waiting-time-equation": (False, True)}
    result.save_report(tmp_path / "r.md")
    text = (tmp_path / "r.md").read_text("utf-8")
    assert (text.count("Printed:"), text.count("Claimed:")) == (1, 2)


def test_each_finding_is_counted_in_one_group():
    mine = ab.Claim("mine", "", formula=1, numeric=lambda _: 2)
    result = ab.verify("rho-1", "wave-c", "wave-equation", "example-1-level-1", "stability", mine)
    counts = {group: {k: n for k, n in found.items() if n} for group, found in result.counts.items()}
    assert counts == {
        "paper": {"holds": 1, "misprint": 1},
        "figure": {"misprint": 1},
        "repeated": {"misprint": 1},
        "toolkit": {"holds": 1},
        "user": {"false": 1},
    }
    assert "judged from its text: 2 (1 holds, 1 misprint)" in repr(result)


def test_the_examples_rest_on_missing_figures():
    assert all(claim.reads_a_missing_figure for claim in selected(["3.3"]))


@pytest.mark.parametrize("side", ["formula", "derived"])
def test_a_repeated_error_is_no_more_than_its_parts(side):
    """Built from the printed parts it is the printed formula, and from the derived parts the derived one."""
    repeats = {claim.id: claim.follows_from for claim in CLAIMS if claim.follows_from}
    assert repeats == {"wave-equation": ("wave-p", "rho-1"), "p-1": ("phi",)}
    point = {"eta": 0.3, "kappa": 0.4, "nu": 3, "upsilon": 0.25, "phi": 0.35, "rho": 0.45}
    point |= {"lambda": 3, "lambda_a": 1.3, "delta": 0.7, "c": 0.6, "t": 0.4, "z": 0}

    def value(name, side=side):
        return float(Candidate(BY_ID[name], getattr(BY_ID[name], side)).expressions[0].subs(point))

    room = 1 - point["rho"]
    q = value("wave-q") + room**2 * (value("rho-1", "derived") - value("rho-1"))
    assert value("wave-equation") == pytest.approx(-value("wave-c") * room * value("wave-p") / q, rel=1e-10)
    assert value("p-1") == pytest.approx(value("phi"), rel=1e-10)


def test_both_generating_functions_are_judged_in_one_convention():
    """In that of the printed formulas, h falls as s grows. The clash with section 4.1 is a claim of its own."""
    for name in ("tasep-h", "jam-h"):
        claim = BY_ID[name]
        point = {key: interval(key, values)[0] for key, values in claim.domain.items()} | {"t": 0}
        assert point["s"] > 0 > claim.numeric(Point(point))


def test_the_wave_formulas_are_refuted_inside_the_papers_assumptions():
    """Section 2.5 assumes kappa < 1, and upsilon <= phi below the cars' mean speed, with no negative density."""
    for name in ("wave-equation", "wave-p", "rho-1", "shock-quadratic"):
        place = ab.judge(BY_ID[name]).counterexample.partition(":")[0].removeprefix("at ")
        p = {key: sp.Rational(value) for key, value in (part.split(" = ") for part in place.split(", "))}
        fast = wave_theory().fast_density
        share = fast.subs({symbol: p[symbol.name] for symbol in fast.free_symbols}) / p["rho"]
        assert p["kappa"] < 1
        assert 0 < share < 1
        assert p["upsilon"] <= p["phi"] < share + p["eta"] * (1 - share)


def biased(*_):
    return 1.1, 0.001


@pytest.mark.parametrize(
    "sides",
    [
        {"formula": 1, "numeric": lambda _: 1},
        {"formula": 1, "proof": lambda formula: [formula[0] - 1]},
        {"formula": 1, "derived": 1, "numeric": lambda _: 1},
    ],
)
def test_simulation_never_overrules_an_exact_value(sides):
    result = ab.verify(ab.Claim("exact", "", simulate=biased, **sides))
    (finding,) = result.findings
    assert (finding.verdict, finding.counterexample) == ("holds", None)
    assert "found 1.1" in finding.clash
    assert "finite size" in finding.clash
    assert "clashes with an exact value in: exact" in repr(result)
    assert result.passed == ("derived" not in sides)


def test_simulation_refutes_where_there_is_no_exact_value():
    for numeric in (None, lambda _: None):
        finding = ab.judge(ab.Claim("guess", "", formula=1, numeric=numeric, simulate=biased))
        assert (finding.verdict, finding.clash) == ("false", None)


X = sp.Symbol("x")


@pytest.mark.parametrize(
    ("estimate", "verdict"),
    [((2, 0.1), "holds"), ((0, 0.1), "false"), ((1.2, 0.1), "undecided"), (None, "undecided")],
)
def test_an_observation_must_clear_the_noise(estimate, verdict):
    claim = ab.Claim("seen", "", formula=X > 1, observes=("x",), simulate=lambda *_: estimate)
    assert ab.judge(claim).verdict == verdict
    assert ab.verify(replace(claim, source="toolkit")).passed == (verdict == "holds")


def test_no_hysteresis_and_no_condensation_are_found_without_the_asymmetry(monkeypatch):
    monkeypatch.setattr(phenomena, "FIGURE_RATES", phenomena._SYMMETRIC)
    monkeypatch.setattr(phenomena, "_LOOP_TIME", 5_000)
    monkeypatch.setitem(phenomena._JAM_SETTINGS, "share", phenomena._JAM_SETTINGS["share_symmetric"])
    monkeypatch.setattr(phenomena, "_JAM_TIME", 100)
    assert ab.judge(BY_ID["condensation-threshold"]).verdict == "false"
    assert not ab.judge(BY_ID["hysteresis"]).holds


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"formula": 1, "source": "book"}, "source"),
        ({"formula": 1, "is_printed": True}, "is printed"),
        ({"formula": X > 1, "observes": ("x",)}, "needs formula and simulate"),
        ({"formula": X, "observes": ("x",), "simulate": biased}, "must be inequalities"),
        ({"formula": X**2 > 1, "observes": ("x",), "simulate": biased}, "not linear"),
        ({"formula": X > 1, "observes": ("x", "y"), "simulate": biased}, "observes 2 values"),
        ({"formula": 1, "simulated_on": {"x": (1, 2)}}, "name of the domain"),
    ],
)
def test_a_bad_claim_is_refused(fields, words):
    with pytest.raises(ab.InputError, match=words):
        ab.judge(ab.Claim("bad", "", **fields))
