"""The densities at which a large ring stands still, because its queues cannot fill their floors.

Cars of length 3 move only below the density 1/3. No rate shows that edge, and beyond it any formula with a factor
max(0, 1 - 3 density) is right, whatever its other factors. So each side needs points, and a proof, of its own.
"""

from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from abtasep.models.arithmetic import substitute
from abtasep.symbolic.queues.ensemble import DENSITY, density_at
from abtasep.verification.checking.evaluation import Variables
from abtasep.verification.checking.space import changed
from abtasep.verification.domain import Point

# The still densities that are tested, as shares of the way from the edge to a ring with no clients. The first is
# simple, for a counterexample that reads well; then come the edge, generic values, and one near each end.
_STILL_SHARES = tuple(map(Fraction, ("1/4", "0", "0.1370917", "0.6180347", "0.001013", "0.998987")))


class Floor(NamedTuple):
    """Queues whose `clients` are "cars" or "holes" keep `length` of them on average. That is 0 for most models."""

    clients: str
    length: Fraction | int

    @property
    def edge(self) -> Fraction:
        """The density at which the floors are just full."""
        density = sp.Rational(density_at(self.clients, sp.Rational(self.length)))
        return Fraction(density.p, density.q)

    @property
    def _without_clients(self) -> Fraction:
        return Fraction(0 if self.clients == "cars" else 1)

    def is_short_at(self, density: Fraction) -> bool:
        """Return whether there are floors, and the ring has no clients to spare above them."""
        low, high = sorted([self.edge, self._without_clients])
        return self.length > 0 and low <= density <= high

    def still_points(self, point: Point) -> list[Point]:
        """Return points like this one, at densities that leave no clients to spare."""
        densities = [self.edge + share * (self._without_clients - self.edge) for share in _STILL_SHARES]
        return [changed(point, {"density": density}) for density in densities] if self.length else []

    def identities(self, formula: sp.Expr, moving: sp.Expr, fixed: Variables) -> list[sp.Expr]:
        """Return what must vanish for `formula` to be `moving` where there are spare clients, and 0 elsewhere.

        Unless the density is `fixed`, each side of the edge is stretched over the whole axis, from 0 to 1.
        """
        if fixed:
            density = Fraction(fixed["density"])
            value = {DENSITY: sp.Rational(density)}
            return [substitute(formula, value) - (0 if self.is_short_at(density) else moving.subs(value))]
        edge = sp.Rational(self.edge)
        still_side, moving_side = (
            {DENSITY: edge + DENSITY * (sp.Rational(end) - edge)}
            for end in (self._without_clients, 1 - self._without_clients)
        )
        return [(formula - moving).xreplace(moving_side), formula.xreplace(still_side)]
