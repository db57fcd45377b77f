"""The formulas of the jam queue as numeric functions. The symbols are those of `notation` and `recursion`."""

from functools import cache
from typing import NamedTuple

import sympy as sp

from abtasep.models.queues.model import LAMBDA
from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.jam.notation import LAMBDA_A, PI_0, RATES, G, P, R, Z
from abtasep.symbolic.jam.recursion import (
    DERIVATIVES,
    ENTERING,
    VALUE,
    JamRecursion,
    adjugate,
    determinant,
    jam_recursion,
    total_derivative,
)
from abtasep.symbolic.jam.theory import jam_theory


class JamFunctions(NamedTuple):
    """Each takes the arguments listed here, and then mu_a, mu_b, gamma, delta. The empty queue has weight 1.

    Attributes
    ----------
    capacity
        () -> the largest arrival rate that the queue can serve.
    closure
        (1 - g(r)/g(1)) -> the share lambda_a/lambda at which as many fast cars leave as arrive.
    start
        (lambda_a, lambda) -> r, p at level 0, and the two entries of e(1).
    level
        (p, the two entries of e(n), lambda) -> the two of w(n), and the two of e(n + 1).
    series_ratio
        (z, p, lambda) -> the b of u(z) = a + b u(r z).
    upper_sum
        (z, p, r, the two entries of e(n + 1), then u, u' and u'' at r z, lambda) -> u, u' and u'' at z.
    cumulants
        (g, g' and g'' at 1, lambda) -> h_s, h_t, h_ss, h_st and h_tt at s = t = 0.
    """

    capacity: NumericFunction[float]
    closure: NumericFunction[float]
    start: NumericFunction[list[float]]
    level: NumericFunction[list[float]]
    series_ratio: NumericFunction[float]
    upper_sum: NumericFunction[list[float]]
    cumulants: NumericFunction[list[float]]


def _level_formulas(recursion: JamRecursion) -> list[sp.Expr]:
    """w(n) and e(n + 1), in terms of e(n)."""
    matrix = recursion.level_matrix
    weights = sp.Matrix([ENTERING]) * adjugate(matrix) / sp.collect(determinant(matrix), P, sp.factor)
    return [*weights, *(LAMBDA * weights * recursion.arrival_phases)]


def _upper_sum_formulas(recursion: JamRecursion) -> list[sp.Expr]:
    """u, u' and u'' at z, in terms of the same at r z."""
    a, b = recursion.upper_sum
    numerator, denominator = sp.fraction(sp.together(a + b * VALUE))
    numerator_slope = total_derivative(numerator, R)
    # Leibniz's rule on denominator * u = numerator, solved for each derivative in turn.
    value = numerator / denominator
    first = (numerator_slope - denominator.diff(Z) * value) / denominator
    second = (
        total_derivative(numerator_slope, R)
        - 2 * denominator.diff(Z) * first
        - denominator.diff(Z, 2) * value
    ) / denominator
    return [value, first, second]


@cache
def jam_functions() -> JamFunctions:
    """Derive the functions, once."""
    theory = jam_theory()
    recursion = jam_recursion()
    braked = sp.Dummy()
    start = [recursion.decay, recursion.first_fast_probability, *recursion.first_entering.subs(PI_0, 1)]
    cumulants = [cumulant.subs({Z: 1, PI_0: 1}) for cumulant in recursion.cumulants]
    return JamFunctions(
        capacity=NumericFunction(RATES, theory.capacity),
        closure=NumericFunction([braked, *RATES], sp.cancel(theory.closure.subs(G(R), 1 - braked))),
        start=NumericFunction([LAMBDA_A, LAMBDA, *RATES], start),
        level=NumericFunction([P, *ENTERING, LAMBDA, *RATES], _level_formulas(recursion)),
        series_ratio=NumericFunction([Z, P, LAMBDA, *RATES], recursion.upper_sum.b),
        upper_sum=NumericFunction(
            [Z, P, R, *ENTERING, *DERIVATIVES, LAMBDA, *RATES], _upper_sum_formulas(recursion)
        ),
        cumulants=NumericFunction([*DERIVATIVES, LAMBDA, *RATES], cumulants),
    )
