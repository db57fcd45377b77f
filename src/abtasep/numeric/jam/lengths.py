"""The law of one jam queue's length on a finite ring (section 5.3).

The queue's symbols are those of `symbolic.jam.notation`. Besides:

- L, N: the numbers of queues (holes) and of clients (cars) on the ring.
- w(n): the stationary weight of level n of a queue on its own, with w(0) = 1.
- Z_L(N): the sum of the products w(n_1) ... w(n_L), over all lengths that add up to N.

The theory takes the queues to be independent, except that their lengths add up to N. One queue then has the length n
with the probability w(n) Z_{L-1}(N - n)/Z_L(N). `exact_logs` computes that ratio, and `saddle_logs` the paper's
saddle-point form of it.
"""

import math
from collections.abc import Sequence

import numpy as np

from abtasep._support.errors import LimitError
from abtasep._support.types import Floats
from abtasep.numeric.precision import FLOAT64, Arithmetic, working_digits
from abtasep.numeric.queues.legendre import TiltSearch
from abtasep.numeric.queues.level_weights import Weights
from abtasep.numeric.queues.queue_law import GeometricTail, Law, atoms_of, spectral_radius
from abtasep.numeric.queues.rings.ring_laws import RingLaws
from abtasep.symbolic.jam.functions import jam_functions

# A limit on time: the saddle form sums over all these levels several times for each length.
MAX_LEVELS = 200_000
# The partition functions are computed in mpmath for its range, which float64 lacks. They only add positive terms, so
# a few digits beyond a float's suffice.
_PARTITION_DIGITS = 25


class JamLengths:
    """The queue with the `rates` (lambda, mu_a, mu_b, gamma, delta), where fast cars arrive at `fast_arrivals`."""

    def __init__(self, rates: Sequence[float], fast_arrivals: float) -> None:
        self._rates = rates
        self._arrivals, self._mu_a, self._mu_b, _, _ = rates
        self._next_level = jam_functions().level.float64
        self._r, self._first_p, *self._first_entering = jam_functions().start.float64(fast_arrivals, *rates)

    def weights(self, top: int, arithmetic: Arithmetic) -> Weights:
        """Return the levels 0 to `top`: each phase's share and service rate, and the mean service rate.

        Departures balance the arrivals at the level below, so that mean is lambda w(n - 1)/w(n). It thus gives the
        weights but for a factor lambda^n, which cancels on a ring.
        """
        shares = [(1.0, 0.0)]
        mean_rates = [0.0]
        entering = self._first_entering
        for n in range(1, top + 1):
            fast, slow, *entering = self._next_level(self._first_p * self._r**n, *entering, *self._rates)
            # Each level is rescaled to the weight 1, so that nothing overflows. This one is thus w(n)/w(n - 1).
            growth = fast + slow
            entering = [flux / growth for flux in entering]
            shares.append((fast / growth, slow / growth))
            mean_rates.append(self._arrivals / growth)
        service_rates = [(0.0, 0.0)] + [(self._mu_a, self._mu_b)] * top
        return Weights(
            arithmetic.array(shares), arithmetic.array(service_rates), arithmetic.array(mean_rates)
        )

    def exact_logs(self, queues: int, clients: int) -> Floats:
        """Return the logarithm of the probability by (length, phase). It is -inf for a state that does not occur."""
        with working_digits(_PARTITION_DIGITS) as arithmetic:
            law = RingLaws([self], queues, clients, arithmetic, JamLengths.weights).queue_law(0)
            return np.array([[float(arithmetic.log(cell)) for cell in row] for row in law])

    def _start_of_tail(self, clients: int) -> int:
        """A level above all lengths on the ring, from which p no longer affects the weights in float64."""
        if self._r == 1 or self._mu_a == self._mu_b:
            return clients + 1
        return max(clients + 1, math.ceil(FLOAT64.nats / -math.log(self._r)))

    def _law_with_flat_tail(self, top: int) -> tuple[Law, Floats]:
        """The whole law, with a geometric tail from level `top` on; and the logarithms of its weights up to there.

        The weights are tilted so that the tail neither grows nor decays, as `Law` requires. Such a factor c^n
        changes no probability on the ring.
        """
        shares, service_rates, mean_rates = self.weights(top, FLOAT64)
        # With p = 0, one matrix takes each level's weights to the next one's. Its factor lambda is left out.
        step = np.array([self._next_level(0.0, *entering, *self._rates)[:2] for entering in np.eye(2)])
        growth = spectral_radius(step, FLOAT64)
        logs = np.append(0, np.cumsum(-np.log(mean_rates[1:] * growth)))
        head = atoms_of(FLOAT64, logs[:top], np.arange(top, dtype=float), shares[:top], service_rates[:top])
        tail = GeometricTail(top, logs[top], shares[top], step / growth, service_rates[top])
        return Law(FLOAT64, 1 / growth, head, tail=tail), logs

    def saddle_logs(self, queues: int, clients: int) -> Floats:
        """Return the logarithm of the probability of each length below `clients`, by the saddle point.

        Let h(s) be the logarithm of the sum of w(n) exp(s n), and I(m) = s m - h(s), at the s that gives the mean
        length m. To leading order Z_L(N) is exp(-L I(N/L)), and one queue fewer divides it by exp(h(s)). So

            log probability = log w(n) - h(s) - L (I((N - n)/L) - I(N/L)),   with the s of m = N/L.

        Raises
        ------
        LimitError
            If the weights become geometric only beyond `MAX_LEVELS`.
        """
        top = self._start_of_tail(clients)
        if top > MAX_LEVELS:
            raise LimitError("braking is too slow, beside the arrivals, for the saddle form")
        law, log_weights = self._law_with_flat_tail(top)
        tilt = TiltSearch(law, 1)
        rate_function = np.empty(clients)
        for length in range(clients):
            # Each search starts from the solution for the length before.
            tilt.mean = (clients - length) / queues
            cumulants = tilt.at(0.0)
            rate_function[length] = tilt.action(cumulants)
            if length == 0:
                h = cumulants.h
        logs: Floats = log_weights[:clients] - h - queues * (rate_function - rate_function[0])
        return logs
