from fractions import Fraction

import pytest

import abtasep as ab
from abtasep.methods.diagram.method import DiagramPoint, Theory
from abtasep.methods.diagram.planner import METHODS, Task, plan, row_of

ASKED = Fraction(1, 3)
ON_RING = Fraction(3, 10)


class Greenshields(Theory):
    name = "greenshields"

    def point(self, system):
        return DiagramPoint(flow=float(system.density * (1 - system.density)), kind="approximation")


@pytest.mark.parametrize(("keeps_density", "shown"), [(True, ASKED), (False, ON_RING)])
def test_methods_are_compared_at_the_density_of_the_ring(keeps_density, shown):
    jam, exact, simulation = plan(["jam", "exact", "simulation"], ASKED, 10, keeps_density=keeps_density)
    reference = Task("simulation", ON_RING, 10)
    assert jam == (Task("jam", shown, None), (Task("jam", ON_RING, None), reference))
    assert exact.comparison == (Task("exact", ON_RING, 10), reference)
    assert simulation == (reference, None)


def test_theories_alone_keep_the_density_and_are_not_compared():
    assert plan(["jam"], ASKED, 10, keeps_density=False) == [(Task("jam", ASKED, None), None)]


def test_a_reference_that_failed_costs_only_the_comparison():
    line, _ = plan(["jam", "exact"], ASKED, 10, keeps_density=False)
    row = row_of(line, {line.shown: DiagramPoint(flow=0.21, kind="exact")})
    assert (row["flow"], row["relative_error"]) == (0.21, None)


def test_a_new_method_serves_both_jobs_alike(monkeypatch):
    monkeypatch.setitem(METHODS, Greenshields.name, Greenshields)
    settings = {"density": 0.5, "sites": 6, "method": "greenshields,exact", "workers": 1}
    diagram = ab.fundamental_diagram("tasep", **settings)
    assert diagram.column("relative_error") == [pytest.approx(0.25 / 0.3 - 1), None]
    assert [{"sites": 6} | row for row in diagram.rows] == list(ab.sweep("tasep", **settings).rows)
