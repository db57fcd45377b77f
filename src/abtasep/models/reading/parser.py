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

from abtasep._support.errors import InputError, unknown
from abtasep.models import arithmetic
from abtasep.models.reading.cursor import Cursor
from abtasep.models.reading.names import Names
from abtasep.models.reading.numerals import exact_decimal
from abtasep.models.reading.tokens import (
    BRACKETS,
    COMMANDS,
    EULERS_NUMBER,
    FENCES,
    FUNCTION_OF_SIGN,
    FUNCTIONS,
    Token,
    characters_of,
    opens_factor,
    tidied,
    tokens_of,
)

# Each depth of brackets, signs or powers takes several Python frames, here and in SymPy. This keeps well clear of
# Python's recursion limit.
MAX_DEPTH = 40


def parse(text: str, names: Names) -> sp.Expr:
    """Return the formula in `text`, whose symbols must be among `names`. An `InputError` points at any fault."""
    return _Parser(tidied(text, names), names).whole()


class _Parser(Cursor):
    """Each method of the grammar reads one piece, and moves past it."""

    def __init__(self, text: str, names: Names) -> None:
        super().__init__(text, tokens_of(text, names))
        self.names = names
        self.depth = 0
        self.awaited = [""]  # the closing bracket of each open one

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
            is_raised = self.following.text == "^"
            return is_raised and self.previous.kind != "number" and self.previous.text != "%"
        return opens_factor(token) and token.text != self.awaited[-1]

    def whole(self) -> sp.Expr:
        """Read a sum that takes up all of the text."""
        if not self.text:
            raise InputError("a value is missing")
        result = self.sum()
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
                result *= self.factor_without_sign(
                    after_number=result.is_Integer and self.previous.kind == "number"
                )
            else:
                return result

    def factor_without_sign(self, after_number: bool) -> sp.Expr:
        first = self.token
        factor = self.signed()
        if after_number and first.text == r"\frac" and factor.is_Rational:
            self.fail("a whole number before a fraction has two readings: put + or * between them", first)
        if re.fullmatch(r"[(\[]\s*[\d.]+\s*[)\]]", self.typed_since(first)):
            self.fail(
                "this could be a factor, or the number of an equation or a source: put * before it, or delete it",
                first,
            )
        return factor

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
        if self.exponent_may_go_on(base, start):
            self.refuse_reach("^", first, start)
        return arithmetic.exponential(exponent) if base == sp.E else arithmetic.power(base, exponent)

    def exponent_may_go_on(self, base: sp.Expr, start: Token) -> bool:
        """Whether the next factor touches the exponent, which began at `start`, and may be meant as a part of it."""
        if start.text in BRACKETS or not self.starts_factor() or self.previous.end != self.token.start:
            return False
        if start.text in ("+", "-"):
            return True  # x^-2y is no LaTeX, whose rule would settle it
        if self.token.kind != "name" or self.text.startswith("\\", self.token.start):
            return False
        # x^2y is x²y to everyone. But x^ab and e^2t are often typed for powers with two factors.
        return start.kind == "name" or base == sp.E

    def atom(self) -> sp.Expr:
        token = self.token
        if token.kind == "number":
            return self.number()
        if token.kind == "name":
            return self.symbol_or_call()
        if token.text in BRACKETS or token.text in FENCES:
            return self.group()
        if token.text in FUNCTION_OF_SIGN:
            return self.call(FUNCTION_OF_SIGN[token.text])
        if token.text in COMMANDS:
            return self.command()
        self.fail_unexpected("expected a number, a name or a bracket")

    def number(self) -> sp.Expr:
        if self.token.text.startswith("000"):
            self.refuse_broken_number()  # as in min(n, 1,000), which has room for a list
        is_exponent = self.previous.text == "^"
        numeral = self.advance()
        value = exact_decimal(numeral.text)
        if self.token.text != "%":
            return value
        is_apart = self.token.start > numeral.end and any(token.kind == "name" for token in self.tokens)
        sign = self.advance()
        if is_exponent or is_apart or self.starts_factor() or self.token.kind == "number":
            self.fail(
                "% means per cent, as in 20% * mu. It is never a remainder, nor the start of a comment", sign
            )
        return value / 100

    def group(self) -> sp.Expr:
        opening = self.advance().text
        closing, function = FENCES.get(opening) or (BRACKETS[opening], None)
        self.awaited.append(closing)
        result = self.sum()
        if self.take(r"\over"):
            result /= self.sum()
        elif self.take(r"\choose"):
            result = arithmetic.binomial(result, self.sum())
        self.expect(self.awaited.pop(), f"expected a closing bracket {closing}")
        return arithmetic.apply(FUNCTIONS[function], [result]) if function else result

    def symbol_or_call(self) -> sp.Expr:
        """Read a name. A parameter may be called `min` or `exp`: only a bracket after it makes it a function."""
        word = self.token.text
        following = self.following.text
        if word in FUNCTIONS and following == "(":
            return self.call(word)
        if not self.names.has_heard_of(word):
            if word.lower() in FUNCTIONS:
                return self.call(word.lower())
            if word.lower() == EULERS_NUMBER and following == "^":
                self.advance()
                return sp.E
            if word.lower() in ("inf", "infinity", "nan"):
                self.fail(f"{word} is not finite")
            if following == "(":
                self.fail(str(unknown("function or symbol", word, [*self.names.known, *FUNCTIONS])))
        return self.symbol()

    def symbol(self) -> sp.Expr:
        try:
            name = self.names.name_of(self.token.text, "symbol")
        except InputError as error:
            self.fail(str(error))
        self.advance()
        return sp.Symbol(name)

    def call(self, name: str) -> sp.Expr:
        """Read a function's name and its arguments, and apply it."""
        first = self.advance()
        if self.token.text in BRACKETS:
            arguments = self.arguments(name)
        elif name in ("min", "max", "binomial") or self.token.text == "^":
            self.fail(f"{name} needs its arguments in brackets, straight after its name")
        else:
            start = self.token
            if start.text == "1":  # as in √1 - 4x, whose bar was lost in copying
                self.fail(f"it is not clear how far this {name} reaches: put its argument in brackets")
            arguments = [self.signed()]
            if self.starts_factor() or self.token.text == "/":
                self.refuse_reach(name, first, start)
        if name == "sqrt":
            arguments.append(sp.S.Half)
        return arithmetic.apply(FUNCTIONS[name], arguments)

    def arguments(self, function: str) -> list[sp.Expr]:
        closing = BRACKETS[self.advance().text]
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
        if token.text in BRACKETS:
            return self.group()
        if len(token.text) == 2 and token.text.isalnum() and not self.names.meanings(token.text):
            self.tokens[self.position : self.position + 1] = characters_of(token)
        if self.token.kind == "name":
            return self.symbol()
        if not re.fullmatch(r"\d", self.token.text):
            self.fail_unexpected("expected an argument in braces")
        return sp.Integer(int(self.advance().text))
