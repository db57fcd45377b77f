"""Sparse linear systems of rational functions, solved by fraction-free elimination (Bareiss, 1968).

Ordinary elimination spends its time on the gcds that keep fractions in lowest terms. Bareiss's method needs none.
Each equation is first multiplied up to have polynomial entries. A step with the pivot a[k, k] then replaces

    a[i, j]  by  (a[k, k] a[i, j] - a[i, k] a[k, j]) / (the pivot of the step before).

Every such entry is a minor of the original matrix (Sylvester's identity), so the division is exact, and the last
pivot is the determinant. By Cramer's rule, each unknown times that determinant is a polynomial too.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from abtasep.symbolic.polynomials import Polynomial
from abtasep.symbolic.rational import Field, Ratio

# The nonzero entries of one equation, by column.
_Equation: TypeAlias = dict[int, Polynomial]
_RIGHT_SIDE = -1  # the column that holds an equation's right side

# A pivot is limited to the field's `max_terms` divided by this. Later entries are products with it and far
# longer, so a hopeless system is refused before most of its time is spent. No measurement fixes the factor.
_PIVOT_MARGIN = 20


class Quotients(NamedTuple):
    """Unknown i is numerators[i]/denominator. All are polynomials, and they may have a common factor."""

    numerators: list[Ratio]
    denominator: Ratio


class _Step(NamedTuple):
    """One unknown eliminated: its coefficient in its own equation, and the rest of that equation."""

    unknown: int
    pivot: Polynomial
    rest: _Equation


def solve_fraction_free(rows: Sequence[Sequence[Ratio]], right: Sequence[Ratio]) -> Quotients:
    """Solve rows @ x = right.

    Pivots are taken on the diagonal, so no principal minor may be zero. That holds for a nonsingular M-matrix, such
    as a chain's balance equations with one state left out.

    Raises
    ------
    LimitError
        If the polynomials grow too long for their field.
    """
    field = right[0].field
    equations = [_without_denominators(row, value) for row, value in zip(rows, right)]
    degree = _degree_of_determinant(equations)
    if degree is not None:
        # FLINT multiplies dense polynomials much faster, and a homogeneous one is dense once a variable is set to 1.
        equations = [{column: cell.subs({0: 1}) for column, cell in row.items()} for row in equations]

    def restored(polynomial: Polynomial) -> Ratio:
        return field.polynomial(polynomial if degree is None else _homogenised(polynomial, degree))

    steps = _eliminate(equations, field)
    determinant = steps[-1].pivot
    numerators = _substitute_back(steps, determinant)
    return Quotients([restored(numerator) for numerator in numerators], restored(determinant))


def _without_denominators(row: Sequence[Ratio], right_side: Ratio) -> _Equation:
    """One equation, multiplied by the least common multiple of its denominators."""
    cells = {column: cell for column, cell in [*enumerate(row), (_RIGHT_SIDE, right_side)] if cell}
    multiple, *others = (cell.denominator for cell in cells.values())
    for denominator in others:
        multiple *= denominator / multiple.gcd(denominator)
    return {column: cell.numerator * (multiple / cell.denominator) for column, cell in cells.items()}


def _degree_of_determinant(equations: Sequence[_Equation]) -> int | None:
    """If all terms of each equation have one degree, the sum of those degrees; otherwise None.

    The determinant and the numerators are then homogeneous, of that degree.
    """
    total = 0
    for equation in equations:
        degrees = {int(sum(powers)) for cell in equation.values() for powers in cell.monoms()}
        if len(degrees) != 1:
            return None
        total += degrees.pop()
    return total


def _homogenised(polynomial: Polynomial, degree: int) -> Polynomial:
    """Put variable 0 back into each term, to the power that gives the term this degree."""
    terms = {(degree - sum(powers), *powers[1:]): value for powers, value in polynomial.terms()}
    return polynomial.context().from_dict(terms)


def _cheapest_unknown(equations: dict[int, _Equation]) -> int:
    """As in Markowitz's rule, the cost of an unknown is its equation's length times the equations that hold it."""

    def cost(unknown: int) -> int:
        terms = sum(len(cell) for cell in equations[unknown].values())
        return terms * sum(unknown in equation for equation in equations.values())

    return min(equations, key=cost)


def _eliminate(equations: Sequence[_Equation], field: Field) -> list[_Step]:
    """Bring the system to triangular form. The equations are changed in place."""
    remaining = dict(enumerate(equations))
    longest_pivot = field.max_terms // _PIVOT_MARGIN
    pivot = field.constant(1).numerator
    # A step would only multiply an equation that lacks its unknown by (this pivot)/(the one before). These factors
    # telescope, so they are left out, and each equation remembers the last pivot that did change it.
    last_pivot_of = dict.fromkeys(remaining, pivot)
    steps = []
    while remaining:
        unknown = _cheapest_unknown(remaining)
        rest = {
            column: cell * pivot / last_pivot_of[unknown] for column, cell in remaining.pop(unknown).items()
        }
        pivot = rest.pop(unknown)
        if len(pivot) > longest_pivot:
            raise field.too_large(f"{longest_pivot:,} terms")
        steps.append(_Step(unknown, pivot, rest))
        for index, equation in remaining.items():
            if unknown in equation:
                _remove_unknown(equation, steps[-1], divisor=last_pivot_of[index])
                last_pivot_of[index] = pivot
    return steps


def _remove_unknown(equation: _Equation, step: _Step, divisor: Polynomial) -> None:
    """Apply the formula at the top of this module to one equation, in place."""
    coefficient = equation.pop(step.unknown)
    for column in equation.keys() | step.rest.keys():
        combined = equation.get(column, 0) * step.pivot - coefficient * step.rest.get(column, 0)
        equation[column] = combined / divisor


def _substitute_back(steps: Sequence[_Step], determinant: Polynomial) -> list[Polynomial]:
    """Each unknown times the determinant, in the order of the columns."""
    # Moved to the left, the right side is the coefficient of one more unknown, whose value is -1.
    scaled = {_RIGHT_SIDE: -determinant}
    zero = 0 * determinant
    for step in reversed(steps):
        known_part = sum((cell * scaled[column] for column, cell in step.rest.items()), zero)
        scaled[step.unknown] = -known_part / step.pivot
    return [scaled[unknown] for unknown in range(len(steps))]
