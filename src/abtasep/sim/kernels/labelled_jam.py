"""One jam that keeps every car's label: the object that section 5 replaces by a queue with two phases."""

from typing import Any

import numpy as np

from abtasep._support.jit import inline, kernel


@kernel
def sample_labels(rates: Any, start: Any, time: float, samples: int, generator: Any) -> Any:
    """[sample, place from the back]: whether that car is fast at `time`. `start` gives the chances at time 0."""
    fast_arrivals, slow_arrivals, delta = rates
    arrivals, labels = fast_arrivals + slow_arrivals, np.empty((samples, len(start)), np.bool_)
    for sample in range(samples):
        row = labels[sample]
        for place in range(len(row)):
            row[place] = generator.random() < start[place]
        total = arrivals + delta * len(row)
        for _ in range(generator.poisson(total * time)):
            event = generator.random() * total
            if event < arrivals:
                for place in range(len(row) - 1, 0, -1):
                    row[place] = row[place - 1]
                row[0] = event < fast_arrivals
            else:
                row[min(int((event - arrivals) / delta), len(row) - 1)] = False
    return labels


@inline
def _lead(is_fast: bool, waited: float, rates: Any, generator: Any) -> tuple[float, bool]:
    """How long a car that has waited in the jam leads it, and whether it leaves fast."""
    mu_a, mu_b, gamma, delta = rates
    time = 0.0
    if not is_fast or generator.standard_exponential() < delta * waited:
        time = generator.standard_exponential() / (mu_b + gamma)
        if generator.random() * (mu_b + gamma) < mu_b:
            return time, False
    return time + generator.standard_exponential() / mu_a, True


@kernel
def waiting_times(rates: Any, size: int, bins: int, cars_per_bin: int, generator: Any) -> Any:
    """Mean times from joining a jam to leaving it, when a fast car joins whenever one leaves. Bin 0 is burn-in."""
    joined, now, means = np.zeros(size), 0.0, np.zeros(bins + 1)
    for car in range((bins + 1) * cars_per_bin):
        now += _lead(True, now - joined[car % size], rates, generator)[0]
        means[car // cars_per_bin] += (now - joined[car % size]) / cars_per_bin
        joined[car % size] = now
    return means[1:]


@kernel
def open_jam(
    rates: Any, arrivals: float, fast_share: float, bins: int, cars_per_bin: int, generator: Any
) -> Any:
    """With Poisson arrivals, by bin: the mean time that a car spends in the jam, and the share that leaves fast."""
    ahead, means = 0.0, np.zeros((2, bins + 1))
    for car in range((bins + 1) * cars_per_bin):
        waited = max(ahead - generator.standard_exponential() / arrivals, 0.0)
        time, is_fast = _lead(generator.random() < fast_share, waited, rates, generator)
        ahead = waited + time
        means[0, car // cars_per_bin] += ahead / cars_per_bin
        means[1, car // cars_per_bin] += is_fast / cars_per_bin
    return means[:, 1:]
