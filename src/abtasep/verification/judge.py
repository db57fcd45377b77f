"""From the witnesses' testimony to a verdict."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mpmath

from abtasep._support.errors import ConvergenceError, InputError, LimitError
from abtasep._support.results import Result
from abtasep.models.expressions import fraction, whole_number
from abtasep.numeric.precision import working_digits
from abtasep.sim.random import Seed, read_seed
from abtasep.symbolic.printing import as_text
from abtasep.verification.claim import Candidate, Claim
from abtasep.verification.observations import observed
from abtasep.verification.witnesses import (
    FALSE_ALARM,
    Counterexample,
    OutOfTime,
    Testimony,
    Witnesses,
    time_limit,
)


@dataclass(frozen=True, repr=False, kw_only=True)
class Finding(Result):
    """`verdict` is holds, misprint, false, approximation or undecided, and `evidence` says how strongly.

    `derivation` is about the derived side. It is `passed` only if numerics or simulation bore it out, `unwitnessed`
    if the claim has neither, and otherwise `failed`, `undecided`, `clash`, or `none` if nothing is derived.
    `clash` tells of a simulation that missed an exact value; the verdict then follows the exact value.
    `error` is the largest relative error measured for an approximation. `detects` is the smallest relative
    error that the simulation would have caught, and `false_alarm_rate` its chance of refuting what is true.

    `printed` is the formula as its author wrote it. Where it is our rendering of a statement, it is `claimed`.
    """

    claim: Claim
    verdict: str
    evidence: str
    derivation: str
    symbolic: str
    numeric: str
    simulation: str
    counterexample: str | None
    error: float | None
    detects: float | None
    false_alarm_rate: float
    sides: tuple[list[Any], list[Any]]
    meta: dict[str, Any]
    clash: str | None = None

    _columns = (
        *(
            "id",
            "section",
            "equation",
            "statement",
            "verdict",
            "evidence",
            "printed",
            "claimed",
            "derived",
            "counterexample",
        ),
        *("error", "derivation", "symbolic", "numeric", "simulation", "detects", "clash"),
    )

    def __getattr__(self, name: str) -> Any:
        if name in ("printed", "claimed"):
            is_as_written = self.claim.is_printed or self.claim.source == "user"
            return _as_line(self.sides[0]) if is_as_written == (name == "printed") else None
        if name == "derived":
            return _as_line(self.sides[1])
        if name in self._columns:
            return getattr(self.claim, name) or None
        raise AttributeError(name)

    @property
    def holds(self) -> bool:
        return self.verdict == "holds"


def _as_line(parts: list[Any]) -> str | None:
    return "; ".join(map(as_text, parts)) or None


def _heard(witness: Callable[[], Testimony], seconds: float) -> Testimony:
    try:
        with time_limit(seconds):
            return witness()
    except OutOfTime:
        return Testimony("undecided", f"out of time after {seconds:g} s")
    except (LimitError, ConvergenceError) as error:
        return Testimony("undecided", str(error))


def _measured(witnesses: Witnesses, formula: Candidate) -> Testimony:
    """The worst miss of an approximation, against simulation."""
    if witnesses.claim.simulate is None:
        return Testimony("absent", witnesses.claim.why_not_simulated)
    misses, points = [], witnesses.simulated_points
    for point in points:
        if (claimed := formula.at(point)) and (estimate := witnesses.estimate(point)):
            misses += [Counterexample(point, *values) for values in zip(claimed, *estimate) if values[1]]
    if not misses:
        return Testimony("undecided", "no run converged")
    worst = max(misses, key=lambda miss: abs(miss.claimed / miss.found - 1))
    return Testimony("measured", f"at {len(points)} point{'s' * (len(points) > 1)}", worst)


def _verdict(claim: Claim, outcomes: dict[str, str]) -> tuple[str, str]:
    refuters = [name for name, outcome in outcomes.items() if outcome == "refuted"]
    has_derived = claim.derived is not None
    # An approximation can be solved rightly, and still miss its bound.
    if claim.approximation and refuters == ["simulation"] and outcomes["numeric"] == "agrees":
        return "false", "refuted by simulation"
    if set(refuters) - {"symbolic"} and (has_derived or outcomes["symbolic"] == "proved"):
        return "undecided", "the witnesses disagree with the derivation"
    if outcomes["simulation"] == "measured":
        return "approximation", "error measured by simulation"
    if outcomes["simulation"] == "confirmed":
        return "holds", "confirmed by simulation, not proved"
    if refuters:
        verdict = "misprint" if has_derived and not claim.assertion else "false"
        return verdict, "refuted by simulation" if refuters == [
            "simulation"
        ] else "refuted by a counterexample"
    if outcomes["symbolic"] == "proved":
        return "holds", "proved"
    # Where both sides are stated, only their comparison speaks for the formula.
    is_compared = claim.formula is not None and (has_derived or outcomes["symbolic"] == "agrees")
    if outcomes["symbolic" if is_compared else "numeric"] == "agrees" and not claim.approximation:
        return "holds", "confirmed numerically, not proved"
    if outcomes["simulation"] == "not refuted" and not is_compared:
        return "undecided" if claim.formula is not None else "holds", "not refuted by simulation"
    return "undecided", "no witness could decide"


def _confirmed(
    witnesses: Witnesses,
    formula: Candidate | None,
    derived: Candidate | None,
    heard: dict[str, Testimony],
    seconds: float,
) -> dict[str, Testimony]:
    """With no proof, the witness that the verdict would rest on is heard again, on a cover."""
    sides = [side for side in (formula, derived) if side]
    outcomes = {testimony.outcome for testimony in heard.values()}
    if witnesses.claim.approximation or outcomes & {"proved", "refuted"}:
        return {}

    def again(witness: Callable[[Witnesses], Testimony | None]) -> Testimony:
        return _heard(lambda: witnesses.on_a_cover(sides, witness), seconds)

    if formula and heard["symbolic"].outcome == "agrees":
        return {"symbolic": again(lambda wider: wider.sampled(formula, derived))}
    if len(sides) == 1 and heard["numeric"].outcome == "agrees":
        return {"numeric": again(lambda wider: wider.numeric(sides[0]))}
    return {}


def _testimony(witnesses: Witnesses, formula: Any, derived: Any, seconds: float) -> dict[str, Testimony]:
    claim, tested = witnesses.claim, derived or formula
    if claim.observes:
        seen = _heard(lambda: observed(witnesses, formula), seconds)
        return {"symbolic": Testimony("absent"), "numeric": Testimony("absent"), "simulation": seen}
    heard = {"symbolic": Testimony("absent"), "numeric": _heard(lambda: witnesses.numeric(tested), seconds)}
    if formula and not derived and heard["numeric"].outcome == "refuted":
        heard["symbolic"] = Testimony("absent", "there is nothing left to prove")
    elif formula and not claim.approximation:
        heard["symbolic"] = _heard(lambda: witnesses.symbolic(formula, derived), seconds)
    heard |= _confirmed(witnesses, formula, derived, heard, seconds)
    if claim.within or not claim.approximation:
        heard["simulation"] = _heard(lambda: witnesses.simulation(tested, claim.within or 0), seconds)
    if claim.approximation and (not claim.within or heard["simulation"].outcome == "not refuted"):
        heard["simulation"] = _heard(lambda: _measured(witnesses, tested), seconds)
    # With no derived side, a proof is about the model itself, so the formula is exact.
    if not derived and heard["symbolic"].outcome == "proved" and heard["simulation"].outcome == "refuted":
        heard["simulation"] = heard["simulation"]._replace(outcome="clash")
    return heard


def _derivation(claim: Claim, outcomes: dict[str, str], verdict: str, evidence: str) -> str:
    is_our_mistake = claim.source == "toolkit" and verdict in ("misprint", "false")
    if "disagree" in evidence or is_our_mistake:
        return "failed"
    if claim.derived is None:
        return "undecided" if (claim.source, verdict) == ("toolkit", "undecided") else "none"
    if outcomes["simulation"] == "clash":
        return "clash"
    if verdict == "undecided" or "undecided" in (outcomes["numeric"], outcomes["simulation"]):
        return "undecided"
    # A measurement with no bound could not have failed, so it bears nothing out.
    is_bounded = outcomes["simulation"] == "measured" and bool(claim.within)
    is_borne_out = outcomes["numeric"] == "agrees" or outcomes["simulation"] == "not refuted" or is_bounded
    return "passed" if is_borne_out else "unwitnessed"


def _clash(claim: Claim, simulation: Testimony) -> str | None:
    if simulation.outcome != "clash":
        return None
    return (
        f"simulation misses the exact value ({simulation.counterexample}); "
        f"the likely cause is {claim.clash_cause}"
    )


def _described(example: Counterexample, derived: Candidate | None) -> str:
    """A broken inequality comes with the values of what it is about."""
    values = derived.at(example.point) if derived and isinstance(example.found, bool) else None
    if not values:
        return str(example)
    return f"{example} (derived: {', '.join(mpmath.nstr(value, 8) for value in values)})"


def hear(witnesses: Witnesses, seconds: float) -> Finding:
    claim = witnesses.claim
    formula, derived = (
        None if form is None else Candidate(claim, form) for form in (claim.formula, claim.derived)
    )
    with working_digits(claim.digits + 40):
        heard = _testimony(witnesses, formula, derived, seconds)
        sides = (formula.shown if formula else [], derived.shown if derived else [])
        outcomes = {name: testimony.outcome for name, testimony in heard.items()}
        verdict, evidence = _verdict(claim, outcomes)
        examples = (testimony.counterexample for testimony in heard.values() if testimony.outcome != "clash")
        example = next(filter(None, examples), None)
        return Finding(
            claim=claim,
            verdict=verdict,
            evidence=evidence,
            derivation=_derivation(claim, outcomes, verdict, evidence),
            symbolic=str(heard["symbolic"]),
            numeric=str(heard["numeric"]),
            simulation=str(heard["simulation"]),
            counterexample=_described(example, derived) if example else None,
            error=float(abs(example.claimed / example.found - 1))
            if example and verdict == "approximation"
            else None,
            detects=witnesses.detects if outcomes["simulation"] == "not refuted" else None,
            false_alarm_rate=witnesses.comparisons * FALSE_ALARM,
            sides=sides,
            meta={"seed": witnesses.seed, "depth": witnesses.depth, "timeout": seconds},
            clash=_clash(claim, heard["simulation"]),
        )


def read_settings(rng: Seed, depth: Any, timeout: Any) -> dict[str, Any]:
    depth = whole_number(depth, "depth", 1, 100)
    seconds = 120.0 * depth**2 if timeout is None else float(fraction(timeout, "timeout"))
    if not 0 < seconds <= 1e7:
        raise InputError(f"the timeout must be from 0 to 1e7 seconds, got {timeout}")
    return {"seed": read_seed(rng), "depth": depth, "timeout": seconds}


def judge(claim: Claim, *, rng: Seed = 0, depth: int = 1, timeout: Any = None) -> Finding:
    """Hear each witness of a claim. `depth` multiplies the points and the length of the runs.

    A witness gets `timeout` seconds (default 120 at depth 1), and is then undecided.
    """
    if not isinstance(claim, Claim):
        raise InputError(f"expected a Claim, got {type(claim).__name__}")
    meta = read_settings(rng, depth, timeout)
    return hear(Witnesses(claim, meta["seed"], meta["depth"]), meta["timeout"])
