"""Section 5.1. At time 0 each car is fast with probability c, on its own."""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep.sim.kernels.labelled_jam import sample_labels
from abtasep.sim.random import stream
from abtasep.symbolic.jam.interior import PHI, PLACE, PSI, TIME, P, Q, jam_interior
from abtasep.verification.claim import Claim
from abtasep.verification.claims.common import later, makers, mp, named
from abtasep.verification.domain import Point

_RATES = {"lambda": (2, 4), "lambda_a": (1, 2), "delta": ("1/4", 1)}
_DOMAIN = _RATES | {"c": ("1/4", "3/4"), "t": ("1/4", 1), "z": ("1/10", "1/2"), "i": range(2, 5)}
_START = {"phi_0": "c/(1 - z)", "psi_0": "c^2/(1 - z)", "p1_0": "c"}
_B = "(lambda + 2*delta - lambda*z)"
_PLACES = 16

# A derivative is simulated early in a jam of fast cars, where all six are large. There z^7 is negligible.
_EARLY = {
    "lambda": (2, "5/2"),
    "lambda_a": (1, "11/10"),
    "delta": ("9/10", 1),
    "c": ("7/10", "3/4"),
    "t": ("1/4", "3/10"),
    "z": ("1/10", "1/4"),
}
_EARLY_PLACES = 8
# The five-point rule for a derivative: the weight of the value at each number of steps.
_STEP, _STENCIL = 0.12, {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}


def _chance(p: Point, cars: int, place: int, time: Any) -> Any:
    """That `cars` neighbours from `place` on are fast: they were there from the start, or the first
    came at some time.
    """
    rate, fast, delta, start = mp(p, "lambda lambda_a delta c")

    def came(age: Any) -> Any:
        density = (
            (rate * age) ** (place - 1)
            * mpmath.exp(-(rate + cars * delta) * age)
            / mpmath.factorial(place - 1)
        )
        return fast * density * (_back(p, time - age) if cars == 2 else 1)

    stayed = (
        mpmath.gammainc(place, rate * time, regularized=True) * (start * mpmath.exp(-delta * time)) ** cars
    )
    return stayed + mpmath.quad(came, [0, time], method="gauss-legendre")


def _back(p: Point, time: Any) -> Any:
    """The last car: no arrival and no braking so far, or none since a fast arrival."""
    rate, fast, delta, start = mp(p, "lambda lambda_a delta c")
    return start * mpmath.exp(-(rate + delta) * time) - fast * mpmath.expm1(-(rate + delta) * time) / (
        rate + delta
    )


def _summed(p: Point, cars: int, time: Any) -> Any:
    return sum(mp(p, "z")[0] ** (place - 1) * _chance(p, cars, place, time) for place in range(1, 42))


def _value(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    def value(p: Point, shift: Any = 0) -> Any:
        with mpmath.workdps(40):
            return function(
                p,
                *(p.i - (item == "i - 1") if isinstance(item, str) else item for item in arguments),
                mp(p, "t")[0] + shift,
            )

    return value


_GIVEN = {
    f"{letter}_{name}": _value(_chance, cars, place)
    for letter, cars in (("p", 1), ("q", 2))
    for name, place in (("1", 1), ("i", "i"), ("before", "i - 1"))
} | {"phi": _value(_summed, 1), "psi": _value(_summed, 2)}


def _slope(name: str) -> Callable[[Point], Any]:
    step = mpmath.mpf(2) ** -40
    return lambda p: (_GIVEN[name](p, step) - _GIVEN[name](p, -step)) / (2 * step)


def _with_symbols(equation: sp.Eq) -> sp.Expr:
    places = {"1": 1, "i": PLACE, "before": PLACE - 1}
    names = {f(place, TIME): sp.Symbol(f"{f}_{name}") for f in (P, Q) for name, place in places.items()}
    return equation.rhs.subs(names | {f(sp.Symbol("z"), TIME): sp.Symbol(str(f)) for f in (PHI, PSI)})


def _sampled(read: Callable[[Any, Point], Any], time: float | None = None) -> Any:
    def simulate(p: Point, rng: int, effort: float) -> Any:
        rates = np.array([p.lambda_a, p["lambda"] - p.lambda_a, p.delta], float)
        start = np.full(_PLACES if time is None else p.i + 1, float(p.c))
        samples = np.array(
            read(sample_labels(rates, start, time or float(p.t), int(300_000 * effort), stream(rng)), p),
            float,
        )
        return samples.mean(axis=-1), samples.std(axis=-1) / np.sqrt(samples.shape[-1])

    return simulate


def _generating(labels: Any, p: Point) -> Any:
    return labels @ float(p.z) ** np.arange(labels.shape[1])


@lru_cache(maxsize=32)
def _simulated_slopes(p: Point, rng: int, effort: float) -> dict[str, tuple[float, float]]:
    """The derivative in time of each quantity, with its error, from independent samples at four times."""
    rates = np.array([p.lambda_a, p["lambda"] - p.lambda_a, p.delta], float)
    start, generator = np.full(_EARLY_PLACES, float(p.c)), stream(rng)
    terms = defaultdict(list)
    for steps, weight in _STENCIL.items():
        samples = int(2e6 * abs(weight) * effort)
        fast = sample_labels(rates, start, float(p.t) + steps * _STEP, samples, generator)
        both = fast[:, 1:] & fast[:, :-1]
        found = {"p_1": fast[:, 0], "p_i": fast[:, p.i - 1], "phi": _generating(fast, p)}
        found |= {"q_1": both[:, 0], "q_i": both[:, p.i - 1], "psi": _generating(both, p)}
        for name, values in found.items():
            terms[name].append((weight * values.mean(), weight**2 * values.var() / samples))
    sums = {name: np.sum(pairs, axis=0) for name, pairs in terms.items()}
    return {name: (total / _STEP, np.sqrt(variance) / _STEP) for name, (total, variance) in sums.items()}


def _equation(id: str, statement: str, formula: str, derived: Callable[[], sp.Eq], name: str) -> Claim:
    return printed(
        id,
        statement,
        formula=formula,
        derived=lambda: _with_symbols(derived()),
        numeric=_slope(name),
        simulate=lambda *arguments: _simulated_slopes(*arguments)[name],
        simulated_on=_EARLY,
    )


def steady_witnesses() -> dict[str, Any]:
    """The chance that the car at place n is fast, long after a start with slow cars."""

    def at_rest(p: Point) -> Point:
        return Point({**p.only(_RATES), "c": 0, "t": 20, "i": p.n})

    simulate = _sampled(lambda labels, p: labels[:, p.i - 1], 9.0)
    return {
        "numeric": lambda p: _GIVEN["p_i"](at_rest(p)),
        "simulate": lambda p, *run: simulate(at_rest(p), *run),
        "digits": 11,
    }


def _steady_pair() -> list[sp.Expr]:
    """q_1, and what it would be for independent labels."""
    theory = jam_interior()
    return [theory.steady_q.subs(PLACE, 1), sp.prod(theory.steady_p.subs(PLACE, i) for i in (1, 2))]


def _counted_pair(p: Point) -> list[Any]:
    late = 20
    return [_GIVEN["q_1"](p, late), _GIVEN["p_1"](p, late) * _value(_chance, 1, 2)(p, late)]


def _pair_samples(labels: Any, _: Point) -> list[Any]:
    # Labels of two different samples are independent.
    return [labels[:, 0] & labels[:, 1], labels[:, 0] & np.roll(labels[:, 1], 1)]


printed, worded, _ = makers(section="5.1", domain=_DOMAIN, given=_GIVEN, digits=11)
CLAIMS = [
    _equation(
        "p-equation",
        "The derivative of p_i, for i > 1.",
        "lambda*(p_before - p_i) - delta*p_i",
        lambda: jam_interior().equations[1],
        "p_i",
    ),
    _equation(
        "p-1-equation",
        "The derivative of p_1.",
        "lambda_a*(1 - p_1) - (lambda - lambda_a + delta)*p_1",
        lambda: jam_interior().equations[0],
        "p_1",
    ),
    _equation(
        "phi-equation",
        "The derivative of phi.",
        "(lambda*z - (lambda + delta))*phi + lambda_a",
        lambda: jam_interior().generating_equations[0],
        "phi",
    ),
    printed(
        "phi",
        "The generating function of the p_i. Each car starts fast with chance c, so that phi_0 = c/(1 - z).",
        formula=later(
            "(lambda_a + phi_0*exp(-(lambda + delta - lambda*z)*t))/(lambda + delta - lambda*z)", **_START
        ),
        derived=lambda: named(jam_interior().phi, **_START),
        numeric=_GIVEN["phi"],
        simulate=_sampled(_generating),
        note="At t = 0 it does not give phi_0. It is right if phi_0 is read as a constant of integration.",
    ),
    _equation(
        "q-equation",
        "The derivative of q_i, from i = 2 on.",
        "lambda*(q_before - q_i) - 2*delta*q_i",
        lambda: jam_interior().equations[3],
        "q_i",
    ),
    _equation(
        "q-1-equation",
        "The derivative of q_1.",
        "lambda_a*p_1 - (lambda + 2*delta)*q_1",
        lambda: jam_interior().equations[2],
        "q_1",
    ),
    printed(
        "p-1",
        "The chance that the last car is fast, with c for p_1(0).",
        formula="(lambda_a + c*exp(-(lambda + delta)*t))/(lambda + delta)",
        derived=lambda: named(jam_interior().p_1, **_START),
        numeric=_GIVEN["p_1"],
        simulate=_sampled(lambda labels, _: labels[:, 0]),
        follows_from=("phi",),
    ),
    _equation(
        "psi-equation",
        "The derivative of psi, read as the sum of q_(i+1) z^i.",
        "(lambda*z - (lambda + 2*delta))*psi + lambda_a*p_1",
        lambda: jam_interior().generating_equations[1],
        "psi",
    ),
    printed(
        "psi",
        "The generating function of the q_i, from the same start: p_1(0) = c and psi_0 = c^2/(1 - z).",
        where=lambda p: p.delta != p["lambda"] * p.z,
        formula=later(
            f"rest + (psi_0 - rest + lambda^2/((lambda + delta)*lambda*z)*p1_0*(1 - exp(-lambda*z*t)))*exp(-{_B}*t)",
            rest=f"lambda_a^2/((lambda + delta)*{_B})",
            **_START,
        ),
        derived=lambda: named(jam_interior().psi, **_START),
        numeric=_GIVEN["psi"],
        simulate=_sampled(lambda labels, p: _generating(labels[:, 1:] & labels[:, :-1], p)),
    ),
    printed(
        "steady-labels",
        "p_i and q_i at rest.",
        formula=[
            "lambda_a/lambda*(lambda/(lambda + delta))^i",
            "lambda_a^2/(lambda*(lambda + delta))*(lambda/(lambda + 2*delta))^i",
        ],
        derived=lambda: [jam_interior().steady_p, jam_interior().steady_q],
        numeric=lambda p: [_GIVEN[name](p, 20) for name in ("p_i", "q_i")],
        simulate=_sampled(lambda labels, p: [labels[:, p.i - 1], labels[:, p.i - 1] & labels[:, p.i]], 9.0),
    ),
    worded(
        "correlated-labels",
        "The labels have no product law: at rest, q_1 exceeds p_1 p_2.",
        formula=lambda: sp.Gt(*_steady_pair()),
        derived=_steady_pair,
        numeric=_counted_pair,
        simulate=_sampled(_pair_samples, 9.0),
        simulated_on={name: _EARLY[name] for name in ("lambda", "delta")},
        assertion=True,
    ),
]
