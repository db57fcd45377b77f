"""The law of any queue with Poisson arrivals, with or without partial balance, by folding levels from the top."""

import math
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy.sparse import coo_array

from abtasep import linear
from abtasep.errors import ConvergenceError, InputError
from abtasep.models.levels import Blocks, Levels
from abtasep.models.queue import LAMBDA, N
from abtasep.models.queue_graph import closed_classes
from abtasep.numeric.level_weights import Weights, function_of_level, level_blocks, on_live_states
from abtasep.numeric.precision import Arithmetic, working_digits
from abtasep.numeric.queue_law import GeometricTail, Law, atoms_of, spectral_radius
from abtasep.numeric.roots import increasing_root

MAX_LEVELS = 32_768


def _stationary(rates: Any) -> Any:
    """The law of an irreducible chain: weights relative to its first state, normalised."""
    rest = linear.inverse(linear.outflow(rates[1:, 1:], rates[1:, :1]))
    weights = np.concatenate([rates[0, :1] * 0 + 1, rates[0, 1:] @ rest]) if len(rest) else rates[0] * 0 + 1
    return weights / weights.sum()


def _capacity(tail: Blocks, live: Any, arrival_rate: Any) -> Any:
    up, down, switches = (block[np.ix_(live, live)] for block in tail)
    moves = up * arrival_rate + down + switches
    classes = closed_classes(coo_array(moves > 0))
    return min(
        _stationary(moves[np.ix_(members, members)]) @ down[members].sum(axis=1) for members in classes
    )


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


class LoneQueue:
    """`levels` may hold the symbol lambda."""

    def __init__(self, levels: Levels, arithmetic: Arithmetic) -> None:
        self.levels, self.arithmetic = levels, arithmetic
        self.is_homogeneous = not any(block.has(N) for block in levels.at(N))
        self._tables: dict[int, tuple[Blocks, Any]] = {}
        self._top = levels.threshold + len(levels.phases) + (1 if self.is_homogeneous else 60)

    def _blocks(self, top: int, arrival_rate: Any) -> tuple[Blocks, Any]:
        if LAMBDA in self.levels.symbols:
            exact = sp.Rational(mpmath.nstr(mpmath.mpf(arrival_rate), round(self.arithmetic.nats / 2.3) + 3))
            return level_blocks(self.levels.with_values({LAMBDA: exact}), top, self.arithmetic)
        if top not in self._tables:
            self._tables[top] = level_blocks(self.levels, top, self.arithmetic)
        return self._tables[top]

    def _far_blocks(self, arrival_rate: Any) -> Blocks:
        tail = self.levels.at(N)
        formulas = tuple(
            cell.subs(LAMBDA, sp.Float(arrival_rate, self.arithmetic.nats))
            for block in tail
            for cell in block
        )
        with working_digits(round(self.arithmetic.nats)):
            cells = function_of_level(formulas).mpmath(10 ** min(round(self.arithmetic.nats), 80))
        return Blocks(*self.arithmetic.array(cells).reshape(3, *tail.arrivals.shape))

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
        first[live[0]] = _stationary((switches[0] + up[0] @ descent)[np.ix_(live[0], live[0])])
        shares, logs = [first], [0 * first[0]]
        for step in reversed(steps):
            weights = shares[-1] @ step
            shares.append(weights / weights.sum())
            logs.append(logs[-1] + self.arithmetic.log(weights.sum()))
        return np.array(logs), np.array(shares), steps[0]

    def law(self, arrival_rate: Any, enough: Any = math.inf) -> Law | Any:
        """The law, or the capacity if the rate is unstable. It may be rough if its mean exceeds `enough`."""
        arithmetic, top = self.arithmetic, self._top
        while top <= MAX_LEVELS:
            blocks, live = self._blocks(top, arrival_rate)
            live = np.vstack([live[:-2], *[live[-len(live[0]) - 1 :].any(axis=0)] * 2])
            last = Blocks(*(block[-1] for block in blocks))
            far = last if self.is_homogeneous else self._far_blocks(arrival_rate)
            if arrival_rate >= (capacity := _capacity(far, live[-1], arrival_rate)):
                return capacity
            if arrival_rate < _capacity(last, live[-1], arrival_rate):
                logs, shares, step = self._fold(blocks, live, arrival_rate)
                radius, lengths = spectral_radius(step, arithmetic), arithmetic.array(range(top + 1))
                rates, scaled = blocks.departures.sum(axis=2), logs - lengths * arithmetic.log(radius)
                head = atoms_of(arithmetic, scaled[:-1], lengths[:-1], shares[:-1], rates[:-1])
                tail = GeometricTail(top, scaled[-1], shares[-1], step / radius, rates[-1])
                law = Law(arithmetic, arrival_rate / radius, head, tail=tail)
                change = max(abs(a - b).max() / (a.max() or 1) for a, b in zip(last, far))
                neglected = min(change, 1) * arithmetic.exp(logs[-1] - logs.max()) * (top / (1 - radius)) ** 3
                if neglected < arithmetic.epsilon or law.cumulants(arithmetic.log(radius), 0).s > enough:
                    return law
            top *= 2
        raise ConvergenceError(f"the queue's law needs more than {MAX_LEVELS:,} levels at this load")

    def law_with_mean(self, mean: Any, guess: Any) -> tuple[Law, Any]:
        """The law whose mean length is `mean`, and its arrival rate."""
        arithmetic, log = self.arithmetic, self.arithmetic.log
        found: dict[str, Any] = {}

        def excess(position: Any) -> Any:
            rate = found["rate"] = arithmetic.exp(position)
            try:
                found["law"] = law = self.law(rate, 4 * mean + 4)
            except InputError as error:
                if LAMBDA not in self.levels.symbols or "valid" not in found:
                    raise
                found["law"] = error  # rates that depend on lambda can limit its range
                return 1 if rate > found["valid"] else -1
            found["valid"] = rate
            if not isinstance(law, Law):
                return log(rate / law) + log(1 + 1 / mean)
            # mean/(1 + mean) reaches 1 smoothly at capacity.
            return log(1 + 1 / mean) - log(1 + 1 / law.cumulants(log(rate / law.scale), 0).s)

        position, _ = increasing_root(excess, log(arithmetic.number(guess)), 50 * arithmetic.epsilon)
        if abs(excess(position)) * (1 + mean) > 1e-6 or not isinstance(found["law"], Law):
            beyond = [excess(position + step) and found["law"] for step in (-1e-6, 1e-6)]
            reason = next((f": {error}" for error in beyond if isinstance(error, InputError)), "")
            raise (InputError if reason else ConvergenceError)(
                f"no arrival rate gives the queue this density{reason}"
            )
        return found["law"], found["rate"]

    def weights(self, arrival_rate: Any, top: int) -> Weights:
        """Levels 0 to `top` of a stable queue. By the level balance, mean rates again link their weights."""
        tail = self.law(arrival_rate).tail
        assert tail is not None
        blocks, live = self._blocks(max(top + 2, tail.start), arrival_rate)
        shares, rates = (
            self._fold(blocks, live, arrival_rate)[1][: top + 1],
            blocks.departures.sum(axis=2)[: top + 1],
        )
        return Weights(shares, rates, (shares * rates).sum(axis=1))
