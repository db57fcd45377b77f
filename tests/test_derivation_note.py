"""The note that `derive` writes says the same as the formulas that it returns, and says what they assume."""

import re
from functools import cache

import numpy as np
import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

import abtasep as ab
from abtasep._support.typeset import Between, Display, Equation, Heading, InOrder, Labelled
from abtasep.methods.derivation.note import note_of
from abtasep.models.queues.levels import levels_of

S = sp.Symbol
n, x, z, s, t, rho, arrival_rate = sp.symbols("n x z s t rho lambda")


derived = cache(ab.derive)


@cache
def document(name, full=False):
    return note_of(derived(name)._theory, full=full)


def blocks_under(blocks, first, last=None):
    """Those of the steps from one anchor up to another."""
    anchors = [getattr(block, "anchor", None) for block in blocks]
    return blocks[anchors.index(first) : anchors.index(last) if last else None]


class Reader:
    """Works through a note as a reader would, putting each definition into the formulas that use it."""

    def __init__(self, blocks):
        self.equations = []
        for block in blocks:
            if isinstance(block, Labelled):
                self.equations.append((block.left_side, sp.ImmutableMatrix(block.matrix)))
            elif isinstance(block, Display) and isinstance(block.formula, Equation | sp.Eq):
                self.equations.append(block.formula.replace(InOrder, sp.Add).args)

    def sides(self, left_side):
        """Every formula that the note gives for something."""
        return [side for first, *others in self.equations if first == left_side for side in others]

    def put_in(self, formula, names):
        """The formula without these symbols and functions, and without the note's abbreviations."""
        for _ in range(4):
            for first, *_, last in self.equations:
                if isinstance(first, AppliedUndef) and re.fullmatch(f"[DEFK]|{names}", first.func.__name__):
                    formula = formula.replace(first.func, sp.Lambda(first.args, last))
                elif isinstance(first, sp.Symbol) and re.fullmatch(f"[DEFK]|{names}", first.name):
                    formula = formula.xreplace({first: last})
            formula = formula.replace(
                lambda part: isinstance(part, sp.Derivative | sp.Subs), lambda part: part.doit()
            )
        return formula


def value(formula, **given):
    """At a point that depends on the names of the symbols alone. A series is cut after a few terms."""
    formula = formula.replace(
        lambda part: isinstance(part, sp.Sum), lambda series: series.xreplace({sp.oo: 4}).doit()
    )
    usual = {"x": 0.03, "lambda": 0.03, "s": 0.1, "t": 0.2, "n": 5, "rho": 0.3, "density": 0.3} | given
    point = {
        symbol: usual.get(symbol.name, 1 + sum(map(ord, symbol.name)) % 17 / 7)
        for symbol in formula.free_symbols
    }
    return np.array(formula.subs(point).doit().evalf(), complex)


def assert_same(first, second, **given):
    assert value(first, **given) == pytest.approx(value(second, **given), rel=1e-9)


WITH_FORMULAS = ["mm1", "example1", "example2", "zero-range"]


@pytest.mark.parametrize("full", [False, True], ids=["short", "full"])
@pytest.mark.parametrize("name", WITH_FORMULAS)
def test_weights_and_h_are_the_long_ones(name, full):
    found = derived(name)
    note = Reader(blocks_under(document(name, full).blocks, "partial-balance"))
    for formula in note.sides(sp.Function("h")(s, t)):
        assert_same(note.put_in(formula, "G|g"), found["h"])
    for formula in note.sides(sp.Function("g")(x)):
        assert_same(note.put_in(formula, "G"), found["g"])
    phases = ab.load_model(name).phases
    for key in (key for key in found.results if key.startswith("weights")):
        level = n if "n" in key else int(key[len("weights(") : -1])
        for phase, weight in zip(phases, found[key]):
            shown = note.sides(sp.Function("pi" if len(phases) == 1 else f"pi_{phase}")(level))
            assert_same(note.put_in(sp.Add(*shown), ""), weight)


def hessian_entries(note):
    big_g = note.put_in(sp.Function("G")(x, t), "G")
    second_derivative = {sp.Function("G_tt")(x, 0): big_g.diff(t, 2).subs(t, 0)}
    for name, place in {"h_ss": (0, 0), "h_st": (0, 1), "h_tt": (1, 1)}.items():
        for formula in note.sides(S(name)):
            yield note.put_in(formula.xreplace(second_derivative), "g|h_s"), place


@pytest.mark.parametrize("name", WITH_FORMULAS[:3])
def test_the_hessian_through_derivatives_is_the_long_one(name):
    entries = list(hessian_entries(Reader(blocks_under(document(name).blocks, "partial-balance", "diagram"))))
    for formula, place in entries:
        assert_same(formula, derived(name)["hessian"][place])
    assert len(entries) >= 3


def test_a_wrong_abbreviation_would_be_noticed():
    note = Reader(blocks_under(document("example1").blocks, "partial-balance", "diagram"))
    note.equations = [
        (first, 2 * others[-1]) if first == S("D") else (first, *others) for first, *others in note.equations
    ]
    formula, place = next(hessian_entries(note))
    with pytest.raises(AssertionError):
        assert_same(formula, derived("example1")["hessian"][place])


@pytest.mark.parametrize("name", ["mm1", "example2", "tasep"])
def test_the_result_is_the_diagram_that_is_computed(name):
    note = Reader(blocks_under(document(name).blocks, "result", "model"))
    parameters = {key: float(number) for key, number in ab.load_model(name).parameters.items()}
    (row,) = ab.fundamental_diagram(name, density=0.3, method="product-form").rows
    for symbol, column in ((S("phi"), "flow"), (S("sigma") ** 2, "variance")):
        (formula,) = note.sides(symbol)
        assert value(note.put_in(formula, "x"), **parameters) == pytest.approx(row[column], rel=1e-9)


def test_the_theory_of_jams_is_the_long_one():
    note = Reader(blocks_under(document("abtasep").blocks, "jams", "mean-field"))
    theory = ab.jam_theory()
    g = sp.Function("g")
    (series,) = note.sides(g(z))
    assert_same(note.put_in(series, "u|Q|w"), theory.series)
    (matrix,) = note.sides(sp.Function("M")(S("p")))
    assert_same(note.put_in(matrix, ""), theory.recursion_matrix)
    (rate,) = note.sides(S("mu_infinity"))
    assert_same(note.put_in(rate, "eta").subs("z_minus", theory.z_minus), theory.mu_infinity)
    # Any function with g(1) = 1 will do for the rest.
    any_g = sp.Lambda(z, (1 + z**3) / 2)
    (h,) = note.sides(sp.Function("h")(s, t))
    assert_same(note.put_in(h, "g_a|g_b").replace(g, any_g), theory.h.replace(g, any_g))
    (closure,) = note.sides(S("lambda_a") / arrival_rate)
    assert_same(closure.replace(g, any_g), theory.closure.replace(g, any_g))
    slopes = {sp.Function("g" + "'" * order)(1): any_g(z).diff(z, order).subs(z, 1) for order in (1, 2)}
    hessian = sp.Matrix(2, 2, [note.sides(S(name))[0] for name in ("h_ss", "h_st", "h_st", "h_tt")])
    assert_same(hessian.xreplace(slopes), theory.hessian.replace(g, any_g).doit(), z=1)


def test_the_waves_are_the_long_ones():
    note = Reader(blocks_under(document("abtasep").blocks, "mean-field"))
    theory = ab.wave_theory()
    for left_side, long in [
        (sp.Derivative(rho, x), theory.slope),
        (S("rho_a"), theory.fast_density),
        (S("Gamma"), theory.long_wave_growth),
    ]:
        (short,) = note.sides(left_side)
        assert_same(note.put_in(short, "P|Q").subs("Phi", "phi"), long)


@pytest.mark.parametrize("name", ["ramps", "cascade"])
def test_the_sources_are_the_long_ones_where_the_densities_add_up_to_1(name):
    laws = derived(name)["balance_laws"]
    densities = dict(zip((f"rho_{species}" for species in ab.load_model(name).species), (0.2, 0.3, 0.5)))
    note = Reader(blocks_under(document(name).blocks, "mean-field"))
    for (_, source), law in zip(note.equations, laws):
        assert_same(source, law.rhs, **densities)


# Phase b is reached at n = 3, where the tail's rates begin, and at no higher level.
LAST_ARRIVAL = ab.QueueModel(
    phases=["a", "b"],
    arrivals=[{"from": "a", "to": "b", "when": "n == 2"}, {"from": "b", "to": "a"}],
    departures=[{"from": "a", "rate": 2}, {"from": "b", "to": "a", "rate": 3}],
)


THRESHOLD = ab.QueueModel(
    phases=["pi"], departures=[{"rate": 1, "when": "1 <= n <= 5"}, {"rate": 2, "when": "n > 5"}]
)


def levels_in(remark):
    """Those of a range, or the first three of an endless one. Without a remark, n does not occur."""
    match remark:
        case [_, Between(args=(first, _, last))]:
            return range(first, last + 1)
        case [_, sp.Ge(rhs=first)]:
            return range(first, first + 3)
    return [0]


def stationary_weights(queue, top=60):
    """At the arrival rate 1/2, by [level, phase], from the generator of a queue that is cut off."""
    arrivals, departures, switches = levels_of(queue).table(top)
    size = len(queue.phases)
    rates = np.zeros((top + 1, size, top + 1, size))
    for level in range(top + 1):
        rates[level, :, level] += switches[level]
        rates[level, :, min(level + 1, top)] += arrivals[level] / 2
        rates[level, :, level - 1] += departures[level]
    rates = rates.reshape(-1, (top + 1) * size)
    equations = np.vstack([(rates - np.diag(rates.sum(axis=1))).T, np.ones(len(rates))])
    return np.linalg.lstsq(equations, np.eye(len(equations))[-1])[0].reshape(-1, size)


@pytest.mark.parametrize(
    "queue", [ab.load_model("example1"), ab.load_model("car-queue"), LAST_ARRIVAL, THRESHOLD], ids=repr
)
def test_each_balance_equation_holds_over_its_range(queue):
    weights = stationary_weights(queue)
    blocks = blocks_under(note_of(ab.derive(queue)._theory, full=False).blocks, "balance", "partial-balance")
    displays = [block for block in blocks if isinstance(block, Display)]
    balanced = set()
    for display in displays:
        for level in levels_in(display.remark):
            equation = display.formula.replace(InOrder, sp.Add).subs(n, level)
            states = {
                weight: (int(weight.args[0]), queue.phases.index(weight.func.__name__.removeprefix("pi_")))
                for weight in equation.atoms(AppliedUndef)
            }
            numbers = {weight: sp.Float(weights[state]) for weight, state in states.items()}
            outflow, inflow = (
                side.xreplace(numbers).subs({**queue.parameters, "lambda": 0.5}) for side in equation.args
            )
            assert float(outflow) == pytest.approx(float(inflow), rel=1e-6)
            balanced |= {states[weight] for weight in equation.args[0].atoms(AppliedUndef)}
    assert balanced >= {tuple(state) for state in np.argwhere(weights[:4] > 1e-12).tolist()}


def test_the_note_leads_with_the_result_and_has_each_step():
    anchors = [
        block.anchor for block in document("abtasep").blocks if isinstance(block, Heading) and block.anchor
    ]
    assert " ".join(anchors) == (
        "result model mapping balance partial-balance measure cumulants diagram jams mean-field waves"
    )


def text_of(rate, **parameters):
    queue = ab.QueueModel(departures=[{"rate": rate}], parameters=parameters)
    return " ".join(ab.derive(queue).text(ascii=True).split())


def test_the_result_says_what_it_assumes_of_long_queues():
    result, _, steps = text_of("1 + b/n", b=0).partition("1. The model")
    assert "only for b = 0" in result
    assert "It holds only for b = 0" in steps


def test_the_diagram_repeats_the_condition_for_partial_balance():
    assert "It holds only for p = q21/" in derived("example1").text(ascii=True).partition("7. The")[2]


def test_the_argument_against_a_full_jam_is_for_slow_cars_that_are_slower():
    assert "If eta < 1, no wave" in derived("abtasep").text(ascii=True)
    assert "no wave" not in ab.derive("abtasep", {"mu_a": 1, "mu_b": 3}).text()


def test_an_exponential_series_is_summed():
    assert "G(x, t) = exp(x*exp(mu*t)/mu)" in text_of("mu*n", mu=1)


def test_names_that_would_look_alike_are_shown_as_typed():
    queue = ab.QueueModel(departures=[{"rate": "mu1 + 2*mu_1"}], parameters={"mu1": 1, "mu_1": 2})
    assert "λ < mu1 + 2 mu_1" in ab.derive(queue).text(ascii=False)
