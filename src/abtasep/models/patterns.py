"""What to count in configurations of a lattice, which come as rows of species numbers."""

from typing import Any

import numpy as np

from abtasep.jit import kernel


@kernel
def jams(states: Any, cars: int, is_open: bool) -> Any:
    """Each maximal run of cars, as (row, length, species of its leading car). A full ring is one jam."""
    rows, sites = states.shape
    found, count = np.empty((3, rows * (sites // 2 + 1) + 1), np.int32), 0
    for row in range(rows):
        # Start just after a hole, so that no jam is cut in two.
        first = 0
        while not is_open and first < sites and states[row, first - 1] < cars:
            first += 1
        length = leader = 0
        for step in range(sites + 1):
            site = first + step - (sites if first + step >= sites else 0)
            species = states[row, site] if step < sites else cars
            found[0, count], found[1, count], found[2, count] = row, length, leader
            count += (species >= cars) & (length > 0)
            length, leader = (length + 1) * (species < cars), species
    return found[:, :count]


@kernel
def bond_sums(states: Any, by_pair: Any) -> Any:
    """For each row, the sum of a table over the neighbouring pairs of a ring."""
    sums = np.zeros(len(states))
    for row in range(len(states)):
        total, left = 0.0, states[row, -1]
        for right in states[row]:
            total += by_pair[left, right]
            left = right
        sums[row] = total
    return sums


@kernel
def column_counts(states: Any, edges: Any, species: int) -> Any:
    """[row, column, species]: how many sites between two edges hold that species."""
    counts = np.zeros((len(states), len(edges) - 1, species), np.int32)
    for row in range(len(states)):
        for column in range(len(edges) - 1):
            for site in range(np.uint64(edges[column]), np.uint64(edges[column + 1])):
                counts[row, column, states[row, site]] += 1
    return counts


@kernel
def car_sums(states: Any, cars: int, by_site: Any) -> Any:
    """For each row, the sum of a table over the sites that hold cars."""
    sums = np.zeros(len(states), np.int64)
    for row in range(len(states)):
        total = 0
        for site in range(len(by_site)):
            total += by_site[site] * (states[row, site] < cars)
        sums[row] = total
    return sums
