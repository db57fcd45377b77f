"""The values that a formula's variables can take, and coordinates in which to search them.

Each variable is an *axis*. A coordinate u runs over all real numbers along it, and gives the variable's value:

- `OneSign`, such as a rate: centre * exp(u);
- `AnySign`, such as a tilt: scale * sinh(u);
- `Between`, such as a density: low + (high - low) / (1 + exp(-u));
- `WholeAxis`, such as a number of sites: low + floor(exp(u)).

So u near 0 gives the usual values, and a large |u| nears an end of the domain without leaving it. A search can move
freely in the coordinates, and covers many orders of magnitude in a few steps.

A real value is rounded to a short decimal, and is an exact fraction from then on. The formula and the model thus get
the very same number, and a user can type it in.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from random import Random
from typing import TypeAlias

from abtasep.verification.domain import Interval, Point

Coordinates: TypeAlias = tuple[float, ...]  # one for each real axis, and then one for each whole axis
Sizes: TypeAlias = dict[str, int]  # a value for each whole axis

# A real coordinate is cut off at this distance from 0. exp(230) is about 1e100, the largest rate that a model may have.
FARTHEST = 230.0
# The coordinate of a whole axis's first value: any negative number would do.
SMALLEST = -1.0
# A whole coordinate is cut off here. exp(30) is about 1e13, where a float still tells one whole number from the next.
_LARGEST_WHOLE = 30.0

# A generic value has enough digits not to be a root of a wrong formula by chance, and few enough to be typed in.
GENERIC_DIGITS = 7
ROUND_DIGITS = 2  # of a value that is easy to read
ALL_DIGITS = 17  # enough to tell any two floats apart
_DIGITS_OF_A_RANGE = 3  # the ends of the usual range need only be rough

# A valid point is sought in rounds of draws, each from a wider range. More would find a smaller valid region, and take
# longer to give up on a model that has none.
_MAX_DRAWS = 200
_DRAWS_PER_ROUND = 20
_MOST_WIDENING = 4  # the range grows by nearly this many times its first width


def decimal(value: float, digits: int) -> Fraction:
    """Return `value` rounded to so many significant digits, as an exact fraction."""
    return Fraction(f"{value:.{digits}g}")


@dataclass(frozen=True)
class RealAxis(ABC):
    """The axis of a real variable.

    Generic values have coordinates within `usual` of 0, and the ends are tested at the coordinates -`end` and `end`.
    By default, a rate is thus usually within a factor of 4 of its centre, and its ends are a factor of 100 away.
    """

    name: str
    usual: float = field(default=math.log(4), kw_only=True)
    end: float = field(default=math.log(100), kw_only=True)

    @abstractmethod
    def at(self, coordinate: float, digits: int) -> Fraction:
        """Return the value at `coordinate`, rounded to `digits` digits."""

    def contains(self, value: Fraction) -> bool:
        """Return whether `value` lies on this axis."""
        return True

    @property
    def usual_range(self) -> Interval:
        """The interval that holds the generic values, roughly."""
        ends = [self.at(coordinate, _DIGITS_OF_A_RANGE) for coordinate in (-self.usual, self.usual)]
        return Interval(min(ends), max(ends))


@dataclass(frozen=True)
class OneSign(RealAxis):
    """All numbers with the sign of `centre`."""

    centre: float

    def at(self, coordinate: float, digits: int) -> Fraction:
        """Return centre * exp(coordinate), rounded."""
        return decimal(self.centre * math.exp(coordinate), digits)

    def contains(self, value: Fraction) -> bool:
        """Return whether `value` has the sign of the centre."""
        return value * self.centre > 0


@dataclass(frozen=True)
class AnySign(RealAxis):
    """All real numbers. The usual ones are of the size of `scale`."""

    scale: float

    def at(self, coordinate: float, digits: int) -> Fraction:
        """Return scale * sinh(coordinate), rounded."""
        return decimal(self.scale * math.sinh(coordinate), digits)


@dataclass(frozen=True)
class Between(RealAxis):
    """The numbers strictly between `low` and `high`.

    Generic values lie from 5% to 95% of the way (odds of 19 to 1), and the ends are tested at 0.1% and 99.9%.
    """

    low: Fraction
    high: Fraction
    usual: float = field(default=math.log(19), kw_only=True)
    end: float = field(default=math.log(999), kw_only=True)

    def at(self, coordinate: float, digits: int) -> Fraction:
        """Return the value whose distance from the nearer end is rounded, so that it never lands on that end."""
        margin = (self.high - self.low) * decimal(1 / (1 + math.exp(abs(coordinate))), digits)
        return self.low + margin if coordinate < 0 else self.high - margin

    def contains(self, value: Fraction) -> bool:
        """Return whether `value` is strictly inside the interval."""
        return self.low < value < self.high


@dataclass(frozen=True)
class WholeAxis:
    """The axis of the whole numbers from `low` to `high`.

    If `above` names an earlier axis, `low` counts from the value of that one. So `WholeAxis("sites", 1, above="cars")`
    starts at cars + 1. It never starts below `least`.
    """

    name: str
    low: int
    high: float = math.inf
    above: str | None = None
    least: int | None = None

    def first(self, earlier: Mapping[str, int]) -> int:
        """Return the smallest value, given those of the `earlier` axes."""
        first = self.low + (earlier[self.above] if self.above else 0)
        return first if self.least is None else max(first, self.least)

    def at(self, coordinate: float, earlier: Mapping[str, int]) -> int:
        """Return the value at `coordinate`, given those of the `earlier` axes."""
        steps = math.floor(math.exp(min(coordinate, _LARGEST_WHOLE)))
        return int(min(self.first(earlier) + steps, self.high))


@dataclass(frozen=True)
class Space:
    """All the axes of a formula, and what it costs to test it at their points.

    The *extent* of a point is its largest whole number, such as its number of sites.

    Attributes
    ----------
    reals, wholes
        The axes.
    is_valid
        Says whether the model has a meaning at a point: for example, whether a queue is stable.
    is_cheap
        Says whether the true value at a valid point is soon found, and tells much. Such points are preferred.
    usual_top
        Every choice of the whole numbers up to this extent is always tested.
    highest_top
        The extent up to which all can be tested, if a threshold calls for it.
    spots
        A few larger sizes that happen to be cheap, and are tested too.
    has_size
        Says whether a choice of the whole numbers exists at all: a model's zones may fit only some roads.
    """

    reals: Sequence[RealAxis]
    wholes: Sequence[WholeAxis]
    is_valid: Callable[[Point], bool]
    is_cheap: Callable[[Point], bool] = lambda _: True
    usual_top: int = 0
    highest_top: int = 0
    spots: Sequence[Sizes] = ()
    has_size: Callable[[Sizes], bool] = lambda _: True

    @property
    def dimensions(self) -> int:
        """The number of axes."""
        return len(self.reals) + len(self.wholes)

    @property
    def whole_names(self) -> list[str]:
        """The names of the whole axes, in order."""
        return [whole.name for whole in self.wholes]

    def is_usual(self, point: Point) -> bool:
        """Return whether `point` is both valid and cheap."""
        return self.is_valid(point) and self.is_cheap(point)

    def point(self, coordinates: Coordinates, digits: int = GENERIC_DIGITS) -> Point:
        """Return the point at `coordinates`, with its real values rounded to `digits` digits."""
        reals: dict[str, Fraction] = {}
        for axis, coordinate in zip(self.reals, coordinates):
            reals[axis.name] = axis.at(max(-FARTHEST, min(coordinate, FARTHEST)), digits)
        sizes: Sizes = {}
        for whole, coordinate in zip(self.wholes, coordinates[len(self.reals) :]):
            sizes[whole.name] = whole.at(coordinate, earlier=sizes)
        return Point({**reals, **sizes})

    def extent(self, point: Point | Sizes) -> int:
        """Return the largest whole number of `point`, or 0 if the space has no whole axis."""
        return max((int(point[whole.name]) for whole in self.wholes), default=0)

    def sizes_up_to(self, top: int) -> list[Sizes]:
        """Return every choice of the whole numbers up to the extent `top`, by rising extent.

        With no whole axis there is one choice, which is empty.
        """
        choices: list[Sizes] = [{}]
        for whole in self.wholes:
            last = int(min(top, whole.high))
            choices = [
                earlier | {whole.name: value}
                for earlier in choices
                for value in range(whole.first(earlier), last + 1)
            ]
        return sorted(filter(self.has_size, choices), key=self.extent)

    def draw(self, random: Random) -> Coordinates | None:
        """Return the coordinates of a generic valid point, a cheap one if possible. None if no valid one is found."""
        costly = None
        for attempt in range(_MAX_DRAWS if self.dimensions else 1):
            coordinates = self._random_coordinates(random, attempt)
            point = self.point(coordinates)
            if not self.is_valid(point):
                continue
            if self.is_cheap(point):
                return coordinates
            costly = costly or coordinates
        return costly

    def _random_coordinates(self, random: Random, attempt: int) -> Coordinates:
        """Usual real values and the smallest sizes at first, and others once many attempts have failed.

        Values that the user has set may leave no valid point near the others' defaults, or at the smallest sizes.
        """
        failed_rounds = attempt // _DRAWS_PER_ROUND
        widening = 1 + _MOST_WIDENING * failed_rounds * _DRAWS_PER_ROUND / _MAX_DRAWS
        reals = [widening * random.uniform(-axis.usual, axis.usual) for axis in self.reals]
        if attempt < _MAX_DRAWS // 2:
            wholes = [SMALLEST] * len(self.wholes)
        else:
            wholes = [random.uniform(SMALLEST, widening) for _ in self.wholes]
        return (*reals, *wholes)


def moved(coordinates: Coordinates, axis: int, to: float) -> Coordinates:
    """Return `coordinates` with the one at the index `axis` set to `to`."""
    return (*coordinates[:axis], to, *coordinates[axis + 1 :])


def changed(point: Point, values: Mapping[str, Fraction | int]) -> Point:
    """Return `point` with `values` in place of its own."""
    return Point({**point, **values})
