"""Two routes to the partition functions of very many M/M/1 queues of rate 1: counting, and one simulated queue.

Notation (sections 4.1 and 4.2):

- L queues hold N clients, and Phi of the queues are busy. As a road, that is L holes and N cars.
- d = N/(N + L) is the density, and phi = Phi/(N + L) the flow.
- lambda, the load: one queue by itself holds n clients with the chance (1 - lambda) lambda^n.
- Z_L[N] and Z_L[N, Phi]: the chances that L independent such queues have these totals.
- I, J and K = J - I: the rate functions. Z_L[N] falls as exp(-L I), and Z_L[N, Phi] as exp(-L J).

Every arrangement of N clients has the same chance, so Z is a count of arrangements, which is exact at any size.
A simulation would never see such totals. It measures the law of one queue, which is then tilted to have them as means.
"""

from fractions import Fraction
from typing import NamedTuple, SupportsFloat

import mpmath
import numpy as np
from scipy.optimize import brentq

from abtasep._support.types import Floats, Integers, Real
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification import routes
from abtasep.verification.claim_types import SimulatedRoute
from abtasep.verification.claims.common import mpf_values
from abtasep.verification.claims.queues.one_queue import simulated_route
from abtasep.verification.domain import Point

# A prefactor counted with L queues is off by order 1/L, which is then below the digits that claims compare.
QUEUES_FOR_PREFACTORS = 10**24
# A rate function is off by order log(L)/L. It gets a larger ring, since its second differences are taken too.
QUEUES_FOR_RATES = 10**48
# K is a difference of two logarithms of 48 digits before the point. This leaves ample digits after it.
_DIGITS_FOR_K = 120
# The bracket in which a tilt s is sought. The claims simulate only where s is well inside it.
_LARGEST_TILT = 5


def log_binomial(top: Real, bottom: Real) -> Real:
    """Return the logarithm of the binomial coefficient, for arguments that need not be whole."""
    return mpmath.loggamma(top + 1) - mpmath.loggamma(bottom + 1) - mpmath.loggamma(top - bottom + 1)


def log_partition(queues: Real, clients: Real, load: Real, busy: "Real | None" = None) -> Real:
    """Return log Z_L[N], or log Z_L[N, Phi] if the number of busy queues is given."""
    if busy is None:
        log_arrangements = log_binomial(queues + clients - 1, clients)
    else:
        # Choose the busy queues, and then cut the line of clients into that many parts, none empty.
        log_arrangements = log_binomial(queues, busy) + log_binomial(clients - 1, busy - 1)
    return log_arrangements + queues * mpmath.log(1 - load) + clients * mpmath.log(load)


def log_partition_at(point: Point, queues: int, flow: SupportsFloat | None = None) -> Real:
    """Return `log_partition` at the point's d and lambda, and at a flow phi if one is given."""
    d, load = mpf_values(point, "d lambda")
    busy = None if flow is None else queues * to_mpf(flow) / (1 - d)
    return log_partition(queues, queues * d / (1 - d), load, busy)


def counted_rate(point: Point, flow: Fraction | None = None) -> Real:
    """Return I, or J if a flow is given, by counting."""
    return -log_partition_at(point, QUEUES_FOR_RATES, flow) / QUEUES_FOR_RATES


def counted_k(point: Point, flow: SupportsFloat) -> Real:
    """Return K at this flow, by counting."""
    with mpmath.workdps(_DIGITS_FOR_K):
        log_ratio = log_partition_at(point, QUEUES_FOR_RATES) - log_partition_at(
            point, QUEUES_FOR_RATES, flow
        )
        return log_ratio / QUEUES_FOR_RATES


def queue(point: Point) -> routes.Alone:
    """Return one M/M/1 queue of rate 1, at the point's lambda."""
    return routes.alone("mm1", Point({"mu": 1, "lambda": point["lambda"]}))


class TiltedLaw(NamedTuple):
    """Its entropy relative to the weights that were tilted, and its variance of n."""

    entropy: float
    variance: float


def tilted(weights: Floats, mean: float) -> TiltedLaw:
    """Tilt the weights of the lengths n = 0, 1, 2, ... by exp(s n), with the s that gives this mean length.

    Of all laws with that mean, the tilted one has the least relative entropy. That entropy is the rate function.
    """
    lengths = np.arange(len(weights))

    def law_at(s: float) -> Floats:
        scaled = weights * np.exp(s * lengths)
        law: Floats = scaled / scaled.sum()
        return law

    s = brentq(lambda s: float(law_at(s) @ lengths) - mean, -_LARGEST_TILT, _LARGEST_TILT)
    return TiltedLaw(
        entropy=s * mean - np.log(weights @ np.exp(s * lengths)),
        variance=float(law_at(s) @ (lengths - mean) ** 2),
    )


class Asymptotics(NamedTuple):
    """The rate functions, and the Gaussian prefactors without their powers of L."""

    rate_i: float
    rate_j: float
    rate_k: float
    single_prefactor: float  # of Z_L[N]
    joint_prefactor: float  # of Z_L[N, Phi]
    conditional_prefactor: float  # of P(phi | d)


def _asymptotics(law: Floats, d: float, phi: float) -> Asymptotics:
    """The asymptotics of many queues of rate 1, each with this law of its length.

    The paper's Hessian is under test, so the joint quantities are found without it, in two steps: which queues are
    busy, and then how long the busy ones are. The rates of the two steps add, and their prefactors multiply.
    """
    busy_share = phi / (1 - d)
    idle_share = 1 - busy_share
    all_queues = tilted(law, d / (1 - d))
    # A busy queue holds d/phi clients on average. `law[1:]` counts those beyond the first.
    busy_queues = tilted(law[1:], d / phi - 1)

    rate_j = idle_share * np.log(idle_share / law[0]) + busy_share * (
        np.log(busy_share) + busy_queues.entropy
    )
    # Each prefactor is the peak of a Gaussian, 1/sqrt(2 pi variance). The number of busy queues is binomial.
    single = 1 / np.sqrt(2 * np.pi * all_queues.variance)
    binomial = 1 / np.sqrt(2 * np.pi * busy_share * idle_share)
    joint = binomial / np.sqrt(2 * np.pi * busy_share * busy_queues.variance)
    return Asymptotics(
        rate_i=all_queues.entropy,
        rate_j=rate_j,
        rate_k=rate_j - all_queues.entropy,
        single_prefactor=single,
        joint_prefactor=joint,
        conditional_prefactor=joint / single / (1 - d),
    )


def by_tilting(name: str) -> SimulatedRoute:
    """Return the route to one field of `Asymptotics`, at the point's d and phi, from one simulated queue."""

    def read(law: Floats, _lengths: Integers, _rates: Floats, point: Point) -> float:
        value: float = getattr(_asymptotics(law[:, 0], float(point.d), float(point.phi)), name)
        return value

    return simulated_route(queue, read)
