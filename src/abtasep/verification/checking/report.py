"""What each of the three witnesses of `check` hands to `decision`."""

from typing import NamedTuple

from abtasep.verification.witnesses import Testimony


class Report(NamedTuple):
    """A witness's testimony. At most one of the next three fields is set, to the sentence that the user will see."""

    testimony: Testimony
    counterexample: str | None = None
    clash: str | None = None  # a simulation has missed an exact value
    doubtful_miss: str | None = None  # it has missed the formula, but may be at fault itself
    detects: float | None = None  # these two are a simulation's, as `Finding` has them
    false_alarm_rate: float = 0.0


def refutation(counterexample: str) -> Report:
    """Return the report of a witness that has found `counterexample`."""
    return Report(Testimony("refuted"), counterexample)


def undecided(reason: Exception) -> Report:
    """Return the report of a witness that was stopped for this `reason`."""
    return Report(Testimony("undecided", str(reason)))
