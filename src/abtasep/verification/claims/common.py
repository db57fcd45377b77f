"""What the claims share: rates, ways to make a claim and to write its formulas, and routes that several use.

A route computes a claim's quantity without its formulas, by numerics or by simulation. Throughout the claims, `point`
is a point of the claim's domain, `rng` is a seed, and the length of a run is proportional to `effort`.
"""

import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache, lru_cache, partial
from typing import NamedTuple, Protocol, TypeAlias, TypedDict, Unpack

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.types import Parameters
from abtasep.methods.derivation import Derivation, derive
from abtasep.methods.exact.solution import exact
from abtasep.models.expressions import expression
from abtasep.models.files import ModelLike
from abtasep.models.queues.model import QueueModel
from abtasep.sim.observers.flows import FlowHistogram
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification import routes
from abtasep.verification.claim import Claim
from abtasep.verification.claim_types import (
    Formula,
    Measurement,
    PointFunction,
    Proof,
    Side,
    SimulatedRoute,
    Values,
)
from abtasep.verification.domain import Condition, DomainByName, Point
from abtasep.verification.prose import Prose

# The intervals from which the rates of the two-speed model (section 2.1) are drawn. A fast car is always the faster.
RATES: dict[str, tuple[int | str, int | str]] = {
    "mu_a": (4, 12),
    "mu_b": (1, 3),
    "gamma": ("1/2", 4),
    "delta": ("1/2", 4),
}
# The rates of the paper's figures.
FIGURE_RATES = {"mu_a": 100, "mu_b": 10, "gamma": 10, "delta": 1}
# Rings that are solved exactly in an instant, and always have a hole.
SMALL_RINGS = {"sites": range(5, 8), "cars": range(2, 5)}

# The number of events in a usual run. It trades the time that `verify` takes against the error that it can detect.
EVENTS_PER_RUN = 3e6
# Exact solutions have a few digits more than the 20 that a claim compares by default.
EXACT_DIGITS = 25
# Several claims read each run of a large TASEP, so it can be longer than usual. A larger cache would only cost memory.
_LARGE_TASEP_EVENTS = 3 * EVENTS_PER_RUN
_LARGE_TASEP_RUNS_KEPT = 256

# The only reasons for a claim to have no simulation.
ALGEBRA = "a step of algebra, with no probabilistic meaning of its own"
MEAN_FIELD = "a statement about the mean-field equations, not about particles"


# Making claims


class ClaimFields(TypedDict, total=False):
    """The keyword arguments of `Claim`, which explains them, less the two that say whose claim it is."""

    domain: DomainByName
    where: Condition | None
    formula: Side | None
    derived: Side | None
    given: Mapping[str, PointFunction]
    proof: Proof | None
    numeric: PointFunction | None
    simulate: SimulatedRoute | None
    why_not_simulated: str
    digits: int
    approximation: bool
    within: float | None
    assertion: bool
    section: str
    equation: str
    reads_a_missing_figure: bool
    follows_from: tuple[str, ...]
    note: str
    regime: str
    observes: tuple[str, ...]
    simulated_on: DomainByName
    clash_cause: str


class ClaimMaker(Protocol):
    """`Claim`, with some of its fields filled in. A call may override them."""

    def __call__(self, id: str, statement: str, /, **fields: Unpack[ClaimFields]) -> Claim: ...


class Makers(NamedTuple):
    """A maker for each kind of claim."""

    printed: ClaimMaker  # the paper prints the formula
    worded: ClaimMaker  # the paper makes the claim, but the formula is our reading of its words
    ours: ClaimMaker  # the toolkit makes the claim


def _built_in(
    id: str, statement: str, /, *, source: str, is_printed: bool = False, **fields: Unpack[ClaimFields]
) -> Claim:
    """A claim whose sentences have the marks of `Prose`.

    Where `formula` is text, the statement may quote its parts as {0}, {1} and so on, and so shows what is judged.
    """
    formula = fields.get("formula")
    quoted = statement.format(*(formula if isinstance(formula, list) else [formula]))
    fields["note"] = Prose(fields.get("note", ""))
    fields["regime"] = Prose(fields.get("regime", ""))
    return Claim(id, Prose(quoted), source=source, is_printed=is_printed, **fields)


def makers(**shared: Unpack[ClaimFields]) -> Makers:
    """Return makers of claims that have the fields `shared`, such as their section and their domain."""
    return Makers(
        printed=partial(_built_in, source="paper", is_printed=True, **shared),
        worded=partial(_built_in, source="paper", **shared),
        ours=partial(_built_in, source="toolkit", **shared),
    )


# Writing formulas

_NAME = re.compile(r"[^\W\d]\w*")
_FUNCTION_NAMES = {"exp", "log", "sqrt"}


def named(formula: Formula, **values: Formula) -> sp.Expr:
    """Return `formula` with `values` put in for the symbols of those names, all at once. Text is read as a formula.

    Going by name reaches the dummy symbols of derivations too. Those that get no value become plain symbols.
    """
    original = sp.sympify(formula, strict=True)
    by_name = {
        name: read(value) if isinstance(value, str) else sp.sympify(value) for name, value in values.items()
    }
    return original.xreplace(
        {symbol: by_name.get(symbol.name, sp.Symbol(symbol.name)) for symbol in original.free_symbols}
    )


def read(text: str, /, **values: Formula) -> sp.Expr:
    """Parse a formula in whatever names it uses, and put in `values` as `named` does."""
    names = set(_NAME.findall(text)) - _FUNCTION_NAMES
    return named(expression(text, names, "a claim"), **values)


def later(*texts: str, **values: Formula | Callable[[], Formula]) -> Callable[[], list[sp.Expr]]:
    """Return a function that parses `texts`, so that the work is done only if their claim is judged.

    The `values` are put in one after another, so each may use the names of those that follow it. A value that is
    slow to derive is given as a function of no argument.
    """

    def formulas() -> list[sp.Expr]:
        found = [read(text) for text in texts]
        for name, value in values.items():
            # SymPy's symbols are callable too.
            replacement = value() if callable(value) and not isinstance(value, sp.Basic) else value
            found = [named(formula, **{name: replacement}) for formula in found]
        return found

    return formulas


@cache
def derivation(model: str) -> Derivation:
    """Return `derive(model)`, computed once for all claims."""
    return derive(model)


# Routes


def mpf_values(point: Point, names: str) -> list[mpmath.mpf]:
    """Return the point's values for `names`, such as "mu_a gamma", at mpmath's current precision."""
    return [to_mpf(point[name]) for name in names.split()]


@lru_cache(maxsize=_LARGE_TASEP_RUNS_KEPT)
def large_tasep(density: Fraction, name: str, rng: int, effort: float) -> tuple[float, float] | None:
    """Return the simulated "flow" or "variance" of an infinite TASEP of rate 1, and its error; see `large_ring`."""
    return routes.large_ring("tasep", None, density, name, rng, _LARGE_TASEP_EVENTS * effort)


def simulated_busy_chance(busy: int, point: Point, rng: int, effort: float) -> tuple[float, float]:
    """Return the chance that exactly `busy` of a ring's M/M/1 queues have clients, and its error.

    The queues are the holes of a TASEP, and the clients its cars. Each busy queue lets one car hop. So the flow is in
    proportion to the number of busy queues, and the histogram of the flow has a bin for each number, from 1.
    """
    run = routes.ring_run(
        "tasep",
        None,
        rng,
        EVENTS_PER_RUN * effort,
        sites=point.queues + point.clients,
        cars=point.clients,
        observe=FlowHistogram(),
    )
    (histogram,) = run.recordings
    return histogram["probability"][busy - 1], histogram["probability_error"][busy - 1]


def propagated(
    function: Callable[[float], float], estimate: Measurement | None
) -> tuple[float, float] | None:
    """Return a smooth function of one estimated value, with the error propagated by a central difference.

    The value and its error may each be wrapped in a list. No estimate gives None.
    """
    if estimate is None:
        return None
    value, error = (np.asarray(part).ravel()[0] for part in estimate)
    return function(value), abs(function(value + error) - function(value - error)) / 2


class Routes(TypedDict):
    """The two routes of a claim, to be passed to its maker with `**`."""

    numeric: PointFunction
    simulate: SimulatedRoute


# The model at a point; or a list of queues, which is repeated round the ring.
ModelAtPoint: TypeAlias = Callable[[Point], ModelLike | list[QueueModel]]


def ring_routes(
    model: str | ModelAtPoint,
    names: str,
    rates: Callable[[Point], Parameters] = dict,
    *,
    sites: int | None = None,
    cars: int | None = None,
) -> Routes:
    """Return routes to the quantities `names` of a finite system, such as "flow variance": `exact`, and simulation.

    If `model` is a name, its parameters are `rates` of the point without its size. The size is `sites` and `cars`, or
    else the point's own.
    """
    quantities = names.split()

    def model_at(point: Point) -> ModelLike | list[QueueModel]:
        return model if isinstance(model, str) else model(point)

    def parameters_at(point: Point) -> "Parameters | None":
        return rates(point.only(point.keys() - {"sites", "cars"})) if isinstance(model, str) else None

    def sites_at(point: Point) -> int | None:
        return point.get("sites") if sites is None else sites

    def cars_at(point: Point) -> int | None:
        return point.get("cars") if cars is None else cars

    def solved(point: Point) -> Values:
        ring = exact(
            model_at(point),
            parameters_at(point),
            sites=sites_at(point),
            cars=cars_at(point),
            digits=EXACT_DIGITS,
        )
        return [getattr(ring, name) for name in quantities]

    def simulated(point: Point, rng: int, effort: float) -> routes.Measured[float]:
        run = routes.ring_run(
            model_at(point),
            parameters_at(point),
            rng,
            EVENTS_PER_RUN * effort,
            sites=sites_at(point),
            cars=cars_at(point),
        )
        return routes.measured(run, *quantities)

    return Routes(numeric=solved, simulate=simulated)
