"""Each deterministic method of the diagram: whether it fits a model, and its values at a density."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from abtasep.errors import InputError
from abtasep.models.files import AnyModel
from abtasep.models.two_speed import two_speed_rates
from abtasep.numeric.jam import effective_rates, jam_point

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


THEORIES: dict[str, Callable[[AnyModel, Settings], Theory]] = {"jam": _jam}
METHODS = ("simulation", *THEORIES)


def default_methods(model: AnyModel) -> list[str]:
    return ["jam", "simulation"] if two_speed_rates(model) else ["simulation"]
