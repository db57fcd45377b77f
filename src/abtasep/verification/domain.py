"""A claim's domain, and points drawn from it.

A domain gives the values that each name may take, and a point is one value for each name. Points come from the
library Hypothesis, which can also shrink one: given a point at which a claim fails, it looks for a simpler one.
An interval is sampled at fractions with small denominators only, so that a counterexample can be checked by hand.
"""

import math
import tempfile
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import cache
from itertools import islice
from random import Random
from typing import Any, NamedTuple, TypeAlias

import hypothesis
import hypothesis.configuration
from hypothesis import strategies as st
from hypothesis.errors import NoSuchExample, Unsatisfiable

from abtasep._support.errors import InputError, quoted
from abtasep._support.types import NumberLike
from abtasep.models.expressions import fraction
from abtasep.numeric.precision import GLOBAL_SETTINGS_LOCK
from abtasep.verification.time_limits import delicately, interruptibly

# An interval offers at least this many fractions. More would be more varied, and harder to read.
_FRACTIONS_PER_INTERVAL = 40
# An interval narrower than this is measured in a smaller power of 10, or it would hold no simple fraction.
_NARROWEST_PLAIN_INTERVAL = 0.1
# Hypothesis makes at least so many points when it draws, and when it shrinks. Making a point costs little beside
# testing a claim at it, and many are repeats or lie outside the claim's condition.
_LEAST_TRIES_TO_DRAW = 60
_LEAST_TRIES_TO_SHRINK = 50


class Point(Mapping[str, Any]):
    """A value for each name of a domain, read as `point["mu"]` or `point.mu`.

    A value from an interval is a Fraction, one from a range is an int, and a strategy may give anything, such as a
    model. Points are equal if they print alike, so that any point can be the key of a cache.
    """

    def __init__(self, values: Mapping[str, object]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        # `copy` and `pickle` look for attributes before `_values` exists.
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
        return ", ".join(f"{name} = {_in_full(value)}" for name, value in self._values.items())

    def only(self, names: Container[str]) -> "Point":
        """Return the point with just those of its names that are among `names`."""
        return Point({name: value for name, value in self._values.items() if name in names})


def _in_full(value: object) -> str:
    """A value as text. A model is written with all of its rules, since its name does not identify it."""
    return f"{value.to_dict() if hasattr(value, 'to_dict') else value}"


# What one name may be: in an interval (low, high) with both ends included, in a range, or what a strategy draws.
AllowedValues: TypeAlias = Sequence[NumberLike] | range | st.SearchStrategy[object]
# A domain as a claim states it, such as {"mu": (1, 4), "sites": range(2, 8)}.
DomainByName: TypeAlias = Mapping[str, AllowedValues]
Condition: TypeAlias = Callable[[Point], bool]


class Interval(NamedTuple):
    """The numbers from `low` to `high`, both included."""

    low: Fraction
    high: Fraction


def has_bounds(allowed: AllowedValues) -> bool:
    """Return whether `allowed` is an interval or a range, and not a strategy."""
    return isinstance(allowed, tuple | list | range)


def interval(name: str, bounds: AllowedValues) -> Interval:
    """Return the exact ends of the interval or range that is given for `name`, or raise an InputError."""
    if isinstance(bounds, range) and bounds:
        return Interval(Fraction(min(bounds)), Fraction(max(bounds)))
    if isinstance(bounds, tuple | list) and len(bounds) == 2:
        low, high = (fraction(bound, f"the domain of {name}") for bound in bounds)
        if low <= high:
            return Interval(low, high)
    raise InputError(
        f"the domain of {name} must be (low, high), a range or a hypothesis strategy; got {quoted(bounds)}"
    )


def _unit_for(width: Fraction) -> Fraction:
    """A power of 10 in which an interval of this width holds some simple fractions, but not thousands."""
    if _NARROWEST_PLAIN_INTERVAL <= width <= _FRACTIONS_PER_INTERVAL:
        return Fraction(1)
    exponent = math.floor(math.log10(width))
    return Fraction(10) ** exponent


@cache
def _simple_fractions(low: Fraction, high: Fraction) -> list[Fraction]:
    """Some dozens of fractions from an interval, by rising denominator. Hypothesis shrinks towards the first."""
    if low == high:
        return [low]
    unit = _unit_for(high - low)
    fractions: list[Fraction] = []
    denominator = 1
    while len(fractions) < _FRACTIONS_PER_INTERVAL:
        numerators = range(math.ceil(low / unit * denominator), math.floor(high / unit * denominator) + 1)
        for numerator in sorted(numerators, key=abs):
            if math.gcd(numerator, denominator) == 1:
                fractions.append(Fraction(numerator, denominator) * unit)
        denominator += 1
    return fractions


def _strategy_for(name: str, allowed: AllowedValues) -> st.SearchStrategy[object]:
    if isinstance(allowed, st.SearchStrategy):
        return allowed
    low, high = interval(name, allowed)  # refuses an empty range too
    if isinstance(allowed, range):
        return st.sampled_from(allowed)
    return st.sampled_from(_simple_fractions(low, high))


def strategy_of(domain: DomainByName) -> st.SearchStrategy[Point]:
    """Return the Hypothesis strategy that draws points of `domain`. Raise an InputError if it is malformed."""
    strategies = [_strategy_for(name, allowed) for name, allowed in domain.items()]
    return st.tuples(*strategies).map(lambda values: Point(dict(zip(domain, values))))


@contextmanager
def _leaving_no_files() -> Iterator[None]:
    """Hypothesis keeps caches in its home folder, even with no database. Give it a temporary one."""
    # That folder is global, as mpmath's precision is. So threads take turns, by the lock that most hold already.
    with GLOBAL_SETTINGS_LOCK, tempfile.TemporaryDirectory() as folder:
        # No public function tells the folder without also fixing it, where the user has left it open.
        users_folder = vars(hypothesis.configuration).get("__hypothesis_home_directory")
        hypothesis.configuration.set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            hypothesis.configuration.set_hypothesis_home_dir(users_folder)


def _distinct_values(point: Point) -> int:
    return len({repr(value) for value in point.values()})


class Domain:
    """The points of `domain` that meet the condition `where`, if there is one. The same seed gives the same points."""

    def __init__(self, domain: DomainByName, where: Condition | None, seed: int) -> None:
        self._strategy = strategy_of(domain)
        self._where = where
        self._seed = seed

    def draw(self, wanted: int) -> list[Point]:
        """Return `wanted` different points, or as many as were found.

        Hypothesis likes to give two names the same value, which would hide a formula that has them swapped. So more
        points are made than wanted, and those with the most distinct values come first.
        """
        seen: list[Point] = []

        def note_and_go_on(point: Point) -> bool:
            seen.append(point)
            return False

        self._find(note_and_go_on, tries=max(_LEAST_TRIES_TO_DRAW, 2 * wanted))
        most_varied_first = sorted(dict.fromkeys(seen), key=_distinct_values, reverse=True)
        return list(islice(filter(self._is_allowed, most_varied_first), wanted))

    def simplest(self, fails: Condition, known: Point, budget: int) -> Point:
        """Return the simplest point found at which `fails` is true, or else `known`, at which it is.

        `fails` may be slow, so it is called at no more than `budget` points. Any others are taken to pass.
        """
        has_failed = {known: True}

        def fails_within_budget(point: Point) -> bool:
            if point not in has_failed and len(has_failed) <= budget and self._is_allowed(point):
                has_failed[point] = fails(point)
            return has_failed.get(point, False)

        found = self._find(fails_within_budget, tries=max(budget, _LEAST_TRIES_TO_SHRINK))
        return known if found is None else found

    def _is_allowed(self, point: Point) -> bool:
        return self._where is None or self._where(point)

    def _find(self, condition: Condition, tries: int) -> Point | None:
        """The simplest point that Hypothesis finds to meet `condition`, or None."""
        settings = hypothesis.settings(
            # Not the active profile: a user's test suite may have loaded its own.
            hypothesis.settings.get_profile("default"),
            max_examples=tries,
            database=None,
            deadline=None,
            derandomize=False,
            verbosity=hypothesis.Verbosity.quiet,
            phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
            suppress_health_check=list(hypothesis.HealthCheck),
        )

        def meets_condition(point: Point) -> bool:
            return interruptibly(lambda: condition(point))

        def search() -> Point | None:
            with _leaving_no_files(), suppress(NoSuchExample, Unsatisfiable):
                return hypothesis.find(
                    self._strategy, meets_condition, settings=settings, random=Random(self._seed)
                )
            return None

        # Hypothesis changes the global random state and its own settings. Interrupted, it may not put them back.
        return delicately(search)


def warm_up() -> None:
    """Make a first draw, at which Hypothesis reads the source of each new module that is not an installed one.

    That can take seconds, which should count against no time limit, and which a fork need not spend again.
    """
    Domain({"x": (1, 3)}, where=None, seed=0).draw(1)
