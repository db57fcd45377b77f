"""One queue fed by a `PointProcess`, solved at every length: its steady state, and the pairings of its departures.

The queue's length n is the level of a quasi-birth-death process (see `queues.quasi_birth_death`). A state within a
level is a pair: the queue's phase, and the hidden state of its input.

Notation:

- up, down: the rates of arrivals and of departures. busy, empty: the rest of the generator, for n >= 1 and for n = 0.
- 1 (`ones`): the column that sums over the states of a level.
- pi_n = pi_0 R^n: the stationary weights of level n, a row.
- (s, z), p, f: a probe, and its vectors for the past and for the future, as in `point_process`. The events are the
  queue's departures, so p and f have a part p_n or f_n for every level.

Written level by level, the definitions of p and f are, for n >= 1,

    s p_n = s pi_n + p_(n-1) up + p_n busy + z p_(n+1) down,
    s f_n = s 1    + up f_(n+1) + busy f_n + z down f_(n-1).

At n = 0, `empty` replaces `busy` and the terms in n - 1 drop out. These are the equations of a *discounted* queue,
which is stopped at rate s, and whose weight is multiplied by z at each departure. N and G are that queue's time at a
level and its passage to the level below. Arrays that depend on the probe have it as their first axis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abtasep._support.errors import ConvergenceError
from abtasep._support.jit import kernel
from abtasep._support.types import Floats
from abtasep.numeric.queues.quasi_birth_death import LevelBlocks, SignedFloats, time_at_level
from abtasep.numeric.refined.point_process import Pairings, PointProcess, Probes

# The queue's fastest rate is 1. The reduction squares its error at each pass, so after a pass that adds less than this
# rate, the next would be lost in rounding. 30 halvings reach a billion levels, far beyond any load that is tried.
_NUMERICS = SignedFloats(negligible_rate=1e-11, max_halvings=30)
# The number of levels in a pairing doubles until the newest half adds less than this. What is left out is then of the
# order of its square.
_NEGLIGIBLE_TERM = 1e-7
# The doubling stops here in any case. This trades the accuracy of the slowest probes on very long queues for time.
_MAX_LEVELS = 1_024


class Server(NamedTuple):
    """A queue without its input: the blocks of its generator, from phase (row) to phase (column).

    `busy` and `empty` hold the switches of phase, with minus the total rate of switches and departures on the diagonal.
    """

    departures: Floats
    busy: Floats
    empty: Floats


class FedQueue(NamedTuple):
    """The blocks of the generator of a queue together with its input, and the column that sums over a level."""

    up: Floats
    down: Floats
    busy: Floats
    empty: Floats
    ones: Floats


def feed(server: Server, arrivals: PointProcess) -> FedQueue:
    """Return the queue that gains a client at each event of `arrivals`. An arrival does not change its phase."""
    same_phase = np.eye(len(server.departures))
    same_hidden_state = np.eye(len(arrivals.quiet))
    input_alone = _kron(same_phase, arrivals.quiet)
    return FedQueue(
        up=_kron(same_phase, arrivals.firing),
        down=_kron(server.departures, same_hidden_state),
        busy=input_alone + _kron(server.busy, same_hidden_state),
        empty=input_alone + _kron(server.empty, same_hidden_state),
        # In the basis of a `PointProcess`, the sum over hidden states is the first component.
        ones=np.tile(same_hidden_state[0], len(same_phase)),
    )


def _kron(of_phase: Floats, of_hidden_state: Floats) -> Floats:
    """`np.kron` of two square matrices. This is a hot path, and NumPy's is several times slower at these sizes."""
    size = len(of_phase) * len(of_hidden_state)
    return (of_phase[:, None, :, None] * of_hidden_state[None, :, None, :]).reshape(size, size)


class SteadyState(NamedTuple):
    """The stationary law of a `FedQueue`: level n has the weights `at_empty` @ `step`^n."""

    queue: FedQueue
    at_empty: Floats  # pi_0
    step: Floats  # R
    all_levels: Floats  # the sum of pi_n over n
    mean_length: float


def steady_state(queue: FedQueue) -> SteadyState:
    """Return the matrix-geometric law of a queue. Raises `ConvergenceError` if its mean length is not positive."""
    step = queue.up @ time_at_level(LevelBlocks(queue.up, queue.busy, queue.down), _NUMERICS)
    sum_of_powers = _inverse(np.eye(len(step)) - step)
    total_weight = sum_of_powers @ queue.ones

    # Level 0 balances if pi_0 @ balance = 0, and the law sums to 1 if pi_0 @ total_weight = 1. Adding the second
    # equation to the first makes one regular system. (`linear.stationary_law` does not take rates of any sign.)
    balance = queue.empty + step @ queue.down
    solution = np.linalg.solve((balance + np.outer(total_weight, queue.ones)).T, queue.ones)
    at_empty = np.asarray(solution / (solution @ total_weight), float)

    # The sum of n R^n is R (1 - R)^-2.
    mean_length = at_empty @ step @ sum_of_powers @ total_weight
    if not mean_length > 0:
        raise ConvergenceError("the queue has no steady state with this input")
    return SteadyState(queue, at_empty, step, at_empty @ sum_of_powers, mean_length)


class _Discounted(NamedTuple):
    """The discounted queue of each probe. s and z have the shape (probes, 1, 1), to multiply stacks of matrices."""

    s: Floats
    z: Floats
    time_at_level: Floats  # N, for any level n >= 1
    descent: Floats  # G = N z down
    time_at_empty: Floats  # the whole time at level 0, from level 0
    time_if_never_empty: Floats  # the whole time in each state, at any level, of an infinitely long queue


class _Past(NamedTuple):
    """p_n by (probe, level, state) for the lowest levels, and its sum over all levels by (probe, state)."""

    by_level: Floats
    all_levels: Floats


class _Future(NamedTuple):
    """f_n = limit + fading_n, with `limit` by (probe, state) and `fading` by (probe, level, state)."""

    limit: Floats
    fading: Floats


def departure_pairings(law: SteadyState, probes: Probes) -> Pairings:
    """Return the pairings of the stream of departures from a queue in its steady state.

    They are sums over all levels: direct = sum of p_n f_n, and fired = sum of p_n down f_(n-1). The constant part of f
    needs only the sum of p_n, which is known exactly. So levels are added one by one only until the rest of f has
    faded, however long the queue is.
    """
    down = law.queue.down
    discounted = _discount(law.queue, probes)
    from_above, levels = _sum_over_descents(law.step, discounted.descent)
    past = _probe_past(law, discounted, from_above, levels)
    future = _probe_future(law.queue, discounted, levels)

    direct = past.all_levels @ future.limit.T + _pair(past.by_level, future.fading)
    while_busy = past.all_levels - past.by_level[:, 0]
    fired = while_busy @ down @ future.limit.T + _pair(past.by_level[:, 1:] @ down, future.fading[:, :-1])
    if not (np.isfinite(direct).all() and np.isfinite(fired).all()):
        raise ConvergenceError("the probes of the queue's departures diverge")
    return Pairings(direct, fired)


def _pair(past: Floats, future: Floats) -> Floats:
    """The sum over levels and states of past[j] * future[k], for all probes j and k."""
    return past.reshape(len(past), -1) @ future.reshape(len(future), -1).T


def _discount(queue: FedQueue, probes: Probes) -> _Discounted:
    s = probes.s[:, None, None]
    z = probes.z[:, None, None]
    stopping = s * np.eye(len(queue.up))
    down = z * queue.down
    at_level = time_at_level(LevelBlocks(queue.up, queue.busy - stopping, down), _NUMERICS)
    descent = at_level @ down
    return _Discounted(
        s=s,
        z=z,
        time_at_level=at_level,
        descent=descent,
        # Seen from level 0, an arrival and the descent that follows it are one move.
        time_at_empty=_inverse(stopping - queue.empty - queue.up @ descent),
        time_if_never_empty=_inverse(stopping - queue.busy - queue.up - down),
    )


def _inverse(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrices), float)


def _sum_over_descents(step: Floats, descent: Floats) -> tuple[Floats, int]:
    """Return S = the sum of R^k G^k over k >= 0, and the number of terms that matter.

    pi_n S is the weight that reaches level n from a start at or above it: pi_(n+k) = pi_n R^k must descend k times.
    The terms p_n fading_n of a pairing shrink with the same powers, so the same number of levels matters there.
    """
    total = np.eye(len(step)) + step @ descent
    terms = 2
    step_power = step
    descent_power = descent
    while terms < _MAX_LEVELS:
        # The next m terms are R^m (the first m terms) G^m.
        step_power = step_power @ step_power
        descent_power = descent_power @ descent_power
        next_terms = step_power @ total @ descent_power
        total += next_terms
        terms *= 2
        if abs(next_terms).max() < _NEGLIGIBLE_TERM:
            break
    return total, terms


def _probe_past(law: SteadyState, discounted: _Discounted, from_above: Floats, levels: int) -> _Past:
    """Return p_n, which is s times the time that the discounted queue spends at level n, from a start in pi.

    Each stay at or above level n begins either with the start or with an arrival at level n - 1. With S = `from_above`,

        p_n = (s pi_n S + p_(n-1) up) N,     p_0 = s pi_0 S time_at_empty.
    """
    queue = law.queue
    s = discounted.s
    by_level = np.zeros((1 + len(s), levels, len(queue.up)))
    stationary = by_level[:1]  # a view of probe 0, which is pi
    probed = by_level[1:]  # and of the others

    stationary[0, 0] = law.at_empty
    _accumulate_upwards(stationary, law.step[None])
    probed[:] = stationary[0] @ (s * from_above @ discounted.time_at_level)
    probed[:, :1] = s * (law.at_empty @ from_above)[:, None] @ discounted.time_at_empty
    _accumulate_upwards(probed, queue.up @ discounted.time_at_level)

    # Add up the equations for p_n over all n. Only level 0 differs from an infinitely long queue, so
    # (sum of p_n) (s - busy - up - z down) = s (sum of pi_n) + p_0 (empty - busy - z down).
    sources = s * law.all_levels + probed[:, :1] @ (queue.empty - queue.busy - discounted.z * queue.down)
    totals = (sources @ discounted.time_if_never_empty)[:, 0]
    return _Past(by_level, all_levels=np.vstack([law.all_levels, totals]))


def _probe_future(queue: FedQueue, discounted: _Discounted, levels: int) -> _Future:
    """Return f_n, as its limit for an infinitely long queue and a part that fades with n.

    A queue of length n behaves as an infinite one until it has emptied, which takes n descents. So
    f_n = limit + G^n (f_0 - limit). Putting f_1 into the equation for level 0 gives

        f_0 = time_at_empty (s 1 + up (limit - G limit)).
    """
    s = discounted.s
    ones = queue.ones[:, None]
    limit = s * discounted.time_if_never_empty @ ones
    at_empty = discounted.time_at_empty @ (s * ones + queue.up @ (limit - discounted.descent @ limit))

    # Probe 0 is f = 1, with nothing that fades.
    fading = np.zeros((1 + len(s), levels, len(queue.up)))
    fading[1:, 0] = (at_empty - limit)[..., 0]
    # f is a column, and G times a column is that row times the transpose of G.
    _accumulate_upwards(fading[1:], np.ascontiguousarray(discounted.descent.mT))
    return _Future(limit=np.vstack([queue.ones, limit[..., 0]]), fading=fading)


@kernel
def _accumulate_upwards(rows: Floats, steps: Floats) -> None:
    """For each probe, do rows[probe, level] += rows[probe, level - 1] @ steps[probe], from level 1 upwards."""
    probes, levels, states = rows.shape
    for probe in range(probes):
        for level in range(1, levels):
            row = rows[probe, level]
            for source in range(states):
                weight = rows[probe, level - 1, source]
                step = steps[probe, source]
                for target in range(states):
                    row[target] += weight * step[target]
