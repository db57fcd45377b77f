"""Read the size given with "QUANTITY = FORMULA", and pick the subject that the statement is about.

- `h`, `weight` and `weight_PHASE` belong to one queue with Poisson arrivals.
- `flow`, `flow_KIND`, `variance` and `current_variance` belong to a ring or an open road. It is finite if a size is
  given, if a parameter has a value for each site, or if the formula names `sites` or `cars`. Otherwise the statement
  is about the limit of a large ring.
"""

from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError, unknown
from abtasep._support.types import CarsLike, MixLike, NumberLike
from abtasep._support.wording import argument
from abtasep.models.arithmetic import substitute
from abtasep.models.files import AnyModel
from abtasep.models.lattices.kinds import kinds_of, read_kinds
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of, require_uniform
from abtasep.models.mappings import queue_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.sizes import read_density
from abtasep.models.system import FiniteSystem, LatticeSystem
from abtasep.models.system_input import read_system
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.verification.checking.notation import OF_A_KIND, OF_A_PHASE, Statement, is_of_a_road
from abtasep.verification.checking.subjects.finite_systems import CARS, SITES, FiniteRoad
from abtasep.verification.checking.subjects.large_rings import LimitOfRings
from abtasep.verification.checking.subjects.mixtures import limit_of_mixture
from abtasep.verification.checking.subjects.one_queue import GeneratingFunction
from abtasep.verification.checking.subjects.other_limits import (
    IndependentSites,
    UnknownLimit,
    independent_flow,
)
from abtasep.verification.checking.subjects.subject import AnySubject
from abtasep.verification.checking.subjects.weights import weight_of


class Size(NamedTuple):
    """The size of a ring or a road as the user gave it, not yet checked."""

    sites: NumberLike | None = None
    cars: CarsLike | None = None
    density: NumberLike | None = None
    mix: MixLike | None = None

    @property
    def is_given(self) -> bool:
        """Whether any part of it is."""
        return any(value is not None for value in self)


def _of_one_queue(model: AnyModel, quantity: str, formula: sp.Expr, size: Size) -> AnySubject:
    if size.is_given:
        raise InputError(f"{quantity} belongs to one queue alone: leave out the ring's size")
    require_uniform(model, f"the quantity {quantity}", symbolic=True)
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
        sites = read_system([model], sites=size.sites).sites  # refuses a road that the model does not fit
        return FiniteRoad(model, quantity, formula, fixed={"sites": sites})
    if not formula.has(SITES):
        raise InputError(
            f"an open road needs its size: give {argument('sites')}, or use sites in the formula"
        )
    return FiniteRoad(model, quantity, formula, fixed={})


def _rounding(size: Size, ring: FiniteSystem) -> str:
    """How the user's density and shares were made whole numbers of cars, if they gave none."""
    remarks = []
    if size.density is not None and read_density(size.density) != ring.density:
        remarks.append(f"the density is rounded to {ring.cars}/{ring.sites}")
    if isinstance(ring, LatticeSystem) and ring.counts and size.mix is not None:
        _, shares = read_kinds(ring.model, None, size.mix)
        if shares != ring.mix:
            counts = ",".join(f"{name}={count}" for name, count in ring.counts.items())
            remarks.append(f"the shares are rounded to {counts}")
    return ", and ".join(remarks)


def _of_finite_ring(model: AnyModel, quantity: str, formula: sp.Expr, size: Size) -> AnySubject:
    formula = substitute(formula, {DENSITY: CARS / SITES})
    if not size.is_given:
        return FiniteRoad(model, quantity, formula, fixed={})
    if size.sites is None:
        raise InputError(f"a finite ring needs {argument('sites')} as well")
    ring = read_system([model], sites=size.sites, cars=size.cars, density=size.density, mix=size.mix)
    assert ring.cars is not None  # it holds its cars
    counts = ring.counts if isinstance(ring, LatticeSystem) else None
    fixed = {"sites": ring.sites, "cars": ring.cars}
    return FiniteRoad(model, quantity, formula, fixed, counts, _rounding(size, ring))


def _of_large_ring(model: AnyModel, quantity: str, formula: sp.Expr, size: Size) -> AnySubject:
    fixed = {} if size.density is None else {"density": read_density(size.density)}
    if isinstance(model, QueueModel):
        return LimitOfRings(model, quantity, formula, fixed)
    rules = moves_of(model, symbolic=True)
    if rules.landscape:
        reason = (
            "no exact value is known for a large ring whose rates differ by site; "
            f"give {argument('sites')} and {argument('cars')} to judge a finite one"
        )
        return UnknownLimit(model, quantity, formula, fixed, reason)
    _, mix = read_kinds(model, None, size.mix)
    if mix:
        return limit_of_mixture(model, quantity, formula, fixed, mix)
    if quantity == "flow" and not rules.fits_bonds and (flow := independent_flow(model)) is not None:
        return IndependentSites(model, formula, fixed, flow)
    return LimitOfRings(model, quantity, formula, fixed)


def _with_listed_sites(model: LatticeModel, formula: sp.Expr, size: Size) -> Size:
    """A parameter with a value for each site sets their number, and has no one value for a formula to use."""
    for name in model._lists:
        if formula.has(sp.Symbol(name)):
            raise InputError(
                f"{name} has a value for each site, so a formula cannot use it; write the values in"
            )
    return size._replace(sites=model._listed_sites) if size.sites is None else size


def _check_kinds(model: AnyModel, quantity: str, size: Size) -> None:
    """Refuse a mixture that the model does not keep, and the flow of a kind with no mixture."""
    counts, mix = read_kinds(model, size.cars, size.mix)
    if not (counts or mix):
        if quantity.startswith(OF_A_KIND):
            raise InputError(
                f"{quantity} needs the number of each kind ({argument('cars')}) or their shares ({argument('mix')})"
            )
        return
    assert isinstance(model, LatticeModel)
    if kinds_of(moves_of(model, symbolic=True)) != kinds_of(moves_of(model)):
        raise InputError(
            "these kinds of car are conserved only while a parameter keeps its default, and a formula must hold "
            f"for all values of those left unset; set it with {argument('parameters')}"
        )


def subject_of(model: AnyModel, statement: Statement, size: Size) -> AnySubject:
    """Return what `statement` is about. Raise an InputError if it does not suit the model or size."""
    quantity, formula = statement
    if not is_of_a_road(quantity):
        return _of_one_queue(model, quantity, formula, size)
    _check_kinds(model, quantity, size)
    if isinstance(model, LatticeModel):
        size = _with_listed_sites(model, formula, size)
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
    return _of_large_ring(model, quantity, formula, size)
