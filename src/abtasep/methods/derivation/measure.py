"""The step of a note that gives one queue's stationary weights, or a recursion for them (section 3)."""

import sympy as sp

from abtasep._support.typeset import Code, Equation, in_order
from abtasep.methods.derivation.sheet import Sheet
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.queues import balance
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.queues.existence import NEVER
from abtasep.symbolic.queues.product_form import OWN_SYMBOLS, ProductForm
from abtasep.symbolic.queues.report import MAX_LEVELS_SHOWN, QueueTheory
from abtasep.symbolic.shortening import with_one_power


def in_own_symbols(sheet: Sheet, formula: sp.Expr) -> sp.Expr:
    """Return a formula of `ProductForm` in the note's symbols."""
    names = {symbol: symbol.name for symbol in OWN_SYMBOLS} | {DENSITY: "rho"}
    meanings = {symbol: sheet.symbol(name) for symbol, name in names.items() if formula.has(symbol)}
    return formula.xreplace(meanings).replace(sp.RisingFactorial, _rising_product)


def _rising_product(first: sp.Expr, count: sp.Expr) -> sp.Expr:
    """first (first + 1) ..., as a factorial where it is one."""
    product: sp.Expr = (
        sp.factorial(first + count - 1) if first in (1, 2) else sp.RisingFactorial(first, count)
    )
    return product


def write_product_form(sheet: Sheet, theory: QueueTheory, form: ProductForm) -> None:
    """Write the weights of a queue with partial balance, and when they can be normalised."""
    steps = sheet.steps
    levels = theory.algebra.levels
    sheet.step("The measure", "measure")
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
    if isinstance(tail, sp.Matrix) and any(
        in_own_symbols(sheet, each).has(sp.RisingFactorial) for each in tail
    ):
        a, k = sheet.symbol("a"), sheet.symbol("k")
        steps.say(
            "Here {rising} is the product of $k$ factors that rise from $a$ in steps of 1.",
            rising=sp.RisingFactorial(a, k),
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


def _write_existence(sheet: Sheet, theory: QueueTheory) -> None:
    steps = sheet.steps
    results = theory.results
    bound = results.get("exists_if")
    if bound == NEVER:
        for page in (sheet.result, steps):
            page.say(
                "The service rate falls to 0, so the weights have no finite sum. "
                "All clients of a large ring end in one queue, and nothing flows."
            )
    elif isinstance(bound, str):
        steps.say("Where the weights have a finite sum is {reason}.", reason=bound)
    elif isinstance(bound, sp.Rel) and bound.rhs == sp.oo:
        steps.say("The weights have a finite sum for every $lambda$.")
    elif isinstance(bound, sp.Rel):
        steps.say("The weights have a finite sum if")
        steps.show(bound)
    if isinstance(assumed := results.get("large_n_assumes"), str):
        steps.say("For large $n$, this assumes {conditions}.", conditions=Code(assumed))
