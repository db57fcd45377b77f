"""Sizes, densities and lists of values, as users give them."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import TypeVar

from abtasep._support.errors import InputError, quoted, warn
from abtasep._support.types import NumberLike
from abtasep._support.wording import argument
from abtasep._support.workers import available_cores
from abtasep.models.expressions import fraction, whole_number
from abtasep.models.lattices.configurations import FEWEST_SITES
from abtasep.models.queues.model import QueueModel
from abtasep.models.reading.characters import plain
from abtasep.models.reading.lists import items_of
from abtasep.models.reading.numerals import as_list, joined_readings, separator_problem

Number = TypeVar("Number")

# The limits stated in docs/limits.md.
MAX_SITES = 200_000_000
MAX_POINTS = 100_000
# Far more than a machine has cores: it only catches a slip of the hand.
MAX_WORKERS = 4_096
# For a count whose real limit depends on the job, and has a message of its own.
UNLIMITED = 10**18


def read_workers(workers: NumberLike | None) -> int:
    """Return the number of threads or processes to use. None means one for each core."""
    return available_cores() if workers is None else whole_number(workers, "workers", 1, MAX_WORKERS)


def read_sites(sites: object) -> int:
    """Return the number of sites of a road."""
    return whole_number(sites, "sites", FEWEST_SITES, MAX_SITES)


def read_density(value: object) -> Fraction:
    """Return a number of cars per site, exactly."""
    density = fraction(value, "density")
    if not 0 <= density <= 1:
        raise InputError(f"density must be from 0 to 1 (cars per site), got {quoted(value)}")
    return density


def _read_range(text: str, what: str) -> list[Fraction]:
    parts = text.split(":")
    if len(parts) != 3:
        raise InputError(f"{what}: a range is START:STOP:COUNT, got {quoted(text)}")
    start = fraction(parts[0], what)
    stop = fraction(parts[1], what)
    count = whole_number(parts[2], f"the count of a {what} range", 1, MAX_POINTS)
    if (count == 1) != (start == stop):
        warn(
            f"{what}: {quoted(text)} gives only the value {parts[0]}. A range is START:STOP:COUNT, with no step"
        )
    step = (stop - start) / max(count - 1, 1)
    return [start + step * index for index in range(count)]


def _items(values: object, what: str) -> list[object]:
    if not isinstance(values, str):
        return list(values) if isinstance(values, Iterable) else [values]
    return list(_read_range(values, what) if ":" in values else items_of(values, what))


def _warn_of_other_readings(text: str, what: str, read_one: Callable[[object], object]) -> None:
    """1,5 is a list. But it may be meant as one number, if that number would do."""
    if re.match(r"\d{3}[\s,]", text):
        return  # 100,200 is a list far more often than not
    for reading, role in joined_readings(text).items():
        with suppress(InputError):
            for item in items_of(reading, what):
                read_one(item)
            warn(
                f"{what}: {quoted(text)} is read as a list, and not as {reading} with {role}. "
                f"Write {quoted(reading)} or {quoted(as_list(text))} to say which"
            )
            return


def read_list(values: object, what: str, read_one: Callable[[object], Number]) -> list[Number]:
    """Return one number or several, each as `read_one` reads it. Text is a list, or "START:STOP:COUNT"."""
    items = _items(values, what)
    if not 1 <= len(items) <= MAX_POINTS:
        raise InputError(f"{what} needs 1 to {MAX_POINTS:,} values")
    text = plain(values) if isinstance(values, str) and len(items) > 1 else ""
    try:
        numbers = [read_one(item) for item in items]
    except InputError as error:
        if joined_readings(text):
            raise InputError(f"{error}. {separator_problem(text)}") from None
        raise
    _warn_of_other_readings(text, what, read_one)
    return numbers


def read_values(values: object, what: str) -> list[Fraction]:
    """Return one rational number or several, given as for `read_list`."""
    return read_list(values, what, partial(fraction, what=what))


def read_densities(values: object) -> list[Fraction]:
    """Return one density or several, given as for `read_list`."""
    return read_list(values, "density", read_density)


def cars_at(density: Fraction, sites: int) -> int:
    """Return the number of cars that brings a ring of `sites` nearest to `density`."""
    return round(density * sites)


def ring_size(sites: object, cars: object, density: object) -> tuple[int, int]:
    """Return the numbers of sites and of cars, from `sites` and one of `cars` and `density`."""
    length = read_sites(sites)
    choice = f"the number of cars ({argument('cars')}) or the density ({argument('density')})"
    if cars is None and density is None:
        raise InputError(f"a ring needs {choice} as well")
    if cars is not None and density is not None:
        raise InputError(f"give either {choice}, and not both")
    if cars is None:
        return length, cars_at(read_density(density), length)
    count = whole_number(cars, "cars", 0, UNLIMITED)
    if count > length:
        raise InputError(f"more cars ({count}) than sites ({length}); a site holds one car at most")
    return length, count


def queues_and_clients(model: QueueModel, sites: int, cars: int) -> tuple[int, int]:
    """Return the numbers of queues and of clients on a ring. The cars are the one, and the holes the other."""
    holes = sites - cars
    return (holes, cars) if model.clients == "cars" else (cars, holes)
