"""The length of one jam queue on a finite ring (section 5.3): by partition functions, and by their saddle point."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from abtasep._support.errors import LimitError
from abtasep.numeric.precision import FLOAT64, Arithmetic, working_digits
from abtasep.numeric.queues.legendre import Tilt
from abtasep.numeric.queues.level_weights import Weights
from abtasep.numeric.queues.queue_law import GeometricTail, Law, atoms_of, spectral_radius
from abtasep.numeric.queues.rings.ring_laws import RingLaws
from abtasep.symbolic.jam.theory import jam_functions

MAX_LEVELS = 200_000


class JamLengths:
    """`rates` are (lambda, mu_a, mu_b, gamma, delta), as floats."""

    def __init__(self, rates: Sequence[float], fast_arrivals: float) -> None:
        self.rates, self._level = rates, jam_functions().level.float64
        self._decay, self._first_p, *self._entering = jam_functions().start.float64(fast_arrivals, *rates)

    def weights(self, top: int, arithmetic: Arithmetic) -> Weights:
        arrivals, *service = self.rates[:3]
        shares, means, entering = [(1.0, 0.0)], [0.0], self._entering
        for n in range(1, top + 1):
            fast, slow, *entering = self._level(self._first_p * self._decay**n, *entering, *self.rates)
            entering = [flux / (fast + slow) for flux in entering]
            shares.append((fast / (fast + slow), slow / (fast + slow)))
            means.append(arrivals / (fast + slow))
        return Weights(*map(arithmetic.array, (shares, [(0.0, 0.0)] + [tuple(service)] * top, means)))

    def exact_logs(self, queues: int, clients: int) -> Any:
        """log p by (length, phase); -inf for a state that does not occur."""
        with working_digits(25) as arithmetic:
            law = RingLaws([self], queues, clients, arithmetic, JamLengths.weights).queue_law(0)
            return np.array([[float(arithmetic.log(cell)) for cell in row] for row in law])

    def saddle_logs(self, queues: int, clients: int) -> Any:
        """log p by length, below `clients`, from the rate function of the other queues' clients."""
        is_flat = self._decay == 1 or self.rates[1] == self.rates[2]
        top = clients + 1 if is_flat else max(clients + 1, math.ceil(FLOAT64.nats / -math.log(self._decay)))
        if top > MAX_LEVELS:
            raise LimitError("braking is too slow, beside the arrivals, for the saddle form")
        shares, rates, means = self.weights(top, FLOAT64)
        step = np.array([self._level(0.0, *flux, *self.rates)[:2] for flux in np.eye(2)])
        radius = spectral_radius(step, FLOAT64)
        logs = np.append(0, np.cumsum(-np.log(means[1:] * radius)))
        head = atoms_of(FLOAT64, logs[:-1], np.arange(top, dtype=float), shares[:-1], rates[:-1])
        tilt = Tilt(
            Law(
                FLOAT64,
                1 / radius,
                head,
                tail=GeometricTail(top, logs[-1], shares[-1], step / radius, rates[-1]),
            ),
            1,
        )
        actions = []
        for length in range(clients):
            tilt.mean = (clients - length) / queues
            found = tilt.at(0.0)
            actions.append(tilt.action(found))
            if not length:
                normaliser = found.h
        return logs[:clients] - normaliser - queues * (np.array(actions) - actions[0])
