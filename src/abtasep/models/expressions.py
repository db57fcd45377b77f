"""Read a user's numbers and formulas exactly, and write formulas back as text.

A value may come as text, as a Python or NumPy number, or as a SymPy formula. A float is read as the decimal that it
shows, so 0.1 is 1/10. Each reader narrows the one before it:

    claimed_formula > expression > number > fraction > whole_number

They take any object, since checking it is their job, and raise `InputError` if it will not do. Their argument
`what`, such as "parameter mu", opens the error's message.
"""

import numbers
import re
from collections.abc import Collection
from decimal import Decimal
from fractions import Fraction

import sympy as sp
from sympy.printing.str import StrPrinter

from abtasep._support.errors import InputError, quoted, warn
from abtasep._support.spelling import printed
from abtasep.models import arithmetic
from abtasep.models.reading.characters import plain
from abtasep.models.reading.names import Names
from abtasep.models.reading.numerals import exact_decimal
from abtasep.models.reading.parser import parse

# Characters in a formula: more than anyone types, and few enough to bound the time that SymPy takes to build it.
MAX_LENGTH = 4_000

# Finite-size results need these. A rate must do without them, as its limit for long queues has to be found.
_NOT_IN_RATES = (sp.binomial, sp.factorial, sp.Abs, sp.floor)


def _to_formula(value: object, names: Names) -> sp.Expr:
    if isinstance(value, str):
        if len(value) > MAX_LENGTH:
            raise InputError(f"the expression is longer than {MAX_LENGTH} characters")
        return parse(value, names)
    if isinstance(value, sp.Expr):
        return arithmetic.rebuild(value, lambda atom: _as_if_parsed(atom, names))
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"expected a number or a formula, got {quoted(value)}")
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    return exact_decimal(str(value))


def _as_if_parsed(atom: sp.Expr, names: Names) -> sp.Expr:
    """A user's SymPy symbol without its assumptions, such as `positive`; or a float as an exact fraction."""
    if isinstance(atom, sp.Symbol):
        return sp.Symbol(names.name_of(plain(atom.name), "symbol"))
    return exact_decimal(str(atom)) if atom.is_Float else atom


def claimed_formula(value: object, names: Names | Collection[str], what: str) -> sp.Expr:
    """Return a formula in the symbols `names`, to be checked against a model. It may use every function."""
    try:
        formula = _to_formula(value, names if isinstance(names, Names) else Names(names))
        if formula.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise InputError(f"{quoted(value)} is not finite")
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    return formula


def expression(value: object, names: Names | Collection[str], what: str) -> sp.Expr:
    """Return a formula in the symbols `names`, with only the functions that a model may use."""
    formula = claimed_formula(value, names, what)
    for function in _NOT_IN_RATES:
        if formula.has(function):
            raise InputError(
                f"{what}: {function.__name__.lower()} is not allowed here, but only in a formula to be checked; "
                "use + - * / ** exp log sqrt min max"
            )
    return formula


def number(value: object, what: str) -> sp.Expr:
    """Return an exact real number, from a value such as 0.1, "1/3" or "sqrt(2)"."""
    result = expression(value, (), what)
    if not result.is_real:
        raise InputError(f"{what}: {quoted(value)} is not a real number")
    return result


def fraction(value: object, what: str) -> Fraction:
    """Return a rational number, from a value such as 0.1 or "1/3"."""
    result = number(value, what)
    if not isinstance(result, sp.Rational):
        raise InputError(f"{what}: {quoted(value)} must be a decimal or a fraction")
    return Fraction(result.p, result.q)


def whole_number(value: object, what: str, low: int, high: int) -> int:
    """Return an integer from `low` to `high` inclusive, from a value such as 1000, "1_000" or "10^3"."""
    result = fraction(value, what)
    is_share = isinstance(value, str) and "%" in plain(value)  # 100% of the sites is not one car
    if result.denominator != 1 or is_share or not low <= result <= high:
        raise InputError(f"{what} must be a whole number from {low:,} to {high:,}, got {quoted(value)}")
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value.strip()):
        warn(
            f"{what}: {quoted(value)} is read as {result}, and not as {result}000 with a thousands separator"
        )
    return int(result)


def spelled(formula: sp.Expr) -> str:
    """Return the text that `expression` reads back as `formula`."""
    return printed(_FilePrinter().doprint, formula)


class _FilePrinter(StrPrinter):
    """SymPy's `str`, except where the parser has another spelling. SymPy finds these methods by their names."""

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Abs(self, formula: sp.Expr) -> str:
        return f"abs({self._print(formula.args[0])})"

    def _print_Min(self, formula: sp.Expr) -> str:
        return f"min({self._sorted_arguments(formula)})"

    def _print_Max(self, formula: sp.Expr) -> str:
        return f"max({self._sorted_arguments(formula)})"

    def _sorted_arguments(self, formula: sp.Expr) -> str:
        return ", ".join(sorted(self._print(argument) for argument in formula.args))
