"""The law of any one queue with Poisson arrivals, with or without partial balance (section 3.1).

Notation:

- n: the queue's length, or level. lambda: its arrival rate, on which its other rates may depend.
- The *capacity* is the mean service rate of a very long queue. The queue is stable if lambda is below it.
- top: the level at which the rates are *frozen*. All higher levels are given the rates of this one.

The frozen queue is solved exactly by `folding`, and has a geometric tail. If no rate depends on n from the top on, that
is the answer. Otherwise the top is doubled until `tails.frozen_tail` finds that freezing changes nothing that matters.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TypeAlias

import mpmath
import sympy as sp

from abtasep._support import linear
from abtasep._support.errors import AbtasepError, ConvergenceError, InputError, LimitError
from abtasep._support.types import Real
from abtasep.models.asymptotics.far_levels import FarLevels, far_levels
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import LAMBDA, N
from abtasep.models.queues.stability import far_capacity, fixed_capacity
from abtasep.numeric.precision import Arithmetic
from abtasep.numeric.queues.folding import fold
from abtasep.numeric.queues.level_weights import LevelTable, Weights, level_blocks, weights_from_shares
from abtasep.numeric.queues.queue_law import GeometricTail, Law, atoms_of, spectral_radius
from abtasep.numeric.queues.tails.frozen_tail import is_freezing_negligible, require_some_bound
from abtasep.numeric.roots import increasing_root

NOTHING_FLOWS = "the service rate falls to 0, so all clients end in one queue and nothing flows"

# The highest top. It limits the time: each level costs an inverse, at every arrival rate that a search tries.
MAX_LEVELS = 32_768
# If the rates depend on n, the first top is this far above their last change of form. It affects only the time: a
# lower one needs more doublings, and a higher one wastes levels on short queues.
_FIRST_LEVELS = 60
# Where lambda is put into formulas, it is written with this many digits beyond the working precision.
_SPARE_DIGITS = 3

# The search for an arrival rate gives up after this many at which the law could not be found. Each of them is slow.
_MAX_FAILURES = 6
# A mean length this many times the wanted one is too long, and need not be known any better.
_OVERSHOOT = 4
# The search's tolerance in log(lambda), in epsilons. It leaves room for the rounding of the mean length.
_TOLERANCE = 50
# A search that misses the mean length by more than this, relatively, has ended at a jump and not at a root.
_LARGEST_MISS = 1e-6
# The reason for such a jump is looked for this far to each side, in log(lambda).
_SIDE_STEP = 1e-6


class _TailTooLong(ConvergenceError):
    """Even the highest top is too low. `mean_length` is that of the levels below it, so the true one is larger."""

    def __init__(self, mean_length: Real) -> None:
        super().__init__(
            f"at this load the tail of the queue's law cannot be bounded: lengths beyond {MAX_LEVELS:,} may matter"
        )
        self.mean_length = mean_length


@lru_cache(maxsize=64)
def _with_arrival_rate(levels: Levels, decimal: str) -> Levels:
    return levels.with_values({LAMBDA: sp.Rational(decimal)})


class LoneQueue:
    """One queue with Poisson arrivals, to be solved at any arrival rate.

    Parameters
    ----------
    levels : Levels
        The queue. Its rates may hold the symbol lambda, and no other but n.
    arithmetic : Arithmetic
        The number system of all arguments and results.

    Attributes
    ----------
    is_homogeneous : bool
        Whether the rates stop depending on n at some level, so that freezing them there is exact.
    """

    def __init__(self, levels: Levels, arithmetic: Arithmetic) -> None:
        self.levels = levels
        self.arithmetic = arithmetic
        self.is_homogeneous = not any(block.has(N) for block in levels.at(N))
        self._tables: dict[int, LevelTable] = {}
        # Past the threshold, it can take a level for each phase until all those that occur have appeared.
        settled = levels.threshold + len(levels.phases)
        self._first_top = settled + (1 if self.is_homogeneous else _FIRST_LEVELS)

    def law(self, arrival_rate: Real, enough: Real = math.inf, *, lowest_top: int = 0) -> Law | Real:
        """Return the queue's law; or its capacity, if the arrival rate is not below that.

        If the mean length exceeds `enough`, the law may be rough: it then only shows that. The rates are frozen at
        `lowest_top` or above.

        Raises
        ------
        ConvergenceError, LimitError
            If the effect of freezing the rates cannot be bounded.
        """
        top = max(self._first_top, lowest_top)
        mean_below_top = math.inf
        while top <= MAX_LEVELS:
            table, capacity = self._frozen_at(top, arrival_rate)
            if not self.is_homogeneous:
                far = self._far_levels(arrival_rate)
                states = far.reached(top, table.live[top])
                capacity = far_capacity(far, states, arrival_rate, self.arithmetic.array)
            if arrival_rate >= capacity:
                return capacity

            law, s = self._frozen_law(table, arrival_rate)
            if self.holds_at(law, arrival_rate, s, 0 * s):
                return law
            # A frozen tail may be far too heavy, so only the levels below it can show that the mean is too large.
            mean_below_top = law.head.cumulants(s, 0 * s, self.arithmetic).s
            if mean_below_top > enough:
                return law
            require_some_bound(law, self._far_levels(arrival_rate), arrival_rate, MAX_LEVELS)
            top *= 2
        raise _TailTooLong(mean_below_top)

    def stable_law(self, arrival_rate: Real, *, lowest_top: int = 0) -> Law:
        """Return the queue's law, at an arrival rate that is known to be below its capacity."""
        law = self.law(arrival_rate, lowest_top=lowest_top)
        assert isinstance(law, Law)
        return law

    def capacity(self, arrival_rate: Real) -> Real:
        """Return the capacity of a queue that `is_homogeneous`."""
        _, capacity = self._frozen_at(self._first_top, arrival_rate)
        return capacity

    def holds_at(self, law: Law, arrival_rate: Real, s: Real, t: Real) -> bool:
        """Return whether a result of `self.law` is still right at the tilt (s, t), which may favour its frozen tail."""
        if self.is_homogeneous:
            return True
        return is_freezing_negligible(law, self._far_levels(arrival_rate), arrival_rate, s, t)

    def law_with_mean(self, mean: Real, guess: Real) -> tuple[Law, Real]:
        """Return the law whose mean length is `mean`, and its arrival rate. The search for that starts at `guess`.

        Raises
        ------
        InputError, ConvergenceError
            If no arrival rate gives this mean, or the law cannot be found at the one that does.
        """
        return _ArrivalSearch(self, mean).solve(guess)

    def weights(self, arrival_rate: Real, top: int) -> Weights:
        """Return the weights of levels 0 to `top`. The queue must be stable."""
        law = self.stable_law(arrival_rate)
        assert law.tail is not None
        # If freezing is not exact, it stays as far above `top` as it had to be above the empty queue.
        frozen_from = max(top + 2, law.tail.start) if self.is_homogeneous else top + law.tail.start
        table, _ = self._frozen_at(frozen_from, arrival_rate)
        shares = fold(table, arrival_rate, self.arithmetic).shares
        return weights_from_shares(shares[: top + 1], table.blocks)

    def _levels_at(self, arrival_rate: Real) -> Levels:
        """The queue with a value for lambda."""
        if LAMBDA not in self.levels.symbols:
            return self.levels
        digits = round(self.arithmetic.digits) + _SPARE_DIGITS
        return _with_arrival_rate(self.levels, mpmath.nstr(mpmath.mpf(arrival_rate), digits))

    def _far_levels(self, arrival_rate: Real) -> FarLevels:
        return far_levels(self._levels_at(arrival_rate))

    def _table(self, top: int, arrival_rate: Real) -> LevelTable:
        """The matrices up to `top`. They are kept, unless they depend on the arrival rate."""
        if LAMBDA in self.levels.symbols:
            return level_blocks(self._levels_at(arrival_rate), top, self.arithmetic)
        if top not in self._tables:
            self._tables[top] = level_blocks(self.levels, top, self.arithmetic)
        return self._tables[top]

    def _frozen_at(self, top: int, arrival_rate: Real) -> tuple[LevelTable, Real]:
        """The table with the rates frozen at `top`, made stable if need be; and its capacity before that change."""
        blocks, live = self._table(top, arrival_rate)
        # The live phases may cycle with the level. The last two levels stand for all higher ones, so they get every
        # phase of a whole cycle.
        live = live.copy()
        live[top - 1 :] = live[top - len(self.levels.phases) :].any(axis=0)

        capacity = fixed_capacity(blocks.map(lambda block: block[top]), live[top], arrival_rate)
        if capacity <= arrival_rate:
            # The true rates may recover further up. Extra departures make the frozen queue stable, so that it can be
            # folded. Like the rest of the freezing, that is accepted only if the top has too little weight to matter.
            departures = blocks.departures.copy()
            departures[top] += linear.identity_like(departures[top]) * (2 * arrival_rate)
            blocks = blocks._replace(departures=departures)
        return LevelTable(blocks, live), capacity

    def _frozen_law(self, table: LevelTable, arrival_rate: Real) -> tuple[Law, Real]:
        """The law of the frozen queue, and the s at which it gives the weights of this arrival rate."""
        arithmetic = self.arithmetic
        folded = fold(table, arrival_rate, arithmetic)
        top = len(folded.logs) - 1
        # A `Law` is scaled so that its tail stops decaying at s = 0.
        decay = spectral_radius(folded.tail_step, arithmetic)
        s = arithmetic.log(decay)
        lengths = arithmetic.array(range(top + 1))
        logs = folded.logs - lengths * s
        rates = table.blocks.departures.sum(axis=2)
        head = atoms_of(arithmetic, logs[:top], lengths[:top], folded.shares[:top], rates[:top])
        tail = GeometricTail(top, logs[top], folded.shares[top], folded.tail_step / decay, rates[top])
        return Law(arithmetic, arrival_rate / decay, head, tail=tail), s


# What came of one arrival rate: the law, the capacity that the rate exceeds, or the reason why neither was found.
_Outcome: TypeAlias = "Law | Real | AbtasepError"


class _ArrivalSearch:
    """The search, in log(lambda), for the arrival rate at which a queue has the mean length `mean`.

    It compares m/(1 + m) in place of the mean length m. That is lambda/capacity for an M/M/1 queue, and tends to 1 at
    capacity for others. So lambda/capacity continues it to the rates at which there is no law.
    """

    def __init__(self, queue: LoneQueue, mean: Real) -> None:
        self._queue = queue
        self._mean = mean
        self._arithmetic = queue.arithmetic
        self._outcome: _Outcome | None = None  # of the latest rate
        self._last_solved_rate: Real | None = None
        self._failures: list[ConvergenceError | LimitError] = []

    def solve(self, guess: Real) -> tuple[Law, Real]:
        """Return the law and its arrival rate."""
        arithmetic = self._arithmetic
        start = arithmetic.log(arithmetic.number(guess))
        log_rate = increasing_root(self._excess, start, _TOLERANCE * arithmetic.epsilon).point
        # The excess changes by 1/(1 + m) times the relative change in m.
        miss = abs(self._excess(log_rate)) * (1 + self._mean)
        if miss > _LARGEST_MISS or not isinstance(self._outcome, Law):
            raise self._reason_for_jump(log_rate)
        return self._outcome, arithmetic.exp(log_rate)

    def _excess(self, log_rate: Real) -> Real:
        """log(m/(1 + m)) at this arrival rate, less its wanted value. Where m is unknown, only the sign counts."""
        log = self._arithmetic.log
        rate = self._arithmetic.exp(log_rate)
        try:
            found = self._queue.law(rate, enough=_OVERSHOOT * (self._mean + 1))
        except (ConvergenceError, LimitError) as failure:
            self._note_failure(failure)
            return 1  # a lower rate has a lighter tail
        except InputError as invalid_rates:
            # Rates that depend on lambda may be valid only for some range of it. Turn back towards that range.
            if LAMBDA not in self._queue.levels.symbols or self._last_solved_rate is None:
                raise
            self._outcome = invalid_rates
            return 1 if rate > self._last_solved_rate else -1

        self._outcome = found
        self._last_solved_rate = rate
        if isinstance(found, Law):
            mean_length = found.cumulants(log(rate / found.scale), 0).s
            return log(1 + 1 / self._mean) - log(1 + 1 / mean_length)
        capacity = found
        if capacity == 0:
            raise InputError(NOTHING_FLOWS)
        return log(rate / capacity) + log(1 + 1 / self._mean)

    def _note_failure(self, failure: ConvergenceError | LimitError) -> None:
        """Record that the law could not be found at the latest rate. Raise if the search is hopeless."""
        if isinstance(failure, _TailTooLong) and failure.mean_length < self._mean:
            # Only a higher rate could give the mean, and its tail would be longer still.
            raise ConvergenceError(f"{failure}, and a large ring may condense") from None
        self._outcome = failure
        self._failures.append(failure)
        if self._last_solved_rate is None:
            if len(self._failures) > _MAX_FAILURES:
                raise self._failures[0] from None
            return
        # A `LimitError` comes early, and costs little. Once some rate has worked, only the slow failures count.
        slow_failures = [known for known in self._failures if isinstance(known, ConvergenceError)]
        if len(slow_failures) > _MAX_FAILURES:
            raise failure from None

    def _reason_for_jump(self, log_rate: Real) -> AbtasepError:
        """The error that best says why the mean length jumps past the wanted one at this rate."""
        neighbours = []
        for side_step in (-_SIDE_STEP, _SIDE_STEP):
            self._excess(log_rate + side_step)
            neighbours.append(self._outcome)
        for outcome in neighbours:
            if type(outcome) is InputError:  # and not its subclass, `LimitError`
                return InputError(f"no arrival rate gives the queue this density: {outcome}")
        if self._failures:
            return self._failures[-1]
        return ConvergenceError("no arrival rate gives the queue this density: a large ring may condense")
