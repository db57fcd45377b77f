import math

import numpy as np
import pytest

from abtasep._support.errors import LimitError
from abtasep.numeric.precision import FLOAT64, working_digits
from abtasep.numeric.queues.queue_law import Atoms, GeometricTail, Law, Stretch, atoms_of, spectral_radius


def atoms(weights, lengths, rates):
    return Atoms(np.log(weights), np.array(lengths, float), np.array(rates, float), np.zeros(len(weights)))


class Flat:
    """Weight 1 and rate 1 at every level, with no bound on the rest."""

    size = 100_000

    def stretch(self, index):
        lengths = np.arange(index * self.size, (index + 1) * self.size)
        return Stretch(atoms(np.ones(self.size), lengths, np.ones(self.size)), lengths[-1] + 1, 0)

    def is_negligible(self, *_):
        return False


def test_the_cumulants_of_two_states_are_those_of_a_coin():
    heads = math.exp(0.5) / (1 + math.exp(0.5))
    variance = heads * (1 - heads)
    found = atoms([1, 1], [0, 1], [0, 2]).cumulants(0.1, 0.2, FLOAT64)
    assert found == pytest.approx(
        [-math.log(1 - heads), heads, 2 * heads, variance, 2 * variance, 4 * variance]
    )


def test_phases_without_weight_give_no_atom():
    found = atoms_of(FLOAT64, np.log([1, 4]), np.arange(2), np.array([[1, 0], [0.25, 0.75]]), np.eye(2))
    assert np.exp(found.logs) == pytest.approx([1, 1, 3])
    assert (list(found.lengths), list(found.rates)) == ([0, 1, 1], [1, 0, 1])


def test_a_geometric_tail_equals_its_levels_one_by_one():
    step = np.array([[0.5, 0.3], [0.1, 0.8]])
    tail = GeometricTail(1, math.log(2), np.array([1.0, 0.0]), step, np.array([1.0, 3.0]))
    head = atoms([1], [0], [0])
    weights = np.array([2 * tail.first @ np.linalg.matrix_power(step, k) for k in range(200)])
    levels = atoms_of(FLOAT64, np.zeros(200), np.arange(1, 201), weights, np.tile(tail.rates, (200, 1)))
    expected = head.followed_by(levels).cumulants(-0.2, 0.3, FLOAT64)
    assert Law(FLOAT64, 1, head, tail=tail).cumulants(-0.2, 0.3) == pytest.approx(expected, rel=1e-12)


def test_a_line_keeps_only_its_own_states():
    law = Law(FLOAT64, 1, atoms([1, 2, 4], [0, 1, 2], [0, 3, 5])).on_line(0, 3)
    assert law.cumulants(0, 0)[:3] == pytest.approx([math.log(3), 2 / 3, 2])
    assert not law.has_radius


def test_a_series_stops_once_its_mean_is_known_to_be_too_long():
    law = Law(FLOAT64, 1, Flat().stretch(0).atoms, series=Flat())
    assert law.cumulants(0, 0, enough=70_000).s == pytest.approx(99_999.5)


def test_a_series_that_needs_too_many_terms_at_a_flow_is_refused():
    with pytest.raises(LimitError, match="more than 300,000 terms"):
        Law(FLOAT64, 1, Flat().stretch(0).atoms, series=Flat()).cumulants(0, 0.1)


def test_a_double_eigenvalue_keeps_all_its_digits():
    with working_digits(30) as arithmetic:
        assert abs(spectral_radius([[3, 1], [-1, 1]], arithmetic) - 2) < 1e-29
