"""The *subject* of a formula: a quantity of a model, its variables, and the ways to its true value.

`check` knows nothing of rings or queues. It asks a `Subject` four groups of questions:

1. Where must the formula hold? The `space` of its variables, and the places where the model changes its behaviour.
2. What is the *truth* at a point, that is, the quantity's exact value? And to how many digits must it be compared?
3. Can a proof be had? The `identities` that would be one.
4. What does a simulation give, and can its miss be trusted?

Only `space`, `truth` and `simulated` must be written for a new subject. The other answers have defaults, which suit
a quantity with no special features.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cache, cached_property
from typing import Generic, TypeAlias, TypeVar, cast

import mpmath
import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.types import Value
from abtasep.models.arithmetic import substitute
from abtasep.models.files import AnyModel
from abtasep.models.memory import Memory, memory_of
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import N, QueueModel
from abtasep.verification.checking.evaluation import Magnitudes, Number, Variables, can_evaluate, value_at
from abtasep.verification.checking.space import OneSign, RealAxis, Space
from abtasep.verification.claim_types import Measurement
from abtasep.verification.domain import Point

SomeModel = TypeVar("SomeModel", bound=AnyModel, covariant=True)

NOT_FINITE = "the formula is not finite with these parameters and this size"
# The length of a ring's run at effort 1. A longer one would detect smaller errors, and keep the user waiting.
EVENTS_PER_RUN = 1e7
# A queue counts as valid if its rates are valid up to this level. More levels would slow every point.
_CHECKED_LEVELS = 100
# The lengths at which a queue's rates are looked at, if the length is no variable. They have weight at any load.
_SHORT_LENGTHS = (1, 2, 3)
# The centre of the axis of a parameter whose default is 0. Generic values reach four times the centre, and so stay
# below 1, in case the parameter is a probability.
_CENTRE_FOR_ZERO = 0.25


class NoExactValue(Exception):
    """The true value cannot be computed here. The message says why."""


class Subject(ABC, Generic[SomeModel]):
    """A quantity of a model, and a formula that is offered for it.

    Attributes
    ----------
    model
        With the parameters that the user has set. The others are variables.
    quantity
        Its name in the statement, such as "flow".
    formula
        With the values of the parameters that the user has set put in.
    fixed
        The size or the density that the user gave. A point holds all other variables.
    is_valid
        Says whether the model has a meaning at a point. It is `require_valid` as a test, with a cache.
    """

    # Text for the report, which a subject may replace. The first is the likely cause if a run misses an exact value.
    clash_cause = "a run that is too short for the model's slowest changes"
    refutation_by_runs = "refuted by simulation"
    why_not_simulated = ""  # empty if the quantity can be simulated

    def __init__(self, model: SomeModel, quantity: str, formula: sp.Expr, fixed: Variables) -> None:
        self.model = model
        self.quantity = quantity
        self.fixed = fixed
        self.formula = model._bound(formula, symbolic=True)
        if self.formula.has(sp.nan, sp.zoo):
            raise InputError(NOT_FINITE)
        self.is_valid = cache(self._is_valid)
        self._models: dict[Point, SomeModel] = {}

    # 1. Where the formula must hold.

    @property
    @abstractmethod
    def space(self) -> Space:
        """The values that the variables can take."""

    def require_valid(self, point: Point) -> None:
        """Raise an InputError that says why the model has no meaning at `point`, if it has none."""
        model: AnyModel = self.model_at(point)  # refuses a lattice's invalid rates
        if isinstance(model, QueueModel):
            levels_of(model).table(int(min(_CHECKED_LEVELS, self._longest_queue)))

    @property
    def _longest_queue(self) -> float:
        """The most clients that a queue can hold at any point."""
        return math.inf

    def _is_valid(self, point: Point) -> bool:
        try:
            self.require_valid(point)
        except InputError:
            return False
        return True

    def memory(self, point: Point) -> Memory | None:
        """Return why the quantity may depend on the mixture of species at the start; or None if it cannot."""
        return memory_of(self.model_at(point))

    def branching(self) -> list[sp.Expr]:
        """Return formulas whose min, max and abs mark where the model changes its form. Each side gets a point."""
        return self.rates

    def across_transitions(self, point: Point) -> list[Point]:
        """Return points like this one, but past the model's thresholds and on each side of a phase transition.

        These are the changes that `branching` cannot show. Raises `NoExactValue` if one is out of reach.
        """
        return []

    # 2. The formula and the truth at a point.

    def claimed(self, point: Point, digits: int) -> Number | None:
        """Return the formula's value, just as the user would find it; or None where it has none."""
        return value_at(self.formula, self.values(point), digits)

    @abstractmethod
    def truth(self, point: Point, digits: int | None) -> Number:
        """Return the exact value to `digits` digits, or in float64 if that is None.

        mpmath's precision must be at least `digits`. Where there is no value, this raises `NoExactValue`, or lets a
        solver's own error pass.
        """

    def is_slow(self, point: Point) -> bool:
        """Return whether it takes seconds to compute the truth to more digits than float64 has."""
        return False

    def digits_hidden_by_setting(self, point: Point) -> float:
        """Return how many digits down a feature of the model may first show, at the user's size or density.

        A formula that overlooks the feature agrees with the truth to about that many digits.
        """
        return 0

    def digits_hidden_in_rates(self, point: Point) -> int:
        """Return how many digits the small parts of a rate can hide on short queues, as in 1 + exp(n - 50)."""
        # A rate may name lambda even where the point has none. Any value will do to compare the sizes of its parts.
        short_queues: list[Variables] = [
            {"lambda": 1, **self.values(point), "n": length} for length in _SHORT_LENGTHS
        ]
        most_hidden = 0
        for rate in filter(can_evaluate, self.rates):
            magnitudes = Magnitudes(rate)
            magnitudes.see(short_queues)
            most_hidden = max(most_hidden, magnitudes.hidden_digits)
        return most_hidden

    def ruled_out(self, point: Point) -> str | None:
        """Return why the formula cannot be right at `point`, if that is known without computing the truth."""
        return None

    def doubt_of_agreement(self, point: Point) -> str | None:
        """Return why a formula that agrees at `point` to many digits may still be wrong, if it may."""
        return None

    def remark(self) -> str:
        """Return what the reader of a counterexample must know, if anything."""
        return ""

    def convention(self) -> str:
        """Return what the reader of a confirmation must know, if anything."""
        return ""

    # 3. Proof.

    def closed_form(self) -> sp.Expr | None:
        """Return the true formula, if one can be derived."""
        return None

    def identities(self) -> list[sp.Expr] | None:
        """Return expressions whose vanishing proves the formula, or None if there are none.

        Their whole variables range over 0, 1, 2, ... If the list has one entry, it must be the formula less the true
        one, since a point at which it is not 0 is reported as a counterexample.
        """
        true_formula = self.closed_form()
        if true_formula is None:
            return None
        fixed = {sp.Symbol(name): sp.Rational(value) for name, value in self.fixed.items()}
        return [substitute(self.formula, fixed) - true_formula.subs(fixed)]

    # 4. Simulation.

    def for_simulation(self, point: Point) -> Point:
        """Return a point like this one, at which a run measures the quantity well."""
        return point

    @abstractmethod
    def simulated(self, point: Point, rng: int, effort: float) -> Measurement | None:
        """Return a run's value and its standard error, or None if it gives none that can be trusted.

        `rng` is a seed, and the run's length is proportional to `effort`.
        """

    def doubt_of_a_miss(self, point: Point, claimed: float, found: float, rng: int) -> str | None:
        """Return why runs that `found` another value than the one `claimed` may still not refute the formula."""
        return None

    # Tools for the answers above.

    def values(self, point: Point) -> Variables:
        """Return the values of all variables: the fixed ones, and those of `point`."""
        return {**self.fixed, **point}

    def parameters_at(self, point: Point) -> Point:
        """Return the part of `point` that sets parameters of the model."""
        return point.only(self.model._settable().known)

    def model_at(self, point: Point) -> SomeModel:
        """Return the model with the parameters of `point`. It is one object for equal ones, so it can key a cache."""
        parameters = self.parameters_at(point)
        if parameters not in self._models:
            # The copy is of the same class, which mypy cannot see through a union.
            self._models[parameters] = cast("SomeModel", self.model.with_parameters(parameters))
        return self._models[parameters]

    @cached_property
    def rates(self) -> list[sp.Expr]:
        """The model's rates and probabilities, as formulas in the parameters left unset. A queue's may hold n."""
        model: AnyModel = self.model
        if isinstance(model, QueueModel):
            return list(levels_of(model, symbolic=True).values)
        return [model._bound(rule.rate, symbolic=True) for rule in model.rules]

    def parameter_axes(self) -> list[RealAxis]:
        """Return an axis for each unset parameter that the formula or a rate uses: all values of its default's sign."""
        used = {symbol.name for formula in (self.formula, *self.rates) for symbol in formula.free_symbols}
        return [
            OneSign(name, centre=float(default) or _CENTRE_FOR_ZERO)
            for name, default in self.model._values.items()
            if name in used
        ]

    def branching_at_length(self, length: sp.Expr) -> list[sp.Expr]:
        """Return `branching` for a subject in which a queue can grow to `length`, a formula in the variables."""
        if not isinstance(self.model, QueueModel):
            return self.rates
        formulas = [rate.xreplace({N: length}) for rate in self.rates]
        threshold = levels_of(self.model, symbolic=True).threshold
        if threshold > 1:
            # A condition such as n >= 20 is in no rate. An artificial kink at 19.5 puts a point on each side of it.
            formulas.append(sp.Abs(length - threshold + sp.S.Half, evaluate=False))
        return formulas

    def branching_of_short_queues(self) -> list[sp.Expr]:
        """Return `branching` for a subject in which no variable bounds the length of a queue."""
        if not isinstance(self.model, QueueModel):
            return self.rates
        return [rate.xreplace({N: sp.Integer(length)}) for rate in self.rates for length in _SHORT_LENGTHS]


AnySubject: TypeAlias = Subject[AnyModel]


def as_mpf(value: Value) -> mpmath.mpf:
    """Return a solver's float or Decimal at mpmath's current precision, read from the digits that it prints."""
    return mpmath.mpf(str(value))
