"""`solve_pde`: the mean field in time (section 2.5), and beside it the particles from the same start.

The equations are those of `symbolic.hydro.mean_field`, and the scheme is in `numeric.hydro.finite_volumes`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from abtasep._support.errors import InputError, LimitError, quoted
from abtasep._support.progress import Report, progress_bar
from abtasep._support.types import Floats, NumberLike, Parameters
from abtasep.methods.initial_densities import DensityProfile, initial_densities
from abtasep.methods.plain_roads import require_bonds, simulation_with
from abtasep.models.composition import with_composition
from abtasep.models.expressions import fraction, whole_number
from abtasep.models.files import ModelLike, load_lattice
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.sizes import read_sites
from abtasep.numeric.hydro.finite_volumes import FiniteVolumes
from abtasep.sim.observers.recording import MAX_BYTES, Recording
from abtasep.sim.observers.space import SpaceTime
from abtasep.sim.random import Seed, read_seed, stream
from abtasep.sim.simulation import simulate

# At the 27 million updates a second of docs/benchmarks.md, this many take over a month. More must be a mistake.
MAX_UPDATES = 1e14
# Enough for a plot. The work grows as the square of the number of cells, since the step shrinks with their width.
_DEFAULT_CELLS = 500
# These only refuse absurd numbers early. The limits on memory and on updates are the ones that bind.
_MAX_CELLS = 10**7
_MAX_SAMPLES = 10**7
_MAX_REPLICAS = 10**6
# An estimate of the memory: two copies of each history, in floats of 8 bytes. Besides each species', there are those
# of all cars, and of the particles' mean and error.
_BYTES_PER_VALUE = 2 * 8
_OTHER_HISTORIES = 3


class _Grid(NamedTuple):
    """A ring of `sites` is cut into `cells`, and recorded at time 0 and at `samples` even times up to `end`."""

    sites: int
    cells: int
    samples: int
    end: float

    @property
    def times(self) -> Floats:
        return np.linspace(0, self.end, self.samples + 1)

    @property
    def interval(self) -> float:
        return self.end / self.samples

    @property
    def cell_centres(self) -> Floats:
        centres: Floats = (np.arange(self.cells) + 0.5) * self.sites / self.cells
        return centres


class _Particles(NamedTuple):
    """The mean density of cars over the replicas, by (time, cell), and its standard error."""

    mean: Floats
    error: Floats


def _read_grid(sites: int, cells: int | None, samples: int, time: NumberLike) -> _Grid:
    cells = whole_number(min(sites, _DEFAULT_CELLS) if cells is None else cells, "cells", 2, _MAX_CELLS)
    samples = whole_number(samples, "samples", 1, _MAX_SAMPLES)
    end = float(fraction(time, "time"))
    if not end > 0:
        raise InputError(f"the time must be positive, got {time}")
    return _Grid(sites, cells, samples, end)


def _check_memory(grid: _Grid, model: LatticeModel) -> None:
    values = (grid.samples + 1) * grid.cells * (len(model.species) + _OTHER_HISTORIES)
    if _BYTES_PER_VALUE * values > MAX_BYTES:
        raise LimitError(f"the result would not fit in {MAX_BYTES / 1e9:g} GB: take fewer samples or cells")


def _count_steps(scheme: FiniteVolumes, grid: _Grid) -> int:
    """The number of steps of the whole solution, unless it would take too long."""
    steps = grid.samples * scheme.steps_for(grid.interval)
    if steps * grid.cells > MAX_UPDATES:
        raise LimitError(
            f"this would take over {MAX_UPDATES:g} cell updates: shorten the time, or take fewer cells"
        )
    return steps


def _history(scheme: FiniteVolumes, start: Floats, grid: _Grid, steps: int, report: Report) -> Floats:
    """The densities by (time, species, cell). The reports of progress add up to 1."""
    history = np.empty((grid.samples + 1, *start.shape))
    history[0] = start
    state = start.copy()
    for sample in range(1, grid.samples + 1):
        for steps_done in scheme.advance(state, grid.interval):
            report(steps_done / steps)
        history[sample] = state
    return history


def _simulate_particles(
    model: LatticeModel, start: Floats, grid: _Grid, replicas: int, seed: int, report: Report
) -> _Particles:
    """Run the lattice from roads whose sites are drawn independently, each with the densities of its cell."""
    cell_edges = np.arange(grid.cells + 1) * grid.sites // grid.cells
    # Cumulative densities, by (species, site). A site gets species k if a uniform draw reaches k of them.
    thresholds = np.repeat(start.cumsum(axis=0)[:-1], np.diff(cell_edges), axis=1)
    # The interval is exact, so that the last sample falls at the end.
    observer = SpaceTime(every=Fraction(str(grid.end)) / grid.samples, columns=grid.cells)
    total = np.zeros((grid.samples + 1, grid.cells))
    total_of_squares = np.zeros_like(total)
    for replica in range(replicas):
        generator = stream(seed, replica)
        species = (thresholds <= generator.random(grid.sites)).sum(axis=0)
        road = np.array(model.species)[species]
        run = simulate(model, start=road, time=grid.end, burn_in=0, observe=observer, rng=generator)
        (recording,) = run.recordings
        total += recording["density"]
        total_of_squares += recording["density"] ** 2
        report(1 / replicas)
    mean = total / replicas
    variance = (total_of_squares / replicas - mean**2).clip(min=0)
    return _Particles(mean, np.sqrt(variance / (replicas - 1)))


def _recorded(
    model: LatticeModel, grid: _Grid, history: Floats, particles: _Particles | None
) -> dict[str, Floats]:
    """The arrays of the result. Clipping removes only rounding."""
    data = {
        "time": grid.times[:, None],
        "site": grid.cell_centres,
        "density": history[:, : len(model.cars)].sum(axis=1).clip(max=1),
    }
    for species, name in enumerate(model.species):
        data[f"density_{name}"] = history[:, species].clip(max=1)
    if particles is not None:
        data["simulated"] = particles.mean
        data["simulated_error"] = particles.error
    return data


def _summary(density: Floats, steps: int, particles: _Particles | None) -> dict[str, float]:
    """The numbers of the result, which describe the last time."""
    final = density[-1]
    summary = {
        "mean_density": float(final.mean()),
        "density_min": float(final.min()),
        "density_max": float(final.max()),
        "steps": float(steps),
    }
    if particles is not None:
        summary["difference"] = float(abs(particles.mean[-1] - final).mean())
        # The mean size of a Gaussian error is sqrt(2/pi) standard deviations.
        summary["noise"] = float(particles.error[-1].mean()) * math.sqrt(2 / math.pi)
    return summary


def solve_pde(
    model: ModelLike = "abtasep",
    parameters: Parameters | None = None,
    *,
    density: DensityProfile | Mapping[str, DensityProfile],
    time: NumberLike,
    amplitude: NumberLike = 0,
    sites: int = 1_000,
    cells: int | None = None,
    samples: int = 200,
    replicas: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> Recording:
    """Evolve a lattice model's mean-field equations on a ring (section 2.5), by finite volumes.

    The mean field takes neighbouring sites to be independent, so for most models it is an approximation. `replicas`
    measures how good a one.

    Parameters
    ----------
    model : str, path or LatticeModel
        A lattice model on a ring whose sites are all alike, with rules of one or two sites and no ``*``.
    parameters : mapping, optional
        Values for the model's parameters.
    density : number, sequence, str, callable or mapping
        The initial density of cars: one number, the values on equal stretches of the ring, or a function of an array of
        x in [0, 1). The species then start in the proportions of the uniform state. Or a mapping from species to any
        of those, in which case the last kind of hole fills what is left.
    time : number or str
        How long to evolve, in the units of the model's rates.
    amplitude : number or str
        That of one period of a sine, which is added to the initial density. It does not go with a mapping.
    sites : int
        The length of the ring.
    cells : int, optional
        The number of equal cells into which it is cut. By default one for each site, up to 500.
    samples : int
        The number of equally spaced times that are recorded after time 0.
    replicas : int, optional
        Also simulate this many runs of the lattice, each drawn from the initial densities. There must then be no more
        cells than sites.
    rng : int or numpy.random.Generator, optional
        The seed of those runs.
    progress : bool
        Whether to show a progress bar during a long job.

    Returns
    -------
    Recording
        The axes "time" and "site"; and by (time, site), the "density" of cars and "density_SPECIES" for each species.
        The summary has the number of "steps", and the final "mean_density", "density_min" and "density_max".

        With `replicas`, it also has their mean density, "simulated", with its "simulated_error". The summary then has
        the mean absolute "difference" from the equations at the end, and the difference that "noise" alone would give.

    Raises
    ------
    InputError
        If the model is not of that sort, or an initial density leaves the range from 0 to 1.
    LimitError
        If the result would not fit in memory, or the job would never end.

    Examples
    --------
    >>> run = ab.solve_pde("tasep", density=[0.8, 0.2], time=10, sites=100, samples=5)
    >>> run["density"].shape
    (6, 100)
    >>> round(run["mean_density"], 12)
    0.5
    """
    loaded = load_lattice(model, parameters, "the PDE")
    sites = read_sites(sites)
    if loaded.is_open:
        raise InputError(f"the PDE is solved on a ring, and {quoted(loaded.name)} is an open road")
    require_bonds(loaded, "the PDE", instead=simulation_with("SpaceTime", "space-time"))
    grid = _read_grid(sites, cells, samples, time)
    if replicas is not None:
        replicas = whole_number(replicas, "replicas", 2, _MAX_REPLICAS)
        if grid.cells > grid.sites:
            raise InputError("to compare with particles, take at most as many cells as sites")
    _check_memory(grid, loaded)
    start = initial_densities(loaded, density, amplitude, grid.cells)
    scheme = FiniteVolumes(moves_of(loaded), width=grid.sites / grid.cells)
    steps = _count_steps(scheme, grid)

    meta = loaded._meta() | {
        "sites": grid.sites,
        "cells": grid.cells,
        "time": grid.end,
        "kind": "approximation",
    }
    if not isinstance(density, Mapping):
        meta = with_composition(meta, loaded)
    particles = None
    with progress_bar("solving", total=1 if replicas is None else 2, show=progress) as report:
        history = _history(scheme, start, grid, steps, report)
        if replicas is not None:
            seed = read_seed(rng)
            meta |= {"seed": seed, "replicas": replicas}
            particles = _simulate_particles(loaded, start, grid, replicas, seed, report)
    data = _recorded(loaded, grid, history, particles)
    return Recording("pde", data, _summary(data["density"], steps, particles), meta)
