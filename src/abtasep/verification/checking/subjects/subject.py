"""What a formula is about: a quantity of a model, its variables, and the ways to its true value."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import Generic, TypeVar, cast

import mpmath
import sympy as sp

from abtasep._support.errors import InputError
from abtasep.models.files import AnyModel
from abtasep.models.memory import Memory, memory_of
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import LAMBDA, N, QueueModel
from abtasep.symbolic.queues.partial_balance import partial_balance
from abtasep.symbolic.queues.product_form import ProductForm
from abtasep.verification.checking.evaluation import Magnitudes, Number, Values, can_evaluate, value_at
from abtasep.verification.checking.space import OneSign, Real, Space
from abtasep.verification.domain import Point

SomeModel = TypeVar("SomeModel", bound=AnyModel)
Estimate = tuple[float, float]  # a value and its standard error

NOT_FINITE = "the formula is not finite with these parameters and this size"
EVENTS_PER_RUN = 1e7
CHECKED_LEVELS = 100
SHORT_LENGTHS = (1, 2, 3)
CENTRE_FOR_ZERO = 0.25  # a parameter whose default is 0 gets generic values up to 1


class NoExactValue(Exception):
    """The true value cannot be computed here. The message says why."""


class Subject(ABC, Generic[SomeModel]):
    """`fixed` holds the size or the density that the user gave. A point holds all other variables."""

    clash_cause = "a run that is too short for the model's slowest changes"
    why_not_simulated = ""
    refutation_by_runs = "refuted by simulation"

    def __init__(self, model: SomeModel, quantity: str, formula: sp.Expr, fixed: Values) -> None:
        self.model, self.quantity, self.fixed = model, quantity, fixed
        self.formula = model._bound(formula, symbolic=True)
        if self.formula.has(sp.nan, sp.zoo):
            raise InputError(NOT_FINITE)
        self._models: dict[Point, SomeModel] = {}
        self.is_valid = cache(self._is_valid)

    @property
    @abstractmethod
    def space(self) -> Space: ...

    @abstractmethod
    def truth(self, point: Point, digits: int | None) -> Number:
        """The exact value, to `digits` digits or in float64. It may raise `NoExactValue`."""

    @abstractmethod
    def simulated(self, point: Point, rng: int, effort: float) -> Estimate | None: ...

    def claimed(self, point: Point, digits: int) -> Number | None:
        """The formula's value, just as the user would find it. None where it has none."""
        return value_at(self.formula, self.values(point), digits)

    def remark(self) -> str:
        """What the reader of a counterexample must know."""
        return ""

    def convention(self) -> str:
        """What the reader of a confirmation must know."""
        return ""

    def ruled_out(self, point: Point) -> str | None:
        """Why the formula cannot be right here, where that is known without computing the truth."""
        return None

    def doubt_of_agreement(self, point: Point) -> str | None:
        """Why a formula that agrees here to many digits may still be wrong."""
        return None

    def closed_form(self) -> sp.Expr | None:
        """The true formula, if one can be derived."""
        return None

    def identities(self) -> list[sp.Expr] | None:
        """Expressions whose vanishing proves the formula. Each whole number in them runs from 0."""
        true = self.closed_form()
        return None if true is None else [self.formula - true]

    def branching(self) -> list[sp.Expr]:
        """Formulas in the variables that change branch wherever the model does."""
        return self.rates

    def across_transitions(self, point: Point) -> list[Point]:
        """Points, found from this one, past a threshold of the model and on each side of a phase transition."""
        return []

    def is_slow(self, point: Point) -> bool:
        """Whether the truth takes seconds to any more digits than float64 has."""
        return False

    def faint_digits(self, point: Point) -> float:
        """How many digits down a feature of the model may first show, given what the user has fixed."""
        return 0

    def digits_hidden_in_rates(self, point: Point) -> int:
        """How many digits the small parts of a rate can hide on short queues, as in 1 + exp(n - 50)."""
        short_queues = [{"lambda": 1, **self.values(point), "n": length} for length in SHORT_LENGTHS]
        magnitudes = [Magnitudes(rate) for rate in self.rates if can_evaluate(rate)]
        for of_rate in magnitudes:
            of_rate.see(short_queues)
        return max((of_rate.hidden_digits for of_rate in magnitudes), default=0)

    def memory(self, point: Point) -> Memory | None:
        """Why the quantity may depend on a mixture of species, which the statement does not give."""
        return memory_of(self.model_at(point))

    def for_simulation(self, point: Point) -> Point:
        """A point near this one, at which a run measures the quantity well."""
        return point

    def doubt_of_a_miss(self, point: Point, claimed: float, found: float, rng: int) -> str | None:
        """Why runs that `found` another value may still not refute the formula."""
        return None

    def require_valid(self, point: Point) -> None:
        """Raise an InputError that says why the model has no meaning here."""
        if isinstance(model := self.model_at(point), QueueModel):
            levels_of(model).table(CHECKED_LEVELS)

    def _is_valid(self, point: Point) -> bool:
        with suppress(InputError):
            self.require_valid(point)
            return True
        return False

    def values(self, point: Point) -> Values:
        return {**self.fixed, **point}

    def parameters_at(self, point: Point) -> Point:
        return point.only(self.model._settable())

    def model_at(self, point: Point) -> SomeModel:
        if (parameters := self.parameters_at(point)) not in self._models:
            self._models[parameters] = cast(SomeModel, self.model.with_parameters(parameters))
        return self._models[parameters]

    @cached_property
    def rates(self) -> list[sp.Expr]:
        """The model's formulas, in the parameters left unset. Those of a queue may hold n."""
        if isinstance(self.model, QueueModel):
            return list(levels_of(self.model, symbolic=True).values)
        return [self.model._bound(rule.rate, symbolic=True) for rule in self.model.rules]

    def parameter_axes(self) -> list[Real]:
        """Each parameter that is left unset takes all values of its default's sign."""
        used = {symbol.name for formula in (self.formula, *self.rates) for symbol in formula.free_symbols}
        return [
            OneSign(name, float(value) or CENTRE_FOR_ZERO)
            for name, value in self.model.parameters.items()
            if name in used
        ]

    def branching_at_length(self, length: sp.Expr) -> list[sp.Expr]:
        """The rates of a queue of this length, and a kink at the level from which its entries stay the same."""
        if not isinstance(self.model, QueueModel):
            return self.rates
        last = levels_of(self.model, symbolic=True).threshold
        kinks = [sp.Abs(length - last + sp.S.Half, evaluate=False)] if last > 1 else []
        return [rate.xreplace({N: length}) for rate in self.rates] + kinks


def product_form_of(queues: Sequence[QueueModel]) -> ProductForm | None:
    """That of the first queue which has one, with formulas, for all values of the parameters left unset."""
    for queue in queues:
        values = {sp.Symbol(name): value for name, value in queue.parameters.items()}
        positive = frozenset(symbol for symbol, value in values.items() if value >= 0)
        with suppress(InputError):
            levels = levels_of(queue, symbolic=True, free_arrivals=True)
            verdict = partial_balance(levels, positive)
            if verdict.status == "holds" and LAMBDA not in levels.symbols:
                form = ProductForm(levels, verdict, queue.clients, values)
                return form if form.has_formulas else None
    return None


def one_estimate(found: tuple[Sequence[float], Sequence[float]]) -> Estimate:
    (value,), (error,) = found
    return value, error


def as_mpf(value: object) -> mpmath.mpf:
    """A float or a Decimal, at mpmath's current precision."""
    return mpmath.mpf(str(value))
