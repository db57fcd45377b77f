"""The law of any queue with Poisson arrivals, with or without partial balance, by folding levels from the top."""

import math
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support import linear
from abtasep._support.errors import ConvergenceError, InputError, LimitError
from abtasep.models.asymptotics.drift import excursion_bound
from abtasep.models.asymptotics.far_levels import far_levels
from abtasep.models.asymptotics.intervals import Real
from abtasep.models.queues.graph import far_capacity, fixed_capacity, stationary
from abtasep.models.queues.levels import Blocks, Levels
from abtasep.models.queues.model import LAMBDA, N
from abtasep.numeric.precision import Arithmetic
from abtasep.numeric.queues.level_weights import Weights, level_blocks, on_live_states
from abtasep.numeric.queues.queue_law import GeometricTail, Law, atoms_of, spectral_radius
from abtasep.numeric.roots import increasing_root

MAX_LEVELS = 32_768
NOTHING_FLOWS = "the service rate falls to 0, so all clients end in one queue and nothing flows"
# The search for an arrival rate gives up after this many that needed too many levels.
_MAX_FAILURES = 6
# The tail is bounded at a tilt that is larger by each of these, in turn, which pays for the moments of n.
_SPARE_TILTS = (1 / 4, 1 / 32, 1 / 256, 1 / 4096)
_LARGEST_TILT = 200


@lru_cache(maxsize=64)
def _with_rate(levels: Levels, arrival_rate: str) -> Levels:
    return levels.with_values({LAMBDA: sp.Rational(arrival_rate)})


def _descent(up: Any, down: Any, leaving: Any, live: Any, epsilon: Any) -> Any:
    """The law of the phase on first reaching the level below: Latouche and Ramaswami's logarithmic reduction."""
    staying = linear.inverse(leaving)
    rise, fall = staying @ up, staying @ down
    descent, pending = fall, rise
    for _ in range(4_000):
        if pending.max() < epsilon:
            return descent
        returns = rise @ fall + fall @ rise
        rise, fall = rise @ rise, fall @ fall
        staying = linear.inverse(on_live_states(linear.outflow(returns, rise + fall), live))
        rise, fall = staying @ rise, staying @ fall
        descent, pending = descent + pending @ fall, pending @ rise
    raise ConvergenceError("the queue is too close to its capacity")


class _TailTooLong(ConvergenceError):
    """`mean_length` is that of the levels that could be folded."""

    def __init__(self, mean_length: Real) -> None:
        super().__init__(
            f"at this load the tail of the queue's law cannot be bounded: lengths beyond {MAX_LEVELS:,} may matter"
        )
        self.mean_length = mean_length


class LoneQueue:
    """`levels` may hold the symbol lambda.

    The rates are frozen from some level on. That level rises until a bound on what this changes is negligible.
    """

    def __init__(self, levels: Levels, arithmetic: Arithmetic) -> None:
        self.levels, self.arithmetic = levels, arithmetic
        self.is_homogeneous = not any(block.has(N) for block in levels.at(N))
        self._tables: dict[int, tuple[Blocks, Any]] = {}
        self._top = levels.threshold + len(levels.phases) + (1 if self.is_homogeneous else 60)

    def _at_rate(self, arrival_rate: Real) -> Levels:
        if LAMBDA not in self.levels.symbols:
            return self.levels
        return _with_rate(
            self.levels, mpmath.nstr(mpmath.mpf(arrival_rate), round(self.arithmetic.nats / 2.3) + 3)
        )

    def _blocks(self, top: int, arrival_rate: Any) -> tuple[Blocks, Any]:
        if LAMBDA in self.levels.symbols:
            return level_blocks(self._at_rate(arrival_rate), top, self.arithmetic)
        if top not in self._tables:
            self._tables[top] = level_blocks(self.levels, top, self.arithmetic)
        return self._tables[top]

    def _frozen(self, top: int, arrival_rate: Real) -> tuple[Blocks, NDArray[np.bool_], Real]:
        """The matrices up to `top`, their live states, and the capacity of a queue that kept those of `top`.

        Where that is too low for the arrivals, departures are added at `top`, so that the levels can be folded.
        """
        blocks, live = self._blocks(top, arrival_rate)
        live = np.vstack([live[:-2], *[live[-len(live[0]) - 1 :].any(axis=0)] * 2])
        capacity = fixed_capacity(Blocks(*(block[-1] for block in blocks)), live[-1], arrival_rate)
        if capacity <= arrival_rate:
            departures = blocks.departures.copy()
            departures[-1] += linear.identity_like(departures[-1]) * (2 * arrival_rate)
            blocks = blocks._replace(departures=departures)
        return blocks, live, capacity

    def _fold(self, blocks: Blocks, live: Any, arrival_rate: Any) -> tuple[Any, Any, Any]:
        """Each level's logarithmic weight and shares, and the step from the top level on, where rates are frozen."""
        up, down, switches = blocks.arrivals * arrival_rate, blocks.departures, blocks.switches
        mask = live.astype(int)[:, :, None]
        leaving = on_live_states(linear.outflow(switches[-1], up[-1] + down[-1]), live[-1])
        descent = _descent(up[-1] * mask[-1], down[-1] * mask[-1], leaving, live[-1], self.arithmetic.epsilon)
        steps = []
        for level in range(len(up) - 1, 0, -1):
            # Excursions above a level act on it as switches.
            folded = linear.outflow(switches[level] + up[level] @ descent, down[level])
            sojourn = linear.inverse(on_live_states(folded, live[level]))
            steps.append((up[level - 1] * mask[level - 1]) @ sojourn)
            descent = sojourn @ (down[level] * mask[level])
        first = 0 * up[0, 0]
        first[live[0]] = stationary((switches[0] + up[0] @ descent)[np.ix_(live[0], live[0])])
        shares, logs = [first], [0 * first[0]]
        for step in reversed(steps):
            weights = shares[-1] @ step
            shares.append(weights / weights.sum())
            logs.append(logs[-1] + self.arithmetic.log(weights.sum()))
        return np.array(logs), np.array(shares), steps[0]

    def law(self, arrival_rate: Any, enough: Any = math.inf, *, lowest_top: int = 0) -> Law | Any:
        """The law, or the capacity if the rate is not below it. The law may be rough if its mean exceeds `enough`."""
        arithmetic, top = self.arithmetic, max(self._top, lowest_top)
        mean_length = math.inf
        while top <= MAX_LEVELS:
            blocks, live, capacity = self._frozen(top, arrival_rate)
            if not self.is_homogeneous:
                far = far_levels(self._at_rate(arrival_rate))
                capacity = far_capacity(far, far.reached(top, live[-1]), arrival_rate, arithmetic.array)
            if arrival_rate >= capacity:
                return capacity
            logs, shares, step = self._fold(blocks, live, arrival_rate)
            radius, lengths = spectral_radius(step, arithmetic), arithmetic.array(range(top + 1))
            rates, scaled = blocks.departures.sum(axis=2), logs - lengths * arithmetic.log(radius)
            head = atoms_of(arithmetic, scaled[:-1], lengths[:-1], shares[:-1], rates[:-1])
            tail = GeometricTail(top, scaled[-1], shares[-1], step / radius, rates[-1])
            law, s = Law(arithmetic, arrival_rate / radius, head, tail=tail), arithmetic.log(radius)
            if self.holds_at(law, arrival_rate, s, 0 * s):
                return law
            # A frozen tail may be far too heavy, so only the levels below it can show that the mean is too large.
            mean_length = Law(arithmetic, law.scale, head).cumulants(s, 0 * s).s
            if mean_length > enough:
                return law
            self._require_some_bound(law, arrival_rate)
            top *= 2
        raise _TailTooLong(mean_length)

    def _require_some_bound(self, law: Law, arrival_rate: Real) -> None:
        """Give up at once if the tail could not be bounded even from the highest level allowed."""
        assert law.tail is not None
        far, rate = far_levels(self._at_rate(arrival_rate)), float(arrival_rate)
        if far.variation(MAX_LEVELS, rate) < self.arithmetic.epsilon**2:
            return
        states, z = far.reached(law.tail.start, law.tail.first > 0), math.exp(_SPARE_TILTS[-1])
        if excursion_bound(far.bounds(MAX_LEVELS), states, rate, z) == math.inf:
            raise LimitError(
                f"cannot bound the tail of the queue's law at the arrival rate {rate:.4g}: beyond n = {MAX_LEVELS:,} "
                "its rates may not keep up with that, and a large ring may condense"
            )

    def holds_at(self, law: Law, arrival_rate: Real, s: Real, t: Real) -> bool:
        """Whether freezing the rates changes a law of this queue negligibly, at this tilt."""
        if self.is_homogeneous:
            return True
        assert law.tail is not None
        far, top, head = far_levels(self._at_rate(arrival_rate)), law.tail.start, law.head
        variation = far.variation(top, float(arrival_rate))
        frozen_reach = 1 - 1 / min(s, -self.arithmetic.epsilon)
        if variation * frozen_reach < self.arithmetic.epsilon:
            return True
        states, bounds = far.reached(top, law.tail.first > 0), far.bounds(top)
        # Both the true tail and the frozen one must be small, beside the heaviest state with clients.
        logs = head.logs + head.lengths * s + head.rates * t
        weight = law.tail.log + top * s - logs[head.lengths > 0].max()
        allowed = -self.arithmetic.nats - mpmath.log(variation) - weight
        if (law.tail.rates * t).max() + mpmath.log(frozen_reach * (top + frozen_reach) ** 2) > allowed:
            return False
        tilt = float(s + self.arithmetic.log(law.scale / arrival_rate))
        least, most = (blocks.departures.sum(axis=1)[states] for blocks in bounds)
        factor = t * (most.max() if t > 0 else least.min())
        if factor == mpmath.inf:
            slope = float(t * far.steepest_service(top))
            factor, tilt = slope * top, tilt + slope
        for spare in _SPARE_TILTS if tilt < _LARGEST_TILT else ():
            z = math.exp(max(tilt, 0) + spare)
            visits = float(arrival_rate) * z * excursion_bound(bounds, states, float(arrival_rate), z)
            if factor + math.log((1 + visits) * (top + 2 / spare) ** 2) < allowed:
                return True
        return False

    def law_with_mean(self, mean: Any, guess: Any) -> tuple[Law, Any]:
        """The law whose mean length is `mean`, and its arrival rate."""
        arithmetic, log = self.arithmetic, self.arithmetic.log
        found: dict[str, Any] = {}
        failures: list[Exception] = []

        def excess(position: Any) -> Any:
            rate = found["rate"] = arithmetic.exp(position)
            try:
                found["law"] = law = self.law(rate, 4 * mean + 4)
            except (ConvergenceError, LimitError) as error:  # a lower rate has a lighter tail
                if isinstance(error, _TailTooLong) and error.mean_length < mean:
                    # Only a higher rate could give the mean, and its tail would be longer still.
                    raise ConvergenceError(f"{error}, and a large ring may condense") from None
                failures.append(error)
                costly = [failure for failure in failures if isinstance(failure, ConvergenceError)]
                if len(costly if "valid" in found else failures) > _MAX_FAILURES:
                    raise (error if "valid" in found else failures[0]) from None
                found["law"] = error
                return 1
            except InputError as error:
                if LAMBDA not in self.levels.symbols or "valid" not in found:
                    raise
                found["law"] = error  # rates that depend on lambda can limit its range
                return 1 if rate > found["valid"] else -1
            found["valid"] = rate
            if not law:
                raise InputError(NOTHING_FLOWS)
            if not isinstance(law, Law):
                return log(rate / law) + log(1 + 1 / mean)
            # mean/(1 + mean) reaches 1 smoothly at capacity.
            return log(1 + 1 / mean) - log(1 + 1 / law.cumulants(log(rate / law.scale), 0).s)

        position, _ = increasing_root(excess, log(arithmetic.number(guess)), 50 * arithmetic.epsilon)
        if abs(excess(position)) * (1 + mean) > 1e-6 or not isinstance(found["law"], Law):
            beyond = [excess(position + step) and found["law"] for step in (-1e-6, 1e-6)]
            reason = next((f": {error}" for error in beyond if type(error) is InputError), "")
            if reason:
                raise InputError(f"no arrival rate gives the queue this density{reason}")
            if failures:
                raise failures[-1]
            raise ConvergenceError("no arrival rate gives the queue this density: a large ring may condense")
        return found["law"], found["rate"]

    def weights(self, arrival_rate: Any, top: int) -> Weights:
        """Levels 0 to `top` of a stable queue. By the level balance, mean rates again link their weights."""
        tail = self.law(arrival_rate).tail
        assert tail is not None
        # The shares of a level feel the frozen rates less, the further above it those start.
        last = max(top + 2, tail.start) if self.is_homogeneous else top + tail.start
        blocks, live, _ = self._frozen(last, arrival_rate)
        shares, rates = (
            self._fold(blocks, live, arrival_rate)[1][: top + 1],
            blocks.departures.sum(axis=2)[: top + 1],
        )
        return Weights(shares, rates, (shares * rates).sum(axis=1))
