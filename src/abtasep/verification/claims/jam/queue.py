"""Section 5.2: the jam as a queue whose service rate is that of its leading car.

a_n and b_n are the probabilities of n cars with a fast and a slow leader, and g(z) is the generating function of the
length. `notation` explains the other names, and `jam_law` has the routes.
"""

from collections.abc import Sequence

import sympy as sp

from abtasep._support.types import Floats, Integers, Real
from abtasep.models.queues.model import N
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.jam.interior import jam_interior
from abtasep.symbolic.jam.notation import G, Z
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.symbolic.queues.balance import balance_sides, weights
from abtasep.verification.claim_types import Measurement
from abtasep.verification.claims.common import makers, named
from abtasep.verification.claims.jam import jam_law, labels
from abtasep.verification.claims.jam.jam_law import FAST, of_law, of_long_queues, of_parts, simulated_parts
from abtasep.verification.claims.jam.notation import (
    derived_first_level,
    derived_next_level,
    from_theory,
    symbolic_levels,
    written_out,
)
from abtasep.verification.claims.queues.one_queue import simulated_route
from abtasep.verification.domain import Point

# Pieces of the printed formulas: the fluxes down to levels n and 1, and the common factors of the weights.
_DOWN = "(mu_a*a_next + mu_b*b_next)"
_DOWN_TO_1 = "(mu_a*a_2 + mu_b*b_2)"
_STEP = "lambda/(mu_a*mu_b + mu_a*(gamma + lambda*p_next) + lambda*mu_b*(1 - p_next))"
_FIRST = "pi_0/(mu_a*mu_b + lambda*p_1*mu_a + lambda*(1 - p_1)*mu_b + gamma*mu_a)"
# The series for g ends as a geometric one of ratio u/(z_plus z_minus), which is below 1/2 in the domain. So this
# many terms give more digits than are compared.
_SERIES_TERMS = 130


# The chance p_n that a new leader is fast, from the labels inside a jam.


def _settled_jam(point: Point) -> Point:
    """A point for `labels`: the place n, long after a start with slow cars."""
    return Point({**point.only(labels.RATES), "c": 0, "t": labels.SETTLED_TIME, "i": point.n})


def _sampled_fast_leader(point: Point, rng: int, effort: float) -> Measurement | None:
    simulate = labels.sampled_at_rest(lambda is_fast, jam: is_fast[:, jam.i - 1])
    return simulate(_settled_jam(point), rng, effort)


# The master equation.


def _weight_names(level: int | sp.Expr) -> Sequence[sp.Expr]:
    """What the claims call the two weights of a level: 0, 1, 2, n - 1, n or n + 1. The empty queue has one state."""
    if level == 0:
        return [sp.Symbol("pi_0"), sp.S.Zero]
    suffixes: dict[int | sp.Expr, str] = {N - 1: "before", N: "n", N + 1: "next"}
    suffix = suffixes.get(level, str(level))
    return sp.symbols(f"a_{suffix} b_{suffix}")


def _master_equation_at_rest(level: int | sp.Expr) -> list[sp.Expr]:
    """The balance of each state of a level, from the model file, solved for that state's weight."""
    levels = symbolic_levels()
    names: dict[sp.Expr, sp.Expr] = {}
    for nearby in (level - 1, level, level + 1):
        names.update(zip(weights(levels, nearby), _weight_names(nearby)))
    outflow, inflow = balance_sides(levels, level)
    net_inflows = (inflow - outflow).subs(names)
    # Each net inflow is linear in the weight of its own state.
    return [
        -net_inflow.subs(weight, 0) / net_inflow.diff(weight)
        for net_inflow, weight in zip(net_inflows, _weight_names(level))
        if weight != 0
    ]


def _derived_throughput() -> sp.Expr:
    """mu_a g_a + mu_b g_b at z = 1, where g = 1."""
    theory = jam_theory()
    served = sp.Symbol("mu_a") * theory.g_a + sp.Symbol("mu_b") * theory.g_b
    return from_theory(served).subs({"g": 1, "z": 1})


def _throughput_in(law: Floats, _lengths: Integers, rates: Floats, _: Point) -> float:
    return float((law * rates).sum())


# The generating function.


def _functional_equation_solved() -> sp.Expr:
    """The derived functional equation, which is linear in g(z), solved for it."""
    equation = jam_theory().functional_equation
    return from_theory((equation.rhs - equation.lhs.subs(G(Z), 0)) / equation.lhs.coeff(G(Z)))


def _sum_series(point: Point, ratio: sp.Expr, source: sp.Expr, kernel: sp.Expr) -> Real:
    """The sum over n of ratio^n source(r^n z), over the product of kernel(r^k z) for k = 0, ..., n."""
    arguments = [sp.Symbol(name) for name in (*jam_law.QUEUE, "pi_0", "z")]
    pieces = NumericFunction(arguments, [ratio, source, kernel])
    rates = [point[name] for name in jam_law.QUEUE]
    pi_0 = jam_law.pi_0(point)

    total: Real = 0
    factor: Real = 1  # ratio^n, over the kernels before the n-th
    for n in range(_SERIES_TERMS):
        z = to_mpf(point.z) * jam_law.decay(point) ** n
        ratio_value, source_value, kernel_value = pieces.mpmath(*rates, pi_0, z)
        total += factor * source_value / kernel_value
        factor = factor * ratio_value / kernel_value
    return total


def _printed_series(point: Point) -> Real:
    """The sum over n of (-u)^n (w - v r^n z), divided by the product of (z r^k - z_plus)(z r^k -
    z_minus) up to k = n.
    """
    ratio, source, kernel = written_out("-u", "w - v*z", "(z - z_plus)*(z - z_minus)")()
    return _sum_series(point, ratio, source, kernel)


def _derived_series(point: Point) -> Real:
    """The series of `jam_theory()`."""
    series = jam_theory().series
    (product,) = series.atoms(sp.Product)
    kernel = product.function.subs(product.variables[0], 0)
    # The n-th term without its product is ratio^n source(r^n z).
    numerator = series.function * product
    source = numerator.subs(N, 0)
    ratio = sp.cancel(numerator.subs(N, 1) / source.subs(Z, sp.Symbol("r") * Z))
    return _sum_series(point, from_theory(ratio), from_theory(source), from_theory(kernel))


printed, worded, _ = makers(section="5.2", domain=jam_law.DOMAIN, given=jam_law.GIVEN)
CLAIMS = [
    printed(
        "fast-leader",
        "The chance $p_n$ that a jam's next leader is fast is the steady $p_i$ of section 5.1, at $i = n$.",
        formula=written_out("p_n"),
        derived=lambda: named(jam_interior().steady_p, i="n"),
        digits=labels.DIGITS,
        numeric=lambda point: labels.integrated("p_i", _settled_jam(point)),
        simulate=_sampled_fast_leader,
    ),
    worded(
        "master-equation",
        "The steady law of the jam queue obeys the printed master equation for $n >= 2$.",
        domain={**jam_law.DOMAIN, "n": range(2, 4)},
        formula=written_out(
            f"(lambda*a_before + {_DOWN}*p_n + gamma*b_n)/(lambda + mu_a)",
            f"(lambda*b_before + {_DOWN}*(1 - p_n))/(lambda + mu_b + gamma)",
        ),
        derived=lambda: _master_equation_at_rest(N),
        **of_law(lambda law, point: list(law[point.n])),
    ),
    worded(
        "master-equation-low",
        "The steady law of the jam queue obeys the printed master equations for $n = 1$ and $n = 0$. Appendix B "
        "repeats all three.",
        formula=written_out(
            f"(lambda_a*pi_0 + {_DOWN_TO_1}*p_1 + gamma*b_1)/(lambda + mu_a)",
            f"(lambda_b*pi_0 + {_DOWN_TO_1}*(1 - p_1))/(lambda + mu_b + gamma)",
            "(mu_a*a_1 + mu_b*b_1)/lambda",
        ),
        derived=lambda: [*_master_equation_at_rest(1), *_master_equation_at_rest(0)],
        **of_law(lambda law, _: [*law[1], law[0, FAST]]),
    ),
    printed(
        "recursion",
        "The printed matrix gives the probabilities of $n + 1$ cars from those of $n$. It holds from $n = 1$ on.",
        equation="31",
        formula=written_out(
            f"{_STEP}*((gamma + mu_b + lambda*p_next)*a_n + (gamma + lambda*p_next)*b_n)",
            f"{_STEP}*(lambda*(1 - p_next)*a_n + (mu_a + lambda*(1 - p_next))*b_n)",
        ),
        derived=derived_next_level,
        **of_law(lambda law, point: list(law[point.n + 1])),
    ),
    printed(
        "first-level",
        "The probabilities $pi_1^a$ and $pi_1^b$ of one fast and of one slow car are as printed.",
        formula=written_out(
            f"(lambda_a*mu_b + lambda*gamma + lambda^2*p_1)*{_FIRST}",
            f"(lambda_b*mu_a + lambda^2*(1 - p_1))*{_FIRST}",
        ),
        derived=derived_first_level,
        **of_law(lambda law, _: list(law[1])),
    ),
    printed(
        "mu-infinity",
        "The service rate of a very long queue is as printed.",
        formula=written_out("mu_b + eta/(1 + eta)*(mu_a - mu_b)"),
        derived=lambda: jam_theory().mu_infinity,
        **of_long_queues(lambda tail: tail.service_rate),
    ),
    printed(
        "eta",
        "In a very long queue, the odds $eta$ of a fast leader are as printed.",
        formula=written_out("eta"),
        derived=lambda: jam_theory().eta,
        **of_long_queues(lambda tail: tail.eta),
    ),
    printed(
        "throughput",
        "The jam queue's mean service rate is its arrival rate ${0}$.",
        formula="lambda",
        derived=_derived_throughput,
        numeric=lambda point: jam_law.queue(point).cumulants().t,
        simulate=simulated_route(jam_law.queue, _throughput_in),
    ),
    worded(
        "functional-equation",
        "The generating function $g(z)$ of the jam queue obeys the functional equation, with the printed $u$, $v$ "
        "and $w$.",
        equation="32",
        formula=written_out("(w - v*z - u*g_r)/((z - z_plus)*(z - z_minus))"),
        derived=_functional_equation_solved,
        numeric=jam_law.g_at_z,
        simulate=simulated_parts(lambda parts, _: sum(parts)),
    ),
    printed(
        "poles",
        "The roots $z_minus$ and $z_plus$ in the functional equation are as printed.",
        formula=written_out("z_minus", "z_plus"),
        derived=lambda: [jam_theory().z_minus, jam_theory().z_plus],
        **of_long_queues(lambda tail: [tail.z_minus, tail.z_plus]),
    ),
    worded(
        "series",
        "The printed series sums to the generating function $g(z)$.",
        equation="33",
        formula=_printed_series,
        derived=_derived_series,
        numeric=jam_law.g_at_z,
        simulate=simulated_parts(lambda parts, _: sum(parts)),
    ),
    printed(
        "phase-parts",
        "The parts $g_a$ and $g_b$, for a fast and a slow leader, follow from $g$ as printed. Appendix B repeats "
        "them.",
        equation="34",
        formula=[
            "mu_b/(mu_a - mu_b)*pi_0 + (lambda*z - mu_b)/(mu_a - mu_b)*g",
            "mu_a/(mu_b - mu_a)*pi_0 + (lambda*z - mu_a)/(mu_b - mu_a)*g",
        ],
        derived=lambda: [from_theory(jam_theory().g_a), from_theory(jam_theory().g_b)],
        **of_parts(lambda parts, _: [parts.g_a, parts.g_b]),
    ),
]
