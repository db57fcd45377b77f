"""The symbolic, numeric and simulation witnesses of one claim.

Each witness runs a test at a few points drawn from the domain. If the test fails, the point is shrunk: a simpler one
is sought at which it fails too, to serve as the counterexample.

A few simple points can refute a formula, but cannot confirm it: a wrong one may agree at 1, 2 and 1/2. So agreement
without a proof is tested again on a cover of the domain: every value of each small range, and generic values, the
ends and each branch of a min, max, abs or floor in each interval. `checking.claim_cover` builds it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np
import sympy as sp

from abtasep._support.errors import ConvergenceError, LimitError
from abtasep._support.types import Floats
from abtasep.verification.checking.claim_cover import ClaimCover
from abtasep.verification.claim import Candidate, Claim
from abtasep.verification.claim_types import Fact
from abtasep.verification.domain import Domain, Point, has_bounds, interval
from abtasep.verification.proofs import proved
from abtasep.verification.witnesses.point_tests import (
    CANNOT_TELL,
    PASSES,
    PointResult,
    PointTest,
    check_differences,
    check_inequalities,
    compare_digits,
)
from abtasep.verification.witnesses.runs import Runs
from abtasep.verification.witnesses.testimony import NO_POINT_JUDGED, Counterexample, Testimony, at_points

# How many points are drawn at depth 1. These trade the time that `verify` takes against what it could miss.
_POINTS = 4
_SIMULATED_POINTS = 3
_POINTS_FOR_INEQUALITY = 300  # it may fail in only a small part of the domain
_POINTS_FROM_STRATEGY = 12  # what a Hypothesis strategy draws cannot be covered

# How many more tests may be spent on shrinking a counterexample. The slower a test is, the fewer.
_SHRINK_CLOSED_FORMS = 300
_SHRINK_EXACT_DIFFERENCES = 50
_SHRINK_NUMERIC_ROUTE = 25
_SHRINK_COMPUTED_SIDES = 12
_SHRINK_SIMULATION = 4

_FINEST_SHOWN_ERROR = 0.001  # a smaller one could be shown as 0.0%


def _is_closed_form(side: Candidate) -> bool:
    """Whether it is quick to evaluate: an expression that calls none of the claim's `given` functions."""
    return bool(side.expressions) and not any(symbol.name in side.claim.given for symbol in side.symbols)


class Witnesses:
    """The three witnesses of `claim`. They keep what they computed, so a second candidate costs next to nothing.

    `depth` multiplies the number of points and the length of the runs. Unless `shrinks`, a counterexample is left
    as it was found.

    Attributes
    ----------
    comparisons : int
        How many simulated values have been compared. Each is a chance of a false alarm.
    detects : float
        The smallest relative error that would have been caught, by the last simulation that refuted nothing.
    """

    def __init__(self, claim: Claim, seed: int, depth: int, shrinks: bool = True) -> None:
        self.claim = claim
        self.seed = seed
        self.depth = depth
        self.runs = Runs(claim, seed, depth)
        self.comparisons = 0
        self.detects = math.inf
        self._shrinks = shrinks
        self._domain = Domain(claim.domain, claim.where, seed)

    @cached_property
    def points(self) -> list[Point]:
        """The few points at which every witness starts. A caller may assign its own, before any is heard."""
        return self._domain.draw(_POINTS * self.depth)

    def _search(
        self, test: PointTest, points: list[Point], shrink_budget: int, if_passed: Callable[[int], Testimony]
    ) -> Testimony:
        """Refute at the first point that fails `test`. Otherwise return `if_passed` of the number that passed."""
        passed = 0
        for point in points:
            result = test(point)
            if isinstance(result, Counterexample):
                return Testimony("refuted", counterexample=self._shrunk(result, test, shrink_budget))
            if result is PASSES:
                passed += 1
        return if_passed(passed) if passed else NO_POINT_JUDGED

    def _shrunk(self, example: Counterexample, test: PointTest, budget: int) -> Counterexample:
        def fails(point: Point) -> bool:
            return isinstance(test(point), Counterexample)

        if not self._shrinks:
            return example
        simpler = test(self._domain.simplest(fails, example.point, budget))
        return simpler if isinstance(simpler, Counterexample) else example

    # The symbolic witness

    def symbolic(self, candidate: Candidate, derived: Candidate | None) -> Testimony:
        """Prove that `candidate` equals the `derived` side, or that its inequalities hold.

        Values are tried first, since they refute far more quickly than a proof fails. If no proof is found, their
        agreement is what is reported.
        """
        by_values = self._by_values(candidate, derived, self.points)
        if by_values and by_values.outcome == "refuted":
            return by_values
        facts = self._facts_to_prove(candidate, derived)
        if not facts:
            return by_values or Testimony("absent", "nothing is derived in closed form")
        if proved(facts, self.claim.domain):
            return Testimony("proved")

        unproved = by_values or Testimony("undecided", "no proof was found")
        # The facts of a claim's own `proof` imply the claim, but may fail where it holds. So they refute nothing.
        if self.claim.proof or candidate.is_inequality or len(facts) != len(candidate.expressions):
            return unproved
        # Each fact is a claimed value less the derived one. Perhaps that is tiny, but not 0.
        test = partial(check_differences, candidate, [sp.sympify(fact) for fact in facts])
        return self._search(test, self.points, _SHRINK_EXACT_DIFFERENCES, lambda _: unproved)

    def _facts_to_prove(self, candidate: Candidate, derived: Candidate | None) -> Sequence[Fact]:
        """What the claim's own `proof` asks for; or else its inequalities, or the differences between its sides."""
        claimed = cast(list[sp.Expr], candidate.expressions)
        if self.claim.proof:
            return self.claim.proof(claimed)
        if candidate.is_inequality:
            return candidate.expressions
        if derived is None:
            return []
        true = cast(list[sp.Expr], derived.expressions)
        return [claimed_part - true_part for claimed_part, true_part in zip(claimed, true)]

    def _by_values(
        self, candidate: Candidate, derived: Candidate | None, points: list[Point]
    ) -> Testimony | None:
        """Evaluate an inequality, or a formula beside the derived side. None if there is nothing to compare with."""
        is_quick = _is_closed_form(candidate) and (derived is None or _is_closed_form(derived))
        budget = _SHRINK_CLOSED_FORMS if is_quick else _SHRINK_COMPUTED_SIDES
        if candidate.is_inequality:
            more_points = self._domain.draw(_POINTS_FOR_INEQUALITY * self.depth) if is_quick else []
            return self._search(
                partial(check_inequalities, candidate),
                list(dict.fromkeys([*more_points, *points])),
                budget,
                lambda count: Testimony("agrees", f"{at_points(count)}; not proved"),
            )
        if derived is None:
            return None
        return self._search(
            partial(compare_digits, candidate, derived),
            points,
            budget,
            lambda count: Testimony("agrees", f"{self._to_digits(count)}; not proved"),
        )

    def _to_digits(self, count: int) -> str:
        return f"to {self.claim.digits} digits {at_points(count)}"

    # The numeric witness

    @cached_property
    def _numeric_route(self) -> Candidate | None:
        route = self.claim.numeric
        if route is None:
            return None
        # A Candidate recognises only a plain function, and the route may be any callable.
        return Candidate(self.claim, lambda point: route(point))

    def numeric(self, candidate: Candidate, points: list[Point] | None = None) -> Testimony:
        """Compare `candidate` with the claim's numeric route, at the drawn points unless others are given."""
        if self._numeric_route is None:
            return Testimony("absent")
        return self._search(
            partial(compare_digits, candidate, self._numeric_route),
            self.points if points is None else points,
            _SHRINK_NUMERIC_ROUTE,
            lambda count: Testimony("agrees", self._to_digits(count)),
        )

    # Those two again, on a cover

    def symbolic_on_a_cover(self, candidate: Candidate, derived: Candidate | None) -> Testimony:
        """Repeat, on a cover, the comparison of values that `symbolic` made."""
        cover = self._cover([candidate] if derived is None else [candidate, derived])
        testimony = self._by_values(candidate, derived, cover.points)
        assert testimony is not None
        return _with_what_was_covered(testimony, cover)

    def numeric_on_a_cover(self, candidate: Candidate) -> Testimony:
        """Repeat, on a cover, the comparison that `numeric` made."""
        cover = self._cover([candidate])
        return _with_what_was_covered(self.numeric(candidate, cover.points), cover)

    def _cover(self, sides: list[Candidate]) -> ClaimCover:
        formulas = [part for side in sides for part in side.expressions]
        if all(has_bounds(allowed) for allowed in self.claim.domain.values()):
            drawn = self.points
        else:
            drawn = self._domain.draw(_POINTS_FROM_STRATEGY * self.depth)
        return ClaimCover(self.claim, formulas, drawn, self.seed, self.depth)

    # The simulation witness

    @cached_property
    def simulated_points(self) -> list[Point]:
        """The points at which the claim is simulated."""
        count = _SIMULATED_POINTS * self.depth
        if not self.claim.simulated_on:
            return self.points[:count]
        narrowed = {**self.claim.domain, **self.claim.simulated_on}
        return Domain(narrowed, self.claim.where, self.seed).draw(count)

    def simulation(self, candidate: Candidate, slack: float = 0) -> Testimony:
        """Compare `candidate` with simulation, allowing it the relative error `slack`.

        A miss refutes it, unless the numeric route gives the candidate's value at that very point. Then it is the
        simulation that is off, and the outcome is a clash.
        """
        if self.claim.simulate is None:
            return Testimony("absent", self.claim.why_not_simulated)
        detectable_errors: list[Floats] = []  # by (point, quantity)
        clashes: list[Counterexample] = []

        def test(point: Point) -> PointResult:
            claimed = candidate.at(point) if self._may_be_simulated(point) else None
            if claimed is None:
                return CANNOT_TELL
            reading = self.runs.reading(point)
            if reading is None:
                return CANNOT_TELL
            miss = self.runs.missed_twice(claimed, point, slack)
            self.comparisons += len(claimed)
            detectable_errors.append(reading.detectable_errors(slack))
            if miss is None:
                return PASSES
            if self._is_exact_at(candidate, point):
                clashes.append(miss)
                return PASSES
            return miss

        def if_passed(count: int) -> Testimony:
            if clashes:
                return Testimony("clash", counterexample=clashes[0])
            # A wrong quantity need only be caught at its best point, but any of the quantities could be wrong.
            self.detects = float(np.min(detectable_errors, axis=0).max())
            shown = max(self.detects, _FINEST_SHOWN_ERROR)
            return Testimony("not refuted", f"{at_points(count)}; would detect an error of {shown:.1%}")

        return self._search(test, self.simulated_points, _SHRINK_SIMULATION, if_passed)

    def _may_be_simulated(self, point: Point) -> bool:
        """Whether `point` is within `simulated_on`. Shrinking draws from the whole domain."""
        for name, bounds in self.claim.simulated_on.items():
            low, high = interval(name, bounds)
            if not low <= point[name] <= high:
                return False
        return True

    def _is_exact_at(self, candidate: Candidate, point: Point) -> bool:
        """Whether the numeric route has a value at `point`, and it is the candidate's."""
        # The numeric route of an approximation solves the approximation, and not the model.
        if self._numeric_route is None or self.claim.approximation:
            return False
        try:
            return compare_digits(candidate, self._numeric_route, point) is PASSES
        except (LimitError, ConvergenceError):
            return False


def _with_what_was_covered(testimony: Testimony, cover: ClaimCover) -> Testimony:
    """Agreement counts only if the cover has no gap, and then says what it covered."""
    if testimony.outcome != "agrees":
        return testimony
    if cover.gaps:
        return Testimony("undecided", f"it agrees {testimony.detail}, but {cover.gaps[0]}")
    if not cover.covered:
        return testimony
    return Testimony("agrees", f"{cover.covered}; {testimony.detail}")
