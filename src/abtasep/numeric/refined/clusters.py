"""The master equation of any lattice model on a large ring, closed on clusters of sites.

This is the n-site mean field of traffic cellular automata, also known as the local structure approximation.

Notation
--------
k
    The number of sites in a cluster.
W
    The width of the widest move, and at least 2. A narrower move is padded with sites that it leaves as they are.
    No move may hold a `*`: see `spelled_out`.
law
    The probability of each pattern of species on some neighbouring sites, as a vector. A pattern's index has its
    species as digits, the leftmost site first. So acting on some sites is a Kronecker product with identities.

A move that overlaps the edge of a cluster depends on up to W - 1 sites outside it, so the equation of the law on k
sites involves longer patterns. The closure gives a pattern one site longer the probability

    P(head) P(tail) / P(overlap),

where the head is all but its last site, the tail all but its first, and the overlap what they share. That is exact
if the two end sites are independent once those between them are known. With k = 1 it is the plain mean field.
"""

from __future__ import annotations

from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from abtasep._support.errors import ConvergenceError
from abtasep._support.types import Floats
from abtasep.models.lattices.moves import BOND_WIDTH, MoveSet

MAX_STATES = 20_000  # of a cluster; the sparse LU of each step fills in quickly beyond this
# Of the longest patterns that the closure needs, where moves are wider than a bond. Every step multiplies matrices
# with this many columns, and at this size a point takes several seconds.
MAX_LONG_PATTERNS = 2**17
_TINY = 1e-200  # added to P(overlap), so that a pattern that never occurs gets 0 and not 0/0

# The search for the steady state. Times are in units of the fastest pattern's lifetime. These trade the number of
# steps against the risk of a step too long to keep the law positive. They do not move a steady state.
_MAX_STEPS = 150
_LENGTHENING = 8
_SHORTENING = 4
_LONGEST_STEP = 1e7
# It ends when the law's rate of change is below the first of these, or when the steps are about their longest and one
# moves it by less than the second. Both are far below the error of the closure.
_STILL = 1e-12
_SETTLED = 1e-8
_ROUNDING = 1e-11  # a probability may fall this far below 0
_DIED_OUT = 1e-6  # below it, a probability has too few digits left to be divided by


def _placed(matrix: Floats, species: int, before: int, after: int) -> sparse.csr_array:
    """`matrix` acting on some sites of a pattern, with this many sites `before` and `after` them left alone."""
    with_left = sparse.kron(sparse.eye_array(species**before), sparse.csr_array(matrix))
    return sparse.csr_array(sparse.kron(with_left, sparse.eye_array(species**after), "csr"))


def _marginal(species: int, sites: int, left: int, right: int) -> sparse.csr_array:
    """Sums out the `left` first and the `right` last sites of a law, which leaves one on `sites` sites."""
    # By index, since two Kronecker products and their product would take most of the set-up's time.
    patterns = np.arange(species ** (left + sites + right))
    middles = patterns // species**right % species**sites
    shape = (species**sites, len(patterns))
    return sparse.csr_array((np.ones(len(patterns)), (middles, patterns)), shape)


def _local_rates(rules: MoveSet, width: int) -> tuple[Floats, Floats, Floats]:
    """For the moves that begin at the first of `width` sites: d(law)/dt = generator @ law, and flow = hops @ law.

    The third, `either_way`, is `hops` with a hop back counted like one forward.
    """
    patterns = rules.species**width
    generator = np.zeros((patterns, patterns))
    hops = np.zeros(patterns)
    either_way = np.zeros(patterns)
    for move in rules.moves:
        digits = (rules.species,) * move.width
        paddings = rules.species ** (width - move.width)
        old = np.ravel_multi_index(move.before, digits) * paddings + np.arange(paddings)
        new = np.ravel_multi_index(move.after, digits) * paddings + np.arange(paddings)
        generator[new, old] += float(move.rate)
        generator[old, old] -= float(move.rate)
        hops[old] += move.displacement * float(move.rate)
        either_way[old] += abs(move.displacement) * float(move.rate)
    return generator, hops, either_way


def _solved(system: sparse.csr_array, right_side: Floats) -> Floats | None:
    """None if the `system` is singular, as a long step can make it where some patterns have died out."""
    try:
        solution: Floats = splu(sparse.csc_array(system), "MMD_AT_PLUS_A").solve(right_side)
    except RuntimeError:
        return None
    return solution


def most_sites(species: int, width: int) -> int:
    """Return the sites of the largest cluster within the limits, for moves of this `width`."""
    sites = sites_within(MAX_STATES, species)
    if width <= BOND_WIDTH:
        return sites
    return min(sites, sites_within(MAX_LONG_PATTERNS, species) - (width - 1))


def sites_within(states: int, species: int) -> int:
    """Return the most sites whose patterns are no more than so many `states`."""
    return next(sites for sites in count() if species ** (sites + 1) > states)


class _Closure(NamedTuple):
    """From a law on some sites to one on a site more. Each matrix gives a factor for every longer pattern."""

    head: sparse.csr_array
    tail: sparse.csr_array
    overlap: sparse.csr_array

    @classmethod
    def on(cls, species: int, sites: int) -> _Closure:
        head = _marginal(species, sites, 0, 1).T.tocsr()
        tail = _marginal(species, sites, 1, 0).T.tocsr()
        any_first_site = _placed(np.ones((species, species)), species, 0, sites - 1)
        return cls(head, tail, head @ any_first_site)

    def longer(self, law: Floats) -> Floats:
        longer: Floats = (self.head @ law) * ((self.tail @ law) / (self.overlap @ law + _TINY))
        return longer

    def derivative(self, law: Floats) -> sparse.csr_array:
        """The Jacobian of `longer`, by the product rule."""
        overlap = self.overlap @ law + _TINY
        head_share = (self.head @ law) / overlap
        tail_share = (self.tail @ law) / overlap
        # A share cannot pass 1, but where patterns have died out, rounding can make it huge.
        tail_share = np.where(overlap < _DIED_OUT, tail_share.clip(max=1), tail_share)
        return sparse.csr_array(
            sparse.diags_array(tail_share) @ self.head
            + sparse.diags_array(head_share) @ self.tail
            - sparse.diags_array(head_share * tail_share) @ self.overlap
        )


class Clusters:
    """The closed equation of a model's law on `sites` sites. `pace` is the fastest rate at which a pattern changes."""

    def __init__(self, rules: MoveSet, sites: int) -> None:
        self.sites = sites
        species = rules.species
        width = max(rules.width, BOND_WIDTH)
        generator, self._hops, self._either_way = _local_rates(rules, width)
        self.pace = float(abs(generator).max()) or 1.0
        self._closures = [_Closure.on(species, sites + more) for more in range(width - 1)]
        self._first_sites = _marginal(species, width, 0, sites - 1)

        # d(law)/dt is the sum over m of terms[m] @ (the law on m sites more).
        self._terms = [sparse.csr_array((species**sites, species ** (sites + more))) for more in range(width)]
        for first_site in range(1 - width, sites):
            left = max(-first_site, 0)
            right = max(first_site + width - sites, 0)
            moves = _placed(generator, species, first_site + left, sites + right - first_site - width)
            self._terms[left + right] += _marginal(species, sites, left, right) @ moves

    def longer(self, law: Floats) -> Floats:
        """Return the closure's law on one site more."""
        return self._closures[0].longer(law)

    def _all_lengths(self, law: Floats) -> list[Floats]:
        laws = [law]
        for closure in self._closures:
            laws.append(closure.longer(laws[-1]))
        return laws

    def flow(self, law: Floats) -> float:
        """Return the net hops per site and unit of time."""
        longest = self._all_lengths(law)[-1]
        return float(self._hops @ (self._first_sites @ longest))

    def activity(self, law: Floats) -> float:
        """Return the hops in either direction per site and unit of time."""
        longest = self._all_lengths(law)[-1]
        return float(self._either_way @ (self._first_sites @ longest))

    def drift(self, law: Floats) -> Floats:
        """Return d(law)/dt."""
        drift: Floats = np.sum(
            [term @ each for term, each in zip(self._terms, self._all_lengths(law))], axis=0
        )
        return drift

    def jacobian(self, law: Floats) -> sparse.csr_array:
        """Return the derivative of `drift`, by the chain rule from the longest law back to the shortest."""
        laws = self._all_lengths(law)
        jacobian = self._terms[-1]
        for more in reversed(range(len(self._closures))):
            jacobian = self._terms[more] + jacobian @ self._closures[more].derivative(laws[more])
        return jacobian

    def steady(self, law: Floats, least_activity: float = 0) -> Floats:
        """Return a steady state, reached from `law`. If there are several, it need not be the one that time leads to.

        It takes implicit Euler steps, which lengthen until they are Newton's (pseudo-transient continuation). Unlike
        Newton's alone, each keeps what the equation conserves, and so the density of cars. The search also ends at a
        law with less than the `least_activity`, since the last hops of a freezing road can take for ever.

        Raises
        ------
        ConvergenceError
            If the steps do not settle.
        """
        step = 1.0
        for _ in range(_MAX_STEPS):
            drift = self.drift(law)
            system = sparse.eye_array(len(law)) * (self.pace / step) - self.jacobian(law)
            change = _solved(system, drift)
            if change is None or not (law + change >= -_ROUNDING).all():
                step /= _SHORTENING
                continue
            law = (law + change).clip(0)
            step = min(_LENGTHENING * step, _LONGEST_STEP)
            is_still = abs(drift).sum() < _STILL * self.pace
            has_settled = step == _LONGEST_STEP and abs(change).sum() < _SETTLED
            if is_still or has_settled or (least_activity and self.activity(law) < least_activity):
                return law
        raise ConvergenceError(f"the clusters of {self.sites} sites did not settle")
