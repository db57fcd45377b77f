"""A road as bits, and its channels as tests and flips of those bits.

A species is a number of a few binary digits, or *planes*; two species need one. `cells[plane × sites + site]` is a
64-bit word that holds that digit for 64 roads, one in each *lane*. A single road fills all the lanes alike.

A *test* is a pair (cell, mask). It passes in the lanes where `cells[cell] ^ mask` is 1, so the mask is 0 for a digit
that must be 1, and -1 for one that must be 0. A channel is open where all its tests pass, and its event *flips* some
of the tested cells. A hop of the TASEP tests two cells, and flips both.

So each channel has a *pair* of tests whose cells it flips, which the kernel handles without a loop. One that flips a
single cell names it twice. Whatever more the channels do is in their `Rest`.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Configuration, Integers
from abtasep.models.lattices.moves import Move
from abtasep.sim.engine import State
from abtasep.sim.kernels.channels.table import Channels

LANES = 64
ALL_LANES = 2**LANES - 1
PAIR = 2


class Rest(NamedTuple):
    """The tests and the flips of each channel beyond its pair.

    All channels have as many. A spare test repeats one of the pair, and a spare flip goes to a last, unused cell.
    """

    tests: NDArray[np.int32]  # [channel, test, (cell, mask)]
    flips: NDArray[np.uint32]  # [channel, flip]


class _Digit(NamedTuple):
    """One digit that a move needs."""

    is_kept: bool  # first, so that sorting brings the flipped ones to the front
    offset: int
    plane: int
    mask: int


def planes_of(channels: Channels) -> int:
    """Return the number of binary digits of a species."""
    return (channels.species - 1).bit_length()


def _digits(move: Move, planes: int) -> list[_Digit]:
    new_species = dict(move.changes)
    digits = []
    for offset, species in move.needs:
        flipped = species ^ new_species.get(offset, species)
        for plane in range(planes):
            digits.append(_Digit(not flipped >> plane & 1, offset, plane, mask=(species >> plane & 1) - 1))
    digits.sort()
    if len(digits) == 1 or digits[1].is_kept:
        digits.insert(0, digits[0])
    return digits


def widths_of(channels: Channels) -> tuple[int, int]:
    """Return the most tests, and the most flips, that a channel has. Both count its pair."""
    by_move = [_digits(move, planes_of(channels)) for move in channels.moves]
    tests = max(map(len, by_move), default=PAIR)
    flips = max((sum(not digit.is_kept for digit in digits) for digits in by_move), default=PAIR)
    return tests, flips


def tests_and_flips(
    channels: Channels, moves: Integers, all_anchors: Integers
) -> tuple[NDArray[np.signedinteger], Rest]:
    """Return the pairs, by [channel, (cell, mask, cell, mask)], and the rest, for these moves at these anchors."""
    sites = channels.sites
    planes = planes_of(channels)
    most_tests, most_flips = widths_of(channels)
    count = len(moves)
    all_tests = np.empty((count, most_tests, 2), np.int32)
    all_flips = np.full((count, most_flips), planes * sites, np.uint32)

    for move_number, move in enumerate(channels.moves):
        rows = np.flatnonzero(moves == move_number)
        anchors = all_anchors[rows]
        tests = all_tests[rows]
        digits = _digits(move, planes)
        for number, digit in enumerate(digits):
            site = anchors + digit.offset
            tests[:, number, 0] = digit.plane * sites + site % sites
            tests[:, number, 1] = digit.mask
            if not digit.is_kept:
                all_flips[rows, number] = tests[:, number, 0]
            if channels.is_open_road:
                is_off_road = (site < 0) | (site >= sites)
                tests[is_off_road, number] = tests[is_off_road, 0]
        tests[:, len(digits) :] = tests[:, :1]
        all_tests[rows] = tests

    # Smaller numbers leave more of the table in the processor's fastest cache.
    pair_type: type[np.signedinteger] = np.int16 if planes * sites <= np.iinfo(np.int16).max else np.int32
    pairs = all_tests[:, :PAIR].reshape(count, 2 * PAIR).astype(pair_type)
    return pairs, Rest(all_tests[:, PAIR:].copy(), all_flips[:, PAIR:].copy())


def to_cells(roads: State, planes: int) -> NDArray[uint64]:
    """Return the cells of roads[lane, site]. If there is one road, it fills every lane."""
    lanes, sites = roads.shape
    cells = np.zeros(planes * sites + 1, uint64)
    for plane in range(planes):
        words = cells[plane * sites : (plane + 1) * sites]
        for lane, road in enumerate(roads):
            words += (road >> plane & 1).astype(uint64) * uint64(ALL_LANES if lanes == 1 else 1 << lane)
    return cells


@kernel
def read_lane(cells: NDArray[uint64], sites: int, lane: int, road: Configuration) -> None:
    """Write the species of one lane into the first `sites` entries of `road`."""
    road[:sites] = 0
    for plane in range((len(cells) - 1) // sites):
        words = cells[plane * sites : (plane + 1) * sites]
        for site in range(sites):
            road[site] |= ((words[site] >> uint64(lane)) & uint64(1)) << uint64(plane)


@kernel
def car_lanes(cells: NDArray[uint64], sites: int, species_of_car: int) -> NDArray[uint64]:
    """Return, for each site, the lanes in which it holds a car: those whose species is below `species_of_car`."""
    is_below = np.zeros(sites, uint64)
    # From the lowest digit up, since a higher digit that differs decides.
    for plane in range((len(cells) - 1) // sites):
        is_zero = ~cells[plane * sites : (plane + 1) * sites]
        if species_of_car >> plane & 1:
            is_below |= is_zero
        else:
            is_below &= is_zero
    return is_below
