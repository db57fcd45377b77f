"""What the errata show as printed and as right is what was judged.

The formulas are taken as the reports build them, and compared with the claim's two sides at points of its domain.
"""

from dataclasses import replace
from fractions import Fraction

import mpmath
import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

from abtasep._support.typeset import InOrder
from abtasep.verification.claim import Candidate
from abtasep.verification.claims import CLAIMS
from abtasep.verification.claims.corrections import CORRECTIONS
from abtasep.verification.domain import Point, interval
from abtasep.verification.report.errata import used_symbols
from abtasep.verification.report.written import as_written, names_in

BY_ID = {claim.id: claim for claim in CLAIMS}
# The special case on which each general formula is judged, and the claim's names where they are not the paper's.
CASES = {
    "shock-quadratic": ["v_b = eta*v_a"],
    "example-1-tail": [
        *("k = n + 1", "mu_i = mu_4", "pi_0 = 1"),
        "pi_3 = lambda^2*(mu_1 + q12 + q21)/(mu_3*(mu_1*mu_2 + q12*mu_2 + q21*mu_1))",  # example-1-level-2
    ],
    "h-signs": ["v = mu"],
    "grand-canonical-variance": ["L = 1"],
    "phi": ["phi_0(z) = c/(1 - z)"],
    "p-1": ["p_1(t) = c"],
    "psi": ["p_1(t) = c", "psi_0(z) = c^2/(1 - z)"],
    "jam-h-st": ["g_prime = g1"],
    "saddle-form": ["h(s, t) = -log(2 - exp(s))", "s(d) = log(2*d)"],  # M/M/1 at load 1/2
    "taylor-term": ["H = 1/y_1", "epsilon = 1"],
}
# These are no equations between the judged values, and have tests of their own.
FALSE_STATEMENTS = ("roots-above", "continuous-share", "q-positive")
APART = (*FALSE_STATEMENTS, "product-form-denominator", "dual-hessian")


def meaning(formula, definitions):
    """The ordinary SymPy expression for a formula as it is shown, with `definitions` put in."""
    equations = [as_written(text) for text in definitions]
    values = {str(each.lhs): each.rhs for each in equations if not isinstance(each.lhs, AppliedUndef)}
    functions = {each.lhs.func: each for each in equations if isinstance(each.lhs, AppliedUndef)}

    def evaluated(part):
        if isinstance(part, sp.Symbol | sp.Pow) and str(part) in values:
            return evaluated(values[str(part)])
        arguments = [evaluated(argument) for argument in part.args]
        if part.func in functions:
            definition = functions[part.func]
            return evaluated(definition.rhs).xreplace(dict(zip(definition.lhs.args, arguments)))
        kind = sp.Add if isinstance(part, InOrder) else sp.Mul if isinstance(part, sp.Mul) else part.func
        return kind(*arguments) if arguments else part

    return evaluated(formula)


def shown_values(name, equations):
    """The judged values, as the equations give them. One that ends in "= 0" is about its left side."""
    correction = CORRECTIONS[name]
    count = 1 if name in ("wave-equation", "wave-p", "shock-quadratic", "psi") else len(equations)
    definitions = [*equations[count:], *correction.definitions, *CASES.get(name, [])]
    relations = [as_written(equation) for equation in equations[:count]]
    return [meaning(each.lhs if each.rhs == 0 else each.rhs, definitions).doit() for each in relations]


def generic_point(claim):
    """A point with no two values alike, near the middle of the domain."""
    values = {}
    for place, (name, allowed) in enumerate(claim.domain.items()):
        low, high = interval(name, allowed)
        is_whole = isinstance(allowed, range)
        values[name] = (
            allowed[-1 - place % 2] if is_whole else low + (high - low) * Fraction(31 + 7 * place, 101)
        )
    return Point(values)


def assert_equal_to_side(claim, side, shown):
    # What a claim computes at each point, such as g, is just another number to these formulas.
    given = {name: lambda _, place=place: Fraction(3 + place, 17) for place, name in enumerate(claim.given)}
    claim = replace(claim, given=given)
    point = generic_point(claim)
    with mpmath.workdps(40):
        pairs = zip(Candidate(claim, shown).at(point), Candidate(claim, side).at(point), strict=True)
        assert all(abs(ours - judged) < 1e-30 * abs(judged) for ours, judged in pairs)


@pytest.mark.parametrize("name", [name for name in CORRECTIONS if name not in APART])
def test_the_equations_are_the_judged_formulas(name):
    claim, correction = BY_ID[name], CORRECTIONS[name]
    printed = shown_values(name, correction.printed_equations)
    assert_equal_to_side(claim, claim.formula, printed)
    assert_equal_to_side(claim, claim.derived, shown_values(name, correction.right_equations))
    with pytest.raises(AssertionError):
        assert_equal_to_side(claim, claim.derived, printed)


def test_the_false_statements_are_about_the_judged_quantities():
    for name in FALSE_STATEMENTS:
        claim, correction = BY_ID[name], CORRECTIONS[name]
        (quantity,) = correction.judged
        assert_equal_to_side(claim, claim.derived, meaning(as_written(quantity), correction.definitions))


def test_both_roots_exceed_one_where_the_correction_says_so():
    low, high = Candidate(BY_ID["rho-plus-minus"], BY_ID["rho-plus-minus"].derived).expressions
    eta, kappa, upsilon = sp.symbols("eta kappa upsilon")
    assert CORRECTIONS["roots-above"].right_if.endswith("$upsilon > 1 - eta*kappa$")
    # So the product of the roots is then above 1, and with it the larger root.
    assert sp.cancel(sp.expand(low * high) - upsilon / (1 - eta * kappa)) == 0


def test_q_is_negative_at_zero_for_any_flux_below_one():
    correction = CORRECTIONS["q-positive"]
    shown = as_written(*correction.right)
    eta, upsilon, rest = sp.symbols("eta upsilon rest", positive=True)
    value = meaning(shown.lhs, correction.definitions).subs({"eta": eta, "upsilon": upsilon, "phi": 1 - rest})
    assert (shown.rel_op, shown.rhs, sp.expand(value).is_negative) == ("<", 0, True)


def test_the_sequels_are_derived():
    correction = CORRECTIONS["continuous-share"]
    (flux,) = sp.solve(meaning(as_written(correction.sequel.equation).lhs, correction.definitions), "phi")
    assert_equal_to_side(BY_ID["jump-condition"], BY_ID["jump-condition"].derived, flux)
    variance = meaning(as_written(CORRECTIONS["direct-variance"].sequel.equation).rhs, [])
    assert_equal_to_side(BY_ID["direct-variance"], BY_ID["direct-variance"].derived, variance)


def test_the_whole_hessian_is_derived():
    correction = CORRECTIONS["jam-h-tt"]
    definitions = [*correction.definitions, "g_prime = g1", "g_prime_prime = g2"]
    for entry, name in zip(as_written(correction.sequel.equation).rhs, ("ss", "st", "st", "tt"), strict=True):
        claim = BY_ID[f"jam-h-{name}"]
        assert_equal_to_side(claim, claim.derived, meaning(entry, definitions))


def test_the_dual_hessians_are_the_judged_matrices():
    claim, correction = BY_ID["dual-hessian"], CORRECTIONS["dual-hessian"]
    c = sp.Matrix(2, 2, sp.symbols("c_11 c_12 c_21 c_22"))
    matrices = {"C": c, "C**T": c.T, "H**(-1)": sp.diag(*sp.symbols("y_1 y_2"))}
    for (text,), side in ((correction.printed, claim.formula), (correction.right, claim.derived)):
        first, second, third = (matrices[str(factor)] for factor in meaning(as_written(text), []).args)
        assert_equal_to_side(claim, side, first * second * third)


def test_the_product_forms_give_the_judged_chances():
    claim, correction = BY_ID["product-form-denominator"], CORRECTIONS["product-form-denominator"]
    queues, clients = 3, 4

    def one_arrangement(total):  # of M/M/1 queues at load 1/2
        return sp.Rational(1, 2) ** (queues + total)

    for (text,), side in ((correction.printed, claim.formula), (correction.right, claim.derived)):
        (event,) = as_written(text).args
        total = event.rhs.subs({"N": queues, "N_c": clients})
        denominator = sp.binomial(total + queues - 1, total) * one_arrangement(total)
        assert queues * one_arrangement(clients) / denominator == side(
            Point({"queues": queues, "clients": clients})
        )


@pytest.mark.parametrize("name", CORRECTIONS)
def test_every_symbol_is_defined(name):
    correction = CORRECTIONS[name]
    equations = [*correction.printed_equations, *correction.right_equations, *correction.definitions]
    left_sides = {names_in(equation)[0] for equation in equations}
    dummies = {"i", "T"}  # the index of a sum, and the sign of a transpose
    assert set(names_in(" ".join(equations))) - left_sides - dummies <= used_symbols(correction).keys()
