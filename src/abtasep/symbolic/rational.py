"""Rational functions on FLINT's polynomials: zero is decided, never guessed, and size is bounded.

Anything that is not rational, such as x**n or log(b), is one more variable. A zero found that way is a true zero.
"""

from collections.abc import Collection
from functools import cmp_to_key
from typing import Any

import flint
import numpy as np
import sympy as sp

from abtasep._support.errors import InputError, LimitError

MAX_TERMS = 5_000
LONG_SUM = 1_000


class Ratio:
    __slots__ = ("bottom", "field", "top")

    def __init__(self, field: "Field", top: Any, bottom: Any) -> None:
        if len(top) + len(bottom) > field.max_terms:
            raise field.too_large(f"{field.max_terms:,} terms")
        self.field = field
        self.top, self.bottom = (-top, -bottom) if bottom.leading_coefficient() < 0 else (top, bottom)

    def _other(self, other: Any) -> "Ratio":
        return other if isinstance(other, Ratio) else self.field.constant(int(other))

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> "Ratio":
        return Ratio(self.field, -self.top, self.bottom)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = self._other(other)
        if not (self and other):
            return self or other
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        top = self.top * theirs + other.top * mine
        shared = top.gcd(common)
        return Ratio(self.field, top / shared, mine * (other.bottom / shared))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = self._other(other)
        if not (self and other):
            return self.field.constant(0)
        first, second = self.top.gcd(other.bottom), other.top.gcd(self.bottom)
        top = (self.top / first) * (other.top / second)
        return Ratio(self.field, top, (self.bottom / second) * (other.bottom / first))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * self._other(other) ** -1

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1 * other

    def __pow__(self, exponent: int) -> "Ratio":
        if exponent < 0 and not self:
            raise InputError("a formula divides by zero")
        top, bottom = (self.top, self.bottom) if exponent >= 0 else (self.bottom, self.top)
        result = Ratio(self.field, top**0, top**0)
        for bit in f"{abs(exponent):b}":
            result = Ratio(self.field, result.top**2, result.bottom**2)
            if bit == "1":
                result = Ratio(self.field, result.top * top, result.bottom * bottom)
        return result


class Field:
    """Turns SymPy expressions into `Ratio`s and back. `positive` symbols help to decide signs."""

    def __init__(
        self, positive: Collection[sp.Symbol] = (), max_terms: int = MAX_TERMS, variables: int = 64
    ) -> None:
        self.max_terms, self._positive = max_terms, {symbol: sp.Dummy(positive=True) for symbol in positive}
        self._ring = flint.fmpz_mpoly_ctx.get(("x", variables), "lex")
        self._atoms: list[sp.Expr] = []
        self._known: dict[sp.Expr, Ratio] = {}

    def too_large(self, limit: str) -> LimitError:
        names = sorted({str(symbol) for atom in self._atoms for symbol in atom.free_symbols} - {"n", "x"})
        advice = f"; give some of {', '.join(names)} a value with -p NAME=VALUE" if names else ""
        return LimitError(f"a formula grew past the limit of {limit}{advice}")

    def constant(self, top: int, bottom: int = 1) -> Ratio:
        return Ratio(self, self._ring.constant(top), self._ring.constant(bottom))

    def _variable(self, atom: sp.Expr) -> Ratio:
        if atom not in self._atoms:
            if len(self._atoms) == self._ring.nvars():
                raise self.too_large(f"{len(self._atoms)} unknowns")
            self._atoms.append(atom)
        return Ratio(self, self._ring.gen(self._atoms.index(atom)), self._ring.constant(1))

    def __call__(self, formula: Any) -> Ratio:
        formula = sp.sympify(formula, strict=True)
        if formula not in self._known:
            self._known[formula] = self._read(formula)
        return self._known[formula]

    def array(self, matrix: sp.Matrix) -> Any:
        return np.array([[self(cell) for cell in row] for row in matrix.tolist()], object)

    def _read(self, formula: sp.Expr) -> Ratio:
        if formula.is_Rational:
            return self.constant(formula.p, formula.q)
        if formula.is_Add or formula.is_Mul:
            parts = np.array(list(map(self, formula.args)), object)
            return parts.sum() if formula.is_Add else parts.prod()
        base, exponent = formula.as_base_exp()
        if exponent == 1:
            return self._variable(formula)
        result = self.constant(1)
        for term in sp.Add.make_args(sp.expand_mul(exponent)):
            scale, rest = term.as_coeff_Mul()
            if term.is_Integer:
                result *= self(base) ** int(term)
            elif abs(scale.p) > 64:
                result *= self._variable(base**term)
            else:
                for factor, times in self._positive_factors(base):
                    result *= self._variable(factor ** (rest / scale.q)) ** (times * scale.p)
        return result

    def _positive_factors(self, base: sp.Expr) -> list[tuple[sp.Expr, int]]:
        """So that (a/b)**n, a**n and b**n are seen to be related."""
        scale, rest = sp.factor(base).as_coeff_Mul()
        powers = list(rest.as_powers_dict().items()) if rest != 1 else []
        if scale < 0 or not all(
            times.is_Integer and self._is_positive(part) for part, times in sp.sympify(powers)
        ):
            return [(base, 1)]
        powers += sp.factorrat(scale, limit=1000).items()
        return [(sp.sympify(part), int(times)) for part, times in powers]

    def _is_positive(self, atom: sp.Expr) -> bool:
        base = atom.base if atom.is_Pow and not atom.exp.is_Integer else atom
        return isinstance(atom, sp.exp) or bool(base.xreplace(self._positive).is_positive)

    def sign(self, value: Ratio) -> int:
        """1 or -1 if the value is sure to have that sign, else 0."""
        result = 1
        for polynomial in (value.top, value.bottom):
            signs = {1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()}
            used = [atom for atom, degree in zip(self._atoms, polynomial.degrees()) if degree > 0]
            if len(signs) == 1 and all(map(self._is_positive, used)):
                result *= signs.pop()
            elif (
                all(atom.is_number for atom in used)
                and abs(number := self.expanded(polynomial).evalf(60)) > 1e-45
            ):
                result *= 1 if number > 0 else -1
            else:
                return 0
        return result

    def factors(self, value: Ratio) -> list[Ratio]:
        """Those of the numerator."""
        return [Ratio(self, factor, factor**0) for factor, _ in value.top.factor()[1]]

    @property
    def unknowns(self) -> int:
        return len(self._atoms)

    def _long_sum(self, polynomial: Any) -> sp.Expr:
        """SymPy would spend seconds on simplifying terms that are known to be in their simplest form."""
        table = [
            [atom**power for power in range(degree + 1)]
            for atom, degree in zip(self._atoms, polynomial.degrees())
        ]
        order = sorted((factor for row in table for factor in row[1:]), key=cmp_to_key(sp.Basic.compare))
        ranks = [[order.index(factor) if power else -1 for power, factor in enumerate(row)] for row in table]
        terms = []
        for powers, value in polynomial.terms():
            factors = [
                order[rank] for rank in sorted(row[power] for row, power in zip(ranks, powers) if power)
            ]
            terms.append(sp.Mul._from_args([sp.Integer(int(value))] * (value != 1) + factors, True))
        return sp.Add._from_args(terms, True)

    def expanded(self, polynomial: Any) -> sp.Expr:
        if len(polynomial) > LONG_SUM and all(atom.is_Symbol for atom in self._atoms):
            return self._long_sum(polynomial)
        terms = [
            sp.Mul(
                int(coefficient), *(atom ** int(power) for atom, power in zip(self._atoms, powers) if power)
            )
            for powers, coefficient in polynomial.terms()
        ]
        return sp.Add(*terms)

    def expression(self, value: Ratio) -> sp.Expr:
        """In factors, as far as they are cheap to find."""
        scale, parts = sp.S.One, []
        for polynomial, side in ((value.top, 1), (value.bottom, -1)):
            content, factors = (
                polynomial.factor() if len(polynomial) < 300 else polynomial.factor_squarefree()
            )
            scale *= sp.Integer(int(content)) ** side
            parts += [self.expanded(factor) ** (side * int(times)) for factor, times in factors]
        # 1 - density reads better than -(density - 1).
        for index, part in enumerate(parts):
            base, times = part.as_base_exp()
            if (
                scale < 0
                and base.is_Add
                and len(base.args) < 9
                and times.is_odd
                and any(term.could_extract_minus_sign() for term in base.args)
            ):
                scale, parts[index] = -scale, (-base) ** times
        return sp.Mul(scale, *parts)

    def matrix(self, values: Any) -> sp.Matrix:
        return sp.Matrix([list(map(self.expression, row)) for row in np.atleast_2d(values)])


def tidy(formula: sp.Expr) -> sp.Expr:
    """Cancelled and factored."""
    field = Field()
    return field.expression(field(formula))
