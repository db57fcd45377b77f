"""The rules that turn the three witnesses' testimony into a verdict on a claim, and one on its derivation.

If a claim has a derived side, the witnesses answer different questions. The symbolic one compares the claimed formula
with the derived one, while numerics and simulation test the derived one. So a refutation by the first is the claim's
mistake, and one by the others is ours. With no derived side, all three test the claimed formula.
"""

from typing import Literal, NamedTuple, TypeAlias

from abtasep.verification.claim import Claim
from abtasep.verification.witnesses import Testimony

# `Finding` says what each of these means.
Verdict: TypeAlias = Literal["holds", "approximation", "misprint", "false", "undecided"]
DerivationStatus: TypeAlias = Literal["passed", "failed", "undecided", "unwitnessed", "clash", "none"]

REFUTED: tuple[Verdict, ...] = ("misprint", "false")
VERDICTS: tuple[Verdict, ...] = ("holds", "approximation", *REFUTED, "undecided")


class Hearing(NamedTuple):
    """The testimony of each witness."""

    symbolic: Testimony
    numeric: Testimony
    simulation: Testimony


class Ruling(NamedTuple):
    """A verdict, and in words what it rests on."""

    verdict: Verdict
    evidence: str


_CONTRADICTION = Ruling("undecided", "the witnesses disagree with the derivation")


def ruling_on(claim: Claim, hearing: Hearing) -> Ruling:
    """Return the verdict on `claim`. The first rule that applies decides."""
    symbolic, numeric, simulation = (testimony.outcome for testimony in hearing)
    has_derived = claim.derived is not None
    is_refuted_exactly = "refuted" in (symbolic, numeric)

    # An approximation can be solved rightly, and still miss its bound. That is no fault of the derivation.
    if claim.approximation and simulation == "refuted" and numeric == "agrees" and not is_refuted_exactly:
        return Ruling("false", "refuted by simulation")
    if "refuted" in (numeric, simulation) and (has_derived or symbolic == "proved"):
        return _CONTRADICTION
    if simulation == "measured":
        return Ruling("approximation", "error measured by simulation")
    if simulation == "confirmed":
        return Ruling("holds", "confirmed by simulation, not proved")
    if is_refuted_exactly or simulation == "refuted":
        verdict: Verdict = "misprint" if has_derived and not claim.assertion else "false"
        evidence = "refuted by a counterexample" if is_refuted_exactly else "refuted by simulation"
        return Ruling(verdict, evidence)
    if symbolic == "proved":
        return Ruling("holds", "proved")
    return _ruling_without_proof(claim, hearing)


def _ruling_without_proof(claim: Claim, hearing: Hearing) -> Ruling:
    """The verdict on a claim that is neither refuted nor proved."""
    # Where both sides are stated, only their comparison speaks for the formula. An inequality that the symbolic
    # witness has evaluated rests on that witness too.
    rests_on_symbolic = claim.formula is not None and (
        claim.derived is not None or hearing.symbolic.outcome == "agrees"
    )
    deciding = hearing.symbolic if rests_on_symbolic else hearing.numeric
    if deciding.outcome == "agrees" and not claim.approximation:
        return Ruling("holds", "confirmed numerically, not proved")
    if hearing.simulation.outcome == "not refuted" and not rests_on_symbolic:
        # A claim with no formula says only that the derived side matches the model, and this is its test.
        # A formula could still be wrong by less than the noise.
        verdict: Verdict = "holds" if claim.formula is None else "undecided"
        return Ruling(verdict, "not refuted by simulation")
    return Ruling("undecided", "no witness could decide")


def derivation_status(claim: Claim, hearing: Hearing, ruling: Ruling) -> DerivationStatus:
    """Return how our own work fared: the derived side, or a formula that the toolkit itself claims."""
    numeric = hearing.numeric.outcome
    simulation = hearing.simulation.outcome
    is_our_claim = claim.source == "toolkit"

    if ruling == _CONTRADICTION or (is_our_claim and ruling.verdict in REFUTED):
        return "failed"
    if claim.derived is None:
        return "undecided" if is_our_claim and ruling.verdict == "undecided" else "none"
    if simulation == "clash":
        return "clash"
    if "undecided" in (ruling.verdict, numeric, simulation):
        return "undecided"
    # A measurement with no bound could not have failed, so it bears nothing out.
    is_within_bound = simulation == "measured" and bool(claim.within)
    if numeric == "agrees" or simulation == "not refuted" or is_within_bound:
        return "passed"
    return "unwitnessed"
