"""The balance equations of any queue with Poisson arrivals. Weights are row vectors over the phases."""

from typing import Any

import sympy as sp

from abtasep.models.queues.levels import Blocks, Levels
from abtasep.models.queues.model import LAMBDA
from abtasep.symbolic.rational import tidy


def service_rates(blocks: Blocks) -> sp.Matrix:
    return (blocks.departures * sp.ones(blocks.departures.rows, 1)).applyfunc(sp.expand_mul)


def leaving(blocks: Blocks) -> sp.Matrix:
    """Weights times this matrix: the flux out by departures and switches, less the flux in by switches."""
    switching = blocks.switches * sp.ones(blocks.switches.rows, 1)
    return sp.diag(*(service_rates(blocks) + switching)) - blocks.switches


def weights(levels: Levels, level: Any) -> sp.Matrix:
    """The unknown weights of a level, as functions pi_phase(n)."""
    names = ["pi"] if len(levels.phases) == 1 else [f"pi_{phase}" for phase in levels.phases]
    return sp.Matrix([[sp.Function(name)(level) for name in names]])


def balance_sides(levels: Levels, level: Any) -> tuple[sp.Matrix, sp.Matrix]:
    """Flux out of, and flux into, each state of a level."""
    here, blocks = weights(levels, level), levels.at(level)
    outflow = here * (leaving(blocks) + blocks.switches + LAMBDA * sp.eye(len(levels.phases)))
    inflow = here * blocks.switches + weights(levels, level + 1) * levels.at(level + 1).departures
    if level != 0:
        inflow += LAMBDA * weights(levels, level - 1) * levels.at(level - 1).arrivals
    return outflow, inflow


def level_flux(levels: Levels, level: Any) -> sp.Eq:
    """Arrivals at a level equal departures from the next: the balance equations summed up to that level."""
    down = weights(levels, level + 1) * service_rates(levels.at(level + 1))
    return sp.Eq(LAMBDA * sum(weights(levels, level)), down[0], evaluate=False)


def landing_law(blocks: Blocks) -> sp.Matrix | None:
    """The law of the phase after a departure, if that does not depend on the phase before it."""
    rates = service_rates(blocks).applyfunc(tidy)
    laws = [(blocks.departures[row, :] / rate).applyfunc(tidy) for row, rate in enumerate(rates) if rate != 0]
    return laws[0] if laws and all(not any((law - laws[0]).applyfunc(tidy)) for law in laws) else None


def restart_matrix(blocks: Blocks, landing: sp.Matrix) -> sp.Matrix:
    """K with weights(n) K = lambda weights(n - 1) arrivals, when departures land by the law `landing`.

    By the level balance, all that an arrival takes out of a level comes back into it with that law.
    """
    size = blocks.switches.rows
    return leaving(blocks) + LAMBDA * (sp.eye(size) - sp.ones(size, 1) * landing)
