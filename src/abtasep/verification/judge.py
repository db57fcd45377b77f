"""`judge`: hear the three witnesses of a claim in turn, and make a finding of their testimony.

A witness is one test of the claim: symbolic, numeric or by simulation (see `witnesses`). To hear it is to run that
test, under a time limit. The rules that then give the verdict are in `verdicts`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import ConvergenceError, InputError, LimitError, quoted
from abtasep._support.types import NumberLike
from abtasep.models.expressions import fraction, whole_number
from abtasep.numeric.precision import working_digits
from abtasep.sim.random import Seed, read_seed
from abtasep.verification.claim import Candidate, Claim
from abtasep.verification.domain import Point, warm_up
from abtasep.verification.finding import Finding, in_transit
from abtasep.verification.observations import observed
from abtasep.verification.verdicts import Hearing, derivation_status, ruling_on
from abtasep.verification.witnesses import (
    FALSE_ALARM,
    Counterexample,
    Steps,
    Testimony,
    Unfinished,
    Witnesses,
)
from abtasep.verification.witnesses.side_effects import memory_of
from abtasep.verification.witnesses.supervision import supervised
from abtasep.verification.witnesses.testimony import at_points

# The time that a witness gets at depth 1. A longer one would settle more, and keep the user waiting on what it cannot.
_DEFAULT_SECONDS = 120.0
# These only catch mistakes in typing: no one would wait for either.
_MAX_DEPTH = 100
_MAX_SECONDS = 1e7
# Formulas are evaluated with so many digits more than are compared, since their terms may nearly cancel.
_GUARD_DIGITS = 40

_ABSENT = Testimony("absent")


class Settings(NamedTuple):
    """How claims are judged, as a result's `meta` records it. `timeout` is in seconds, for each witness."""

    seed: int
    depth: int
    timeout: float

    def briefly(self, seconds_at_depth_one: float) -> float:
        """Return the time for a step that a verdict can do without."""
        return min(seconds_at_depth_one * self.depth, self.timeout)


def read_settings(rng: Seed, depth: int, timeout: NumberLike | None) -> Settings:
    """Check the arguments that `judge`, `verify` and `check` share, and fill in the default timeout."""
    depth = whole_number(depth, "depth", 1, _MAX_DEPTH)
    # Depth multiplies both the number of points and the length of the run at each.
    seconds = _DEFAULT_SECONDS * depth**2 if timeout is None else float(fraction(timeout, "timeout"))
    if not 0 < seconds <= _MAX_SECONDS:
        raise InputError(f"the timeout must be above 0 and at most 1e7 seconds, got {quoted(timeout)}")
    return Settings(read_seed(rng), depth, seconds)


def judge(claim: Claim, *, rng: Seed = 0, depth: int = 1, timeout: NumberLike | None = None) -> Finding:
    """Test a claim in each way that it provides for: by a proof, against exact numbers, and against simulation.

    Parameters
    ----------
    claim : Claim
        What to judge.
    rng : int, numpy.random.Generator or None
        The seed of the points and of the runs. None takes a fresh one.
    depth : int
        Multiplies the number of points, and the length of the runs. From 1 to 100.
    timeout : float, optional
        Seconds for each of the three tests, which is then left undecided. The default is 120 times depth squared.
        If it is given, the tests run in a second process, so that even compiled code is stopped on time. A claim whose
        functions change your variables, or use an open file, stays in your process, where a native call is awaited.

    Returns
    -------
    Finding
        The verdict, with its evidence and any counterexample.

    Raises
    ------
    InputError
        If an argument is out of range, or the claim's formulas and functions give different numbers of values.

    Examples
    --------
    >>> claim = ab.Claim("square", "", domain={"x": (1, 3)}, formula="(x + 1)^2", derived="x^2 + 2*x + 1")
    >>> finding = ab.judge(claim)
    >>> finding.verdict, finding.evidence
    ('holds', 'proved')
    """
    if not isinstance(claim, Claim):
        raise InputError(f"expected a Claim, got {type(claim).__name__}")
    (finding,) = judge_each([claim], read_settings(rng, depth, timeout), has_timeout=timeout is not None)
    return finding


def judge_each(
    claims: Sequence[Claim],
    settings: Settings,
    has_timeout: bool,
    on_finding: Callable[[], object] = lambda: None,
) -> list[Finding]:
    """Return the finding on each claim. `has_timeout` says whether the user chose the timeout of `settings`."""
    if has_timeout:
        warm_up()
    findings = supervised([partial(_job, claim, settings) for claim in claims], has_timeout, on_finding)
    return [replace(finding, claim=claim) for finding, claim in zip(findings, claims)]


def _job(claim: Claim, settings: Settings, steps: Steps) -> Finding:
    steps.leave_unchanged(partial(memory_of, claim))
    return in_transit(hear(Witnesses(claim, settings.seed, settings.depth), settings.timeout, steps))


def hear(witnesses: Witnesses, seconds: float, steps: Steps | None = None) -> Finding:
    """Return the finding on the claim of `witnesses`. Each of them gets `seconds`."""
    with working_digits(witnesses.claim.digits + _GUARD_DIGITS):
        return _Trial(witnesses, seconds, steps or Steps()).finding()


class _Heard(NamedTuple):
    """A witness's testimony, with all else that a finding needs of what has been computed so far."""

    testimony: Testimony
    comparisons: int
    detects: float
    expressions: list[list[sp.Basic] | None]  # of each side, if they have been built


class _Trial:
    """The order in which the witnesses of one claim are heard, and which of them can be spared."""

    def __init__(self, witnesses: Witnesses, seconds: float, steps: Steps) -> None:
        claim = witnesses.claim
        self._claim = claim
        self._witnesses = witnesses
        self._seconds = seconds
        self._steps = steps
        self._formula = None if claim.formula is None else Candidate(claim, claim.formula)
        self._derived = None if claim.derived is None else Candidate(claim, claim.derived)
        tested = self._derived or self._formula
        assert tested is not None  # a Claim has at least one side
        self._tested = tested  # the side that numerics and simulation test

    def finding(self) -> Finding:
        """Hear the witnesses, and rule on their testimony."""
        witnesses = self._witnesses
        hearing = self._hearing()
        ruling = ruling_on(self._claim, hearing)
        example = _first_counterexample(hearing)
        if example:
            example = self._with_derived_values(example)
        return Finding(
            claim=self._claim,
            verdict=ruling.verdict,
            evidence=ruling.evidence,
            derivation=derivation_status(self._claim, hearing, ruling),
            symbolic=str(hearing.symbolic),
            numeric=str(hearing.numeric),
            simulation=str(hearing.simulation),
            counterexample=str(example) if example else None,
            _example=example,
            error=float(example.relative_error) if example and ruling.verdict == "approximation" else None,
            detects=witnesses.detects if hearing.simulation.outcome == "not refuted" else None,
            false_alarm_rate=witnesses.comparisons * FALSE_ALARM,
            sides=(
                self._formula.shown if self._formula else [],
                self._derived.shown if self._derived else [],
            ),
            meta=Settings(witnesses.seed, witnesses.depth, self._seconds)._asdict(),
            clash=_clash_in_words(self._claim, hearing.simulation),
        )

    def _heard(self, name: str, witness: Callable[[], Testimony]) -> Testimony:
        """The testimony of a witness, which is undecided if it runs out of time or meets a limit of the toolkit."""
        witnesses = self._witnesses
        sides = [side for side in (self._formula, self._derived) if side]

        def step() -> _Heard:
            try:
                testimony = witness()
            except (LimitError, ConvergenceError) as error:
                testimony = Testimony("undecided", str(error))
            return _Heard(testimony, witnesses.comparisons, witnesses.detects, [side.built for side in sides])

        try:
            heard = self._steps.run(name, self._seconds, step)
        except Unfinished as reason:
            return Testimony("undecided", str(reason))
        # The step may have been run by an earlier process.
        witnesses.comparisons = heard.comparisons
        witnesses.detects = heard.detects
        for side, expressions in zip(sides, heard.expressions):
            if expressions is not None:
                side.expressions = expressions
        return heard.testimony

    def _hearing(self) -> Hearing:
        if self._claim.observes:
            simulation = self._heard("simulation", lambda: observed(self._witnesses, self._tested))
            return Hearing(_ABSENT, _ABSENT, simulation)
        numeric = self._heard("numeric", lambda: self._witnesses.numeric(self._tested))
        symbolic = self._symbolic(numeric)
        symbolic, numeric = self._repeated_on_a_cover(symbolic, numeric)
        simulation = self._simulation()
        # With no derived side, a proof is about the model itself. So the formula is exact, and the simulation off.
        if self._derived is None and symbolic.outcome == "proved" and simulation.outcome == "refuted":
            simulation = simulation._replace(outcome="clash")
        return Hearing(symbolic, numeric, simulation)

    def _symbolic(self, numeric: Testimony) -> Testimony:
        formula = self._formula
        if formula is None:
            return _ABSENT
        if self._derived is None and numeric.outcome == "refuted":
            return Testimony("absent", "there is nothing left to prove")
        if self._claim.approximation:
            return _ABSENT
        return self._heard("symbolic", lambda: self._witnesses.symbolic(formula, self._derived))

    def _repeated_on_a_cover(self, symbolic: Testimony, numeric: Testimony) -> tuple[Testimony, Testimony]:
        """If the verdict would rest on agreement at a few points, hear that witness again all over the domain."""
        is_settled = any(testimony.outcome in ("proved", "refuted") for testimony in (symbolic, numeric))
        if is_settled or self._claim.approximation:
            return symbolic, numeric
        formula = self._formula
        has_one_side = formula is None or self._derived is None
        if formula is not None and symbolic.outcome == "agrees":
            symbolic = self._heard(
                "cover", lambda: self._witnesses.symbolic_on_a_cover(formula, self._derived)
            )
        elif has_one_side and numeric.outcome == "agrees":
            numeric = self._heard("cover", lambda: self._witnesses.numeric_on_a_cover(self._tested))
        return symbolic, numeric

    def _simulation(self) -> Testimony:
        """An approximation must first keep within its bound, if it has one. Then its error is measured."""
        bound = self._claim.within or 0
        is_approximation = self._claim.approximation
        if is_approximation and not bound:
            return self._heard("error", self._measured_error)
        testimony = self._heard("simulation", lambda: self._witnesses.simulation(self._tested, slack=bound))
        if is_approximation and testimony.outcome == "not refuted":
            return self._heard("error", self._measured_error)
        return testimony

    def _measured_error(self) -> Testimony:
        """The point at which an approximation is furthest from simulation."""
        if self._claim.simulate is None:
            return Testimony("absent", self._claim.why_not_simulated)
        points = self._witnesses.simulated_points
        misses = [miss for point in points for miss in self._misses_at(point)]
        if not misses:
            return Testimony("undecided", "no run converged")
        return Testimony(
            "measured", at_points(len(points)), max(misses, key=lambda miss: miss.relative_error)
        )

    def _misses_at(self, point: Point) -> list[Counterexample]:
        """Each value beside the simulated one, except where that is 0 and so gives no relative error."""
        claimed = self._tested.at(point)
        reading = self._witnesses.runs.reading(point) if claimed else None
        if not claimed or reading is None:
            return []
        return [
            Counterexample(point, claimed_value, found, error, part)
            for part, (claimed_value, found, error) in enumerate(zip(claimed, reading.values, reading.errors))
            if found != 0
        ]

    def _with_derived_values(self, example: Counterexample) -> Counterexample:
        """A broken inequality comes with the values of the quantities that it is about."""
        values = self._derived.at(example.point) if self._derived and example.is_of_inequality else None
        return example._replace(derived=tuple(values or ()))


def _first_counterexample(hearing: Hearing) -> Counterexample | None:
    for testimony in hearing:
        # The point of a clash speaks against the simulation, and not against the claim.
        if testimony.counterexample and testimony.outcome != "clash":
            return testimony.counterexample
    return None


def _clash_in_words(claim: Claim, simulation: Testimony) -> str | None:
    if simulation.outcome != "clash":
        return None
    return (
        f"simulation misses the exact value ({simulation.counterexample}); "
        f"the likely cause is {claim.clash_cause}"
    )
