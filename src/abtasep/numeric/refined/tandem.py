"""A long tandem of queues, in which what one queue receives is a copy of what it sends.

The stream between two queues is kept as a `Process`. A queue fed by it is solved exactly, at every length; the
stream that it sends is probed, cut down to the same few states, and fed in again until nothing changes.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from abtasep._support import linear
from abtasep._support.errors import ConvergenceError
from abtasep._support.jit import kernel
from abtasep.models.queues.levels import Blocks
from abtasep.numeric.refined.point_process import Probes, Process, poisson, realisation

_WEIGHTS = (0.0, 0.6, 0.9)  # the probes' z
_MOMENTUM = 0.4  # large jams build up over hundreds of queues, and this shortens the way
_FADED = 1e-7  # levels beyond this weight are left out
_MAX_LEVELS, _SATURATED = 1_024, 14


class _Fed(NamedTuple):
    """A queue with its input: rates up and down, and within the empty level and any other."""

    up: Any
    down: Any
    empty: Any
    busy: Any
    ones: Any


def _sojourn(up: Any, within: Any, down: Any) -> Any:
    """The time at a level before the first step below it, by cyclic reduction. Takes stacks."""
    folded = within
    for _ in range(30):
        inverse = np.linalg.inv(within)
        rise, fall = up @ inverse, down @ inverse
        excursions = rise @ down
        folded = folded - excursions
        if abs(excursions).max() < 1e-11:
            return -np.linalg.inv(folded)
        within, up, down = within - excursions - fall @ up, rise @ up, fall @ down
    raise np.linalg.LinAlgError


@kernel
def _carry(rows: Any, steps: Any) -> None:
    """rows[k, level] += rows[k, level - 1] @ steps[k], from the bottom up."""
    for k in range(len(rows)):
        for level in range(1, rows.shape[1]):
            row = rows[k, level]
            for i in range(len(row)):
                value, step = rows[k, level - 1, i], steps[k, i]
                for j in range(len(row)):
                    row[j] += value * step[j]


def _stationary_phases(rates: Any) -> Any:
    generator = linear.outflow(rates, 0 * rates)
    return np.linalg.solve((generator + 1).T, np.ones(len(rates)))


class Tandem:
    """`blocks` are a queue's tables at lengths 0 and 1, and hold for all greater ones. Time is in units of 1/`unit`."""

    def __init__(self, blocks: Blocks, probes: int) -> None:
        rates = np.concatenate([blocks.departures, blocks.switches])
        self.unit = rates.max()
        self.departures, self.switches = blocks.departures[1] / self.unit, blocks.switches / self.unit
        self.capacity = _stationary_phases(self.departures + self.switches[1]) @ self.departures.sum(axis=1)
        self.drain, self._slope = self._drain(), 1.0
        pace = (self.departures + self.switches[1]).sum(axis=1).min() or 1
        # From between the queue's slowest and fastest pace, down to times that no jam outlasts.
        scales = np.geomspace(math.sqrt(pace), rates[rates > 0].min() / self.unit / 1_000, probes)
        self.probes = Probes(scales, np.resize(_WEIGHTS, probes))

    def _drain(self) -> float:
        """The pace at which a long run of empty queues wakes. If clients went round faster, such a run would grow."""
        with suppress(np.linalg.LinAlgError):
            if (
                np.linalg.matrix_rank(linear.outflow(self.switches[0], 0 * self.departures))
                == len(self.departures) - 1
            ):
                waits = np.linalg.inv(linear.outflow(self.switches[1], self.departures)).sum(axis=1)
                return 1 / (_stationary_phases(self.switches[0]) @ waits)
        return math.inf

    def _fed(self, process: Process) -> _Fed:
        same, size = np.eye(len(self.departures)), len(self.departures) * len(process.quiet)

        def joint(own: Any, other: Any) -> Any:
            return (own[:, None, :, None] * other[:, None]).reshape(size, size)

        still, quiet = np.eye(len(process.quiet)), joint(same, process.quiet)
        empty, busy = (
            quiet - joint(linear.outflow(self.switches[n], n * self.departures), still) for n in (0, 1)
        )
        return _Fed(
            joint(same, process.firing),
            joint(self.departures, still),
            empty,
            busy,
            np.tile(still[0], len(same)),
        )

    def _law(self, queue: _Fed) -> tuple[float, Any, Any, Any]:
        """The mean length; the weights of the empty queue; the step between levels; and the weights of all levels."""
        step = queue.up @ _sojourn(queue.up, queue.busy, queue.down)
        summed = np.linalg.inv(np.eye(len(step)) - step)
        totals = summed @ queue.ones
        first = np.linalg.solve(
            (queue.empty + step @ queue.down + np.outer(totals, queue.ones)).T, queue.ones
        )
        first /= first @ totals
        if not (mean := first @ step @ summed @ totals) > 0:
            raise np.linalg.LinAlgError
        return mean, first, step, first @ summed

    def _paced(self, process: Process, mean: float, tolerance: float) -> tuple[_Fed, Any]:
        """With the input sped up or slowed down until the queue has this mean length."""
        load, last = -math.log(max(self.capacity / process.rate - 1, math.exp(-_SATURATED))), None
        for attempt in range(40):
            queue = self._fed(process.at_rate(self.capacity / (1 + math.exp(-load))))
            found, *law = self._law(queue)
            miss = math.log(found / mean)
            # Rounding can keep a very long or very stiff queue from the last digits.
            if abs(miss) < (tolerance if attempt < 15 else 1e-4) or (miss < 0 and load >= _SATURATED):
                return queue, law
            if last and abs(load - last[0]) > 1e-9:
                self._slope = min(max((miss - last[1]) / (load - last[0]), 0.05), 50)
            last, load = (load, miss), min(load - np.clip(miss / self._slope, -1, 1), _SATURATED)
        raise np.linalg.LinAlgError

    def _pairings(self, queue: _Fed, first: Any, step: Any, total: Any) -> Any:
        """Of the departures. A future probe is a constant plus a part that fades with the length; so is the work."""
        (up, down, empty, busy, ones), (s, z) = queue, (part[:, None, None] for part in self.probes)
        same = np.eye(len(up))
        sojourn = _sojourn(up, busy - s * same, z * down)
        rise, fall = up @ sojourn, sojourn @ (z * down)
        at_empty, far_up = (
            np.linalg.inv(s * same - empty - up @ fall),
            np.linalg.inv(s * same - busy - up - z * down),
        )
        # The sum over k of step^k fall^k, by doubling; it also tells how many levels matter.
        above, steps, falls, levels = same + step @ fall, step, fall, 2
        while levels < _MAX_LEVELS:
            steps, falls, levels = steps @ steps, falls @ falls, 2 * levels
            above += (term := steps @ above @ falls)
            if abs(term).max() < _FADED:
                break
        past, future = np.zeros((2, len(s) + 1, levels, len(up)))
        past[0, 0], far = first, s * far_up @ ones[:, None]
        _carry(past[:1], step[None])
        past[1:], past[1:, :1] = past[0] @ (s * above @ sojourn), s * (first @ above)[:, None] @ at_empty
        _carry(past[1:], rise)
        future[1:, 0] = (at_empty @ (s * ones[:, None] + up @ (far - fall @ far)) - far)[..., 0]
        _carry(future[1:], np.ascontiguousarray(fall.mT))
        totals = np.vstack([total, ((s * total + past[1:, :1] @ (empty - busy - z * down)) @ far_up)[:, 0]])
        constants, count = np.vstack([ones, far[..., 0]]).T, len(past)
        direct = totals @ constants + past.reshape(count, -1) @ future.reshape(count, -1).T
        fired = (totals - past[:, 0]) @ down @ constants
        fired += (past[:, 1:] @ down).reshape(count, -1) @ future[:, :-1].reshape(count, -1).T
        if not np.isfinite([direct, fired]).all():
            raise np.linalg.LinAlgError
        return np.array([direct, fired])

    def _sent(self, process: Process, mean: float, tolerance: float) -> Any:
        queue, law = self._paced(process, mean, tolerance)
        return self._pairings(queue, *law)

    def _next(self, now: Any, before: Any, states: int, mean: float, tolerance: float) -> Any:
        for pairings, size in [
            (now + _MOMENTUM * (now - before), states),
            *((now, size) for size in range(states, 0, -1)),
        ]:
            with suppress(np.linalg.LinAlgError, ValueError, OverflowError):
                return self._sent(realisation(pairings, self.probes, size), mean, tolerance)
        raise ConvergenceError("no input gives the queue this density")

    def throughputs(self, mean: float, states: int, steps: int) -> Any:
        """After each step from a Poisson stream, until it stands still. Hidden states are added one at a time."""
        self._slope = 1.0
        with np.errstate(all="ignore"):
            try:
                now = before = self._sent(
                    poisson(min(self.capacity, self.drain) * mean / (1 + mean)), mean, 1e-12
                )
            except (np.linalg.LinAlgError, ValueError):
                raise ConvergenceError("no input gives the queue this density") from None
            history = [now[1, 0, 0]]
            while len(history) <= steps and (len(history) < 20 or np.ptp(history[-15:]) > 3e-5 * history[-1]):
                size = min(len(history) + 1, states)
                tolerance = 1e-4 if np.ptp(history[-3:]) > 1e-4 * history[-1] else 1e-6
                before, now = (
                    now,
                    self._next(now, before if len(history) >= states else now, size, mean, tolerance),
                )
                history.append(now[1, 0, 0])
        return np.array(history) * self.unit
