"""Queues, and their rings by brute force, for the unit tests of `numeric.queues.rings`."""

import math
from fractions import Fraction
from itertools import product

import sympy as sp

import abtasep as ab
from abtasep.models.queues.levels import levels_of

# Service switches between two speeds at every length, which breaks partial balance.
MOODY = ab.QueueModel(
    phases=["fast", "slow"],
    departures=[{"from": "fast", "rate": 2}, {"from": "slow", "rate": 1}],
    switches=[{"from": "fast", "to": "slow", "rate": 1}, {"from": "slow", "to": "fast", "rate": 1}],
)


def queue(rate, **options):
    """A queue of one phase, which has product form."""
    return ab.QueueModel(departures=[{"rate": rate}], **options)


def levels(rate):
    return levels_of(queue(rate))


def ring_by_brute_force(rates, clients):
    """(lengths, summed rate, weight) for each state of a ring with a queue for each of these rates."""
    tables = [[0] + [Fraction(str(sp.S(rate).subs("n", n))) for n in range(1, clients + 1)] for rate in rates]
    return [
        (
            lengths,
            sum(table[n] for table, n in zip(tables, lengths)),
            Fraction(1) / math.prod(math.prod(table[1 : n + 1]) for table, n in zip(tables, lengths)),
        )
        for lengths in product(range(clients + 1), repeat=len(rates))
        if sum(lengths) == clients
    ]
