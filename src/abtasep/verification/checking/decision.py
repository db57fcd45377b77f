"""From the three witnesses to a verdict on a user's formula.

Exact values speak first, then a proof, and simulation last. Simulation decides only where no exact value is known.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import mpmath
import sympy as sp

from abtasep._support.errors import AbtasepError, InputError
from abtasep.numeric.precision import working_digits
from abtasep.verification.checking.comparison import USUAL_DIGITS, Comparison, Mismatch, place, shown
from abtasep.verification.checking.cover import Cover, NoValidPoint
from abtasep.verification.checking.evaluation import Number, can_evaluate, value_at
from abtasep.verification.checking.identities import reduced, vanishes
from abtasep.verification.checking.shrinking import ever_simpler
from abtasep.verification.checking.space import OneSign, changed
from abtasep.verification.checking.subjects.subject import NoExactValue, Subject
from abtasep.verification.claim import Candidate, Claim
from abtasep.verification.domain import Point
from abtasep.verification.finding import Finding
from abtasep.verification.witnesses import FALSE_ALARM, OutOfTime, Testimony, Witnesses, time_limit

# Seconds, at depth 1, for steps that a verdict can do without. More digits or a proof may still overturn an
# agreement, which is why its evidence gives the digits that were reached.
SECONDS_TO_SHRINK, SECONDS_TO_PROVE, SECONDS_FOR_MORE_DIGITS, SECONDS_FOR_OTHER_SIGNS = 3, 4, 3, 2
EXACTLY_COMPARED_POINTS = 40
ROUND_DIGITS = 2  # of a point that is easy to read
SIMULATED_POINTS = 3  # or one, beside an exact value

_ABSENT = Testimony("absent")
_SETTLED = Testimony("absent", "a counterexample has settled it")


def claim_of(subject: Subject, statement: str) -> Claim:
    """The statement as a claim on the usual values of its variables, which `judge` and `verify` take too."""
    space = subject.space

    def numeric(point: Point) -> Number | None:
        with suppress(NoExactValue):
            return subject.truth(point, USUAL_DIGITS)
        return None

    def where(point: Point) -> bool:
        return all(
            point[whole.name] >= whole.first(dict(point)) for whole in space.wholes
        ) and space.is_usual(point)

    reals = {axis.name: axis.usual_range for axis in space.reals}
    return Claim(
        subject.quantity,
        statement,
        domain=reals | {whole.name: range(whole.low, space.usual_top + 1) for whole in space.wholes},
        where=where,
        formula=subject.formula,
        given={name: lambda _, value=value: value for name, value in subject.fixed.items()},
        numeric=numeric,
        simulate=None if subject.why_not_simulated else subject.simulated,
        why_not_simulated=subject.why_not_simulated,
    )


def _cover_of(subject: Subject, seed: int, depth: int) -> Cover:
    space = subject.space
    try:
        return Cover(space, [subject.formula, *subject.branching()], subject.fixed, seed, depth)
    except NoValidPoint:
        subject.require_valid(space.point((0.0,) * space.dimensions))
        raise InputError(
            "no values were found at which the model is valid: set more of them with -p"
        ) from None


class Decision:
    """Each witness gets `seconds`. `is_patient` gives all of it to the proof of a confirmed formula."""

    def __init__(
        self, subject: Subject, claim: Claim, seed: int, depth: int, seconds: float, is_patient: bool
    ) -> None:
        self._subject, self._claim, self._seed, self._depth = subject, claim, seed, depth
        self._seconds, self._is_patient = seconds, is_patient
        self._cover = _cover_of(subject, seed, depth)
        self._witnesses = Witnesses(replace(claim, numeric=None), seed, depth, shrinks=False)
        self._counterexample: str | None = None
        self._clash: str | None = None
        self._doubtful_miss: str | None = None

    @cached_property
    def _comparison(self) -> Comparison:
        return Comparison(self._subject, self._cover)

    def _briefly(self, seconds: float) -> float:
        return min(seconds * self._depth, self._seconds)

    def _refute(self, example: object) -> Testimony:
        remark = self._subject.remark()
        self._counterexample = f"{example} ({remark})" if remark else str(example)
        return Testimony("refuted")

    def _shrunk(self, mismatch: Mismatch, digits: int) -> Mismatch:
        def is_wrong(point: Point) -> bool:
            return self._comparison.mismatch_at(point, digits) is not None

        with suppress(OutOfTime), time_limit(self._briefly(SECONDS_TO_SHRINK)):
            for point in ever_simpler(self._cover.space, mismatch.point, is_wrong, self._seed):
                mismatch = self._comparison.mismatch_at(point, digits) or mismatch
        return mismatch

    def _numeric(self) -> Testimony:
        try:
            with time_limit(self._seconds):
                if reason := self._subject.ruled_out(self._cover.start):
                    return self._refute(f"{place(self._cover.start)}{reason}")
                comparison = self._comparison
                mismatch = comparison.run()
        except OutOfTime:
            return Testimony("undecided", f"out of time after {self._seconds:g} s")
        if mismatch:
            return self._refute(self._shrunk(mismatch, comparison.digits))
        with suppress(OutOfTime), time_limit(self._briefly(SECONDS_FOR_MORE_DIGITS)):
            mismatch = comparison.sharpen()
        if mismatch:
            return self._refute(mismatch)
        if not comparison.agreed:
            return Testimony("absent", comparison.gaps[0])
        if comparison.gaps:
            return Testimony(
                "undecided", f"it agrees at {len(comparison.agreed):,} points, but {comparison.gaps[0]}"
            )
        return Testimony("agrees", comparison.covered)

    def _exact_mismatch(self, difference: sp.Expr) -> Mismatch | None:
        """A point at which the formula less the true one is not 0, however small it is."""
        if not can_evaluate(difference):
            return None
        points = [*self._cover.generic_reals(ROUND_DIGITS), *self._comparison.agreed]
        with working_digits(USUAL_DIGITS):
            for point in filter(self._subject.is_valid, points[:EXACTLY_COMPARED_POINTS]):
                gap = value_at(difference, self._subject.values(point), USUAL_DIGITS)
                if gap and (claimed := self._subject.claimed(point, USUAL_DIGITS)) is not None:
                    return Mismatch(point, claimed, mpmath.fsub(claimed, gap, prec=400), gap)
        return None

    def _proof(self) -> Testimony:
        if (facts := self._subject.identities()) is None:
            return Testimony("absent", "nothing is derived in closed form")
        # A single identity is the formula less the true one.
        if len(facts) == 1 and (mismatch := self._exact_mismatch(reduced(facts[0]))):
            return self._refute(mismatch)
        if all(vanishes(fact, self._cover.space) for fact in facts):
            return Testimony("proved")
        return Testimony("undecided", "no proof was found")

    def _symbolic(self, numeric: Testimony) -> Testimony:
        # A long search is wasted on a formula that is confirmed already, or that has no value in places.
        is_extra = numeric.outcome == "agrees" or bool(self._comparison.holes_in_the_formula())
        seconds = self._briefly(SECONDS_TO_PROVE) if is_extra and not self._is_patient else self._seconds
        try:
            with time_limit(seconds):
                return self._proof()
        except OutOfTime:
            return Testimony("undecided", f"out of time after {seconds:g} s")
        except AbtasepError as error:
            return Testimony("undecided", str(error))

    def _simulated_points(self, count: int) -> list[Point]:
        rough, fine = self._cover.generic_reals(ROUND_DIGITS), self._cover.generic_reals()
        points = map(self._subject.for_simulation, [*rough, *fine])
        return list(filter(self._subject.is_valid, dict.fromkeys(points)))[:count]

    def _runs(self, is_known: bool) -> Testimony:
        subject, witnesses = self._subject, self._witnesses
        witnesses.points = self._simulated_points(1 if is_known else SIMULATED_POINTS * self._depth)
        with working_digits(USUAL_DIGITS):
            heard = witnesses.simulation(
                Candidate(self._claim, lambda point: subject.claimed(point, USUAL_DIGITS))
            )
        if (miss := heard.counterexample) is None:
            return heard
        example = f"{place(miss.point)}{miss._replace(point=Point({}))}"
        if is_known or self._comparison.can_judge(miss.point):
            if mismatch := self._comparison.mismatch_at(miss.point):
                return self._refute(mismatch)
            self._clash = (
                f"simulation misses the exact value ({example}); the likely cause is {subject.clash_cause}"
            )
            return Testimony("clash", "the exact value stands")
        claimed, found = float(mpmath.re(miss.claimed)), float(miss.found)
        if doubt := subject.doubt_of_a_miss(miss.point, claimed, found, self._seed):
            self._doubtful_miss = f"simulation misses it ({example}), but {doubt}"
            return Testimony("undecided", "its miss is in doubt")
        return self._refute(example)

    def _simulation(self, is_known: bool) -> Testimony:
        try:
            with time_limit(self._seconds):
                return self._runs(is_known)
        except OutOfTime:
            return Testimony("undecided", f"out of time after {self._seconds:g} s")
        except AbtasepError as error:
            return Testimony("undecided", str(error))

    def _reservations(self) -> Iterator[str]:
        """What a user could wrongly take `holds` to include."""
        if convention := self._subject.convention():
            yield convention
        if (point := next(iter(self._comparison.agreed), None)) is None:
            return
        for axis in self._cover.space.reals:
            if not isinstance(axis, OneSign) or axis.name == "lambda":
                continue
            mirrored = changed(point, {axis.name: -point[axis.name]})
            if self._subject.is_valid(mirrored) and self._comparison.mismatch_at(mirrored):
                yield f"only for {axis.name} {'>' if axis.centre > 0 else '<'} 0: it is false at {shown(mirrored)}"

    def _with_reservations(self, evidence: str) -> str:
        with suppress(OutOfTime), time_limit(self._briefly(SECONDS_FOR_OTHER_SIGNS)):
            for reservation in self._reservations():
                evidence += f"; {reservation}"
        return evidence

    def finding(self) -> Finding:
        if memory := self._subject.memory(self._cover.start):
            return self._found("undecided", f"{memory}, and the statement gives none")
        numeric = self._numeric()
        if self._counterexample:
            return self._found("false", "refuted by a counterexample", _SETTLED, numeric, _SETTLED)
        symbolic = self._symbolic(numeric)
        if self._counterexample:
            return self._found("false", "refuted by a counterexample", symbolic, numeric, _SETTLED)
        simulation = self._simulation(symbolic.outcome == "proved" or numeric.outcome == "agrees")
        if self._counterexample:
            verdict, evidence = "false", self._subject.refutation_by_runs
        elif symbolic.outcome == "proved":
            verdict, evidence = "holds", self._with_reservations("proved")
        elif numeric.outcome == "agrees":
            verdict = "holds"
            evidence = self._with_reservations(f"confirmed numerically, not proved: {numeric.detail}")
        elif self._doubtful_miss:
            verdict, evidence = "undecided", self._doubtful_miss
        elif simulation.outcome == "not refuted":
            verdict, evidence = "undecided", f"not refuted by simulation; {numeric.detail}"
        else:
            verdict, evidence = "undecided", f"no witness could decide; {numeric.detail}"
        return self._found(verdict, evidence, symbolic, numeric, simulation)

    def _found(
        self,
        verdict: str,
        evidence: str,
        symbolic: Testimony = _ABSENT,
        numeric: Testimony = _ABSENT,
        simulation: Testimony = _ABSENT,
    ) -> Finding:
        return Finding(
            claim=self._claim,
            verdict=verdict,
            evidence=evidence,
            derivation="none",
            symbolic=str(symbolic),
            numeric=str(numeric),
            simulation=str(simulation),
            counterexample=self._counterexample,
            clash=self._clash,
            error=None,
            detects=self._witnesses.detects if simulation.outcome == "not refuted" else None,
            false_alarm_rate=self._witnesses.comparisons * FALSE_ALARM,
            sides=([self._subject.formula], []),
            meta={"seed": self._seed, "depth": self._depth, "timeout": self._seconds},
        )
