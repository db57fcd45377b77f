import pytest
import sympy as sp

from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.queues.partial_balance import partial_balance
from abtasep.symbolic.queues.product_form import ProductForm, X
from abtasep.symbolic.queues.verdict import Verdict

a, b = sp.symbols("a b")
VALUES = {a: sp.Integer(1), b: sp.Integer(2)}


@pytest.fixture
def form_of(queue_levels, positive):
    def make(*tables):
        levels = queue_levels(*tables)
        return ProductForm(levels, partial_balance(levels, positive), "cars", VALUES)

    return make


def test_the_simple_queue_gives_the_tasep(form_of):
    found = form_of(["u u a"]).formulas
    flow = a * DENSITY * (1 - DENSITY)
    assert (found["x_at_density"], found["flow"]) == (a * DENSITY, flow)
    assert sp.cancel(found["variance"] - flow**2) == 0


def test_a_server_for_each_client_gives_a_poisson_law(form_of):
    form = form_of(["u u a*n"])
    assert form.cumulants == (X / a, X, X / a, X, a * X)
    assert form.tail[0].subs(N, 4) == 1 / (24 * a**4)


def test_the_tail_starts_where_the_rates_settle(form_of):
    form = form_of(["u u a n==1", "u u b n>=2"])
    assert (form.start, [weights[0] for weights in form.weights]) == (2, [1, 1 / a, 1 / (a * b)])


def test_of_two_roots_the_one_inside_the_radius_is_taken(form_of):
    found = form_of(["u u 1 n==1", "u u 2 n>=2"]).formulas
    # With two servers, the mean length is 4 x/(4 - x^2). It is 4/3 at x = 1.
    assert found["x_at_density"].subs(DENSITY, sp.Rational(4, 7)) == 1
    assert found["flow"].subs(DENSITY, sp.Rational(4, 7)) == sp.Rational(3, 7)


def test_a_series_with_no_closed_form_leaves_x_implicit(form_of):
    form = form_of(["u u n^2"])
    found = form.formulas
    assert isinstance(found["x_at_density"], sp.Eq)
    assert found["flow"] == X * (1 - DENSITY)
    assert float(found["g"].subs(X, 1).replace(sp.oo, 12).doit()) == pytest.approx(float(sp.besseli(0, 2)))


def test_h_is_the_logarithm_of_the_tilted_sum(form_of):
    h = form_of(["u u 2"]).h
    point = {symbol: {"lambda": 1, "s": sp.log(sp.S.Half), "t": 1}[symbol.name] for symbol in h.free_symbols}
    assert sp.simplify(sp.exp(h.subs(point)) - (1 + sp.exp(2) / 3) / 2) == 0


def test_nothing_follows_from_a_measure_that_never_exists(form_of):
    assert list(form_of(["u u 1/n"]).formulas)[-1] == "exists_if"


@pytest.mark.parametrize("direction", [None, sp.Matrix([[1, N]]) / (N + 1)])
def test_a_geometric_tail_is_a_power_of_the_step(queue_levels, direction):
    weights = (sp.Matrix([[1, 0]]), sp.Matrix([[1, 1]]))
    verdict = Verdict("holds", weights=weights, step=sp.Matrix([[1, 1], [0, 1]]), direction=direction)
    form = ProductForm(queue_levels(["u u a", "v v b"]), verdict, "cars", VALUES)
    assert sp.Matrix(form.tail.subs(N, 5).doit()) == sp.Matrix([[1, 5]])


def test_without_formulas_for_the_tail_only_the_recursion_is_given(queue_levels):
    verdict = Verdict("holds", weights=(sp.Matrix([[1]]), sp.Matrix([[2]])), step=sp.Matrix([[1 / N]]))
    found = ProductForm(queue_levels(["u u n"]), verdict, "cars", VALUES).formulas
    assert [matrix[0] for matrix in found.values()] == [LAMBDA / N, 1, 2 * LAMBDA]
