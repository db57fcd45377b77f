"""Compare a formula with the truth on a cover, and keep count of what was covered."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from functools import cache

import mpmath

from abtasep._support.errors import AbtasepError, InputError
from abtasep.numeric.precision import MAX_DIGITS, working_digits
from abtasep.verification.checking.cover import Cover
from abtasep.verification.checking.evaluation import Magnitudes, Number
from abtasep.verification.checking.subjects.subject import NOT_FINITE, NoExactValue, Subject
from abtasep.verification.domain import Point

# Each is raised by the digits that the formula or the model can hide.
USUAL_DIGITS, DIGITS_IF_SLOW = 30, 6
FLOAT_DIGITS = 10  # what float64 is trusted with
SPARE_DIGITS = 10
MOST_HIDDEN_DIGITS = 900
PLAIN_MISS = 1e-7  # a smaller one is computed again, with more digits, before it counts
SHOWN_DIGITS, MOST_SHOWN_DIGITS = 8, 60
LARGEST_SHOWN_DENOMINATOR = 60
MOST_UNDEFINED_SHARE = 1 / 3


def shown(point: Point) -> str:
    """Exactly, so that it can be typed in."""

    def number(value: Fraction | int) -> str:
        written = Context(prec=200).divide(Decimal(value.numerator), Decimal(value.denominator))
        is_decimal = value.denominator > LARGEST_SHOWN_DENOMINATOR and written == value
        return f"{written:g}" if is_decimal else str(value)

    return ", ".join(f"{name} = {number(value)}" for name, value in point.items())


def place(point: Point) -> str:
    return f"at {shown(point)}: " if point else ""


@dataclass(frozen=True)
class Mismatch:
    """`gap` is `claimed` less `found`, which may be too small to show in their digits."""

    point: Point
    claimed: Number
    found: Number
    gap: Number

    def __str__(self) -> str:
        needed = 3 - int(mpmath.log10(abs(self.gap) / (abs(self.found) or abs(self.gap))))
        digits = SHOWN_DIGITS if needed > MOST_SHOWN_DIGITS else max(needed, SHOWN_DIGITS)
        claimed, found = (mpmath.nstr(value, digits) for value in (self.claimed, self.found))
        difference = f", which differ by {mpmath.nstr(self.gap, 3)}" if needed > MOST_SHOWN_DIGITS else ""
        return f"{place(self.point)}claimed {claimed}, found {found}{difference}"


class Comparison:
    """`gaps` says why agreement at all the points that were judged still confirms nothing."""

    def __init__(self, subject: Subject, cover: Cover) -> None:
        self._subject, self._cover = subject, cover
        self._magnitudes = Magnitudes(subject.formula)
        self._is_slow = subject.is_slow(cover.start)
        faint = max(subject.faint_digits(cover.start), subject.digits_hidden_in_rates(cover.start))
        self._hidden_by_model = math.ceil(min(faint, 2 * MOST_HIDDEN_DIGITS))
        self._truth = cache(self._computed_truth)
        self.agreed: dict[Point, int] = {}  # and to how many digits
        self._undefined: list[Point] = []
        self._unknown: dict[Point, str] = {}
        self._transition_points: list[Point] = []

    @property
    def _hidden_digits(self) -> int:
        return self._magnitudes.hidden_digits + self._hidden_by_model

    def _digits_past(self, hidden: int) -> int:
        hidden = hidden if self._hidden_digits <= MOST_HIDDEN_DIGITS else 0
        return max(DIGITS_IF_SLOW + hidden, FLOAT_DIGITS) if self._is_slow else USUAL_DIGITS + hidden

    @property
    def digits(self) -> int:
        """For every point. Where the truth is slow, only one gets the digits that the model can hide."""
        return self._digits_past(self._magnitudes.hidden_digits if self._is_slow else self._hidden_digits)

    def _computed_truth(self, point: Point, digits: int) -> Number:
        try:
            return self._subject.truth(point, None if digits <= FLOAT_DIGITS else min(digits + 2, MAX_DIGITS))
        except AbtasepError as error:
            raise NoExactValue(str(error)) from None

    def _compare(self, point: Point, claimed: Number, digits: int) -> Mismatch | None:
        def is_beyond(found: Number, tolerance: float | Number) -> bool:
            return bool(abs(claimed - found) > tolerance * max(abs(claimed), abs(found)))

        tolerance, found = mpmath.mpf(10) ** -digits, self._truth(point, digits)
        if not is_beyond(found, tolerance):
            return None
        if not (claimed and found and is_beyond(found, PLAIN_MISS)):
            rough, found = found, self._truth(point, digits + SPARE_DIGITS)
            is_rounding_of_zero = not claimed and abs(found) < PLAIN_MISS * abs(rough)
            if is_rounding_of_zero or not is_beyond(found, tolerance):
                return None
        return Mismatch(point, claimed, found, claimed - found)

    def mismatch_at(self, point: Point, digits: int | None = None) -> Mismatch | None:
        """None if they agree there, or if either has no value. Nothing is recorded."""
        digits = digits or self.digits
        with working_digits(digits + 3 * SPARE_DIGITS):
            claimed = self._subject.claimed(point, digits + SPARE_DIGITS)
            try:
                return None if claimed is None else self._compare(point, claimed, digits)
            except NoExactValue:
                return None

    def can_judge(self, point: Point) -> bool:
        with working_digits(self.digits + 3 * SPARE_DIGITS):
            try:
                self._truth(point, self.digits)
            except NoExactValue:
                return False
        return True

    def _first_mismatch(self, points: Sequence[Point]) -> Mismatch | None:
        fresh = [point for point in dict.fromkeys(points) if point not in self.agreed]
        self._magnitudes.see(map(self._subject.values, fresh))
        digits = self.digits
        with working_digits(digits + 3 * SPARE_DIGITS):
            for point in fresh:
                if (claimed := self._subject.claimed(point, digits + SPARE_DIGITS)) is None:
                    self._undefined.append(point)
                    continue
                try:
                    if mismatch := self._compare(point, claimed, digits):
                        return mismatch
                    self.agreed[point] = digits
                except NoExactValue as reason:
                    self._unknown[point] = str(reason)
        return None

    def _across_transitions(self) -> list[Point]:
        for point in self._cover.generic_reals():
            try:
                self._transition_points = self._subject.across_transitions(point)
            except (NoExactValue, AbtasepError) as reason:
                self._unknown[point] = str(reason)
            if self._transition_points:
                break
        return self._transition_points

    def _stages(self) -> Iterator[Sequence[Point]]:
        cover = self._cover
        yield cover.generic()
        if self._unknown and not self.agreed:
            return
        yield cover.past_the_thresholds()
        yield from cover.ends(self.can_judge)
        yield self._across_transitions()
        yield [point for point in cover.spots() if self.can_judge(point)]

    def run(self) -> Mismatch | None:
        """The first point of the cover at which the formula is wrong."""
        for points in self._stages():
            if mismatch := self._first_mismatch(points):
                return mismatch
        if self._undefined and not (self.agreed or self._unknown):
            raise InputError(NOT_FINITE)
        try:
            return self._first_point_to(self._digits_past(self._hidden_digits))
        except NoExactValue as reason:
            self._unknown[next(iter(self.agreed))] = str(reason)
        return None

    def _first_point_to(self, digits: int) -> Mismatch | None:
        point = next(iter(self.agreed), None)
        if point is None or self.agreed[point] >= digits:
            return None
        with working_digits(digits + 3 * SPARE_DIGITS):
            mismatch = self._compare(point, self._subject.claimed(point, digits + SPARE_DIGITS), digits)
        if mismatch is None:
            self.agreed[point] = digits
        return mismatch

    def sharpen(self) -> Mismatch | None:
        """Where the cover had to make do with few digits, give one point more than it needs."""
        with suppress(NoExactValue):
            return self._first_point_to(min(self.digits + SPARE_DIGITS, USUAL_DIGITS))
        return None

    def _sizes(self, point: Point) -> Point:
        return point.only([whole.name for whole in self._cover.space.wholes])

    def _skipped_sizes(self) -> list[Point]:
        """Whole numbers at which the formula has no value, whatever the other variables, as at sites = 2."""
        judged = set(map(self._sizes, self.agreed))
        skipped = [size for size in dict.fromkeys(map(self._sizes, self._undefined)) if size not in judged]
        are_few = len(skipped) <= MOST_UNDEFINED_SHARE * (len(skipped) + len(judged))
        # A formula with no value at the end of the range may have none beyond it either.
        has_value_at_top = self._cover.top in map(self._cover.space.extent, judged)
        return skipped if are_few and has_value_at_top else []

    def holes_in_the_formula(self) -> list[Point]:
        """The points at which it has no value, other than at a few sizes that can be left out."""
        skipped = self._skipped_sizes()
        return [point for point in self._undefined if self._sizes(point) not in skipped]

    @property
    def gaps(self) -> list[str]:
        gaps = list(self._cover.gaps)
        if self._unknown:
            point, reason = next(iter(self._unknown.items()))
            gaps.insert(0, f"{place(point)}{reason}" if self.agreed else reason)
        if undefined := self.holes_in_the_formula():
            gaps.append(f"{place(undefined[0])}the formula has no value")
        if self._hidden_digits > MOST_HIDDEN_DIGITS:
            gaps.append(f"a difference could lie beyond the first {MOST_HIDDEN_DIGITS} digits")
        if self.agreed and (doubt := self._subject.doubt_of_agreement(next(iter(self.agreed)))):
            gaps.append(doubt)
        return gaps

    def _ranges(self) -> Iterator[str]:
        space, top = self._cover.space, self._cover.top
        if space.wholes:
            names = " and ".join(whole.name for whole in reversed(space.wholes))
            low = space.wholes[0].low
            larger = len({self._sizes(point) for point in self.agreed if space.extent(point) > top})
            every = (
                f"every {names} up to {top} sites"
                if space.wholes[1:]
                else f"every {names} from {low} to {top}"
            )
            yield every + f", and {larger} larger" * bool(larger)
        for axis in space.reals:
            values = [point[axis.name] for point in self.agreed]
            yield f"{axis.name} from {float(min(values)):.3g} to {float(max(values)):.4g}"

    @property
    def covered(self) -> str:
        """What the agreement rests on, in words."""
        count, branches = len(self.agreed), len(self._cover.branches)
        parts = [
            f"to {min(self.agreed.values())} digits at {count:,} point{'s' * (count != 1)}",
            *self._ranges(),
        ]
        if branches > 1:
            parts.append(f"{branches} branches")
        if self._transition_points:
            parts.append("both sides of the model's thresholds")
        if skipped := self._skipped_sizes():
            others = f" and {len(skipped) - 1} more" * bool(skipped[1:])
            parts.append(f"not at ({shown(skipped[0])}){others}, where the formula has no value")
        return "; ".join(parts)
