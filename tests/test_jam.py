"""The `jam` method, as users call it."""

from decimal import Decimal
from fractions import Fraction

import mpmath
import pytest
import sympy as sp

import abtasep as ab

# The flow and its variance by density, at the default rates. They were computed apart from this project.
REFERENCE = {
    "1/10": (
        "7.8649755552545348235715237131631303040336650362907813",
        "212.95395790092135352525950169447080323338573107632925",
    ),
    "1/5": (
        "13.014200835578895416615325870474348357882563471714828",
        "582.35138362208244216111096377114893209509353065713819",
    ),
    "7/20": (
        "11.814914694742516633030162529155626463220347785518454",
        "950.80869421357217546852503974413615399954352125577000",
    ),
}


def jam(density, digits=None, **parameters):
    """The flow and its variance."""
    (row,) = ab.fundamental_diagram("abtasep", parameters, density=density, method="jam", digits=digits).rows
    return row["flow"], row["variance"]


@pytest.mark.parametrize("density", REFERENCE)
def test_fifty_digits_match_the_reference(density):
    assert jam(density, 50) == tuple(Decimal(f"{Decimal(text):.49e}") for text in REFERENCE[density])


def test_flows_match_the_reference_over_all_its_rates(reference_flows):
    for parameters, density, _, _, theory in reference_flows:
        flow, _ = jam(density, **parameters)
        assert flow == pytest.approx(theory, rel=5e-6)


@pytest.mark.parametrize(
    ("parameters", "rate"), [({"delta": 0}, 100), ({"gamma": 0}, 10), ({"mu_b": 100}, 100)]
)
@pytest.mark.parametrize("density", ["0", "1e-6", "0.3", "0.999999", "1"])
def test_one_speed_is_the_tasep(parameters, rate, density):
    flow = rate * Fraction(density) * (1 - Fraction(density))
    assert jam(density, **parameters) == pytest.approx((flow, flow**2), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("density", "parameters"),
    [
        ("1e-6", {}),
        ("0.999999", {}),
        ("0.2", {"delta": "1e-3"}),
        ("0.4", {"mu_b": 0}),
        ("0.3", {"mu_a": 1e6}),
    ],
)
def test_hard_cases_agree_across_precisions(density, parameters):
    precise = tuple(map(float, jam(density, digits=20, **parameters)))
    assert jam(density, **parameters) == pytest.approx(precise, rel=1e-11)


def test_every_result_prints():
    theory = ab.jam_theory()
    assert all(len(theory.latex(name)) > 10 for name in theory.NAMES)


def test_generated_code_keeps_its_digits_with_whole_arguments():
    x = sp.Symbol("lambda")
    with mpmath.workdps(40):
        assert abs(ab.NumericFunction([x], 1 / x).mpmath(3) * 3 - 1) < 1e-39
