"""The kernel that goes from event to event on any road, by composition and rejection (Slepoy and others, 2008).

Channels whose rates lie within a factor of 2 form a *band*, whose *bound* is the largest of them. Each band keeps a
list of its open channels. A *proposal* picks a band in proportion to bound × open channels, and then one of those
uniformly. It is accepted with the chance rate / bound, which is over a half, and is 1 if a band has a single rate.

Proposals come at the total of the bounds of the open channels. That total is worked out from whole counts at each
event, so no rounding builds up, however far apart the rates are. Time runs as `clock` describes.

An event costs the same at any size. A thousand different rates between 0.1 and 10 make seven bands.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Floats, Integers
from abtasep.sim.engine import EVENT_WORK, EVENTS, FLOW, FLOW_SQUARED, HOPS, Pauses, State
from abtasep.sim.kernels.channels.effects import Effects, effects_of
from abtasep.sim.kernels.channels.table import Channels
from abtasep.sim.kernels.clock import EVENTS_PER_CALL, LAST_EVENT, NOT_DRAWN, WAIT
from abtasep.sim.kernels.event_engine import CAR_TIME, CARS_NOW, Census, EventEngine
from abtasep.sim.kernels.lists import pick_class
from abtasep.sim.kernels.xoroshiro import SavedRng, choose, draw, load_rng, save_rng, seeded_rng, uniform

# The flow Φ is kept in whole numbers for each band, in units of its bound over this. So it does not drift either.
# That rounds each channel's part of Φ, but not its rate, by a part in 1e9; and MAX_CHANNELS parts fit in 64 bits.
_FLOW_UNITS = 2**30
# A chance, times this, is compared with 63 random bits. With 64, a chance of 1 would not fit.
_CERTAIN = 2.0**63
# The counts of unmet needs that can be updated in the time of a thinning attempt. A rough ratio.
_UPDATES_PER_WORK = 1


class Bands(NamedTuple):
    """The tables of this kernel. A channel's number is move × sites + anchor."""

    bounds: Floats  # [band]
    starts: Integers  # [band]: the place in `_Lists.members` where its channels begin
    band_of: NDArray[np.uint16]  # [channel]
    move_of: NDArray[np.uint32]  # [channel]
    chances: NDArray[uint64]  # [channel]: rate / bound × _CERTAIN
    flows: Integers  # [channel]: displacement × rate / bound × _FLOW_UNITS
    displacements: Integers  # [move]
    car_gains: Integers  # [move]
    sites: int
    is_open_road: bool


class EventTables:
    """All that the kernel reads of a road, and the `event_work` of one event on it."""

    def __init__(self, channels: Channels) -> None:
        self.channels = channels
        self.bands = _bands_of(channels)
        self.effects = effects_of(channels)
        updates = self.effects.bulk_stops - self.effects.update_starts[:-1]
        self.event_work = EVENT_WORK + float(updates.max(initial=0)) / _UPDATES_PER_WORK


def _bands_of(channels: Channels) -> Bands:
    rates = channels.rates.ravel()
    live = np.flatnonzero(rates)
    _, exponents = np.frexp(rates[live])
    _, live_bands, sizes = np.unique(exponents, return_inverse=True, return_counts=True)
    bounds = np.zeros(len(sizes))
    np.maximum.at(bounds, live_bands, rates[live])

    band_of = np.zeros(len(rates), np.uint16)
    band_of[live] = live_bands
    chances = np.zeros(len(rates))
    chances[live] = rates[live] / bounds[live_bands]
    move_of = np.arange(len(channels.moves), dtype=np.uint32).repeat(channels.sites)
    return Bands(
        bounds=bounds,
        starts=np.cumsum([0, *sizes]),
        band_of=band_of,
        move_of=move_of,
        chances=(chances * _CERTAIN).astype(uint64),
        flows=np.rint(chances * _FLOW_UNITS).astype(np.int64) * channels.displacements[move_of],
        displacements=channels.displacements,
        car_gains=channels.car_gains,
        sites=channels.sites,
        is_open_road=channels.is_open_road,
    )


class _Lists(NamedTuple):
    """The channels of each band, the open ones first. Always members[place_of[channel]] == channel."""

    unmet: NDArray[np.int8]  # [channel]: how many of its needs the road fails
    members: NDArray[np.uint32]
    place_of: NDArray[np.uint32]  # [channel]
    open_counts: Integers  # [band]
    flows: Integers  # [band]: the sum of `Bands.flows` over its open channels
    next_channel: Integers  # one entry: the channel of the event whose wait is on the clock


@kernel
def _list_channels(bands: Bands, unmet: NDArray[np.int8]) -> _Lists:
    members = np.empty(bands.starts[-1], np.uint32)
    place_of = np.empty(len(unmet), np.uint32)
    open_counts = np.zeros(len(bands.bounds), np.int64)
    closed_counts = np.zeros(len(bands.bounds), np.int64)
    flows = np.zeros(len(bands.bounds), np.int64)
    for channel in range(len(unmet)):
        if bands.chances[channel] == 0:
            continue
        band = bands.band_of[channel]
        if unmet[channel]:
            closed_counts[band] += 1
            place = bands.starts[band + 1] - closed_counts[band]
        else:
            place = bands.starts[band] + open_counts[band]
            open_counts[band] += 1
            flows[band] += bands.flows[channel]
        members[place] = channel
        place_of[channel] = place
    return _Lists(unmet, members, place_of, open_counts, flows, np.zeros(1, np.int64))


@kernel
def _run_until(
    state: State,
    bands: Bands,
    effects: Effects,
    lists: _Lists,
    saved_rng: SavedRng,
    clock: Floats,
    census: Census,
    end: float,
    budget: int,
) -> bool:
    """Make the events before the time `end`, up to `budget` of them. Return whether `end` was reached."""
    bounds, starts, band_of, move_of, chances, flows, displacements, car_gains, sites, is_open_road = bands
    write_starts, writes, update_starts, bulk_stops, updates, margin = effects
    unmet, members, place_of, open_counts, band_flows, next_channel = lists
    move_counts, car_sums = census
    cumulative_bounds = np.zeros(len(bounds))
    switched = np.empty(len(updates) + 1, np.uint32)
    # Local copies can stay in registers.
    rng = load_rng(saved_rng)
    channel = uint64(next_channel[0])
    now = clock[LAST_EVENT]
    wait = clock[WAIT]
    flow_integral = clock[FLOW]
    square_integral = clock[FLOW_SQUARED]
    cars = car_sums[CARS_NOW]
    car_time = car_sums[CAR_TIME]
    hops = 0
    events = 0

    while events < budget:
        total_bound = 0.0
        flow = 0.0
        for index in range(len(bounds)):
            total_bound += bounds[index] * open_counts[index]
            flow += bounds[index] * band_flows[index]
            cumulative_bounds[index] = total_bound
        flow /= _FLOW_UNITS
        if total_bound == 0:
            break

        # Which channel is next, and when? The waits for the proposals add up, so one logarithm serves them all.
        if wait < 0:
            product = 1.0
            while True:
                bits, rng = draw(rng)
                product *= uniform(bits)
                bits, rng = draw(rng)
                band = pick_class(bits, cumulative_bounds, total_bound)
                bits, rng = draw(rng)
                member, rest = choose(bits, uint64(open_counts[band]))
                channel = uint64(members[uint64(starts[band]) + member])
                if rest >> uint64(1) < chances[channel]:
                    break
            wait = -math.log(product) / total_bound
        if now + wait > end:
            break
        now += wait
        flow_integral += flow * wait
        square_integral += flow * flow * wait
        car_time += cars * wait
        wait = NOT_DRAWN

        # Carry it out.
        move = uint64(move_of[channel])
        anchor = np.int64(channel) - np.int64(move) * sites
        for row in range(uint64(write_starts[move]), uint64(write_starts[move + uint64(1)])):
            site = anchor + writes[row, 0]
            state[uint64(site if site < sites else site - sites)] = writes[row, 1]
        move_counts[move] += 1
        cars += car_gains[move]
        hops += displacements[move]
        events += 1

        # Which channels does it open or close? Each is noted, but only those are counted: that needs no branch.
        is_near_end = not margin <= anchor < sites - margin
        stop = update_starts[move + uint64(1)] if is_near_end else bulk_stops[move]
        switches = uint64(0)
        for row in range(uint64(update_starts[move]), uint64(stop)):
            site = anchor + updates[row, 1]
            if is_near_end and not 0 <= site < sites:
                if is_open_road:
                    continue
                site %= sites
            other = uint64(updates[row, 0] * sites + site)
            before = unmet[other]
            after = before + updates[row, 2]
            unmet[other] = after
            switched[switches] = other
            switches += uint64((before == 0) | (after == 0))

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
            band_flows[band] += sign * flows[other]

    save_rng(saved_rng, rng)
    next_channel[0] = channel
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
    lists: _Lists,
    saved_rng: SavedRng,
    clock: Floats,
    census: Census,
    pauses: Pauses,
) -> int:
    """Do as `EventEngine._run_through` says."""
    times, paused_states, paused_hops = pauses
    last_event = clock[EVENTS] + EVENTS_PER_CALL
    for pause in range(len(times)):
        budget = int(last_event - clock[EVENTS])
        if not _run_until(state, bands, effects, lists, saved_rng, clock, census, times[pause], budget):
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
        self._lists = _list_channels(tables.bands, channels.unmet_needs(state).ravel())
        self._saved_rng = seeded_rng(generator)

    def _total_rate(self) -> float:
        return float(self._bands.bounds @ self._lists.open_counts)

    def _flow(self) -> float:
        return float(self._bands.bounds @ self._lists.flows) / _FLOW_UNITS

    def _run_through(self, pauses: Pauses) -> int:
        tables = (self._bands, self._effects, self._lists)
        return _run_through(self._state, *tables, self._saved_rng, self._clock, self._census, pauses)
