"""Go through a cover in search of a point at which the formula misses the truth.

`Comparison.run` works in stages, and stops at the first mismatch. The stages are:

1. the generic points, at every usual size;
2. each branch, and all sizes up to the last threshold;
3. the ends of the space, one by one;
4. both sides of the model's own transitions, such as condensation, which no formula for a rate shows;
5. a few larger sizes.

A stage is built only when its turn comes, so a plain mistake is refuted before any branch is sought. Each point ends
in one of four ways: a mismatch, agreement, a formula with no value, or a truth that cannot be computed. The last
three go into a `Record`. If there is no mismatch, the formula is confirmed unless there are `gaps`.
"""

from collections.abc import Iterator, Sequence

from abtasep._support.errors import AbtasepError, InputError
from abtasep.verification.checking.comparison.digits import MOST_HIDDEN_DIGITS, DigitsNeeded
from abtasep.verification.checking.comparison.mismatch import Mismatch, PointComparer
from abtasep.verification.checking.comparison.record import Record
from abtasep.verification.checking.cover import Cover
from abtasep.verification.checking.evaluation import Undefined
from abtasep.verification.checking.subjects.subject import NOT_FINITE, AnySubject, NoExactValue
from abtasep.verification.domain import Point


class Comparison:
    """The comparison of the formula of `subject` with its truth, on `cover`. `record` holds what has come of it."""

    def __init__(self, subject: AnySubject, cover: Cover) -> None:
        self._subject = subject
        self._cover = cover
        self._digits = DigitsNeeded(subject, cover.start)
        self._comparer = PointComparer(subject)
        self.record = Record(cover)

    def run(self) -> Mismatch | None:
        """Return the first mismatch on the cover, if any. Raise an InputError if the formula has a value nowhere."""
        for stage in self._stages():
            if mismatch := self._first_mismatch(stage):
                return mismatch
        record = self.record
        if record.undefined and not record.agreed and not record.unknown:
            raise InputError(NOT_FINITE)
        # Where the truth is slow, no point has yet had the digits that the model can hide.
        digits = self._digits.at_one_point
        point = self._point_to_repeat(digits)
        return None if point is None else self._test_and_record(point, digits)

    def _stages(self) -> Iterator[Sequence[Point]]:
        cover = self._cover
        yield cover.generic()
        if self.record.unknown and not self.record.agreed:
            return  # this subject has no exact values
        yield cover.past_the_thresholds()
        yield from cover.ends(self.can_judge)
        yield self._across_transitions()
        yield [point for point in cover.spots() if self.can_judge(point)]

    def _across_transitions(self) -> list[Point]:
        """Points across the model's transitions, at the first generic parameters for which it has any."""
        for generic in self._cover.generic_reals():
            try:
                points = self._subject.across_transitions(generic)
            except (NoExactValue, AbtasepError) as reason:
                self.record.unknown[generic] = str(reason)
                continue
            if points:
                self.record.has_crossed_transitions = True
                return points
        return []

    def _first_mismatch(self, stage: Sequence[Point]) -> Mismatch | None:
        new_points = [point for point in dict.fromkeys(stage) if point not in self.record.agreed]
        self._digits.see(new_points)
        digits = self._digits.at_every_point
        for point in new_points:
            if mismatch := self._test_and_record(point, digits):
                return mismatch
        return None

    def _test_and_record(self, point: Point, digits: int) -> Mismatch | None:
        try:
            mismatch = self._comparer.mismatch(point, digits)
        except Undefined:
            self.record.undefined.append(point)
            return None
        except NoExactValue as reason:
            self.record.unknown[point] = str(reason)
            return None
        if mismatch is None:
            self.record.agreed[point] = digits
        return mismatch

    def _point_to_repeat(self, digits: int) -> Point | None:
        """The first point that agreed, unless it has had `digits` digits already."""
        point = self.record.first_agreed
        if point is None or self.record.agreed[point] >= digits:
            return None
        return point

    def try_more_digits(self) -> Mismatch | None:
        """If `run` made do with few digits, repeat one point with more. It is no gap if they cannot be had."""
        digits = self._digits.if_there_is_time
        point = self._point_to_repeat(digits)
        if point is None:
            return None
        try:
            mismatch = self._comparer.mismatch(point, digits)
        except (Undefined, NoExactValue):
            return None
        if mismatch is None:
            self.record.agreed[point] = digits
        return mismatch

    def gaps(self) -> list[str]:
        """Return each reason why a run that found no mismatch still does not confirm the formula."""
        gaps = self.record.gaps()
        if self._digits.are_out_of_reach:
            gaps.append(f"a difference could lie beyond the first {MOST_HIDDEN_DIGITS} digits")
        point = self.record.first_agreed
        if point is not None and (doubt := self._subject.doubt_of_agreement(point)):
            gaps.append(doubt)
        return gaps

    # Questions about any one point, on the cover or not. They leave the record as it is.

    def can_judge(self, point: Point) -> bool:
        """Return whether the truth at `point` can be computed."""
        return self._comparer.has_truth(point, self._digits.at_every_point)

    def mismatch_at(self, point: Point) -> Mismatch | None:
        """Return the mismatch at `point`. None if the formula agrees there, or if it or the truth has no value."""
        try:
            return self._comparer.mismatch(point, self._digits.at_every_point)
        except (Undefined, NoExactValue):
            return None
