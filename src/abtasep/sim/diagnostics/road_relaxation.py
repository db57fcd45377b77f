"""The times of `relaxation` for a lattice, from its moves and from what a run measured.

A rate that differs by site counts with its mean over the road where it must be waited for, and with its least value
where it would shorten the wait. The waves' lifetime comes from the measured hops, so it grows as a bottleneck narrows.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import sympy as sp

from abtasep._support.types import Floats
from abtasep.models.lattices.conservation import Offspring, needed_species
from abtasep.models.lattices.kinds import kinds_of
from abtasep.models.lattices.moves import ANY, BOND_WIDTH, Move, MoveSet, Pattern
from abtasep.models.lattices.placement import place
from abtasep.models.lattices.wall import moves_with_wall, wall_of
from abtasep.sim.diagnostics.relaxation import Relaxation, round_trips, wave_relaxation


def _levelled(rules: MoveSet, sites: int, level: Callable[[Floats], np.float64]) -> MoveSet:
    """`rules` with one rate for each move: the `level` of its rates along the road. Those at 0 are left out."""
    if rules.landscape is None:
        return rules
    rates = [(placed.move, float(level(placed.rates))) for placed in place(rules, sites)]
    moves = tuple(move._replace(rate=sp.Float(rate)) for move, rate in rates if rate)
    return replace(rules, moves=moves, landscape=None)


def _thinned(moves: Sequence[Move], rules: MoveSet, counts: Sequence[float]) -> list[Move]:
    """The moves, each slowed by the chance of the cars and holes that it needs beyond the two rarest."""
    # Half a car and half a hole are added, so that no chance is 0 on a road that happened to end empty or full.
    density = (sum(counts[: rules.cars]) + 1 / 2) / (sum(counts) + 1)
    thinned = []
    for move in moves:
        named = [species for species in move.before if species not in (ANY, wall_of(rules))]
        chances = sorted(density if species < rules.cars else 1 - density for species in named)
        thinned.append(move._replace(rate=move.rate * math.prod(chances[BOND_WIDTH:])))
    return thinned


def _with_joint_rates(moves: Sequence[Move]) -> list[Move]:
    """Add to each move's rate those of the moves that make the same change from the same first cell.

    With the rules "AO -> BO" and "A -> B", the pattern AO turns into BO at the sum of their rates.
    """
    rates: dict[tuple[Pattern, Pattern], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for move in moves:
        rates[move.before, move.after] += move.rate
    joint_moves = []
    for move in moves:
        rate: sp.Expr = sp.S.Zero
        for width in range(1, move.width + 1):
            if move.before[width:] == move.after[width:]:
                rate += rates[move.before[:width], move.after[:width]]
        joint_moves.append(move._replace(rate=rate))
    return joint_moves


def _fastest_rate(moves: Sequence[Move]) -> float:
    return max((float(move.rate) for move in moves), default=0)


def _turnover(
    moves: Sequence[Move],
    species: Collection[int],
    present: set[int],
    pace: Callable[[float, float], float] = min,
) -> float:
    """The time in which the total count of `species` turns over; 0 if that count cannot fall, or stays at 0.

    `pace` chooses between the rate at which they are made and that at which they are removed.
    """
    makers = [move for move in moves if sum(map(move.gain, species)) > 0]
    removers = [move for move in moves if sum(map(move.gain, species)) < 0]
    is_present = not present.isdisjoint(species)
    if not is_present:
        # A move that needs one of the species cannot make the first.
        makers = [move for move in makers if set(species).isdisjoint(move.before)]
    making_rate = _fastest_rate(makers)
    removal_rate = _fastest_rate(removers)
    if making_rate and removal_rate:
        return 1 / pace(making_rate, removal_rate)
    if removal_rate and is_present:
        # It is never made, and has yet to be used up.
        return 1 / removal_rate
    return 0.0


def _slowest_conversion(moves: Sequence[Move], species: int, reachable: Collection[int]) -> float:
    """The longest time that one species takes to turn into another and back. Fast steps on the way do not hide it."""
    rates = np.zeros((species, species))
    for move in moves:
        for pair in product(move.used_up, move.made):
            rates[pair] = max(rates[pair], float(move.rate))
    return float(1 / round_trips(rates, sorted(reachable)).slower.min())


def _is_plain(rules: MoveSet, moves: Sequence[Move], reachable: Collection[int]) -> bool:
    """See `Relaxation.is_plain`. Between one car and one hole, a two-site move that keeps the cars is a simple hop."""
    if rules.is_open or rules.landscape or len(reachable) != 2:
        return False
    return all(rules.keeps_count(move) and move.width <= BOND_WIDTH for move in moves)


def _possible_moves(rules: MoveSet, reachable: Collection[int]) -> list[Move]:
    """The moves among the `reachable` species, with the wall in those of the ends, and with their joint rates."""
    there = {*reachable, wall_of(rules)}
    return _with_joint_rates(
        [move for move in moves_with_wall(rules) if needed_species(rules, move) <= there]
    )


def road_relaxation(
    rules: MoveSet, counts: Sequence[float], hops: float, events: float, queued: float = 0.0
) -> Relaxation:
    """Return the times of a road with `counts` sites of each species.

    `hops` and `events` are the net hops, and the moves of all kinds, on the whole road in a unit of time.
    `queued` is passed on to the result.
    """
    cars = range(rules.cars)
    sites = round(sum(counts))
    present = {species for species, count in enumerate(counts) if count}
    mean_rules = _levelled(rules, sites, np.mean)
    reachable = Offspring(mean_rules).of(present)
    moves = _possible_moves(mean_rules, reachable)

    # A run counts only its net hops. Where cars hop both ways, the events stand in for their total.
    directions = {move.displacement > 0 for move in moves if move.displacement}
    all_hops = abs(hops) if hops and len(directions) < 2 else events
    by_size = wave_relaxation(sites, sum(counts[: rules.cars]), hops, all_hops, rules.is_open)

    # Where cars come and go all along the road, no wave outlives them.
    everywhere = _possible_moves(_levelled(rules, sites, np.min), reachable)
    in_the_bulk = [move for move in everywhere if wall_of(rules) not in move.before]
    stay_of_a_car = _turnover(_thinned(in_the_bulk, rules, counts), cars, present)
    waves = min(by_size.waves, stay_of_a_car) if stay_of_a_car else by_size.waves

    # A wide pattern can be rare. Its species is slow to forget only if the way back is rare too.
    thinned = _thinned(moves, rules, counts)
    groups = [cars, *([species] for species in reachable)]
    slowest_turnover = max(
        *(_turnover(moves, group, present) for group in groups),
        *(_turnover(thinned, group, present, pace=max) for group in groups),
        _slowest_conversion(moves, rules.species, reachable),
    )
    has_platoons = sum(not present.isdisjoint(kind) for kind in kinds_of(mean_rules)) > 1
    return by_size._replace(
        waves=waves,
        species=slowest_turnover,
        is_plain=_is_plain(rules, moves, reachable),
        has_obstacles=rules.landscape is not None or has_platoons,
        queued=queued,
    )
