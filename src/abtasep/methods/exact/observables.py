"""What a solved chain says: rows of exact means, in the solver's kind of number.

Notation, for a road of S sites and B bonds:

- Phi(x) is the sum of rate times displacement over the transitions out of the state x;
- the flow is E[Phi]/B, and the variance is S Var(Phi/B);
- the current is the net number of hops up to a time t, and `current_variance` is the limit of its variance over t.
"""

from collections import defaultdict
from typing import cast

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Row, Value
from abtasep.methods.exact.chain import ExactChain
from abtasep.methods.exact.limits import MAX_LISTED
from abtasep.models.lattices.kinds import displacement_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.patterns import jams
from abtasep.models.system import LatticeSystem
from abtasep.numeric.chains.solvers import Scalar, Scalars, Solver

MAX_FLOW_VALUES = 200_000  # of the flow's law; each is added up exactly, which takes about a minute for these
_STATES_AT_A_TIME = 500_000  # bounds the memory for the list of their jams
# In float64, an E[Phi] below this share of E|Phi| is only the rounding of terms that cancel, and is reported as 0.
_CANCELLATION = 1e-14


class ChainObservables:
    """The means of one chain. `values` has those that every solution reports, and `flows` one for each kind of car."""

    def __init__(self, problem: ExactChain, solver: Solver) -> None:
        self._problem = problem
        self._system = problem.system
        self._solver = solver
        self._chain = solver.chain
        self._cells = self._chain.words
        self.values = self._main_values()
        self.flows = self._flows_of_kinds()

    def _flow(self, phi: Scalars) -> Value:
        solver = self._solver
        mean = solver.mean(phi)
        if (
            isinstance(mean, float)
            and abs(mean) < _CANCELLATION * np.dot(solver.weights, abs(phi)) / solver.total
        ):
            mean = solver.zero
        return solver.shown(mean / self._system.bonds)

    def _flows_of_kinds(self) -> dict[str, Value]:
        solver = self._solver
        space = self._problem.space
        flows = {}
        for name, kind in space.kinds_shown().items():
            hops = np.array([displacement_of(move, kind) for move in space.cells.numbered_moves()], np.int64)
            flows[name] = self._flow(solver.by_state(solver.rates * hops))
        return flows

    def _main_values(self) -> Row:
        solver = self._solver
        system = self._system
        phi = solver.by_state(solver.rates * self._chain.hops)
        values: Row = {
            "flow": self._flow(phi),
            "variance": solver.shown(solver.variance(phi) * system.sites / system.bonds**2),
            "states": len(self._chain),
            "residual": solver.residual,
        }
        if self._problem.current:
            values["current_variance"] = solver.shown(self._current_variance(phi))
        if isinstance(system, LatticeSystem) and system.fixed_cars is None:
            values["density"] = solver.shown(self._symbol_law()[: len(system.model.cars)].sum())
        return values

    def _current_variance(self, phi: Scalars) -> Scalar:
        """With u the potential of Phi, hops + u(state) - E[Phi] time is a martingale.

        Its variance grows at the mean rate of its squared jumps. Since u is bounded, so does that of the hops.
        """
        chain = self._chain
        solver = self._solver
        potential = solver.potential(phi) if len(chain) > 1 else phi * 0
        sources = chain.sources()
        jumps = potential[chain.targets] - potential[sources] + chain.hops[chain.moves]
        return solver.mean(solver.grouped(sources, solver.rates[chain.moves] * jumps * jumps, len(chain)))

    def _weights_by(self, keys: NDArray[np.integer], size: int) -> Scalars:
        """The total weight of the states with each key."""
        return self._solver.grouped(keys, self._solver.weights, size)

    def _symbol_law(self, first: int = 0, stride: int = 1) -> Scalars:
        """The law of a cell's symbol, averaged over every `stride`th cell from the `first`."""
        columns = self._cells.T[first::stride]
        symbols = len(self._problem.space.cells.loads)
        weights = np.sum([self._weights_by(column, symbols) for column in columns], axis=0)
        law: Scalars = weights / (self._solver.total * len(columns))
        return law

    def _lattice(self, what: str) -> LatticeModel:
        if not isinstance(self._system, LatticeSystem):
            raise InputError(f"{what} is for lattice models")
        return self._system.model

    def _distinct_rotations(self) -> NDArray[np.int64]:
        """How many configurations each state stands for: its least period, if rotations are merged."""
        words = self._chain.words
        rotations = np.ones(len(words), np.int64)
        if self._problem.space.cells.is_merged:
            for period in reversed(sp.divisors(words.shape[1])):
                rotations[(words == np.roll(words, period, axis=1)).all(axis=1)] = period
        return rotations

    def law(self) -> list[Row]:
        """Return a row for each state."""
        if len(self._chain) > MAX_LISTED:
            raise LimitError(
                f"the law is listed for up to {MAX_LISTED:,} states; its observables have no such limit"
            )
        solver = self._solver
        return [
            {
                "configuration": self._problem.space.spell(word),
                "rotations": int(rotations),
                "probability": solver.shown(weight / solver.total),
            }
            for word, rotations, weight in zip(self._chain.words, self._distinct_rotations(), solver.weights)
        ]

    def species(self) -> list[Row]:
        """Return a row for each species."""
        model = self._lattice("species")
        shares = zip(model.species, self._symbol_law())
        return [{"species": name, "density": self._solver.shown(share)} for name, share in shares]

    def profile(self) -> list[Row]:
        """Return a row for each site. Where rotations are merged, all sites are alike."""
        model = self._lattice("a profile")
        sites = self._system.sites
        shown = self._solver.shown
        if self._problem.space.cells.is_merged:
            laws = [self._symbol_law()] * sites
        else:
            laws = [self._symbol_law(first=site, stride=sites) for site in range(sites)]
        return [
            {"site": site, "density": shown(law[: len(model.cars)].sum())}
            | {f"density_{name}": shown(share) for name, share in zip(model.species, law)}
            for site, law in enumerate(laws)
        ]

    def _fingerprints_of_phi(self) -> NDArray[np.int64]:
        """Phi of each state, with a random 63-bit integer in place of each distinct rate.

        The sums wrap around modulo 2^64. States with equal fingerprints have the same Phi, but for a chance of about
        2^-63 for each pair. The converse fails where rates are related, as in 1 + 1 = 2, so `flow_law` still adds up
        equal values. Adding formulas state by state would be far slower.
        """
        chain = self._chain
        generator = np.random.default_rng(0)
        marks = {rate: generator.integers(2**63) for rate in dict.fromkeys(chain.rates)}
        by_move = np.array([marks[rate] for rate in chain.rates], np.int64) * chain.hops
        running_sums = np.append(0, np.cumsum(by_move[chain.moves]))
        return np.diff(running_sums[chain.starts])

    def flow_law(self) -> list[Row]:
        """Return a row for each value of the instantaneous flow, Phi/B."""
        chain = self._chain
        solver = self._solver
        _, examples, groups = np.unique(self._fingerprints_of_phi(), return_index=True, return_inverse=True)
        if len(examples) > MAX_FLOW_VALUES:
            raise LimitError(
                f"the flow's law is listed for up to {MAX_FLOW_VALUES:,} sums of rates, and here there are "
                f"{len(examples):,}; take a shorter road, or fewer different rates"
            )
        weights: dict[sp.Expr, Scalar] = defaultdict(lambda: solver.zero)
        for state, weight in zip(examples, self._weights_by(groups, len(examples))):
            moves = chain.moves[chain.starts[state] : chain.starts[state + 1]]
            phi = sp.Add(*(chain.rates[move] * int(chain.hops[move]) for move in moves))
            weights[phi / self._system.bonds] += weight
        flows = sorted(weights) if all(flow.is_number for flow in weights) else list(weights)
        return [
            {
                "flow": solver.shown(solver.number(flow)),
                "probability": solver.shown(weights[flow] / solver.total),
            }
            for flow in flows
        ]

    def _jam_weights(self, model: LatticeModel) -> Scalars:
        """The weighted number of jams, by (length, species of the leading car)."""
        leaders = len(model.cars)
        size = (self._system.sites + 1) * leaders
        parts = []
        for first in range(0, len(self._chain), _STATES_AT_A_TIME):
            roads = self._cells[first : first + _STATES_AT_A_TIME].astype(np.uint8)
            states, lengths, leader = jams(roads, leaders, model.is_open)
            parts.append(
                self._solver.grouped(lengths * leaders + leader, self._solver.weights[first + states], size)
            )
        weights: Scalars = np.sum(parts, axis=0).reshape(-1, leaders)
        return weights

    def jams(self) -> list[Row]:
        """Return a row for each length of jam, and species of its leading car, that occurs."""
        model = self._lattice("jams")
        solver = self._solver
        weights = self._jam_weights(model)
        all_jams = weights.sum()
        return [
            {
                "length": length,
                "leader": leader,
                "per_site": solver.shown(weight / (solver.total * self._system.sites)),
                "probability": solver.shown(weight / all_jams),
            }
            for length, by_leader in enumerate(weights)
            for leader, weight in zip(model.cars, by_leader)
            if weight
        ]

    def correlations(self) -> list[Row]:
        """Return a row for each distance, averaged over the pairs of sites that are so far apart."""
        model = self._lattice("correlations")
        sites = self._system.sites
        solver = self._solver
        is_car = self._cells < len(model.cars)
        rows = []
        for distance in range(sites if model.is_open else sites // 2 + 1):
            pairs = sites - distance if model.is_open else sites
            are_cars = (is_car & np.roll(is_car, -distance, axis=1))[:, :pairs]
            both = solver.mean(are_cars.sum(axis=1).astype(solver.weights.dtype)) / pairs
            rows.append({"distance": distance, "both_cars": solver.shown(both)})
        return rows

    def queue_law(self, kind: int) -> list[Row]:
        """Return a row for each length and phase of one `kind` of queue."""
        law = self._symbol_law(first=kind, stride=len(self._system.models))
        cells = self._problem.space.cells
        return [
            {"n": length, "phase": phase, "probability": self._solver.shown(probability)}
            for (length, phase), probability, is_of_this_kind in zip(cells.names, law, cells.allowed[kind])
            if is_of_this_kind
        ]

    def mean_lengths(self) -> list[Value]:
        """Return the mean length of each kind of queue."""
        kinds = len(self._system.models)
        lengths = cast("Scalars", self._problem.space.cells.loads[:, 0].astype(self._solver.weights.dtype))
        laws = (self._symbol_law(first=kind, stride=kinds) for kind in range(kinds))
        return [self._solver.shown((law * lengths).sum()) for law in laws]
