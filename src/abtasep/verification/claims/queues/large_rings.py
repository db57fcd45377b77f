"""Two routes to the partition functions of very many M/M/1 queues of rate 1: counting, and one simulated queue."""

from fractions import Fraction
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.optimize import brentq

from abtasep.sim.statistics import Estimate
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification import routes
from abtasep.verification.claims.common import Floats, mp
from abtasep.verification.domain import Point

HUGE = 10**24
_LARGEST_TILT = 5


def log_binomial(top: mpmath.mpf, bottom: mpmath.mpf) -> mpmath.mpf:
    return mpmath.loggamma(top + 1) - mpmath.loggamma(bottom + 1) - mpmath.loggamma(top - bottom + 1)


def log_partition(
    queues: mpmath.mpf, clients: mpmath.mpf, load: mpmath.mpf, busy: mpmath.mpf | None = None
) -> mpmath.mpf:
    """log Z_L[N], or log Z_L[N, Phi] if that many queues are busy: all arrangements weigh the same."""
    ways = (
        log_binomial(queues + clients - 1, clients)
        if busy is None
        else log_binomial(queues, busy) + log_binomial(clients - 1, busy - 1)
    )
    return ways + queues * mpmath.log(1 - load) + clients * mpmath.log(load)


def counted(p: Point, flow: Fraction | None = None, queues: int = HUGE) -> mpmath.mpf:
    """The same at the point's density and lambda, and at a flow if one is given."""
    d, load = mp(p, "d lambda")
    busy = None if flow is None else queues * to_mpf(flow) / (1 - d)
    return log_partition(queues, queues * d / (1 - d), load, busy)


def counted_k(p: Point, flow: Fraction) -> mpmath.mpf:
    with mpmath.workdps(120):
        return (counted(p, None, HUGE**2) - counted(p, flow, HUGE**2)) / HUGE**2


def queue(p: Point) -> routes.Alone:
    return routes.alone("mm1", Point({"mu": 1, "lambda": p["lambda"]}))


class Tilt(NamedTuple):
    """The law nearest to a given one among those with some means: its relative entropy, and its variance of n."""

    entropy: float
    variance: float


def tilted(law: Floats, mean: float) -> Tilt:
    """Of a law of the lengths 0, 1, 2, ..., to this mean length."""
    lengths = np.arange(len(law))

    def at(s: float) -> Floats:
        weights = law * np.exp(s * lengths)
        return weights / weights.sum()

    s = brentq(lambda s: at(s) @ lengths - mean, -_LARGEST_TILT, _LARGEST_TILT)
    return Tilt(s * mean - np.log(law @ np.exp(s * lengths)), float(at(s) @ (lengths - mean) ** 2))


def _asymptotics(law: Floats, d: float, phi: float) -> dict[str, float]:
    """The rate functions and the prefactors for queues with this law.

    The joint ones come in two steps, with no Hessian: which queues are busy, and then how long the busy ones are.
    """
    busy = phi / (1 - d)
    whole, among_busy = tilted(law, d / (1 - d)), tilted(law[1:], d / phi - 1)
    rate = (1 - busy) * np.log((1 - busy) / law[0]) + busy * (np.log(busy) + among_busy.entropy)
    single = 1 / np.sqrt(2 * np.pi * whole.variance)
    joint = 1 / np.sqrt(2 * np.pi * busy * (1 - busy)) / np.sqrt(2 * np.pi * busy * among_busy.variance)
    rates = {"I": whole.entropy, "J": rate, "K": rate - whole.entropy}
    return rates | {"single": single, "joint": joint, "conditional": joint / single / (1 - d)}


def simulated(name: str, p: Point, rng: int, effort: float) -> Estimate:
    """I, J, K or a prefactor. Such flows are too rare to wait for, so the law of one simulated queue is reweighted."""
    return queue(p).simulated(
        lambda law, *_: _asymptotics(law[:, 0], float(p.d), float(p.phi))[name], rng, effort
    )
