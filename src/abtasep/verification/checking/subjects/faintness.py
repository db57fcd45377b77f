"""How many digits down a threshold of a queue's rates can first show in the flow of a ring.

A formula that overlooks a threshold is wrong by about the chance that a queue has that length, times the relative
change of the rates there. This file estimates both, so that `check` can compare enough digits.

Notation (section 4 of the paper):

- w(n) = 1/(r(1) ... r(n)): the weight of level n, where r is the mean service rate. G(x) is the sum of w(n) x^n.
- m: the clients per queue. On a large ring level n has the chance w(n) x^n / G(x), for the x that gives the mean m.
- Z(L, N): the total weight of a ring of L queues and N clients. There level n has the chance
  w(n) Z(L - 1, N - n) / Z(L, N). That can be far smaller: the other queues may have few clients left to give.
- By the saddle point, Z(L, N) is G(x)^L / x^N for the x of m = N/L, up to a power of N that costs few digits.

Without partial balance there are no such weights. Each phase's rate is then tried as r, and the worst case is taken.
That is no bound: a threshold in a phase that is itself very rare can lie deeper.
"""

import math
from fractions import Fraction

import numpy as np
import sympy as sp
from scipy.optimize import brentq
from scipy.special import logsumexp

from abtasep._support.errors import InputError
from abtasep._support.types import Floats
from abtasep.models.queues.levels import Levels
from abtasep.numeric.precision import FLOAT64
from abtasep.numeric.queues.level_weights import has_product_form, product_weights
from abtasep.verification.checking.evaluation import Magnitudes, can_evaluate
from abtasep.verification.checking.subjects.thresholds import service_rates, thresholds_of

# A farther threshold counts as infinitely faint, and a longer mean length as this one. Raising it would cost a longer
# table of rates.
_FARTHEST_WEIGHED_LEVEL = 100_000
# The weights are cut off so many mean lengths past the threshold. Of a geometric law that leaves out 2%.
_MEAN_LENGTHS_KEPT = 4
# log x is sought this far beyond the logarithms of the rates. There one end of the table has all but 1e-13 of the law.
_SEARCH_MARGIN = 30
# No x gives the top level as the mean. A mean that high is lowered to this much below it.
_BELOW_THE_TOP = 1e-6


class _Weights:
    """The weights w(n) from n = 0 on, in logarithms, for the positive `rates` r(1), r(2), ..."""

    def __init__(self, rates: Floats) -> None:
        self._log_rates = np.log(rates)
        self._lengths = np.arange(len(rates) + 1)
        self._logs: Floats = np.concatenate([[0], -np.cumsum(self._log_rates)])

    def _log_fugacity(self, mean: Fraction) -> float:
        """log x, for the x that gives this positive mean length."""
        mean = min(mean, Fraction(self._lengths[-1] - _BELOW_THE_TOP))
        # The mean may be too small for a float.
        log_mean = math.log(mean.numerator) - math.log(mean.denominator)

        def excess(log_x: float) -> float:
            terms = self._logs + log_x * self._lengths
            return float(logsumexp(terms[1:] + np.log(self._lengths[1:])) - logsumexp(terms) - log_mean)

        lowest = self._log_rates.min() + min(log_mean, 0) - _SEARCH_MARGIN
        highest = self._log_rates.max() + _SEARCH_MARGIN
        return float(brentq(excess, lowest, highest))

    def log_law(self, mean: Fraction) -> Floats:
        """Return the logarithm of each level's chance on a large ring."""
        terms: Floats = self._logs + self._log_fugacity(mean) * self._lengths
        return terms - float(logsumexp(terms))

    def log_chance(self, length: int, queues: int, clients: int) -> float:
        """Return about the logarithm of one level's chance on a finite ring."""
        others = self._log_total(queues - 1, clients - length)
        return float(self._logs[length]) + others - self._log_total(queues, clients)

    def _log_total(self, queues: int, clients: int) -> float:
        """About log Z."""
        if clients == 0:
            return 0
        log_x = self._log_fugacity(Fraction(clients, queues))
        return queues * float(logsumexp(self._logs + log_x * self._lengths)) - clients * log_x


def _possible_mean_rates(levels: Levels, top: int) -> list[Floats]:
    """Rows that may be r(n), for n from 0 to `top`. Each is 0 just on the levels at which no phase serves.

    Under partial balance there is one, which is exact. Otherwise the queue may spend its time in the fastest phase, or
    in any single one.
    """
    by_phase = service_rates(levels, top)
    fastest: Floats = by_phase.max(axis=1)
    if fastest[1:].all() and has_product_form(levels):
        return [np.concatenate([[0], product_weights(levels, top, FLOAT64).mean_rates[1:]])]
    return [fastest, *(np.where(rates > 0, rates, fastest) for rates in by_phase.T)]


def _digits_of_rarest(rates: Floats, lengths: set[int], mean_length: Fraction, queues: int | None) -> float:
    """About -log10 of the least chance among `lengths`, if r(n) = rates[n]."""
    # A queue never falls below a level that does not serve. So from here on, lengths count from the last such level.
    bottom = int(np.flatnonzero(rates == 0)[-1])
    if mean_length <= bottom:
        return 0  # all clients get stuck, so the flow is 0 whatever the rates are
    mean_length -= bottom
    above_bottom = [length - bottom for length in lengths if bottom <= length < len(rates)]

    weights = _Weights(rates[bottom + 1 :])
    if queues is None:
        log_chances = list(weights.log_law(mean_length)[above_bottom])
    else:
        clients = int(mean_length * queues)
        log_chances = [weights.log_chance(n, queues, clients) for n in above_bottom if n <= clients]
    return float(-min(log_chances, default=0) / math.log(10))


def _digits_of_change(levels: Levels, threshold: int) -> int:
    """How many digits down the rates may change at `threshold`, by the sizes of the entries that act beside it."""
    acting = [
        value
        for entry, value in zip(levels.entries, levels.values)
        if entry.when(threshold - 1) or entry.when(threshold)
    ]
    magnitudes = Magnitudes(sp.Add(*filter(can_evaluate, acting), evaluate=False))
    magnitudes.see({"n": length} for length in (threshold - 1, threshold, threshold + 1))
    return magnitudes.hidden_digits


def digits_down_to_thresholds(levels: Levels, mean_length: Fraction, queues: int | None = None) -> float:
    """Return about how many digits of the flow stay right if one of the queue's thresholds is overlooked.

    The ring has so many `queues`, or is large if that is None. Infinity says that no number could be established.
    """
    longest = math.inf if queues is None else int(mean_length * queues)
    thresholds = [level for level in thresholds_of(levels) if level <= longest]
    if not thresholds or mean_length == 0 or queues == 1:
        return 0
    if thresholds[-1] > _FARTHEST_WEIGHED_LEVEL:
        return math.inf
    mean_length = min(mean_length, Fraction(_FARTHEST_WEIGHED_LEVEL))
    top = int(min(thresholds[-1] + 1 + math.ceil(_MEAN_LENGTHS_KEPT * mean_length), longest))
    try:
        possible_rates = _possible_mean_rates(levels, top)
    except InputError:  # a rate such as 2^n outgrows the table
        return math.inf

    # The rarest of these may be a low level, if queues are long.
    lengths = {level + step for level in thresholds for step in (-1, 0, 1)}
    of_chance = max(_digits_of_rarest(rates, lengths, mean_length, queues) for rates in possible_rates)
    of_change = max(_digits_of_change(levels, level) for level in thresholds)
    return of_chance + of_change
