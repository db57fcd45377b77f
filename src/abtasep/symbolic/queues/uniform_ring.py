"""The TASEP on a finite ring, where all configurations of N cars and L holes are equally likely (section 4.3).

A *bond* is a pair of neighbouring sites. It is *free* if it holds a car and then a hole, so that the car can hop. At
a hopping rate of 1, the flow is the share of bonds that are free.
"""

import sympy as sp

from abtasep.symbolic.rational import tidy

CARS, HOLES = sp.symbols("N L")


def free_cars_chance(count: int) -> sp.Expr:
    """Return the probability that `count` given bonds, with no site in common, are all free."""
    # Their sites are drawn without replacement. `ff` is the falling factorial.
    chance: sp.Expr = sp.ff(CARS, count) * sp.ff(HOLES, count) / sp.ff(CARS + HOLES, 2 * count)
    return chance


def flow_variance() -> sp.Expr:
    """Return the variance of the share of bonds that are free."""
    bonds = CARS + HOLES
    one_free = free_cars_chance(1)
    both_free = free_cars_chance(2)
    # A bond pairs with itself, with two neighbours that cannot be free if it is, and with all the others.
    mean_square = (bonds * one_free + bonds * (bonds - 3) * both_free) / bonds**2
    return tidy(mean_square - one_free**2)
