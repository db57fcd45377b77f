"""Each job on rules of three sites."""

from fractions import Fraction

import pytest

import abtasep as ab
from abtasep.models.memory import memory_of


@pytest.fixture
def lattice():
    return lambda cars, rules: ab.LatticeModel(cars=list(cars), holes=["O"], rules=rules)


@pytest.fixture
def pushed(lattice):
    """A car hops three times as fast with another behind it. Its holes are queues, which the rules do not say."""
    return lattice("A", {"OAO -> OOA": 1, "AAO -> AOA": 3})


SAME_AS_QUEUE = ab.QueueModel(departures=[{"rate": 1, "when": "n == 1"}, {"rate": 3, "when": "n >= 2"}])


def test_the_exact_chain_takes_wide_moves(pushed):
    flows = [ab.exact(model, sites=7, cars=3, rational=True).flow for model in (pushed, SAME_AS_QUEUE)]
    assert flows[0] == flows[1] != Fraction(2, 7)


def test_closures_take_wide_moves(pushed):
    hydro, refined = ab.fundamental_diagram(pushed, density=0.4, method="hydro,refined", order=2).rows
    (truth,) = ab.fundamental_diagram(SAME_AS_QUEUE, density=0.4, method="product-form").column("flow")
    assert (hydro["flow"], hydro["kind"]) == (pytest.approx(0.4 * 0.6 * (0.6 + 3 * 0.4)), "approximation")
    assert refined["flow"] == pytest.approx(truth)


def test_a_leap_adds_its_whole_length_to_the_flow(lattice):
    assert ab.exact(lattice("A", {"AOO -> OOA": 1}), sites=5, cars=1, rational=True).flow == Fraction(2, 5)


def test_conserved_counts_are_read_from_wide_moves(lattice):
    hops = {"AO -> OA": 1, "BO -> OB": 1}
    assert memory_of(lattice("AB", hops | {"AOB -> BOA": 1})).conserved == ("A", "B")
    assert memory_of(lattice("AB", hops | {"AOO -> BOO": 1, "BOO -> AOO": 1})) is None
