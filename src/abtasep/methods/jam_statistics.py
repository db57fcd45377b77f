"""What the theory of jams predicts for the two-speed model: their sizes (section 5.3), and the wait in one (2.4)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.results import Table, make_table
from abtasep._support.types import NumberLike, NumbersLike, Parameters, Row
from abtasep.methods.plain_roads import require_bonds, simulation_with
from abtasep.models.composition import as_started, with_composition
from abtasep.models.expressions import whole_number
from abtasep.models.files import ModelLike, load_model
from abtasep.models.sizes import read_list, ring_size
from abtasep.models.two_speed import two_speeds
from abtasep.numeric.jam.diagram import effective_rates, jam_point
from abtasep.numeric.jam.lengths import JamLengths
from abtasep.sim.kernels.labelled_jam import waiting_times
from abtasep.sim.random import Seed, read_seed, stream
from abtasep.sim.statistics import BINS, estimate
from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.jam.interior import SIZE, jam_interior
from abtasep.symbolic.jam.notation import RATES

# A limit on time: the simulation is proportional to the size of the jam.
_MAX_JAM_SIZE = 10_000
# Each time bin of the simulation follows at least this many cars, and renews the whole jam this many times, so that
# the bins are nearly independent. More would take longer, and give a smaller error.
_LEAST_CARS_PER_BIN = 20_000
_RENEWALS_PER_BIN = 30


def _closed_queue(rates: Sequence[sp.Expr], density: Fraction) -> JamLengths:
    """The jam queue, with the arrival rates that close the theory on a large ring of this density."""
    point = jam_point(rates, density)
    arrivals = float(point.arrivals)
    # If nearly all cars are fast, rounding can put their rate above that of all.
    fast_arrivals = min(float(point.fast_arrivals), arrivals)
    return JamLengths([arrivals, *map(float, rates)], fast_arrivals)


def jam_sizes(
    model: ModelLike = "abtasep",
    parameters: Parameters | None = None,
    *,
    sites: int,
    cars: int | None = None,
    density: NumberLike | None = None,
) -> Table:
    """Return the law of the number of cars packed behind a hole on a finite ring, in the theory of section 5.3.

    The theory takes the jams to be independent queues. That is exact for the TASEP, and otherwise an approximation.
    The observer `JamSizes` measures the same law.

    Parameters
    ----------
    model : str, path or model
        The two-speed model or the TASEP, under any names.
    parameters : mapping, optional
        Values for the model's parameters.
    sites : int
        The length of the ring.
    cars : int, optional
        The number of cars. Give this or `density`.
    density : number or str, optional
        The cars per site, which is rounded to a whole number of cars.

    Returns
    -------
    Table
        One row for each "length", from 0 to all the cars, with:

        - "probability": the chance of that length, as an exact ratio of partition functions;
        - "per_site": the mean number of such jams per site, as `JamSizes` records it;
        - "fast_share": the chance that such a jam has a fast leader, or None if there is no leader;
        - "saddle": its saddle-point form, which the paper misprints; or None for the jam of all cars;
        - "kind": "exact" or "approximation".

    Raises
    ------
    InputError
        If the model is another one, if the ring is empty or full, or if no car moves.
    LimitError
        If there are too many cars, or braking is too slow for the saddle form.

    Examples
    --------
    >>> table = ab.jam_sizes("tasep", sites=4, cars=2)
    >>> [round(probability, 6) for probability in table.column("probability")]
    [0.333333, 0.333333, 0.333333]
    """
    loaded = load_model(model, parameters)
    job = "the theory of jam sizes"
    require_bonds(as_started(loaded), job, instead=simulation_with("JamSizes", "jam-sizes"))
    rates = effective_rates(two_speeds(as_started(loaded), job))
    mu_a, mu_b, gamma, _ = rates
    sites, cars = ring_size(sites, cars, density)
    if not (0 < cars < sites and mu_a and gamma):
        raise InputError("jam sizes need a ring with cars and holes, and cars that move")
    holes = sites - cars
    queue = _closed_queue(rates, Fraction(cars, sites))
    exact_logs = queue.exact_logs(holes, cars)
    saddle = np.exp(queue.saddle_logs(holes, cars)).tolist()

    rows: list[Row] = []
    for length, (log_fast, log_slow) in enumerate(exact_logs):
        log_probability = np.logaddexp(log_fast, log_slow)
        probability = math.exp(log_probability)
        has_leader = length > 0 and log_probability > -math.inf
        rows.append(
            {
                "length": length,
                "probability": probability,
                "per_site": probability * holes / sites,
                "fast_share": math.exp(log_fast - log_probability) if has_leader else None,
                "saddle": saddle[length] if length < cars else None,
                "kind": "exact" if mu_a == mu_b else "approximation",
            }
        )
    return make_table(rows, **with_composition(loaded._meta(), loaded), sites=sites, cars=cars)


def jam_waiting_time(
    model: ModelLike = "abtasep",
    parameters: Parameters | None = None,
    *,
    size: NumbersLike = "1,3,10,30,100",
    rng: Seed = None,
) -> Table:
    """Return the mean time that a car spends in a jam of fixed size: by section 2.4's formula, and by simulation.

    The jam keeps its size because a fast car joins it whenever its leader leaves.

    Parameters
    ----------
    model : str, path or model
        The two-speed model or the TASEP, under any names.
    parameters : mapping, optional
        Values for the model's parameters.
    size : int, sequence or str
        The numbers of cars in the jam, each from 1 to 10,000.
    rng : int or numpy.random.Generator, optional
        The seed of the simulation.

    Returns
    -------
    Table
        One row for each "size", with the formula's "approximation", the "simulated" time with its "simulated_error",
        and the "relative_error" of the first against the second.

    Raises
    ------
    InputError
        If the model is another one, if no car brakes, or if a leader may never leave.

    Examples
    --------
    >>> (row,) = ab.jam_waiting_time(size=100, rng=0).rows
    >>> round(row["approximation"], 2), abs(row["relative_error"]) < 0.01
    (5.48, True)
    """
    loaded = load_model(model, parameters)
    seed = read_seed(rng)
    job = "the waiting time"
    require_bonds(loaded, job, instead=f"{simulation_with('SpaceTime', 'space-time')} to watch its jams")
    rates = two_speeds(loaded, job)
    mu_a, mu_b, gamma, delta = rates
    if not (mu_a and delta and mu_b + gamma):
        raise InputError("the waiting time needs positive mu_a, delta, and mu_b + gamma")
    formula = NumericFunction([SIZE, *RATES], jam_interior().waiting_time)

    rows = []
    for cars in read_list(
        size, "size", lambda value: whole_number(value, "the size of a jam", 1, _MAX_JAM_SIZE)
    ):
        cars_per_bin = max(_LEAST_CARS_PER_BIN, _RENEWALS_PER_BIN * cars)
        bin_means = waiting_times(np.array(rates, float), cars, BINS, cars_per_bin, stream(seed, cars))
        simulated, error = map(float, estimate(bin_means[np.newaxis]))
        # The formula holds Lambert's W, which mpmath may return as a complex number.
        approximation = float(formula.mpmath(cars, *rates).real)
        rows.append(
            {
                "size": cars,
                "approximation": approximation,
                "simulated": simulated,
                "simulated_error": error,
                "relative_error": approximation / simulated - 1,
            }
        )
    return make_table(rows, **loaded._meta(), seed=seed)
