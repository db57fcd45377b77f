"""What a witness reports: an outcome, some words, and perhaps a counterexample."""

from typing import Literal, NamedTuple, TypeAlias

import mpmath

from abtasep.verification.domain import Point

# Two values are shown to so many digits, unless they differ by less than `_PLAIN_GAP`. Then they are shown to a few
# digits past the first that differs.
_SHOWN_DIGITS = 8
_PLAIN_GAP = 1e-6
_DIGITS_OF_A_SMALL_GAP = 3
# A claimed value this small beside the one found is a 0 with rounding error: claims are usually worked to 60 digits.
_ROUNDING_OF_ZERO = 1e-50

Outcome: TypeAlias = Literal[
    "proved",
    "agrees",  # with exact values at every point tried
    "not refuted",  # a value is within the simulation's error at every point tried
    "confirmed",  # inequalities between simulated quantities hold by a clear margin
    "measured",  # the error of an approximation has been measured
    "clash",  # simulation misses a value that is known to be exact, so the fault is the simulation's
    "refuted",
    "undecided",
    "absent",  # the claim gives this witness nothing to work with
]


class Counterexample(NamedTuple):
    """At `point`, the formula gives `claimed` and the witness `found`. A simulated value has a standard `error`.

    Of a formula with several values, these are the ones at the index `part`. A broken inequality has truth values,
    and may come with the `derived` values of the quantities that it is about.
    """

    point: Point
    claimed: complex
    found: complex
    error: float | None = None
    part: int = 0
    derived: tuple[complex, ...] = ()

    @classmethod
    def of_inequality(cls, point: Point) -> "Counterexample":
        """Return the counterexample to an inequality that is broken at `point`."""
        return cls(point, claimed=True, found=False)

    @property
    def is_of_inequality(self) -> bool:
        """Whether it holds truth values, and not numbers."""
        return isinstance(self.found, bool)

    @property
    def relative_error(self) -> float:
        """How far the claimed value is off, as a share of the one found."""
        return abs(self.claimed / self.found - 1)

    @property
    def claimed_or_zero(self) -> complex:
        """The claimed value, or 0 if it is only rounding error."""
        return 0 if abs(self.claimed) < _ROUNDING_OF_ZERO * abs(self.found) else self.claimed

    def __str__(self) -> str:
        place = f"at {self.point}: " if self.point else ""
        if self.is_of_inequality:
            values = ", ".join(mpmath.nstr(value, _SHOWN_DIGITS) for value in self.derived)
            return f"{place}it does not hold" + (f" (derived: {values})" if values else "")
        digits = self._digits_to_tell_them_apart()
        if self.error is None:
            found = mpmath.nstr(self.found, digits)
        else:
            found = f"{float(self.found.real):.6g} ± {self.error:.2g}"
        return f"{place}claimed {mpmath.nstr(self.claimed_or_zero, digits)}, found {found}"

    def _digits_to_tell_them_apart(self) -> int:
        gap = abs(self.claimed - self.found) / (abs(self.found) or 1)
        if gap > _PLAIN_GAP or gap == 0:
            return _SHOWN_DIGITS
        return _DIGITS_OF_A_SMALL_GAP - int(mpmath.log10(gap))


class Testimony(NamedTuple):
    """What one witness reports. For an approximation that was measured, `counterexample` is its worst point."""

    outcome: Outcome
    detail: str = ""
    counterexample: Counterexample | None = None

    def __str__(self) -> str:
        return f"{self.outcome} ({self.detail})" if self.detail else self.outcome


NO_POINT_JUDGED = Testimony("undecided", "it could be judged at no point of the domain")


def at_points(count: int) -> str:
    """Return "at 1 point", "at 2 points" and so on."""
    return "at 1 point" if count == 1 else f"at {count} points"
