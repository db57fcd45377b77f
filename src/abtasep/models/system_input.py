"""From a user's arguments to a `System`: its size, its kinds of car and its start, each checked against the others."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.wording import argument
from abtasep._support.words import find_word
from abtasep.models.expressions import whole_number
from abtasep.models.files import AnyModel
from abtasep.models.lattices.configurations import FEWEST_SITES, read_configuration
from abtasep.models.lattices.kinds import (
    Counts,
    Mix,
    counts_at,
    read_kinds,
)
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.sizes import MAX_SITES, read_sites, ring_size
from abtasep.models.system import NAMED_STARTS, FiniteSystem, LatticeSystem, QueueSystem


def start_name(model: AnyModel, start: object, names: Collection[str] = NAMED_STARTS) -> str | None:
    """Return the one of `names` that a user's `start` is, or None if it is rather a configuration."""
    if not isinstance(start, str):
        return None
    # With the species J, A and M, "JAM" is a road of three sites.
    is_configuration = isinstance(model, LatticeModel) and set(start.strip()) <= set(model.species)
    return None if is_configuration and start not in names else find_word(start, names)


def _require_agreement(what: str, found: int, wanted: int) -> None:
    if found != wanted:
        raise InputError(
            f"the starting configuration has {found} {what}, not {wanted}; "
            "leave the size out, or make the two agree"
        )


def _from_configuration(
    model: LatticeModel, start: object, sites: object, cars: object, density: object
) -> LatticeSystem:
    """A configuration gives the size. Any size that is given as well must agree with it."""
    configuration = read_configuration(model, start)
    length = len(configuration)
    count = int((configuration < len(model.cars)).sum())
    if sites is not None:
        _require_agreement("sites", length, read_sites(sites))
    if cars is not None or density is not None:
        _require_agreement("cars", count, ring_size(length, cars, density)[1])
    return LatticeSystem(model, length, count, configuration)


def _from_size(
    model: LatticeModel, start: str | None, sites: object, cars: object, density: object
) -> LatticeSystem:
    if model.is_open:
        return LatticeSystem(model, read_sites(sites), 0, start)  # an open road starts empty
    if cars is None and density is None and not moves_of(model).conserves_cars:
        return LatticeSystem(model, read_sites(sites), None, start)
    return LatticeSystem(model, *ring_size(sites, cars, density), start)


def _with_counts(system: LatticeSystem, counts: Counts | None, mix: Mix | None) -> LatticeSystem:
    """`system` with the numbers of each species, which must be those of a starting configuration."""
    if mix:
        counts = counts_at(mix, system.cars or 0)
    if counts and system.configuration is not None:
        found = np.bincount(system.configuration, minlength=len(counts))
        for name, count in zip(counts, found.tolist()):
            _require_agreement(f"cars {name}", count, counts[name])
    return replace(system, counts=counts)


def _check_road(system: LatticeSystem) -> None:
    """Refuse a size that the model's lists, zones or rules do not fit."""
    model = system.model
    for name, values in model._lists.items():
        if len(values) != system.sites:
            raise InputError(
                f"the parameter {name} has {len(values):,} values, one for each site, "
                f"but the road has {system.sites:,} sites; make the two agree"
            )
    size_from = next((f"the number of values of {name}" for name in model._lists), None)
    for zone in model._zones:
        zone.on_road(system.sites, size_from)
    if system.sites < fewest_sites(model):
        raise InputError(
            f"a ring of {system.sites} sites is shorter than the widest rule, which has {fewest_sites(model)}"
        )
    if system.rules.landscape:
        _ = system.placed  # refuses a rate that is invalid at some site


def fewest_sites(model: LatticeModel) -> int:
    """Return the size of the shortest road. On a ring, a rule must not meet its own tail."""
    widest = max((len(rule.before) for rule in model.rules), default=0)
    return FEWEST_SITES if model.is_open else max(FEWEST_SITES, widest)


def _road(
    model: LatticeModel,
    sites: object,
    cars: object,
    density: object,
    mix: object,
    start: object,
    names: Collection[str],
) -> LatticeSystem:
    if model.is_open and (cars is not None or density is not None):
        raise InputError(
            f"an open road finds its own density: leave out {argument('cars')} and {argument('density')}, "
            f"and give {argument('sites')}"
        )
    counts, shares = read_kinds(model, cars, mix)
    if counts:
        cars = sum(counts.values())
    name = start_name(model, start, names)
    if start is None or name:
        system = _from_size(model, name, model._listed_sites if sites is None else sites, cars, density)
    else:
        system = _from_configuration(model, start, sites, cars, density)
    system = _with_counts(system, counts, shares)
    _check_road(system)
    return system


def _ring_of_queues(kinds: Sequence[QueueModel], sites: object, cars: object, density: object) -> QueueSystem:
    if sites is None:
        if cars is None or kinds[0].clients == "holes":
            raise InputError(
                f"a ring of queues needs its size: give {argument('sites')} and {argument('cars')}"
            )
        sites = len(kinds) + whole_number(cars, "cars", 0, MAX_SITES)  # each kind appears once
    system = QueueSystem(tuple(kinds), *ring_size(sites, cars, density))
    if system.queues % len(kinds):
        raise InputError(
            f"this ring has {system.queues} queues, which is no multiple of the {len(kinds)} models given"
        )
    return system


def read_system(
    models: Sequence[AnyModel],
    *,
    sites: object = None,
    cars: object = None,
    density: object = None,
    mix: object = None,
    start: object = None,
    start_names: Collection[str] = NAMED_STARTS,
) -> FiniteSystem:
    """Return the system that a user's arguments describe.

    Parameters
    ----------
    models
        One lattice model, or the queues of a ring, as `load_models` returns them.
    sites, cars, density
        The size, as the user gave it. A ring takes `cars` or `density`, and an open road neither. `sites`
        defaults to the length of the model's lists. `cars` may give the number of each kind of car.
    mix
        The share of each kind of car.
    start
        None, one of `start_names`, or a configuration, which makes the size optional.
    start_names
        Those of `NAMED_STARTS` that the caller can work with.

    Raises
    ------
    InputError
        If something is missing or out of range, or two arguments disagree.
    """
    model = models[0]
    if isinstance(model, QueueModel):
        if start is not None:
            raise InputError("a start can be chosen for lattice models only")
        read_kinds(model, cars, mix)  # refuses them
        return _ring_of_queues(
            [kind for kind in models if isinstance(kind, QueueModel)], sites, cars, density
        )
    return _road(model, sites, cars, density, mix, start, start_names)
