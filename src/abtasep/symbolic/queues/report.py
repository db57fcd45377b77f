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
from abtasep.models.queues.floors import above_floor, floor_of, stands_still
from abtasep.models.queues.graph import closed_classes, live_states
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import LAMBDA, N, QueueModel
from abtasep.models.queues.ring_states import MAY_STOP, can_hold_back
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.symbolic.printing import Statement, as_text
from abtasep.symbolic.queues import balance
from abtasep.symbolic.queues.algebra import Level, QueueAlgebra
from abtasep.symbolic.queues.ensemble import with_spare_clients
from abtasep.symbolic.queues.existence import lambda_below
from abtasep.symbolic.queues.partial_balance import partial_balance
from abtasep.symbolic.queues.product_form import ProductForm
from abtasep.symbolic.queues.reversibility import Reversibility, reversibility
from abtasep.symbolic.queues.verdict import Verdict, as_equations

# The balance equations of at most this many low levels are shown, to keep the output short.
MAX_LEVELS_SHOWN = 8
# The rates at the parameters' defaults are tabulated this far into the tail, to catch an invalid queue even where the
# analysis of large n gives up. The table costs little beside the algebra. No measurement fixes the value.
_TAIL_LEVELS_CHECKED = 2_000
_NOT_NECESSARY = (
    "These conditions are sufficient, not necessary: their failure alone does not rule out a product form."
)


class QueueTheory:
    """A queue's theory, with each parameter that the user has not set as a symbol.

    Attributes
    ----------
    model, algebra, verdict, reversibility
        The queue, its matrices, and what was found about its partial balance and its reversibility.
    floor, stands_still_below
        The level below which the queue never falls again. Everywhere else here, n counts the clients above it.
        A ring that cannot fill its floors either stands still, or depends on its start.
    product_form
        The formulas that follow from partial balance, or None without it.
    results
        Formulas and remarks, by name.

    Raises
    ------
    InputError
        If the queue is not valid at its parameters' values, or a formula grows too long.
    """

    def __init__(self, model: QueueModel) -> None:
        whole_queue = levels_of(model, symbolic=True)
        self.floor = floor_of(whole_queue)
        self.stands_still_below = stands_still([whole_queue], spare=0)
        _require_valid(model, self.floor)
        values = {sp.Symbol(name): value for name, value in model.parameters.items()}
        positive = frozenset(symbol for symbol, value in values.items() if value > 0)
        levels = above_floor(whole_queue)
        self.model = model
        self.algebra = QueueAlgebra(levels, positive)
        self.verdict = partial_balance(levels, positive)
        self.reversibility = reversibility(self.algebra)
        self.product_form = (
            ProductForm(levels, self.verdict, model.clients, values, self.floor)
            if self.verdict.weights
            else None
        )
        self.results = self._results()
        if self.product_form and can_hold_back(whole_queue, self.floor):
            self.results["may_stop"] = MAY_STOP

    def _results(self) -> dict[str, Statement]:
        queue = self.algebra
        found: dict[str, Statement] = floor_results(self.model.clients, sp.Integer(self.floor))
        found["balance"] = _balance_equations(queue)
        found |= _reversibility_results(queue, self.reversibility)
        found |= _verdict_results(self.verdict)
        if self.product_form:
            return found | self.product_form.formulas
        found |= _recursion_results(queue)
        if queue.is_homogeneous:
            found["exists_if"] = lambda_below(_capacity(queue))
        jam_parameters = jam_queue_formulas(self.model)
        if jam_parameters is not None:
            found = _with_jam_theory(found, self.model, jam_parameters)
        return found


def floor_results(clients: str, floor: sp.Expr) -> dict[str, Statement]:
    """Return the `floor`, and the densities at which a ring has spare clients; or nothing, if the floor is 0."""
    if floor == 0:
        return {}
    return {"floor": floor, "holds_for": with_spare_clients(clients, floor)}


def _require_valid(model: QueueModel, floor: int) -> None:
    """Refuse a queue that, at its parameters' values, has a bad rate at some level or no single steady state."""
    levels = levels_of(model)
    if floor_of(levels) == floor:  # a default of 0 may raise it, and the queue is then refused below
        levels = above_floor(levels)
    if LAMBDA in levels.symbols:
        return  # its rates are not numbers
    # If large n is out of reach, what rests on it is later reported as not known.
    with suppress(LimitError):
        check_every_level(levels)
        if len(levels.phases) == 1:
            MeanRate(levels.at(N).departures[0]).require_positive(levels.threshold)
    # Both calls are made only for the errors that they raise.
    live_states(levels.table(levels.threshold + _TAIL_LEVELS_CHECKED), levels.phases)


def first_level_of_tail(queue: QueueAlgebra) -> int:
    """Return a level from which on the balance equations in n hold, though they leave out the phases that die out."""
    has_last_arrival = (queue.live(queue.tail_start - 1) & ~queue.live(N)).any()
    return queue.tail_start + 1 if has_last_arrival else queue.tail_start


def between_live_states(queue: QueueAlgebra, level: Level, fluxes: balance.Fluxes) -> dict[str, sp.Eq]:
    """Return outflow = inflow for each live phase of a level, without the weights of states that are not live."""
    zeros = {
        weight: 0
        for near in (level - 1, level, level + 1)
        if near != -1
        for weight, is_live in zip(balance.weights(queue.levels, near), queue.live(near))
        if not is_live
    }
    return {
        phase: sp.Eq(outflow.xreplace(zeros), inflow.xreplace(zeros), evaluate=False)
        for phase, outflow, inflow, is_live in zip(queue.levels.phases, *fluxes, queue.live(level))
        if is_live
    }


def level_equations(queue: QueueAlgebra, level: Level) -> dict[str, sp.Eq]:
    """Return the balance equation of each live phase of a level."""
    return between_live_states(queue, level, balance.balance_sides(queue.levels, level))


def _balance_equations(queue: QueueAlgebra) -> list[sp.Eq]:
    """Those of the low levels, and of a level n in the tail."""
    levels: list[Level] = [*range(min(first_level_of_tail(queue), MAX_LEVELS_SHOWN)), N]
    return [equation for level in levels for equation in level_equations(queue, level).values()]


def _reversibility_results(queue: QueueAlgebra, found: Reversibility) -> dict[str, Statement]:
    is_reversible, cycle = found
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
    up, within, down = map(sp.ImmutableMatrix, balance.generator_blocks(tail))
    inflow = sp.MatAdd(up, unknown**2 * down)
    outflow = unknown * -within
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
