"""Each deterministic method of the diagram: whether it fits a model, and its values at a density."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from abtasep._support.errors import InputError
from abtasep.methods.exact.solution import exact
from abtasep.methods.refined.theory import refined_theory
from abtasep.models.composition import as_started
from abtasep.models.files import AnyModel, load_lattice
from abtasep.models.mappings import as_queue, queue_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.two_speed import two_speed_rates
from abtasep.numeric.hydro.uniform_state import UniformState
from abtasep.numeric.jam.diagram import effective_rates, jam_point
from abtasep.numeric.queues.rings.large_ring import LargeRing
from abtasep.symbolic.hydro.mean_field import MeanField

Theory = Callable[[Fraction], dict[str, Any]]


class Settings(NamedTuple):
    sites: int
    digits: int | None
    order: int | None


def _jam(model: AnyModel, settings: Settings) -> Theory:
    found = two_speed_rates(model)
    if found is None:
        raise InputError(
            f"the method 'jam' is for the two-speed model and the TASEP; for {model.name!r} "
            f"use {' or '.join(default_methods(model))}"
        )
    rates = effective_rates(found)

    def values(density: Fraction) -> dict[str, Any]:
        point = jam_point(rates, density, settings.digits)
        kind = "exact" if rates[0] == rates[1] else "approximation"
        return {"flow": point.flow, "variance": point.variance, "kind": kind}

    return values


def _product_form(model: AnyModel, settings: Settings) -> Theory:
    try:
        queue = queue_of(model)
    except InputError as error:
        raise InputError(f"the method 'product-form' needs queues, but {error}") from None
    return LargeRing(queue, settings.digits).diagram


def _car_queue(model: AnyModel, settings: Settings) -> Theory:
    if isinstance(model, QueueModel) and model.clients != "holes":
        raise InputError(
            f"the method 'car-queue' needs queues that are cars; for {model.name!r} use product-form"
        )
    return LargeRing(
        model if isinstance(model, QueueModel) else as_queue(model, "cars"), settings.digits
    ).diagram


def _hydro(model: AnyModel, settings: Settings) -> Theory:
    lattice = load_lattice(model, None, "the method 'hydro'")
    state, kind = UniformState(MeanField(lattice)), "exact" if len(lattice.species) == 2 else "approximation"
    return lambda density: state.diagram(density, settings.digits) | {"kind": kind}


def _refined(model: AnyModel, settings: Settings) -> Theory:
    return refined_theory(load_lattice(model, None, "the method 'refined'"), settings.order, settings.digits)


def _exact(model: AnyModel, settings: Settings) -> Theory:
    def values(density: Fraction) -> dict[str, Any]:
        start = None if isinstance(model, QueueModel) else "uniform"
        result = exact(model, sites=settings.sites, density=density, start=start, digits=settings.digits)
        return {"flow": result.flow, "variance": result.variance, "kind": result.kind}

    return values


THEORIES: dict[str, Callable[[AnyModel, Settings], Theory]] = {
    "exact": _exact,
    "product-form": _product_form,
    "jam": _jam,
    "car-queue": _car_queue,
    "hydro": _hydro,
    "refined": _refined,
}
METHODS = ("simulation", *THEORIES)


def theory_of(method: str, model: AnyModel, settings: Settings) -> Theory:
    """A method's values at a density, for the mixture of species with which a simulation starts."""
    return THEORIES[method](as_started(model), settings)


def default_methods(model: AnyModel) -> list[str]:
    if isinstance(model, QueueModel):
        return ["jam" if two_speed_rates(model) else "product-form", "simulation"]
    return ["jam", "refined", "simulation"] if two_speed_rates(model) else ["refined", "simulation"]
