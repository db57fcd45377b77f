"""The steps of a note on one queue's balance equations, and on its partial balance (section 3)."""

from collections.abc import Iterator
from itertools import groupby, islice

import sympy as sp
from sympy.core.function import AppliedUndef

from abtasep._support.typeset import Between, Bullets, Equation, Text, in_order, listed
from abtasep.methods.derivation.sheet import Page, Sheet
from abtasep.models.queues.model import N
from abtasep.symbolic.queues import balance
from abtasep.symbolic.queues.algebra import Level, QueueAlgebra
from abtasep.symbolic.queues.report import (
    MAX_LEVELS_SHOWN,
    QueueTheory,
    between_live_states,
    first_level_of_tail,
    level_equations,
)
from abtasep.symbolic.queues.verdict import Failure, as_equations
from abtasep.symbolic.rational import tidy
from abtasep.symbolic.shortening import factored

_ORDINALS = {1: "first", 2: "second"}
_NOT_NECESSARY = "Partial balance is only sufficient: a product form without it is not ruled out."


def _by_weight(flux: sp.Expr) -> sp.Expr:
    """A sum of weights times rates, with one term for each weight, from the lowest level up."""
    weights = sorted(flux.atoms(AppliedUndef), key=lambda weight: (weight.args[0].subs(N, 0), str(weight)))
    return in_order(*(factored(flux.diff(weight)) * weight for weight in weights))


def _readable(equation: sp.Eq) -> Equation:
    return Equation(_by_weight(equation.lhs), _by_weight(equation.rhs))


def _follows_from_tail(queue: QueueAlgebra, tail: dict[str, sp.Eq], level: int) -> bool:
    """Whether the equations in n, at this level, are the level's own."""
    own = level_equations(queue, level)
    if own.keys() != tail.keys():
        return False
    differences = [
        mine - general.subs(N, level)
        for phase in own
        for mine, general in zip(own[phase].args, tail[phase].args)
    ]
    return all(not difference.has(sp.nan, sp.zoo) and tidy(difference) == 0 for difference in differences)


def _around_n(equation: sp.Eq, level: int) -> sp.Eq:
    """A level's equation, with n written for that level."""
    shifted = {weight: weight.func(N + weight.args[0] - level) for weight in equation.atoms(AppliedUndef)}
    return sp.Eq(equation.lhs.xreplace(shifted), equation.rhs.xreplace(shifted), evaluate=False)


def _runs_of_like_levels(queue: QueueAlgebra, count: int) -> Iterator[list[int]]:
    """The lowest levels, in runs that have the same equations."""

    def in_terms_of_n(level: int) -> list[sp.Eq]:
        return [_around_n(equation, level) for equation in level_equations(queue, level).values()]

    return (list(run) for _, run in groupby(range(count), in_terms_of_n))


def write_equations(sheet: Sheet, theory: QueueTheory) -> None:
    """Write the balance equations, and whether the queue is reversible."""
    queue = theory.algebra
    steps = sheet.steps
    sheet.step("The balance equations", "balance")
    weights = balance.weights(queue.levels, N)
    levels: list[Level] = [*range(queue.tail_start), N]
    all_recur = all(queue.live(level).all() for level in levels)
    steps.say(
        "Take one queue alone, with Poisson arrivals at rate $lambda$. Let {weight} be the stationary weight of "
        "$n$ clients{phase}. The flux out of each state equals the flux into it.{unreached}",
        weight=weights[0],
        phase=f" in phase {queue.levels.phases[0]}, and so on" if queue.size > 1 else "",
        unreached="" if all_recur else " States that do not recur have the weight 0, and are left out.",
    )
    tail = level_equations(queue, N)
    start = first_level_of_tail(queue)
    while start > 1 and _follows_from_tail(queue, tail, start - 1):
        start -= 1
    runs = _runs_of_like_levels(queue, start)
    shown = 0
    for run in runs if sheet.full else islice(runs, MAX_LEVELS_SHOWN):
        first, last = run[0], run[-1]
        for equation in level_equations(queue, first).values():
            if first == last:
                steps.show_as_it_is(_readable(equation))
            else:
                steps.show_as_it_is(_readable(_around_n(equation, first)), ["for ", Between(first, N, last)])
        shown = last + 1
    for equation in tail.values():
        steps.show_as_it_is(_readable(equation), sheet.from_level(start))
    if shown < start:
        left_out = Between(shown, N, start - 1)
        steps.say("{option} adds the equations for {levels}.", option=sheet.full_option, levels=left_out)
    _write_reversibility(steps, theory)


def _write_reversibility(steps: Page, theory: QueueTheory) -> None:
    is_reversible, cycle = theory.reversibility
    if cycle is None:
        steps.say(
            "The queue is reversible."
            if is_reversible
            else "Whether the queue is reversible was not decided."
        )
        return
    phases = theory.algebra.levels.phases
    states: list[Text] = [
        ["(", sp.sympify(state.level), f", {phases[state.phase]})"] for state in cycle.states
    ]
    steps.say(
        "The queue is not reversible{unless}: around the cycle {cycle}, the product of the rates is {forwards} "
        "one way and {backwards} the other.",
        unless="" if theory.results["reversible"] == "no" else ", unless two products happen to be equal",
        cycle=listed(states, " → ", " → "),
        forwards=cycle.forwards,
        backwards=cycle.backwards,
    )


def write_test(sheet: Sheet, theory: QueueTheory) -> None:
    """Write the test of partial balance, and its verdict."""
    steps = sheet.steps
    verdict = theory.verdict
    sheet.step("The test of partial balance", "partial-balance")
    steps.say(
        "If each of those equations splits in two, the steady state of a ring is the product of its queues' own "
        "weights. That is partial balance (section 3.2 of the paper):"
    )
    steps.blocks.append(
        Bullets(
            [
                "The first condition: the flux into a state by a departure equals the flux out of it by an arrival.",
                "The second condition: the other fluxes balance each other. This fixes the weights.",
            ]
        )
    )
    if verdict.failure:
        _write_failure(sheet, theory, verdict.failure)
    if verdict.status == "holds":
        steps.say("Both hold. This is proved for every $n$, and for all allowed values of the symbols.")
        sheet.result.say("Partial balance holds, so a ring of queues has a product form.")
    elif verdict.status == "fails":
        steps.say("No allowed values of the symbols mend that, so the test fails. " + _NOT_NECESSARY)
        sheet.result.say("Partial balance fails, so it gives no product form.")
    elif verdict.status == "conditional":
        steps.say("Both conditions hold, as is proved for every $n$, if")
        _write_conditions(steps, theory)
        steps.say(_NOT_NECESSARY)
        sheet.result.say("Partial balance holds, and so a ring of queues has a product form, if")
        _write_conditions(sheet.result, theory)
        if len(verdict.conditions) > 1 and verdict.solution:
            sheet.result.say(
                "What follows assumes {solution}.", solution=listed(as_equations(verdict.solution))
            )
    else:
        _write_undecided(sheet, theory)


def write_verdict_in_brief(page: Page, theory: QueueTheory) -> None:
    """Write the verdict on partial balance, without the test."""
    verdict = theory.verdict
    if verdict.status == "holds":
        page.say(
            "Partial balance holds. This is proved for every $n$, and for all allowed values of the symbols."
        )
    elif verdict.status == "conditional":
        page.say("Partial balance holds if")
        _write_conditions(page, theory)
    elif verdict.status == "fails" and verdict.failure:
        page.say(
            "Partial balance fails: its {ordinal} condition does at {level} in phase {phase}.",
            ordinal=_ORDINALS[verdict.failure.condition],
            level=Equation(N, verdict.failure.level),
            phase=verdict.failure.phase,
        )
    else:
        page.say("Whether partial balance holds is undecided.")


def _write_failure(sheet: Sheet, theory: QueueTheory, failure: Failure) -> None:
    queue = theory.algebra
    sheet.steps.say(
        "Give the empty queue the weight 1. In general the {ordinal} condition then fails at {level}{phase}, "
        "where the flux in less the flux out is",
        ordinal=_ORDINALS[failure.condition],
        level=Equation(N, failure.level),
        phase=f" in phase {failure.phase}" if queue.size > 1 else "",
    )
    fluxes = balance.partial_sides(queue.levels, failure.level)[failure.condition - 1]
    outflow, inflow = between_live_states(queue, failure.level, fluxes)[failure.phase].args
    residual = theory.results["residual"]
    assert isinstance(residual, sp.Expr)
    sheet.steps.show(in_order(_by_weight(inflow), -_by_weight(outflow)), residual)


def _write_conditions(page: Page, theory: QueueTheory) -> None:
    verdict = theory.verdict
    for number, equations in enumerate(verdict.conditions):
        if number:
            page.say("or if")
        for equation in equations:
            page.show_as_it_is(equation)


def _write_undecided(sheet: Sheet, theory: QueueTheory) -> None:
    verdict = theory.verdict
    if verdict.failure:
        reason = sheet.words(
            "Whether special values of the symbols mend that was neither proved nor refuted."
        )
    else:
        reason = sheet.words(
            "Both hold up to {level}. Beyond it, they were neither proved nor refuted.",
            level=Equation(N, verdict.checked_level or 0),
        )
    sheet.steps.say("{reason} " + _NOT_NECESSARY, reason=reason)
    sheet.result.say("Whether partial balance holds is undecided.")
