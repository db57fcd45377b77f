import math
from fractions import Fraction

import pytest

from abtasep.symbolic.queues.ensemble import deviation_function, diagram_function, share_function


def test_the_queues_are_the_holes_if_the_clients_are_cars_and_the_other_way_round():
    assert share_function("cars")(Fraction(1, 4)) == (Fraction(3, 4), Fraction(1, 3))
    assert share_function("holes")(Fraction(1, 4)) == (Fraction(1, 4), 3)


@pytest.mark.parametrize("clients", ["cars", "holes"])
def test_the_cumulants_of_the_simple_queue_give_the_diagram_of_the_tasep(clients):
    load = 0.3
    found = diagram_function(clients).float64(1 - load, load, load / (1 - load) ** 2, load, load * (1 - load))
    assert found == pytest.approx([load * (1 - load), (load * (1 - load)) ** 2])


def test_the_density_of_the_typical_flow_is_the_peak_of_its_gaussian():
    sites = 100
    share = 0.7
    h_ss, h_st, h_tt = covariances = (2.0, 0.5, 1.0)
    variance = share * (h_tt - h_st**2 / h_ss) / sites
    peak = 1 / math.sqrt(2 * math.pi * variance)
    density = deviation_function().float64
    assert density(share * sites, share, 0.0, h_ss, *covariances) == pytest.approx(peak)
    assert density(share * sites, share, 0.1, h_ss, *covariances) == pytest.approx(peak * math.exp(-7))
