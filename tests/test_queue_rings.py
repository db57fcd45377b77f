import math
from decimal import Decimal
from fractions import Fraction

import pytest

import abtasep as ab


def single_server(rate):
    return ab.QueueModel(departures=[{"rate": rate}])


def diagram(model, density, parameters=None, **settings):
    return ab.fundamental_diagram(model, parameters, density=density, method="product-form", **settings).rows[
        0
    ]


# From pfqn_ncld of LINE 3.0.8.
@pytest.mark.parametrize(
    ("model", "size", "log"),
    [
        ("zero-range", 100, 56.7712839909954),
        ("zero-range", 1000, 602.385571693010),
        (single_server("max(10, 190 - 90*n)"), 1000, -1758.3409178129),
    ],
)
def test_partition_functions(model, size, log):
    assert ab.exact(model, sites=2 * size, cars=size).log_partition_function == pytest.approx(log, rel=1e-13)


def test_unequal_queues():
    """Bolch et al., example 8.3."""
    ring = ab.exact([single_server(f"1/{time}") for time in (0.02, 0.08, 0.08, 0.06)], cars=6)
    assert ring.throughput == pytest.approx(9.920, abs=5e-4)
    assert ring.mean_lengths().column("mean_length") == pytest.approx([0.244, 2.261, 2.261, 1.234], abs=5e-4)


@pytest.mark.parametrize("model", ["mm1", "tasep"])
def test_the_law_of_the_taseps_flow(model):
    law = ab.exact(model, sites=11, cars=4, rational=True).flow_law()
    assert dict(zip(law.column("flow"), law.column("probability"))) == {
        Fraction(k, 11): Fraction(math.comb(7, k) * math.comb(3, k - 1), math.comb(10, 4))
        for k in range(1, 5)
    }


def test_a_large_ring_keeps_ten_digits():
    ring = ab.exact("mm1", sites=200_000, cars=100_000)
    assert ring.flow == pytest.approx(1e10 / (200_000 * 199_999), rel=1e-11)


def test_finite_rings_approach_the_rate_function_and_its_prefactor_as_one_over_size():
    def miss(sites):
        exact = ab.exact("mm1", sites=sites, cars=sites // 2).flow_law()
        (truth,) = (row["probability"] for row in exact.rows if abs(row["flow"] - 0.2) < 1e-9)
        (row,) = ab.large_deviations("mm1", density=0.5, flow=0.2, sites=sites).rows
        return row["probability_density"] * row["flow_step"] / truth

    scaled = [sites * (miss(sites) - 1) for sites in (80, 160, 320)]
    assert scaled == pytest.approx([scaled[-1]] * 3, rel=0.05)


def test_flows_that_cannot_occur():
    rows = ab.large_deviations("mm1", density=0.3, flow="0.21,0.3,0.31,-1").rows
    assert [row["K"] for row in rows][::2] == [0, math.inf]
    assert 0 < rows[1]["K"] < rows[3]["K"] == math.inf


def test_the_tilted_law_has_the_density_and_the_flow():
    law = ab.tilted_law("mm1", density=0.4, flow=0.15, levels=300).column("probability")
    assert [sum(law), 1 - law[0], sum(n * p for n, p in enumerate(law))] == pytest.approx([1, 0.25, 2 / 3])


def test_a_singular_hessian_gives_no_variance():
    row = diagram(single_server("3*n"), 0.4)
    assert (row["flow"], row["variance"]) == (pytest.approx(1.2), 0)


def test_condensation():
    row = diagram("zero-range", 0.6, {"b": 4})
    assert (row["critical_density"], row["flow"], row["condensed"]) == pytest.approx((1 / 3, 0.4, True))


def test_digits_and_both_readings():
    assert diagram("mm1", "1/3", digits=40)["flow"] == Decimal("0." + "2" * 40)
    holes = ab.QueueModel(departures=[{"rate": "1 + 1/n"}], clients="holes")
    assert diagram(holes, 0.3)["flow"] == pytest.approx(diagram("zero-range", 0.7, {"b": 1})["flow"])


def test_without_partial_balance_the_diagram_is_labelled(command):
    rows = command("fd --method car-queue,product-form --density 0.3 --json").rows
    assert [row["kind"] for row in rows] == ["approximation"] * 2
    assert rows[0]["flow"] == rows[1]["flow"]


def test_the_plane_is_tabulated_and_drawn(command, tmp_path):
    rows = command("deviations example1 --density 0.2,0.5 --flow 0.1,0.3,2 --plot k.png --json").rows
    assert [row["K"] == "inf" for row in rows] == [False, False, True] * 2
    assert (tmp_path / "k.png").exists()


def test_the_default_flows_surround_the_typical_one():
    table = ab.large_deviations("mm1", density=0.5)
    flows = table.column("flow")
    assert min(flows) < 0.05
    assert max(flows) > 0.45
    cheapest = min(table.rows, key=lambda row: row["K"])
    assert cheapest["flow"] == pytest.approx(0.25, abs=flows[1] - flows[0])
