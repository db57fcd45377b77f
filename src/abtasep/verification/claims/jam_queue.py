"""Section 5.2. a_n and b_n are the probabilities of n cars with a fast and a slow leader."""

from functools import partial
from typing import Any

import mpmath
import sympy as sp

from abtasep.models.queue import N
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.jam import G, Z, jam_theory
from abtasep.symbolic.jam_interior import jam_interior
from abtasep.verification import routes
from abtasep.verification.claim import Claim
from abtasep.verification.claims import jam_law as law
from abtasep.verification.claims.common import TOO_RARE, mp, named
from abtasep.verification.claims.jam_law import derived, of_law, printed
from abtasep.verification.domain import Point

_DOWN = "(mu_a*a_above + mu_b*b_above)"
_STEP = "lambda/(mu_a*mu_b + mu_a*(gamma + lambda*p_next) + lambda*mu_b*(1 - p_next))"
_FIRST = "pi_0/(mu_a*mu_b + lambda*p_1*mu_a + lambda*(1 - p_1)*mu_b + gamma*mu_a)"
_TERMS = 130


def _far_step(p: Point) -> tuple[Any, Any]:
    """The eigenvalues of the step between high levels, largest first, and the phases' weights there."""
    found = routes.alone("jam-queue", Point({**p.only(law.QUEUE), "lambda_a": 0})).law
    assert found.tail is not None
    values, vectors = mpmath.eig(
        mpmath.matrix(found.tail.step.T.tolist()) * to_mpf(p["lambda"]) / found.scale
    )
    order = sorted(range(2), key=lambda index: -abs(values[index]))
    return [values[index] for index in order], vectors[:, order[0]]


def _far_rate(p: Point) -> Any:
    weights = _far_step(p)[1]
    return mpmath.fdot(weights, mp(p, "mu_a mu_b")) / sum(weights)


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
    return _series(p, *printed("-u", "w - v*z", "(z - z_plus)*(z - z_minus)")())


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


claim = partial(Claim, section="5.2", domain=law.DOMAIN, given=law.GIVEN)
balance = partial(
    Claim,
    section="5.2",
    domain=law.WEIGHTS,
    why_not_simulated="it defines the queue; its solution is simulated",
)
CLAIMS = [
    claim(
        "fast-leader",
        "The chance p_n that the next leader is fast is the steady p_i of the jam's interior.",
        formula=printed("p_n"),
        derived=lambda: named(jam_interior().steady_p, i="n"),
        why_not_simulated="see steady-labels",
    ),
    balance(
        "master-equation",
        "The master equation for n >= 2, for a fast and a slow leader.",
        formula=printed(
            f"lambda*(a_below - a_here) + {_DOWN}*p_n - mu_a*a_here + gamma*b_here",
            f"lambda*(b_below - b_here) + {_DOWN}*(1 - p_n) - mu_b*b_here - gamma*b_here",
        ),
        derived=lambda: law.master_equation(N),
    ),
    balance(
        "master-equation-low",
        "The master equation for n = 1 and n = 0. Appendix B repeats these and the last, at rest.",
        formula=printed(
            f"lambda_a*empty - lambda*a_here + {_DOWN}*p_1 - mu_a*a_here + gamma*b_here",
            f"lambda_b*empty - lambda*b_here + {_DOWN}*(1 - p_1) - mu_b*b_here - gamma*b_here",
            f"-lambda*empty + {_DOWN}",
        ),
        derived=lambda: [*law.master_equation(1), *law.master_equation(0)],
    ),
    claim(
        "recursion",
        "The weights of level n + 1 from those of level n. It holds from n = 1 on.",
        equation="31",
        formula=printed(
            f"{_STEP}*((gamma + mu_b + lambda*p_next)*a_n + (gamma + lambda*p_next)*b_n)",
            f"{_STEP}*(lambda*(1 - p_next)*a_n + (mu_a + lambda*(1 - p_next))*b_n)",
        ),
        derived=lambda: derived(jam_theory().recursion_matrix, N + 1) * sp.Matrix(sp.symbols("a_n b_n")),
        **of_law(lambda weights, p: list(weights[p.n + 1])),
    ),
    claim(
        "first-level",
        "The weights of one car.",
        formula=printed(
            f"(lambda_a*mu_b + lambda*gamma + lambda^2*p_1)*{_FIRST}",
            f"(lambda_b*mu_a + lambda^2*(1 - p_1))*{_FIRST}",
        ),
        derived=lambda: derived(jam_theory().first_level, 1),
        **of_law(lambda weights, _: list(weights[1])),
    ),
    claim(
        "mu-infinity",
        "The service rate of a long queue.",
        formula=printed("mu_b + eta/(1 + eta)*(mu_a - mu_b)"),
        derived=lambda: jam_theory().mu_infinity,
        numeric=_far_rate,
        why_not_simulated=TOO_RARE,
    ),
    claim(
        "eta",
        "The limit of fast over slow weight.",
        formula=printed("eta"),
        derived=lambda: jam_theory().eta,
        numeric=lambda p: _far_step(p)[1][0] / _far_step(p)[1][1],
        why_not_simulated=TOO_RARE,
    ),
    claim(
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
    claim(
        "functional-equation",
        "The functional equation with its u, v and w, solved for g(z). g_r is g(r z).",
        equation="32",
        formula=printed("(w - v*z - u*g_r)/((z - z_plus)*(z - z_minus))"),
        derived=_solved_for_g,
        numeric=law.GIVEN["g"],
        simulate=law.simulated_sums(sum),
    ),
    claim(
        "poles",
        "z_minus and z_plus.",
        formula=printed("z_minus", "z_plus"),
        derived=lambda: [jam_theory().z_minus, jam_theory().z_plus],
        numeric=lambda p: [1 / value for value in _far_step(p)[0]],
        why_not_simulated=TOO_RARE,
    ),
    claim(
        "series",
        "The series for g(z).",
        equation="33",
        formula=_printed_series,
        derived=_derived_series,
        numeric=law.GIVEN["g"],
        simulate=law.simulated_sums(sum),
    ),
    claim(
        "phase-parts",
        "g_a and g_b. Appendix B repeats them.",
        equation="34",
        formula=[
            "mu_b/(mu_a - mu_b)*pi_0 + (lambda*z - mu_b)/(mu_a - mu_b)*g",
            "mu_a/(mu_b - mu_a)*pi_0 + (lambda*z - mu_a)/(mu_b - mu_a)*g",
        ],
        derived=lambda: [derived(jam_theory().g_a), derived(jam_theory().g_b)],
        numeric=law.phase_sums,
        simulate=law.simulated_sums(lambda sums: sums[1:]),
    ),
]
