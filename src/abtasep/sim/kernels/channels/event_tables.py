"""The tables and the lists of `channels.rejection_free`, which defines bands and their units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Floats, Integers
from abtasep.sim.kernels.channels.effects import effects_of
from abtasep.sim.kernels.channels.table import Channels

# A band's largest rate is 2**30 of its units. With more, the flows of MAX_CHANNELS might not fit in 64 bits.
UNIT_BITS = 30
# The work of an event, to which each count of unmet needs that it updates adds about 1. A rough ratio.
LEAST_EVENT_WORK = 20


class Bands(NamedTuple):
    """The tables of this kernel. A channel's number is move × sites + anchor."""

    units: Floats  # [band]
    starts: Integers  # [band]: the place in `OpenLists.members` where its channels begin
    band_of: NDArray[np.uint16]  # [channel]
    move_of: NDArray[np.uint32]  # [channel]
    rates: NDArray[np.uint32]  # [channel], in units
    flows: Integers  # [channel]: rate × displacement, in units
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
        self.event_work = LEAST_EVENT_WORK + self.effects.most_updates()


def _bands_of(channels: Channels) -> Bands:
    rates = channels.rates.ravel()
    live = np.flatnonzero(rates)
    _, exponents = np.frexp(rates[live])
    _, live_bands, sizes = np.unique(exponents, return_inverse=True, return_counts=True)
    largest_rates = np.zeros(len(sizes))
    np.maximum.at(largest_rates, live_bands, rates[live])

    band_of = np.zeros(len(rates), np.uint16)
    band_of[live] = live_bands
    in_units = np.zeros(len(rates), np.uint32)
    in_units[live] = np.rint(rates[live] / largest_rates[live_bands] * 2**UNIT_BITS)
    move_of = np.arange(len(channels.moves), dtype=np.uint32).repeat(channels.sites)
    return Bands(
        units=largest_rates / 2**UNIT_BITS,
        starts=np.cumsum([0, *sizes]),
        band_of=band_of,
        move_of=move_of,
        rates=in_units,
        flows=in_units * channels.displacements[move_of],
        displacements=channels.displacements,
        car_gains=channels.car_gains,
        sites=channels.sites,
        is_open_road=channels.is_open_road,
    )


class OpenLists(NamedTuple):
    """The channels of each band, the open ones first. Always members[place_of[channel]] == channel."""

    unmet: NDArray[np.int8]  # [channel]: how many of its needs the road fails
    members: NDArray[np.uint32]
    place_of: NDArray[np.uint32]  # [channel]
    open_counts: Integers  # [band]
    rates: Integers  # [band]: the sum of `Bands.rates` over its open channels
    flows: Integers  # [band]: likewise


@kernel
def list_channels(bands: Bands, unmet: NDArray[np.int8]) -> OpenLists:
    """Return the lists of a road that has these counts of `unmet` needs, by channel."""
    members = np.empty(bands.starts[-1], np.uint32)
    place_of = np.empty(len(unmet), np.uint32)
    open_counts = np.zeros(len(bands.units), np.int64)
    closed_counts = np.zeros(len(bands.units), np.int64)
    rates = np.zeros(len(bands.units), np.int64)
    flows = np.zeros(len(bands.units), np.int64)
    for channel in range(len(unmet)):
        if bands.rates[channel] == 0:
            continue
        band = bands.band_of[channel]
        if unmet[channel]:
            closed_counts[band] += 1
            place = bands.starts[band + 1] - closed_counts[band]
        else:
            place = bands.starts[band] + open_counts[band]
            open_counts[band] += 1
            rates[band] += bands.rates[channel]
            flows[band] += bands.flows[channel]
        members[place] = channel
        place_of[channel] = place
    return OpenLists(unmet, members, place_of, open_counts, rates, flows)
