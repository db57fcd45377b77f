"""A claim: a statement, its parameters' domain, and the ways to the same quantity."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import mpmath
import sympy as sp

from abtasep._support.errors import InputError, unknown
from abtasep.models.expressions import claimed_formula
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.verification.checking.evaluation import can_evaluate, value_at
from abtasep.verification.domain import Point, interval, strategy_of

SOURCES = ("paper", "toolkit", "user")


@dataclass(frozen=True)
class Claim:
    """`formula` is what is claimed, and `derived` what the model gives. Either may be left out.

    Each is text, a SymPy expression, a list of those, a function of nothing that returns one, or a function of a
    point that returns numbers. `formula` may also be a SymPy inequality. `domain` maps each name to an interval
    `(low, high)`, a `range`, or a hypothesis strategy; `where(point)` narrows it. A point maps the names to values.

    The witnesses: `numeric(point)` computes the quantity by another route, to `digits` digits;
    `simulate(point, rng, effort)` returns an estimate and its standard error; and the symbolic witness proves
    formula = derived, or else all of `proof(formula)`, a list of inequalities and of expressions that must vanish.
    `given` maps further names that the formulas use to functions of the point.

    `numeric` and `simulate` test `derived` if there is one, and must not use its derivation. It passes only if one
    of them bears it out. Beside an inequality, `derived` holds the quantities that the inequality is about.
    `simulated_on` narrows intervals of the domain for the simulation alone, to where its events are not rare.
    `clash_cause` is the likely reason, should the simulation miss an exact value.

    What only simulation can decide is written as inequalities, linear in the names that the claim `observes`.
    `simulate` then returns those quantities, in that order.

    An `approximation` is measured instead of refuted, unless it misses by more than the relative error `within`.
    Its `regime` says in words where it is meant to hold, and its domain stays inside that.
    A refuted formula is a `misprint` if one is derived in its place, unless it is an `assertion`; then it is `false`.

    The rest says how a verdict is shown and counted. `source` is whose claim it is: paper, toolkit or user.
    `is_printed` says that the paper prints `formula`, up to notation and any factor that the statement names.
    `reads_a_missing_figure` marks a verdict that rests on our reading of one. `follows_from` names the claims whose
    misprints this formula only repeats. `note` is what a reader needs to weigh the verdict.
    """

    id: str
    statement: str
    _: KW_ONLY
    domain: Mapping[str, Any] = field(default_factory=dict)
    where: Callable[[Point], Any] | None = None
    formula: Any = None
    derived: Any = None
    given: Mapping[str, Callable[[Point], Any]] = field(default_factory=dict)
    proof: Callable[[Any], Any] | None = None
    numeric: Callable[[Point], Any] | None = None
    simulate: Callable[[Point, int, float], Any] | None = None
    why_not_simulated: str = ""
    digits: int = 20
    approximation: bool = False
    within: float | None = None
    assertion: bool = False
    section: str = ""
    equation: str = ""
    reads_a_missing_figure: bool = False
    source: str = "user"
    is_printed: bool = False
    follows_from: tuple[str, ...] = ()
    note: str = ""
    regime: str = ""
    observes: tuple[str, ...] = ()
    simulated_on: Mapping[str, Any] = field(default_factory=dict)
    clash_cause: str = "finite size, if the value is that of a limit; or else a run that is too short"

    def __post_init__(self) -> None:
        if self.formula is None and self.derived is None:
            raise InputError(f"the claim {self.id!r} has neither a formula nor a derivation")
        if self.source not in SOURCES:
            raise unknown("source", self.source, SOURCES)
        if self.is_printed and (self.source != "paper" or self.formula is None):
            raise InputError(
                f"the claim {self.id!r} is printed, so it needs a formula and the source 'paper'"
            )
        if self.observes and (self.simulate is None or self.formula is None or self.derived is not None):
            raise InputError(
                f"the claim {self.id!r} observes, so it needs formula and simulate, and no derived"
            )
        for name in self.simulated_on.keys() - self.domain.keys():
            raise unknown("name of the domain", name, self.domain)
        for name, bounds in self.simulated_on.items():
            interval(name, bounds)
        strategy_of(self.domain)
        for form in (self.formula, self.derived):
            if isinstance(form, str):
                self.read(form)

    def read(self, text: str) -> sp.Expr:
        return claimed_formula(text, [*self.domain, *self.given], f"the formula of {self.id!r}")


def numbers(values: Any) -> list[Any]:
    """Whatever a witness returned, as a flat list at the working precision."""
    if hasattr(values, "tolist"):
        values = values.tolist()
    if isinstance(values, list | tuple):
        return [number for value in values for number in numbers(value)]
    return [
        values
        if isinstance(values, mpmath.mpc)
        else to_mpf(int(values) if isinstance(values, bool) else values)
    ]


class Candidate:
    """One side of a claim, which can be evaluated at a point."""

    def __init__(self, claim: Claim, form: Any) -> None:
        self.claim, self._form = claim, form
        self.is_computed = inspect.isroutine(form) and bool(inspect.signature(form).parameters)
        self._known: dict[Point, list[Any] | None] = {}

    @cached_property
    def expressions(self) -> list[sp.Basic]:
        """Empty if it is computed point by point."""
        if self.is_computed:
            return []
        form = self._form() if inspect.isroutine(self._form) else self._form
        parts = form if isinstance(form, list | tuple | sp.MatrixBase) else [form]
        found = [
            self.claim.read(part) if isinstance(part, str) else sp.sympify(part, strict=True)
            for part in parts
        ]
        # Derivations use private symbols, and users may give theirs assumptions.
        return [
            part.xreplace({symbol: sp.Symbol(symbol.name) for symbol in part.free_symbols}) for part in found
        ]

    @property
    def is_inequality(self) -> bool:
        return any(not isinstance(part, sp.Expr) for part in self.expressions)

    @property
    def shown(self) -> list[Any]:
        """Expressions, or words."""
        if not self.is_computed and "expressions" not in vars(self):
            return ["not derived in time"]
        return self.expressions or [inspect.getdoc(self._form) or "computed at each point"]

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        return sorted(set().union(*(part.free_symbols for part in self.expressions)), key=str)

    @cached_property
    def _function(self) -> NumericFunction:
        names = [sp.Symbol(name) for name in (*self.claim.domain, *self.claim.given)]
        parts = [
            part if isinstance(part, sp.Expr) else sp.Piecewise((1, part), (0, True))
            for part in self.expressions
        ]
        return NumericFunction([name for name in names if name in self.symbols], parts)

    @cached_property
    def _has_steps(self) -> bool:
        """Rounding could put a floor on the wrong step, and a factorial on a pole."""
        has_steps = any(part.has(sp.floor, sp.factorial, sp.binomial) for part in self.expressions)
        return has_steps and all(map(can_evaluate, self.expressions))

    def at(self, point: Point) -> list[Any] | None:
        """None where it is not defined."""
        if point not in self._known:
            self._known[point] = self._evaluate(point)
        return self._known[point]

    def _evaluate(self, point: Point) -> list[Any] | None:
        if self.is_computed:
            values = self._form(point)
            return None if values is None else numbers(values)
        used = {symbol.name for symbol in self.symbols}
        arguments = {name: point[name] for name in self.claim.domain if name in used}
        arguments |= {name: function(point) for name, function in self.claim.given.items() if name in used}
        if self._has_steps and all(isinstance(value, int | Fraction) for value in arguments.values()):
            found = [value_at(part, arguments, mpmath.mp.dps) for part in self.expressions]
            return None if None in found else found
        try:
            values = numbers(self._function.mpmath(*arguments.values()))
        except (ZeroDivisionError, OverflowError):
            return None
        return values if all(map(mpmath.isfinite, values)) else None
