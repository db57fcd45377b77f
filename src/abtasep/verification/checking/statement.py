"""Read the size given with "QUANTITY = FORMULA", and pick the subject that the statement is about.

- `h`, `weight` and `weight_PHASE` belong to one queue with Poisson arrivals.
- `flow`, `variance` and `current_variance` belong to a ring or an open road. It is finite if a size is given, or if
  the formula names `sites` or `cars`. Otherwise the statement is about the limit of a large ring.
"""

from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError, unknown
from abtasep._support.types import NumberLike
from abtasep._support.wording import argument
from abtasep.models.arithmetic import substitute
from abtasep.models.files import AnyModel
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.mappings import queue_of
from abtasep.models.sizes import read_density, read_sites, ring_size
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.verification.checking.notation import OF_A_PHASE, OF_RINGS_AND_ROADS, Statement
from abtasep.verification.checking.subjects.finite_systems import CARS, SITES, FiniteRoad
from abtasep.verification.checking.subjects.large_rings import LimitOfRings
from abtasep.verification.checking.subjects.one_queue import GeneratingFunction
from abtasep.verification.checking.subjects.subject import AnySubject
from abtasep.verification.checking.subjects.weights import weight_of


class Size(NamedTuple):
    """The size of a ring or a road as the user gave it, not yet checked."""

    sites: NumberLike | None = None
    cars: NumberLike | None = None
    density: NumberLike | None = None

    @property
    def is_given(self) -> bool:
        """Whether any of the three is."""
        return any(value is not None for value in self)


def _of_one_queue(model: AnyModel, quantity: str, formula: sp.Expr, size: Size) -> AnySubject:
    if size.is_given:
        raise InputError(f"{quantity} belongs to one queue alone: leave out the ring's size")
    queue = queue_of(model)
    if quantity == "h":
        return GeneratingFunction(queue, quantity, formula, fixed={})
    if quantity.startswith(OF_A_PHASE):
        # Of a lattice's species, only those of the servers are phases of its queue.
        phase = quantity.removeprefix(OF_A_PHASE)
        if phase not in queue.phases:
            raise unknown("phase", phase, queue.phases)
    return weight_of(queue, quantity, formula)


def _of_open_road(model: LatticeModel, quantity: str, formula: sp.Expr, size: Size) -> AnySubject:
    if size.cars is not None or size.density is not None or formula.has(CARS, DENSITY):
        raise InputError(
            f"an open road finds its own density: use only {argument('sites')}, and sites in the formula"
        )
    if size.sites is not None:
        sites = read_sites(size.sites)
        return FiniteRoad(model, quantity, formula, fixed={"sites": sites})
    if not formula.has(SITES):
        raise InputError(
            f"an open road needs its size: give {argument('sites')}, or use sites in the formula"
        )
    return FiniteRoad(model, quantity, formula, fixed={})


def _of_finite_ring(model: AnyModel, quantity: str, formula: sp.Expr, size: Size) -> AnySubject:
    formula = substitute(formula, {DENSITY: CARS / SITES})
    if not size.is_given:
        return FiniteRoad(model, quantity, formula, fixed={})
    if size.sites is None:
        raise InputError(f"a finite ring needs {argument('sites')} as well")
    sites, cars = ring_size(size.sites, size.cars, size.density)
    is_rounded = size.density is not None and read_density(size.density) * sites != cars
    return FiniteRoad(model, quantity, formula, {"sites": sites, "cars": cars}, is_rounded)


def subject_of(model: AnyModel, statement: Statement, size: Size) -> AnySubject:
    """Return what `statement` is about. Raise an InputError if it does not suit the model or size."""
    quantity, formula = statement
    if quantity not in OF_RINGS_AND_ROADS:
        return _of_one_queue(model, quantity, formula, size)
    if isinstance(model, LatticeModel) and model.is_open:
        return _of_open_road(model, quantity, formula, size)
    if isinstance(model, LatticeModel) and not moves_of(model).holds_its_cars:
        raise InputError(
            f"cars enter or leave the ring of {model.name!r}; compare with `exact` or `simulate` directly"
        )
    has_size = size.sites is not None or size.cars is not None or formula.has(SITES, CARS)
    # The current's variance is computed for finite rings only.
    if has_size or quantity == "current_variance":
        return _of_finite_ring(model, quantity, formula, size)
    fixed = {} if size.density is None else {"density": read_density(size.density)}
    return LimitOfRings(model, quantity, formula, fixed)
