"""What each of the three witnesses of `check` hands to `decision`."""

from typing import NamedTuple

from abtasep.verification.witnesses import Testimony


class Report(NamedTuple):
    """A witness's testimony. At most one of the other fields is set, to the sentence that the user will see."""

    testimony: Testimony
    counterexample: str | None = None
    clash: str | None = None  # a simulation has missed an exact value
    doubtful_miss: str | None = None  # it has missed the formula, but may be at fault itself


def refutation(counterexample: str) -> Report:
    """Return the report of a witness that has found `counterexample`."""
    return Report(Testimony("refuted"), counterexample)
