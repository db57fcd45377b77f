"""Compare a formula with exact values: the first witness of `check`.

It takes up to two steps, each with a time limit: the `comparison` on a cover, and then either the `shrinking` of a
counterexample or one point with more digits.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from abtasep._support.errors import InputError
from abtasep._support.wording import argument
from abtasep.verification.checking.comparison.mismatch import Mismatch, place
from abtasep.verification.checking.comparison.stages import Comparison
from abtasep.verification.checking.cover import Cover, NoValidPoint
from abtasep.verification.checking.report import Report, refutation, undecided
from abtasep.verification.checking.shrinking import ever_simpler
from abtasep.verification.checking.subjects.subject import AnySubject
from abtasep.verification.domain import Point
from abtasep.verification.judge import Settings
from abtasep.verification.witnesses import Steps, Testimony, Unfinished

# Seconds, at depth 1, for steps that a verdict can do without. They are short, so that a user is not kept waiting.
_SECONDS_TO_SHRINK = 3
_SECONDS_FOR_MORE_DIGITS = 3

# The difference from the derived formula is evaluated at so many points. One that is 0 is slow to evaluate.
POINTS_FOR_THE_DIFFERENCE = 40


def _cover_of(subject: AnySubject, seed: int, depth: int) -> Cover:
    space = subject.space
    try:
        return Cover(space, subject.formula, subject.branching(), subject.fixed, seed, depth)
    except NoValidPoint:
        # The model's own complaint, at the centre of the space, says more than ours.
        subject.require_valid(space.point((0.0,) * space.dimensions))
        raise InputError(
            f"no values were found at which the model is valid: set more of them with {argument('parameters')}"
        ) from None


class Compared(NamedTuple):
    """What later steps need of the comparison with exact values."""

    report: Report
    mismatch: Mismatch | None = None
    agreed: tuple[Point, ...] = ()  # the first points that agreed
    lacks_values: bool = False  # whether the formula has no value in places


class NumericWitness:
    """The exact values that test the formula of `subject`. After `report`, `compared` holds what came of them."""

    def __init__(self, subject: AnySubject, settings: Settings, steps: Steps) -> None:
        self._subject = subject
        self._settings = settings
        self._steps = steps
        self.compared = Compared(Report(Testimony("absent")))

    # These two are made at their first use, under a time limit, since to set them up may mean solving the model.

    @cached_property
    def cover(self) -> Cover:
        """The points at which the formula is tested."""
        return _cover_of(self._subject, self._settings.seed, self._settings.depth)

    @cached_property
    def comparison(self) -> Comparison:
        """What compares the formula with the truth. In a new process its record is empty: use `compared`."""
        return Comparison(self._subject, self.cover)

    def report(self) -> Report:
        """Compare, and then shrink a counterexample or try more digits. Call this once."""
        try:
            self.compared = self._steps.run("numeric", self._settings.timeout, self._compare)
        except Unfinished as reason:
            self.compared = self._with_the_record(undecided(reason))
            return self.compared.report
        report = self.compared.report
        if self.compared.mismatch:
            return refutation(str(self._shrunk(self.compared.mismatch)))
        if not report.counterexample:
            with suppress(Unfinished):
                return self._steps.run(
                    "digits", self._settings.briefly(_SECONDS_FOR_MORE_DIGITS), self._more_digits
                )
        return report

    def _compare(self) -> Compared:
        start = self.cover.start
        if reason := self._subject.ruled_out(start):
            return Compared(refutation(f"{place(start)}{reason}"))
        if mismatch := self.comparison.run():
            return Compared(Report(Testimony("refuted")), mismatch)
        return self._with_the_record(Report(self._testimony_of_agreement()))

    def _with_the_record(self, report: Report) -> Compared:
        if "comparison" not in vars(self):  # where `cached_property` keeps its value
            return Compared(report)
        record = self.comparison.record
        agreed = tuple(record.agreed)[:POINTS_FOR_THE_DIFFERENCE]
        return Compared(report, agreed=agreed, lacks_values=bool(record.unexcused()))

    def _more_digits(self) -> Report:
        if mismatch := self.comparison.try_more_digits():
            return refutation(str(mismatch))  # not shrunk, since each try would be as slow as this one
        record = self.comparison.record
        if self.compared.report.testimony.outcome == "agrees" and record.agreed:
            return Report(Testimony("agrees", record.covered()))
        return self.compared.report

    def _shrunk(self, mismatch: Mismatch) -> Mismatch:
        """The mismatch at the simplest point that is found in a short time."""
        found = [mismatch]

        def is_wrong(point: Point) -> bool:
            return self.comparison.mismatch_at(point) is not None

        def shrink() -> list[Mismatch]:
            for point in ever_simpler(self.cover.space, mismatch.point, is_wrong, self._settings.seed):
                found.append(self.comparison.mismatch_at(point) or found[-1])
            return found

        with suppress(Unfinished):
            found = self._steps.run("shrinking", self._settings.briefly(_SECONDS_TO_SHRINK), shrink)
        return found[-1]

    def _testimony_of_agreement(self) -> Testimony:
        record = self.comparison.record
        gaps = self.comparison.gaps()
        if not record.agreed:
            return Testimony("absent", gaps[0])
        if gaps:
            return Testimony("undecided", f"it agrees at {len(record.agreed):,} points, but {gaps[0]}")
        return Testimony("agrees", record.covered())
