"""Small systems, and their chains by brute force, for the unit tests of `numeric.chains`."""

from collections import Counter
from itertools import product

import numpy as np
import sympy as sp

from abtasep.models.lattices.moves import Move, MoveSet, Sites
from abtasep.numeric.chains.roads import count_roads, road_cells
from abtasep.numeric.chains.states import Chain, build_chain

CAR, HOLE = 0, 1
HOP = Move((CAR, HOLE), (HOLE, CAR), sp.Integer(1), 1)
LEAP = Move((CAR, HOLE, HOLE), (HOLE, HOLE, CAR), sp.Integer(3), 2)
ENTRY = Move((HOLE, HOLE, HOLE), (CAR, HOLE, HOLE), sp.Integer(5), 0, Sites(0, 2))
EXIT = Move((CAR,), (HOLE,), sp.Integer(7), 0, Sites(-1, -1))


def totals_of(cars):
    return {} if cars is None else {(CAR,): cars}


def cells_of(moves, sites, cars, *, is_merged=False):
    """A ring of cars and holes; or an open road, if `cars` is None."""
    rules = MoveSet(species=2, cars=1, is_open=cars is None, moves=tuple(moves))
    return road_cells(rules, "AO", sites, totals_of(cars), is_merged=is_merged)


def whole_chain(moves, sites, cars, *, is_merged=False):
    ring = cells_of(moves, sites, cars, is_merged=is_merged)
    count = count_roads(2, sites, totals_of(cars), is_merged)
    return build_chain(ring, count, None, False)[0]


def least(word):
    return min(word[turn:] + word[:turn] for turn in range(len(word)))


def rates_by_brute_force(moves, sites, cars, *, is_merged=False):
    """{(word, next word): rate}, from trying every move at every site."""
    stored = least if is_merged else tuple
    rates = Counter()
    for word, move, first in product(product((CAR, HOLE), repeat=sites), moves, range(sites)):
        if cars is None:
            fits = move.sites.first % sites <= first <= move.sites.last % sites + 1 - move.width
        else:
            fits = word.count(CAR) == cars and stored(word) == word
        places = [(first + offset) % sites for offset in range(move.width)]
        if fits and tuple(word[place] for place in places) == move.before:
            changed = dict(enumerate(word)) | dict(zip(places, move.after))
            rates[word, stored(tuple(changed.values()))] += move.rate
    return rates


def rates_of(chain, sites):
    """The same, as `chain` has them."""
    words = [tuple(word[:sites]) for word in chain.words.tolist()]
    rates = Counter()
    for source, target, move in zip(chain.sources(), chain.targets, chain.moves):
        rates[words[source], words[target]] += chain.rates[move]
    return rates


def chain_with(rates):
    """The chain with these {(source, target): rate}, where each transition is one hop."""
    sources, targets = np.array(sorted(rates), np.int32).T.copy()
    size = targets.max() + 1
    return Chain(
        words=np.arange(size, dtype=np.uint16)[:, None],
        starts=np.searchsorted(sources, np.arange(size + 1)),
        targets=targets,
        moves=np.arange(len(rates), dtype=np.int32),
        rates=[sp.sympify(rates[pair]) for pair in sorted(rates)],
        hops=np.ones(len(rates), np.int64),
    )


def cycle(*rates):
    """State k leads to the next at rates[k], so its weight is 1/rates[k]."""
    return chain_with({(k, (k + 1) % len(rates)): rate for k, rate in enumerate(rates)})


def generator_of(chain):
    rates = chain.matrix(np.array(chain.rates, float)).toarray()
    return rates - np.diag(rates.sum(axis=1))
