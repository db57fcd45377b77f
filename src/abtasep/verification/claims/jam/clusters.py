"""Section 5.3: the law of one queue on a finite ring, against the lattice's clusters."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from abtasep.methods.exact.solution import exact
from abtasep.methods.jam_statistics import jam_sizes
from abtasep.sim.observers.jams import JamSizes, LargestJam
from abtasep.sim.observers.recording import Recording, series_mean
from abtasep.sim.simulation import simulate
from abtasep.sim.statistics import Estimate
from abtasep.symbolic.jam.theory import Z
from abtasep.symbolic.queues.ensemble import S
from abtasep.symbolic.rational import tidy
from abtasep.verification import routes
from abtasep.verification.claims.common import FIGURE_RATES, WORK, Floats, derivation, makers, mp, named
from abtasep.verification.claims.queues import large_rings
from abtasep.verification.claims.queues.large_rings import log_partition
from abtasep.verification.domain import Point

_SMALL = {"queues": range(3, 7), "clients": range(3, 7)}
_SIZES = {"sites": range(500, 701, 100)}
_DENSITY = "0.35"
_REGIME = (
    "that of figure 8(a): mu_a = 100, mu_b = 10, gamma = 10, delta = 1 and density 0.35, on 500 to 700 sites"
)
_SHORT = [[1], [2], [3]]
_TIME, _BURN_IN = 12_000, 1_000
# A long jam keeps one length only briefly, so frequent looks give each length a smaller error.
_EVERY = Fraction(1, 5)


def _ratio_of_partitions(p: Point) -> mpmath.mpf:
    """pi(n) Z_(L-1)(N - n)/Z_L(N) at n = 2, for M/M/1 queues."""
    load = mpmath.mpf(1) / 2
    return (
        (1 - load)
        * load**2
        * mpmath.exp(
            log_partition(p.queues - 1, p.clients - 2, load) - log_partition(p.queues, p.clients, load)
        )
    )


def _canonical_law(p: Point) -> Fraction:
    """The law of one queue that `exact` gives."""
    return (
        exact("mm1", sites=p.queues + p.clients, cars=p.clients, rational=True)
        .queue_law()
        .rows[2]["probability"]
    )


def _law_of_chain(p: Point) -> Fraction:
    """The same from the TASEP's whole chain: the jams of 2 cars for each hole."""
    sites = p.queues + p.clients
    rows = exact("tasep", sites=sites, cars=p.clients, rational=True).jams().rows
    return sum(row["per_site"] for row in rows if row["length"] == 2) * sites / p.queues


def _per_hole(jams: Recording, sites_per_hole: float, windows: Sequence[ArrayLike]) -> list[list[float]]:
    """The number of jams in each window of lengths. Errors add, since the counts are correlated."""
    return [
        [part[np.isin(jams["length"], window)].sum() * sites_per_hole for window in windows]
        for (part,) in routes.measured(jams, "per_site")
    ]


def _simulated_law(p: Point, rng: int, effort: float) -> list[list[float]]:
    sites = p.queues + p.clients
    run = routes.ring_run("tasep", None, rng, WORK * effort, sites=sites, cars=p.clients, observe=JamSizes())
    return _per_hole(run.recordings[0], sites / p.queues, [[2]])


@cache
def _queue_law(p: Point) -> Floats:
    """By length, from 0 to all the cars."""
    return np.array(jam_sizes("abtasep", FIGURE_RATES, sites=p.sites, density=_DENSITY).column("probability"))


def _holes(p: Point) -> int:
    return p.sites - (len(_queue_law(p)) - 1)


@lru_cache(maxsize=16)
def _lattice_jams(p: Point, rng: int, effort: float) -> tuple[Recording, ...]:
    """The sizes of all jams, and the largest. Several claims read each run."""
    size = {"sites": p.sites, "density": _DENSITY, "time": _TIME * effort, "burn_in": _BURN_IN}
    observers = [JamSizes(_EVERY), LargestJam(_EVERY)]
    return simulate("abtasep", FIGURE_RATES, **size, observe=observers, rng=rng, workers=1).recordings


def _short_jams(p: Point) -> list[float]:
    """The chances of 1, 2 and 3 cars behind a hole, by `jam_sizes`."""
    return [_queue_law(p)[window].sum() for window in _SHORT]


class _Bump(NamedTuple):
    trough: int
    peak: int


def _bump(p: Point) -> _Bump | None:
    """Where the jam queue's law first rises, and where it is largest after that."""
    law = _queue_law(p)
    (rising,) = np.nonzero(np.diff(law) > 0)
    return _Bump(rising[0], rising[0] + law[rising[0] :].argmax()) if len(rising) else None


def _simulated_bump(p: Point, rng: int, effort: float) -> list[list[float]] | None:
    if (bump := _bump(p)) is None:
        return None
    distance = bump.peak - bump.trough
    offsets = np.arange(-(distance // 4), distance // 4 + 1)
    windows = [centre + offsets for centre in (bump.trough, bump.peak, bump.peak + distance)]
    return _per_hole(_lattice_jams(p, rng, effort)[0], p.sites / _holes(p), windows)


def _bump_centre(p: Point) -> float | None:
    """The mean length past the trough, by `jam_sizes`."""
    if (bump := _bump(p)) is None:
        return None
    weights = _queue_law(p)[bump.trough :]
    return np.average(bump.trough + np.arange(len(weights)), weights=weights)


def _simulated_centre(p: Point, rng: int, effort: float) -> tuple[float, float] | None:
    """From the largest jam, since a ring this small seldom has two that long."""
    if (bump := _bump(p)) is None:
        return None
    lengths = _lattice_jams(p, rng, effort)[1]["length"]
    is_long = lengths >= bump.trough
    centre = lengths[is_long].mean()
    return centre, series_mean((lengths - centre) * is_long).error / is_long.mean()


def _m_m_1() -> tuple[Callable[[sp.Expr], sp.Expr], Callable[[sp.Expr], sp.Expr]]:
    """h(s, 0) at lambda = mu/2, and the s at which its derivative is a given mean."""
    h, mean = named(derivation("mm1")["h"], **{"t": 0, "mu": 2, "lambda": 1}), sp.Dummy()
    (tilt,) = sp.solve(tidy(h.diff(S)).subs(sp.exp(S), Z) - mean, Z)
    return (lambda m: sp.log(tidy(sp.exp(h).subs(sp.exp(S), tilt.subs(mean, m))))), (
        lambda m: sp.log(tidy(tilt.subs(mean, m)))
    )


def _saddle_exponent(is_printed: bool) -> sp.Expr:
    (h, s), (d, x) = _m_m_1(), sp.symbols("d x")
    ring, rest = d / (1 - d), (d - x) / (1 - d)
    if is_printed:
        shifted = (d - x) / (1 - (d - x))
        return h(shifted) - h(ring) - (d - x) / (1 - d - x) * s(shifted) + ring * s(ring)
    # Z_(L-1)(N - n) and Z_L(N), each at its own saddle point.
    return (h(rest) - rest * s(rest)) - (h(ring) - ring * s(ring))


def _counted_exponent(p: Point) -> mpmath.mpf:
    (d, x), queues, load = mp(p, "d x"), mpmath.mpf(10) ** 26, mpmath.mpf(1) / 2
    return (
        log_partition(queues - 1, queues * (d - x) / (1 - d), load)
        - log_partition(queues, queues * d / (1 - d), load)
    ) / queues


def _simulated_exponent(p: Point, rng: int, effort: float) -> Estimate:
    """By reweighting the law of one simulated queue."""
    ring, rest = float(p.d / (1 - p.d)), float((p.d - p.x) / (1 - p.d))

    def read(law: Floats, *_: Floats) -> float:
        return large_rings.tilted(law[:, 0], ring).entropy - large_rings.tilted(law[:, 0], rest).entropy

    return large_rings.queue(Point({"lambda": Fraction(1, 2)})).simulated(read, rng, effort)


_, worded, _ = makers(section="5.3", domain=_SIZES)
CLAIMS = [
    worded(
        "canonical-law",
        "The law of one queue on a finite ring.",
        domain=_SMALL,
        formula=_ratio_of_partitions,
        derived=_canonical_law,
        numeric=_law_of_chain,
        simulate=_simulated_law,
    ),
    worded(
        "saddle-form",
        "The exponent of its saddle form, over L, for M/M/1 queues at lambda = mu/2.",
        formula=lambda: _saddle_exponent(True),
        derived=lambda: _saddle_exponent(False),
        numeric=_counted_exponent,
        domain={"d": ("3/10", "7/10"), "x": ("1/20", "1/5")},
        simulate=_simulated_exponent,
        simulated_on={"d": ("3/10", "2/5")},
        note="The other queues hold (d - x)/(1 - d) clients each. The printed exponent has (d - x)/(1 - d + x) "
        "in s(d - x), and (d - x)/(1 - d - x) before it.",
    ),
    worded(
        "cluster-sizes",
        "The jam queue's law is rather accurately that of the lattice's clusters: here for 1, 2 and 3 cars.",
        formula=_short_jams,
        approximation=True,
        within=0.25,
        regime=_REGIME,
        simulate=lambda p, *run: _per_hole(_lattice_jams(p, *run)[0], p.sites / _holes(p), _SHORT),
    ),
    worded(
        "bump",
        "On a small ring the lattice's clusters show a bump where the jam queue does. Lengths around the queue's "
        "peak are more likely than as many around its trough, and than as many equally far beyond the peak.",
        formula=lambda: [sp.Symbol("peak") > sp.Symbol(name) for name in ("trough", "beyond")],
        observes=("trough", "peak", "beyond"),
        simulate=_simulated_bump,
        note=f"The setting is {_REGIME}. The sizes are ours.",
    ),
    worded(
        "bump-location",
        "The two bumps are at the same place: the mean length of the jams that lie past the trough.",
        formula=_bump_centre,
        approximation=True,
        within=0.15,
        regime=_REGIME,
        simulate=_simulated_centre,
    ),
]
