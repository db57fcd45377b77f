"""To how many digits a formula must be compared with the truth.

A mistake need not show in the leading digits. So a base number of digits is raised by those that can be *hidden*:

- by the formula, in a small term or a long constant (see `evaluation.Magnitudes`);
- by the model, in a small part of a rate, a threshold that a queue seldom reaches, or a faint effect of finite size.

Usually every point gets the base and both. Where the truth is slow to compute, the base is lower, and only one point
gets the model's hidden digits.
"""

import math
from collections.abc import Iterable

from abtasep.verification.checking.evaluation import Magnitudes
from abtasep.verification.checking.subjects.subject import AnySubject
from abtasep.verification.domain import Point

# The bases, which docs/checking.md promises. A higher one costs time at every point.
USUAL_DIGITS = 30
_DIGITS_IF_SLOW = 6
FLOAT_DIGITS = 10  # what a computation in float64 is trusted with, so that so many come at no extra cost
SPARE_DIGITS = 10  # by which one computation must be finer than another, for its own rounding not to count
# With the base and the spare digits, this stays within `numeric.precision.MAX_DIGITS`.
MOST_HIDDEN_DIGITS = 900


class DigitsNeeded:
    """The digits that the formula of `subject` needs, as judged at the usual point `start` and at those seen since."""

    def __init__(self, subject: AnySubject, start: Point) -> None:
        self._subject = subject
        self._of_formula = Magnitudes(subject.formula)
        self._is_slow = subject.is_slow(start)
        hidden = max(subject.digits_hidden_by_setting(start), subject.digits_hidden_in_rates(start))
        # It may be infinite, and any number beyond the limit has the same effect.
        self._hidden_by_model = math.ceil(min(hidden, 2 * MOST_HIDDEN_DIGITS))

    def see(self, points: Iterable[Point]) -> None:
        """Take account of the sizes of the formula's parts at `points`, which are about to be tested."""
        self._of_formula.see(self._subject.values(point) for point in points)

    @property
    def _hidden_in_all(self) -> int:
        return self._of_formula.hidden_digits + self._hidden_by_model

    @property
    def are_out_of_reach(self) -> bool:
        """Whether too many could be hidden. Then only the base is compared, which can refute but not confirm."""
        return self._hidden_in_all > MOST_HIDDEN_DIGITS

    def _base_plus(self, hidden: int) -> int:
        if self.are_out_of_reach:
            hidden = 0
        if self._is_slow:
            return max(_DIGITS_IF_SLOW + hidden, FLOAT_DIGITS)
        return USUAL_DIGITS + hidden

    @property
    def at_one_point(self) -> int:
        """The digits that at least one point must get."""
        return self._base_plus(self._hidden_in_all)

    @property
    def at_every_point(self) -> int:
        """The digits that every point must get."""
        return self._base_plus(self._of_formula.hidden_digits) if self._is_slow else self.at_one_point

    @property
    def if_there_is_time(self) -> int:
        """The digits that one point is given for good measure, where the others had fewer than usual."""
        return min(self.at_every_point + SPARE_DIGITS, USUAL_DIGITS)
