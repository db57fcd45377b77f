"""The mean-field balance laws of any lattice model (section 2.5).

- rho_s(x, t): the density of species s, where x counts sites. The densities of all cars and holes add up to 1.
- J_s: its flux, the mean number that cross a bond forwards in unit time, less those that cross backwards.
- S_s: its source, the mean number that are made at a site in unit time, less those that are used up.

The laws are d rho_s/dt + d J_s/dx = S_s. The mean field takes neighbouring sites to be independent, and the densities
to be constant across a move. A move then happens at its rate times the product of the densities in its pattern. Each
time, it adds to J_s the distance that the particles of species s go, and to S_s their change in number (see `steps`).
A `*` in a pattern is a factor 1. Terms with further gradients are dropped, as in the paper's scaling.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import sympy as sp

from abtasep._support import linear
from abtasep._support.errors import InputError, LimitError
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import ANY, EVERYWHERE, Move, MoveSet, moves_of, require_uniform
from abtasep.symbolic.hydro.independence import has_independent_sites
from abtasep.symbolic.hydro.steps import steps_of
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.rational import Field, tidy

# The printed Jacobian grows as the square of the number of species. This is a judgement of what can still be read.
MAX_PRINTED_SPECIES = 12

Printed: TypeAlias = str | sp.Expr | sp.Matrix | list[sp.Eq] | list[sp.Expr]


class FixedDensity(NamedTuple):
    """The unknowns of a uniform state whose cars have the density `DENSITY` in all.

    The last species of car and the last of hole make up the totals. The densities of the others are `free`.
    `densities` is the column of all species' densities in terms of those, and `sources` that of the free ones' sources.
    """

    free: list[sp.Symbol]
    densities: sp.Matrix
    sources: sp.Matrix


def _bulk_moves(rules: MoveSet) -> list[Move]:
    """The moves that apply everywhere. Those at the ends of an open road are boundary conditions, and are left out."""
    inner_moves = [move for move in rules.moves if not (move.is_at_left_end or move.is_at_right_end)]
    if rules.landscape or any(move.sites != EVERYWHERE for move in inner_moves):
        raise InputError(
            "the mean field is derived only for rules that hold along the whole road, or at an end"
        )
    return inner_moves


def eigenvalues(matrix: sp.Matrix) -> list[sp.Expr]:
    """Return those of a matrix with one or two rows, the lower first."""
    if matrix.rows == 1:
        return [matrix[0]]
    (a, b), (c, d) = matrix.tolist()
    gap = sp.sqrt((a - d) ** 2 + 4 * b * c)
    return [(a + d - gap) / 2, (a + d + gap) / 2]


class MeanField:
    """The fluxes and sources of a model, or of bare moves, whose species are then named by their numbers.

    If `symbolic`, the model's parameters that the user has not set stay symbols.

    Attributes
    ----------
    rules : MoveSet
        All of the model's moves.
    moves : list of Move
        Those that apply everywhere.
    densities : list of Symbol
        rho_s for each species, cars first.

    Raises
    ------
    InputError
        If the rates differ from site to site.
    """

    def __init__(self, model: LatticeModel | MoveSet, *, symbolic: bool = False) -> None:
        if isinstance(model, MoveSet):
            self.rules = model
            names = [str(species) for species in range(model.species)]
        else:
            require_uniform(model, "the mean field", symbolic=symbolic)
            self.rules = moves_of(model, symbolic=symbolic)
            names = list(model.species)
        self.moves = _bulk_moves(self.rules)
        self.densities: list[sp.Symbol] = [sp.Dummy(f"rho_{name}") for name in names]

    @cached_property
    def is_exact(self) -> bool:
        """Whether the flow of the uniform state is proved to be that of a large ring."""
        is_still = self.rules.species == 2 and not self.rules.moves
        return is_still or has_independent_sites(self.rules)

    def _chance_of(self, pattern: Iterable[int]) -> sp.Expr:
        """The chance that given sites hold these species."""
        return sp.Mul(*(self.densities[species] for species in pattern if species != ANY))

    @cached_property
    def fluxes(self) -> sp.Matrix:
        """The column of the J_s."""
        # Rates that multiply the same product of densities are added first, which keeps the formulas short.
        speeds: dict[tuple[int, sp.Expr], sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for move in self.moves:
            for step in steps_of(move, self.rules):
                speeds[step.old, self._chance_of(move.before)] += step.distance * move.rate
        fluxes = sp.zeros(self.rules.species, 1)
        for (species, chance), speed in speeds.items():
            fluxes[species] += speed * chance
        return fluxes

    @cached_property
    def changes(self) -> sp.Matrix:
        """The rate at which one particle of the row's species turns into the column's, in terms of the densities."""
        changes = sp.zeros(self.rules.species)
        for move in self.moves:
            for step in steps_of(move, self.rules):
                if step.old == step.new:
                    continue
                neighbours = move.before[: step.site] + move.before[step.site + 1 :]
                if any(species != ANY for species in neighbours):
                    changes[step.old, step.new] += move.rate * self._chance_of(neighbours)
                else:
                    # The densities add up to 1. Written so, "A -> B" gives the formulas of "AX -> BX" for every X.
                    changes[step.old, step.new] += sum(move.rate * density for density in self.densities)
        return changes

    @cached_property
    def sources(self) -> sp.Matrix:
        """The column of the S_s: what changes into each species, less what changes out of it."""
        changed = sp.diag(*self.densities) * self.changes
        return (changed.T - changed) * sp.ones(changed.rows, 1)

    def source_terms(self, species: int) -> list[sp.Expr]:
        """Return S_s with one term for each rate. Their sum is that of `sources` where the densities add up to 1."""
        chances: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for move in self.moves:
            made = move.after.count(species) - move.before.count(species)
            chances[move.rate] += made * self._chance_of(move.before)
        return [rate * tidy(chance) for rate, chance in chances.items()]

    @cached_property
    def flow(self) -> sp.Expr:
        """The flux of all cars together."""
        return sp.expand(sp.Add(*self.fluxes[: self.rules.cars, :]))

    def _jacobian(self, column: sp.Matrix) -> sp.Matrix:
        """The derivatives by the densities, with the last kind of hole eliminated: it fills what the others leave."""
        *independent, last = self.densities
        return column[:-1, :].subs(last, 1 - sum(independent)).jacobian(independent)

    @cached_property
    def flux_jacobian(self) -> sp.Matrix:
        """dJ/d rho, without the last kind of hole: the paper's matrix M."""
        return self._jacobian(self.fluxes)

    @cached_property
    def source_jacobian(self) -> sp.Matrix:
        """dS/d rho, without the last kind of hole."""
        return self._jacobian(self.sources)

    @cached_property
    def at_density(self) -> FixedDensity:
        """The equations of a uniform state with a given density of cars."""
        last_car = self.rules.cars - 1
        last_hole = self.rules.species - 1
        values: list[sp.Expr] = list(self.densities)
        values[last_car] = DENSITY - sum(self.densities[:last_car])
        values[last_hole] = 1 - DENSITY - sum(self.densities[last_car + 1 : last_hole])
        free = [species for species in range(self.rules.species) if species not in (last_car, last_hole)]
        sources = self.sources.subs(dict(zip(self.densities, values)), simultaneous=True)
        return FixedDensity(
            free=[self.densities[species] for species in free],
            densities=sp.Matrix(values),
            sources=sources.extract(free, [0]).applyfunc(sp.expand),
        )

    @cached_property
    def uniform_state(self) -> sp.Matrix | None:
        """Each species' density where the sources vanish; None unless those equations are linear and fix it."""
        free, densities, sources = self.at_density
        if not free:
            return densities
        slopes = sources.jacobian(free)
        if slopes.has(*free):
            return None
        constants = sources.subs(dict.fromkeys(free, 0))
        # The row (free densities, 1) times this matrix gives the sources, so it lies in the left null space.
        field = Field()
        solutions = linear.left_null_space(field.array(slopes.row_join(constants).T)).basis
        if len(solutions) != 1:
            return None
        (solution,) = solutions
        scale = solution[-1]
        if not scale:
            return None
        return densities.subs(dict(zip(free, field.matrix(solution / scale)))).applyfunc(tidy)

    @cached_property
    def characteristic_speeds(self) -> list[sp.Expr]:
        """The eigenvalues of `flux_jacobian`, slowest first. Only for a model of two or three species."""
        return eigenvalues(self.flux_jacobian.applyfunc(tidy))

    def _printed_speeds(self) -> Printed:
        """The characteristic speeds; or, if there are more than two, the equation in c that they solve."""
        size = self.flux_jacobian.rows
        if size <= 2:
            return self.characteristic_speeds
        shifted = sp.ImmutableMatrix(self.flux_jacobian.applyfunc(tidy) - sp.Dummy("c") * sp.eye(size))
        return [sp.Eq(sp.Determinant(shifted), 0, evaluate=False)]

    def results(self) -> dict[str, Printed]:
        """Return the formulas and remarks that `derive` prints, by name.

        Raises
        ------
        LimitError
            If there are too many species to print.
        """
        if self.rules.species > MAX_PRINTED_SPECIES:
            raise LimitError(f"the hydrodynamics is printed for up to {MAX_PRINTED_SPECIES} species")
        return {
            "hydrodynamics": "a mean field, so an approximation; x counts sites, and the densities add up to 1",
            "balance_laws": self._balance_laws(),
            "flux_jacobian": self.flux_jacobian.applyfunc(tidy),
            "characteristic_speeds": self._printed_speeds(),
            **self.uniform_results,
        }

    def _balance_laws(self) -> list[sp.Eq]:
        time = sp.Dummy("t")
        place = sp.Dummy("x")
        laws = []
        for density, flux, source in zip(self.densities, self.fluxes, self.sources):
            left_side = sp.Derivative(density, time) + sp.Derivative(tidy(flux), place)
            laws.append(sp.Eq(left_side, sp.expand(source), evaluate=False))
        return laws

    @cached_property
    def uniform_results(self) -> dict[str, Printed]:
        """The uniform state and its flow if they have formulas, and otherwise what defines the state."""
        if not all(self.rules.keeps_count(move) for move in self.moves):
            return {"uniform_state": "where the sources vanish; cars enter and leave"}
        if self.uniform_state is None:
            return {"uniform_state": [sp.Eq(source, 0, evaluate=False) for source in self.at_density.sources]}
        state = dict(zip(self.densities, self.uniform_state))
        return {
            "uniform_state": [sp.Eq(density, value, evaluate=False) for density, value in state.items()],
            "uniform_flow": tidy(self.flow.subs(state)),
        }
