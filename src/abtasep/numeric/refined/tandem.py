"""The throughput of a long ring of identical queues in tandem, when it has no product form.

Each queue passes its clients on to the next (section 2.3 of the paper). A mean field would feed each queue with a
Poisson stream, and miss that departures come in bursts. But in a long ring all queues are alike, so the stream that a
queue sends has the same law as the stream that it receives. This module finds that fixed point by iteration. The method
is not in the paper; docs/mathematics.md describes it under "The refined theory".

Terms:

- *client*: what a queue holds. If each car is a queue, its clients are the empty sites ahead of it, and each hop
  passes one to the car behind. A jam is then a run of empty queues.
- *phase*: the internal state of a queue, which sets its service rate. For a car, whether it is fast or slow.
- *throughput*: the mean number of clients that leave a queue per unit of time. Times queues per site, it is the flow.
- *capacity*: the throughput of a queue that is never empty.
- *stream*: the times at which clients pass from one queue to the next. It is kept as a `PointProcess`: a Markov chain
  of a few *hidden states*, some of whose moves are the passages.
- *probe* (s, z): a measurement of a stream, the mean of z^(number of passages) over an exponential time of rate s.
- *pairings*: the mean products of a probe of the past with a probe of the future. They record a stream's rate and its
  memory in two small matrices.

The ring is unrolled into a line, whose first queue is fed with a Poisson stream. Each step goes one queue further:

1. Fit a stream with a few hidden states to the pairings of the last queue's departures (`point_process`). This is the
   approximation: the true departures have a hidden state for every length of every queue upstream.
2. Feed the next queue with that stream, and solve it exactly, as a quasi-birth-death process (`fed_queue`). Play the
   stream faster or slower until the queue has the mean length that the ring's density demands (`_RateSearch`).
3. Compute the pairings of this queue's departures (`departure_pairings`). Their rate is the step's throughput.

At the fixed point, step 2 no longer has to change the stream's speed. Nothing guarantees that the iteration gets there,
so `Tandem.throughputs` returns its whole history, and the caller judges the error from several runs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from abtasep._support import linear
from abtasep._support.errors import ConvergenceError
from abtasep._support.types import Floats
from abtasep.models.queues.levels import Blocks
from abtasep.numeric.refined.fed_queue import Server, SteadyState, departure_pairings, feed, steady_state
from abtasep.numeric.refined.point_process import Pairings, PointProcess, Probes, poisson, realisation

# None of the numbers below is derived. Each comment says what the number trades off.

# The z of successive probes, in rotation. z = 0 sees only whether any client passes, and z = 0.9 counts up to about
# ten, so together they see both gaps and bursts.
_PROBE_Z = (0.0, 0.6, 0.9)
# The slowest probe lasts this many times the queue's slowest transition, so as to outlast its jams. A wider range
# spreads the same number of probes more thinly.
_LONGEST_PROBE = 1_000

# Large jams build up over hundreds of queues. To shorten the way, each step goes on by this share of the last change
# in the pairings. More would overshoot more often, to pairings that no stream has.
_MOMENTUM = 0.4
# A run ends early once its last `_SETTLED_STEPS` throughputs lie within `_SETTLED_SPREAD` of each other, relatively,
# but not before it has `_MIN_STEPS`. Looser values save steps, and risk taking a slow drift for the fixed point.
_SETTLED_STEPS = 15
_SETTLED_SPREAD = 3e-5
_MIN_STEPS = 20

# Relative tolerances on the queue's mean length. The rough one saves time while the last `_RECENT_STEPS` throughputs
# differ by more than it anyway. The fine one is well below `_SETTLED_SPREAD`, so that its noise lets a run settle.
_ROUGH_TOLERANCE = 1e-4
_FINE_TOLERANCE = 1e-6
_RECENT_STEPS = 3
# The Poisson step is the mean field, which is exact under partial balance. It is solved almost to rounding.
_POISSON_TOLERANCE = 1e-12

# The search for the input's rate. Rounding can keep a very long or very stiff queue from a tight tolerance, so after
# `_STRICT_ATTEMPTS` the rough one will do.
_STRICT_ATTEMPTS = 15
_MAX_ATTEMPTS = 40
# The highest log-odds leave a relative gap of exp(-14), about 1e-6, to capacity. Closer to it the throughput could
# hardly change, and the queue's equations become singular.
_MAX_LOG_ODDS = 14
# Safeguards of the secant method: the longest step, the shortest step whose slope is more than rounding, and the range
# of slopes that are believed. Tighter limits make the search slower, and wider ones let it jump far from the root.
_MAX_SECANT_STEP = 1
_MIN_SECANT_STEP = 1e-9
_MIN_SLOPE = 0.05
_MAX_SLOPE = 50

# A fitted stream has entries of any sign, and need not be a true stream. These are the ways in which that shows.
_BREAKDOWNS = (ConvergenceError, np.linalg.LinAlgError, ValueError, OverflowError)
_NO_INPUT = "no input gives the queue this density"


class Tandem:
    """A long ring of copies of one queue, whose rates depend on its length only through whether it is empty.

    Parameters
    ----------
    blocks : Blocks
        The queue's matrices, indexed by (length, phase before, phase after), for the lengths 0 and 1. Those of length
        1 hold for all greater lengths. An arrival is taken to leave the phase as it is.
    probes : int
        The number of probes. A fitted stream can have at most one hidden state more than this.

    Attributes
    ----------
    unit : float
        The queue's fastest rate. All other rates here are in this unit, except those that `throughputs` returns.
    capacity : float
        The throughput of a queue that is never empty.
    drain : float
        The rate at which a jam, a long run of empty queues, loses queues at its head. It is infinite if there is no
        single such rate.

    Raises
    ------
    linear.SeveralLaws
        If the phase of a queue that is never empty has no single stationary law, so that there is no one capacity.
    """

    def __init__(self, blocks: Blocks[Floats], probes: int) -> None:
        all_rates = np.concatenate([blocks.departures, blocks.switches])
        self.unit: float = all_rates.max()
        departures = blocks.departures[1] / self.unit
        empty_switches = blocks.switches[0] / self.unit
        busy_switches = blocks.switches[1] / self.unit
        self._server = Server(
            departures=departures,
            busy=-linear.outflow(busy_switches, departures),
            empty=-linear.outflow(empty_switches, np.zeros_like(departures)),
        )

        # The phase of a queue that is never empty changes by switches, and may change at departures too.
        busy_moves = departures + busy_switches
        self.capacity: float = linear.stationary_law(busy_moves) @ departures.sum(axis=1)
        self.drain = _drain_rate(self._server)
        self._probes = _spread_probes(
            count=probes,
            slowest_phase=busy_moves.sum(axis=1).min(),
            slowest_rate=all_rates[all_rates > 0].min() / self.unit,
        )

    def throughputs(self, mean: float, states: int, steps: int) -> Floats:
        """Iterate towards the fixed point, and return the throughput after each step.

        Parameters
        ----------
        mean : float
            The mean number of clients in a queue.
        states : int
            The most hidden states that a stream may have.
        steps : int
            The most steps to take after the Poisson one.

        Returns
        -------
        ndarray
            `steps` + 1 throughputs in the model's own units, or fewer if they have settled. The first is the mean
            field's.

        Raises
        ------
        ConvergenceError
            If at some step not even a Poisson stream gives the queue this mean length.
        """
        search = _RateSearch(self._server, self.capacity, mean)
        # A bad fit may overflow. That is noticed in the results, and raises one of `_BREAKDOWNS`.
        with np.errstate(all="ignore"):
            latest = self._first_departures(search)
            previous = latest
            history = [latest.rate]
            for step in range(1, steps + 1):
                if _has_settled(history):
                    break
                # Hidden states are added one at a time, and momentum waits until they are all there.
                states_so_far = min(step + 1, states)
                forecast = _extrapolated(previous, latest) if step >= states else latest
                fits = _fits_to_try(forecast, latest, states_so_far)
                previous = latest
                latest = self._next_departures(fits, search, _tolerance_after(history))
                history.append(latest.rate)
        return np.array([throughput * self.unit for throughput in history])

    def _first_departures(self, search: _RateSearch) -> Pairings:
        """The pairings of the departures from a queue with Poisson arrivals."""
        # An M/M/1 queue has the mean length m when it is busy for a share m/(1 + m) of the time.
        guess = min(self.capacity, self.drain) * search.mean / (1 + search.mean)
        with suppress(*_BREAKDOWNS):
            law = search.solve(poisson(guess), _POISSON_TOLERANCE)
            return departure_pairings(law, self._probes)
        raise ConvergenceError(_NO_INPUT)

    def _next_departures(self, fits: Iterator[_Fit], search: _RateSearch, tolerance: float) -> Pairings:
        """Steps 1 to 3: the pairings of the departures from a queue fed by the first of `fits` that works."""
        for fit in fits:
            with suppress(*_BREAKDOWNS):
                arrivals = realisation(fit.pairings, self._probes, fit.states)
                law = search.solve(arrivals, tolerance)
                return departure_pairings(law, self._probes)
        raise ConvergenceError(_NO_INPUT)


def _drain_rate(server: Server) -> float:
    """One over the mean time that a queue takes to serve its first client, after it has long been empty.

    In a long run of empty queues, each starts only when the one before it has served a client. So the run shortens at
    this rate, as a jam does when its cars pull away one by one.
    """
    try:
        idle_phases = linear.stationary_law(server.empty)
        time_to_departure = np.linalg.inv(-server.busy).sum(axis=1)
    except (linear.SeveralLaws, np.linalg.LinAlgError):
        # An empty queue never forgets its phase, or some phase never leads to a departure.
        return math.inf
    rate: float = 1 / (idle_phases @ time_to_departure)
    return rate


def _spread_probes(count: int, slowest_phase: float, slowest_rate: float) -> Probes:
    """Probes whose rates s are evenly spaced in log s, over the time scales on which the stream has a memory.

    `slowest_phase` is the least total rate of the moves from a phase of a busy queue, and `slowest_rate` the least rate
    of any one move.
    """
    # The geometric mean of the slowest phase's rate and the fastest rate, which is 1.
    fastest_probe = math.sqrt(slowest_phase) if slowest_phase > 0 else 1.0
    s = np.geomspace(fastest_probe, slowest_rate / _LONGEST_PROBE, count)
    return Probes(s, z=np.resize(_PROBE_Z, count))


class _Fit(NamedTuple):
    """What to fit a stream to, and with how many hidden states."""

    pairings: Pairings
    states: int


def _fits_to_try(forecast: Pairings, latest: Pairings, states: int) -> Iterator[_Fit]:
    """From bold to safe: with momentum, then without, then with fewer hidden states, down to a Poisson stream."""
    yield _Fit(forecast, states)
    for fewer_states in range(states, 0, -1):
        yield _Fit(latest, fewer_states)


def _extrapolated(previous: Pairings, latest: Pairings) -> Pairings:
    """`latest`, moved on by a share of the last change. At a fixed point that changes nothing."""
    return Pairings(
        direct=latest.direct + _MOMENTUM * (latest.direct - previous.direct),
        fired=latest.fired + _MOMENTUM * (latest.fired - previous.fired),
    )


def _ends_within(history: Sequence[float], steps: int, spread: float) -> bool:
    """Whether the last `steps` throughputs lie within a relative `spread` of each other."""
    recent = history[-steps:]
    return max(recent) - min(recent) <= spread * history[-1]


def _has_settled(history: Sequence[float]) -> bool:
    return len(history) >= _MIN_STEPS and _ends_within(history, _SETTLED_STEPS, _SETTLED_SPREAD)


def _tolerance_after(history: Sequence[float]) -> float:
    """How closely the next queue must have the right mean length."""
    is_nearly_still = _ends_within(history, _RECENT_STEPS, _ROUGH_TOLERANCE)
    return _FINE_TOLERANCE if is_nearly_still else _ROUGH_TOLERANCE


class _Attempt(NamedTuple):
    """The log-odds of a rate that was tried, and log(the mean length that it gave / the one wanted)."""

    log_odds: float
    excess: float


class _RateSearch:
    """Finds how fast to play a stream, so that the queue that it feeds has the mean length `mean`.

    The unknown is the *log-odds*, log(rate/(capacity - rate)). Every real value of it is a rate below capacity. For an
    M/M/1 queue it is exactly the logarithm of the mean length. So for other queues that logarithm should be close to a
    straight line, on which the secant method is quick. Successive streams of a run are much alike, so each search
    starts with the slope that the last one found.
    """

    def __init__(self, server: Server, capacity: float, mean: float) -> None:
        self.mean = mean
        self._server = server
        self._capacity = capacity
        self._slope = 1.0

    def solve(self, arrivals: PointProcess, tolerance: float) -> SteadyState:
        """Return the steady state of the queue, fed by `arrivals` at the right rate.

        If the queue is too short even at the highest log-odds, return it there: its throughput is all but the capacity.
        """
        log_odds = self._log_odds_at(arrivals.rate)
        last: _Attempt | None = None
        for attempts_made in range(_MAX_ATTEMPTS):
            law = steady_state(feed(self._server, arrivals.at_rate(self._rate_at(log_odds))))
            excess = math.log(law.mean_length / self.mean)
            allowed = tolerance if attempts_made < _STRICT_ATTEMPTS else _ROUGH_TOLERANCE
            is_saturated = excess < 0 and log_odds >= _MAX_LOG_ODDS
            if abs(excess) < allowed or is_saturated:
                return law

            if last is not None and abs(log_odds - last.log_odds) > _MIN_SECANT_STEP:
                secant = (excess - last.excess) / (log_odds - last.log_odds)
                self._slope = _clipped(secant, _MIN_SLOPE, _MAX_SLOPE)
            last = _Attempt(log_odds, excess)
            correction = _clipped(excess / self._slope, -_MAX_SECANT_STEP, _MAX_SECANT_STEP)
            log_odds = min(log_odds - correction, _MAX_LOG_ODDS)
        raise ConvergenceError(_NO_INPUT)

    def _log_odds_at(self, rate: float) -> float:
        """The log-odds of a rate. One at or above capacity gets the highest."""
        spare_capacity = max(self._capacity / rate - 1, math.exp(-_MAX_LOG_ODDS))
        return -math.log(spare_capacity)

    def _rate_at(self, log_odds: float) -> float:
        return self._capacity / (1 + math.exp(-log_odds))


def _clipped(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
