"""The mean-field balance laws of any lattice model (section 2.5). `x` counts sites, and neighbours are independent."""

from functools import cached_property
from typing import Any

import sympy as sp

from abtasep._support import linear
from abtasep._support.errors import LimitError
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import Move, moves_of
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.rational import Field, tidy

MAX_PRINTED_SPECIES = 12


def _is_swap(move: Move) -> bool:
    (left, right), (new_left, new_right) = move[:2]
    return bool(move.displacement) or (
        left != new_left and right != new_right and (new_right == left or new_left == right)
    )


class MeanField:
    """Each move is a swap of its two sites, a change of their labels on the spot, or one after the other.

    Swaps carry flux and changes are sources. Gradient terms of the changes are dropped, as in the paper's scaling.
    """

    def __init__(self, model: LatticeModel, *, symbolic: bool = False) -> None:
        self.model, self.bonds, size = model, bonds_of(moves_of(model, symbolic=symbolic)), len(model.species)
        self.densities = [sp.Dummy(f"rho_{name}") for name in model.species]
        # The rate at which a row species passes the column species ahead of it; and at which it turns into that.
        self.swaps, self.changes = sp.zeros(size), sp.zeros(size)
        for move in self.bonds.moves:
            if size in move.before:
                continue  # the end of an open road
            self.swaps[move.before] += move.rate if _is_swap(move) else 0
            for old, new, other in zip(
                move.before, move.after[:: -1 if _is_swap(move) else 1], move.before[::-1]
            ):
                if old != new:
                    self.changes[old, new] += move.rate * self.densities[other]

    @cached_property
    def fluxes(self) -> sp.Matrix:
        return sp.diag(*self.densities) * (self.swaps - self.swaps.T) * sp.Matrix(self.densities)

    @cached_property
    def sources(self) -> sp.Matrix:
        moved = sp.diag(*self.densities) * self.changes
        return (moved.T - moved) * sp.ones(moved.rows, 1)

    @cached_property
    def flow(self) -> sp.Expr:
        return sp.expand(sum(self.fluxes[: self.bonds.cars]))

    def reduced(self, formulas: Any) -> Any:
        """Without the last kind of hole, since the densities add up to 1."""
        return formulas.subs(self.densities[-1], 1 - sum(self.densities[:-1]))

    def _jacobian(self, column: sp.Matrix) -> sp.Matrix:
        return self.reduced(column[:-1, :]).jacobian(self.densities[:-1])

    @cached_property
    def flux_jacobian(self) -> sp.Matrix:
        return self._jacobian(self.fluxes)

    @cached_property
    def source_jacobian(self) -> sp.Matrix:
        return self._jacobian(self.sources)

    @cached_property
    def at_density(self) -> tuple[list[sp.Symbol], sp.Matrix, sp.Matrix]:
        """At a fixed density of cars: the free densities, all densities in terms of them, and their sources."""
        cars, values = self.bonds.cars, list(self.densities)
        values[cars - 1] = DENSITY - sum(self.densities[: cars - 1])
        values[-1] = 1 - DENSITY - sum(self.densities[cars:-1])
        free = [index for index in range(len(values) - 1) if index != cars - 1]
        sources = self.sources.subs(dict(zip(self.densities, values)), simultaneous=True)
        return (
            [values[index] for index in free],
            sp.Matrix(values),
            sources.extract(free, [0]).applyfunc(sp.expand),
        )

    @cached_property
    def uniform_state(self) -> sp.Matrix | None:
        """Each species' density where the sources vanish, if those equations are linear and fix it."""
        free, values, sources = self.at_density
        if not free:
            return values
        slopes, field = sources.jacobian(free), Field()
        if slopes.has(*free):
            return None
        rows = field.array(sp.Matrix.vstack(slopes.T, sources.subs(dict.fromkeys(free, 0)).T))
        basis = linear.left_null_space(rows)[0]
        if len(basis) != 1 or not basis[0, -1]:
            return None
        return values.subs(dict(zip(free, field.matrix(basis[0] / basis[0, -1])))).applyfunc(tidy)

    @cached_property
    def characteristic_speeds(self) -> list[sp.Expr]:
        """Slowest first; for more than two, the equation that they solve."""
        matrix, speed = self.flux_jacobian, sp.Dummy("c")
        if matrix.rows == 1:
            return [tidy(matrix[0])]
        if matrix.rows == 2:
            (a, b), (c, d) = matrix.applyfunc(tidy).tolist()
            return [(a + d + sign * sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2 for sign in (-1, 1)]
        shifted = sp.ImmutableMatrix(matrix.applyfunc(tidy) - speed * sp.eye(matrix.rows))
        return [sp.Eq(sp.Determinant(shifted), 0, evaluate=False)]

    def results(self) -> dict[str, Any]:
        if len(self.densities) > MAX_PRINTED_SPECIES:
            raise LimitError(f"the hydrodynamics is printed for up to {MAX_PRINTED_SPECIES} species")
        time, place = sp.Dummy("t"), sp.Dummy("x")
        laws = [
            sp.Eq(
                sp.Derivative(density, time) + sp.Derivative(tidy(flux), place),
                sp.expand(source),
                evaluate=False,
            )
            for density, flux, source in zip(self.densities, self.fluxes, self.sources)
        ]
        found = {
            "hydrodynamics": "a mean field, so an approximation; x counts sites, and the densities add up to 1",
            "balance_laws": laws,
            "flux_jacobian": self.flux_jacobian.applyfunc(tidy),
            "characteristic_speeds": self.characteristic_speeds,
        }
        if not all(
            self.bonds.keeps_count(move)
            for move in self.bonds.moves
            if len(self.densities) not in move.before
        ):
            return found | {"uniform_state": "where the sources vanish; cars enter and leave"}
        if self.uniform_state is None:
            return found | {
                "uniform_state": [sp.Eq(source, 0, evaluate=False) for source in self.at_density[2]]
            }
        state = dict(zip(self.densities, self.uniform_state))
        return found | {
            "uniform_state": [sp.Eq(*pair, evaluate=False) for pair in state.items()],
            "uniform_flow": tidy(self.flow.subs(state)),
        }
