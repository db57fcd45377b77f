"""The densities from which `solve_pde` starts, read from what the user gave. Arrays are indexed by (species, cell)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from abtasep._support.errors import InputError, unknown
from abtasep._support.types import Floats, NumberLike, NumbersLike
from abtasep.models.base import table_of
from abtasep.models.composition import as_started
from abtasep.models.expressions import fraction
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.memory import memory_of
from abtasep.models.sizes import read_densities
from abtasep.numeric.hydro.uniform_state import UniformState
from abtasep.symbolic.hydro.mean_field import MeanField

# One density along the ring: a number, values on equal stretches, or a function of an array of x in [0, 1).
DensityProfile: TypeAlias = "NumbersLike | Callable[[Floats], ArrayLike]"

# Densities that add up to 1 may exceed it by this much rounding.
_ROUNDING = 1e-14
# The mean density is rounded to a fraction with at most this denominator, which undoes the rounding of its sum.
_MAX_DENOMINATOR = 10**9


def _values_at(places: Floats, profile: object, what: str) -> Floats:
    """Evaluate what should be a `DensityProfile`. `what` names it in an error."""
    if callable(profile):
        profile = np.broadcast_to(profile(places), places.shape)
    if isinstance(profile, np.ndarray) and profile.dtype.kind in "fi":
        stretches = profile.astype(float).ravel()
    else:
        stretches = np.array(read_densities(profile), float)
    if not len(stretches):
        raise InputError(f"{what} has no values")
    values: Floats = stretches[(places * len(stretches)).astype(int)]
    return values


def _check_range(values: Floats, what: str) -> None:
    # Written so that a NaN is outside too.
    outside = values[~((values >= 0) & (values <= 1 + _ROUNDING))]
    if len(outside):
        raise InputError(f"{what} must be from 0 to 1 everywhere, and reaches {outside[0]:g}")


def _mixture(model: LatticeModel, density: Fraction) -> Floats:
    """The proportions of the species among the cars, and among the holes. They need not add up to 1.

    Where it can, this takes those of the uniform state, so that a small ripple is a small disturbance.
    """
    started = as_started(model)
    field = MeanField(started)
    if memory_of(started):
        # No single uniform state exists, so start as a simulation does.
        weights = {started.cars[0]: 1.0, started.holes[0]: 1.0}
    elif 0 < density < 1 and field.rules.conserves_cars and any(field.changes):
        *densities, _flow = UniformState(field).densities(density)
        weights = dict(zip(started.species, map(float, densities)))
    else:
        weights = dict.fromkeys(started.species, 1.0)
    return np.array([weights.get(name, 0.0) for name in model.species])


def _from_each_species(model: LatticeModel, profiles: object, places: Floats) -> Floats:
    """Species that have no profile are absent, except for the last kind of hole, which fills what is left."""
    state = np.zeros((len(model.species), len(places)))
    for name, profile in table_of(profiles, "density").items():
        if name not in model.species[:-1]:
            raise unknown("key in density:", name, model.species[:-1])
        what = f"the initial density of {name}"
        values = _values_at(places, profile, what)
        _check_range(values, what)
        state[model.species.index(name)] = values
    occupied = state.sum(axis=0)
    _check_range(occupied, "the sum of the initial densities")
    state[-1] = (1 - occupied).clip(min=0)
    return state


def _from_all_cars(model: LatticeModel, density: Floats) -> Floats:
    """Divide the density of cars among their species, and that of holes among theirs, in the same way everywhere."""
    _check_range(density, "the initial density")
    mean_density = Fraction(float(density.mean())).limit_denominator(_MAX_DENOMINATOR)
    car_weights, hole_weights = np.split(_mixture(model, mean_density), [len(model.cars)])
    cars = np.outer(car_weights / car_weights.sum(), density.clip(max=1))
    holes = np.outer(hole_weights / hole_weights.sum(), (1 - density).clip(min=0))
    return np.vstack([cars, holes])


def initial_densities(
    model: LatticeModel,
    density: DensityProfile | Mapping[str, DensityProfile],
    amplitude: NumberLike,
    cells: int,
) -> Floats:
    """Return the densities at the centres of the cells. The arguments are those of `solve_pde`.

    Raises
    ------
    InputError
        If a density leaves the range from 0 to 1, or if there is an amplitude beside a mapping.
    """
    places = (np.arange(cells) + 0.5) / cells
    ripple = float(fraction(amplitude, "amplitude")) * np.sin(2 * np.pi * places)
    if not isinstance(density, Mapping):
        return _from_all_cars(model, _values_at(places, density, "the initial density") + ripple)
    if ripple.any():
        raise InputError("with a density for each species, put the sine in those")
    return _from_each_species(model, density, places)
