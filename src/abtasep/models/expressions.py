"""Read a user's numbers and formulas. Text is parsed here and is never run as Python."""

import numbers
import re
import unicodedata
from collections.abc import Callable, Collection
from decimal import Decimal
from fractions import Fraction
from typing import Any, NoReturn

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep.models import arithmetic

MAX_LENGTH = 4_000
MAX_DEPTH = 40
MAX_DECIMAL_EXPONENT = 300

_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": arithmetic.exponential,
    "log": sp.log,
    "sqrt": lambda argument: arithmetic.power(argument, sp.S.Half),
    "min": arithmetic.minimum,
    "max": arithmetic.maximum,
    "binomial": arithmetic.binomial,
    "factorial": arithmetic.factorial,
    "abs": arithmetic.absolute,
    "floor": arithmetic.floor,
}
# Finite-size results need these. A rate must do without them, as its limit for long queues has to be found.
_NOT_IN_RATES = (sp.binomial, sp.factorial, sp.Abs, sp.floor)
_TOKEN = re.compile(r"\s*(?:((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|([^\W\d]\w*)|(\*\*|\S))")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "µ": "μ"})


def plain(text: str) -> str:
    """One spelling for characters that look alike, such as the micro sign and Greek mu."""
    return unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY).strip()


class _Parser:
    """Recursive descent, with Python's precedence and `^` for `**`."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text, self.names = text, names
        self.tokens = list(_TOKEN.finditer(text))
        self.index = self.depth = 0

    def peek(self) -> str:
        return self.tokens[self.index].group().strip() if self.index < len(self.tokens) else ""

    def take(self, *wanted: str) -> str:
        token = self.peek()
        if token not in wanted:
            return ""
        self.index += 1
        return token

    def fail(self, problem: str) -> NoReturn:
        token = self.peek()
        column = self.tokens[self.index].end() - len(token) if token else len(self.text)
        if token == "," and re.fullmatch(r"\d,\d", self.text[column - 1 : column + 2]):
            problem = "a decimal comma is not a number here: write a decimal point, as in 0.5"
        start = max(0, column - 50)
        excerpt = re.sub(r"\s", " ", self.text[start : column + 25])
        raise InputError(f"{problem}\n  {excerpt}\n  {' ' * (column - start)}^")

    def whole(self) -> sp.Expr:
        result = self.sum()
        if self.peek():
            self.fail(f"expected an operator, found {quoted(self.peek())}")
        return result

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        result = self.signed()
        while operator := self.take("*", "/"):
            result = result * self.signed() if operator == "*" else result / self.signed()
        return result

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"the expression is nested more than {MAX_DEPTH} deep")
        if sign := self.take("+", "-"):
            result = self.signed() if sign == "+" else -self.signed()
        else:
            result = self.atom()
            if self.take("**", "^"):
                result = arithmetic.power(result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> sp.Expr:
        if self.take("("):
            return self.closed(self.sum())
        if not self.peek():
            self.fail("the expression ends too soon")
        number, name, other = self.tokens[self.index].groups()
        if other:
            self.fail(f"expected a number, a name or a bracket, found {quoted(other)}")
        is_call = self.text[self.tokens[self.index].end() :].lstrip().startswith("(")
        if name and is_call and name not in self.names | _FUNCTIONS.keys():
            self.fail(str(unknown("function", name, _FUNCTIONS)))
        if name in _FUNCTIONS and is_call:
            return self.call(name)
        if name and name not in self.names:
            is_special = name.lower() in ("inf", "infinity", "nan")
            self.fail(f"{name} is not finite" if is_special else str(unknown("symbol", name, self.names)))
        self.index += 1
        return sp.Symbol(name) if name else _decimal(number)

    def call(self, name: str) -> sp.Expr:
        self.index += 2
        arguments = [self.sum()]
        if name == "binomial":
            if not self.take(","):
                self.fail("binomial takes two arguments, as in binomial(sites, cars)")
            arguments.append(self.sum())
        while name in ("min", "max") and self.take(","):
            arguments.append(self.sum())
        return self.closed(_FUNCTIONS[name](*arguments))

    def closed(self, result: sp.Expr) -> sp.Expr:
        if not self.take(")"):
            self.fail("expected a closing bracket")
        return result


def _decimal(text: str) -> sp.Rational:
    exponent = text.lower().partition("e")[2]
    if len(exponent) > 6 or not Decimal(text).is_finite():
        raise InputError(f"{quoted(text)} is not a finite number")
    if Decimal(text) and abs(Decimal(text).adjusted()) > MAX_DECIMAL_EXPONENT:
        raise InputError(f"{quoted(text)} is outside 1e-{MAX_DECIMAL_EXPONENT} to 1e{MAX_DECIMAL_EXPONENT}")
    return sp.Rational(*Decimal(text).as_integer_ratio())


def _convert(value: Any, names: Collection[str]) -> sp.Expr:
    if isinstance(value, str):
        if len(value) > MAX_LENGTH:
            raise InputError(f"the expression is longer than {MAX_LENGTH} characters")
        return _Parser(plain(value), names).whole()
    if isinstance(value, sp.Expr):
        return arithmetic.rebuild(value, lambda atom: _convert_atom(atom, names))
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"expected a number or a formula, got {quoted(value)}")
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    return _decimal(str(value))


def _convert_atom(atom: sp.Expr, names: Collection[str]) -> sp.Expr:
    if atom.is_Symbol:
        if plain(atom.name) not in names:
            raise unknown("symbol", atom.name, names)
        return sp.Symbol(plain(atom.name))
    return _decimal(str(atom)) if atom.is_Float else atom


def claimed_formula(value: object, names: Collection[str], what: str) -> sp.Expr:
    """A formula in `names`, from text, a number or SymPy. Floats are read as the decimals they show."""
    try:
        result = _convert(value, dict.fromkeys(names).keys())
        if result.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise InputError(f"{quoted(value)} is not finite")
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    return result


def expression(value: Any, names: Collection[str], what: str) -> sp.Expr:
    """As `claimed_formula`, with only the functions that a model may use."""
    result = claimed_formula(value, names, what)
    for function in filter(result.has, _NOT_IN_RATES):
        raise InputError(
            f"{what}: {function.__name__.lower()} is not allowed here, but only in a formula to be checked; "
            "use + - * / ** exp log sqrt min max"
        )
    return result


def number(value: Any, what: str) -> sp.Expr:
    """An exact real number, such as 0.1, "1/3" or "sqrt(2)"."""
    result = expression(value, (), what)
    if not result.is_real:
        raise InputError(f"{what}: {quoted(value)} is not a real number")
    return result


def fraction(value: Any, what: str) -> Fraction:
    result = number(value, what)
    if not result.is_Rational:
        raise InputError(f"{what}: {quoted(value)} must be a decimal or a fraction")
    return Fraction(result.p, result.q)


def whole_number(value: Any, what: str, low: int, high: int) -> int:
    result = fraction(value, what)
    if result.denominator != 1 or not low <= result <= high:
        raise InputError(f"{what} must be a whole number from {low:,} to {high:,}, got {quoted(value)}")
    return int(result)


def spelled(formula: sp.Expr) -> str:
    """The text that `expression` reads back as `formula`."""
    return _FilePrinter().doprint(formula)


class _FilePrinter(sp.printing.str.StrPrinter):
    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_LatticeOp(self, formula: sp.Expr) -> str:
        return f"{formula.func.__name__.lower()}({', '.join(sorted(map(self._print, formula.args)))})"

    _print_Min = _print_Max = _print_LatticeOp
