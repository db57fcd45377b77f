"""Points of a claim's domain: drawn by hypothesis, and shrunk by it to small rationals."""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import cache
from itertools import count
from random import Random
from typing import Any

import hypothesis
import hypothesis.configuration
from hypothesis import strategies as st
from hypothesis.errors import NoSuchExample, Unsatisfiable

from abtasep._support.errors import InputError, quoted
from abtasep.models.expressions import fraction


class Point(Mapping[str, Any]):
    """Values by name, as `point["mu"]` or `point.mu`. Numbers are Fractions, or ints from a range."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("_values", ()):
            raise AttributeError(f"the domain has no {name!r}")
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other)

    def __repr__(self) -> str:
        values = (value.to_dict() if hasattr(value, "to_dict") else value for value in self._values.values())
        return ", ".join(f"{name} = {value}" for name, value in zip(self._values, values))

    def only(self, names: Any) -> "Point":
        return Point({name: value for name, value in self._values.items() if name in names})


@cache
def small_rationals(low: Fraction, high: Fraction) -> list[Fraction]:
    """Some dozens from the interval, the simplest first."""
    width, found = high - low, [low] * (low == high)
    unit = Fraction(10) ** math.floor(math.log10(width)) if width and not 0.1 <= width <= 40 else 1
    for bottom in count(1):
        if len(found) >= 40 or low == high:
            break
        tops = range(math.ceil(low / unit * bottom), math.floor(high / unit * bottom) + 1)
        found += [Fraction(top, bottom) * unit for top in sorted(tops, key=abs) if math.gcd(top, bottom) == 1]
    return found


def interval(name: str, bounds: Any) -> tuple[Fraction, Fraction]:
    if isinstance(bounds, range) and bounds:
        return Fraction(min(bounds)), Fraction(max(bounds))
    if isinstance(bounds, tuple | list) and len(bounds) == 2:
        low, high = (fraction(bound, f"the domain of {name}") for bound in bounds)
        if low <= high:
            return low, high
    raise InputError(
        f"the domain of {name} must be (low, high), a range or a hypothesis strategy; got {quoted(bounds)}"
    )


def strategy_of(domain: Mapping[str, Any]) -> st.SearchStrategy[Point]:
    def one(name: str, values: Any) -> Any:
        if isinstance(values, st.SearchStrategy):
            return values
        bounds = interval(name, values)
        return st.sampled_from(values if isinstance(values, range) else small_rationals(*bounds))

    parts = [one(name, values) for name, values in domain.items()]
    return st.tuples(*parts).map(lambda values: Point(dict(zip(domain, values))))


@contextmanager
def _no_files() -> Iterator[None]:
    """Hypothesis keeps caches in the current folder, even with no database."""
    with tempfile.TemporaryDirectory() as folder:
        hypothesis.configuration.set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            hypothesis.configuration.set_hypothesis_home_dir(None)


class Domain:
    def __init__(self, domain: Mapping[str, Any], where: Callable[[Point], Any] | None, seed: int) -> None:
        self._strategy, self._where, self._seed = strategy_of(domain), where or (lambda _: True), seed

    def _find(self, condition: Callable[[Point], bool], examples: int) -> Point | None:
        settings = hypothesis.settings(
            hypothesis.settings.get_profile("default"),
            max_examples=examples,
            database=None,
            deadline=None,
            derandomize=False,
            phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        with _no_files(), suppress(NoSuchExample, Unsatisfiable):
            return hypothesis.find(self._strategy, condition, settings=settings, random=Random(self._seed))
        return None

    def draw(self, wanted: int) -> list[Point]:
        """Hypothesis favours repeated values, which hide swapped rates: the most varied points come first."""
        seen: dict[Point, None] = {}
        self._find(lambda point: bool(seen.setdefault(point)), max(60, 2 * wanted))
        points: list[Point] = []
        for point in sorted(seen, reverse=True, key=lambda point: len(set(map(repr, point.values())))):
            if len(points) < wanted and self._where(point):
                points.append(point)
        return points

    def simplest(self, fails: Callable[[Point], bool], known: Point, budget: int) -> Point:
        """A simpler point than `known` that fails too, from at most `budget` new tests."""
        tried = {known: True}

        def condition(point: Point) -> bool:
            if point not in tried and len(tried) <= budget and self._where(point):
                tried[point] = fails(point)
            return tried.get(point, False)

        found = self._find(condition, max(budget, 50))
        return known if found is None else found
