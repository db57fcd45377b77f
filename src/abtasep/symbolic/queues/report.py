"""Everything that can be derived for one queue, by name."""

from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from abtasep._support import linear
from abtasep._support.errors import LimitError
from abtasep.models.asymptotics.far_levels import check_every_level
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.queues.graph import live_states
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import LAMBDA, N, QueueModel
from abtasep.models.two_speed import two_speed_rates
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.symbolic.printing import as_text
from abtasep.symbolic.queues import balance
from abtasep.symbolic.queues.algebra import QueueAlgebra
from abtasep.symbolic.queues.partial_balance import Verdict, partial_balance
from abtasep.symbolic.queues.product_form import ProductForm
from abtasep.symbolic.queues.reversibility import reversibility

MAX_LEVELS_SHOWN = 8
_NOT_NECESSARY = (
    "These conditions are sufficient, not necessary: their failure alone does not rule out a product form."
)


def _balance(queue: QueueAlgebra) -> list[sp.Eq]:
    """Outflow = inflow for each live state of the low levels, and for any higher level."""
    levels, equations = queue.levels, []
    low: list[Any] = list(range(queue.tail_start + 1))
    dead = {
        weight: 0
        for n in range(len(low) + 1)
        for weight, live in zip(balance.weights(levels, n), queue.live(n))
        if not live
    }
    for shift in (-1, 0, 1):
        dead |= {
            weight: 0 for weight, live in zip(balance.weights(levels, N + shift), queue.live(N)) if not live
        }
    for level in [*low[: min(queue.tail_start, MAX_LEVELS_SHOWN)], N]:
        sides = zip(*balance.balance_sides(levels, level), queue.live(level))
        equations += [
            sp.Eq(out.xreplace(dead), into.xreplace(dead), evaluate=False)
            for out, into, live in sides
            if live
        ]
    return equations


def _reversibility(queue: QueueAlgebra) -> dict[str, Any]:
    found = reversibility(queue)
    if not found.cycle:
        return {"reversible": "yes" if found.is_reversible else "undecided"}
    can_agree = found.backwards != 0 and not queue.field.sign(queue.field(found.forwards - found.backwards))
    return {
        "reversible": "no, unless the two products below are equal" if can_agree else "no",
        "cycle": " -> ".join(f"({level}, {phase})" for level, phase in found.cycle),
        "rates_forwards": found.forwards,
        "rates_backwards": found.backwards,
    }


def _verdict(verdict: Verdict) -> dict[str, Any]:
    found: dict[str, Any] = {"partial_balance": verdict.status}
    if verdict.conditions:
        found["conditions"] = [
            option[0] if len(option) == 1 else sp.And(*option) for option in verdict.conditions
        ]
    if verdict.checked_level is not None:
        found["checked_up_to"] = f"n = {verdict.checked_level}; beyond it, neither proved nor refuted"
    if failure := verdict.failure:
        name = "first" if failure.condition == 1 else "second"
        found["fails_at" if verdict.status == "fails" else "otherwise_fails_at"] = (
            f"the {name} condition, at n = {failure.level} in phase {failure.phase}"
        )
        found["residual"] = LAMBDA ** (failure.level + (failure.condition == 1)) * failure.residual
    if verdict.status != "holds":
        found["note"] = _NOT_NECESSARY
    if len(verdict.conditions) > 1 and verdict.solution:
        found["what_follows_assumes"] = ", ".join(as_text(sp.Eq(*pair)) for pair in verdict.solution.items())
    return found


def _without_partial_balance(queue: QueueAlgebra) -> dict[str, Any]:
    """The recursion of the queue alone, and the arrival rates that a long queue can serve."""
    levels, field, found = queue.levels, queue.field, {}
    live = np.flatnonzero(queue.live(N))
    tail = levels.at(N + 1)
    if (landing := balance.landing_law(tail)) is not None:
        restart = field.array(balance.restart_matrix(tail, landing))
        found["recursion_matrix"] = LAMBDA * field.matrix(queue.at(N).arrivals @ linear.inverse(restart)).T
    elif queue.is_homogeneous:
        step, size = sp.MatrixSymbol("R", queue.size, queue.size), queue.size
        staying = balance.leaving(tail) + LAMBDA * sp.eye(size)
        left = sp.MatAdd(
            sp.ImmutableMatrix(LAMBDA * tail.arrivals), step**2 * sp.ImmutableMatrix(tail.departures)
        )
        found["recursion"] = "weights(n + 1) = weights(n) R, with the least nonnegative solution R of:"
        found["recursion_matrix"] = sp.Eq(left, step * sp.ImmutableMatrix(staying), evaluate=False)
    if queue.is_homogeneous:
        up, down, switches = (block[np.ix_(live, live)] for block in queue.at(N))
        phase_laws = linear.left_null_space(linear.outflow(up * field(LAMBDA) + down + switches, down * 0))[0]
        served = [field.expression(law @ down.sum(axis=1) / law.sum()) for law in phase_laws]
        found["exists_if"] = sp.Lt(LAMBDA, sp.Min(*served), evaluate=False)
    return found


def queue_results(model: QueueModel) -> dict[str, Any]:
    values = {sp.Symbol(name): value for name, value in model.parameters.items()}
    numeric = levels_of(model)
    if LAMBDA not in numeric.symbols:
        with suppress(LimitError):  # what rests on large n is then reported as not known
            check_every_level(numeric)
            if len(numeric.phases) == 1:
                MeanRate(numeric.at(N).departures[0]).require_positive(numeric.threshold)
        live_states(numeric.table(numeric.threshold + 2_000), numeric.phases)
    positive = frozenset(symbol for symbol, value in values.items() if value > 0)
    levels = levels_of(model, symbolic=True)
    queue, verdict = QueueAlgebra(levels, positive), partial_balance(levels, positive)
    found = {"balance": _balance(queue)} | _reversibility(queue) | _verdict(verdict)
    if verdict.weights:
        return found | ProductForm(levels, verdict, model.clients, values).formulas()
    found |= _without_partial_balance(queue)
    if two_speed_rates(model):
        theory, chosen = jam_theory(), {sp.Symbol(name): model.parameters[name] for name in model._chosen}
        found["exists_if"] = sp.Lt(LAMBDA, theory.capacity).subs(chosen)
        more = {name: theory[name].subs(chosen) for name in theory.NAMES if name not in found}
        found |= {name: value for name, value in more.items() if not value.has(sp.nan, sp.zoo)}
    return found
