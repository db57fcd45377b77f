"""`solve_pde`: the mean field in time, and beside it the particles from the same start."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abtasep._support.errors import InputError, LimitError, quoted
from abtasep._support.progress import progress_bar
from abtasep.models.base import table_of
from abtasep.models.composition import as_started, memory_of, with_composition
from abtasep.models.expressions import fraction, whole_number
from abtasep.models.files import ModelLike, load_lattice
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.sizes import MAX_SITES, read_densities
from abtasep.numeric.hydro.finite_volumes import FiniteVolumes
from abtasep.numeric.hydro.uniform_state import UniformState
from abtasep.sim.observers.recording import MAX_BYTES, Recording
from abtasep.sim.observers.space import SpaceTime
from abtasep.sim.random import Seed, read_seed, stream
from abtasep.sim.simulation import simulate
from abtasep.symbolic.hydro.mean_field import MeanField

MAX_UPDATES = 1e14


def _profile(given: Any, places: Any, what: str) -> Any:
    """A function of x in [0, 1), or values on equal stretches of the ring."""
    if callable(given):
        given = np.broadcast_to(given(places), places.shape)
    values = given if isinstance(given, np.ndarray) and given.dtype.kind in "fi" else read_densities(given)
    values = np.array(values, float).ravel()
    if not len(values):
        raise InputError(f"{what} has no values")
    return values[(places * len(values)).astype(int)]


def _check_range(values: Any, what: str) -> None:
    for value in values[~((values >= 0) & (values <= 1 + 1e-14))][:1]:
        raise InputError(f"{what} must be from 0 to 1 everywhere, and reaches {value:g}")


def _mixture(model: LatticeModel, density: Fraction) -> NDArray[np.float64]:
    """Each species' weight in the uniform state at this density, so that a small ripple is a small disturbance."""
    started = as_started(model)
    field, weights = MeanField(started), dict.fromkeys(started.species, 1.0)
    if memory_of(started):
        weights = {started.cars[0]: 1.0, started.holes[0]: 1.0}
    elif 0 < density < 1 and field.bonds.conserves_cars and field.changes.free_symbols:
        weights = dict(zip(started.species, UniformState(field).densities(density)))
    return np.array([weights.get(name, 0.0) for name in model.species])


def _start(field: MeanField, density: Any, amplitude: Any, cells: int) -> Any:
    model, places = field.model, (np.arange(cells) + 0.5) / cells
    ripple, state = (
        float(fraction(amplitude, "amplitude")) * np.sin(2 * np.pi * places),
        np.zeros((len(model.species), cells)),
    )
    if isinstance(density, Mapping):
        if ripple.any():
            raise InputError("with a density for each species, put the sine in those")
        for name, given in table_of(density, "density", model.species[:-1]).items():
            state[model.species.index(name)] = values = _profile(
                given, places, f"the initial density of {name}"
            )
            _check_range(values, f"the initial density of {name}")
        _check_range(state.sum(axis=0), "the sum of the initial densities")
        state[-1] = (1 - state.sum(axis=0)).clip(0)
        return state
    total, cars = _profile(density, places, "the initial density") + ripple, len(model.cars)
    _check_range(total, "the initial density")
    shares = _mixture(model, Fraction(float(total.mean())).limit_denominator(10**9))
    state[:cars] = np.outer(shares[:cars] / shares[:cars].sum(), total.clip(max=1))
    state[cars:] = np.outer(shares[cars:] / shares[cars:].sum(), (1 - total).clip(0))
    return state


def _particles(
    model: LatticeModel, start: Any, sites: int, times: Any, replicas: int, seed: int, report: Any
) -> Any:
    """The mean density by (time, cell) of runs whose sites are drawn independently from `start`, and its error."""
    cells, sums = start.shape[1], np.zeros((2, len(times), start.shape[1]))
    bounds = np.repeat(start.cumsum(axis=0)[:-1], np.diff(np.arange(cells + 1) * sites // cells), axis=1)
    for replica in range(replicas):
        generator = stream(seed, replica)
        names = np.array(model.species)[(bounds <= generator.random(sites)).sum(axis=0)]
        observer = SpaceTime(every=Fraction(str(times[-1])) / (len(times) - 1), columns=cells)
        density = simulate(
            model, start=names, time=times[-1], burn_in=0, observe=observer, rng=generator
        ).recordings[0]["density"]
        sums += np.array([density, density**2])
        report(1 / replicas)
    mean, square = sums / replicas
    return mean, np.sqrt((square - mean**2).clip(0) / (replicas - 1))


def solve_pde(
    model: ModelLike = "abtasep",
    parameters: Mapping[Any, Any] | None = None,
    *,
    density: Any,
    time: Any,
    amplitude: Any = 0,
    sites: int = 1_000,
    cells: int | None = None,
    samples: int = 200,
    replicas: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> Recording:
    """Evolve the mean-field equations on a ring of `sites`, cut into `cells` (default: up to 500).

    The initial `density` is a number, values on equal stretches of the ring, or a function of x in [0, 1); or a
    mapping from species to any of those. `amplitude` adds one period of a sine. The result holds `density` and each
    `density_SPECIES` by (time, site) at `samples` + 1 times. With `replicas`, it also holds the `simulated` mean of
    that many runs of the lattice, their mean absolute `difference` at the end, and the share of it that is `noise`.
    """
    loaded, sites = load_lattice(model, parameters, "the PDE"), whole_number(sites, "sites", 2, MAX_SITES)
    if loaded.is_open:
        raise InputError(f"the PDE is solved on a ring, and {quoted(loaded.name)} is an open road")
    cells = whole_number(min(sites, 500) if cells is None else cells, "cells", 2, 10**7)
    samples, end = whole_number(samples, "samples", 1, 10**7), float(fraction(time, "time"))
    if not end > 0:
        raise InputError(f"the time must be positive, got {time}")
    if replicas is not None and (replicas := whole_number(replicas, "replicas", 2, 10**6)) and cells > sites:
        raise InputError("to compare with particles, take at most as many cells as sites")
    if 16 * (samples + 1) * cells * (len(loaded.species) + 3) > MAX_BYTES:
        raise LimitError(f"the result would not fit in {MAX_BYTES / 1e9:g} GB: take fewer samples or cells")
    field = MeanField(loaded)
    start, scheme, times = (
        _start(field, density, amplitude, cells),
        FiniteVolumes(field, sites / cells),
        np.linspace(0, end, samples + 1),
    )
    steps = samples * scheme.steps_for(end / samples)
    if steps * cells > MAX_UPDATES:
        raise LimitError(
            f"this would take over {MAX_UPDATES:g} cell updates: shorten the time, or take fewer cells"
        )
    state, history = start.copy(), np.empty((samples + 1, *start.shape))
    history[0] = start
    with progress_bar("solving", 1 + bool(replicas), progress) as report:
        for sample in range(1, samples + 1):
            for done in scheme.advance(state, end / samples):
                report(done / steps)
            history[sample] = state
        total = history[:, : len(loaded.cars)].sum(axis=1).clip(max=1)
        data = {"time": times[:, None], "site": (np.arange(cells) + 0.5) * sites / cells, "density": total}
        data |= {
            f"density_{name}": history[:, index].clip(max=1) for index, name in enumerate(loaded.species)
        }
        summary = {
            "mean_density": total[-1].mean(),
            "density_min": total[-1].min(),
            "density_max": total[-1].max(),
            "steps": steps,
        }
        meta: dict[str, Any] = loaded._meta() | {
            "sites": sites,
            "cells": cells,
            "time": end,
            "kind": "approximation",
        }
        if not isinstance(density, Mapping):
            meta = with_composition(meta, loaded)
        if replicas:
            meta |= {"seed": read_seed(rng), "replicas": replicas}
            mean, error = _particles(loaded, start, sites, times, replicas, meta["seed"], report)
            data |= {"simulated": mean, "simulated_error": error}
            summary |= {
                "difference": abs(mean - total)[-1].mean(),
                "noise": error[-1].mean() * (2 / np.pi) ** 0.5,
            }
    return Recording("pde", data, {name: float(value) for name, value in summary.items()}, meta)
