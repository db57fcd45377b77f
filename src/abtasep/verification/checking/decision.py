"""Hear the three witnesses on a user's formula, and give the verdict.

They are heard in this order, and the first counterexample ends the hearing with the verdict "false".

1. Numeric: exact values on a cover (`numeric`). It is first, since values refute far sooner than a proof fails.
2. Symbolic: the formula less the one derived from the model. Its value refutes a formula that is off by less than
   the digits compared, and its vanishing proves the formula (`identities`).
3. Simulation, which refutes only where no exact value is known (`simulation`).

With no counterexample, the formula "holds" if it is proved, or if it agrees on a cover that has no gap. Simulation
alone never confirms it, since it could be wrong by less than the noise.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial

import mpmath
import sympy as sp

from abtasep._support.errors import AbtasepError
from abtasep.numeric.precision import working_digits
from abtasep.verification.checking.comparison.digits import USUAL_DIGITS
from abtasep.verification.checking.comparison.mismatch import Mismatch, shown
from abtasep.verification.checking.evaluation import Number, can_evaluate, value_at
from abtasep.verification.checking.identities import reduced, vanishes
from abtasep.verification.checking.numeric import POINTS_FOR_THE_DIFFERENCE, NumericWitness
from abtasep.verification.checking.report import Report, refutation, undecided
from abtasep.verification.checking.simulation import SimulationWitness
from abtasep.verification.checking.space import ROUND_DIGITS, OneSign, changed
from abtasep.verification.checking.subjects.subject import AnySubject, NoExactValue
from abtasep.verification.claim import Claim
from abtasep.verification.domain import AllowedValues, Point
from abtasep.verification.finding import Finding, in_transit
from abtasep.verification.judge import Settings
from abtasep.verification.verdicts import Ruling
from abtasep.verification.witnesses import Steps, Testimony, Unfinished
from abtasep.verification.witnesses.supervision import supervised

# Seconds, at depth 1, for steps that a verdict can do without. They are short, so that a user is not kept waiting.
# A proof might still overturn an agreement, which is why its evidence gives the digits reached.
_SECONDS_TO_PROVE = 4
_SECONDS_FOR_OTHER_SIGNS = 2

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


def decide(subject: AnySubject, claim: Claim, settings: Settings, has_timeout: bool) -> Finding:
    """Return the finding on the formula of `subject`. `has_timeout` says whether the user chose the timeout."""
    (finding,) = supervised([partial(_job, subject, claim, settings, has_timeout)], has_timeout)
    return replace(finding, claim=claim)


def _job(subject: AnySubject, claim: Claim, settings: Settings, is_patient: bool, steps: Steps) -> Finding:
    return in_transit(_Decision(subject, claim, settings, is_patient, steps).finding())


class _Decision:
    """The judging of the formula of `subject`, which `claim` states. Call `finding` once.

    Each witness gets the timeout of `settings`. The proof of a formula that exact values have confirmed gets only a
    few seconds, unless `is_patient`.
    """

    def __init__(
        self, subject: AnySubject, claim: Claim, settings: Settings, is_patient: bool, steps: Steps
    ) -> None:
        self._subject = subject
        self._claim = claim
        self._settings = settings
        self._is_patient = is_patient
        self._steps = steps
        self._exact = NumericWitness(subject, settings, steps)

    def _heard(self, name: str, seconds: float, witness: Callable[[], Report]) -> Report:
        """A witness that runs out of time, or meets one of the toolkit's limits, is undecided."""

        def step() -> Report:
            try:
                return witness()
            except AbtasepError as error:
                return undecided(error)

        try:
            return self._steps.run(name, seconds, step)
        except Unfinished as reason:
            return undecided(reason)

    def finding(self) -> Finding:
        """Hear the witnesses, and return the verdict with what it rests on."""
        if obstacle := self._obstacle():
            return self._finding(Ruling("undecided", obstacle), _NOT_HEARD, _NOT_HEARD, _NOT_HEARD)

        numeric = self._exact.report()
        if numeric.counterexample:
            return self._finding(_REFUTED, numeric, _NOT_NEEDED, _NOT_NEEDED)

        symbolic = self._heard("symbolic", self._seconds_to_prove(numeric), self._symbolic)
        if symbolic.counterexample:
            return self._finding(_REFUTED, numeric, symbolic, _NOT_NEEDED)

        is_confirmed = symbolic.testimony.outcome == "proved" or numeric.testimony.outcome == "agrees"
        simulation = self._heard("simulation", self._settings.timeout, lambda: self._simulation(is_confirmed))
        return self._finding(self._ruling(numeric, symbolic, simulation), numeric, symbolic, simulation)

    def _obstacle(self) -> str | None:
        """Why no witness should be heard: the quantity depends on the start, or it is not known whether it does."""
        try:
            memory = self._steps.run(
                "start", self._settings.timeout, lambda: self._subject.memory(self._exact.cover.start)
            )
        except Unfinished as reason:
            return f"no witness could decide; {reason}"
        return f"{memory}, and the statement gives none" if memory else None

    def _simulation(self, is_confirmed: bool) -> Report:
        settings = self._settings
        witness = SimulationWitness(
            self._subject, self._claim, self._exact.cover, settings.seed, settings.depth
        )
        report = witness.run(self._exact.comparison, is_confirmed)
        detects = witness.detects if report.testimony.outcome == "not refuted" else None
        return report._replace(detects=detects, false_alarm_rate=witness.false_alarm_rate)

    # The symbolic witness

    def _seconds_to_prove(self, numeric: Report) -> float:
        """A long search is wasted on a formula that is confirmed already, or that has no value in places."""
        is_worth_little = numeric.testimony.outcome == "agrees" or self._exact.compared.lacks_values
        if is_worth_little and not self._is_patient:
            return self._settings.briefly(_SECONDS_TO_PROVE)
        return self._settings.timeout

    def _symbolic(self) -> Report:
        identities = self._subject.identities()
        if identities is None:
            return Report(Testimony("absent", "nothing is derived in closed form"))
        # A single identity is the formula less the true one. Several are the steps of an induction.
        if len(identities) == 1 and (mismatch := self._where_not_zero(reduced(identities[0]))):
            return refutation(str(mismatch))
        if all(vanishes(identity, self._exact.cover.space) for identity in identities):
            return Report(Testimony("proved"))
        return Report(Testimony("undecided", "no proof was found"))

    def _where_not_zero(self, difference: sp.Expr) -> Mismatch | None:
        """A point at which `difference`, the formula less the true one, is not 0, however small it is.

        This is sound, since `value_at` gives a value other than 0 only from a fraction or a ball that excludes 0.
        """
        if not can_evaluate(difference):
            return None
        points = [*self._exact.cover.generic_reals(ROUND_DIGITS), *self._exact.compared.agreed]
        with working_digits(USUAL_DIGITS):
            for point in filter(self._subject.is_valid, points[:POINTS_FOR_THE_DIFFERENCE]):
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
        parts = [evidence]

        def add_reservations() -> list[str]:
            for reservation in self._reservations():
                parts.append(reservation)
            return parts

        with suppress(Unfinished):
            parts = self._steps.run(
                "signs", self._settings.briefly(_SECONDS_FOR_OTHER_SIGNS), add_reservations
            )
        return Ruling("holds", "; ".join(parts))

    def _reservations(self) -> Iterator[str]:
        """What a user could wrongly take "holds" to include: another convention, or a parameter's other sign."""
        if convention := self._subject.convention():
            yield convention
        if not self._exact.compared.agreed:
            return
        point = self._exact.compared.agreed[0]
        for axis in self._exact.cover.space.reals:
            if not isinstance(axis, OneSign) or axis.name == "lambda":  # an arrival rate has no other sign
                continue
            mirrored = changed(point, {axis.name: -point[axis.name]})
            if self._subject.is_valid(mirrored) and self._exact.comparison.mismatch_at(mirrored):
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
            detects=simulation.detects,
            false_alarm_rate=simulation.false_alarm_rate,
            sides=([self._subject.formula], []),
            meta=self._settings._asdict(),
        )
