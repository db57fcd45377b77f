"""The one place where expressions become numeric functions."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import mpmath
import sympy as sp

from abtasep._support.errors import InputError, unknown


class NumericFunction:
    """Expressions as functions of `arguments`, with their common subexpressions computed once.

    `float64` takes floats, `arrays` NumPy arrays, and `mpmath` any exact numbers, at mpmath's current precision.
    Each returns one value for one expression, and a list for several.
    """

    def __init__(self, arguments: Sequence[sp.Symbol], expressions: sp.Expr | Sequence[sp.Expr]) -> None:
        self._is_single = isinstance(expressions, sp.Expr) and not isinstance(expressions, sp.MatrixBase)
        formulas = [
            sp.sympify(item, strict=True) for item in ([expressions] if self._is_single else expressions)
        ]
        for formula in formulas:
            if formula.atoms(sp.core.function.AppliedUndef):
                raise InputError(f"cannot evaluate {formula}: it holds an unknown function")
            for symbol in formula.free_symbols - set(arguments):
                raise unknown("symbol", symbol, map(str, arguments))
        # Users' names never reach the generated source.
        renamed = {symbol: sp.Symbol(f"_a{index}") for index, symbol in enumerate(arguments)}
        self._arguments = list(renamed.values())
        self._shared, self._results = sp.cse([formula.xreplace(renamed) for formula in formulas])

    def _generate(self, module: str) -> Callable[..., Any]:
        results = self._results[0] if self._is_single else self._results
        return sp.lambdify(
            self._arguments, results, module, cse=lambda _: (self._shared, results), docstring_limit=0
        )

    @cached_property
    def float64(self) -> Callable[..., Any]:
        return self._generate("math")

    @cached_property
    def arrays(self) -> Callable[..., Any]:
        return self._generate("numpy")

    @cached_property
    def _mpf(self) -> Callable[..., Any]:
        """For inner loops whose arguments are mpf already."""
        return self._generate("mpmath")

    def mpmath(self, *values: Any) -> Any:
        # With an int or float among its arguments, the generated code would drop to 16 digits.
        return self._mpf(*map(to_mpf, values))


def to_mpf(value: Any) -> Any:
    """An exact number at the current precision. A float is the decimal that it shows."""
    if isinstance(value, mpmath.mpf):
        return value
    if isinstance(value, float):
        return mpmath.mpf(str(value))
    if isinstance(value, sp.Expr) and not value.is_Rational:
        return mpmath.mpf(value.evalf(mpmath.mp.dps + 5))
    if hasattr(value, "denominator"):
        return mpmath.mpf(int(value.numerator)) / int(value.denominator)
    return mpmath.mpf(str(value))
