"""Linear systems of rational functions, without a gcd on the way (Bareiss)."""

from functools import reduce
from typing import Any

from abtasep.symbolic.rational import Ratio


def solve_fraction_free(rows: list[list[Ratio]], right: list[Ratio]) -> tuple[list[Ratio], Ratio]:
    """Numerators, and their common denominator. Pivots are on the diagonal, which suits an M-matrix."""
    field, one = right[0].field, right[0].bottom ** 0
    work: dict[int, dict[int, Any]] = {}
    for index, (given, value) in enumerate(zip(rows, right)):
        cells = {column: cell for column, cell in [*enumerate(given), (-1, value)] if cell}
        common = reduce(lambda a, b: a * (b / a.gcd(b)), (cell.bottom for cell in cells.values()))
        work[index] = {column: cell.top * (common / cell.bottom) for column, cell in cells.items()}
    # FLINT multiplies dense polynomials much faster, and a homogeneous one is dense once a variable is set to 1.
    degrees = [
        {int(sum(powers)) for cell in row.values() for powers in cell.monoms()} for row in work.values()
    ]
    is_homogeneous = all(len(found) == 1 for found in degrees)
    if is_homogeneous:
        work = {
            index: {column: cell.subs({0: 1}) for column, cell in row.items()} for index, row in work.items()
        }

    def restored(polynomial: Any) -> Ratio:
        if is_homogeneous:
            degree = sum(map(sum, degrees))
            terms = {(degree - sum(powers), *powers[1:]): value for powers, value in polynomial.terms()}
            polynomial = polynomial.context().from_dict(terms)
        return Ratio(field, polynomial, one)

    # A row that a step does not touch would only be rescaled: remember the pivot that it last met instead.
    last_met, latest, done = dict.fromkeys(work, one), one, []
    while work:
        chosen = min(
            work, key=lambda k: sum(map(len, work[k].values())) * sum(k in row for row in work.values())
        )
        row = {column: cell * latest / last_met[chosen] for column, cell in work.pop(chosen).items()}
        latest = row.pop(chosen)
        if len(latest) > field.max_terms // 20:
            raise field.too_large(f"{field.max_terms // 20:,} terms")
        done.append((chosen, latest, row))
        for index, other in work.items():
            if chosen in other:
                factor = other.pop(chosen)
                for column in other.keys() | row.keys():
                    other[column] = (other.get(column, 0) * latest - factor * row.get(column, 0)) / last_met[
                        index
                    ]
                last_met[index] = latest
    solution = {-1: -latest}
    for chosen, pivot, row in reversed(done):
        solution[chosen] = -sum((cell * solution[column] for column, cell in row.items()), 0 * one) / pivot
    return [restored(solution[index]) for index in range(len(rows))], restored(latest)
