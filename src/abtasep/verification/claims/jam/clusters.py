"""Section 5.3: the law of one queue on a finite ring, against the lattice's clusters.

- L queues hold N clients, at the density d = N/(N + L). Z_L(N) is their partition function: see `large_rings`.
- One of them holds n clients with the chance pi(n) Z_(L-1)(N - n)/Z_L(N), where pi is its law when it stands alone.
- x = n/(N + L). The saddle form is the leading exponential of that ratio of partition functions.
- A cluster, or jam, is an unbroken row of cars. The queue of a hole is the jam behind it, so the chance of n clients
  is the number of jams of n cars for each hole.
- The bump is a second maximum in that law, at long jams. The minimum before it is the trough.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache, lru_cache, partial
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from abtasep._support.types import Floats, Integers, Real, Value
from abtasep.methods.exact.solution import exact
from abtasep.methods.jam_statistics import jam_sizes
from abtasep.sim.observers.jams import JamSizes, LargestJam
from abtasep.sim.observers.recording import Recording
from abtasep.sim.simulation import simulate
from abtasep.sim.statistics import series_mean
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.jam.notation import Z
from abtasep.symbolic.queues.ensemble import S
from abtasep.symbolic.rational import tidy
from abtasep.verification import routes
from abtasep.verification.claim_types import Measurement, Values
from abtasep.verification.claims.common import (
    EVENTS_PER_RUN,
    FIGURE_RATES,
    derivation,
    makers,
    mpf_values,
    named,
)
from abtasep.verification.claims.queues import large_rings
from abtasep.verification.claims.queues.large_rings import log_partition, tilted
from abtasep.verification.domain import Point

# The general formulas are tried on M/M/1 queues of this load, and the exact one at this length n.
_LOAD = Fraction(1, 2)
_LENGTH = 2
# The counted exponent is off by order 1/L, below the 20 digits that are compared.
_QUEUES_COUNTED = 10**26

_DENSITY = "0.35"
_REGIME = (
    "that of figure 8(a): $mu_a = 100$, $mu_b = 10$, $gamma = 10$, $delta = 1$ and density 0.35, "
    "on 500 to 700 sites"
)
_SHORT_LENGTHS = (1, 2, 3)
# The lengths of a run and of its burn-in trade time against the noise in the counts of long jams, which are rare.
_RUN_TIME = 12_000
_BURN_IN = 1_000
# A long jam keeps one length only briefly, so frequent looks give each length a smaller error.
_TIME_BETWEEN_LOOKS = Fraction(1, 5)
# Three claims read each run. A larger cache would only cost memory.
_RUNS_KEPT = 16


def _jams_per_hole(jams: Recording, sites_per_hole: float, windows: Sequence[ArrayLike]) -> Measurement:
    """The number of jams for each hole, in each window of lengths. Errors add, since the counts are correlated."""
    selections = [np.isin(jams["length"], window) for window in windows]
    counts = [jams["per_site"][selected].sum() * sites_per_hole for selected in selections]
    errors = [jams["per_site_error"][selected].sum() * sites_per_hole for selected in selections]
    return counts, errors


# The exact law of one queue on a small ring.


def _ratio_of_partitions(point: Point) -> Real:
    """pi(n) Z_(L-1)(N - n)/Z_L(N) at n = 2, for M/M/1 queues."""
    load = to_mpf(_LOAD)
    log_others = log_partition(point.queues - 1, point.clients - _LENGTH, load)
    log_ring = log_partition(point.queues, point.clients, load)
    return (1 - load) * load**_LENGTH * mpmath.exp(log_others - log_ring)


def _canonical_law(point: Point) -> Value:
    """The law of one queue that `exact` gives."""
    ring = exact("mm1", sites=point.queues + point.clients, cars=point.clients, rational=True)
    chance: Value = ring.queue_law().rows[_LENGTH]["probability"]
    return chance


def _law_from_chain(point: Point) -> Fraction:
    """The jams of two cars for each hole, from the TASEP's whole Markov chain."""
    sites = point.queues + point.clients
    rows = exact("tasep", sites=sites, cars=point.clients, rational=True).jams().rows
    per_site = sum(row["per_site"] for row in rows if row["length"] == _LENGTH)
    per_hole: Fraction = per_site * sites / point.queues
    return per_hole


def _simulated_law(point: Point, rng: int, effort: float) -> Measurement:
    """The jams of two cars for each hole, in a simulated TASEP."""
    sites = point.queues + point.clients
    run = routes.ring_run(
        "tasep", None, rng, EVENTS_PER_RUN * effort, sites=sites, cars=point.clients, observe=JamSizes()
    )
    return _jams_per_hole(run.recordings[0], sites / point.queues, [_LENGTH])


# The exponent of the saddle form, over L. The whole ring has d/(1 - d) clients for each queue, and the queues other
# than the chosen one have (d - x)/(1 - d).


class _Saddle(NamedTuple):
    """The s at which the derivative of h(s, 0) is a given mean length, and h(s, 0) there."""

    s: sp.Expr
    h: sp.Expr


def _saddle_at(mean_length: sp.Expr) -> _Saddle:
    """That of an M/M/1 queue of load 1/2. The equation is solved for z = exp(s), in which it is rational."""
    h: sp.Expr = named(derivation("mm1")["h"], **{"t": 0, "mu": 2, "lambda": 1})
    mean = sp.Dummy()
    (solution,) = sp.solve(tidy(h.diff(S)).subs(sp.exp(S), Z) - mean, Z)
    z = solution.subs(mean, mean_length)
    return _Saddle(s=sp.log(tidy(z)), h=sp.log(tidy(sp.exp(h).subs(sp.exp(S), z))))


def _printed_exponent() -> sp.Expr:
    """h(s(d - x)) - h(s(d)) - (d - x)/(1 - d - x) s(d - x) + d/(1 - d) s(d), where s(d) has the mean d/(1 - d)."""
    d, x = sp.symbols("d x")
    ring = _saddle_at(d / (1 - d))
    others = _saddle_at((d - x) / (1 - (d - x)))
    return others.h - ring.h - (d - x) / (1 - d - x) * others.s + d / (1 - d) * ring.s


def _derived_exponent() -> sp.Expr:
    """Z_(L-1)(N - n) over Z_L(N), each at its own saddle point."""
    d, x = sp.symbols("d x")

    def log_partition_per_queue(mean_length: sp.Expr) -> sp.Expr:
        saddle = _saddle_at(mean_length)
        return saddle.h - mean_length * saddle.s

    return log_partition_per_queue((d - x) / (1 - d)) - log_partition_per_queue(d / (1 - d))


def _counted_exponent(point: Point) -> Real:
    """By counting the arrangements of a very large ring."""
    d, x = mpf_values(point, "d x")
    queues = mpmath.mpf(_QUEUES_COUNTED)
    load = to_mpf(_LOAD)
    log_others = log_partition(queues - 1, queues * (d - x) / (1 - d), load)
    log_ring = log_partition(queues, queues * d / (1 - d), load)
    return (log_others - log_ring) / queues


def _simulated_exponent(point: Point, rng: int, effort: float) -> Measurement:
    """The difference of two rate functions, by tilting the law of one simulated queue."""
    ring_mean = float(point.d / (1 - point.d))
    others_mean = float((point.d - point.x) / (1 - point.d))

    def from_law(law: Floats, _lengths: Integers, _rates: Floats) -> Values:
        return tilted(law[:, 0], ring_mean).entropy - tilted(law[:, 0], others_mean).entropy

    return large_rings.queue(Point({"lambda": _LOAD})).simulated(from_law, rng, effort)


# The ring of jam queues against the lattice, at the rates of figure 8(a).


@cache
def _queue_law(point: Point) -> Floats:
    """The law of one jam queue on the ring, by length from 0 to all the cars."""
    table = jam_sizes("abtasep", FIGURE_RATES, sites=point.sites, density=_DENSITY)
    return np.array(table.column("probability"))


class _LatticeJams(NamedTuple):
    """What one run of the lattice records."""

    sizes: Recording
    largest: Recording


@lru_cache(maxsize=_RUNS_KEPT)
def _lattice_jams(point: Point, rng: int, effort: float) -> _LatticeJams:
    run = simulate(
        "abtasep",
        FIGURE_RATES,
        sites=point.sites,
        density=_DENSITY,
        time=_RUN_TIME * effort,
        burn_in=_BURN_IN,
        observe=[JamSizes(_TIME_BETWEEN_LOOKS), LargestJam(_TIME_BETWEEN_LOOKS)],
        rng=rng,
        workers=1,
    )
    return _LatticeJams(*run.recordings)


def _lattice_law(windows: Sequence[ArrayLike], point: Point, rng: int, effort: float) -> Measurement:
    """The simulated chance that the jam behind a hole has a length in each of the windows."""
    cars = len(_queue_law(point)) - 1
    holes = point.sites - cars
    return _jams_per_hole(_lattice_jams(point, rng, effort).sizes, point.sites / holes, windows)


def _short_jams(point: Point) -> list[float]:
    """The chances of 1, 2 and 3 cars behind a hole, by `jam_sizes`."""
    return [_queue_law(point)[length] for length in _SHORT_LENGTHS]


class _Bump(NamedTuple):
    """The length at which the jam queue's law first rises, and that at which it is largest afterwards."""

    trough: int
    peak: int


def _bump(point: Point) -> _Bump | None:
    """None if the law never rises."""
    law = _queue_law(point)
    rising = np.flatnonzero(np.diff(law) > 0)
    if not len(rising):
        return None
    trough = int(rising[0])
    return _Bump(trough, peak=trough + int(law[trough:].argmax()))


def _simulated_bump(point: Point, rng: int, effort: float) -> Measurement | None:
    """The lattice's law in three equal windows: around the queue's trough, its peak, and as far again beyond."""
    bump = _bump(point)
    if bump is None:
        return None
    spacing = bump.peak - bump.trough
    # Wider windows have less noise and less contrast. These are half as wide as they are apart.
    half_width = spacing // 4
    offsets = np.arange(-half_width, half_width + 1)
    windows = [centre + offsets for centre in (bump.trough, bump.peak, bump.peak + spacing)]
    return _lattice_law(windows, point, rng, effort)


def _bump_centre(point: Point) -> float | None:
    """The mean length past the trough, by `jam_sizes`."""
    bump = _bump(point)
    if bump is None:
        return None
    weights = _queue_law(point)[bump.trough :]
    return float(np.average(bump.trough + np.arange(len(weights)), weights=weights))


def _simulated_centre(point: Point, rng: int, effort: float) -> Measurement | None:
    """The lattice's mean length past the trough. A ring this small seldom has two such jams, so the largest will do."""
    bump = _bump(point)
    if bump is None:
        return None
    lengths = _lattice_jams(point, rng, effort).largest["length"]
    is_long = lengths >= bump.trough
    centre = lengths[is_long].mean()
    # The centre is a ratio of two means over time. This is its error to first order in their fluctuations.
    return centre, series_mean((lengths - centre) * is_long).error / is_long.mean()


_, worded, _ = makers(section="5.3", domain={"sites": range(500, 701, 100)})
CLAIMS = [
    worded(
        "canonical-law",
        "On a finite ring, the law $p_CE$ of one queue is the printed ratio of partition functions.",
        domain={"queues": range(3, 7), "clients": range(3, 7)},
        formula=_ratio_of_partitions,
        derived=_canonical_law,
        numeric=_law_from_chain,
        simulate=_simulated_law,
    ),
    worded(
        "saddle-form",
        "On a large ring, the law $p_CE$ of one queue is its law on its own times $exp(L*X)$. The exponent $X$ is "
        "judged for M/M/1 queues at $lambda = mu/2$.",
        domain={"d": ("3/10", "7/10"), "x": ("1/20", "1/5")},
        formula=_printed_exponent,
        derived=_derived_exponent,
        numeric=_counted_exponent,
        simulate=_simulated_exponent,
        simulated_on={"d": ("3/10", "2/5")},
        note="The other queues hold $(d - x)/(1 - d)$ clients each. The printed exponent has $(d - x)/(1 - d + x)$ "
        "in $s(d - x)$, and $(d - x)/(1 - d - x)$ before it.",
    ),
    worded(
        "cluster-sizes",
        "The jam queue's law is rather accurately that of the lattice's clusters: here for 1, 2 and 3 cars.",
        formula=_short_jams,
        approximation=True,
        within=0.25,
        regime=_REGIME,
        simulate=partial(_lattice_law, _SHORT_LENGTHS),
    ),
    worded(
        "bump",
        "On a small ring the lattice's clusters show a bump where the jam queue does. Lengths around the queue's "
        "peak are more likely than as many around its trough, and than as many equally far beyond the peak.",
        formula=lambda: [sp.Gt(sp.Symbol("peak"), sp.Symbol(name)) for name in ("trough", "beyond")],
        observes=("trough", "peak", "beyond"),
        simulate=_simulated_bump,
        note=f"The setting is {_REGIME}. The sizes are ours.",
    ),
    worded(
        "bump-location",
        "The bumps of the lattice and of the jam queue are at the same place, measured by the mean length of the "
        "jams past the trough.",
        formula=_bump_centre,
        approximation=True,
        within=0.15,
        regime=_REGIME,
        simulate=_simulated_centre,
    ),
]
