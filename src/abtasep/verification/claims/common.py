"""What the claims share."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import sympy as sp

from abtasep.methods.derivation import Derivation, derive
from abtasep.methods.exact import exact
from abtasep.models.expressions import expression
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification import routes
from abtasep.verification.domain import Point

RATES = {"mu_a": (4, 12), "mu_b": (1, 3), "gamma": ("1/2", 4), "delta": ("1/2", 4)}
ALGEBRA = "an identity of algebra, with no probabilistic meaning"
TOO_RARE = "it concerns events too rare to sample"
WORK = 3e6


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
