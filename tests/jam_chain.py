"""The jam queue of section 5.2 by a dense solve of its master equation, for tests to compare with."""

import numpy as np


def jam_weights(arrivals, fast_arrivals, mu_a, mu_b, gamma, delta, top=150):
    """Stationary weights by (level, phase) of the queue cut off at `top`. The empty queue has weight 1."""
    rates = np.zeros((top + 1, 2, top + 1, 2))
    rates[0, 0, 1] = fast_arrivals, arrivals - fast_arrivals
    rates[0, 1, 0, 0] = 1  # the empty queue has one state, so this one is never entered
    rates[1, :, 0, 0] = mu_a, mu_b
    for n in range(1, top + 1):
        rates[n, 1, n, 0] = gamma
        if n < top:
            still_fast = fast_arrivals / arrivals * (arrivals / (arrivals + delta)) ** n
            rates[n, :, n + 1, :] = arrivals * np.eye(2)
            rates[n + 1, :, n, :] = np.outer([mu_a, mu_b], [still_fast, 1 - still_fast])
    generator = rates.reshape(2 * top + 2, -1)
    generator -= np.diag(generator.sum(axis=1))
    others = np.linalg.solve(generator[1:, 1:].T, -generator[0, 1:])
    return np.append(1, others).reshape(-1, 2)
