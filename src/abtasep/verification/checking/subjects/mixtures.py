"""The subject of a formula for a large ring of several conserved kinds of car, in given shares.

The truth is known if each car is a queue of the holes ahead of it, and every kind has partial balance. The order of the
cars then changes nothing. Platoons behind the slowest cars make finite rings a poor guide, so nothing is simulated.
"""

import math
from contextlib import suppress
from fractions import Fraction
from functools import cache, cached_property

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.models.lattices.kinds import Mix
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.mappings import queues_of_kinds, shares_of_kinds
from abtasep.models.queues.floors import floor_of, stands_still
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.numeric.queues.rings.mixed_ring import MixedRing
from abtasep.symbolic.queues.ensemble import mean_over_kinds, share_function
from abtasep.symbolic.queues.mixture import MixtureTheory
from abtasep.symbolic.queues.product_form import X
from abtasep.verification.checking.evaluation import Number, Variables
from abtasep.verification.checking.space import Space
from abtasep.verification.checking.subjects.large_rings import density_axes
from abtasep.verification.checking.subjects.other_limits import UnknownLimit
from abtasep.verification.checking.subjects.standstill import Floor
from abtasep.verification.checking.subjects.subject import NoExactValue, as_mpf
from abtasep.verification.domain import Point

_NOT_KNOWN = (
    "no exact value is known for a large ring of a mixture, unless each car is a queue with partial balance"
)


def limit_of_mixture(
    model: LatticeModel, quantity: str, formula: sp.Expr, fixed: Variables, mix: Mix
) -> UnknownLimit:
    """Return the subject for this `mix`, which knows no truth unless the cars are queues."""
    try:
        queues = queues_of_kinds(model, symbolic=True)
    except InputError as error:
        return UnknownLimit(model, quantity, formula, fixed, f"{_NOT_KNOWN}, and {error}")
    return _MixedQueues(model, quantity, formula, fixed, queues, shares_of_kinds(queues, mix))


class _MixedQueues(UnknownLimit):
    """The "flow", a kind's flow or the "variance", where the kinds with these `queues` have these `shares`."""

    def __init__(
        self,
        model: LatticeModel,
        quantity: str,
        formula: sp.Expr,
        fixed: Variables,
        queues: dict[str, QueueModel],
        shares: Mix,
    ) -> None:
        super().__init__(model, quantity, formula, fixed, _NOT_KNOWN)
        self._queues = queues
        self._shares = shares
        self._present = {name: share for name, share in shares.items() if share}
        self._levels: list[Levels] = [levels_of(queues[name], symbolic=True) for name in self._present]
        floors = [Fraction(floor_of(kind)) for kind in self._levels]
        self._floor = Floor("holes", mean_over_kinds(list(self._present.values()), floors))
        self._ring = cache(self._mixed_ring)

    def _mixed_ring(self, parameters: Point, digits: int | None) -> MixedRing:
        queues = {name: queue.with_parameters(parameters) for name, queue in self._queues.items()}
        return MixedRing(queues, self._shares, digits)

    def _density(self, point: Point) -> Fraction:
        return Fraction(self.values(point)["density"])

    @cached_property
    def space(self) -> Space:
        """The parameters left unset; and the density, unless it is given. Densities that move are preferred."""
        reals = [*self.parameter_axes(), *density_axes(self.fixed)]
        return Space(reals, [], self.is_valid, self._tells_much)

    def _tells_much(self, point: Point) -> bool:
        return bool(self.fixed) or not self._floor.is_short_at(self._density(point))

    def across_transitions(self, point: Point) -> list[Point]:
        """Return the densities at which the ring stands still."""
        return [] if self.fixed else self._floor.still_points(point)

    def truth(self, point: Point, digits: int | None) -> Number:
        """Return the exact value, if every kind has partial balance."""
        ring = self._ring(self.parameters_at(point), digits)
        if ring.kind != "exact":
            raise NoExactValue(_NOT_KNOWN)
        return as_mpf(ring.diagram(self._density(point))[self.quantity])

    def digits_hidden_by_setting(self, point: Point) -> float:
        """Return how many digits down the rarest kind may first show, or the rarest gap that a rule sees."""
        digits = -math.log10(min(self._present.values()))
        density = self._density(point)
        if not self.fixed or density in (0, 1) or self._floor.is_short_at(density):
            return digits
        spare_holes = share_function("holes")(density).clients_per_queue - self._floor.length
        return digits + max(kind.threshold for kind in self._levels) * abs(math.log10(spare_holes))

    def closed_form(self) -> sp.Expr | None:
        """Return the formula for a ring with spare holes, if the cars' speed x can be solved for."""
        with suppress(InputError):
            results = MixtureTheory(self._queues, self._shares).results
            x_at_density = results.get("x_at_density")
            in_terms_of_x = results.get(self.quantity)
            if isinstance(x_at_density, sp.Expr) and isinstance(in_terms_of_x, sp.Expr):
                return in_terms_of_x.subs(X, x_at_density)
        return None

    def identities(self) -> list[sp.Expr] | None:
        """Return those of the `closed_form`, and where cars have floors, that of the standstill too."""
        if not self._floor.length:
            return super().identities()
        moving = self.closed_form() if stands_still(self._levels, spare=0) else None
        return None if moving is None else self._floor.identities(self.formula, moving, self.fixed)
