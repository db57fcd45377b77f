"""Up to 32 replicas of a ring, simulated at once by the processor's vector instructions.

A vector instruction does one operation on many numbers. The vectors here have 32 places, or *lanes*, and each lane
holds one replica; a processor with narrower registers takes several instructions for one. The ring must be in car
form: a car can hop forward or change its species, at rates that depend only on its species and on whether it has room.
`lane_kernel` has the inner loop, and `sim.lane_groups` decides when to use it.

Notation
--------
- N: the number of cars, numbered in the direction of travel. A car's *gap* is the number of empty sites ahead of it.
- R: the largest total rate that a car can have.
- Φ: the flow of one whole ring at an instant, which is the sum of its cars' rates of hopping.
- A *stretch* is a span of simulated time that is run in one go. Its *tally* holds its hops, its events of any kind,
  and the integrals of Φ and Φ² over it. `sim.engine` says more.

Method
------
Thinning, also called uniformization: an *attempt* picks one of the N cars uniformly, and lets it do each thing of
rate r with the chance r / R, or else nothing. With attempts at the times of a Poisson process of rate N R, each thing
happens at exactly its rate. So a time T is simulated by a Poisson number of attempts, with mean N R T.

Words
-----
`words[car, lane]` holds one car of one replica as the unsigned integer gap × 8 + species (8 is GAP_UNIT)::

    bits 15 (or 31) to 3    bits 2 to 0
    gap                     species, from 0 to 7

Whatever a car does adds a constant to its word: new species - old species, and -8 more if it hops. A hop also adds 8
to the word of the car behind. A car's *class* is its word with the gap capped at 1, and decides its rates.
(`car_form` has the same classes under other numbers; `lane_rules` translates.)

Rules
-----
At an attempt, each lane draws 32 random bits. A *rule* says: if the car is of this class and the draw is at most this
threshold, add this constant. All rules are tried in order, and the last that matches wins. The thresholds of one class
fall from rule to rule, so each rule keeps the draws between the next one's threshold and its own. For example, in the
paper's model a slow car with room (species 1, class 9) hops at the rate μ_b and turns fast (species 0) at the rate γ::

    draw / 2**32:  0            γ/R               (μ_b + γ)/R            1
                   | rule 2: -1 |    rule 1: -8   |   no rule: nothing   |

Why each lane is exact
----------------------
All lanes share the number of attempts, and the number of the car that each attempt picks. The speed comes from
that: the 32 cars of an attempt are one row of `words`, which is one vector. But seen from any one lane, the number of
attempts is Poisson, each car is picked uniformly and independently of the past, and the draws are the lane's own.
That is thinning, whatever the other lanes do. Time is not cut into steps; the only approximation is that each chance
r / R is rounded to 32 bits (see `lane_rules`).

Why the lanes are renumbered
----------------------------
The lanes are not independent of one another. If car 5 happens to be picked often, it is so in every lane, and rings
driven by the same picks drift into step. So every so often the numbers of the cars are rotated in some of the lanes,
and the same pick then falls on different cars. A ring has no first car, so this leaves each replica as it is, and a
uniform pick stays uniform. Some correlation remains. The engine therefore reports only sums over its lanes, and error
bars come from that one pooled series. docs/benchmarks.md says how many independent replicas the lanes are worth.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Floats
from abtasep.sim.engine import EVENTS, FLOW, FLOW_SQUARED, HOPS, TALLY_SIZE, Pauses, Progress, State
from abtasep.sim.kernels.car_form import CarTables, to_cars, to_sites
from abtasep.sim.kernels.lane_kernel import (
    DRAW_BITS,
    GAP_UNIT,
    LANE_GENERATORS,
    LANES,
    LaneRule,
    LaneRules,
    Word,
    Words,
    attempt,
)
from abtasep.sim.kernels.xoroshiro import SavedRng, choose, draw, load_rng, save_rng, seeded_rng

# The time that one attempt takes in all lanes together, in attempts on a single ring. A rough ratio.
ATTEMPT_WORK = 3

# A *round* is a sample of Φ, a renumbering, and then this many attempts. Sampling and renumbering read every word, so
# shorter rounds cost time; longer ones give fewer samples, and let the lanes fall further into step. The floor keeps
# rounds from being very short on a ring of few cars.
_ATTEMPTS_PER_CAR_IN_ROUND = 64
_LEAST_ATTEMPTS_IN_ROUND = 256

# The kernel is compiled anew for each number of rules. Padding to a multiple of this keeps the versions few.
_RULE_COUNT_STEP = 4
_CLASS_OF_NO_CAR = 2 * GAP_UNIT  # its gap is 2, and that of a real class is 0 or 1

# Above this mean, a Poisson number of attempts is in practice never 0 (the chance is e**-100): safe to divide by.
_MANY_ATTEMPTS = 100

_CACHE_LINE_BYTES = 64


def _word_type(holes: int) -> type[Word]:
    """16 bits, which take fewer vector instructions, if a car with every hole in its gap fits in them; else 32."""
    return np.uint16 if (holes + 1) * GAP_UNIT <= 2**16 else np.uint32


def _aligned_zeros(cars: int, word_type: type[Word]) -> Words:
    """Zeros indexed by [car, lane], placed so that no row straddles more cache lines than it must."""
    buffer = np.zeros((cars + 1) * LANES, word_type)  # one row to spare
    bytes_to_next_line = -buffer.ctypes.data % _CACHE_LINE_BYTES
    first = bytes_to_next_line // buffer.itemsize
    return buffer[first : first + cars * LANES].reshape(cars, LANES)


def to_words(rings: State, hole: int) -> Words:
    """Return words[car, lane] for rings[replica, site], which all have the same number of cars.

    `hole` is the species of an empty site. Spare lanes hold cars with no gaps, which run too and are never read.
    """
    holes = int(np.count_nonzero(rings[0] == hole))
    words = _aligned_zeros(rings.shape[1] - holes, _word_type(holes))
    for lane, ring in enumerate(rings):
        gaps, kinds, _ = to_cars(ring, hole)
        species = kinds // 2  # `car_form` keeps twice the species
        words[:, lane] = gaps * GAP_UNIT + species
    return words


def to_rings(words: Words, replicas: int, sites: int, hole: int) -> State:
    """Return rings[replica, site] for the first lanes of `words`.

    Words do not say where the cars are, so each ring comes back rotated by some amount. No flow depends on that.
    """
    rings = np.empty((replicas, sites), np.uint8)
    any_position_sum = 0
    for lane, ring in enumerate(rings):
        gaps = (words[:, lane] // GAP_UNIT).astype(np.int32)
        species = (words[:, lane] % GAP_UNIT).astype(np.uint8)
        to_sites(gaps, 2 * species, any_position_sum, hole, ring)
    return rings


def lane_rules(tables: CarTables, word_type: type[Word], generator: np.random.Generator) -> LaneRules:
    """Return the rules of `tables` for words of this type, and for draws of 32 bits.

    The tables' thresholds are out of 2**64, so they lose their low 32 bits. One random number below 2**32 is added
    to them all first. That rounds each chance up or down by less than 2**-32, and leaves it right on average.
    """
    dropped_bits = 64 - DRAW_BITS
    rounding = int(generator.integers(2**dropped_bits))
    word_range = int(np.iinfo(word_type).max) + 1

    rules = []
    for rule in tables.rules:
        car_class = rule.species + (GAP_UNIT if rule.has_room else 0)
        change = rule.outcome.new_species - rule.species
        if rule.outcome.hops:
            change -= GAP_UNIT
        # The number of matching draws can be 2**32, which does not fit in 32 bits. The last of them does.
        matching_draws = (rule.threshold + rounding) >> dropped_bits
        last_draw = np.uint32(matching_draws - 1)
        rules.append(LaneRule(word_type(car_class), last_draw, word_type(change % word_range)))

    while len(rules) % _RULE_COUNT_STEP:
        rules.append(LaneRule(word_type(_CLASS_OF_NO_CAR), np.uint32(0), word_type(0)))
    return tuple(rules)


@kernel
def _flows(words: Words, hop_rates: Floats) -> Floats:
    """Return Φ in each lane. hop_rates[species] is the rate at which a car with room hops."""
    flows = np.zeros(LANES)
    for species in range(len(hop_rates)):
        cars_with_room = np.zeros(LANES, np.int32)
        for car in range(len(words)):
            row = words[car]
            for lane in range(len(row)):
                # `&` in place of a branch, so that this loop too becomes vector code.
                cars_with_room[lane] += (row[lane] >= GAP_UNIT) & (row[lane] % GAP_UNIT == species)
        flows += cars_with_room * hop_rates[species]
    return flows


@kernel
def rotate_cars(words: Words, shift: int, lane_masks: Words) -> None:
    """Do words[:, lane] = np.roll(words[:, lane], shift) in the lanes whose mask has all bits set; the rest have 0.

    It works in place, since a second copy of the words would crowd the cache. The map car -> car + shift (modulo N)
    splits the cars into gcd(N, shift) cycles. We go once around each, and at every car put down the row that we carry
    and pick up the one that was there.
    """
    cars = len(words)
    cycles = math.gcd(cars, shift)
    carried = np.empty(LANES, words.dtype)
    for first_car in range(cycles):
        car = first_car
        for lane in range(LANES):
            carried[lane] = words[car, lane]
        for _ in range(cars // cycles):
            car += shift
            if car >= cars:
                car -= cars
            row = words[car]
            for lane in range(len(row)):
                # A swap with no branch: x ^ (x ^ y) is y, and a mask of 0 leaves both as they are.
                difference = (row[lane] ^ carried[lane]) & lane_masks[lane]
                row[lane] ^= difference
                carried[lane] ^= difference


@kernel
def _renumber(words: Words, shared_rng: SavedRng) -> None:
    """Rotate the cars' numbers by one random shift, in the lanes that win the toss of a coin.

    One shift for all lets whole rows move as vectors. Any two lanes still get a uniform shift between them as soon
    as their coins differ, which is at every second call on average.
    """
    shift_bits, rng = draw(load_rng(shared_rng))
    coin_bits, rng = draw(rng)
    save_rng(shared_rng, rng)

    shift, _ = choose(shift_bits, uint64(len(words)))
    coins = coin_bits >> uint64(64 - LANES)  # one bit for each lane
    lane_masks = np.empty(LANES, words.dtype)
    for lane in range(LANES):
        coin = (coins >> uint64(lane)) & uint64(1)
        lane_masks[lane] = uint64(0) - coin  # 0 - 1 wraps around to all bits set
    rotate_cars(words, int(np.int64(shift)), lane_masks)


class _LaneSystem(NamedTuple):
    """All that the kernels read and change."""

    words: Words
    replicas: int  # the lanes in use
    rules: LaneRules
    hop_rates: Floats  # [species], for a car with room
    shared_rng: SavedRng  # picks the cars, and renumbers them
    lane_rngs: SavedRng  # give each lane its own draws


@kernel
def _run_rounds(system: _LaneSystem, attempts: int, counts: NDArray[np.uint32]) -> tuple[int, float, float]:
    """Make this many attempts, in rounds: sample Φ, renumber, and attempt.

    Each hop adds GAP_UNIT to counts[HOPS, lane], and each event adds 1 to counts[EVENTS, lane].
    Returns the number of rounds, and the sums of Φ and of Φ² over the starts of the rounds and over the replicas.
    """
    words, replicas, rules, hop_rates, shared_rng, lane_rngs = system
    round_length = max(_ATTEMPTS_PER_CAR_IN_ROUND * len(words), _LEAST_ATTEMPTS_IN_ROUND)
    rounds = 0
    flow_sum = 0.0
    square_sum = 0.0
    # Even with no attempts there is one round, for its sample.
    for done in range(0, max(attempts, 1), round_length):
        flows = _flows(words, hop_rates)[:replicas]
        rounds += 1
        flow_sum += flows.sum()
        square_sum += (flows**2).sum()
        _renumber(words, shared_rng)
        attempt(words, rules, shared_rng, lane_rngs, min(round_length, attempts - done), counts)
    return rounds, flow_sum, square_sum


def lanes_work_rate(tables: CarTables, cars: int) -> float:
    """Return the work of a unit of simulated time, which is the same however many lanes are in use."""
    return ATTEMPT_WORK * (cars * tables.largest_rate)


class LaneEngine:
    """The `Engine` of the lanes. Its state is indexed by [replica, site], and its tally is summed over the replicas."""

    name = "lanes"

    def __init__(self, tables: CarTables, state: State, generator: np.random.Generator) -> None:
        replicas, self._sites = state.shape
        self._tables = tables
        self._generator = generator
        words = to_words(state, tables.hole)
        shared_rng = seeded_rng(generator)
        lane_rngs = seeded_rng(generator, LANE_GENERATORS)
        rules = lane_rules(tables, words.dtype.type, generator)
        self._system = _LaneSystem(words, replicas, rules, tables.free_hop_rates, shared_rng, lane_rngs)

    def work_rate(self) -> float:
        """Return N R, times the work of an attempt."""
        return lanes_work_rate(self._tables, cars=len(self._system.words))

    def begin(self, duration: float) -> None:
        """Start a stretch of this much simulated time."""
        self._duration = duration
        self._tally = np.zeros(TALLY_SIZE)

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        """Run the whole stretch. There are no pauses, since replicas that are observed are never put in lanes."""
        attempt_rate = self.work_rate() / ATTEMPT_WORK  # N R
        mean_attempts = attempt_rate * self._duration
        attempts = int(self._generator.poisson(mean_attempts))
        counts = np.zeros((2, LANES), np.uint32)
        rounds, flow_sum, square_sum = _run_rounds(self._system, attempts, counts)

        totals = counts[:, : self._system.replicas].sum(axis=1)
        self._tally[HOPS] = totals[HOPS] / GAP_UNIT
        self._tally[EVENTS] = totals[EVENTS]
        # The Poisson noise in the number of attempts is common to all lanes, so more lanes do not average it away.
        # Scale the hops to the mean number. In the steady state each attempt has the same chance of a hop, so their
        # mean stays as it is.
        if mean_attempts > _MANY_ATTEMPTS:
            self._tally[HOPS] *= mean_attempts / attempts
        # The chain of attempts has the stationary law of the process, so in the steady state
        # samples at fixed counts of attempts give time averages.
        self._tally[FLOW] = flow_sum * self._duration / rounds
        self._tally[FLOW_SQUARED] = square_sum * self._duration / rounds
        yield

    def progress(self) -> Progress:
        """Return the whole stretch as it was planned, since the rate of attempts never changes."""
        return Progress(self._duration, self.work_rate() * self._duration)

    def tally(self) -> Floats:
        """Return what the stretch measured, summed over the replicas."""
        return self._tally

    def state(self) -> State:
        """Return the species on each site of each replica."""
        return to_rings(self._system.words, self._system.replicas, self._sites, self._tables.hole)
