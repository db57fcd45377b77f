"""The step of a note that gives one queue's stationary weights, or a recursion for them (section 3)."""

import sympy as sp

from abtasep._support.typeset import Equation, in_order, listed
from abtasep.methods.derivation.sheet import Sheet
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.printing import Statement
from abtasep.symbolic.queues import balance
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.queues.existence import NEVER, lambda_below
from abtasep.symbolic.queues.product_form import OWN_SYMBOLS, ProductForm
from abtasep.symbolic.queues.report import MAX_LEVELS_SHOWN, QueueTheory
from abtasep.symbolic.queues.verdict import as_equations
from abtasep.symbolic.shortening import with_one_power


def in_own_symbols(sheet: Sheet, formula: sp.Expr) -> sp.Expr:
    """Return a formula of `ProductForm` in the note's symbols."""
    names = {symbol: symbol.name for symbol in OWN_SYMBOLS} | {DENSITY: "rho"}
    meanings = {symbol: sheet.symbol(name) for symbol, name in names.items() if formula.has(symbol)}
    return formula.xreplace(meanings).replace(sp.Mul, _with_shorter_rising_products)


def _with_shorter_rising_products(*factors: sp.Expr) -> sp.Expr:
    """(a - 1) times the product that rises from a is the one that rises from a - 1. From 1, that is a factorial."""
    product: sp.Expr = sp.Mul(*factors)
    for factor in factors:
        rising, power = factor.as_base_exp()
        if isinstance(rising, sp.RisingFactorial):
            first, count = rising.args
            if first == 2:
                product *= sp.factorial(count + 1) ** power / factor
            elif (first - 1) ** power in factors:
                product *= (sp.RisingFactorial(first - 1, count + 1) / (first - 1)) ** power / factor
    return product


def provisos(theory: QueueTheory) -> list[sp.Rel]:
    """Return what the formulas of a product form assume of the parameters, beyond their signs."""
    large_n = theory.product_form.assumptions if theory.product_form else []
    return [*as_equations(theory.verdict.solution), *large_n]


def write_product_form(sheet: Sheet, theory: QueueTheory, form: ProductForm) -> None:
    """Write the weights of a queue with partial balance, and when they can be normalised."""
    steps = sheet.steps
    levels = theory.algebra.levels
    sheet.step("The measure", "measure")
    if theory.verdict.solution:
        steps.say("From here on, assume {solution}.", solution=listed(as_equations(theory.verdict.solution)))
    steps.say(
        "The second condition gives each level from the one below. If the empty queue has the weight 1, then"
    )
    tail = form.tail if form.has_formulas else None
    low_levels = form.start if isinstance(tail, sp.Matrix) else form.start + 1
    shown = low_levels if sheet.full else min(low_levels, MAX_LEVELS_SHOWN)
    for level in range(shown):
        for name, weight in zip(balance.weights(levels, level), form.weights[level]):
            if weight != 0:
                steps.show(name, LAMBDA**level * weight)
    if isinstance(tail, sp.Matrix):
        for name, weight in zip(balance.weights(levels, N), tail):
            if weight != 0:
                formula = in_own_symbols(sheet, with_one_power(LAMBDA**N * weight, N))
                steps.show(name, formula, remark=sheet.from_level(form.start))
    if shown < low_levels:
        steps.say(
            "{option} adds the weights from {level} on.", option=sheet.full_option, level=Equation(N, shown)
        )
    if not isinstance(tail, sp.Matrix) or sheet.full:
        _write_step(sheet, theory, LAMBDA * form.step.T, form.start)
    _write_existence(sheet, theory)


def _write_step(sheet: Sheet, theory: QueueTheory, matrix: sp.Matrix, start: int) -> None:
    """The recursion, with a matrix that acts on the column of a level's weights."""
    phases = theory.algebra.levels.phases
    step = sheet.function("R")(N) if matrix.has(N) else sheet.symbol("R")
    weights = sp.Function("pi")
    if len(phases) > 1:
        sheet.steps.say(
            "Write {weights} for the column of a level's weights, by phase. Then", weights=weights(N)
        )
    sheet.steps.show_as_it_is(Equation(weights(N + 1), step * weights(N)), sheet.from_level(start))
    sheet.steps.matrix(step, matrix, phases)


def write_recursion(sheet: Sheet, theory: QueueTheory) -> None:
    """Write how the weights of a queue follow from each other, without partial balance."""
    steps = sheet.steps
    levels = theory.algebra.levels
    sheet.step("The measure", "measure")
    recursion = theory.results.get("recursion_matrix")
    if recursion is None:
        steps.say(
            "The weights of the queue alone have no formula here. The balance equations give them as numbers."
        )
    elif isinstance(recursion, sp.MatrixBase):
        steps.say(
            "As many clients leave level {above} as arrive at level $n$, and the phase after a departure does not "
            "depend on the phase before. So each level of the queue alone follows from the one below.",
            above=N + 1,
        )
        _write_step(sheet, theory, recursion, levels.threshold)
    else:
        _write_matrix_geometric(sheet, theory)
    _write_existence(sheet, theory)


def _write_matrix_geometric(sheet: Sheet, theory: QueueTheory) -> None:
    steps = sheet.steps
    levels = theory.algebra.levels
    names = [sp.Symbol(sheet.name(name), commutative=False) for name in ("R", "Q_plus", "Q_0", "Q_minus")]
    step, up, within, down = names
    weights = sp.Function("pi")
    steps.say(
        "The weights of the queue alone are matrix-geometric (Neuts, 1981). Let {weights} be the row of a level's "
        "weights, by phase, and $R$ the least nonnegative matrix that solves the second equation.",
        weights=weights(N),
    )
    steps.show_as_it_is(Equation(weights(N + 1), weights(N) * step), sheet.from_level(levels.threshold))
    steps.show_as_it_is(Equation(in_order(up, step * within, step**2 * down), 0))
    steps.say(
        "The three matrices hold the rates from a row's phase to a column's: up a level, within it, and down."
    )
    for name, block in zip((up, within, down), balance.generator_blocks(levels.at(N))):
        steps.matrix(name, block, levels.phases)


def _bound_on_arrivals(theory: QueueTheory) -> Statement | None:
    """The inequality for lambda under which the weights have a finite sum, or a remark on why there is none."""
    form = theory.product_form
    bound = theory.results.get("exists_if")
    if bound is None and form and form.direction is not None and not form.mean_rate.has(N, LAMBDA):
        bound = lambda_below(
            form.mean_rate
        )  # each level has the weight of the one below, times lambda over this
    if not isinstance(bound, sp.Rel):
        return bound
    # SymPy decides a minimum once it knows the signs.
    positive = {
        sp.Symbol(name): sp.Dummy(positive=True)
        for name, value in theory.model.parameters.items()
        if value > 0
    }
    return lambda_below(
        bound.rhs.xreplace(positive).xreplace({dummy: symbol for symbol, dummy in positive.items()})
    )


def _write_existence(sheet: Sheet, theory: QueueTheory) -> None:
    steps = sheet.steps
    form = theory.product_form
    if form and form.assumptions:
        for page in (sheet.result, steps):
            page.say(
                "How long queues behave depends on the parameters. What follows is only for {conditions}, as at "
                "their defaults. Change those for another case.",
                conditions=listed(form.assumptions),
            )
    bound = _bound_on_arrivals(theory)
    if bound == NEVER:
        for page in (sheet.result, steps):
            page.say(
                "The service rate falls to 0, so the weights have no finite sum. "
                "All clients of a large ring end in one queue, and nothing flows."
            )
    elif isinstance(bound, str):
        steps.say("Where the weights have a finite sum is {reason}.", reason=bound)
    elif not isinstance(bound, sp.Rel):
        steps.say("No formula was derived for the largest $lambda$ at which the weights have a finite sum.")
    elif bound.rhs == sp.oo:
        steps.say("The weights have a finite sum for every $lambda$.")
    else:
        steps.say("The weights have a finite sum if")
        steps.show(bound)
