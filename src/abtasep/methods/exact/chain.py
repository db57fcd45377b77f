"""A finite system as a Markov chain: counted, checked against the limits, built, and solved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from abtasep._support.errors import ConvergenceError, InputError, LimitError
from abtasep.methods.exact.lattice_space import LatticeSpace
from abtasep.methods.exact.limits import MAX_RATIONAL_STATES, Limit, Numbers, numeric_limit, symbolic_limit
from abtasep.methods.exact.spaces import MAX_CELLS, QueueSpace, resized
from abtasep.models.lattices.configurations import FEWEST_SITES
from abtasep.models.queues.graph import closed_labels, reached_from
from abtasep.models.system import FiniteSystem, LatticeSystem
from abtasep.models.system_input import fewest_sites
from abtasep.numeric.chains.cell_ring import Word
from abtasep.numeric.chains.iterative_solvers import FloatSolver, RefinedSolver
from abtasep.numeric.chains.reached_states import reached_chain
from abtasep.numeric.chains.solvers import RoundedSolver, Solver, SymbolicSolver
from abtasep.numeric.chains.states import Chain, build_chain

Found = TypeVar("Found")

QUICK_SEARCH_CELLS = 10_000_000  # states times sites: a search of about a second
# For `digits`: up to this many states, a dense solve in rationals is quick, and needs no float64 solution to refine.
_FEW_STATES = 300
_LARGEST_PRINTED_COUNT = 10**15
_EXAMPLES_OF_CLASSES = 3


class SeveralClasses(InputError):
    """The system has more than one steady state."""


def _size_in_words(system: FiniteSystem, sites: int) -> str:
    """The size of `system` if it is resized, as in "8 sites with 3 cars (F=2,S=1)"."""
    smaller = resized(system, sites)
    if smaller.fixed_cars is None:
        return f"{sites} sites"
    size = f"{sites} sites with {smaller.fixed_cars} cars"
    if isinstance(smaller, LatticeSystem) and smaller.counts:
        size += f" ({','.join(f'{name}={count}' for name, count in smaller.counts.items())})"
    return size


@dataclass(frozen=True)
class ExactChain:
    """The chain of `system`, on the one closed class in which its start ends.

    `current` says that the variance of the current is wanted too. If `is_merged`, a ring's rotations are one
    state wherever they are alike.
    """

    system: FiniteSystem
    numbers: Numbers
    current: bool = False
    is_merged: bool = True
    progress: bool = False

    @cached_property
    def space(self) -> LatticeSpace | QueueSpace:
        """All the states, whether or not they recur."""
        if isinstance(self.system, LatticeSystem):
            return LatticeSpace(self.system, self.numbers.symbolic, self.is_merged)
        return QueueSpace(self.system, self.numbers.symbolic, self.is_merged)

    def _count(self, sites: int) -> float:
        return self.space.count(sites)

    def _limit(self, sites: int) -> Limit:
        if self.numbers.symbolic:
            return symbolic_limit(len(self.space.symbols()), self.current)
        return numeric_limit(self.numbers, sites * self.space.transitions_per_site())

    def _fits(self, sites: int) -> bool:
        return self._count(sites) <= self._limit(sites).states

    def _most_sites(self) -> int:
        """The size to suggest. It is doubled from below until it fails, and then bisected."""
        fits = FEWEST_SITES
        too_many = min(self.system.sites, MAX_CELLS + 1)
        while too_many - fits > 1:
            middle = min((fits + too_many) // 2, 2 * fits)
            if self._fits(middle):
                fits = middle
            else:
                too_many = middle
        return fits

    @property
    def most_states(self) -> int:
        """The limit on the states that are solved for."""
        return self._limit(self.system.sites).states

    def check_size(self) -> int:
        """Return the number of states, or raise a `LimitError` that names a size which would do."""
        count = self._count(self.system.sites)
        if count <= self.most_states:
            return int(count)
        states = f"{count:,}" if count < _LARGEST_PRINTED_COUNT else "far too many"
        sites = self._most_sites()
        refusal = f"this system has {states} states, past {self._limit(sites)}"
        system = self.system
        if isinstance(system, LatticeSystem) and sites < fewest_sites(system.model):
            raise LimitError(f"{refusal}. So has every ring at this density that its widest rule fits on")
        raise LimitError(
            f"{refusal}. The largest that would do at this density is {_size_in_words(system, sites)}"
            f"{self.space.advice_on_size()}"
        )

    def _start_too_large(self, states: str) -> LimitError:
        limit = self._limit(self.system.sites)
        return LimitError(f"this start leads to {states} states, past {limit}. Take a shorter start")

    def _is_worth_a_search(self, start: Word) -> bool:
        """Whether `start` may keep the system from most of its states."""
        sites = self.system.sites
        if sites > MAX_CELLS:
            return False
        if self.space.start_is_confined():
            return True
        # Not all that is conserved is known, so see if the search ends while it is cheap.
        return reached_chain(self.space.cells, start, QUICK_SEARCH_CELLS // sites) is not None

    def _listed(self) -> tuple[Chain, int | None]:
        """All states if they are few enough, or else those that one start reaches; and the number of that start."""
        sites = self.system.sites
        if (sure := self.space.sure_word()) is not None:
            chain = reached_chain(self.space.cells, sure, self.check_size())
            assert chain is not None  # the count is that of all the states that it can reach
            return chain, 0
        start = self.space.start_word()
        if start is None or self._fits(sites) or not self._is_worth_a_search(start):
            count = self.check_size()
            return build_chain(self.space.cells, count, start, self.progress)
        # States that are left for good are listed but not solved for, so they get some room beyond the limit.
        most = max(self.most_states, QUICK_SEARCH_CELLS // sites)
        chain = reached_chain(self.space.cells, start, most)
        if chain is None:
            raise self._start_too_large(f"more than {most:,}")
        return chain, 0

    @cached_property
    def chain(self) -> Chain:
        """The states that recur, and the transitions between them."""
        chain, start = self._listed()
        graph = chain.matrix(np.ones(len(chain.rates)))
        labels, closed = closed_labels(graph, start)
        if len(closed) > 1 and (is_start := self.space.starts_among(chain.words)) is not None:
            closed = np.intersect1d(closed, labels[reached_from(graph, np.flatnonzero(is_start))])
        if len(closed) > 1:
            examples = [chain.words[np.argmax(labels == label)] for label in closed[:_EXAMPLES_OF_CLASSES]]
            raise SeveralClasses(
                f"the system has {len(closed):,} closed classes of states, so its steady state depends on where it "
                f"starts; {self.space.advice_on_classes()}, such as {' or '.join(map(self.space.spell, examples))}"
            )
        recurs = labels == closed[0]
        if recurs.sum() > self.most_states:
            raise self._start_too_large(f"{recurs.sum():,}")
        return chain if recurs.all() else chain.restricted(recurs)

    def solve(self, use: Callable[[Solver], Found]) -> Found:
        """Return `use` of a solver in the kind of number asked for.

        If float64 fails on a small chain, whether in the solver or in `use`, rationals take over.
        """
        chain = self.chain
        digits = self.numbers.digits
        if self.numbers.symbolic:
            return use(SymbolicSolver(chain))
        if self.numbers.rational:
            return use(Solver(chain))
        try:
            if digits is None:
                return use(FloatSolver(chain, self.progress))
            if len(chain) > _FEW_STATES:
                return use(RefinedSolver(chain, digits))
        except ConvergenceError:
            if len(chain) > MAX_RATIONAL_STATES:
                raise
        return use(RoundedSolver(chain, digits))
