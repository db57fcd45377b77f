"""Subjects for large rings that are no rings of equal queues."""

from functools import cached_property

import mpmath
import sympy as sp

from abtasep.models.files import AnyModel
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.memory import Memory
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.verification.checking.evaluation import Number, Variables, value_at
from abtasep.verification.checking.space import Space
from abtasep.verification.checking.subjects.large_rings import FLOAT64_DIGITS, LimitOfRings, density_axes
from abtasep.verification.checking.subjects.reduction import on_a_large_ring
from abtasep.verification.checking.subjects.subject import NoExactValue, Subject
from abtasep.verification.domain import Point


def independent_flow(model: LatticeModel) -> sp.Expr | None:
    """Return a large ring's flow as a formula, if its sites are independent for all values of the parameters unset."""
    lasting = on_a_large_ring(model)
    assert isinstance(lasting, LatticeModel)
    field = MeanField(lasting, symbolic=True)
    if not field.is_exact:
        return None
    return field.flow.xreplace(dict(zip(field.densities, field.at_density.densities)))


class IndependentSites(LimitOfRings):
    """The "flow" of a large ring whose mean field is exact, and is the formula `flow`."""

    def __init__(self, model: AnyModel, formula: sp.Expr, fixed: Variables, flow: sp.Expr) -> None:
        super().__init__(model, "flow", formula, fixed)
        self._flow = flow

    def truth(self, point: Point, digits: int | None) -> Number:
        """Return the flow of the mean field."""
        flow = value_at(self._flow, self.values(point), digits or FLOAT64_DIGITS)
        assert flow is not None  # it is made of rates, which are finite at a valid point
        return mpmath.mpf(flow)

    def closed_form(self) -> sp.Expr:
        """Return the flow of the mean field."""
        return self._flow


class UnknownLimit(Subject[AnyModel]):
    """A quantity of a large ring that no witness can reach, for the `reason` given."""

    why_not_simulated = "it is not known how finite rings of this model approach their limit"

    def __init__(
        self, model: AnyModel, quantity: str, formula: sp.Expr, fixed: Variables, reason: str
    ) -> None:
        super().__init__(model, quantity, formula, fixed)
        self._reason = reason

    @cached_property
    def space(self) -> Space:
        """The parameters left unset; and the density, unless it is given."""
        return Space([*self.parameter_axes(), *density_axes(self.fixed)], [], self.is_valid)

    def memory(self, point: Point) -> Memory | None:
        """Return None, so that the verdict gives the `reason`."""
        return None

    def truth(self, point: Point, digits: int | None) -> Number:
        """Raise `NoExactValue`."""
        raise NoExactValue(self._reason)

    def simulated(self, point: Point, rng: int, effort: float) -> None:
        """Return None: see `why_not_simulated`."""
