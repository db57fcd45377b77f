"""The notation of the jam queue (section 5.2), and the means to write printed and derived formulas in it.

- Cars join a jam at rate lambda, of which lambda_a are fast and lambda_b slow.
- The leader leaves at rate mu_a if it is fast, and mu_b if slow. A slow leader turns fast at rate gamma.
- Inside the jam, fast cars brake at rate delta. So a new leader of n cars is fast with the chance p_n.
- a_n and b_n, the weights: the probabilities of n cars with a fast and with a slow leader. pi_0 is that of no car.
- The suffixes _before and _next stand for the levels n - 1 and n + 1.
- g_a and g_b are the sums of a_n z^n and b_n z^n. g = pi_0 + g_a + g_b, and g_r is g at r z.

`_ABBREVIATIONS` has the rest.
"""

from collections.abc import Callable
from functools import cache

import sympy as sp

from abtasep.models.files import load_queue
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.model import N
from abtasep.symbolic.jam.notation import G, P, R, Z
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.verification.claims.common import later, named

# As the paper prints them. They are put in one after another, so each may use those below it.
_ABBREVIATIONS = {
    "z_minus": "(mu_a + mu_b + lambda + gamma - sqrt(Delta))/(2*lambda)",
    "z_plus": "(mu_a + mu_b + lambda + gamma + sqrt(Delta))/(2*lambda)",
    "eta": "(sqrt(Delta) + gamma - lambda + mu_b - mu_a)/(2*lambda)",
    "Delta": "(lambda - gamma + mu_a - mu_b)^2 + 4*lambda*gamma",
    "u": "lambda_a*(mu_a - mu_b)/lambda^2",
    "v": "(lambda_a*mu_a + lambda_b*mu_b)*pi_0/lambda^2",
    "w": "(mu_a*mu_b + lambda_a*mu_a + lambda_b*mu_b + gamma*mu_a)*pi_0/lambda^2",
    "p_1": "lambda_a/lambda*r",
    "p_n": "lambda_a/lambda*r^n",
    "p_next": "lambda_a/lambda*r^(n + 1)",
    "r": "lambda/(lambda + delta)",
    "lambda_b": "lambda - lambda_a",
}


def written_out(*texts: str, **values: Callable[[], sp.Expr]) -> Callable[[], list[sp.Expr]]:
    """Return printed formulas as `later` does: with `values` put in, and then the paper's abbreviations."""
    return later(*texts, **values, **_ABBREVIATIONS)


def from_theory(formula: sp.Expr, level: int | sp.Expr = N) -> sp.Expr:
    """Return a formula of `jam_theory()` in this notation, with the derived r, and the derived p of `level`."""
    theory = jam_theory()
    formula = formula.subs({G(R * Z): sp.Symbol("g_r"), G(Z): sp.Symbol("g")})
    return named(formula.subs({P: theory.fast_probability.subs(N, level), R: theory.decay}))


def derived_first_level() -> sp.Matrix:
    """Return the column (a_1, b_1), in terms of pi_0."""
    return jam_theory().first_level.applyfunc(lambda entry: from_theory(entry, 1))


def derived_step_to(level: int | sp.Expr) -> sp.Matrix:
    """Return the matrix that gives the column of weights of `level` from that of the level below."""
    return jam_theory().recursion_matrix.applyfunc(lambda entry: from_theory(entry, level))


def derived_next_level() -> sp.Matrix:
    """Return the column (a_next, b_next), in terms of a_n and b_n."""
    return derived_step_to(N + 1) * sp.Matrix(sp.symbols("a_n b_n"))


@cache
def symbolic_levels() -> Levels:
    """Return the rates of the model file "jam-queue", with its parameters as symbols."""
    return levels_of(load_queue("jam-queue", None, ""), symbolic=True)
