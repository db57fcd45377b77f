"""The step of a note from one queue's cumulants to the diagram of a large ring (section 4), and the note's result."""

from collections.abc import Sequence

import sympy as sp

from abtasep._support.typeset import Code, Equation, Text, in_order, listed
from abtasep._support.wording import worded
from abtasep.methods.derivation.cumulants import (
    derivatives_of_h,
    formula_of_g,
    named_formula,
    through_generating_function,
)
from abtasep.methods.derivation.measure import provisos
from abtasep.methods.derivation.sheet import Page, Sheet
from abtasep.models.queues.model import LAMBDA, N
from abtasep.models.queues.ring_states import MAY_STOP
from abtasep.symbolic.queues.ensemble import (
    DENSITY,
    H_SS,
    H_ST,
    H_T,
    H_TT,
    Ensemble,
    density_at,
    ensemble,
    with_spare_clients,
)
from abtasep.symbolic.queues.existence import CONDENSED
from abtasep.symbolic.queues.product_form import ProductForm
from abtasep.symbolic.queues.report import QueueTheory

TITLE = "The fundamental diagram"
_LONGEST_VARIANCE = 40  # symbols: a line or two
_H_IS_BELOW = "The derivatives of $h$, the cumulant generating function of one queue, are given below."
_EXACT = "exact in the limit of a large ring"


def variance_symbol(sheet: Sheet) -> sp.Expr:
    """Return sigma squared."""
    return sheet.symbol("sigma") ** 2


def introduction(sheet: Sheet) -> Text:
    """Return the sentence that leads to the two formulas of a diagram."""
    return sheet.words(
        "On a large ring of $S$ sites, with the density $rho$ of cars, the flow's mean $phi$ and its "
        "variance {variance} are given by",
        variance=variance_symbol(sheet) / sheet.symbol("S"),
    )


def where_numbers_are(method: str, *, with_mix: bool = False) -> Text:
    """Return a sentence on how to compute a diagram by this method."""
    mix = worded(python=", mix=...", command=" --mix ...") if with_mix else ""
    command = worded(
        python=f'fundamental_diagram(model, method="{method}"{mix})',
        command=f"abtasep fd MODEL --method {method}{mix}",
    )
    return ["For numbers, use ", Code(command), "."]


def say_what_n_counts(page: Page, floor: int) -> None:
    """Say that the clients below a queue's floor are left out, if there are any."""
    if floor:
        page.say(
            "The queue cannot lose a client at {level}, so it never falls below that floor again. From here on, $n$ "
            "and the length count only the clients above the floor.",
            level=Equation(N, floor),
        )


def say_where_it_flows(
    sheet: Sheet, page: Page, clients: str, floor: int | sp.Expr, queues: Sequence[QueueTheory]
) -> None:
    """Say at which densities the `queues` have clients above their mean `floor`, unless they do at all."""
    if floor == 0:
        return
    stands_still = all(queue.stands_still_below for queue in queues)
    page.say(
        "It is for {densities}. Otherwise no clients are left above the floors, and {outcome}.",
        densities=with_spare_clients(clients, floor).xreplace({DENSITY: sheet.symbol("rho")}),
        outcome="the flow is 0" if stands_still else "the flow depends on the start",
    )


def choose_signs(sheet: Sheet, clients: str, floor: int | sp.Expr) -> None:
    """Have formulas written so that their factors are positive where the ring moves."""
    if floor != 0:
        sheet.reserve({sheet.symbol("rho"): density_at(clients, floor + 1)})


def ring_of(sheet: Sheet, clients: str, floor: int | sp.Expr = 0) -> Ensemble:
    """Return the formulas for a large ring, in the note's symbols."""
    meanings = {symbol: sheet.symbol(symbol.name) for symbol in (H_T, H_SS, H_ST, H_TT)}
    meanings[DENSITY] = sheet.symbol("rho")
    ring = Ensemble(*(formula.xreplace(meanings) for formula in ensemble(clients, floor)))
    # Set in order, the variance at a fixed length keeps the form in which it is known.
    at_fixed_length = sorted((ring.variance / ring.queues_per_site).args, key=sp.count_ops)
    return ring._replace(variance=ring.queues_per_site * in_order(*at_fixed_length))


def _begin(sheet: Sheet, ring: Ensemble, unknown: str, assumption: Text = "") -> None:
    sheet.step(TITLE, "diagram")
    sheet.steps.say(
        "{assumption}Choose {unknown} so that the mean length of a queue is the ring's number of clients per queue, "
        "and condition on the total length. There are {queues} queues per site. {introduction}",
        assumption=assumption,
        unknown=sheet.symbol(unknown),
        queues=ring.queues_per_site,
        introduction=introduction(sheet),
    )


def write_product_form(sheet: Sheet, theory: QueueTheory, form: ProductForm) -> None:
    """Write the diagram of a queue whose weights have formulas."""
    steps = sheet.steps
    x, phi = map(sheet.symbol, ("x", "phi"))
    ring = ring_of(sheet, theory.model.clients, theory.floor)
    has_root = isinstance(form.formulas["x_at_density"], sp.Expr)
    flow = named_formula(sheet, form, "flow")
    variance = named_formula(sheet, form, "variance")
    is_spelled_out = has_root and sheet.has_room_for(variance, _LONGEST_VARIANCE)
    if not is_spelled_out:
        variance = ring.variance
    _begin(sheet, ring, "x")
    steps.show(derivatives_of_h(sheet).h_s, ring.clients_per_queue)
    if has_root:
        steps.show(x, named_formula(sheet, form, "x_at_density"))
    steps.show(phi, ring.flow, flow)
    steps.show(variance_symbol(sheet), ring.variance, variance)
    _say_how_exact(steps, theory, form)
    if assumed := provisos(theory):
        steps.say("It holds only for {assumed}.", assumed=listed(assumed))

    result = sheet.result
    result.say("{introduction}", introduction=introduction(sheet))
    result.show(phi, flow)
    result.show(variance_symbol(sheet), variance)
    if not has_root:
        result.say(
            "Here $g$ is the generating function of a queue's length, and $x$ the least positive solution of"
        )
        result.show(through_generating_function(sheet, x, arrival_rate=x).h_s, ring.clients_per_queue)
        for formula in formula_of_g(sheet, form):
            result.show(sheet.function("g")(x), formula)
    elif variance.has(x):
        result.show(x, named_formula(sheet, form, "x_at_density"))
    if not is_spelled_out:
        result.say(_H_IS_BELOW)
    _say_how_exact(result, theory, form)
    for page in (result, steps):
        say_where_it_flows(sheet, page, theory.model.clients, theory.floor, [theory])
    if theory.verdict.solution:
        for page in (result, steps):
            page.say(
                "Where partial balance fails, independent queues are an approximation. {numbers}",
                numbers=where_numbers_are("product-form"),
            )


def _say_how_exact(page: Page, theory: QueueTheory, form: ProductForm) -> None:
    condensation = theory.results.get("condensation")
    condition = theory.results.get("condenses_if")
    has_radius = isinstance(theory.results.get("exists_if"), sp.Rel)
    if LAMBDA in theory.algebra.levels.symbols:
        page.say(
            "The rates depend on $lambda$, which a ring does not have. So for a ring this is an approximation."
        )
    elif "may_stop" in theory.results:
        page.say("This is for a large ring that keeps moving. But {reason}.", reason=MAY_STOP)
    elif condensation == CONDENSED:
        page.say(
            f"This is {_EXACT}, up to any critical density{{condition}}. At it, $x$ reaches the bound on $lambda$, and "
            "stays there: all further clients condense in one queue.",
            condition=[". There is one if ", condition] if isinstance(condition, sp.Rel) else "",
        )
    elif condensation is not None or not (form.is_geometric or has_radius):
        page.say(f"This is {_EXACT}, unless its clients condense in one queue. Whether they do is not known.")
    else:
        page.say(f"This is {_EXACT}.")


def write_without_formulas(sheet: Sheet, theory: QueueTheory, *, is_best_theory: bool) -> None:
    """Write the diagram of a queue whose weights are known only as numbers. The best theory is the note's result."""
    is_exact = theory.product_form is not None and LAMBDA not in theory.algebra.levels.symbols
    is_exact = is_exact and "may_stop" not in theory.results
    kind = f"{_EXACT}, unless it condenses" if is_exact else "an approximation"
    assumption = f"Take the queues to be independent, which is {kind}. "
    ring = ring_of(sheet, theory.model.clients, theory.floor)
    h = derivatives_of_h(sheet)
    z = sheet.symbol("z")
    mean_rate = through_generating_function(sheet, z, arrival_rate=LAMBDA * z).h_t.subs(z, 1)
    _begin(sheet, ring, "lambda", assumption)
    pages = [sheet.steps]
    if is_best_theory:
        pages.append(sheet.result)
        sheet.result.say(
            "{assumption}{introduction}", assumption=assumption, introduction=introduction(sheet)
        )
    for page in pages:
        page.show(sheet.symbol("phi"), ring.flow.subs(h.h_t, mean_rate))
        page.show(variance_symbol(sheet), ring.variance)
        page.say(
            "Here $lambda$ is the arrival rate at which one queue alone has the mean length {length}. {numbers}",
            length=Equation(h.h_s, ring.clients_per_queue),
            numbers=where_numbers_are("product-form"),
        )
        say_where_it_flows(sheet, page, theory.model.clients, theory.floor, [theory])
    if is_best_theory:
        sheet.result.say(_H_IS_BELOW)
