"""Exact arithmetic on formulas, as quotients of polynomials with integer coefficients.

SymPy's `simplify` may fail to see that a formula is zero, and may run for very long. A quotient of polynomials in
lowest terms is zero exactly when its numerator is, and its size can be limited. FLINT does the arithmetic.

The variables of the polynomials are called *atoms*. An atom is a symbol, or any part of a formula that is not
rational, such as x**n or log(b). Atoms count as independent, so a relation such as sqrt(2)**2 = 2 can be missed.
Hence a formula that comes out as zero is zero, and one that does not is nonzero if its atoms are independent.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import reduce
from typing import NamedTuple, SupportsInt, TypeAlias

import flint
import numpy as np
import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Objects
from abtasep._support.wording import parameter_setting
from abtasep.symbolic import polynomials
from abtasep.symbolic.polynomials import Polynomial

# The limit of `derive` in docs/limits.md. It stops a derivation whose result nobody could read.
MAX_TERMS = 5_000
# FLINT needs the number of variables in advance. Each one lengthens every monomial, used or not.
MAX_ATOMS = 64
# x**(k*n) is read as (x**n)**k for |k| up to this. A larger k would make polynomials of huge degree.
_LARGEST_MULTIPLE = 64
# Trial division stops here when 6**n is split into 2**n * 3**n, so that a huge base cannot stall it.
_LARGEST_TRIAL_DIVISOR = 1_000
# The sign of a constant such as log(2) - 1 is read from its digits, unless it is too near 0 to trust them.
_DIGITS_FOR_SIGN = 60
_TOO_NEAR_ZERO = 1e-45
# A queue's length and the variable of its generating function, which the user cannot set.
_NOT_PARAMETERS = {"n", "x"}

_Operand: TypeAlias = "Ratio | SupportsInt"


class Ratio:
    """A quotient of two polynomials in lowest terms. It is true unless it is zero.

    It does arithmetic with integers and with other ratios of its `field`, so NumPy's arrays of objects can hold it.
    The leading coefficient of the denominator is positive.
    """

    __slots__ = ("denominator", "field", "numerator")

    def __init__(self, field: Field, numerator: Polynomial, denominator: Polynomial) -> None:
        if len(numerator) + len(denominator) > field.max_terms:
            raise field.too_large(f"{field.max_terms:,} terms")
        if denominator.leading_coefficient() < 0:
            numerator = -numerator
            denominator = -denominator
        self.field = field
        self.numerator = numerator
        self.denominator = denominator

    def _as_ratio(self, other: _Operand) -> Ratio:
        return other if isinstance(other, Ratio) else self.field.constant(int(other))

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __neg__(self) -> Ratio:
        return Ratio(self.field, -self.numerator, self.denominator)

    # Both operands are in lowest terms, so sums and products need only gcds of their small parts, and none of the
    # large result (Knuth, The Art of Computer Programming, volume 2, section 4.5.1).
    def __add__(self, operand: _Operand) -> Ratio:
        if isinstance(operand, np.ndarray):
            return NotImplemented  # NumPy then adds this to each entry
        other = self._as_ratio(operand)
        if not self:
            return other
        if not other:
            return self
        common = self.denominator.gcd(other.denominator)
        only_mine = self.denominator / common
        only_theirs = other.denominator / common
        numerator = self.numerator * only_theirs + other.numerator * only_mine
        cancelled = numerator.gcd(common)
        return Ratio(self.field, numerator / cancelled, only_mine * (other.denominator / cancelled))

    def __mul__(self, operand: _Operand) -> Ratio:
        if isinstance(operand, np.ndarray):
            return NotImplemented
        other = self._as_ratio(operand)
        if not (self and other):
            return self.field.constant(0)
        cancelled_above = self.numerator.gcd(other.denominator)
        cancelled_below = other.numerator.gcd(self.denominator)
        numerator = (self.numerator / cancelled_above) * (other.numerator / cancelled_below)
        denominator = (self.denominator / cancelled_below) * (other.denominator / cancelled_above)
        return Ratio(self.field, numerator, denominator)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Ratio | int) -> Ratio:
        return self + -other

    def __rsub__(self, other: int) -> Ratio:
        return -self + other

    def __truediv__(self, other: _Operand) -> Ratio:
        return self * self._as_ratio(other)._reciprocal()

    def __rtruediv__(self, other: int) -> Ratio:
        return self._reciprocal() * other

    def _reciprocal(self) -> Ratio:
        if not self:
            raise InputError("a formula divides by zero")
        return Ratio(self.field, self.denominator, self.numerator)

    def __pow__(self, exponent: int) -> Ratio:
        base = self if exponent >= 0 else self._reciprocal()
        # Square and multiply. Each step makes a Ratio, so that the limit on terms stops a huge power early.
        result = self.field.constant(1)
        for bit in f"{abs(exponent):b}":
            result = Ratio(self.field, result.numerator**2, result.denominator**2)
            if bit == "1":
                result = Ratio(
                    self.field, result.numerator * base.numerator, result.denominator * base.denominator
                )
        return result


class _Power(NamedTuple):
    base: sp.Expr
    exponent: int


class Field:
    """Turns SymPy expressions into `Ratio`s, as in `field(formula)`, and back. It numbers the atoms as it meets them.

    Parameters
    ----------
    positive
        Symbols that are known to be above 0. They help to decide signs.
    max_terms, variables
        The most terms in one ratio, and the most atoms. Past either, a LimitError is raised.
    """

    def __init__(
        self, positive: Collection[sp.Symbol] = (), max_terms: int = MAX_TERMS, variables: int = MAX_ATOMS
    ) -> None:
        self.max_terms = max_terms
        self._positive_stand_ins = {symbol: sp.Dummy(positive=True) for symbol in positive}
        self._ring = flint.fmpz_mpoly_ctx.get(("x", variables), "lex")
        self._atoms: list[sp.Expr] = []
        self._already_read: dict[sp.Expr, Ratio] = {}

    @property
    def unknowns(self) -> int:
        """The number of atoms met so far."""
        return len(self._atoms)

    def too_large(self, limit: str) -> LimitError:
        """Return the error for a formula that passed `limit`, with the parameters that could be set to shorten it."""
        message = f"a formula grew past the limit of {limit}"
        names = {str(symbol) for atom in self._atoms for symbol in atom.free_symbols} - _NOT_PARAMETERS
        if names:
            message += f"; give some of {', '.join(sorted(names))} a value with {parameter_setting('NAME')}"
        return LimitError(message)

    # From SymPy to ratios.

    def __call__(self, formula: sp.Expr | int) -> Ratio:
        expression = sp.sympify(formula, strict=True)
        if expression not in self._already_read:
            self._already_read[expression] = self._read(expression)
        return self._already_read[expression]

    def array(self, matrix: sp.Matrix) -> Objects:
        """Return a SymPy matrix as an array of ratios."""
        return np.array([[self(cell) for cell in row] for row in matrix.tolist()], object)

    def constant(self, numerator: int, denominator: int = 1) -> Ratio:
        """Return a fraction, which must be in lowest terms."""
        return Ratio(self, self._ring.constant(numerator), self._ring.constant(denominator))

    def polynomial(self, polynomial: Polynomial) -> Ratio:
        """Return a polynomial as a ratio."""
        return Ratio(self, polynomial, self._ring.constant(1))

    def _atom(self, atom: sp.Expr) -> Ratio:
        if atom not in self._atoms:
            if len(self._atoms) == self._ring.nvars():
                raise self.too_large(f"{len(self._atoms)} unknowns")
            self._atoms.append(atom)
        return self.polynomial(self._ring.gen(self._atoms.index(atom)))

    def _read(self, formula: sp.Expr) -> Ratio:
        if formula.is_Rational:
            return self.constant(formula.p, formula.q)
        if formula.is_Add or formula.is_Mul:
            parts = [self(part) for part in formula.args]
            return reduce(Ratio.__add__ if formula.is_Add else Ratio.__mul__, parts)
        base, exponent = formula.as_base_exp()
        if exponent == 1:
            return self._atom(formula)
        # x**(n + 1) is x**n * x, so that it shares its atom with x**n.
        result = self.constant(1)
        for term in sp.Add.make_args(sp.expand_mul(exponent)):
            result *= self._read_power(base, term)
        return result

    def _read_power(self, base: sp.Expr, exponent: sp.Expr) -> Ratio:
        """A power whose exponent is a single term. For example, x**(3*n/2) is the cube of the atom x**(n/2)."""
        if exponent.is_Integer:
            return self(base) ** int(exponent)
        coefficient, rest = exponent.as_coeff_Mul()
        if abs(coefficient.p) > _LARGEST_MULTIPLE:
            return self._atom(base**exponent)
        result = self.constant(1)
        for factor in self._positive_factors(base):
            result *= self._atom(factor.base ** (rest / coefficient.q)) ** (factor.exponent * coefficient.p)
        return result

    def _positive_factors(self, base: sp.Expr) -> list[_Power]:
        """Split the base of a power, so that (a/b)**n is seen to be a**n/b**n.

        That identity needs positive factors. If they are not known to be, the base stays whole.
        """
        number, rest = sp.factor(base).as_coeff_Mul()
        if number < 0:
            return [_Power(base, 1)]
        factors = []
        for part, power in rest.as_powers_dict().items() if rest != 1 else ():
            if not (sp.sympify(power).is_Integer and self._is_positive(part)):
                return [_Power(base, 1)]
            factors.append(_Power(part, int(power)))
        primes = sp.factorrat(number, limit=_LARGEST_TRIAL_DIVISOR)
        return factors + [_Power(sp.sympify(prime), int(power)) for prime, power in primes.items()]

    # Signs and factors.

    def _is_positive(self, atom: sp.Expr) -> bool:
        """Whether an atom is known to be above 0. Exponents are taken to be real."""
        if isinstance(atom, sp.exp):
            return True
        base = atom.base if atom.is_Pow and not atom.exp.is_Integer else atom
        return bool(base.xreplace(self._positive_stand_ins).is_positive)

    def sign(self, value: Ratio) -> int:
        """Return 1 or -1 if that is the sign for all allowed values of the symbols. Return 0 for zero, or in doubt."""
        above = self._polynomial_sign(value.numerator)
        return above * self._polynomial_sign(value.denominator) if above else 0

    def _polynomial_sign(self, polynomial: Polynomial) -> int:
        signs = {1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()}
        atoms = [atom for atom, degree in zip(self._atoms, polynomial.degrees()) if degree > 0]
        if len(signs) == 1 and all(map(self._is_positive, atoms)):
            return signs.pop()
        if all(atom.is_number for atom in atoms):
            number = self.expanded(polynomial).evalf(_DIGITS_FOR_SIGN)
            if abs(number) > _TOO_NEAR_ZERO:
                return 1 if number > 0 else -1
        return 0

    def factors_that_may_vanish(self, value: Ratio) -> list[Ratio]:
        """Return the irreducible factors of the numerator, without those whose sign is known."""
        _content, powers = polynomials.factorised(value.numerator)
        factors = [self.polynomial(factor) for factor, _multiplicity in powers]
        return [factor for factor in factors if not self.sign(factor)]

    # From ratios back to SymPy.

    def expanded(self, polynomial: Polynomial) -> sp.Expr:
        """Return a numerator or denominator as a sum of monomials."""
        return polynomials.expanded(polynomial, self._atoms)

    def expression(self, value: Ratio) -> sp.Expr:
        """Return a ratio as a formula, in factors as far as they are cheap to find."""
        return polynomials.factored_quotient(value.numerator, value.denominator, self._atoms)

    def matrix(self, values: Objects) -> sp.Matrix:
        """Return an array of ratios as a SymPy matrix. A vector becomes a row."""
        return sp.Matrix([[self.expression(value) for value in row] for row in np.atleast_2d(values)])


def tidy(formula: sp.Expr) -> sp.Expr:
    """Return the formula in lowest terms, and factored. A rational function that is zero comes out as 0."""
    field = Field()
    return field.expression(field(formula))
