"""The side of the critical density, on a zero-range process whose critical length is known."""

from fractions import Fraction

import pytest

import abtasep as ab
from abtasep.models.files import model_from_dict
from abtasep.numeric.queues.rings.large_ring import LargeRing
from abtasep.verification.checking.subjects.condensation import Regime, regime_of


def zero_range(clients, b):
    contents = ab.load_model("zero-range").to_dict() | {"clients": clients}
    return LargeRing(model_from_dict(contents, "zero-range").with_parameters(b=b), None)


@pytest.mark.parametrize("clients", ["cars", "holes"])
@pytest.mark.parametrize(
    ("excess", "regime"),
    [
        ("-1e-6", Regime.FLUID),
        ("-1e-10", Regime.NEARLY_CRITICAL),
        ("0", Regime.CRITICAL),
        ("1e-10", Regime.NEARLY_CRITICAL),
        ("1e-6", Regime.CONDENSED),
    ],
)
def test_the_ring_condenses_past_the_critical_share_of_clients(clients, excess, regime):
    # With the rate 1 + b/n the critical length is 1/(b - 2), so clients fill 1/(b - 1) of the sites.
    share = Fraction(1, 4) + Fraction(excess)
    density = share if clients == "cars" else 1 - share
    assert regime_of(zero_range(clients, b=5), density) is regime


def test_a_ring_that_cannot_condense_is_fluid_at_any_density():
    assert regime_of(zero_range("cars", b=1), Fraction(99, 100)) is Regime.FLUID
