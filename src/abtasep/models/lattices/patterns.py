"""Counts over configurations of a lattice, most of them compiled.

`states[row, site]` is the number of the species on a site, with one configuration in each row. The species below
`cars` are cars, and the others are holes. Cars drive towards higher sites.

Whether a site holds a car is close to random, so a branch on it would often be mispredicted. The inner loops use
comparisons as the numbers 0 and 1 instead.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Configuration, Flags, Floats, Integers
from abtasep.models.lattices.placement import PlacedMove


def matches(placed: PlacedMove, holds: Callable[[int], Flags], is_open: bool) -> Flags:
    """Return, by (..., anchor), whether the pattern of a move stands there. Its rate there may still be 0.

    `holds(species)` marks, by (..., site), where that species is. It is asked often, so it should keep its answers.
    """
    anchors = placed.anchors
    _, any_species = placed.move.needs[0]
    *rows, sites = holds(any_species).shape
    found = np.ones((*rows, len(anchors)), bool)
    for offset, species in placed.move.needs:
        # A ring is read again from its other end. What a move needs past the end of an open road is met.
        for shift in (offset,) if is_open else (offset - sites, offset, offset + sites):
            first = max(anchors.start, -shift)
            stop = min(anchors.stop, sites - shift)
            if first < stop:
                part = slice(first - anchors.start, stop - anchors.start)
                found[..., part] &= holds(species)[..., first + shift : stop + shift]
    return found


@kernel
def jams(states: Configuration, cars: int, is_open: bool) -> NDArray[np.int32]:
    """Return every jam: a run of cars with a hole, or an end of the road, on each side.

    A full ring is one jam. The result has a column for each jam. Its three rows hold the jam's row in `states`, its
    length, and the species of its leading car.
    """
    rows, sites = states.shape
    most_jams_in_a_row = sites // 2 + 1
    found = np.empty((3, rows * most_jams_in_a_row + 1), np.int32)
    count = 0
    for row in range(rows):
        # On a ring, start just after a hole, so that no jam is cut in two.
        first = 0
        while not is_open and first < sites and states[row, first - 1] < cars:
            first += 1
        length = 0  # of the run of cars that ends on the site before
        leader = 0  # the species on that site
        # One step more, onto an imagined hole, ends the last jam.
        for step in range(sites + 1):
            site = first + step - (sites if first + step >= sites else 0)
            species = states[row, site] if step < sites else cars
            # The run is always written to the next free column, but that is kept only if a hole ends it here.
            found[0, count] = row
            found[1, count] = length
            found[2, count] = leader
            count += (species >= cars) & (length > 0)
            # A car adds 1 to the length, and a hole resets it to 0.
            length = (length + 1) * (species < cars)
            leader = species
    return found[:, :count]


@kernel
def bond_sums(states: Configuration, by_pair: Floats) -> Floats:
    """Return for each row the sum of `by_pair[left, right]` over the pairs of neighbouring species on a ring."""
    sums = np.zeros(len(states))
    for row in range(len(states)):
        total = 0.0
        left = states[row, -1]
        for right in states[row]:
            total += by_pair[left, right]
            left = right
        sums[row] = total
    return sums


@kernel
def site_sums(states: Configuration, by_site_and_species: Floats) -> Floats:
    """Return for each row the sum of `by_site_and_species[site, species]` over the sites."""
    sums = np.zeros(len(states))
    for row in range(len(states)):
        total = 0.0
        for site in range(len(by_site_and_species)):
            total += by_site_and_species[site, states[row, site]]
        sums[row] = total
    return sums


@kernel
def column_densities(states: Configuration, edges: Integers, cars: int) -> Floats:
    """Return densities indexed by [row, column, group], where column c has the sites from edges[c] to edges[c + 1] - 1.

    Group 0 is all cars together, and group 1 + s is the cars of species s.
    """
    widths = np.diff(edges)
    densities = np.empty((len(states), len(widths), cars + 1))
    # For each site, the number of the group's cars on the sites before it.
    cars_before = np.zeros(states.shape[1] + 1, np.int32)
    for row in range(len(states)):
        for group in range(cars + 1):
            first_species = 0 if group == 0 else group - 1
            end_species = cars if group == 0 else group
            count = 0
            for site in range(states.shape[1]):
                count += (first_species <= states[row, site]) & (states[row, site] < end_species)
                cars_before[site + 1] = count
            for column in range(len(widths)):
                # An unsigned index spares numba the test for a negative one.
                start = np.uint64(edges[column])
                end = np.uint64(edges[column + 1])
                densities[row, column, group] = (cars_before[end] - cars_before[start]) / widths[column]
    return densities


@kernel
def car_sums(states: Configuration, cars: int, by_site: Integers) -> Integers:
    """Return for each row the sum of `by_site` over the sites that hold cars."""
    sums = np.zeros(len(states), np.int64)
    for row in range(len(states)):
        total = 0
        for site in range(len(by_site)):
            total += by_site[site] * (states[row, site] < cars)
        sums[row] = total
    return sums
