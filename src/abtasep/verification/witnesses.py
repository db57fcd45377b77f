"""The three witnesses. Each looks for a point at which a candidate is wrong."""

import copy
import ctypes
import math
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp
from scipy.special import stdtr

from abtasep._support.errors import ConvergenceError, InputError, LimitError
from abtasep.verification.checking.claim_cover import ClaimCover
from abtasep.verification.claim import Candidate, Claim, numbers
from abtasep.verification.domain import Domain, Point, interval
from abtasep.verification.proofs import proved

# A simulation refutes only if it misses by this many standard errors, and a longer, independent one does so too.
SIGMAS = 4
# Error bars rest on about 30 degrees of freedom, and both misses must be on one side.
FALSE_ALARM = 2 * float(stdtr(30, -SIGMAS)) ** 2
# A hypothesis strategy cannot be covered, so it is drawn from more often.
STRATEGY_POINTS = 12
_SECONDS_BETWEEN_INTERRUPTS = 0.5
_FINEST_SHOWN_ERROR = 0.001
_ROUNDING_OF_ZERO = 1e-50  # beside the value that it is compared with


class Counterexample(NamedTuple):
    point: Point
    claimed: Any
    found: Any
    error: float | None = None

    def __str__(self) -> str:
        def shown(value: Any) -> str:
            return str(value) if isinstance(value, bool) else mpmath.nstr(value, digits)

        gap = abs(self.claimed - self.found) / (abs(self.found) or 1)
        digits = 8 if gap > 1e-6 or not gap else 3 - int(mpmath.log10(gap))
        place = f"at {self.point}: " if self.point else ""
        if isinstance(self.found, bool):
            return f"{place}it does not hold"
        found = shown(self.found) if self.error is None else f"{float(self.found):.6g} ± {self.error:.2g}"
        claimed = 0 if abs(self.claimed) < _ROUNDING_OF_ZERO * abs(self.found) else self.claimed
        return f"{place}claimed {shown(claimed)}, found {found}"


class Testimony(NamedTuple):
    """`outcome` is proved, agrees, not refuted, confirmed, measured, clash, refuted, undecided or absent."""

    outcome: str
    detail: str = ""
    counterexample: Counterexample | None = None

    def __str__(self) -> str:
        return f"{self.outcome} ({self.detail})" if self.detail else self.outcome


class OutOfTime(BaseException):
    """Not an Exception, which SymPy and hypothesis would catch."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Works in any thread and on any system, which a signal would not."""
    arguments = ctypes.c_ulong(threading.get_ident()), ctypes.py_object(OutOfTime)
    woken, is_over = threading.Event(), False

    def interrupt() -> None:
        # A finalizer or compiled code may swallow the exception, so it is raised until the block ends.
        woken.wait(seconds)
        while not is_over:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(*arguments)
            woken.wait(_SECONDS_BETWEEN_INTERRUPTS)

    timer = threading.Thread(target=interrupt, daemon=True)
    try:
        timer.start()
        yield
    finally:
        is_over = True  # first, since any call could itself be interrupted
        woken.set()
        timer.join()


Test = Callable[
    [Point], Counterexample | bool | None
]  # a counterexample, False if it passes, None if it cannot tell


class Witnesses:
    """They remember what they measured, so a second candidate costs next to nothing."""

    def __init__(self, claim: Claim, seed: int, depth: int, shrinks: bool = True) -> None:
        self.claim, self.seed, self.depth, self._shrinks = claim, seed, depth, shrinks
        self.domain = Domain(claim.domain, claim.where, seed)
        self.comparisons, self.detects = 0, math.inf
        self._numeric = Candidate(claim, lambda point: claim.numeric(point))  # type: ignore[misc]
        self._estimates: dict[tuple[Point, int], Any] = {}

    @cached_property
    def points(self) -> list[Point]:
        return self.domain.draw(4 * self.depth)

    def _search(
        self, test: Test, points: list[Point], budget: int, passed: Callable[[int], Testimony]
    ) -> Testimony:
        count = 0
        for point in points:
            if result := test(point):
                if self._shrinks:
                    result = test(self.domain.simplest(lambda other: bool(test(other)), point, budget))
                return Testimony("refuted", "", result if isinstance(result, Counterexample) else None)
            count += result is not None
        return (
            passed(count) if count else Testimony("undecided", "it could be judged at no point of the domain")
        )

    def _differing(self, candidate: Candidate, truth: Candidate) -> Test:
        digits = self.claim.digits

        def test(point: Point) -> Counterexample | bool | None:
            claimed = candidate.at(point)
            if claimed is None or (found := truth.at(point)) is None:
                return None
            _check_lengths(self.claim, claimed, found)
            floor = max(map(abs, [*claimed, *found])) / 1000 if any(claimed) and any(found) else 1e-3
            misses = (
                pair
                for pair in zip(claimed, found)
                if abs(pair[0] - pair[1]) * 10**digits > max(*map(abs, pair), floor)
            )
            return next((Counterexample(point, *pair) for pair in misses), False)

        return test

    def _exactly_nonzero(self, candidate: Candidate, differences: list[sp.Expr]) -> Test:
        """For a difference too small for the digits compared."""

        def test(point: Point) -> Counterexample | bool | None:
            for index, difference in enumerate(differences):
                known = {s: sp.Rational(point[s.name]) for s in difference.free_symbols if s.name in point}
                if (
                    (gap := difference.xreplace(known)).is_Rational
                    and gap
                    and (values := candidate.at(point))
                ):
                    return Counterexample(
                        point, values[index], mpmath.fsub(values[index], numbers(gap)[0], exact=True)
                    )
            return False

        return test

    def sampled(self, candidate: Candidate, truth: Candidate | None) -> Testimony | None:
        """An inequality at many points, or a formula beside the derived side."""

        def violated(point: Point) -> Counterexample | bool | None:
            values = candidate.at(point)
            return None if values is None else not all(values) and Counterexample(point, True, False)

        test: Test
        sides = [side for side in (candidate, truth) if side]
        is_cheap = all(
            side.expressions and not self.claim.given.keys() & set(map(str, side.symbols)) for side in sides
        )
        if candidate.is_inequality:
            more = self.domain.draw(300 * self.depth) if is_cheap else []
            test, points, words = violated, list(dict.fromkeys([*more, *self.points])), ""
        elif truth:
            test, points, words = (
                self._differing(candidate, truth),
                self.points,
                f"to {self.claim.digits} digits ",
            )
        else:
            return None
        return self._search(
            test,
            points,
            300 if is_cheap else 12,
            lambda n: Testimony("agrees", f"{words}at {_points(n)}; not proved"),
        )

    def symbolic(self, candidate: Candidate, truth: Candidate | None) -> Testimony:
        """A proof; failing that, a counterexample or agreement from the derived side itself."""
        claim, found, facts = self.claim, self.sampled(candidate, truth), None
        if found and found.outcome == "refuted":
            return found
        if claim.proof:
            facts = claim.proof(candidate.expressions)
        elif candidate.is_inequality:
            facts = candidate.expressions
        elif truth:
            facts = [a - b for a, b in zip(candidate.expressions, truth.expressions)]
        if not facts:
            return found or Testimony("absent", "nothing is derived in closed form")
        if proved(facts, claim.domain):
            return Testimony("proved")
        unproved = found or Testimony("undecided", "no proof was found")
        if candidate.is_inequality or len(facts) != len(candidate.expressions):
            return unproved
        return self._search(self._exactly_nonzero(candidate, facts), self.points, 50, lambda _: unproved)

    def numeric(self, candidate: Candidate) -> Testimony:
        if self.claim.numeric is None:
            return Testimony("absent")
        test, digits = self._differing(candidate, self._numeric), self.claim.digits
        return self._search(
            test, self.points, 25, lambda n: Testimony("agrees", f"to {digits} digits at {_points(n)}")
        )

    def on_a_cover(
        self, sides: list[Candidate], hear: Callable[["Witnesses"], Testimony | None]
    ) -> Testimony:
        """Hear a witness again, at points that an honest mistake cannot pass. The few drawn ones confirm nothing."""
        formulas = [part for side in sides for part in side.expressions]
        has_strategy = not all(
            isinstance(values, tuple | list | range) for values in self.claim.domain.values()
        )
        drawn = self.domain.draw(STRATEGY_POINTS * self.depth) if has_strategy else self.points
        cover = ClaimCover(self.claim, formulas, drawn, self.seed, self.depth)
        wider = copy.copy(self)
        wider.points = cover.points
        heard = hear(wider)
        assert heard is not None
        if heard.outcome != "agrees":
            return heard
        if cover.gaps:
            return Testimony("undecided", f"it agrees {heard.detail}, but {cover.gaps[0]}")
        return Testimony("agrees", "; ".join(filter(None, [cover.covered, heard.detail])))

    def estimate(self, point: Point, attempt: int = 0) -> Any:
        """Values and errors. The seed follows the point, so claims about one run can share it."""
        if (point, attempt) not in self._estimates:
            seed = int(
                np.random.SeedSequence([self.seed, zlib.crc32(repr(point).encode()), attempt]).generate_state(
                    1
                )[0]
            )
            found = self.claim.simulate(point, seed, self.depth * 4**attempt)  # type: ignore[misc]
            self._estimates[point, attempt] = (
                None if found is None else [np.ravel(np.array(part, float)) for part in found]
            )
        return self._estimates[point, attempt]

    def _misses(self, claimed: Any, point: Point, attempt: int, slack: float) -> Any:
        """For each value: the side on which the estimate lies, or 0 if it agrees."""
        if (estimate := self.estimate(point, attempt)) is None:
            return np.zeros(len(claimed))
        values, errors = estimate
        _check_lengths(self.claim, claimed, values)
        gaps = values - np.array([complex(value).real for value in claimed])
        return np.sign(gaps) * (abs(gaps) > SIGMAS * errors + (slack + 1e-9) * abs(values) + 1e-12)

    @cached_property
    def simulated_points(self) -> list[Point]:
        claim, count = self.claim, 3 * self.depth
        if not claim.simulated_on:
            return self.points[:count]
        return Domain({**claim.domain, **claim.simulated_on}, claim.where, self.seed).draw(count)

    def _is_simulated(self, point: Point) -> bool:
        bounds = {name: interval(name, values) for name, values in self.claim.simulated_on.items()}
        return all(low <= point[name] <= high for name, (low, high) in bounds.items())

    def _is_exact_at(self, candidate: Candidate, point: Point) -> bool:
        """Whether the numeric witness has a value at this very point, and it is the candidate's."""
        if self.claim.numeric is None or self.claim.approximation:
            return False
        try:
            return self._differing(candidate, self._numeric)(point) is False
        except (LimitError, ConvergenceError):
            return False

    def _missed_twice(self, claimed: Any, point: Point, slack: float) -> Counterexample | None:
        first = self._misses(claimed, point, 0, slack)
        if not first.any():
            return None
        for index in np.flatnonzero(first * self._misses(claimed, point, 1, slack) > 0):
            values, errors = self.estimate(point, 1)
            return Counterexample(point, claimed[index], mpmath.mpf(values[index]), errors[index])
        return None

    def simulation(self, candidate: Candidate, slack: float = 0) -> Testimony:
        """A miss refutes the candidate, unless the exact value there is the candidate's: then it is a clash."""
        if self.claim.simulate is None:
            return Testimony("absent", self.claim.why_not_simulated)
        resolutions, clashes = [], []

        def test(point: Point) -> Counterexample | bool | None:
            if not self._is_simulated(point):
                return None
            if (claimed := candidate.at(point)) is None or self.estimate(point) is None:
                return None
            miss, (values, errors) = self._missed_twice(claimed, point, slack), self.estimate(point)
            self.comparisons += len(claimed)
            # Two errors more than the threshold: a miss of that size is caught 97 times in 100.
            resolutions.append((SIGMAS + 2) * errors / np.maximum(abs(values), 1e-300) + slack)
            if miss and self._is_exact_at(candidate, point):
                clashes.append(miss)
                return False
            return miss or False

        def passed(count: int) -> Testimony:
            if clashes:
                return Testimony("clash", "", clashes[0])
            self.detects = float(np.min(resolutions, axis=0).max())
            shown = max(self.detects, _FINEST_SHOWN_ERROR)
            return Testimony("not refuted", f"at {_points(count)}; would detect an error of {shown:.1%}")

        return self._search(test, self.simulated_points, 4, passed)


def _points(count: int) -> str:
    return f"{count} point{'s' * (count != 1)}"


def _check_lengths(claim: Claim, first: Any, second: Any) -> None:
    if len(first) != len(second):
        raise InputError(f"the claim {claim.id!r} compares {len(first)} values with {len(second)}")
