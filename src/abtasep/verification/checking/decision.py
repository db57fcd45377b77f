"""Hear the three witnesses on a user's formula, and give the verdict.

They are heard in this order, and the first counterexample ends the hearing with the verdict "false".

1. Numeric: exact values on a cover (`comparison`). It is first, since values refute far sooner than a proof fails.
2. Symbolic: the formula less the one derived from the model. Its value refutes a formula that is off by less than
   the digits compared, and its vanishing proves the formula (`identities`).
3. Simulation, which refutes only where no exact value is known (`simulation`).

With no counterexample, the formula "holds" if it is proved, or if it agrees on a cover that has no gap. Simulation
alone never confirms it, since it could be wrong by less than the noise.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import mpmath
import sympy as sp

from abtasep._support.errors import AbtasepError, InputError
from abtasep._support.wording import argument
from abtasep.numeric.precision import working_digits
from abtasep.verification.checking.comparison.digits import USUAL_DIGITS
from abtasep.verification.checking.comparison.mismatch import Mismatch, place, shown
from abtasep.verification.checking.comparison.stages import Comparison
from abtasep.verification.checking.cover import Cover, NoValidPoint
from abtasep.verification.checking.evaluation import Number, can_evaluate, value_at
from abtasep.verification.checking.identities import reduced, vanishes
from abtasep.verification.checking.report import Report, refutation
from abtasep.verification.checking.shrinking import ever_simpler
from abtasep.verification.checking.simulation import SimulationWitness
from abtasep.verification.checking.space import ROUND_DIGITS, OneSign, changed
from abtasep.verification.checking.subjects.subject import AnySubject, NoExactValue
from abtasep.verification.claim import Claim
from abtasep.verification.domain import AllowedValues, Point
from abtasep.verification.finding import Finding
from abtasep.verification.judge import Settings
from abtasep.verification.verdicts import Ruling
from abtasep.verification.witnesses import OutOfTime, Testimony, time_limit

# Seconds, at depth 1, for steps that a verdict can do without. They are short, so that a user is not kept waiting.
# More digits or a proof might still overturn an agreement, which is why its evidence gives the digits reached.
_SECONDS_TO_SHRINK = 3
_SECONDS_TO_PROVE = 4
_SECONDS_FOR_MORE_DIGITS = 3
_SECONDS_FOR_OTHER_SIGNS = 2

# The difference from the derived formula is evaluated at so many points. One that is 0 is slow to evaluate.
_POINTS_FOR_THE_DIFFERENCE = 40
_BITS_OF_A_SHOWN_TRUTH = 400  # about 120 digits, twice as many as a `Mismatch` shows

_REFUTED = Ruling("false", "refuted by a counterexample")
_NOT_HEARD = Report(Testimony("absent"))
_NOT_NEEDED = Report(Testimony("absent", "a counterexample has settled it"))


def claim_of(subject: AnySubject, statement: str) -> Claim:
    """Return the statement as a claim on the usual values of its variables, which `judge` and `verify` take too."""
    space = subject.space
    domain: dict[str, AllowedValues] = {axis.name: axis.usual_range for axis in space.reals}
    for whole in space.wholes:
        domain[whole.name] = range(whole.low, space.usual_top + 1)

    def is_in_space(point: Point) -> bool:
        # The ranges alone would allow more cars than sites.
        has_valid_sizes = all(point[whole.name] >= whole.first(point) for whole in space.wholes)
        return has_valid_sizes and space.is_usual(point)

    def truth(point: Point) -> Number | None:
        try:
            return subject.truth(point, USUAL_DIGITS)
        except NoExactValue:
            return None

    def always(value: Fraction | int) -> Callable[[Point], Fraction | int]:
        return lambda _: value

    return Claim(
        subject.quantity,
        statement,
        domain=domain,
        where=is_in_space,
        formula=subject.formula,
        given={name: always(value) for name, value in subject.fixed.items()},
        numeric=truth,
        simulate=None if subject.why_not_simulated else subject.simulated,
        why_not_simulated=subject.why_not_simulated,
    )


def _cover_of(subject: AnySubject, seed: int, depth: int) -> Cover:
    space = subject.space
    try:
        return Cover(space, subject.formula, subject.branching(), subject.fixed, seed, depth)
    except NoValidPoint:
        # The model's own complaint, at the centre of the space, says more than ours.
        subject.require_valid(space.point((0.0,) * space.dimensions))
        raise InputError(
            f"no values were found at which the model is valid: set more of them with {argument('parameters')}"
        ) from None


def _out_of_time(seconds: float) -> Report:
    return Report(Testimony("undecided", f"out of time after {seconds:g} s"))


def _heard_within(seconds: float, witness: Callable[[], Report]) -> Report:
    """A witness that runs out of time, or meets one of the toolkit's limits, is undecided."""
    try:
        with time_limit(seconds):
            return witness()
    except OutOfTime:
        return _out_of_time(seconds)
    except AbtasepError as error:
        return Report(Testimony("undecided", str(error)))


class Decision:
    """The judging of the formula of `subject`, which `claim` states. Call `finding` once.

    Each witness gets the timeout of `settings`. The proof of a formula that exact values have confirmed gets only a
    few seconds, unless `is_patient`.
    """

    def __init__(self, subject: AnySubject, claim: Claim, settings: Settings, is_patient: bool) -> None:
        self._subject = subject
        self._claim = claim
        self._settings = settings
        self._is_patient = is_patient
        self._cover = _cover_of(subject, settings.seed, settings.depth)
        self._simulation = SimulationWitness(subject, claim, self._cover, settings.seed, settings.depth)

    @cached_property
    def _comparison(self) -> Comparison:
        """Made at its first use, under a time limit, since to set it up may mean solving the model."""
        return Comparison(self._subject, self._cover)

    def _briefly(self, seconds_at_depth_one: float) -> float:
        return min(seconds_at_depth_one * self._settings.depth, self._settings.timeout)

    def finding(self) -> Finding:
        """Hear the witnesses, and return the verdict with what it rests on."""
        if depends_on_the_start := self._subject.memory(self._cover.start):
            ruling = Ruling("undecided", f"{depends_on_the_start}, and the statement gives none")
            return self._finding(ruling, _NOT_HEARD, _NOT_HEARD, _NOT_HEARD)

        numeric = self._numeric()
        if numeric.counterexample:
            return self._finding(_REFUTED, numeric, _NOT_NEEDED, _NOT_NEEDED)

        symbolic = _heard_within(self._seconds_to_prove(numeric), self._symbolic)
        if symbolic.counterexample:
            return self._finding(_REFUTED, numeric, symbolic, _NOT_NEEDED)

        is_confirmed = symbolic.testimony.outcome == "proved" or numeric.testimony.outcome == "agrees"
        simulation = _heard_within(
            self._settings.timeout, lambda: self._simulation.run(self._comparison, is_confirmed)
        )
        return self._finding(self._ruling(numeric, symbolic, simulation), numeric, symbolic, simulation)

    # The numeric witness

    def _numeric(self) -> Report:
        start = self._cover.start
        try:
            with time_limit(self._settings.timeout):
                if reason := self._subject.ruled_out(start):
                    return refutation(f"{place(start)}{reason}")
                mismatch = self._comparison.run()
        except OutOfTime:
            return _out_of_time(self._settings.timeout)
        if mismatch:
            return refutation(str(self._shrunk(mismatch)))

        with suppress(OutOfTime), time_limit(self._briefly(_SECONDS_FOR_MORE_DIGITS)):
            mismatch = self._comparison.try_more_digits()
        if mismatch:
            return refutation(str(mismatch))  # not shrunk, since each try would be as slow as this one
        return Report(self._testimony_of_agreement())

    def _shrunk(self, mismatch: Mismatch) -> Mismatch:
        """The mismatch at the simplest point that is found in a short time."""

        def is_wrong(point: Point) -> bool:
            return self._comparison.mismatch_at(point) is not None

        with suppress(OutOfTime), time_limit(self._briefly(_SECONDS_TO_SHRINK)):
            for point in ever_simpler(self._cover.space, mismatch.point, is_wrong, self._settings.seed):
                mismatch = self._comparison.mismatch_at(point) or mismatch
        return mismatch

    def _testimony_of_agreement(self) -> Testimony:
        record = self._comparison.record
        gaps = self._comparison.gaps()
        if not record.agreed:
            return Testimony("absent", gaps[0])
        if gaps:
            return Testimony("undecided", f"it agrees at {len(record.agreed):,} points, but {gaps[0]}")
        return Testimony("agrees", record.covered())

    # The symbolic witness

    def _seconds_to_prove(self, numeric: Report) -> float:
        """A long search is wasted on a formula that is confirmed already, or that has no value in places."""
        is_worth_little = numeric.testimony.outcome == "agrees" or bool(self._comparison.record.unexcused())
        if is_worth_little and not self._is_patient:
            return self._briefly(_SECONDS_TO_PROVE)
        return self._settings.timeout

    def _symbolic(self) -> Report:
        identities = self._subject.identities()
        if identities is None:
            return Report(Testimony("absent", "nothing is derived in closed form"))
        # A single identity is the formula less the true one. Several are the steps of an induction.
        if len(identities) == 1 and (mismatch := self._where_not_zero(reduced(identities[0]))):
            return refutation(str(mismatch))
        if all(vanishes(identity, self._cover.space) for identity in identities):
            return Report(Testimony("proved"))
        return Report(Testimony("undecided", "no proof was found"))

    def _where_not_zero(self, difference: sp.Expr) -> Mismatch | None:
        """A point at which `difference`, the formula less the true one, is not 0, however small it is.

        This is sound, since `value_at` gives a value other than 0 only from a fraction or a ball that excludes 0.
        """
        if not can_evaluate(difference):
            return None
        points = [*self._cover.generic_reals(ROUND_DIGITS), *self._comparison.record.agreed]
        with working_digits(USUAL_DIGITS):
            for point in filter(self._subject.is_valid, points[:_POINTS_FOR_THE_DIFFERENCE]):
                excess = value_at(difference, self._subject.values(point), USUAL_DIGITS)
                if not excess:  # undefined, or 0
                    continue
                claimed = self._subject.claimed(point, USUAL_DIGITS)
                if claimed is not None:
                    found = mpmath.fsub(claimed, excess, prec=_BITS_OF_A_SHOWN_TRUTH)
                    return Mismatch(point, claimed, found, excess)
        return None

    # The verdict

    def _ruling(self, numeric: Report, symbolic: Report, simulation: Report) -> Ruling:
        """The verdict on a formula that neither exact witness has refuted. The first rule that applies decides."""
        of_exact_values = numeric.testimony.detail
        if simulation.counterexample:
            return Ruling("false", self._subject.refutation_by_runs)
        if symbolic.testimony.outcome == "proved":
            return self._holds("proved")
        if numeric.testimony.outcome == "agrees":
            return self._holds(f"confirmed numerically, not proved: {of_exact_values}")
        if simulation.doubtful_miss:
            return Ruling("undecided", simulation.doubtful_miss)
        if simulation.testimony.outcome == "not refuted":
            return Ruling("undecided", f"not refuted by simulation; {of_exact_values}")
        return Ruling("undecided", f"no witness could decide; {of_exact_values}")

    def _holds(self, evidence: str) -> Ruling:
        """The verdict "holds", with as many reservations as are found in a short time."""
        with suppress(OutOfTime), time_limit(self._briefly(_SECONDS_FOR_OTHER_SIGNS)):
            for reservation in self._reservations():
                evidence += f"; {reservation}"
        return Ruling("holds", evidence)

    def _reservations(self) -> Iterator[str]:
        """What a user could wrongly take "holds" to include: another convention, or a parameter's other sign."""
        if convention := self._subject.convention():
            yield convention
        point = self._comparison.record.first_agreed
        if point is None:
            return
        for axis in self._cover.space.reals:
            if not isinstance(axis, OneSign) or axis.name == "lambda":  # an arrival rate has no other sign
                continue
            mirrored = changed(point, {axis.name: -point[axis.name]})
            if self._subject.is_valid(mirrored) and self._comparison.mismatch_at(mirrored):
                relation = ">" if axis.centre > 0 else "<"
                yield f"only for {axis.name} {relation} 0: it is false at {shown(mirrored)}"

    def _finding(self, ruling: Ruling, numeric: Report, symbolic: Report, simulation: Report) -> Finding:
        counterexample = numeric.counterexample or symbolic.counterexample or simulation.counterexample
        if counterexample and (remark := self._subject.remark()):
            counterexample += f" ({remark})"
        return Finding(
            claim=self._claim,
            verdict=ruling.verdict,
            evidence=ruling.evidence,
            derivation="none",
            symbolic=str(symbolic.testimony),
            numeric=str(numeric.testimony),
            simulation=str(simulation.testimony),
            counterexample=counterexample,
            clash=simulation.clash,
            error=None,
            detects=self._simulation.detects if simulation.testimony.outcome == "not refuted" else None,
            false_alarm_rate=self._simulation.false_alarm_rate,
            sides=([self._subject.formula], []),
            meta=self._settings._asdict(),
        )
