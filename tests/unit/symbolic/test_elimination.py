import pytest
import sympy as sp

from abtasep import LimitError
from abtasep.symbolic.elimination import solve_fraction_free
from abtasep.symbolic.rational import Field

a, b = sp.symbols("a b")
SYSTEMS = {
    "homogeneous": ([[a + b, -a, 0], [-b, 2 * a + b, -a], [0, -b, a + b]], [a, 0, b]),
    "with fractions": ([[1 / a + 1, -1 / b], [-1, 2 + a / b]], [1, a / 3]),
    "with rows that a step skips": (
        [[a, 0, 0, -1], [0, b, -1, 0], [0, -1, a + 2, -1], [-1, 0, 0, b]],
        [1, 0, 2, 0],
    ),
    "of one equation": ([[a]], [0]),
}


def solve(rows, right, field):
    return solve_fraction_free([list(map(field, row)) for row in rows], list(map(field, right)))


@pytest.mark.parametrize(("rows", "right"), SYSTEMS.values(), ids=SYSTEMS)
def test_the_solution_satisfies_the_system(rows, right):
    field = Field()
    numerators, denominator = solve(rows, right, field)
    solution = sp.Matrix([field.expression(numerator / denominator) for numerator in numerators])
    assert (sp.Matrix(rows) * solution - sp.Matrix(right)).applyfunc(sp.cancel).is_zero_matrix
    assert all(numerator.denominator == 1 for numerator in numerators)


@pytest.mark.parametrize("name", ["homogeneous", "with rows that a step skips"])
def test_the_denominator_of_a_polynomial_system_is_its_determinant(name):
    field = Field()
    rows, right = SYSTEMS[name]
    assert sp.expand(field.expression(solve(rows, right, field).denominator) - sp.Matrix(rows).det()) == 0


def test_a_long_pivot_is_refused():
    with pytest.raises(LimitError, match="limit of 2 terms"):
        solve([[a + b + 1]], [1], Field(max_terms=40))
