"""The jam queue's law, by routes that use none of its theory: solved numerically from the model file, or simulated.

`notation` explains the names. A law is an array by (level, phase), where phase 0 has a fast leader and phase 1 a slow
one. The empty queue is kept in phase 0.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.types import Floats, Integers, Real, Reals
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.verification import routes
from abtasep.verification.claim_types import PointFunction, SimulatedRoute, Values
from abtasep.verification.claims.common import RATES, Routes, mpf_values, named
from abtasep.verification.claims.queues.one_queue import OfLaw, routes_from_law, simulated_route
from abtasep.verification.domain import DomainByName, Point

# Every such queue is stable, since lambda <= mu_b and a slow leader can turn fast.
QUEUE: DomainByName = {
    "mu_a": (5, 9),
    "mu_b": (2, 4),
    "gamma": (1, 4),
    "delta": (1, 4),
    "lambda": ("3/2", 2),
    "lambda_a": ("1/2", "5/4"),
}
DOMAIN: DomainByName = {**QUEUE, "z": ("1/2", "9/10"), "n": range(1, 3)}

FAST = 0
SLOW = 1


def queue(point: Point) -> routes.Alone:
    """Return the jam queue at the point's rates."""
    return routes.alone("jam-queue", point.only(QUEUE))


def of_law(read: OfLaw) -> Routes:
    """Return both routes to `read(law, point)`."""
    return routes_from_law(queue, read)


def pi_0(point: Point) -> Real:
    """Return the probability of the empty queue."""
    chance: Real = queue(point).probabilities[0, FAST]
    return chance


def decay(point: Point) -> Real:
    """Return r: the chance that a fast car in a jam does not brake before the next car arrives."""
    arrival_rate, delta = mpf_values(point, "lambda delta")
    return arrival_rate / (arrival_rate + delta)


def generating(point: Point, z: Real) -> Real:
    """Return g(z) = E z^n, which is exp(h) at s = log z."""
    return mpmath.exp(queue(point).cumulants(mpmath.log(z)).h)


def g_at_z(point: Point) -> Real:
    """Return g at the point's z."""
    return generating(point, to_mpf(point.z))


def g_at_rz(point: Point) -> Real:
    """Return g at r times the point's z."""
    return generating(point, decay(point) * to_mpf(point.z))


def _weights_of(suffix: str, level_at: Callable[[Point], int]) -> dict[str, PointFunction]:
    """The two weights of a level, as functions of the point, by their names."""
    return {
        f"a_{suffix}": lambda point: queue(point).probabilities[level_at(point), FAST],
        f"b_{suffix}": lambda point: queue(point).probabilities[level_at(point), SLOW],
    }


# The names that formulas may use besides those of the domain. Their values come from the solved law.
GIVEN: dict[str, PointFunction] = {
    **_weights_of("before", lambda point: point.n - 1),
    **_weights_of("n", lambda point: point.n),
    **_weights_of("next", lambda point: point.n + 1),
    **_weights_of("1", lambda _: 1),
    **_weights_of("2", lambda _: 2),
    "pi_0": pi_0,
    "g": g_at_z,
    "g_r": g_at_rz,
}


# The parts of the generating function.


class Parts(NamedTuple):
    """The three terms of g(z)."""

    pi_0: Real
    g_a: Real
    g_b: Real


def _solved_parts(point: Point) -> Parts:
    """The parts of g(z) in the solved law, which gives sums over both phases only.

    Two such sums determine them: g_a + g_b = g - pi_0, and mu_a g_a + mu_b g_b = E[rate z^n] = g h_t.
    """
    h = queue(point).cumulants(mpmath.log(to_mpf(point.z)))
    g = mpmath.exp(h.h)
    empty = pi_0(point)
    g_a, g_b = mpmath.lu_solve(mpmath.matrix([[1, 1], mpf_values(point, "mu_a mu_b")]), [g - empty, g * h.t])
    return Parts(empty, g_a, g_b)


def simulated_parts(read: Callable[[Parts, Point], Values]) -> SimulatedRoute:
    """Return the simulated route to `read(parts, point)`."""

    def from_law(law: Floats, lengths: Integers, _rates: Floats, point: Point) -> Values:
        g_a, g_b = (law * float(point.z) ** lengths)[1:].sum(axis=0)
        return read(Parts(law[0, FAST], g_a, g_b), point)

    return simulated_route(queue, from_law)


def of_parts(read: Callable[[Parts, Point], Values]) -> Routes:
    """Return both routes to `read(parts, point)`."""
    return Routes(numeric=lambda point: read(_solved_parts(point), point), simulate=simulated_parts(read))


# Long queues. There p_n is 0, so one constant matrix takes the row of a level's weights to that of the next level.


class LongQueues(NamedTuple):
    """How the weights of long queues behave."""

    z_minus: Real  # they fall as z_minus^-n
    z_plus: Real  # and differ from that by terms in z_plus^-n
    eta: Real  # the limit of a_n/b_n
    service_rate: Real  # the limit of the mean service rate at level n


def _queue_without_fast_arrivals(point: Point) -> routes.Alone:
    """With lambda_a = 0, p_n is 0 at every level. So even short queues, which a run does see, behave as long ones."""
    return routes.alone("jam-queue", Point({**point.only(QUEUE), "lambda_a": 0}))


def _long_queues_from(step: Reals, point: Point) -> LongQueues:
    """From the matrix that takes one level's row of weights to the next. Its eigenvalues are 1/z_minus and 1/z_plus.

    After many steps, the row is in proportion to the left eigenvector of the larger one.
    """
    eigenvalues, left_vectors = mpmath.eig(mpmath.matrix(step.T.tolist()))
    larger, smaller = sorted(range(2), key=lambda index: -abs(eigenvalues[index]))
    shares = left_vectors[:, larger] / sum(left_vectors[:, larger])
    return LongQueues(
        z_minus=1 / eigenvalues[larger],
        z_plus=1 / eigenvalues[smaller],
        eta=shares[FAST] / shares[SLOW],
        service_rate=mpmath.fdot(shares, mpf_values(point, "mu_a mu_b")),
    )


def solved_long_queues(point: Point) -> LongQueues:
    """Return the behaviour of long queues, from the matrix-geometric tail of the solved law."""
    weights = _queue_without_fast_arrivals(point).weights
    assert weights.tail is not None
    # The weights are held at the arrival rate `scale`, and the step is proportional to the arrival rate.
    return _long_queues_from(weights.tail.step * to_mpf(point["lambda"]) / weights.scale, point)


def of_long_queues(read: Callable[[LongQueues], Values]) -> Routes:
    """Return both routes to `read` of the behaviour of long queues."""

    def from_law(law: Floats, _lengths: Integers, _rates: Floats, point: Point) -> Values:
        # Two rows and their images determine the step. The first car to arrive is slow, so the empty queue leads to
        # level 1 as a slow one would. And the sum of the levels from 1 on leads to the sum of those from 2 on.
        rows = np.array([[0, law[0, FAST]], law[1:].sum(axis=0)])
        images = np.array([law[1], law[2:].sum(axis=0)])
        return read(_long_queues_from(np.linalg.solve(rows, images), point))

    return Routes(
        numeric=lambda point: read(solved_long_queues(point)),
        simulate=simulated_route(_queue_without_fast_arrivals, from_law),
    )


def at_load(point: Point) -> Point:
    """Return the point's rates, with a lambda that is the share `point.load` of the most that a jam can serve.

    That capacity comes from the theory, but it only chooses the queue at which the routes look.
    """
    capacity = sp.Rational(named(jam_theory().capacity, **point.only(RATES)))
    return Point({**point.only(RATES), "lambda": point.load * Fraction(capacity.p, capacity.q)})
