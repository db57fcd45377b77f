from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import pytest
from small_queue_rings import queue

import abtasep as ab
from abtasep.numeric.precision import FLOAT64
from abtasep.numeric.queues.rings import large_ring
from abtasep.numeric.queues.rings.large_ring import LargeRing

HALF = Fraction(1, 2)


@pytest.mark.parametrize("density", ["0", "1/1000000", "3/10", "9999/10000", "1"])
@pytest.mark.parametrize("clients", ["cars", "holes"])
def test_a_constant_rate_gives_the_tasep(density, clients):
    d = Fraction(density)
    row = LargeRing(queue(1, clients=clients), None).diagram(d)
    flow = float(d * (1 - d))
    assert row.pop("kind") == "exact"
    assert row == pytest.approx({"flow": flow, "variance": flow**2}, rel=1e-11, abs=0)


def test_free_clients_have_no_variance_to_any_digits():
    assert LargeRing(queue("n"), None).diagram(HALF)["variance"] == 0
    assert LargeRing(queue("n"), 20).diagram(Fraction(1, 3))["flow"] == Decimal("0." + "3" * 20)


@pytest.mark.parametrize(("clients", "critical"), [("cars", 1 / 39), ("holes", 38 / 39)])
def test_the_zero_range_process_condenses_at_its_known_length(clients, critical):
    # For the rate 1 + b/n that length is 1/(b - 2), and beyond it every queue serves at the rate 1.
    ring = LargeRing(queue("1 + 40/n", clients=clients), None)
    row = ring.diagram(HALF)
    assert (row["critical_density"], row["flow"], row["condensed"]) == pytest.approx((critical, 0.5, True))
    assert not ring.diagram(Fraction(1, 50) if clients == "cars" else Fraction(49, 50))["condensed"]


@pytest.mark.parametrize(("condenses", "warning"), [(True, "too slowly"), (None, "not be established")])
def test_a_condensation_that_cannot_be_placed_is_warned_of(monkeypatch, condenses, warning):
    monkeypatch.setattr(large_ring, "product_tail", lambda _: SimpleNamespace(condenses=condenses))
    assert warning in LargeRing(queue(1), None).diagram(HALF)["warning"]


def test_nothing_flows_if_the_rate_falls_to_zero():
    ring = LargeRing(queue("1/n"), None)
    assert ring.diagram(HALF)["flow"] == 0
    with pytest.raises(ab.InputError, match="nothing flows"):
        ring.typical_state(HALF, FLOAT64)


def test_the_mean_field_fits_lambda_to_the_density():
    # One client per queue needs lambda = rate/2, so lambda = 2/3 and the rate is 4/3.
    ring = LargeRing(queue("1 + lambda/2", parameters={"lambda": 0.5}), None)
    assert ring.diagram(HALF) == pytest.approx({"kind": "approximation", "flow": 1 / 3, "variance": 1 / 9})
    assert float(ring.levels_at(HALF).at(1).departures[0, 0]) == pytest.approx(4 / 3)
    assert ring.critical_density() is None
