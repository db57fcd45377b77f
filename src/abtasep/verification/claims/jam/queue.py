"""Section 5.2. a_n and b_n are the probabilities of n cars with a fast and a slow leader."""

from typing import Any

import sympy as sp

from abtasep.models.queues.model import N
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.jam.interior import jam_interior
from abtasep.symbolic.jam.theory import G, Z, jam_theory
from abtasep.verification.claims.common import makers, named
from abtasep.verification.claims.jam import jam_law as law
from abtasep.verification.claims.jam.interior import steady_witnesses
from abtasep.verification.claims.jam.jam_law import derived, of_law, written_out
from abtasep.verification.domain import Point

_DOWN = "(mu_a*a_next + mu_b*b_next)"
_DOWN_TO_1 = "(mu_a*a_2 + mu_b*b_2)"
_STEP = "lambda/(mu_a*mu_b + mu_a*(gamma + lambda*p_next) + lambda*mu_b*(1 - p_next))"
_FIRST = "pi_0/(mu_a*mu_b + lambda*p_1*mu_a + lambda*(1 - p_1)*mu_b + gamma*mu_a)"
_TERMS = 130


def _series(p: Point, ratio: sp.Expr, source: sp.Expr, kernel: sp.Expr) -> Any:
    names = [sp.Symbol(name) for name in (*law.QUEUE, "pi_0", "z")]
    function, values = (
        NumericFunction(names, [ratio, source, kernel]),
        [*(p[name] for name in law.QUEUE), law.GIVEN["pi_0"](p)],
    )
    total, factor = 0, 1
    for n in range(_TERMS):
        step, top, bottom = function.mpmath(*values, to_mpf(p.z) * law.decay(p) ** n)
        total, factor = total + factor * top / bottom, factor * step / bottom
    return total


def _printed_series(p: Point) -> Any:
    """The sum over n of (-u)^n (w - v r^n z), divided by the product of (z r^k - z_plus)(z r^k -
    z_minus) up to k = n.
    """
    return _series(p, *written_out("-u", "w - v*z", "(z - z_plus)*(z - z_minus)")())


def _derived_series(p: Point) -> Any:
    """The series of `jam_theory()`."""
    (product,) = jam_theory().series.atoms(sp.Product)
    top = jam_theory().series.function * product
    parts = [
        sp.cancel(top.subs(N, 1) / top.subs(N, 0).subs(Z, sp.Symbol("r") * Z)),
        top.subs(N, 0),
        product.function.subs(product.variables[0], 0),
    ]
    return _series(p, *map(derived, parts))


def _solved_for_g() -> sp.Expr:
    equation = jam_theory().functional_equation
    return derived((equation.rhs - equation.lhs.subs(G(Z), 0)) / equation.lhs.coeff(G(Z)))


printed, worded, _ = makers(section="5.2", domain=law.DOMAIN, given=law.GIVEN)
CLAIMS = [
    printed(
        "fast-leader",
        "The chance p_n that the next leader is fast is the steady p_i of the jam's interior.",
        formula=written_out("p_n"),
        derived=lambda: named(jam_interior().steady_p, i="n"),
        **steady_witnesses(),
    ),
    worded(
        "master-equation",
        "The master equation for n >= 2, at rest, solved for a_n and b_n.",
        domain=law.DOMAIN | {"n": range(2, 4)},
        formula=written_out(
            f"(lambda*a_before + {_DOWN}*p_n + gamma*b_n)/(lambda + mu_a)",
            f"(lambda*b_before + {_DOWN}*(1 - p_n))/(lambda + mu_b + gamma)",
        ),
        derived=lambda: law.at_rest(N, ("before", "n", "next")),
        **of_law(lambda weights, p: list(weights[p.n])),
    ),
    worded(
        "master-equation-low",
        "The same for n = 1 and n = 0, solved for a_1, b_1 and pi_0. Appendix B repeats these and the last.",
        formula=written_out(
            f"(lambda_a*pi_0 + {_DOWN_TO_1}*p_1 + gamma*b_1)/(lambda + mu_a)",
            f"(lambda_b*pi_0 + {_DOWN_TO_1}*(1 - p_1))/(lambda + mu_b + gamma)",
            "(mu_a*a_1 + mu_b*b_1)/lambda",
        ),
        derived=lambda: [*law.at_rest(1, ("0", "1", "2")), *law.at_rest(0, ("none", "0", "1"))],
        **of_law(lambda weights, _: [*weights[1], weights[0, 0]]),
    ),
    printed(
        "recursion",
        "The weights of level n + 1 from those of level n. It holds from n = 1 on.",
        equation="31",
        formula=written_out(
            f"{_STEP}*((gamma + mu_b + lambda*p_next)*a_n + (gamma + lambda*p_next)*b_n)",
            f"{_STEP}*(lambda*(1 - p_next)*a_n + (mu_a + lambda*(1 - p_next))*b_n)",
        ),
        derived=lambda: derived(jam_theory().recursion_matrix, N + 1) * sp.Matrix(sp.symbols("a_n b_n")),
        **of_law(lambda weights, p: list(weights[p.n + 1])),
    ),
    printed(
        "first-level",
        "The weights of one car.",
        formula=written_out(
            f"(lambda_a*mu_b + lambda*gamma + lambda^2*p_1)*{_FIRST}",
            f"(lambda_b*mu_a + lambda^2*(1 - p_1))*{_FIRST}",
        ),
        derived=lambda: derived(jam_theory().first_level, 1),
        **of_law(lambda weights, _: list(weights[1])),
    ),
    printed(
        "mu-infinity",
        "The service rate of a long queue.",
        formula=written_out("mu_b + eta/(1 + eta)*(mu_a - mu_b)"),
        derived=lambda: jam_theory().mu_infinity,
        **law.of_far_levels("service_rate"),
    ),
    printed(
        "eta",
        "The limit of fast over slow weight.",
        formula=written_out("eta"),
        derived=lambda: jam_theory().eta,
        **law.of_far_levels("eta"),
    ),
    printed(
        "throughput",
        "The mean service rate is the arrival rate.",
        formula="lambda",
        derived=lambda: derived(
            sp.Symbol("mu_a") * jam_theory().g_a + sp.Symbol("mu_b") * jam_theory().g_b
        ).subs({"g": 1, "z": 1}),
        numeric=lambda p: law.queue(p).cumulants().t,
        simulate=lambda p, *run: law.queue(p).simulated(
            lambda weights, _, rates: (weights * rates).sum(), *run
        ),
    ),
    worded(
        "functional-equation",
        "The functional equation with its u, v and w, solved for g(z). g_r is g(r z).",
        equation="32",
        formula=written_out("(w - v*z - u*g_r)/((z - z_plus)*(z - z_minus))"),
        derived=_solved_for_g,
        numeric=law.GIVEN["g"],
        simulate=law.simulated_sums(lambda sums, _: sum(sums)),
    ),
    printed(
        "poles",
        "z_minus and z_plus.",
        formula=written_out("z_minus", "z_plus"),
        derived=lambda: [jam_theory().z_minus, jam_theory().z_plus],
        **law.of_far_levels("z_minus", "z_plus"),
    ),
    worded(
        "series",
        "The series for g(z).",
        equation="33",
        formula=_printed_series,
        derived=_derived_series,
        numeric=law.GIVEN["g"],
        simulate=law.simulated_sums(lambda sums, _: sum(sums)),
    ),
    printed(
        "phase-parts",
        "g_a and g_b. Appendix B repeats them.",
        equation="34",
        formula=[
            "mu_b/(mu_a - mu_b)*pi_0 + (lambda*z - mu_b)/(mu_a - mu_b)*g",
            "mu_a/(mu_b - mu_a)*pi_0 + (lambda*z - mu_a)/(mu_b - mu_a)*g",
        ],
        derived=lambda: [derived(jam_theory().g_a), derived(jam_theory().g_b)],
        numeric=law.phase_sums,
        simulate=law.simulated_sums(lambda sums, _: sums[1:]),
    ),
]
