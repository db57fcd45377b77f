"""The kernel that goes from event to event on any road, by composition and rejection (Slepoy and others, 2008).

Channels whose rates lie within a factor of 2 form a *band*, which keeps a list of its open channels. To choose the next
event, pick a band in proportion to the total rate of that list. Then propose its members uniformly, until one is
accepted; the chance of that is its rate over the band's largest, which is more than a half.

A rate is held as a whole number of its band's *unit*, which rounds it by less than a part in 1e9. So the totals are
exact sums, and no rounding builds up in them, however far apart the rates are. Time runs as `clock` describes.

An event costs the same at any size. A thousand different rates between 0.1 and 10 make seven bands.
"""

import numpy as np
from numpy import uint64

from abtasep._support.jit import kernel
from abtasep._support.types import Floats
from abtasep.sim.engine import EVENTS, FLOW, FLOW_SQUARED, HOPS, Pauses, State
from abtasep.sim.kernels.channels.effects import NO_CHANNEL, Effects, channel_near_an_end
from abtasep.sim.kernels.channels.event_tables import UNIT_BITS, Bands, EventTables, OpenLists, list_channels
from abtasep.sim.kernels.channels.waits import WAITS_IN_BATCH, Waits, new_waits, refill
from abtasep.sim.kernels.clock import EVENTS_PER_CALL, LAST_EVENT, NOT_DRAWN, WAIT
from abtasep.sim.kernels.event_engine import CAR_TIME, CARS_NOW, Census, EventEngine
from abtasep.sim.kernels.xoroshiro import SavedRng, choose, draw, load_rng, save_rng, seeded_rng, uniform


@kernel
def _run_until(
    state: State,
    bands: Bands,
    effects: Effects,
    lists: OpenLists,
    saved_rng: SavedRng,
    waits: Waits,
    clock: Floats,
    census: Census,
    end: float,
    budget: int,
) -> bool:
    """Make the events before the time `end`, up to `budget` of them. Return whether `end` was reached."""
    units, starts, band_of, move_of, rates, flows, displacements, car_gains, sites, is_open_road = bands
    (
        write_starts,
        offsets,
        new_species,
        update_starts,
        bulk_stops,
        distances,
        channel_steps,
        changes,
        margin,
    ) = effects
    unmet, members, place_of, open_counts, band_rates, band_flows = lists
    move_counts, car_sums = census
    unit_waits, _, wait_rngs, wait_words = waits
    cumulative_rates = np.zeros(len(units))
    switched = np.empty(len(changes) + 1, np.uint32)
    # Local copies can stay in registers.
    rng = load_rng(saved_rng)
    waits_used = waits.used[0]
    now = clock[LAST_EVENT]
    wait = clock[WAIT]
    flow_integral = clock[FLOW]
    square_integral = clock[FLOW_SQUARED]
    cars = car_sums[CARS_NOW]
    car_time = car_sums[CAR_TIME]
    hops = 0
    events = 0

    while events < budget:
        total_rate = 0.0
        for index in range(len(units)):
            total_rate += units[index] * band_rates[index]
            cumulative_rates[index] = total_rate

        # When is the next event? Never, if the total rate is 0.
        if wait < 0:
            if waits_used == WAITS_IN_BATCH:
                refill(unit_waits, wait_rngs, wait_words)
                waits_used = 0
            wait = unit_waits[uint64(waits_used)] / total_rate
            waits_used += 1
        if now + wait > end:
            break

        # Which band? Summing Φ in the same loop keeps that from being made into vector code, which would stall.
        bits, rng = draw(rng)
        target = uniform(bits) * total_rate
        band = uint64(0)
        flow = 0.0
        for index in range(len(units)):
            band += uint64(cumulative_rates[index] <= target)
            flow += units[index] * band_flows[index]

        now += wait
        flow_integral += flow * wait
        square_integral += flow * flow * wait
        car_time += cars * wait
        wait = NOT_DRAWN

        # Which channel? Two are proposed at a time, so that the loop nearly always ends as the processor expects.
        while True:
            bits, rng = draw(rng)
            first_place, first_test = choose(bits, uint64(open_counts[band]))
            bits, rng = draw(rng)
            second_place, second_test = choose(bits, uint64(open_counts[band]))
            first = uint64(members[uint64(starts[band]) + first_place])
            second = uint64(members[uint64(starts[band]) + second_place])
            first_excess = np.int64(first_test >> uint64(64 - UNIT_BITS)) - np.int64(rates[first])
            second_excess = np.int64(second_test >> uint64(64 - UNIT_BITS)) - np.int64(rates[second])
            channel = first if first_excess < 0 else second
            if min(first_excess, second_excess) < 0:  # an `or` would be two branches
                break

        # Carry it out.
        move = uint64(move_of[channel])
        anchor = np.int64(channel) - np.int64(move) * sites
        for row in range(uint64(write_starts[move]), uint64(write_starts[move + uint64(1)])):
            site = anchor + offsets[row]
            state[uint64(site if site < sites else site - sites)] = new_species[row]
        move_counts[move] += 1
        cars += car_gains[move]
        hops += displacements[move]
        events += 1

        # Which channels does it open or close? Each is noted, but only those are counted: that needs no branch.
        switches = uint64(0)
        is_in_bulk = margin <= anchor < sites - margin
        last_row = bulk_stops[move] if is_in_bulk else update_starts[move + uint64(1)]
        for row in range(uint64(update_starts[move]), uint64(last_row)):
            other = channel + uint64(channel_steps[row])
            if not is_in_bulk:
                other = channel_near_an_end(other, anchor + distances[row], sites, is_open_road)
                # An end's move, where it does not apply, misses the events in the bulk. So it must miss these too.
                if other == NO_CHANNEL or (row >= uint64(bulk_stops[move]) and not rates[other]):
                    continue
            before = unmet[other]
            after = before + changes[row]
            unmet[other] = after
            switched[switches] = other
            switches += uint64(before * after == 0)

        # Each of them changes places with the channel at the border between the open and the closed of its band.
        for switch in range(switches):
            other = uint64(switched[switch])
            band = uint64(band_of[other])
            place = place_of[other]
            first_closed = starts[band] + open_counts[band]
            was_open = np.int64(place < first_closed)
            border = uint64(first_closed - was_open)
            displaced = members[border]
            members[place] = displaced
            place_of[displaced] = place
            members[border] = other
            place_of[other] = border
            sign = 1 - 2 * was_open
            open_counts[band] += sign
            band_rates[band] += sign * rates[other]
            band_flows[band] += sign * flows[other]

    save_rng(saved_rng, rng)
    waits.used[0] = waits_used
    clock[LAST_EVENT] = now
    clock[WAIT] = wait
    clock[FLOW] = flow_integral
    clock[FLOW_SQUARED] = square_integral
    clock[HOPS] += hops
    clock[EVENTS] += events
    car_sums[CARS_NOW] = cars
    car_sums[CAR_TIME] = car_time
    return events < budget


@kernel
def _run_through(
    state: State,
    bands: Bands,
    effects: Effects,
    lists: OpenLists,
    saved_rng: SavedRng,
    waits: Waits,
    clock: Floats,
    census: Census,
    pauses: Pauses,
) -> int:
    """Do as `EventEngine._run_through` says."""
    times, paused_states, paused_hops = pauses
    last_event = clock[EVENTS] + EVENTS_PER_CALL
    for pause in range(len(times)):
        budget = int(last_event - clock[EVENTS])
        if not _run_until(
            state, bands, effects, lists, saved_rng, waits, clock, census, times[pause], budget
        ):
            return pause
        if len(paused_hops):
            paused_hops[pause] = clock[HOPS]
            for site in range(len(state)):
                paused_states[pause, site] = state[site]
    return len(times)


class ChannelEvents(EventEngine):
    """The `Engine` of this kernel."""

    def __init__(self, tables: EventTables, state: State, generator: np.random.Generator) -> None:
        channels = tables.channels
        super().__init__(state, channels.species_of_car, channels.kind_displacements, tables.event_work)
        self._bands = tables.bands
        self._effects = tables.effects
        self._lists = list_channels(tables.bands, channels.unmet_needs(state).ravel())
        self._saved_rng = seeded_rng(generator)
        self._waits = new_waits(generator)

    def _total_rate(self) -> float:
        return float(self._bands.units @ self._lists.rates)

    def _flow(self) -> float:
        return float(self._bands.units @ self._lists.flows)

    def _run_through(self, pauses: Pauses) -> int:
        tables = (self._bands, self._effects, self._lists)
        randomness = (self._saved_rng, self._waits)
        return _run_through(self._state, *tables, *randomness, self._clock, self._census, pauses)
