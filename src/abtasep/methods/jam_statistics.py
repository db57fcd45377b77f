"""The theory of jams of the two-speed model, in the form that observers record."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.results import Table, make_table
from abtasep.models.composition import as_started, with_composition
from abtasep.models.expressions import whole_number
from abtasep.models.files import ModelLike, load_model
from abtasep.models.sizes import read_values, ring_size
from abtasep.models.two_speed import two_speeds
from abtasep.numeric.jam.diagram import effective_rates, jam_point
from abtasep.numeric.jam.lengths import JamLengths
from abtasep.sim.kernels.labelled_jam import waiting_times
from abtasep.sim.random import Seed, read_seed, stream
from abtasep.sim.statistics import BINS, estimate
from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.jam.interior import SIZE, jam_interior
from abtasep.symbolic.jam.theory import RATES


def jam_sizes(
    model: ModelLike = "abtasep",
    parameters: Mapping[Any, Any] | None = None,
    *,
    sites: int,
    cars: int | None = None,
    density: Any = None,
) -> Table:
    """The law of one jam queue's `length` on a finite ring, in the theory of section 5.3.

    `probability` is the exact ratio of partition functions and `saddle` its saddle-point form; `per_site` is the
    number of such jams per site, as `JamSizes` records it; `fast_share` is the chance of a fast leader.
    """
    loaded = load_model(model, parameters)
    rates, (sites, cars) = (
        effective_rates(two_speeds(as_started(loaded), "the theory of jam sizes")),
        ring_size(sites, cars, density),
    )
    if not 0 < cars < sites or not all(rates[::2]):
        raise InputError("jam sizes need a ring with cars and holes, and cars that move")
    point, holes = jam_point(rates, Fraction(cars, sites)), sites - cars
    lengths = JamLengths([point.arrivals, *map(float, rates)], min(point.fast_arrivals, point.arrivals))
    logs, saddle = lengths.exact_logs(holes, cars), np.exp(lengths.saddle_logs(holes, cars)).tolist()
    rows = []
    for length, (log, fast) in enumerate(zip(np.logaddexp.reduce(logs, axis=1).tolist(), logs[:, 0])):
        row: dict[str, Any] = {
            "length": length,
            "probability": math.exp(log),
            "per_site": math.exp(log) * holes / sites,
        }
        row["fast_share"] = math.exp(fast - log) if length and log > -math.inf else None
        rows.append(
            row
            | {
                "saddle": saddle[length] if length < cars else None,
                "kind": "exact" if rates[0] == rates[1] else "approximation",
            }
        )
    return make_table(rows, **with_composition(loaded._meta(), loaded), sites=sites, cars=cars)


def jam_waiting_time(
    model: ModelLike = "abtasep",
    parameters: Mapping[Any, Any] | None = None,
    *,
    size: Any = "1,3,10,30,100",
    rng: Seed = None,
) -> Table:
    """The time that a fast car spends in a jam of fixed `size`: section 2.4's approximation, and a simulation."""
    loaded, seed = load_model(model, parameters), read_seed(rng)
    rates = two_speeds(loaded, "the waiting time")
    if not (rates[0] and rates[3] and rates[1] + rates[2]):
        raise InputError("the waiting time needs positive mu_a, delta, and mu_b + gamma")
    theory, rows = NumericFunction([SIZE, *RATES], jam_interior().waiting_time), []
    for cars in (whole_number(value, "the size of a jam", 1, 10_000) for value in read_values(size, "size")):
        means = waiting_times(np.array(rates, float), cars, BINS, max(20_000, 30 * cars), stream(seed, cars))
        (time, error), approximation = (
            map(float, estimate(means[None])),
            float(theory.mpmath(cars, *rates).real),
        )
        row = {"size": cars, "approximation": approximation, "simulated": time, "simulated_error": error}
        rows.append(row | {"relative_error": approximation / time - 1})
    return make_table(rows, **loaded._meta(), seed=seed)
