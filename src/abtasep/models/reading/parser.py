r"""The parser of formulas such as "mu*(1 + 2/n)^2" or "\mu \rho (1-\rho)". They are never run as Python.

The method is recursive descent, with one method for each line of this grammar. Precedence is Python's::

    sum      = product { ("+" | "-") product }
    product  = signed { ("*" | "/") signed | power }
    signed   = ("+" | "-") signed | power
    power    = atom [ "!" ] [ "^" signed ]
    atom     = number [ "%" ] | symbol | group | call | command
    group    = opening sum closing
    call     = function ( opening sum { "," sum } closing | signed )
    command  = ("\frac" | "\binom") argument argument | "\sqrt" [ "[" sum "]" ] argument

Factors side by side are multiplied. Where readers would differ on how far that reaches, as in 1/2 x, the formula is
refused.
"""

import re
from typing import NoReturn

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep.models import arithmetic
from abtasep.models.reading.names import Names
from abtasep.models.reading.numerals import comma_problem, exact_ratio
from abtasep.models.reading.tokens import (
    EULERS_NUMBER,
    FUNCTIONS,
    Token,
    characters_of,
    fail_at,
    tidied,
    tokens_of,
)

# Each depth of brackets, signs or powers takes several Python frames, here and in SymPy. This keeps well clear of
# Python's recursion limit.
MAX_DEPTH = 40
_LONGEST_SHOWN = 30  # characters of each part of a reading, so that both readings fit on a line or two

# SymPy has no class for a square root: it is a power.
_OPERATIONS: dict[str, type[sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "ln": sp.log,
    "sqrt": sp.Pow,
    "min": sp.Min,
    "max": sp.Max,
    "binomial": sp.binomial,
    "factorial": sp.factorial,
    "abs": sp.Abs,
    "floor": sp.floor,
}
_FUNCTION_OF_SIGN = {"√": "sqrt", **{f"\\{name}": name for name in ("exp", "log", "ln", "min", "max")}}
_COMMANDS = (r"\frac", r"\binom", r"\sqrt")
_BRACKETS = {"(": ")", "[": "]", "{": "}", r"\{": r"\}"}
# Brackets that are a function too: the closing one, and the function.
_FENCES = {"|": ("|", "abs"), r"\lvert": (r"\rvert", "abs"), "⌊": ("⌋", "floor")}


def parse(text: str, names: Names) -> sp.Expr:
    """Return the formula in `text`, whose symbols must be among `names`. An `InputError` points at any fault."""
    return _Parser(tidied(text, names), names).whole()


class _Parser:
    """A position in a list of tokens. Each method of the grammar reads one piece, and moves past it."""

    def __init__(self, text: str, names: Names) -> None:
        self.text = text
        self.names = names
        self.tokens = tokens_of(text, names)
        self.position = 0
        self.depth = 0
        self.awaited = [""]  # the closing bracket of each open one

    @property
    def token(self) -> Token:
        """The next token to be read."""
        return self.tokens[self.position]

    @property
    def previous(self) -> Token:
        """The last token that was read."""
        return self.tokens[self.position - 1]

    def advance(self) -> Token:
        """Move past the next token, and return it."""
        self.position += 1
        return self.previous

    def take(self, *wanted: str) -> str | None:
        """Move past the next token and return its text, if it is one of those wanted."""
        return self.advance().text if self.token.text in wanted else None

    def fail(self, problem: str, at: Token | None = None) -> NoReturn:
        """Raise an error that points at a token, by default the next."""
        column = (at or self.token).start
        for digits in re.finditer(r"(?<![\d.])\d+(?:,\d+)+", self.text):
            if digits.start() < column < digits.end():
                problem = comma_problem(digits[0])
        fail_at(self.text, column, problem)

    def typed_since(self, first: Token) -> str:
        """Return the text from a token to the last that was read, for a message."""
        typed = " ".join(self.text[first.start : self.previous.end].split())
        return typed if len(typed) <= _LONGEST_SHOWN else "..."

    def refuse_reach(self, sign: str, first: Token, inner: Token) -> NoReturn:
        """Refuse the next factor, which may or may not belong under a `sign`.

        The whole starts at the token `first`, and what is surely under the sign starts at `inner`.
        """
        whole = self.typed_since(first)
        under = self.typed_since(inner)
        before = whole.removesuffix(under).rstrip() if whole != "..." else f"...{sign}"
        factor = self.token
        joint = "/" if self.take("/") else "*"
        start = self.token
        self.power()
        rest = joint + self.typed_since(start)
        self.fail(f"this has two readings: write ({whole}){rest} or {before}({under}{rest})", factor)

    def starts_factor(self) -> bool:
        """Whether the next token opens a factor, with no sign before it."""
        token = self.token
        if token.kind == "number":
            # A bare number may be an exponent that was lost in copying, or the next item of a list.
            is_raised = self.tokens[self.position + 1].text == "^"
            return is_raised and self.previous.kind != "number" and self.previous.text != "%"
        if token.text == self.awaited[-1]:
            return False
        return token.kind == "name" or token.text in (*_BRACKETS, *_FENCES, *_COMMANDS, *_FUNCTION_OF_SIGN)

    def expect(self, wanted: str, problem: str) -> None:
        """Move past the next token, which must be the one wanted."""
        if self.token.text != wanted:
            self.fail_unexpected(problem)
        self.position += 1

    def fail_unexpected(self, problem: str) -> NoReturn:
        """Raise an error about the next token."""
        token = self.token
        if token.kind == "end":
            self.fail(f"the expression ends too soon: {problem}")
        if re.fullmatch(r"\\[A-Za-z]+", token.text) and token.text not in (r"\rvert", r"\over", r"\choose"):
            self.fail(f"the LaTeX command {token.text} is not understood here")
        self.fail(f"{problem}, found {quoted(token.text)}")

    def whole(self) -> sp.Expr:
        """Read a sum that takes up all of the text."""
        if not self.text:
            raise InputError("a value is missing")
        result = self.sum()
        if re.fullmatch(r"[1-9]\d{0,2}( \d{3})+", self.text) and self.token.kind != "end":
            joined = self.text.replace(" ", "")
            self.fail(
                f"this could be {joined}, or a list. Only one number fits here: write it without spaces"
            )
        self.expect("", "expected an operator")
        return result

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else -term)
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        first = self.token
        result = self.signed()
        while True:
            if self.take("*"):
                result *= self.signed()
            elif self.take("/"):
                divisor = self.token
                result /= self.signed()
                if self.starts_factor():
                    self.refuse_reach("/", first, divisor)
            elif self.starts_factor():
                result *= self.signed()
            else:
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
            result = self.power()
        self.depth -= 1
        return result

    def power(self) -> sp.Expr:
        first = self.token
        base = self.atom()
        if self.take("!"):
            base = arithmetic.factorial(base)
        if not self.take("^"):
            return base
        start = self.token
        exponent = self.signed()
        is_exponential = base == sp.E
        # x^2y is x²y to everyone. But x^ab, x^-2y and e^2t are often typed for powers with two factors.
        is_plain_power = start.kind == "number" and not is_exponential
        is_run_on = self.token.kind == "name" and self.previous.end == self.token.start
        is_latex = self.previous.kind == "sign" or self.text.startswith("\\", self.token.start)
        if is_run_on and not is_plain_power and not is_latex:
            self.refuse_reach("^", first, start)
        return arithmetic.exponential(exponent) if is_exponential else arithmetic.power(base, exponent)

    def atom(self) -> sp.Expr:
        token = self.token
        if token.kind == "number":
            return self.number()
        if token.kind == "name":
            return self.symbol_or_call()
        if token.text in _BRACKETS or token.text in _FENCES:
            return self.group()
        if token.text in _FUNCTION_OF_SIGN:
            return self.call(_FUNCTION_OF_SIGN[token.text])
        if token.text in _COMMANDS:
            return self.command()
        self.fail_unexpected("expected a number, a name or a bracket")

    def number(self) -> sp.Expr:
        if re.match(r"\d,0\d", self.text[max(self.token.start - 2, 0) :]) and self.previous.text == ",":
            self.fail("")  # as in min(1,000, n); `fail` words it
        numeral = self.advance()
        value = sp.Rational(*exact_ratio(numeral.text))
        if self.take("%"):
            if self.starts_factor() or self.token.kind == "number":
                self.fail("% means per cent, and never a remainder; write * before a further factor")
            return value / 100
        mixed = re.match(r"\d+\s*(\\[dt]?frac\s*(\{\d+\}\{\d+\}|\d\d)|[¼½¾⅐-⅞])", self.text[numeral.start :])
        if mixed and self.tokens[self.position - 2].text != "^":
            self.fail("a whole number before a fraction has two readings: put + or * between them")
        return value

    def group(self) -> sp.Expr:
        opening = self.advance().text
        closing, function = _FENCES.get(opening) or (_BRACKETS[opening], None)
        self.awaited.append(closing)
        result = self.sum()
        if self.take(r"\over"):
            result /= self.sum()
        elif self.take(r"\choose"):
            result = arithmetic.binomial(result, self.sum())
        self.expect(self.awaited.pop(), f"expected a closing bracket {closing}")
        return arithmetic.apply(_OPERATIONS[function], [result]) if function else result

    def symbol_or_call(self) -> sp.Expr:
        """Read a name. A parameter may be called `min` or `exp`: only a bracket after it makes it a function."""
        word = self.token.text
        following = self.tokens[self.position + 1].text
        is_known = bool(self.names.meanings(word))
        if word in FUNCTIONS and word != "ln" and following == "(":
            return self.call(word)
        if not is_known:
            if word.lower() in FUNCTIONS:
                return self.call(word.lower())
            if word == EULERS_NUMBER and following == "^":
                self.advance()
                return sp.E
            if word.lower() in ("inf", "infinity", "nan"):
                self.fail(f"{word} is not finite")
        return self.symbol(may_be_function=following == "(")

    def symbol(self, may_be_function: bool = False) -> sp.Expr:
        word = self.token.text
        try:
            name = self.names.name_of(word, "symbol")
        except InputError as error:
            if may_be_function and str(error).startswith("unknown"):
                self.fail(str(unknown("function or symbol", word, [*self.names.known, *FUNCTIONS])))
            self.fail(str(error))
        self.advance()
        return sp.Symbol(name)

    def call(self, name: str) -> sp.Expr:
        """Read a function's name and its arguments, and apply it."""
        first = self.advance()
        if self.token.text in _BRACKETS:
            arguments = self.arguments(name)
        elif name in ("min", "max", "binomial"):
            self.fail(f"{name} needs its arguments in brackets, as in {name}(a, b)")
        else:
            start = self.token
            arguments = [self.signed()]
            if self.starts_factor() or self.token.text == "/":
                self.refuse_reach(name, first, start)
        if name == "sqrt":
            arguments.append(sp.S.Half)
        return arithmetic.apply(_OPERATIONS[name], arguments)

    def arguments(self, function: str) -> list[sp.Expr]:
        closing = _BRACKETS[self.advance().text]
        self.awaited.append(closing)
        arguments = [self.sum()]
        if function == "binomial":
            self.expect(",", "binomial takes two arguments, as in binomial(sites, cars)")
            arguments.append(self.sum())
        while function in ("min", "max") and self.take(","):
            arguments.append(self.sum())
        self.expect(self.awaited.pop(), f"expected a closing bracket {closing}")
        return arguments

    def command(self) -> sp.Expr:
        name = self.advance().text
        if name == r"\sqrt":
            order = self.group() if self.token.text == "[" else sp.Integer(2)
            return arithmetic.power(self.latex_argument(), 1 / order)
        upper = self.latex_argument()
        lower = self.latex_argument()
        return upper / lower if name == r"\frac" else arithmetic.binomial(upper, lower)

    def latex_argument(self) -> sp.Expr:
        r"""Read a group; or, as in \frac12 and \frac\mu2, one digit or one symbol."""
        token = self.token
        if token.text in _BRACKETS:
            return self.group()
        if len(token.text) == 2 and token.text.isalnum() and not self.names.meanings(token.text):
            self.tokens[self.position : self.position + 1] = characters_of(token)
        if self.token.kind == "name":
            return self.symbol()
        if not re.fullmatch(r"\d", self.token.text):
            self.fail_unexpected("expected an argument in braces")
        return sp.Integer(int(self.advance().text))
