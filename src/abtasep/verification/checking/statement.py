"""Read "QUANTITY = FORMULA" and the size given with it, and find what the statement is about."""

import re
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep.models.arithmetic import substitute
from abtasep.models.expressions import claimed_formula, plain, whole_number
from abtasep.models.files import AnyModel
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.mappings import queue_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.sizes import MAX_SITES, read_density, ring_size
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.verification.checking.subjects.finite_systems import CARS, SITES, FiniteSystem
from abtasep.verification.checking.subjects.large_rings import LimitOfRings
from abtasep.verification.checking.subjects.one_queue import GeneratingFunction
from abtasep.verification.checking.subjects.subject import Subject
from abtasep.verification.checking.subjects.weights import weight_of

_OF_RINGS = ("flow", "variance", "current_variance")


class Size(NamedTuple):
    """As the user gave it."""

    sites: object = None
    cars: object = None
    density: object = None

    @property
    def is_given(self) -> bool:
        return any(value is not None for value in self)


def _variables(model: AnyModel) -> dict[str, tuple[str, ...]]:
    """Each quantity, and the names that its formula may use beside the parameters."""
    phases = model.phases if isinstance(model, QueueModel) else model.species
    weights = ["weight", *(f"weight_{phase}" for phase in phases)]
    return {
        **dict.fromkeys(_OF_RINGS, ("density", "sites", "cars")),
        "h": ("s", "t", "lambda"),
        **dict.fromkeys(weights, ("n", "lambda")),
    }


def _read(model: AnyModel, statement: object) -> tuple[str, sp.Expr]:
    left, sign, text = plain(str(statement)).partition("=")
    if not sign:
        raise InputError(
            f'write QUANTITY = FORMULA, as in "flow = mu*density*(1 - density)"; got {quoted(statement)}'
        )
    quantity = re.sub(r"^weights\b", "weight", re.sub(r"\((n|s,t)\)$", "", "".join(left.split())))
    variables = _variables(model)
    if quantity not in variables:
        raise unknown("quantity", quantity, variables)
    for name in variables[quantity]:
        if name != "lambda" and name in model.parameters:
            raise InputError(
                f"in a formula for {quantity}, {name} has a meaning of its own: rename that parameter"
            )
    names = [*model.parameters, *variables[quantity]]
    return quantity, claimed_formula(text.removeprefix("=").strip(), names, "the formula")


def _of_one_queue(model: AnyModel, quantity: str, formula: sp.Expr, size: Size) -> Subject:
    if size.is_given:
        raise InputError(f"{quantity} belongs to one queue alone: leave out the ring's size")
    queue = queue_of(model)
    if quantity.startswith("weight_") and quantity.removeprefix("weight_") not in queue.phases:
        raise unknown("phase", quantity.removeprefix("weight_"), queue.phases)
    return (
        GeneratingFunction(queue, quantity, formula, {})
        if quantity == "h"
        else weight_of(queue, quantity, formula)
    )


def _of_open_road(model: LatticeModel, quantity: str, formula: sp.Expr, size: Size) -> Subject:
    if size.cars is not None or size.density is not None or formula.has(CARS, DENSITY):
        raise InputError("an open road finds its own density: use only --sites, and sites in the formula")
    if size.sites is None and not formula.has(SITES):
        raise InputError("an open road needs its size: give --sites, or use sites in the formula")
    fixed = {} if size.sites is None else {"sites": whole_number(size.sites, "sites", 2, MAX_SITES)}
    return FiniteSystem(model, quantity, formula, fixed)


def _of_finite_ring(model: AnyModel, quantity: str, formula: sp.Expr, size: Size) -> Subject:
    if size.is_given and size.sites is None:
        raise InputError("a finite ring needs --sites as well")
    fixed = dict(zip(("sites", "cars"), ring_size(*size))) if size.is_given else {}
    is_rounded = size.density is not None and read_density(size.density) * fixed["sites"] != fixed["cars"]
    return FiniteSystem(model, quantity, substitute(formula, {DENSITY: CARS / SITES}), fixed, is_rounded)


def subject_of(model: AnyModel, statement: object, size: Size) -> Subject:
    quantity, formula = _read(model, statement)
    if quantity not in _OF_RINGS:
        return _of_one_queue(model, quantity, formula, size)
    if isinstance(model, LatticeModel) and model.is_open:
        return _of_open_road(model, quantity, formula, size)
    if isinstance(model, LatticeModel) and not moves_of(model).holds_its_cars:
        raise InputError(
            f"cars enter or leave the ring of {model.name!r}; compare with `exact` or `simulate` directly"
        )
    has_size = size.sites is not None or size.cars is not None or formula.has(SITES, CARS)
    if has_size or quantity == "current_variance":
        return _of_finite_ring(model, quantity, formula, size)
    fixed = {} if size.density is None else {"density": read_density(size.density)}
    return LimitOfRings(model, quantity, formula, fixed)
