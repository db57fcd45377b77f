"""Numeric and simulated routes to any quantity that can be read off the stationary law of one queue.

A law is an array of probabilities by (level, phase). The same function reads the law that is solved numerically and
the one that is simulated. The first holds numbers of mpmath, and the second floats.
"""

from collections.abc import Callable
from typing import TypeAlias

from abtasep._support.types import Floats, Integers
from abtasep.verification.claim_types import Measurement, SimulatedRoute, Values
from abtasep.verification.claims.common import Routes
from abtasep.verification.domain import Point
from abtasep.verification.routes import Alone

# The queue that a point of a claim describes.
QueueAt: TypeAlias = Callable[[Point], Alone]
# Called as read(law, point).
OfLaw: TypeAlias = Callable[[Floats, Point], Values]
# Called as read(law, lengths, rates, point): a `routes.LawReader` that also needs the point.
OfStates: TypeAlias = Callable[[Floats, Integers, Floats, Point], Values]


def simulated_route(queue_at: QueueAt, read: OfStates) -> SimulatedRoute:
    """Return the route that simulates the point's queue, and applies `read` to the law that it finds."""

    def simulate(point: Point, rng: int, effort: float) -> Measurement:
        return queue_at(point).simulated(
            lambda law, lengths, rates: read(law, lengths, rates, point), rng, effort
        )

    return simulate


def routes_from_law(queue_at: QueueAt, read: OfLaw) -> Routes:
    """Return both routes to `read` of the queue's law. It must use only the lowest dozen levels."""
    return Routes(
        numeric=lambda point: read(queue_at(point).probabilities, point),
        simulate=simulated_route(queue_at, lambda law, _lengths, _rates, point: read(law, point)),
    )
