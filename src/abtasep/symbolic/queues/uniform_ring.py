"""The TASEP on a finite ring, where all configurations of N cars and L holes are equally likely (section 4.3)."""

import sympy as sp

from abtasep.symbolic.rational import tidy

CARS, HOLES = sp.symbols("N L")


def free_cars_chance(count: int) -> sp.Expr:
    """That each of `count` disjoint bonds holds a car and then a hole: sites drawn without replacement."""
    return sp.ff(CARS, count) * sp.ff(HOLES, count) / sp.ff(CARS + HOLES, 2 * count)


def flow_variance() -> sp.Expr:
    """Of the share of bonds on which a car can hop. Two bonds that overlap never both can."""
    sites, one, two = CARS + HOLES, free_cars_chance(1), free_cars_chance(2)
    return tidy((sites * one + sites * (sites - 3) * two) / sites**2 - one**2)
