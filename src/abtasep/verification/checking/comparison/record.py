"""What came of each point of a cover that did not refute the formula, and the sentences that report it.

A formula may have no value at a few sizes for a harmless reason: a variance with the divisor sites - 2 says nothing
of two sites. Such sizes are *skipped*, and named in the evidence. Any other point without a value is *unexcused*,
and keeps the formula from being confirmed.
"""

from abtasep.models.lattices.configurations import FEWEST_SITES
from abtasep.verification.checking.comparison.mismatch import place, shown
from abtasep.verification.checking.cover import Cover
from abtasep.verification.domain import Point

# At most this share of the sizes tested may be skipped. A larger share would confirm formulas that say little, and a
# smaller one would refuse a pole or two in a short range.
_MOST_SKIPPED_SHARE = 1 / 3


class Record:
    """The outcomes at the points of `cover`, in the order of testing. `stages` fills it in.

    Attributes
    ----------
    agreed : dict
        The points at which the formula agrees with the truth, and to how many digits.
    undefined : list
        The points at which the formula has no value.
    unknown : dict
        The points at which the truth could not be computed, and why.
    has_crossed_transitions : bool
        Whether the model named points across its own thresholds or phase transitions.
    """

    def __init__(self, cover: Cover) -> None:
        self._cover = cover
        self._space = cover.space
        self.agreed: dict[Point, int] = {}
        self.undefined: list[Point] = []
        self.unknown: dict[Point, str] = {}
        self.has_crossed_transitions = False

    @property
    def first_agreed(self) -> Point | None:
        """The first point that agreed, if any did. It is usually generic and small, and so suits a further test."""
        return next(iter(self.agreed), None)

    def _size_of(self, point: Point) -> Point:
        return point.only(self._space.whole_names)

    def _skipped_sizes(self) -> list[Point]:
        """The sizes at which the formula never had a value, if they are harmless. Otherwise none is skipped."""
        judged = {self._size_of(point) for point in self.agreed}
        with_no_value = dict.fromkeys(self._size_of(point) for point in self.undefined)
        never_judged = [size for size in with_no_value if size not in judged]
        are_few = len(never_judged) <= _MOST_SKIPPED_SHARE * (len(never_judged) + len(judged))
        # A formula with no value at the end of the range may have none beyond it either.
        has_value_at_top = any(self._space.extent(size) == self._cover.top for size in judged)
        return never_judged if are_few and has_value_at_top else []

    def unexcused(self) -> list[Point]:
        """Return the points at which the formula has no value, other than at skipped sizes."""
        skipped = self._skipped_sizes()
        return [point for point in self.undefined if self._size_of(point) not in skipped]

    def gaps(self) -> list[str]:
        """Return a sentence for each way in which the points that agreed fall short of the whole space."""
        gaps = []
        if self.unknown:
            point, reason = next(iter(self.unknown.items()))
            # If the truth is known nowhere, it would mislead to name one point.
            gaps.append(f"{place(point)}{reason}" if self.agreed else reason)
        gaps += self._cover.gaps
        if unexcused := self.unexcused():
            gaps.append(f"{place(unexcused[0])}the formula has no value")
        return gaps

    def covered(self) -> str:
        """Return what the agreement rests on, as in "to 30 digits at 12 points; mu from 0.01 to 100.4"."""
        count = len(self.agreed)
        points = "1 point" if count == 1 else f"{count:,} points"
        parts = [f"to {min(self.agreed.values())} digits at {points}"]
        if self._space.wholes:
            parts.append(self._sizes_covered())
        for axis in self._space.reals:
            values = [point[axis.name] for point in self.agreed]
            parts.append(f"{axis.name} from {float(min(values)):.3g} to {float(max(values)):.4g}")
        if len(self._cover.branches) > 1:
            parts.append(f"{len(self._cover.branches)} branches")
        if self.has_crossed_transitions:
            parts.append("both sides of the model's thresholds")
        if skipped := self._skipped_sizes():
            others = f" and {len(skipped) - 1} more" if len(skipped) > 1 else ""
            parts.append(f"not at ({shown(skipped[0])}){others}, where the formula has no value")
        return "; ".join(parts)

    def _sizes_covered(self) -> str:
        top = self._cover.top
        names = " and ".join(reversed(self._space.whole_names))
        if len(self._space.wholes) == 1:
            in_full = f"every {names} from {self._space.wholes[0].low} to {top}"
        else:  # only a ring has two whole numbers
            shortest = self._space.wholes[-1].least or 0
            since = f"from {shortest} " if shortest > FEWEST_SITES else ""
            in_full = f"every {names} {since}up to {top} sites"
        larger = {self._size_of(point) for point in self.agreed if self._space.extent(point) > top}
        return f"{in_full}, and {len(larger)} larger" if larger else in_full
