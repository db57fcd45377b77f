"""`Claim`, which states what is to be judged, and `Candidate`, which evaluates a formula for it."""

import inspect
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import SupportsFloat, TypeAlias, TypeGuard, TypeVar, cast

import mpmath
import sympy as sp

from abtasep._support.errors import InputError, unknown
from abtasep._support.words import read_word
from abtasep.models.expressions import claimed_formula
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.verification.checking.evaluation import can_evaluate, value_at
from abtasep.verification.claim_types import LazyFormulas, PointFunction, Proof, Side, SimulatedRoute, Values
from abtasep.verification.domain import Condition, DomainByName, Point, interval, strategy_of

SOURCES = ("paper", "toolkit", "user")  # in the order of a report

# Real or complex numbers of mpmath, at its current precision.
Numbers: TypeAlias = list[mpmath.mpf | mpmath.mpc]
# A side of a claim as a report gives it: expressions, or words.
ShownSide: TypeAlias = list[sp.Basic | str]

_Symbolic = TypeVar("_Symbolic", bound=sp.Basic)


@dataclass(frozen=True)
class Claim:
    """A statement that a formula gives some quantity, with the means to test it. Pass it to `judge` or `verify`.

    Most claims need a `formula`, a `domain` for the names in it, and at least one other way to the same quantity:
    `numeric`, `simulate` or `derived`. The functions among these receive a point, which has a value for each name
    of the domain, as ``point.mu`` or ``point["mu"]``. A claim may be about several quantities, given as lists.

    Parameters
    ----------
    id : str
        A short name.
    statement : str
        The claim in words.
    domain : dict
        For each name, an interval ``(low, high)``, a `range`, or a Hypothesis strategy. A point has Fractions from
        the intervals, and ints from the ranges.
    where : callable, optional
        ``where(point)`` says whether the claim applies at a point of the domain.
    formula : str, SymPy expression or inequality, list of those, or callable, optional
        What is claimed. A function of no argument builds the formula once it is needed. A function of a point
        returns numbers, or None where there are none; nothing can then be proved, and reports show its docstring.
    derived : as `formula`, optional
        What the model gives. It is compared with `formula`, and is then itself what `numeric` and `simulate` test,
        so they must not use its derivation. If `formula` is an inequality, give the quantities that it is about.
    given : dict of callable
        Further names for the formulas to use, each with a function of the point that computes it.
    proof : callable, optional
        ``proof(expressions)`` receives `formula` as a list, and returns inequalities, and expressions that must
        vanish, which together imply the claim. By default, what is proved is that `formula` equals `derived`, or
        the inequality itself.
    numeric : callable, optional
        ``numeric(point)`` computes the quantity without the formulas, or returns None where it cannot.
    simulate : callable, optional
        ``simulate(point, rng, effort)`` returns an estimate and its standard error, or None if it has none. `rng`
        is a seed. Make the run's length proportional to `effort`: the depth, or 4 times that to confirm a miss.
    why_not_simulated : str
        The reason, for reports, if `simulate` is left out.
    digits : int
        To how many digits exact values must agree. Lower it to 10 or so if `numeric` works in floats.
    approximation : bool
        Whether the claim is only approximate. Its error is then measured by simulation.
    within : float, optional
        The relative error beyond which an approximation is false.
    assertion : bool
        Whether a refuted `formula` is called "false" even though one is `derived`. Otherwise it is a "misprint".
    section, equation : str
        Where the claim is made.
    reads_a_missing_figure : bool
        Whether the verdict rests on our reading of a figure that the paper's source lacks.
    source : {"user", "paper", "toolkit"}
        Whose claim it is. Each source's verdicts are counted apart.
    is_printed : bool
        Whether the paper prints `formula`, up to notation and any factor that the statement names.
    follows_from : tuple of str
        The ids of the claims whose misprints this formula only repeats.
    note : str
        What a reader needs to weigh the verdict.
    regime : str
        Where an approximation is meant to hold, in words. Keep the domain inside it.
    observes : tuple of str
        For a claim that only simulation can decide: names for the quantities that `simulate` returns, in order.
        `formula` must then be SymPy inequalities that are linear in those names.
    simulated_on : dict
        Narrower intervals for some names, for the simulation alone: those in which its events are not rare.
    clash_cause : str
        The likely reason, should simulation miss a value that is known exactly.

    Raises
    ------
    InputError
        If there is neither `formula` nor `derived`, a formula or the domain cannot be read, or arguments conflict.

    Examples
    --------
    A lone car on a ring of the TASEP is never blocked:

    >>> def exact_flow(point):
    ...     return ab.exact("tasep", {"mu": point.mu}, sites=point.sites, cars=1, rational=True).flow
    >>> claim = ab.Claim(
    ...     "lone-car",
    ...     "One car never waits.",
    ...     domain={"mu": (1, 4), "sites": range(2, 5)},
    ...     formula="mu/sites",
    ...     numeric=exact_flow,
    ... )
    >>> ab.judge(claim).evidence
    'confirmed numerically, not proved'

    To have it simulated as well, pass ``simulate=simulated_flow``:

    >>> def simulated_flow(point, rng, effort):
    ...     run = ab.simulate("tasep", {"mu": point.mu}, sites=point.sites, cars=1, time=1e4 * effort, rng=rng)
    ...     return run.flow, run.flow_error
    """

    id: str
    statement: str
    _: KW_ONLY
    domain: DomainByName = field(default_factory=dict)
    where: Condition | None = None
    formula: Side | None = None
    derived: Side | None = None
    given: Mapping[str, PointFunction] = field(default_factory=dict)
    proof: Proof | None = None
    numeric: PointFunction | None = None
    simulate: SimulatedRoute | None = None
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
    simulated_on: DomainByName = field(default_factory=dict)
    clash_cause: str = "finite size, if the value is that of a limit; or else a run that is too short"

    def __post_init__(self) -> None:
        object.__setattr__(self, "source", read_word("source", self.source, SOURCES))
        self._check_that_fields_agree()
        self._check_domains()
        for side in (self.formula, self.derived):
            if isinstance(side, str):
                self.read(side)

    def _check_that_fields_agree(self) -> None:
        if self.formula is None and self.derived is None:
            raise InputError(f"the claim {self.id!r} has neither a formula nor a derivation")
        if self.is_printed and (self.source != "paper" or self.formula is None):
            raise InputError(
                f"the claim {self.id!r} is printed, so it needs a formula and the source 'paper'"
            )
        if self.observes and (self.simulate is None or self.formula is None or self.derived is not None):
            raise InputError(
                f"the claim {self.id!r} observes, so it needs formula and simulate, and no derived"
            )

    def _check_domains(self) -> None:
        for name in self.simulated_on:
            if name not in self.domain:
                raise unknown("name of the domain", name, self.domain)
        # Each of these raises an InputError on what it cannot read.
        for name, bounds in self.simulated_on.items():
            interval(name, bounds)
        strategy_of(self.domain)

    def read(self, text: str) -> sp.Expr:
        """Parse a formula. It is never run as code.

        Parameters
        ----------
        text : str
            A formula in the names of `domain` and `given`.

        Returns
        -------
        sympy.Expr

        Raises
        ------
        InputError
            If it is malformed, or uses another name.
        """
        return claimed_formula(text, [*self.domain, *self.given], f"the formula of {self.id!r}")


def numbers(values: Values) -> Numbers:
    """Return whatever a claim's function gave as a flat list, at mpmath's current precision."""
    if hasattr(values, "tolist"):
        values = values.tolist()
    if isinstance(values, list | tuple):
        return [number for part in values for number in numbers(part)]
    if isinstance(values, mpmath.mpc):
        return [values]
    if isinstance(values, bool):
        return [mpmath.mpf(int(values))]
    return [to_mpf(cast(SupportsFloat, values))]


def with_plain_symbols(formula: _Symbolic) -> _Symbolic:
    """Return `formula` with symbols that are equal whenever their names are.

    SymPy tells apart the dummy symbols of derivations, and those with assumptions, from plain ones of the same name.
    """
    plain: _Symbolic = formula.xreplace({symbol: sp.Symbol(symbol.name) for symbol in formula.free_symbols})
    return plain


def _is_point_function(side: Side) -> TypeGuard[PointFunction]:
    # Not `callable`, which is true of SymPy's symbols too.
    return inspect.isroutine(side) and bool(inspect.signature(side).parameters)


def _is_lazy(side: Side) -> TypeGuard[LazyFormulas]:
    return inspect.isroutine(side) and not inspect.signature(side).parameters


class Candidate:
    """Something offered as the value of a claim's quantity, ready to be evaluated at points.

    It is one of the claim's sides (`formula` or `derived`), its `numeric` function, or a formula that a test has made
    wrong on purpose. `is_computed` says that it is a function of the point, and so has no expressions.
    """

    def __init__(self, claim: Claim, side: Side) -> None:
        self.claim = claim
        self._side = side
        self._point_function = side if _is_point_function(side) else None
        self.is_computed = self._point_function is not None
        self._values_at: dict[Point, Numbers | None] = {}

    @cached_property
    def expressions(self) -> list[sp.Basic]:
        """Its expressions or inequalities. The first use runs any derivation, and so may be slow."""
        if self.is_computed:
            return []
        formulas = self._side() if _is_lazy(self._side) else self._side
        parts = formulas if isinstance(formulas, list | tuple | sp.MatrixBase) else [formulas]
        expressions = [
            self.claim.read(part) if isinstance(part, str) else sp.sympify(part, strict=True)
            for part in parts
        ]
        return [with_plain_symbols(expression) for expression in expressions]

    @property
    def is_inequality(self) -> bool:
        """Whether it states something true or false, and not a value."""
        return any(not isinstance(part, sp.Expr) for part in self.expressions)

    @property
    def built(self) -> list[sp.Basic] | None:
        """Its expressions, if they have been built."""
        return vars(self).get("expressions")  # where `cached_property` keeps its value

    @property
    def shown(self) -> ShownSide:
        """Its expressions, or else words. This never starts a derivation, which may have run out of time before."""
        if _is_lazy(self._side) and self.built is None:
            return ["not derived in time"]
        if self.expressions:
            return list(self.expressions)
        return [inspect.getdoc(self._side) or "computed at each point"]

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        """The symbols in its expressions, sorted by name."""
        return sorted({symbol for part in self.expressions for symbol in part.free_symbols}, key=str)

    def at(self, point: Point) -> Numbers | None:
        """Return its values at `point`, or None if any is undefined there. An inequality is 1 if it holds, else 0."""
        if point not in self._values_at:
            self._values_at[point] = self._evaluate(point)
        return self._values_at[point]

    def _evaluate(self, point: Point) -> Numbers | None:
        if self._point_function is not None:
            values = self._point_function(point)
            return None if values is None else numbers(values)
        used = {symbol.name for symbol in self.symbols}
        arguments = {name: point[name] for name in self.claim.domain if name in used}
        arguments |= {name: function(point) for name, function in self.claim.given.items() if name in used}
        if self._needs_exact_arguments and all(
            isinstance(value, int | Fraction) for value in arguments.values()
        ):
            exact = [value_at(part, arguments, mpmath.mp.dps) for part in self._valued_expressions]
            defined = [value for value in exact if value is not None]
            return defined if len(defined) == len(exact) else None
        try:
            rounded = numbers(self._compiled.mpmath(*arguments.values()))
        except (ZeroDivisionError, OverflowError):
            return None
        return rounded if all(map(mpmath.isfinite, rounded)) else None

    @cached_property
    def _valued_expressions(self) -> list[sp.Expr]:
        """The expressions, with each inequality turned into 1 where it holds and 0 elsewhere."""
        return [
            part if isinstance(part, sp.Expr) else sp.Piecewise((1, part), (0, True))
            for part in self.expressions
        ]

    @cached_property
    def _compiled(self) -> NumericFunction[list[float]]:
        """A function of the names that are used, in the order of the domain and then of `given`."""
        symbols = [sp.Symbol(name) for name in (*self.claim.domain, *self.claim.given)]
        used = [symbol for symbol in symbols if symbol in self.symbols]
        return NumericFunction(used, self._valued_expressions)

    @cached_property
    def _needs_exact_arguments(self) -> bool:
        """Rounded arguments could put a floor on the wrong step, or a factorial on a pole."""
        has_steps = any(part.has(sp.floor, sp.factorial, sp.binomial) for part in self.expressions)
        return has_steps and all(map(can_evaluate, self._valued_expressions))
