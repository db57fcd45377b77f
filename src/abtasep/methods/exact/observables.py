"""What a solved chain says: rows of exact means, in the solver's kind of number."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep.methods.exact.chain import ExactChain, Numbers
from abtasep.models.lattices.patterns import jams
from abtasep.numeric.chains.solvers import Solver
from abtasep.numeric.chains.spectrum import Spectrum

Rows = list[dict[str, Any]]
MAX_LISTED = 2_000_000
_BLOCK = 500_000


class ChainObservables:
    def __init__(self, system: ExactChain, solver: Solver) -> None:
        self.system, self.solver, self.chain = system, solver, solver.chain
        self.is_open = system.is_lattice and system.models[0].is_open
        self.bonds = system.sites - self.is_open
        flows = solver.by_state(solver.rates * self.chain.hops)
        flow = solver.mean(flows)
        if solver.residual is not None and abs(flow) < 1e-14 * solver.mean(abs(flows)):
            flow = 0.0  # hops in both directions cancel
        self.values = {
            "flow": solver.shown(flow / self.bonds),
            "variance": solver.shown(solver.variance(flows) * system.sites / self.bonds**2),
            "states": len(self.chain),
            "residual": solver.residual,
        }
        if system.current:
            self.values["current_variance"] = solver.shown(self._current_variance(flows))
        if system.cars is None:
            self.values["density"] = solver.shown(self._occupations(0)[: len(system.models[0].cars)].sum())

    def _current_variance(self, flows: Any) -> Any:
        """hops + potential - mean time is a martingale, whose variance grows by its squared jumps."""
        chain, solver = self.chain, self.solver
        potential, sources = solver.potential(flows) if len(chain) > 1 else flows * 0, chain.sources()
        jumps = potential[chain.targets] - potential[sources] + chain.hops[chain.moves]
        return solver.mean(solver.grouped(sources, solver.rates[chain.moves] * jumps * jumps, len(chain)))

    def _law_of(self, keys: Any, size: int) -> Any:
        return self.solver.grouped(keys, self.solver.weights, size)

    def _occupations(self, first: int, stride: int = 1) -> Any:
        """The law of the symbol, averaged over every `stride`th cell."""
        cells = range(first, self.chain.words.shape[1] - self.is_open, stride)
        laws = [self._law_of(self.chain.words[:, cell], len(self.system.cells.loads)) for cell in cells]
        return np.sum(laws, axis=0) / (self.solver.total * len(cells))

    def _needs(self, is_lattice: bool, what: str) -> None:
        if self.system.is_lattice != is_lattice:
            raise InputError(f"{what} is for {'lattice' if is_lattice else 'queue'} models")

    def law(self) -> Rows:
        if len(self.chain) > MAX_LISTED:
            raise LimitError(
                f"the law is listed for up to {MAX_LISTED:,} states; its observables have no such limit"
            )
        words, shown = self.chain.words, self.solver.shown
        rotations = np.ones(len(words), int)
        for period in sp.divisors(words.shape[1])[::-1] if self.system.cells.is_merged else []:
            rotations[(words == np.roll(words, period, axis=1)).all(axis=1)] = period
        return [
            {
                "configuration": self.system.spell(word),
                "rotations": int(count),
                "probability": shown(weight / self.solver.total),
            }
            for word, count, weight in zip(words, rotations, self.solver.weights)
        ]

    def species(self) -> Rows:
        self._needs(True, "species")
        return [
            {"species": name, "density": self.solver.shown(value)}
            for name, value in zip(self.system.cells.names, self._occupations(0))
        ]

    def profile(self) -> Rows:
        self._needs(True, "a profile")
        model, sites, shown = self.system.models[0], self.system.sites, self.solver.shown
        laws = (
            [self._occupations(site, sites) for site in range(sites)]
            if self.is_open
            else [self._occupations(0)] * sites
        )
        return [
            {"site": site, "density": shown(law[: len(model.cars)].sum())}
            | {f"density_{name}": shown(value) for name, value in zip(model.species, law)}
            for site, law in enumerate(laws)
        ]

    def flow_law(self) -> Rows:
        chain, solver = self.chain, self.solver
        # States with equal sums of random marks, one per rate, have the same rates; one of them gives the exact sum.
        generator = np.random.default_rng(0)
        marks = {rate: generator.integers(2**63) for rate in dict.fromkeys(chain.rates)}
        by_move = np.array([marks[rate] for rate in chain.rates], np.int64) * chain.hops
        keys = np.diff(np.append(0, np.cumsum(by_move[chain.moves]))[chain.starts])
        _, examples, groups = np.unique(keys, return_index=True, return_inverse=True)
        law: dict[sp.Expr, Any] = defaultdict(lambda: solver.zero)
        for state, weight in zip(examples, self._law_of(groups, len(examples))):
            moves = chain.moves[chain.starts[state] : chain.starts[state + 1]]
            law[sp.Add(*(chain.rates[move] * int(chain.hops[move]) for move in moves)) / self.bonds] += weight
        flows = sorted(law) if all(flow.is_number for flow in law) else list(law)
        return [
            {"flow": solver.shown(solver.number(flow)), "probability": solver.shown(law[flow] / solver.total)}
            for flow in flows
        ]

    def jams(self) -> Rows:
        self._needs(True, "jams")
        model, solver, sites = self.system.models[0], self.solver, self.system.sites
        kinds, counts = len(model.cars), 0
        for first in range(0, len(self.chain), _BLOCK):
            states = self.chain.words[first : first + _BLOCK, :sites].astype(np.uint8)
            rows, lengths, leaders = jams(states, kinds, self.is_open)
            counts = counts + solver.grouped(
                lengths * kinds + leaders, solver.weights[first + rows], (sites + 1) * kinds
            )
        return [
            {
                "length": key // kinds,
                "leader": model.cars[key % kinds],
                "per_site": solver.shown(count / (solver.total * sites)),
                "probability": solver.shown(count / np.sum(counts)),
            }
            for key, count in enumerate(np.asarray(counts))
            if count
        ]

    def correlations(self) -> Rows:
        self._needs(True, "correlations")
        sites, solver = self.system.sites, self.solver
        is_car = self.chain.words[:, :sites] < len(self.system.models[0].cars)
        rows = []
        for distance in range(sites if self.is_open else sites // 2 + 1):
            pairs = (is_car & np.roll(is_car, -distance, axis=1))[:, : sites - distance * self.is_open]
            both = solver.mean(pairs.sum(axis=1).astype(solver.weights.dtype)) / pairs.shape[1]
            rows.append({"distance": distance, "both_cars": solver.shown(both)})
        return rows

    def queue_law(self, kind: int) -> Rows:
        self._needs(False, "the law of a queue")
        cells, law = self.system.cells, self._occupations(kind, len(self.system.models))
        states = zip(cells.names, law, cells.allowed[kind])
        return [
            {"n": n, "phase": phase, "probability": self.solver.shown(value)}
            for (n, phase), value, fits in states
            if fits
        ]

    def mean_lengths(self) -> list[Any]:
        self._needs(False, "a mean length")
        kinds, loads = len(self.system.models), self.system.cells.loads.astype(self.solver.weights.dtype)
        return [self.solver.shown((self._occupations(kind, kinds) * loads).sum()) for kind in range(kinds)]


def spectrum_of(system: ExactChain, is_merged: bool) -> Spectrum:
    if is_merged != system.is_merged or system.numbers.symbolic:
        system = replace(system, is_merged=is_merged, numbers=Numbers())
    return Spectrum(system.chain)
