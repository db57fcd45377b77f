"""The step of a note on h(s, t), through a generating function, and on its derivatives (section 4)."""

from collections.abc import Sequence

import sympy as sp

from abtasep._support.typeset import Equation, Text, in_order
from abtasep.methods.derivation.measure import in_own_symbols
from abtasep.methods.derivation.sheet import Sheet
from abtasep.models.queues.model import LAMBDA
from abtasep.symbolic.queues.ensemble import Cumulants, cumulants_from_sums
from abtasep.symbolic.queues.product_form import ProductForm
from abtasep.symbolic.queues.report import MAX_LEVELS_SHOWN
from abtasep.symbolic.shortening import factored, length

_LONGEST_DERIVATIVE = 20  # symbols that fit on the rest of its line


def derivatives_of_h(sheet: Sheet) -> Cumulants:
    """Return the symbols h_s, h_t, h_ss, h_st and h_tt."""
    return Cumulants(*map(sheet.symbol, Cumulants._fields))


def h_of(sheet: Sheet) -> sp.Expr:
    """Return h(s, t)."""
    return sheet.function("h")(sheet.symbol("s"), sheet.symbol("t"))


def title(sheet: Sheet) -> Text:
    """Return the heading of this step."""
    return ["The cumulant generating function ", h_of(sheet)]


def say_what_h_is(sheet: Sheet, more: Text) -> None:
    """Define h, and go on with `more`."""
    s, n, t, rate = map(sheet.symbol, ("s", "n", "t", "rate"))
    sheet.steps.say(
        "Tilt each state by its length $n$ and by its service rate: {h} is the logarithm of the mean of {tilt}. {more}",
        h=h_of(sheet),
        tilt=sp.exp(in_order(s * n, t * rate), evaluate=False),
        more=more,
    )


def write_derivatives(sheet: Sheet, point: Equation, formulas: Sequence[Sequence[sp.Expr]]) -> None:
    """Write each derivative of h at a point, with one or more formulas for it."""
    sheet.steps.say(
        "The derivatives of $h$ at {point} are the mean length, the mean rate, and their covariances: the Hessian. "
        "A subscript marks a derivative.",
        point=point,
    )
    for symbol, sides in zip(derivatives_of_h(sheet), formulas):
        sheet.steps.show(symbol, *sides)


def through_generating_function(sheet: Sheet, x: sp.Symbol, arrival_rate: sp.Expr) -> Cumulants:
    """Return the derivatives of h in terms of g(x) and G(x, t), whose weights are those of this `arrival_rate`."""
    g = sheet.function("g")(x)
    # Departures from each level balance arrivals at the level below, which gives the sum of the rates.
    found = cumulants_from_sums(x, g, arrival_rate * g, sp.Function(f"{sheet.name('G')}_tt")(x, 0))
    # Write g' through h_s. Meanwhile g'' must hide, since SymPy sees g' in it.
    curvature = sp.Dummy()
    hidden = found.h_ss.subs(g.diff(x, 2), curvature)
    h_ss = sp.expand(hidden.subs(g.diff(x), derivatives_of_h(sheet).h_s * g / x))
    return found._replace(h_ss=h_ss.subs(curvature, g.diff(x, 2)))


def named_formula(sheet: Sheet, form: ProductForm, name: str) -> sp.Expr:
    """Return one of a product form's formulas, in the note's symbols."""
    formula = form.formulas[name]
    assert isinstance(formula, sp.Expr)
    return in_own_symbols(sheet, formula)


def _terms_of_big_g(sheet: Sheet, form: ProductForm) -> list[sp.Expr]:
    """There are none, if they are too many to show."""
    if form.start > MAX_LEVELS_SHOWN and not sheet.full:
        return []
    terms = [in_own_symbols(sheet, term) for term in form.terms_of_generating_function()]
    # Low levels may only complete the series of the tail, as they do an exponential one.
    return (
        terms
        if form.is_geometric
        else min(terms, [factored(sp.Add(*terms))], key=lambda some: sum(map(length, some)))
    )


def formula_of_g(sheet: Sheet, form: ProductForm) -> list[sp.Expr]:
    """Return g(x) as one quotient or level by level, whichever is shorter; or nothing, if it has too many terms."""
    by_power: dict[sp.Expr, sp.Expr] = {}
    for tilted in _terms_of_big_g(sheet, form):
        term = tilted.subs(sheet.symbol("t"), 0)
        _, power = term.as_independent(sheet.symbol("x"), as_Add=False)
        by_power[power] = by_power.get(power, sp.S.Zero) + term
    if not by_power:
        return []
    by_level = in_order(*map(factored, by_power.values()))
    return [min(named_formula(sheet, form, "g"), by_level, key=length)]


def write_product_form(sheet: Sheet, form: ProductForm) -> None:
    """Write h(s, t) for a queue whose weights have formulas."""
    steps = sheet.steps
    x, s, t = map(sheet.symbol, "xst")
    g, big_g = map(sheet.function, "gG")
    sheet.step(title(sheet), "cumulants")
    more = sheet.words(
        "The tilted weights depend on $lambda$ and $s$ only through {x}. Call their sum $G$, or $g$ if $t$ is 0.",
        x=Equation(x, LAMBDA * sp.exp(s)),
    )
    say_what_h_is(sheet, more)
    spelled_out = [named_formula(sheet, form, "h")] if sheet.full else []
    steps.show(h_of(sheet), sp.log(big_g(LAMBDA * sp.exp(s), t) / g(LAMBDA)), *spelled_out)
    if terms := _terms_of_big_g(sheet, form):
        steps.show(big_g(x, t), in_order(*terms))
    steps.show(g(x), big_g(x, 0), *formula_of_g(sheet, form))
    if not terms:
        steps.say("Both have a term for each low level. {option} writes them out.", option=sheet.full_option)
    formulas = [[formula] for formula in through_generating_function(sheet, x, arrival_rate=x)]
    if not named_formula(sheet, form, "g").has(sp.Sum):
        for sides, explicit in zip(formulas, form.cumulants):
            if sheet.has_room_for(explicit, _LONGEST_DERIVATIVE):
                sides.append(in_own_symbols(sheet, explicit))
    write_derivatives(sheet, Equation(t, 0), formulas)


def write_without_formulas(sheet: Sheet) -> None:
    """Write h(s, t) for a queue whose weights are known only as numbers."""
    z, s, t = map(sheet.symbol, "zst")
    g, big_g = map(sheet.function, "gG")
    sheet.step(title(sheet), "cumulants")
    more = sheet.words(
        "Call the sum of the tilted weights {big_g}, where {z}, or {g} if $t$ is 0.",
        big_g=big_g(z, t),
        z=Equation(z, sp.exp(s)),
        g=g(z),
    )
    say_what_h_is(sheet, more)
    sheet.steps.show(h_of(sheet), sp.log(big_g(sp.exp(s), t) / g(1)))
    formulas = through_generating_function(sheet, z, arrival_rate=LAMBDA * z)
    write_derivatives(sheet, Equation(s, t, 0), [[formula.subs(z, 1)] for formula in formulas])
