"""What the claims share."""

import re
from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep.methods.derivation import Derivation, derive
from abtasep.methods.exact.solution import exact
from abtasep.models.expressions import expression
from abtasep.sim.observers.flows import FlowHistogram
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification import routes
from abtasep.verification.claim import Claim
from abtasep.verification.domain import Point

Floats = NDArray[np.float64]

RATES = {"mu_a": (4, 12), "mu_b": (1, 3), "gamma": ("1/2", 4), "delta": ("1/2", 4)}
# The rates of the paper's figures.
FIGURE_RATES = {"mu_a": 100, "mu_b": 10, "gamma": 10, "delta": 1}
WORK = 3e6

# The only reasons for a claim to have no simulation.
ALGEBRA = "a step of algebra, with no probabilistic meaning of its own"
MEAN_FIELD = "a statement about the mean-field equations, not about particles"

# Whose a claim is, and whether the paper prints its formula. Each claim is made by one of these.
printed_claim = partial(Claim, source="paper", is_printed=True)
worded_claim = partial(Claim, source="paper")
our_claim = partial(Claim, source="toolkit")


def makers(**shared: Any) -> list[Callable[..., Claim]]:
    """Makers of printed, worded and our own claims, which share some fields."""
    return [partial(maker, **shared) for maker in (printed_claim, worded_claim, our_claim)]


def named(formula: Any, **values: Any) -> Any:
    """With its symbols, private ones too, replaced by name."""
    formula = sp.sympify(formula, strict=True)
    replacements = {
        name: read(value) if isinstance(value, str) else sp.sympify(value) for name, value in values.items()
    }
    return formula.xreplace({s: replacements.get(s.name, sp.Symbol(s.name)) for s in formula.free_symbols})


def read(text: str, /, **values: Any) -> sp.Expr:
    """A formula in whatever names it uses, with `values` put in."""
    names = set(re.findall(r"[^\W\d]\w*", text)) - {"exp", "log", "sqrt"}
    return named(expression(text, names, "a claim"), **values)


def later(*texts: str, **values: Any) -> Callable[[], list[sp.Expr]]:
    """Formulas to be read only if their claim is judged. Values may be functions, and may use later values."""

    def formulas() -> list[sp.Expr]:
        found = list(map(read, texts))
        for name, value in values.items():
            found = [
                named(
                    formula,
                    **{name: value() if callable(value) and not isinstance(value, sp.Basic) else value},
                )
                for formula in found
            ]
        return found

    return formulas


def mp(point: Point, names: str) -> list[Any]:
    return [to_mpf(point[name]) for name in names.split()]


@cache
def derivation(model: str) -> Derivation:
    return derive(model)


@lru_cache(maxsize=256)
def large_tasep(density: Fraction, name: str, rng: int, effort: float) -> Any:
    """The simulated flow or variance of a large ring at rate 1. Several claims read each run."""
    return routes.large_ring("tasep", None, density, name, rng, 3 * WORK * effort)


def simulated_busy_chance(busy: int, p: Point, rng: int, effort: float) -> list[float]:
    """That so many of a ring's M/M/1 queues are busy, from the TASEP whose holes they are."""
    size = {"sites": p.queues + p.clients, "cars": p.clients}
    run = routes.ring_run("tasep", None, rng, WORK * effort, **size, observe=FlowHistogram())
    return [part[busy - 1] for (part,) in routes.measured(run.recordings[0], "probability")]


def carried(function: Callable[[float], float], estimate: Any) -> tuple[float, float] | None:
    """A smooth function of one estimate, with its error."""
    if estimate is None:
        return None
    value, error = (np.ravel(part)[0] for part in estimate)
    return function(value), abs(function(value + error) - function(value - error)) / 2


def ring_witnesses(
    model: Any, names: str, rates: Callable[[Point], Any] = dict, **size: Any
) -> dict[str, Any]:
    """A finite ring's exact values, and its simulation. `size` adds to the point's own sites and cars."""

    def settings(p: Point) -> dict[str, Any]:
        return dict(p.only(["sites", "cars"])) | size

    def arguments(p: Point) -> tuple[Any, Any]:
        if callable(model):
            return model(p), None
        return model, rates(p.only(p.keys() - {"sites", "cars"}))

    return {
        "numeric": lambda p: [
            getattr(exact(*arguments(p), digits=25, **settings(p)), name) for name in names.split()
        ],
        "simulate": lambda p, rng, effort: routes.measured(
            routes.ring_run(*arguments(p), rng, WORK * effort, **settings(p)), *names.split()
        ),
    }
