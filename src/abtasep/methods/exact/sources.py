"""Where a solution's values come from: a chain, a product form, or the product form of a lattice's queues."""

from functools import partial
from typing import TypeAlias

from abtasep._support.errors import ConvergenceError, LimitError
from abtasep.methods.exact.chain import ExactChain, SeveralClasses
from abtasep.methods.exact.mapped import MappedObservables, fewest_states, mapped_ring
from abtasep.methods.exact.observables import ChainObservables
from abtasep.methods.exact.product import ProductObservables, QueueRing, is_product, queue_ring
from abtasep.methods.exact.spaces import MAX_CELLS
from abtasep.models.system import LatticeSystem, QueueSystem
from abtasep.numeric.queues.rings.finite_ring import has_product_law

Source: TypeAlias = ChainObservables | ProductObservables | MappedObservables

# A chain of this size takes about as long as the mapping to queues and its product form.
_QUICK_STATES = 5_000


def chain_observables(problem: ExactChain) -> ChainObservables:
    """Return the means of the chain, which is built and solved here."""
    return problem.solve(partial(ChainObservables, problem))


def _queues_in_place_of_chain(problem: ExactChain, system: LatticeSystem) -> QueueRing | None:
    """The ring's queues, if its chain is not worth a try.

    A model on bonds takes its chain wherever that is within the limits, since its users rely on the columns `states`
    and `residual`. Any other takes it only if it is quick.
    """
    prefers_chain = system.rules.fits_bonds and system.counts is None
    most_states = problem.most_states if prefers_chain else min(problem.most_states, _QUICK_STATES)
    if problem.space.count(system.sites) <= most_states:
        return None
    ring = mapped_ring(system)
    can_search = prefers_chain and system.configuration is not None and system.sites <= MAX_CELLS
    return None if ring and can_search and fewest_states(ring) <= most_states else ring


def _of_lattice(problem: ExactChain, system: LatticeSystem) -> Source:
    ring = _queues_in_place_of_chain(problem, system)
    if ring is None:
        try:
            return chain_observables(problem)
        except (SeveralClasses, LimitError, ConvergenceError):
            ring = mapped_ring(system)
            if ring is None:
                raise
    return MappedObservables(system, ring, problem.numbers)


def _of_queues(problem: ExactChain, system: QueueSystem) -> Source:
    ring = queue_ring(system)
    if not is_product(system):
        try:
            return chain_observables(problem)
        except LimitError:
            # Queues that never empty, as those of long cars, can have a product form above their floors.
            if not has_product_law(ring.kinds, ring.copies, ring.clients):
                raise
    return ProductObservables(ring, problem.numbers)


def source_of_values(problem: ExactChain) -> Source | None:
    """Return the means by the way that suits the system; or None for a ring with no queues, where nothing can move."""
    system = problem.system
    if isinstance(system, QueueSystem) and not system.queues:
        return None
    if problem.numbers.symbolic or problem.current:
        return chain_observables(problem)
    return _of_queues(problem, system) if isinstance(system, QueueSystem) else _of_lattice(problem, system)
