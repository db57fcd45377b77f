"""The kinds of number in which a chain can be solved, and how many states each can take."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.types import Value
from abtasep._support.wording import argument
from abtasep.numeric.precision import rounded

# In float64, memory is the limit, at about 8 GB. The solver's vectors grow with the states, and the chain itself with
# the transitions, whose number is only estimated beforehand.
MAX_STATES = 12_000_000
MAX_TRANSITIONS = 250_000_000
# In the other kinds of number, time is the limit: these trade reach against the wait for one solve.
MAX_RATIONAL_STATES = 1_500
MAX_DIGITS_STATES = 120_000
MAX_SYMBOLIC_STATES = (400, 130, 70, 44, 30)  # for 0 to 4 symbols
_FEWEST_SYMBOLIC_STATES = 8  # however many symbols there are
MAX_LISTED = 2_000_000  # rows of a table, each a dictionary: about a gigabyte


@dataclass(frozen=True)
class Numbers:
    """The kind of number asked for; float64 if none is."""

    digits: int | None = None
    rational: bool = False
    symbolic: bool = False

    def __post_init__(self) -> None:
        if sum(map(bool, (self.digits, self.rational, self.symbolic))) > 1:
            raise InputError(
                f"choose one of {argument('digits')}, {argument('rational')} and {argument('symbolic')}"
            )

    def shown(self, value: Fraction) -> Value:
        """Return an exact value as this kind of number."""
        if self.symbolic:
            return sp.Rational(value.numerator, value.denominator)
        return value if self.rational else rounded(value, self.digits)


class Limit(NamedTuple):
    """The most `states` that can be solved for, and the `reason`, as in "past the limit for rationals"."""

    states: int
    reason: str

    def __str__(self) -> str:
        return f"the limit for {self.reason}, which is {self.states:,}"


def symbolic_limit(symbols: int, current: bool) -> Limit:
    """Return the limit for formulas in this many `symbols`. The `current`'s variance needs a second solve."""
    if symbols < len(MAX_SYMBOLIC_STATES):
        states = MAX_SYMBOLIC_STATES[symbols]
    else:
        states = max(_FEWEST_SYMBOLIC_STATES, 120 // symbols - 6)  # goes on falling as the table does
    if current and symbols > 1:
        states //= 2
    return Limit(
        states,
        f"a formula in {symbols} symbol{'s' * (symbols != 1)} (set some with {argument('parameters')} to go further)",
    )


def numeric_limit(numbers: Numbers, transitions_per_state: float) -> Limit:
    """Return the limit for rationals, digits or float64."""
    if numbers.rational:
        return Limit(MAX_RATIONAL_STATES, "rationals")
    if numbers.digits:
        return Limit(MAX_DIGITS_STATES, "more digits than float64 has")
    return Limit(int(min(MAX_STATES, MAX_TRANSITIONS // transitions_per_state)), "8 GB of memory")
