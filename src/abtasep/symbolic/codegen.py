"""Formulas as numeric functions, in floats, arrays or mpmath's numbers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Generic, Protocol, TypeVar, cast, overload

import mpmath
import sympy as sp
from numpy.typing import ArrayLike

from abtasep._support.errors import InputError, quoted, unknown
from abtasep._support.types import Floats, NumberLike

# A formula is evaluated to this many more digits than are kept, so that only the final rounding counts.
_GUARD_DIGITS = 5

# `float` for a function made from one expression, and `list[float]` for several. An mpf is typed as a float.
Output = TypeVar("Output", covariant=True)


class Evaluator(Protocol[Output]):
    """Generated code, which takes one number for each argument."""

    def __call__(self, *values: float) -> Output: ...


class ArrayEvaluator(Protocol):
    """Generated code, which takes one array for each argument, and broadcasts them."""

    def __call__(self, *values: ArrayLike) -> Floats | list[Floats]: ...


class NumericFunction(Generic[Output]):
    """SymPy expressions as a fast function of numbers, with their common subexpressions computed once.

    Call it through `float64`, `arrays` or `mpmath`. Each returns one value for one expression, and a list for
    several. In annotations these are ``NumericFunction[float]`` and ``NumericFunction[list[float]]``.

    Parameters
    ----------
    arguments : sequence of sympy.Symbol
        The symbols, in the order in which their values will be passed.
    expressions : sympy.Expr, or a sequence or matrix of them
        What to evaluate. A matrix is read row by row into a flat list.

    Raises
    ------
    InputError
        If an expression holds an undefined function, or a symbol that is not among `arguments`.

    Examples
    --------
    >>> import sympy as sp
    >>> mu, density = sp.symbols("mu density")
    >>> flow = ab.NumericFunction([mu, density], mu * density * (1 - density))
    >>> flow.float64(2.0, 0.25)
    0.375
    >>> ab.NumericFunction([density], [density, 1 - density]).mpmath("1/4")
    [mpf('0.25'), mpf('0.75')]
    """

    @overload
    def __init__(
        self: NumericFunction[float], arguments: Sequence[sp.Symbol], expressions: sp.Expr
    ) -> None: ...
    @overload
    def __init__(
        self: NumericFunction[list[float]],
        arguments: Sequence[sp.Symbol],
        expressions: Sequence[sp.Expr] | sp.Matrix,
    ) -> None: ...
    def __init__(
        self, arguments: Sequence[sp.Symbol], expressions: sp.Expr | Sequence[sp.Expr] | sp.Matrix
    ) -> None:
        # An immutable matrix is an Expr too.
        if isinstance(expressions, sp.Expr) and not isinstance(expressions, sp.MatrixBase):
            self._is_single = True
            formulas = [expressions]
        else:
            self._is_single = False
            formulas = [_as_formula(item) for item in expressions]
        for formula in formulas:
            _require_evaluable(formula, arguments)
        # The generated source is executed, so users' names are kept out of it.
        renamed = {symbol: sp.Symbol(f"_a{index}") for index, symbol in enumerate(arguments)}
        self._arguments = list(renamed.values())
        self._subexpressions, self._results = sp.cse([formula.xreplace(renamed) for formula in formulas])

    def _generate(self, module: str) -> Evaluator[Output]:
        """Write and compile code that takes exp, log and the like from `module`."""
        results = self._results[0] if self._is_single else self._results
        function: Evaluator[Output] = sp.lambdify(
            self._arguments, results, module, cse=lambda _: (self._subexpressions, results), docstring_limit=0
        )
        return function

    @cached_property
    def float64(self) -> Evaluator[Output]:
        """The function of Python floats."""
        return self._generate("math")

    @cached_property
    def arrays(self) -> ArrayEvaluator:
        """The function of NumPy arrays, element by element."""
        return cast("ArrayEvaluator", self._generate("numpy"))

    @cached_property
    def _mpf(self) -> Evaluator[Output]:
        """`mpmath` without its conversions, for inner loops whose arguments are mpf already."""
        return self._generate("mpmath")

    def mpmath(self, *values: NumberLike) -> Output:
        """Evaluate at mpmath's current precision.

        Parameters
        ----------
        *values : number or str
            One for each of `arguments`. A float stands for the decimal that it shows, so 0.1 is 1/10.

        Returns
        -------
        mpmath.mpf, or a list of them
        """
        # With an int or float among its arguments, the generated code would drop to 16 digits.
        return self._mpf(*map(to_mpf, values))


def _as_formula(item: sp.Expr) -> sp.Expr:
    try:
        return sp.sympify(item, strict=True)
    except sp.SympifyError:
        raise InputError(f"expected a SymPy formula or a number, got {quoted(item)}") from None


def _require_evaluable(formula: sp.Expr, arguments: Sequence[sp.Symbol]) -> None:
    if formula.atoms(sp.core.function.AppliedUndef):
        raise InputError(f"cannot evaluate {formula}: it holds an unknown function")
    without_value = formula.free_symbols - set(arguments)
    if without_value:
        raise unknown("symbol", without_value.pop(), map(str, arguments))


def to_mpf(value: NumberLike) -> mpmath.mpf:
    """Return any real number at mpmath's current precision. A float stands for the decimal that it shows."""
    if isinstance(value, mpmath.mpf):
        return value
    if isinstance(value, float):
        return mpmath.mpf(str(value))
    if isinstance(value, sp.Expr) and not value.is_Rational:
        return mpmath.mpf(value.evalf(mpmath.mp.dps + _GUARD_DIGITS))
    # The integers and fractions of Python, NumPy, SymPy and FLINT have no base class in common.
    if hasattr(value, "denominator") and hasattr(value, "numerator"):
        return mpmath.mpf(mpmath.mpf(int(value.numerator)) / int(value.denominator))
    return mpmath.mpf(str(value))
