import statistics
from fractions import Fraction
from itertools import combinations

import pytest

from abtasep.symbolic.queues.uniform_ring import CARS, HOLES, flow_variance, free_cars_chance


@pytest.mark.parametrize(("cars", "holes"), [(1, 4), (3, 3), (5, 2)])
def test_the_formulas_agree_with_a_count_of_all_configurations(cars, holes):
    sites = cars + holes
    free_cars = [
        {site for site in taken if (site + 1) % sites not in taken}
        for taken in combinations(range(sites), cars)
    ]
    size = {CARS: cars, HOLES: holes}
    assert free_cars_chance(2).subs(size) == statistics.mean(Fraction({0, 2} <= free) for free in free_cars)
    assert flow_variance().subs(size) == statistics.pvariance(
        Fraction(len(free), sites) for free in free_cars
    )
