"""Compare a formula with simulation: the last witness of `check`.

`witnesses.runs` says when runs miss a value. What a miss means depends on what else is known:

- If there is an exact value at that point, it decides. Where it bears the formula out, the miss is a *clash*.
- Otherwise the subject may doubt the runs, as when small rings stand in for a large one. Then nothing is decided.
- Otherwise the miss refutes the formula.
"""

from dataclasses import replace

from abtasep.numeric.precision import working_digits
from abtasep.verification.checking.comparison.digits import USUAL_DIGITS
from abtasep.verification.checking.comparison.mismatch import place
from abtasep.verification.checking.comparison.stages import Comparison
from abtasep.verification.checking.cover import Cover
from abtasep.verification.checking.report import Report, refutation
from abtasep.verification.checking.space import ROUND_DIGITS
from abtasep.verification.checking.subjects.subject import AnySubject
from abtasep.verification.claim import Candidate, Claim
from abtasep.verification.domain import Point
from abtasep.verification.witnesses import FALSE_ALARM, Counterexample, Testimony, Witnesses

# At depth 1, where simulation alone can decide. Each point costs a run, and is one more chance of a false alarm.
_SIMULATED_POINTS = 3


class SimulationWitness:
    """The runs that test the formula of `subject`, which `claim` states, near the generic points of `cover`."""

    def __init__(self, subject: AnySubject, claim: Claim, cover: Cover, seed: int, depth: int) -> None:
        self._subject = subject
        self._claim = claim
        self._cover = cover
        self._seed = seed
        self._depth = depth
        # With no numeric route, the witness hands every miss back, to be weighed here.
        self._witnesses = Witnesses(replace(claim, numeric=None), seed, depth, shrinks=False)

    @property
    def detects(self) -> float:
        """The smallest relative error that the runs would have caught, if they refuted nothing."""
        return self._witnesses.detects

    @property
    def false_alarm_rate(self) -> float:
        """The chance that the runs made so far would refute a true formula."""
        return self._witnesses.comparisons * FALSE_ALARM

    def run(self, comparison: Comparison, is_confirmed: bool) -> Report:
        """Simulate, and weigh any miss. A formula that `is_confirmed` already gets one point, as a cross-check."""
        self._witnesses.points = self._points(1 if is_confirmed else _SIMULATED_POINTS * self._depth)
        formula = Candidate(self._claim, lambda point: self._subject.claimed(point, USUAL_DIGITS))
        with working_digits(USUAL_DIGITS):
            testimony = self._witnesses.simulation(formula)
        miss = testimony.counterexample
        if miss is None:
            return Report(testimony)
        if is_confirmed or comparison.can_judge(miss.point):
            return self._beside_an_exact_value(miss, comparison)
        return self._with_no_exact_value(miss)

    def _points(self, count: int) -> list[Point]:
        """Round values come first, since a miss is not shrunk. Rounding may have made them invalid, or equal."""
        generic = [*self._cover.generic_reals(ROUND_DIGITS), *self._cover.generic_reals()]
        suitable = dict.fromkeys(self._subject.for_simulation(point) for point in generic)
        return [point for point in suitable if self._subject.is_valid(point)][:count]

    def _beside_an_exact_value(self, miss: Counterexample, comparison: Comparison) -> Report:
        if mismatch := comparison.mismatch_at(miss.point):
            return refutation(str(mismatch))
        cause = self._subject.clash_cause
        clash = f"simulation misses the exact value ({_in_words(miss)}); the likely cause is {cause}"
        return Report(Testimony("clash", "the exact value stands"), clash=clash)

    def _with_no_exact_value(self, miss: Counterexample) -> Report:
        claimed = float(miss.claimed.real)
        found = float(miss.found.real)
        doubt = self._subject.doubt_of_a_miss(miss.point, claimed, found, self._seed)
        if not doubt:
            return refutation(_in_words(miss))
        doubtful_miss = f"simulation misses it ({_in_words(miss)}), but {doubt}"
        return Report(Testimony("undecided", "its miss is in doubt"), doubtful_miss=doubtful_miss)


def _in_words(miss: Counterexample) -> str:
    """With the point as `place` writes it, in decimals, and not in the long fractions of a `Counterexample`."""
    values_alone = miss._replace(point=Point({}))
    return f"{place(miss.point)}{values_alone}"
