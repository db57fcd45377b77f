"""Rates that depend on n in any way: the limit is established, or the job is refused with the reason."""

import math
from decimal import Decimal
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize
from scipy.special import logsumexp

import abtasep as ab
from abtasep.models.expressions import expression
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import N
from abtasep.models.queues.stability import check_stable

CASES = Path(__file__).parent / "data" / "cases"


def server(rate, **parameters):
    return ab.QueueModel(departures=[{"rate": rate}], parameters=parameters)


def two_phases(first, second, switch=1, when="n >= 0"):
    return ab.QueueModel(
        phases=["a", "b"],
        departures=[{"from": "a", "rate": first}, {"from": "b", "rate": second}],
        switches=[{"from": a, "to": b, "rate": switch, "when": when} for a, b in ("ab", "ba")],
    )


def diagram(model, density, **options):
    return ab.fundamental_diagram(model, density=density, method="product-form", **options).rows[0]


def plain_weights(rates, top):
    """Lengths, service rates and logarithmic weights of servers that keep their rate while busy, up to `top`."""
    levels = np.arange(1.0, top)
    columns = []
    for rate in rates:
        values = sp.lambdify(N, expression(rate, ["n"], "rate"), "numpy")(levels) + 0 * levels
        logs = np.cumsum(-np.log(values).astype(np.longdouble)).astype(float)
        columns.append([np.append(0, column) for column in (levels, values, logs)])
    return np.hstack(columns)


def plain_diagram(rates, density, top=20_000):
    """Flow and variance by a plain sum, with the weights tilted by exp(s * length) to give this density."""
    lengths, values, logs = plain_weights(rates, top)

    def law(s):
        return np.exp(logs + s * lengths - logsumexp(logs + s * lengths))

    mean_length = density / (1 - density)
    probabilities = law(brentq(lambda s: law(s) @ lengths - mean_length, -30, 30, xtol=1e-15))
    (length_variance, covariance), (_, rate_variance) = np.cov(
        lengths, values, aweights=probabilities, ddof=0
    )
    # The number of clients is fixed, which removes the part of the rate that follows the length.
    variance = rate_variance - covariance**2 / length_variance
    return (1 - density) * (probabilities @ values), (1 - density) * variance


@pytest.mark.parametrize(
    ("case", "density", "flow"), [("alternating", 0.8, 0.275185058025861), ("slow-decay", 0.5, 0.5)]
)
def test_the_reference_flows(command, case, density, flow):
    (row,) = command(f"fd --method product-form --density {density} --json", str(CASES / f"{case}.toml")).rows
    assert (row["flow"], row["kind"]) == (pytest.approx(flow, rel=1e-14), "exact")
    assert row.get("condensed", False) == (case == "slow-decay")


@pytest.mark.parametrize(
    ("rate", "density"),
    [
        ("3 - 2*(-1)^n", 0.95),
        ("2 + (-1)^(n*(n + 1)/2)", 0.8),
        ("2 + (-1)^n/sqrt(n)", 0.8),
        ("n*(2 + (-1)^n)", 0.9),
        ("2 - 1/log(n + 2)", 0.99),
        ("log(n + 1)", 0.9),
        ("n^2", 0.9),
        ("min(n^2, 50)", 0.9),
        ("max(1, min(2, n - 3000))", 0.99),
        # Most clients are in queues of about 3,400, past levels whose weight is below 10^-100.
        ("2 - 1.9*exp(-((n - 3000)/1000)^2)", 0.8),
    ],
)
def test_diagrams_equal_a_plain_sum(rate, density):
    row = diagram(server(rate), density)
    assert (row["flow"], row["variance"]) == pytest.approx(plain_diagram([rate], density), rel=1e-10)


@pytest.mark.parametrize("rates", [("1 + 1/n", "2 + 1/n"), ("n", "1"), ("2 + (-1)^n",) * 2])
def test_phases_that_do_not_mix(rates):
    row = diagram(two_phases(*rates, when="n == 0"), 0.8)
    assert (row["flow"], row["variance"]) == pytest.approx(plain_diagram(rates, 0.8), rel=1e-10)
    assert row["kind"] == "exact"


@pytest.mark.parametrize(("factor", "density"), [("1 + 4/n", 0.2), ("1 + 10/log(n + 1)", 0.02)])
def test_phases_whose_shares_depend_on_n(factor, density):
    """Scaling all rates of a level keeps partial balance. The mean rate of `example2` is then scaled too."""
    queue = ab.load_model("example2").to_dict() | {"clients": "cars"}
    del queue["kind"]
    for entry in queue["departures"] + queue["switches"]:
        entry["rate"] = f"({entry['rate']})*({factor})"
    row = diagram(ab.QueueModel(**queue), density)
    single = diagram(server(f"(1 - 2^-n)/(1 - 2^(-n - 1))*({factor})"), density)
    assert row["kind"] == "exact"
    for name in ("flow", "critical_density"):
        assert row[name] == pytest.approx(single[name], rel=1e-12)


def test_alternating_rates_near_the_radius():
    """The weights sum to (1 + x)/(1 - x^2/3). The mean length is 249."""
    x = brentq(lambda x: x / (1 + x) + 2 * x**2 / (3 - x**2) - 249, 1, 1.732, xtol=1e-15)
    assert diagram(server("2 + (-1)^n"), 0.996)["flow"] == pytest.approx(x / 250, rel=1e-14)


def test_digits_of_a_periodic_rate():
    with mpmath.workdps(40):
        x = mpmath.findroot(lambda x: x / (1 + x) + 2 * x**2 / (3 - x**2) - 1, 0.9)
        flow = Decimal(mpmath.nstr(x / 2, 25))
    assert diagram(server("2 + (-1)^n"), 0.5, digits=25)["flow"] == flow


@settings(max_examples=4)
@given(st.integers(1, 2), st.integers(4, 6), st.sampled_from([0.6, 0.8]))
def test_periodic_rates_against_simulation(odd, even, density):
    """The control takes the rate of the even levels for the limit."""
    queue = server(f"({even} + {odd})/2 + ({even} - {odd})/2*(-1)^n")
    run = ab.simulate(queue, sites=2_000, density=density, time=2_000, burn_in=1_000, rng=1)
    # A ring of L queues differs from a large one by about 1/L.
    allowed = 5 * run.flow_error + run.flow / (2_000 * (1 - density))
    assert abs(diagram(queue, density)["flow"] - run.flow) < allowed
    assert abs(diagram(server(even), density)["flow"] - run.flow) > allowed


def test_a_late_drop_acts_as_a_condensate():
    """At x = 1 the short queues are geometric with ratio 1/2, and serve at rate 0 or 2 with equal odds."""
    for queue in (
        server("max(1, min(2, 10^6 - n))"),
        ab.QueueModel(departures=[{"rate": 2, "when": "1 <= n < 200"}, {"rate": 1, "when": "n >= 200"}]),
    ):
        row = diagram(queue, 0.8)
        assert (row["flow"], row["variance"]) == pytest.approx((0.2, 0.2), rel=1e-11)


def test_critical_densities():
    lengths, _, logs = plain_weights(["1 + 10/log(n + 1)"], 2_000)
    mean = np.exp(logs) @ lengths / np.exp(logs).sum()
    assert diagram(server("1 + 10/log(n + 1)"), 0.5)["critical_density"] == pytest.approx(
        mean / (1 + mean), 1e-13
    )
    assert diagram(server("1 + 2.1/n"), 0.5)["critical_density"] == pytest.approx(1 / 1.1, rel=1e-13)
    # The weights at the radius are (n + 1)^-3.
    assert diagram(server("(1 + 1/n)^3"), 0.5)["critical_density"] == pytest.approx(
        float(1 - mpmath.zeta(3) / mpmath.zeta(2)), rel=1e-13
    )
    # The same, times sqrt(3) at odd n.
    sums = [(1 + (math.sqrt(3) - 1) / 2**power) * mpmath.zeta(power) for power in (3, 2)]
    assert diagram(server("(2 + (-1)^n)*(1 + 1/n)^3"), 0.5)["critical_density"] == pytest.approx(
        float(1 - sums[0] / sums[1]), rel=1e-13
    )


def test_a_critical_density_that_cannot_be_summed_is_not_given():
    table = ab.fundamental_diagram(server("1 + 2/n + 3/(n*log(n + 1))"), density=0.8, method="product-form")
    assert table.rows[0]["flow"] == pytest.approx(0.2, rel=1e-11)
    assert "critical_density" not in table.rows[0]
    assert "converges too slowly" in table.warnings[0]


@pytest.mark.parametrize("rate", ["1/log(n + 1)", "n^(-0.001)", "1 + (-1)^n + 1/n"])
def test_nothing_flows_if_the_radius_is_zero(rate):
    assert diagram(server(rate), 0.3)["flow"] == 0
    assert ab.derive(server(rate))["exists_if"].startswith("never")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (server("10^9 - n"), "negative .* at n = 1000000001"),
        (server("1 + 1/(n - 10^7)^2"), "not a finite real number at n = 10000000"),
        (server("max(0, 10^8 - n)"), "never empties again from n = 100000000"),
        (server("2 + (-1)^(2^n)"), "no period"),
        (server("n^((-1)^n)"), "tends to 0 for some remainders"),
        (two_phases("1/n", "2/n"), "nothing flows"),
        (two_phases("1 + 10/log(n + 1)", "2 + 10/log(n + 1)"), "may condense"),
        (
            ab.QueueModel(
                phases=["a", "b"],
                departures=[{"rate": 1, "to": "a"}],
                arrivals=[{"to": "b", "probability": "n/10^6"}],
            ),
            "more than 1 at n = 1000001",
        ),
    ],
)
def test_refusals_give_the_reason(model, message):
    with pytest.raises(ab.AbtasepError, match=message):
        diagram(model, 0.9)


@pytest.mark.parametrize(
    ("queue", "stable", "unstable"),
    [
        (server("2 + (-1)^n"), 1.73, 1.74),
        (server("1 + 10/log(n + 1)"), 1, 1.01),
        (server("1 + 1/n"), 0.999, 1),
        (server("1 + 2/n"), 1, 1.00001),
        (server("max(1, min(2, 10^9 - n))"), 0.99, 1.5),
        (two_phases("1 + 10/log(n + 1)", "2"), 1.49, 1.51),
        (two_phases("3 - 2*(-1)^n", "3 - 2*(-1)^n"), 2.23, 2.24),
        (two_phases(1, 3, switch="n"), 0.9, 3.1),
    ],
)
def test_the_stability_of_a_queue_alone(queue, stable, unstable):
    check_stable(levels_of(queue), stable)
    with pytest.raises(ab.InputError, match="is unstable"):
        check_stable(levels_of(queue), unstable)


def test_stability_that_turns_on_a_vanishing_rate_is_not_guessed():
    with pytest.raises(ab.LimitError, match="a rate that tends to 0"):
        check_stable(levels_of(two_phases(1, 3, switch="1/(n + 1)")), 1.5)


def test_check_takes_unknown_stability_for_no_verdict():
    finding = ab.check(two_phases(1, 3, switch="1/(n + 1)"), "h = s", {"lambda": 1.5})
    assert finding.verdict == "undecided"
    assert "cannot establish" in finding.evidence


@pytest.mark.parametrize("rate", ["3 - 2*(-1)^n", "1 + 1/n", "log(n + 1)"])
def test_folded_levels_equal_the_product_form(rate):
    """A rate that names lambda takes the route of queues without partial balance."""
    folded = server(f"({rate})*min(1, 10^9*lambda)")
    row = diagram(folded, 0.8)
    assert (row["flow"], row["kind"]) == (
        pytest.approx(plain_diagram([rate], 0.8)[0], 1e-11),
        "approximation",
    )
    flow = round(0.8 * row["flow"], 2)
    first, second = (
        ab.large_deviations(q, density=0.8, flow=flow).rows[0]["K"] for q in (folded, server(rate))
    )
    assert first == pytest.approx(second, rel=1e-9)


@pytest.mark.parametrize(
    ("rate", "flow"), [("2 + (-1)^n", 0.1), ("2 + (-1)^n", 0.7), ("n/log(n + 1)", 0.3), ("n^2", 0.55)]
)
def test_deviations_equal_a_plain_legendre_transform(rate, flow):
    lengths, values, logs = plain_weights([rate], 2_000)

    def least(action, start):
        return minimize(action, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-14}).fun

    typical = least(lambda x: logsumexp(logs + x[0] * lengths) - x[0], [0.1])
    tilted = least(
        lambda x: logsumexp(logs + x[0] * lengths + x[1] * values) - x[0] - 2 * flow * x[1], [0.1, -0.1]
    )
    (row,) = ab.large_deviations(server(rate), density=0.5, flow=flow).rows
    assert row["K"] == pytest.approx(typical - tilted, rel=1e-9)


@pytest.mark.parametrize(
    ("rate", "inside", "outside"),
    [
        ("2 + (-1)^n", 0.75, 0.751),
        ("sqrt(n)", 0.5, 0),
        ("n + 1", 1, 0.5),
        ("1 + 999*exp(-(n - 501)^2)", 0.99, 0.999),
    ],
)
def test_the_range_of_flows_rests_on_every_level(rate, inside, outside):
    rows = ab.large_deviations(server(rate), density=0.5, flow=[inside, outside]).rows
    assert 0 < rows[0]["K"] < rows[1]["K"] == math.inf


def test_one_long_queue_can_carry_any_flow_at_a_quadratic_rate():
    assert ab.large_deviations(server("n^2"), density=0.5, flow=5).rows[0]["K"] == 0
    with pytest.raises(ab.InputError, match="no tilt"):
        ab.tilted_law(server("n^2"), density=0.5, flow=5)


def test_a_point_that_cannot_be_summed_is_left_empty():
    table = ab.large_deviations(server("n*log(n + 1)"), density=0.5, flow=[0.6, 0.4])
    empty, filled = sorted(table.rows, key=lambda row: -row["flow"])
    assert empty["K"] is None
    assert filled["K"] > 0
    assert "grows faster than n" in table.warnings[0]


def test_derive_gives_the_radius_and_what_it_assumes():
    a, b, arrivals = sp.symbols("a b lambda")
    assert ab.derive(server("3 - 2*(-1)^n"))["exists_if"] == sp.Lt(arrivals, sp.sqrt(5))
    assert sp.expand(ab.derive(server("a + b*(-1)^n", a=2, b=1))["exists_if"].rhs ** 2) == a**2 - b**2
    assert ab.derive("zero-range")["condenses_if"] == (b > 2)
    assert "condensation" in ab.derive(CASES / "slow-decay.toml").results
    assert "condensation" not in ab.derive("zero-range", {"b": 2}).results
    assert ab.derive(server("1 + b^n", b=0.5))["large_n_assumes"] == "-log(b) > 0"
    assert "b = 0" in ab.derive(server("(1 + b/n)^n", b=0))["large_n_assumes"]
    assert ab.derive(server("2 + (-1)^(2^n)"))["exists_if"].startswith("not known")
    with pytest.raises(ab.InputError, match="n = 5001"):
        ab.derive(server("5000 - n"))


@pytest.mark.parametrize("density", [0.3, 0.8])
def test_phases_that_count_the_parity_equal_a_rate_that_alternates(density):
    by_phases = ab.QueueModel(
        phases=["even", "odd"],
        departures=[{"from": "even", "to": "odd", "rate": 1}, {"from": "odd", "to": "even", "rate": 0.25}],
        arrivals=[{"from": "even", "to": "odd"}, {"from": "odd", "to": "even"}],
    )
    found = diagram(by_phases, density)
    expected = diagram(server("5/8 + 3/8*(-1)^n"), density)
    assert (found["flow"], found["variance"]) == pytest.approx((expected["flow"], expected["variance"]))


def test_a_large_ring_is_refused_if_no_arrival_rate_is_known_to_be_stable():
    with pytest.raises(ab.LimitError, match="cannot establish whether the queue is stable"):
        diagram(two_phases(2, 0, switch="1/(n + 1)"), 0.3)
