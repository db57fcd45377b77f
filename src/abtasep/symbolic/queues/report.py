"""Everything that can be derived for one queue, by name: what `derive` shows (sections 3 and 4).

First come the balance equations, reversibility and the verdict on partial balance. With partial balance, the formulas
of `product_form` follow. Without it, there is still a recursion for the weights of the queue alone, and a condition
for its stability. The notation is that of this package's `__init__`.
"""

from contextlib import suppress

import numpy as np
import sympy as sp
from scipy.sparse import csr_array

from abtasep._support import linear
from abtasep._support.errors import LimitError
from abtasep.models.asymptotics.far_levels import check_every_level
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.jam_queue import jam_queue_formulas
from abtasep.models.queues.graph import closed_classes, live_states
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import LAMBDA, N, QueueModel
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.symbolic.printing import Statement, as_text
from abtasep.symbolic.queues import balance
from abtasep.symbolic.queues.algebra import Level, QueueAlgebra
from abtasep.symbolic.queues.existence import lambda_below
from abtasep.symbolic.queues.partial_balance import partial_balance
from abtasep.symbolic.queues.product_form import ProductForm
from abtasep.symbolic.queues.reversibility import reversibility
from abtasep.symbolic.queues.verdict import Verdict, as_equations

# The balance equations of at most this many low levels are shown, to keep the output short.
MAX_LEVELS_SHOWN = 8
# The rates at the parameters' defaults are tabulated this far into the tail, to catch an invalid queue even where the
# analysis of large n gives up. The table costs little beside the algebra. No measurement fixes the value.
_TAIL_LEVELS_CHECKED = 2_000
_NOT_NECESSARY = (
    "These conditions are sufficient, not necessary: their failure alone does not rule out a product form."
)


def queue_results(model: QueueModel) -> dict[str, Statement]:
    """Return the queue's theory, with each parameter that the user has not set as a symbol.

    Raises
    ------
    InputError
        If the queue is not valid at its parameters' values, or a formula grows too long.
    """
    _require_valid(model)
    values = {sp.Symbol(name): value for name, value in model.parameters.items()}
    positive = frozenset(symbol for symbol, value in values.items() if value > 0)
    levels = levels_of(model, symbolic=True)
    queue = QueueAlgebra(levels, positive)
    verdict = partial_balance(levels, positive)
    found: dict[str, Statement] = {"balance": _balance_equations(queue)}
    found |= _reversibility_results(queue)
    found |= _verdict_results(verdict)
    if verdict.weights:
        return found | ProductForm(levels, verdict, model.clients, values).formulas()
    found |= _recursion_results(queue)
    if queue.is_homogeneous:
        found["exists_if"] = lambda_below(_capacity(queue))
    jam_parameters = jam_queue_formulas(model)
    if jam_parameters is not None:
        found = _with_jam_theory(found, model, jam_parameters)
    return found


def _require_valid(model: QueueModel) -> None:
    """Refuse a queue that, at its parameters' values, has a bad rate at some level or no single steady state."""
    levels = levels_of(model)
    if LAMBDA in levels.symbols:
        return  # its rates are not numbers
    # If large n is out of reach, what rests on it is later reported as not known.
    with suppress(LimitError):
        check_every_level(levels)
        if len(levels.phases) == 1:
            MeanRate(levels.at(N).departures[0]).require_positive(levels.threshold)
    # Both calls are made only for the errors that they raise.
    live_states(levels.table(levels.threshold + _TAIL_LEVELS_CHECKED), levels.phases)


def _weights_that_are_zero(queue: QueueAlgebra) -> dict[sp.Expr, int]:
    """The substitution pi_PHASE(n) -> 0, for the states in the equations shown that are not live."""
    levels: list[Level] = [*range(queue.tail_start + 2), N - 1, N, N + 1]
    zeros = {}
    for level in levels:
        for weight, is_live in zip(balance.weights(queue.levels, level), queue.live(level)):
            if not is_live:
                zeros[weight] = 0
    return zeros


def _balance_equations(queue: QueueAlgebra) -> list[sp.Eq]:
    """Outflow = inflow, for each live state of the low levels and of a level n in the tail."""
    zeros = _weights_that_are_zero(queue)
    levels: list[Level] = [*range(min(queue.tail_start, MAX_LEVELS_SHOWN)), N]
    equations = []
    for level in levels:
        fluxes = balance.balance_sides(queue.levels, level)
        for outflow, inflow, is_live in zip(fluxes.outflow, fluxes.inflow, queue.live(level)):
            if is_live:
                equations.append(sp.Eq(outflow.xreplace(zeros), inflow.xreplace(zeros), evaluate=False))
    return equations


def _reversibility_results(queue: QueueAlgebra) -> dict[str, Statement]:
    is_reversible, cycle = reversibility(queue)
    if cycle is None:
        return {"reversible": "yes" if is_reversible else "undecided"}
    may_be_equal = cycle.backwards != 0 and not queue.field.sign(
        queue.field(cycle.forwards - cycle.backwards)
    )
    return {
        "reversible": "no, unless the two products below are equal" if may_be_equal else "no",
        "cycle": " -> ".join(
            f"({state.level}, {queue.levels.phases[state.phase]})" for state in cycle.states
        ),
        "rates_forwards": cycle.forwards,
        "rates_backwards": cycle.backwards,
    }


def _verdict_results(verdict: Verdict) -> dict[str, Statement]:
    found: dict[str, Statement] = {"partial_balance": verdict.status}
    if verdict.conditions:
        found["conditions"] = [
            equations[0] if len(equations) == 1 else sp.And(*equations) for equations in verdict.conditions
        ]
    if verdict.checked_level is not None:
        found["checked_up_to"] = f"n = {verdict.checked_level}; beyond it, neither proved nor refuted"
    failure = verdict.failure
    if failure is not None:
        if failure.condition == 1:
            ordinal = "first"
            power_of_lambda = failure.level + 1
        else:
            ordinal = "second"
            power_of_lambda = failure.level
        name = "fails_at" if verdict.status == "fails" else "otherwise_fails_at"
        found[name] = f"the {ordinal} condition, at n = {failure.level} in phase {failure.phase}"
        found["residual"] = LAMBDA**power_of_lambda * failure.residual
    if verdict.status != "holds":
        found["note"] = _NOT_NECESSARY
    if len(verdict.conditions) > 1 and verdict.solution:
        found["what_follows_assumes"] = ", ".join(map(as_text, as_equations(verdict.solution)))
    return found


def _recursion_results(queue: QueueAlgebra) -> dict[str, Statement]:
    """How the weights of level n + 1 follow from those of a level n in the tail, without partial balance."""
    tail = queue.levels.at(N + 1)
    # The departures that land in level n + 1 are those of level n + 2.
    landing = balance.landing_law(queue.levels.at(N + 2))
    if landing is not None:
        restart = queue.field.array(balance.restart_matrix(tail, landing))
        step = queue.field.matrix(queue.at(N).arrivals @ linear.inverse(restart))
        return {"recursion_matrix": LAMBDA * step.T}
    if not queue.is_homogeneous:
        return {}
    # The matrix-geometric solution (Neuts, 1981). With pi(n + 1) = pi(n) R, the balance equations become
    # lambda A + R^2 D = R (M + lambda).
    unknown = sp.MatrixSymbol("R", queue.size, queue.size)
    inflow = sp.MatAdd(
        sp.ImmutableMatrix(LAMBDA * tail.arrivals), unknown**2 * sp.ImmutableMatrix(tail.departures)
    )
    outflow = unknown * sp.ImmutableMatrix(balance.outflow_matrix(tail) + LAMBDA * sp.eye(queue.size))
    return {
        "recursion": "weights(n + 1) = weights(n) R, with the least nonnegative solution R of:",
        "recursion_matrix": sp.Eq(inflow, outflow, evaluate=False),
    }


def _capacity(queue: QueueAlgebra) -> sp.Expr:
    """The mean service rate of a very long queue whose tail does not depend on n. It is stable for lambda below that.

    Far from empty, the phase is a Markov chain of its own. If that has several closed classes, the slowest counts.
    """
    live = np.flatnonzero(queue.live(N))
    arrivals, departures, switches = (block[np.ix_(live, live)] for block in queue.at(N))
    phase_changes = arrivals * queue.field(LAMBDA) + departures + switches
    service_rates = departures.sum(axis=1)
    mean_rates = []
    for phases in closed_classes(csr_array(phase_changes.astype(bool))):
        law = linear.stationary_law(phase_changes[np.ix_(phases, phases)])
        mean_rates.append(queue.field.expression(law @ service_rates[phases]))
    return sp.Min(*mean_rates)


def _with_jam_theory(
    found: dict[str, Statement], model: QueueModel, jam_parameters: dict[str, sp.Expr]
) -> dict[str, Statement]:
    """Add the formulas of section 5.2, except those that are singular at the user's values.

    `jam_parameters` gives each parameter of that theory as a formula in the model's, which may have other names.
    """
    meanings = {
        sp.Symbol(name): model._bound(formula, symbolic=True)
        for name, formula in (jam_parameters | {"lambda": LAMBDA}).items()
    }
    numbers = {symbol: meaning for symbol, meaning in meanings.items() if meaning.is_number}
    theory = jam_theory()
    formulas = {name: theory[name] for name in theory.NAMES if name not in found}
    found = dict(found)
    for name, formula in ({"exists_if": sp.Lt(LAMBDA, theory.capacity)} | formulas).items():
        # `xreplace` renames all symbols at once, which matters if the model uses the theory's names in other roles.
        in_models_terms = formula.subs(numbers).xreplace(meanings)
        if not in_models_terms.has(sp.nan, sp.zoo):
            found[name] = in_models_terms
    return found
