"""On which side of its critical density a large ring of queues lies, and the flow that it has beyond it.

Under partial balance each queue of a large ring behaves as if alone, with some arrival rate lambda, and the flow is
lambda times the queues per site. lambda rises with the clients per queue, but cannot pass the radius of convergence of
the queue's weights. If the mean length stays finite there, further clients *condense* in one queue (see `LargeRing`).

So the *condensed flow*, the radius times the queues per site, is the flow of a condensed ring, and a strict upper
bound for any other. The true flow can be exponentially close to that bound: within 1e-44 of it for the rate 1 + 2/n at
density 0.99. So the side is read from the densities, and not from the flows.
"""

from enum import Enum, auto
from fractions import Fraction

import sympy as sp

from abtasep._support.types import Real
from abtasep.numeric.precision import Arithmetic, to_digits
from abtasep.numeric.queues.product_law import product_law
from abtasep.numeric.queues.rings.large_ring import LargeRing
from abtasep.numeric.queues.tails.product_tail import product_tail
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification.checking.subjects.subject import as_mpf

# The critical density is computed in float64. A density within the first distance of it differs only by rounding. One
# beyond the second is on the side that float64 says, even if that has lost half of its digits.
_ROUNDING_OF_DENSITY = 1e-14
_SURE_DISTANCE = 1e-8


class Regime(Enum):
    """Where a density lies, relative to the critical one."""

    FLUID = auto()  # surely short of it, or the ring never condenses
    CONDENSED = auto()  # surely beyond it
    CRITICAL = auto()  # at it, as far as float64 can tell
    NEARLY_CRITICAL = auto()  # too near it to be sure of the side
    UNKNOWN = auto()  # the ring may condense, but at no density that could be established


def may_condense_unseen(ring: LargeRing) -> bool:
    """Return whether the ring may condense although no critical density was found."""
    is_ruled_out = product_tail(ring.levels).condenses is False  # None would mean that it is not known
    return ring.critical_density() is None and not is_ruled_out


def regime_of(ring: LargeRing, density: Fraction) -> Regime:
    """Return the regime of a ring with partial balance, at a density strictly between 0 and 1."""
    critical_density = ring.critical_density()
    if critical_density is None:
        return Regime.UNKNOWN if may_condense_unseen(ring) else Regime.FLUID
    excess_cars = float(density) - float(critical_density)
    excess_clients = excess_cars if ring.queue.clients == "cars" else -excess_cars
    if abs(excess_clients) < _ROUNDING_OF_DENSITY:
        return Regime.CRITICAL
    if abs(excess_clients) < _SURE_DISTANCE:
        return Regime.NEARLY_CRITICAL
    return Regime.CONDENSED if excess_clients > 0 else Regime.FLUID


def exact_condensed_flow(ring: LargeRing, density: Fraction) -> sp.Expr | None:
    """Return the condensed flow exactly, whether or not the ring has condensed. None if the radius is 0 or infinite."""
    radius = product_tail(ring.levels).radius
    if radius in (0, sp.oo):
        return None
    return sp.Rational(ring.shares(density).queues_per_site) * radius


def condensed_flow(ring: LargeRing, density: Fraction, digits: int) -> Real:
    """Return the flow of a condensed ring to `digits` digits. Unlike `ring.diagram`, this sums no slow series."""

    def highest_arrival_rate(arithmetic: Arithmetic) -> list[Real]:
        law = product_law(ring.levels, arithmetic)
        assert law is not None  # a ring that condenses has a flow
        return [law.scale]  # the radius of convergence

    (arrival_rate,) = to_digits(highest_arrival_rate, digits)
    return to_mpf(ring.shares(density).queues_per_site) * as_mpf(arrival_rate)
