"""Ring sizes and densities as users give them."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from abtasep._support.errors import InputError, quoted
from abtasep._support.types import NumberLike
from abtasep._support.workers import available_cores
from abtasep.models.expressions import fraction, whole_number
from abtasep.models.lattices.configurations import read_configuration
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.queues.model import QueueModel

MAX_SITES = 200_000_000
MAX_POINTS = 100_000
MAX_WORKERS = 4_096


def read_workers(workers: NumberLike | None) -> int:
    """Return the number of threads or processes to use. None means one for each core."""
    return available_cores() if workers is None else whole_number(workers, "workers", 1, MAX_WORKERS)


def read_density(value: Any) -> Fraction:
    density = fraction(value, "density")
    if not 0 <= density <= 1:
        raise InputError(f"density must be from 0 to 1 (cars per site), got {quoted(value)}")
    return density


def read_values(values: Any, what: str) -> list[Fraction]:
    """One number, several, or text such as "0.1,1/5" or "START:STOP:COUNT"."""
    if not isinstance(values, str):
        items = list(values) if isinstance(values, Iterable) else [values]
    elif ":" in values:
        parts = values.split(":")
        if len(parts) != 3:
            raise InputError(f"{what}: a range is START:STOP:COUNT, got {quoted(values)}")
        start, stop = (fraction(part, what) for part in parts[:2])
        count = whole_number(parts[2], f"the count of a {what} range", 1, MAX_POINTS)
        return [start + (stop - start) * step / max(count - 1, 1) for step in range(count)]
    else:
        items = values.split(",")
    if not 1 <= len(items) <= MAX_POINTS:
        raise InputError(f"{what} needs 1 to {MAX_POINTS:,} values")
    return [fraction(item, what) for item in items]


def read_densities(values: Any) -> list[Fraction]:
    densities = read_values(values, "density")
    if isinstance(values, str) and "," in values and any(d > 1 and d.denominator == 1 for d in densities):
        raise InputError(
            f"density must be from 0 to 1, got {quoted(values)}. A comma separates densities; "
            "for a decimal comma write a point, as in 0.5"
        )
    return [read_density(density) for density in densities]


def ring_size(sites: Any, cars: Any, density: Any) -> tuple[int, int]:
    """Sites and cars, from either `cars` or `density`."""
    sites = whole_number(sites, "sites", 2, MAX_SITES)
    if cars is None and density is None:
        raise InputError("a ring needs the number of cars (--cars) or the density (--density) as well")
    if cars is not None and density is not None:
        raise InputError("give either the number of cars (--cars) or the density (--density), and not both")
    if cars is None:
        return sites, round(read_density(density) * sites)
    cars = whole_number(cars, "cars", 0, 10**18)
    if cars > sites:
        raise InputError(f"more cars ({cars}) than sites ({sites}); a site holds one car at most")
    return sites, cars


def road_size(model: LatticeModel, sites: Any, cars: Any, density: Any, start: Any) -> tuple[int, int, Any]:
    """Sites, cars and the starting configuration, if `start` is one. An open road starts empty otherwise."""
    if model.is_open and (cars is not None or density is not None):
        raise InputError(
            "an open road finds its own density: leave out --cars and --density, and give --sites"
        )
    if start is None:
        return (*ring_size(sites, 0 if model.is_open else cars, density), None)
    wanted = None if sites is None else whole_number(sites, "sites", 2, MAX_SITES)
    state = read_configuration(model, start, wanted)
    if cars is not None or density is not None:
        read_configuration(model, start, *ring_size(len(state), cars, density))
    return len(state), int((state < len(model.cars)).sum()), state


def queues_and_clients(model: QueueModel, sites: int, cars: int) -> tuple[int, int]:
    return (sites - cars, cars) if model.clients == "cars" else (cars, sites - cars)


def ring_of_queues_size(queues: Sequence[QueueModel], sites: Any, cars: Any, density: Any) -> tuple[int, int]:
    """Sites and cars of a ring around which `queues` repeat. Without `sites`, each appears once."""
    if sites is None:
        if cars is None or queues[0].clients == "holes":
            raise InputError("a ring of queues needs its size: give --sites and --cars")
        sites = len(queues) + whole_number(cars, "cars", 0, MAX_SITES)
    sites, cars = ring_size(sites, cars, density)
    count, _ = queues_and_clients(queues[0], sites, cars)
    if count % len(queues):
        raise InputError(
            f"this ring has {count} queues, which is no multiple of the {len(queues)} models given"
        )
    return sites, cars
