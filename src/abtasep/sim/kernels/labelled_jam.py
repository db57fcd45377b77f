"""One jam that keeps every car's label, fast or slow: what the paper's section 5 replaces by a queue with two phases.

Notation, as in the paper:

- λ_a, λ_b: the rates at which fast and slow cars join the back of the jam.
- δ: the rate at which a fast car turns slow while it is blocked.
- γ: the rate at which a slow car turns fast once it leads the jam.
- μ_a, μ_b: the rates at which a fast and a slow leader drive off.

These kernels check the theory of that jam, so they use nothing but the rules above. Where they return means by bin,
they first run one more bin and discard it, as a burn-in.
"""

import numpy as np

from abtasep._support.jit import inline, kernel
from abtasep._support.types import Flags, Floats


@kernel
def sample_labels(
    rates: Floats, start: Floats, time: float, samples: int, generator: np.random.Generator
) -> Flags:
    """Return is_fast[sample, place] at `time`, for the last cars of a jam with no front (section 5.1).

    `rates` are λ_a, λ_b and δ. Places count from the back, and start[place] is the chance that the car there is fast
    at time 0. Slow cars are told to brake too, which does nothing. That makes the total rate constant, so the number
    of events is Poisson.
    """
    fast_arrival_rate, slow_arrival_rate, delta = rates
    places = len(start)
    arrival_rate = fast_arrival_rate + slow_arrival_rate
    total_rate = arrival_rate + delta * places
    is_fast = np.empty((samples, places), np.bool_)
    for sample in range(samples):
        jam = is_fast[sample]
        for place in range(places):
            jam[place] = generator.random() < start[place]
        for _ in range(generator.poisson(total_rate * time)):
            # One draw picks among a fast arrival, a slow arrival, and braking at each place.
            target = generator.random() * total_rate
            if target < arrival_rate:
                for place in range(places - 1, 0, -1):
                    jam[place] = jam[place - 1]
                jam[0] = target < fast_arrival_rate
            else:
                braking_place = int((target - arrival_rate) / delta)
                jam[min(braking_place, places - 1)] = False  # rounding can reach one place too far
    return is_fast


@inline
def _lead(
    joined_fast: bool, time_blocked: float, rates: Floats, generator: np.random.Generator
) -> tuple[float, bool]:
    """Return how long a car leads the jam before it drives off, and whether it is fast by then."""
    mu_a, mu_b, gamma, delta = rates
    time_slow = 0.0
    # A fast car has braked with the chance 1 - exp(-δ × time_blocked).
    if not joined_fast or generator.standard_exponential() < delta * time_blocked:
        time_slow = generator.standard_exponential() / (mu_b + gamma)
        if generator.random() * (mu_b + gamma) < mu_b:
            return time_slow, False
    return time_slow + generator.standard_exponential() / mu_a, True


@kernel
def waiting_times(
    rates: Floats, size: int, bins: int, cars_per_bin: int, generator: np.random.Generator
) -> Floats:
    """Return, by bin, the mean time from joining a jam of fixed `size` to leaving it (section 2.4).

    `rates` are μ_a, μ_b, γ and δ. A fast car joins whenever the leader leaves.
    """
    joined_at = np.zeros(size)  # a circular buffer: a new car takes the slot of the one that leaves
    means = np.zeros(bins + 1)
    now = 0.0
    for car in range((bins + 1) * cars_per_bin):
        slot = car % size
        time_leading, _ = _lead(True, now - joined_at[slot], rates, generator)
        now += time_leading
        means[car // cars_per_bin] += (now - joined_at[slot]) / cars_per_bin
        joined_at[slot] = now
    return means[1:]


@kernel
def open_jam(
    rates: Floats,
    arrival_rate: float,
    fast_share: float,
    bins: int,
    cars_per_bin: int,
    generator: np.random.Generator,
) -> Floats:
    """Return two rows by bin: the mean time that a car spends in a jam, and the share of cars that leave it fast.

    `rates` are μ_a, μ_b, γ and δ. Cars join as a Poisson process, and each is fast with the chance `fast_share`.
    By Lindley's recursion, a car is blocked for the time that the car before it spends in the jam, less the time
    between their arrivals, if that is positive.
    """
    means = np.zeros((2, bins + 1))
    time_in_jam = 0.0
    for car in range((bins + 1) * cars_per_bin):
        headway = generator.standard_exponential() / arrival_rate
        time_blocked = max(time_in_jam - headway, 0.0)
        joined_fast = generator.random() < fast_share
        time_leading, leaves_fast = _lead(joined_fast, time_blocked, rates, generator)
        time_in_jam = time_blocked + time_leading
        means[0, car // cars_per_bin] += time_in_jam / cars_per_bin
        means[1, car // cars_per_bin] += leaves_fast / cars_per_bin
    return means[:, 1:]
