"""The balance equations of a queue with Poisson arrivals, as SymPy formulas (section 3.1).

In the notation of this package's `__init__`, the flux out of each state of level n equals the flux into it:

    pi(n) (lambda + M(n)) = lambda pi(n - 1) A(n - 1) + pi(n + 1) D(n + 1).
"""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from abtasep.models.queues.levels import Blocks, Levels
from abtasep.models.queues.model import LAMBDA
from abtasep.symbolic.rational import tidy


class Fluxes(NamedTuple):
    """The two sides of a level's balance equations, each a row over the phases."""

    outflow: sp.Matrix
    inflow: sp.Matrix


def service_rates(blocks: Blocks[sp.Matrix]) -> sp.Matrix:
    """Return each phase's total rate of departure, as a column."""
    return (blocks.departures * sp.ones(blocks.departures.rows, 1)).applyfunc(sp.expand_mul)


def outflow_matrix(blocks: Blocks[sp.Matrix]) -> sp.Matrix:
    """Return M: weights times it are the flux out by departures and switches, less the flux in by switches."""
    switching_rates = blocks.switches * sp.ones(blocks.switches.rows, 1)
    return sp.diag(*(service_rates(blocks) + switching_rates)) - blocks.switches


def weights(levels: Levels, level: int | sp.Expr) -> sp.Matrix:
    """Return the unknown weights of a level: a row of functions pi_PHASE(n), or pi(n) if there is one phase."""
    names = ["pi"] if len(levels.phases) == 1 else [f"pi_{phase}" for phase in levels.phases]
    return sp.Matrix([[sp.Function(name)(level) for name in names]])


def balance_sides(levels: Levels, level: int | sp.Expr) -> Fluxes:
    """Return the whole flux out of, and into, each state of a level. Switches count on both sides."""
    here = weights(levels, level)
    blocks = levels.at(level)
    outflow = here * (outflow_matrix(blocks) + blocks.switches + LAMBDA * sp.eye(len(levels.phases)))
    inflow = here * blocks.switches + weights(levels, level + 1) * levels.at(level + 1).departures
    if level != 0:
        inflow += LAMBDA * weights(levels, level - 1) * levels.at(level - 1).arrivals
    return Fluxes(outflow, inflow)


def partial_sides(levels: Levels, level: int | sp.Expr) -> tuple[Fluxes, Fluxes]:
    """Return the two parts into which partial balance splits a level's equations (see `partial_balance`)."""
    whole = balance_sides(levels, level)
    first = Fluxes(
        outflow=LAMBDA * weights(levels, level),
        inflow=weights(levels, level + 1) * levels.at(level + 1).departures,
    )
    return first, Fluxes(whole.outflow - first.outflow, whole.inflow - first.inflow)


def generator_blocks(tail: Blocks[sp.Matrix]) -> tuple[sp.Matrix, sp.Matrix, sp.Matrix]:
    """Return the rates from a level up, within it and down. The second has each state's total on its diagonal."""
    leaving = outflow_matrix(tail) + LAMBDA * sp.eye(tail.switches.rows)
    return LAMBDA * tail.arrivals, -leaving, tail.departures


def level_flux(levels: Levels, level: int | sp.Expr) -> sp.Eq:
    """Return the *level balance*: arrivals at a level are as frequent as departures from the next.

    It holds for every queue, being the sum of the balance equations of all states up to that level.
    """
    upwards = LAMBDA * sum(weights(levels, level))
    downwards = weights(levels, level + 1) * service_rates(levels.at(level + 1))
    return sp.Eq(upwards, downwards[0], evaluate=False)


def landing_law(blocks: Blocks[sp.Matrix]) -> sp.Matrix | None:
    """Return the law of the phase after a departure, as a row. None if it depends on the phase before."""
    rates = service_rates(blocks).applyfunc(tidy)
    laws = [
        (blocks.departures[phase, :] / rate).applyfunc(tidy) for phase, rate in enumerate(rates) if rate != 0
    ]
    if not laws:
        return None
    all_agree = all(tidy(difference) == 0 for law in laws for difference in law - laws[0])
    return laws[0] if all_agree else None


def restart_matrix(blocks: Blocks[sp.Matrix], landing: sp.Matrix) -> sp.Matrix:
    """Return K with pi(n) K = lambda pi(n - 1) A(n - 1).

    `blocks` are those of level n, but `landing` is the `landing_law` of level n + 1.

    By the level balance, departures bring back to level n all that arrivals take from it: lambda times its weight.
    So pi(n + 1) D(n + 1) = lambda (pi(n) 1) landing, which removes level n + 1 from the balance equations.
    """
    size = blocks.switches.rows
    return outflow_matrix(blocks) + LAMBDA * (sp.eye(size) - sp.ones(size, 1) * landing)
