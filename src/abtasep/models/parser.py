"""The parser of formulas such as "mu*(1 + 2/n)^2". Text becomes a SymPy formula, and is never run as Python.

The method is recursive descent, with one method for each line of this grammar. Precedence is Python's, and ^ is
another spelling of **::

    sum      = product { ("+" | "-") product }
    product  = signed { ("*" | "/") signed }
    signed   = ("+" | "-") signed | atom [ ("**" | "^") signed ]
    atom     = number | symbol | function "(" sum { "," sum } ")" | "(" sum ")"
"""

import re
from collections.abc import Collection
from decimal import Decimal
from typing import NamedTuple, NoReturn

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep.models import arithmetic

# Each depth of brackets, signs or powers takes several Python frames, here and in SymPy. This keeps well clear of
# Python's recursion limit.
MAX_DEPTH = 40
# Decimals stay within the range of float64.
MAX_DECIMAL_EXPONENT = 300
# A longer exponent is refused unread, since `Decimal` raises an error of its own on a very long one.
_MAX_EXPONENT_CHARACTERS = 6
# An error shows this many characters before the fault and after it, so that they fit on one line.
_SHOWN_BEFORE = 50
_SHOWN_AFTER = 25

# SymPy has no class for a square root: it is a power.
_FUNCTIONS: dict[str, type[sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.Pow,
    "min": sp.Min,
    "max": sp.Max,
    "binomial": sp.binomial,
    "factorial": sp.factorial,
    "abs": sp.Abs,
    "floor": sp.floor,
}
_TOKEN = re.compile(
    r"""
      (?P<number> (?:[0-9]+\.?[0-9]* | \.[0-9]+) (?:[eE][-+]?[0-9]+)? )
    | (?P<name> [^\W\d]\w* )
    | (?P<sign> \*\* | \S )
    """,
    re.VERBOSE,
)


class _Token(NamedTuple):
    kind: str  # "number", "name", "sign" for anything else, or "end"
    text: str
    column: int


def exact_decimal(text: str) -> sp.Rational:
    """Return the fraction that a decimal such as "0.1" or "2e-3" stands for."""
    _, _, exponent = text.lower().partition("e")
    if len(exponent) > _MAX_EXPONENT_CHARACTERS or not Decimal(text).is_finite():
        raise InputError(f"{quoted(text)} is not a finite number")
    value = Decimal(text)
    if value != 0 and abs(value.adjusted()) > MAX_DECIMAL_EXPONENT:
        raise InputError(f"{quoted(text)} is outside 1e-{MAX_DECIMAL_EXPONENT} to 1e{MAX_DECIMAL_EXPONENT}")
    return sp.Rational(*value.as_integer_ratio())


def parse(text: str, names: Collection[str]) -> sp.Expr:
    """Return the formula in `text`, whose symbols must be among `names`. An `InputError` points at any fault."""
    return _Parser(text, names).whole()


class _Parser:
    """A position in a list of tokens. Each method of the grammar reads one piece, and moves past it."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text = text
        self.names = names
        self.tokens = [
            _Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.depth = 0

    @property
    def token(self) -> _Token:
        """The next token to be read."""
        return self.tokens[self.position]

    def take(self, *wanted: str) -> str | None:
        """Move past the next token and return its text, if it is one of those wanted."""
        text = self.token.text
        if text not in wanted:
            return None
        self.position += 1
        return text

    def fail(self, problem: str) -> NoReturn:
        """Raise an error that shows the text, with a caret under the next token."""
        column = self.token.column
        if re.fullmatch(r"\d,\d", self.text[column - 1 : column + 2]):
            problem = "a decimal comma is not a number here: write a decimal point, as in 0.5"
        start = max(0, column - _SHOWN_BEFORE)
        excerpt = re.sub(r"\s", " ", self.text[start : column + _SHOWN_AFTER])
        raise InputError(f"{problem}\n  {excerpt}\n  {' ' * (column - start)}^")

    def whole(self) -> sp.Expr:
        """Read a sum that takes up all of the text."""
        result = self.sum()
        if self.token.kind != "end":
            self.fail(f"expected an operator, found {quoted(self.token.text)}")
        return result

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else -term)
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        result = self.signed()
        while operator := self.take("*", "/"):
            factor = self.signed()
            result = result * factor if operator == "*" else result / factor
        return result

    def signed(self) -> sp.Expr:
        # Every kind of nesting passes through here.
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"the expression is nested more than {MAX_DEPTH} deep")
        if self.take("+"):
            result = self.signed()
        elif self.take("-"):
            result = -self.signed()
        else:
            result = self.atom()
            if self.take("**", "^"):
                result = arithmetic.power(result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> sp.Expr:
        if self.take("("):
            result = self.sum()
            self.close_bracket()
            return result
        token = self.token
        if token.kind == "end":
            self.fail("the expression ends too soon")
        if token.kind == "sign":
            self.fail(f"expected a number, a name or a bracket, found {quoted(token.text)}")
        if token.kind == "number":
            self.position += 1
            return exact_decimal(token.text)
        return self.symbol_or_call(token.text)

    def symbol_or_call(self, name: str) -> sp.Expr:
        """Read a name. A parameter may be called `min` or `exp`: only a bracket after it makes it a function."""
        has_bracket = self.tokens[self.position + 1].text == "("
        if has_bracket and name in _FUNCTIONS:
            return self.call(name)
        if name in self.names:
            self.position += 1
            return sp.Symbol(name)
        if has_bracket:
            self.fail(str(unknown("function", name, _FUNCTIONS)))
        if name.lower() in ("inf", "infinity", "nan"):
            self.fail(f"{name} is not finite")
        self.fail(str(unknown("symbol", name, self.names)))

    def call(self, name: str) -> sp.Expr:
        """Read a function's name and its arguments, and apply it."""
        self.take(name)
        self.take("(")
        arguments = [self.sum()]
        if name == "sqrt":
            arguments.append(sp.S.Half)
        elif name == "binomial":
            if not self.take(","):
                self.fail("binomial takes two arguments, as in binomial(sites, cars)")
            arguments.append(self.sum())
        elif name in ("min", "max"):
            while self.take(","):
                arguments.append(self.sum())
        result = arithmetic.apply(_FUNCTIONS[name], arguments)
        self.close_bracket()
        return result

    def close_bracket(self) -> None:
        if not self.take(")"):
            self.fail("expected a closing bracket")
