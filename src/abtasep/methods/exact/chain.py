"""A finite system as a Markov chain: counted, checked against the limits, built, and solved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from abtasep._support.errors import ConvergenceError, InputError, LimitError
from abtasep.models.composition import memory_of
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.configurations import spell_configuration
from abtasep.models.lattices.conservation import Offspring
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.queues.graph import closed_labels
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.ring_states import RingStates, ring_states
from abtasep.models.sizes import queues_and_clients
from abtasep.numeric.chains.cell_ring import CellRing, count_states, lattice_cells, lattice_loads, queue_cells
from abtasep.numeric.chains.reached_states import reached_chain
from abtasep.numeric.chains.solvers import FloatSolver, RefinedSolver, RoundedSolver, Solver, SymbolicSolver
from abtasep.numeric.chains.states import Chain, build_chain

MAX_STATES, MAX_STATE_CELLS = 12_000_000, 250_000_000  # about 8 GB
MAX_CELLS, MAX_CLIENTS = 2_000, 300
MAX_RATIONAL_STATES, MAX_DIGITS_STATES = 1_500, 120_000
MAX_SYMBOLIC_STATES = (400, 130, 70, 44, 30)  # by the number of symbols, up to four
QUICK_SEARCH_CELLS = 10_000_000  # states times sites: about a second


class SeveralClasses(InputError):
    """The system has more than one steady state."""


@dataclass(frozen=True)
class Numbers:
    """The kind of number asked for; float64 if none is."""

    digits: int | None = None
    rational: bool = False
    symbolic: bool = False


@dataclass(frozen=True)
class ExactChain:
    """`cars` is None if they enter and leave.

    A configuration as `start` picks among closed classes. So does `is_uniform`, which stands for every arrangement
    of the first species of car among the first species of hole; `starting_cars` is their number, if it is given.
    Queues always start in their first phase.
    """

    models: Sequence[Any]
    sites: int
    cars: int | None
    start: Any
    numbers: Numbers
    current: bool = False
    is_merged: bool = True
    progress: bool = False
    is_uniform: bool = False
    starting_cars: int | None = None

    @property
    def is_lattice(self) -> bool:
        return isinstance(self.models[0], LatticeModel)

    def _queue_states(self, queues: int, clients: int) -> list[RingStates]:
        for queue in self.models:
            levels_of(queue).table(clients)  # refuses a rate that is not valid at a level within reach
        kinds = [levels_of(queue, symbolic=self.numbers.symbolic) for queue in self.models]
        return ring_states(kinds, queues, clients)

    def _count(self, sites: int, cars: int | None) -> float:
        first = self.models[0]
        if self.is_lattice:
            is_merged = self.is_merged and not first.is_open
            return (
                count_states([lattice_loads(first, cars)], sites, cars or 0, is_merged)
                if sites <= MAX_CELLS
                else np.inf
            )
        queues, clients = queues_and_clients(first, sites, cars or 0)
        if queues > MAX_CELLS or clients > MAX_CLIENTS:
            return np.inf
        loads, copies = (
            [np.nonzero(states.lasting)[0] for states in self._queue_states(queues, clients)],
            max(queues // len(self.models), 1),
        )
        return count_states(loads, copies, clients, self.is_merged and len(self.models) == 1)

    def _limit(self) -> tuple[Callable[[int], float], str]:
        first, numbers = self.models[0], self.numbers
        if numbers.symbolic:
            rates = (
                [move.rate for move in bonds_of(moves_of(first, symbolic=True)).moves]
                if self.is_lattice
                else []
            )
            symbols = set().union(*(rate.free_symbols for rate in rates))
            count = len(
                symbols
                if self.is_lattice
                else {s for q in self.models for s in levels_of(q, symbolic=True).symbols}
            )
            most = MAX_SYMBOLIC_STATES[count] if count <= 4 else max(8, 120 // count - 6)
            most //= 2 if self.current and count > 1 else 1
            return lambda _: most, f"a formula in {count} symbols (set some with -p to go further)"
        if numbers.rational or numbers.digits:
            most = MAX_RATIONAL_STATES if numbers.rational else MAX_DIGITS_STATES
            return lambda _: most, "rationals" if numbers.rational else "more digits than float64 has"
        bonds = bonds_of(moves_of(first)) if self.is_lattice else None
        moves = max(1, len(bonds.moves) / bonds.species**2) if bonds else len(first.phases)
        return lambda sites: min(MAX_STATES, MAX_STATE_CELLS // (sites * moves)), "8 GB of memory"

    def check_size(self) -> int:
        """The number of states, if it is within the limit."""
        (limit, what), count = self._limit(), self._count(self.sites, self.cars)
        if count <= limit(self.sites):
            return int(count)

        def cars_on(sites: int) -> int | None:
            return None if self.cars is None else round(self.cars * sites / self.sites)

        # The count grows unevenly, as the cars come in whole numbers: halve the range, then step down.
        fits, too_many = 2, min(self.sites, MAX_CELLS + 1)
        while too_many - fits > 1:
            middle = min((fits + too_many) // 2, 2 * fits)
            fits, too_many = (
                (middle, too_many)
                if self._count(middle, cars_on(middle)) <= limit(middle)
                else (fits, middle)
            )
        size = f"{fits} sites" + ("" if self.cars is None else f" with {cars_on(fits)} cars")
        found = f"{count:,}" if count < 10**15 else "far too many"
        raise LimitError(
            f"this system has {found} states, past the limit for {what}, which is {int(limit(fits)):,}. "
            f"The largest that would do at this density is {size}"
        )

    @cached_property
    def cells(self) -> CellRing:
        first, symbolic = self.models[0], self.numbers.symbolic
        if self.is_lattice:
            return lattice_cells(first, self.sites, self.cars, symbolic=symbolic, is_merged=self.is_merged)
        queues, clients = queues_and_clients(first, self.sites, self.cars or 0)
        kinds = [levels_of(queue, symbolic=symbolic) for queue in self.models]
        lasting = [states.lasting for states in self._queue_states(queues, clients)]
        return queue_cells(kinds, lasting, queues // len(kinds), clients, self.is_merged)

    def spell(self, word: Any) -> str:
        if self.is_lattice:
            return spell_configuration(self.cells.names, word[: self.sites].astype(np.uint8))
        return " ".join(f"{n}:{phase}" for n, phase in map(self.cells.names.__getitem__, word))

    def _start_word(self) -> NDArray[np.uint8]:
        wall = [len(self.cells.names)] if self.models[0].is_open else []
        return np.array([*self.start, *wall], np.uint8)

    def _start_may_narrow(self) -> bool:
        """Whether the start may keep the system from most of its states, so that a search is worth its time."""
        if self.start is None or self.sites > MAX_CELLS:
            return False
        bonds = bonds_of(moves_of(self.models[0], symbolic=self.numbers.symbolic))
        lacks_a_species = len(Offspring(bonds).of(self._start_word().tolist())) < bonds.species
        # Counts are not all that can be conserved, so see if the search ends while it is cheap.
        return (
            lacks_a_species
            or memory_of(self.models[0], symbolic=self.numbers.symbolic) is not None
            or reached_chain(self.cells, self._start_word(), QUICK_SEARCH_CELLS // self.sites) is not None
        )

    def _listed(self) -> tuple[Chain, int | None]:
        """All states if they are few enough, or else those that the start reaches; and the number of the start."""
        limit, _ = self._limit()
        if self._count(self.sites, self.cars) <= limit(self.sites) or not self._start_may_narrow():
            count = self.check_size()
            start = None if self.start is None else self._start_word()
            return build_chain(self.cells, count, start, self.progress)
        # States that are left for good are listed but not solved for, so they get some room beyond the limit.
        most = int(max(limit(self.sites), QUICK_SEARCH_CELLS // self.sites))
        if (chain := reached_chain(self.cells, self._start_word(), most)) is None:
            raise self._start_too_large(f"more than {most:,}")
        return chain, 0

    def _start_too_large(self, states: str) -> LimitError:
        limit, what = self._limit()
        return LimitError(
            f"this start leads to {states} states, past the limit for {what}, which is {int(limit(self.sites)):,}. "
            "Take a shorter start"
        )

    def _uniform_starts(self, chain: Chain) -> NDArray[np.bool_]:
        """The states in which a uniform start can be; or all, if some of those were too brief to be listed."""
        if self.is_lattice:
            roads, first_hole = chain.words[:, : self.sites], len(self.models[0].cars)
            is_start = np.isin(roads, [0, first_hole]).all(axis=1)
            if self.starting_cars is not None:
                is_start &= (roads == 0).sum(axis=1) == self.starting_cars
            return np.asarray(is_start)
        kinds = self._queue_states(*queues_and_clients(self.models[0], self.sites, self.cars or 0))
        if any((states.at_start & ~states.lasting).any() for states in kinds):
            return np.ones(len(chain), bool)
        is_first = np.concatenate([states.at_start[states.lasting] for states in kinds])
        return is_first[chain.words].all(axis=1)

    def _several_classes(self, words: Sequence[NDArray[np.uint16]], count: int) -> SeveralClasses:
        if not self.is_lattice:
            advice = "add a move that joins them. They hold rings, written as each queue's length:phase"
        elif self.is_uniform:
            advice = "a uniform start can end in any: the command `exact` solves one, from a start inside it"
        elif self.start is None:
            advice = "give a starting configuration with --start"
        else:
            advice = "this start can end in several: give one inside a class"
        return SeveralClasses(
            f"the system has {count:,} closed classes of states, so its steady state depends on where it "
            f"starts; {advice}, such as {' or '.join(map(self.spell, words))}"
        )

    @cached_property
    def chain(self) -> Chain:
        """On the one closed class."""
        chain, first = self._listed()
        graph = chain.matrix(np.ones(len(chain.rates)))
        labels, closed = closed_labels(graph, first)
        if len(closed) > 1 and (self.is_uniform or not self.is_lattice):
            starts = np.flatnonzero(self._uniform_starts(chain))
            is_reached = np.isfinite(dijkstra(graph, indices=starts, unweighted=True, min_only=True))
            closed = np.intersect1d(closed, labels[is_reached])
        if len(closed) > 1:
            examples = [chain.words[np.argmax(labels == label)] for label in closed[:3]]
            raise self._several_classes(examples, len(closed))
        kept = labels == closed[0]
        if kept.sum() > self._limit()[0](self.sites):
            raise self._start_too_large(f"{kept.sum():,}")
        return chain if kept.all() else chain.restricted(kept)

    def solve(self, use: Callable[[Solver], Any]) -> Any:
        """Apply `use` to a solver. If float64 fails on a small chain, rationals take over."""
        chain, (digits, rational, symbolic) = self.chain, vars(self.numbers).values()
        if symbolic or rational:
            return use(SymbolicSolver(chain) if symbolic else Solver(chain))
        if digits is None or len(chain) > 300:
            try:
                return use(
                    FloatSolver(chain, self.progress) if digits is None else RefinedSolver(chain, digits)
                )
            except ConvergenceError:
                if len(chain) > MAX_RATIONAL_STATES:
                    raise
        return use(RoundedSolver(chain, digits))
