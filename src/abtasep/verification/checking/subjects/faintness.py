"""How many digits down a threshold of a queue's rates can first show in the flow of a ring.

A formula that overlooks a threshold is wrong by about the chance that a queue has that length. This file estimates the
chance, to within a few digits, so that `check` can compare enough of them.

Notation (section 4 of the paper):

- w(n) = 1/(r(1) ... r(n)): the weight of level n, where r is the mean service rate. G(x) is the sum of w(n) x^n.
- m: the clients per queue. On a large ring level n has the chance w(n) x^n / G(x), for the x that gives the mean m.
- Z(L, N): the total weight of a ring of L queues and N clients. There level n has the chance
  w(n) Z(L - 1, N - n) / Z(L, N). That can be far smaller: the other queues may have few clients left to give.
- By the saddle point, Z(L, N) is G(x)^L / x^N for the x of m = N/L, up to a power of N that costs few digits.

Without partial balance there are no such weights, and the fastest phase's rate stands in for r.
"""

import math
from fractions import Fraction

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from abtasep._support.types import Floats
from abtasep.models.queues.levels import Levels
from abtasep.numeric.precision import FLOAT64
from abtasep.numeric.queues.level_weights import has_product_form, product_weights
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
        log_mean = math.log(mean.numerator) - math.log(
            mean.denominator
        )  # the mean may be too small for a float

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


def _mean_rates(levels: Levels, top: int) -> Floats:
    """r(n) for n from 0 to `top`. It is 0 on the empty level, and on any other that does not serve."""
    fastest: Floats = service_rates(levels, top).max(axis=1)
    if fastest[1:].all() and has_product_form(levels):
        return np.concatenate([[0], product_weights(levels, top, FLOAT64).mean_rates[1:]])
    return fastest


def digits_down_to_thresholds(levels: Levels, mean_length: Fraction, queues: int | None = None) -> float:
    """Return about -log10 of the chance of the rarest level that is at a threshold or beside one.

    The ring has so many `queues`, or is large if that is None. The rarest level may be a low one, if queues are long.
    """
    longest = math.inf if queues is None else int(mean_length * queues)
    thresholds = [level for level in thresholds_of(levels) if level <= longest]
    if not thresholds or mean_length == 0 or queues == 1:
        return 0
    if thresholds[-1] > _FARTHEST_WEIGHED_LEVEL:
        return math.inf
    mean_length = min(mean_length, Fraction(_FARTHEST_WEIGHED_LEVEL))
    top = int(min(thresholds[-1] + 1 + math.ceil(_MEAN_LENGTHS_KEPT * mean_length), longest))
    rates = _mean_rates(levels, top)

    # A queue never falls below a level that does not serve. So from here on, lengths count from the last such level.
    bottom = int(np.flatnonzero(rates == 0)[-1])
    if mean_length <= bottom:
        return 0
    mean_length -= bottom
    weights = _Weights(rates[bottom + 1 :])
    lengths = {level + step - bottom for level in thresholds for step in (-1, 0, 1)}
    lengths &= set(range(top - bottom + 1))

    if queues is None:
        log_chances = list(weights.log_law(mean_length)[list(lengths)])
    else:
        clients = int(mean_length * queues)
        log_chances = [weights.log_chance(length, queues, clients) for length in lengths if length <= clients]
    return float(-min(log_chances, default=0) / math.log(10))
