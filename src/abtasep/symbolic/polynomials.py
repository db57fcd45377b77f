"""FLINT's polynomials written out as SymPy expressions.

In each function, `atoms[i]` is the expression that the polynomial's variable i stands for.
"""

from collections.abc import Sequence
from functools import cmp_to_key
from typing import TypeAlias

import flint
import sympy as sp

Polynomial: TypeAlias = flint.fmpz_mpoly

# No measurement fixes these three. They change how a formula looks and how soon it is ready, never its value.
# With more terms than this, SymPy's own checks of a sum take noticeable time.
LONG_SUM = 1_000
# Factoring in full can be slow. From this many terms on, only repeated factors are split off.
_TERMS_TOO_MANY_TO_FACTOR = 300
# Turning the signs of a longer sum would make it no easier to read.
_MOST_TERMS_TO_NEGATE = 8


def expanded(polynomial: Polynomial, atoms: Sequence[sp.Expr]) -> sp.Expr:
    """Return the polynomial as a sum of monomials."""
    if len(polynomial) > LONG_SUM and all(atom.is_Symbol for atom in atoms):
        return _long_sum(polynomial, atoms)
    terms = []
    for powers, coefficient in polynomial.terms():
        factors = [atom ** int(power) for atom, power in zip(atoms, powers) if power]
        terms.append(sp.Mul(int(coefficient), *factors))
    return sp.Add(*terms)


def _compare(first: sp.Expr, second: sp.Expr) -> int:
    return int(first.compare(second))


def _long_sum(polynomial: Polynomial, symbols: Sequence[sp.Expr]) -> sp.Expr:
    """The sum of monomials, built without SymPy's attempts to simplify: distinct monomials cannot combine.

    The factors of each term are put in SymPy's canonical order, which is found once for all terms.
    """
    factor_of = {
        (variable, power): symbol**power
        for variable, (symbol, degree) in enumerate(zip(symbols, polynomial.degrees()))
        for power in range(1, degree + 1)
    }
    ordered = sorted(factor_of.values(), key=cmp_to_key(_compare))
    rank_of = {key: ordered.index(factor) for key, factor in factor_of.items()}
    terms = []
    for powers, coefficient in polynomial.terms():
        ranks = sorted(rank_of[variable, int(power)] for variable, power in enumerate(powers) if power)
        factors = [ordered[rank] for rank in ranks]
        if coefficient != 1:
            factors.insert(0, sp.Integer(int(coefficient)))
        terms.append(sp.Mul._from_args(factors, is_commutative=True))  # type: ignore[attr-defined]
    total: sp.Expr = sp.Add._from_args(terms, is_commutative=True)  # type: ignore[attr-defined]
    return total


def factorised(polynomial: Polynomial, *, in_full: bool = True) -> tuple[int, list[tuple[Polynomial, int]]]:
    """Return a whole number, and factors with their multiplicities. Unless `in_full`, only repeated ones are split."""
    # Over the integers, python-flint 0.9 overflows as it sorts factors with coefficients past 2^31. Over the
    # rationals it does not, and the factors that it finds there have whole coefficients too.
    ring = polynomial.context()
    rational = flint.fmpq_mpoly(polynomial, flint.fmpq_mpoly_ctx.get(ring.names(), ring.ordering()))
    content, factors = rational.factor() if in_full else rational.factor_squarefree()
    return int(content), [
        (ring.from_dict({powers: value.numerator for powers, value in factor.terms()}), int(multiplicity))
        for factor, multiplicity in factors
    ]


def factored_quotient(numerator: Polynomial, denominator: Polynomial, atoms: Sequence[sp.Expr]) -> sp.Expr:
    """Return numerator/denominator as a product of factors, as far as they are cheap to find."""
    scale: sp.Expr = sp.S.One
    parts = []
    for polynomial, exponent in ((numerator, 1), (denominator, -1)):
        content, factors = factorised(polynomial, in_full=len(polynomial) < _TERMS_TOO_MANY_TO_FACTOR)
        scale *= sp.Integer(content) ** exponent
        parts += [expanded(factor, atoms) ** (exponent * multiplicity) for factor, multiplicity in factors]
    if scale < 0:
        for index, part in enumerate(parts):
            if _can_absorb_minus_sign(part):
                base, power = part.as_base_exp()
                parts[index] = (-base) ** power
                return sp.Mul(-scale, *parts)
    return sp.Mul(scale, *parts)


def _can_absorb_minus_sign(part: sp.Expr) -> bool:
    """Whether this is an odd power of a short difference: 1 - density reads better than -(density - 1)."""
    base, power = part.as_base_exp()
    if not (base.is_Add and len(base.args) <= _MOST_TERMS_TO_NEGATE and power.is_odd):
        return False
    return any(term.could_extract_minus_sign() for term in base.args)
