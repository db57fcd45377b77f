"""The values that a formula's variables can take.

Each variable is an axis, along which a coordinate runs over all real numbers. Near 0 it gives the usual values, and
far from 0 it nears the ends of the domain.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from random import Random

from abtasep.verification.domain import Point

Coordinates = tuple[float, ...]

FARTHEST = 230.0  # e^230 is the largest rate that a model may have
SMALLEST, LARGEST_WHOLE = -1.0, 30.0  # the coordinates of a whole number
GENERIC_DIGITS = 7
ALL_DIGITS = 17
MAX_DRAWS, DRAWS_PER_WIDTH, MOST_WIDENING = 200, 20, 4


def decimal(value: float, digits: int) -> Fraction:
    return Fraction(f"{value:.{digits}g}")


@dataclass(frozen=True)
class Real(ABC):
    """Generic values have coordinates within `usual` of 0, and the two ends are at `end` on either side."""

    name: str
    usual: float = field(default=math.log(4), kw_only=True)
    end: float = field(default=math.log(100), kw_only=True)

    @abstractmethod
    def at(self, coordinate: float, digits: int) -> Fraction: ...

    def holds(self, value: Fraction) -> bool:
        return True

    @property
    def usual_range(self) -> tuple[Fraction, Fraction]:
        low, high = sorted(self.at(side * self.usual, 3) for side in (-1, 1))
        return low, high


@dataclass(frozen=True)
class OneSign(Real):
    """All numbers with the sign of `centre`, such as a rate."""

    centre: float

    def at(self, coordinate: float, digits: int) -> Fraction:
        return decimal(self.centre * math.exp(coordinate), digits)

    def holds(self, value: Fraction) -> bool:
        return value * self.centre > 0


@dataclass(frozen=True)
class AnySign(Real):
    scale: float

    def at(self, coordinate: float, digits: int) -> Fraction:
        return decimal(self.scale * math.sinh(coordinate), digits)


@dataclass(frozen=True)
class Between(Real):
    low: Fraction
    high: Fraction
    usual: float = field(default=math.log(19), kw_only=True)
    end: float = field(default=math.log(999), kw_only=True)

    def at(self, coordinate: float, digits: int) -> Fraction:
        margin = (self.high - self.low) * decimal(1 / (1 + math.exp(abs(coordinate))), digits)
        return self.low + margin if coordinate < 0 else self.high - margin

    def holds(self, value: Fraction) -> bool:
        return self.low < value < self.high


@dataclass(frozen=True)
class Whole:
    """The whole numbers from `low` to `high`. With `above`, it counts from the value of that earlier axis."""

    name: str
    low: int
    high: float = math.inf
    above: str | None = None

    def first(self, earlier: dict[str, int]) -> int:
        return self.low + (earlier[self.above] if self.above else 0)


@dataclass(frozen=True)
class Space:
    """Coordinates list the `reals` first. `is_valid` says whether the model has a meaning at a point, and `is_cheap`
    whether the truth at a valid point is soon found.

    The *extent* of a point is its largest whole number. All points up to the extent `usual_top` are cheap to judge,
    and those up to `highest_top` are affordable. `spots` are a few larger sizes that are cheap too.
    """

    reals: Sequence[Real]
    wholes: Sequence[Whole]
    is_valid: Callable[[Point], bool]
    is_cheap: Callable[[Point], bool] = lambda _: True
    usual_top: int = 0
    highest_top: int = 0
    spots: Sequence[dict[str, int]] = ()

    @property
    def dimensions(self) -> int:
        return len(self.reals) + len(self.wholes)

    def is_usual(self, point: Point) -> bool:
        return self.is_valid(point) and self.is_cheap(point)

    def point(self, coordinates: Coordinates, digits: int = GENERIC_DIGITS) -> Point:
        sizes: dict[str, int] = {}
        for whole, coordinate in zip(self.wholes, coordinates[len(self.reals) :]):
            steps = math.floor(math.exp(min(coordinate, LARGEST_WHOLE)))
            sizes[whole.name] = int(min(whole.first(sizes) + steps, whole.high))
        reals = {
            axis.name: axis.at(max(-FARTHEST, min(coordinate, FARTHEST)), digits)
            for axis, coordinate in zip(self.reals, coordinates)
        }
        return Point(reals | sizes)

    def extent(self, point: Point) -> int:
        return max((point[whole.name] for whole in self.wholes), default=0)

    def sizes_up_to(self, top: int) -> list[dict[str, int]]:
        """Every choice of the whole numbers up to this extent, the smallest first."""
        sizes: list[dict[str, int]] = [{}]
        for whole in self.wholes:
            last = int(min(top, whole.high))
            sizes = [
                earlier | {whole.name: value}
                for earlier in sizes
                for value in range(whole.first(earlier), last + 1)
            ]
        return sorted(sizes, key=lambda size: max(size.values(), default=0))

    def draw(self, random: Random) -> Coordinates | None:
        """Generic values at which the model is valid, with the smallest whole numbers. None if none are found."""
        costly = None
        for attempt in range(MAX_DRAWS if self.dimensions else 1):
            # Values that the user has set may leave no room near the others' defaults, or at the smallest sizes.
            widening = 1 + MOST_WIDENING * (attempt // DRAWS_PER_WIDTH) * DRAWS_PER_WIDTH / MAX_DRAWS
            reals = [widening * random.uniform(-axis.usual, axis.usual) for axis in self.reals]
            is_smallest = attempt < MAX_DRAWS // 2
            wholes = [SMALLEST if is_smallest else random.uniform(SMALLEST, widening) for _ in self.wholes]
            coordinates = (*reals, *wholes)
            if self.is_valid(point := self.point(coordinates)):
                if self.is_cheap(point):
                    return coordinates
                costly = costly or coordinates
        return costly


def moved(coordinates: Coordinates, axis: int, to: float) -> Coordinates:
    return (*coordinates[:axis], to, *coordinates[axis + 1 :])


def changed(point: Point, values: dict[str, int] | dict[str, Fraction]) -> Point:
    return Point({**point, **values})
