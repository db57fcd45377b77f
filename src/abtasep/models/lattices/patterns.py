"""What to count in configurations of a lattice, which come as rows of species numbers."""

from typing import Any

import numpy as np

from abtasep._support.jit import kernel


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
def column_densities(states: Any, edges: Any, cars: int) -> Any:
    """[row, column]: between two edges, the density of all cars, and then of each species of car."""
    densities = np.empty((len(states), len(edges) - 1, cars + 1))
    widths, running = np.diff(edges), np.zeros(states.shape[1] + 1, np.int32)
    for row in range(len(states)):
        for entry in range(cars + 1):
            low, high, count = max(entry - 1, 0), entry or cars, 0
            for site in range(states.shape[1]):
                count += (low <= states[row, site]) & (states[row, site] < high)
                running[site + 1] = count
            for column in range(len(widths)):
                between = running[np.uint64(edges[column + 1])] - running[np.uint64(edges[column])]
                densities[row, column, entry] = between / widths[column]
    return densities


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
