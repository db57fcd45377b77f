"""SymPy's operations, with a check on the size of each result before it is computed.

SymPy evaluates as it builds: given 9**9**9 it would try to write out all the digits. So the parser of a user's
formulas, and `substitute`, build with the functions here, which raise `InputError` instead.

The limits are round numbers, far above what a model needs. Raising one admits larger formulas, at the price of a
longer wait before a mistaken one is refused.
"""

from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from abtasep._support.errors import InputError

# The size of a power of numbers, about 60,000 digits. It also bounds the argument of exp.
MAX_BITS = 200_000
# The exponent of a formula with symbols, which later steps may multiply out.
MAX_SYMBOLIC_EXPONENT = 64
# The order of a root times the size of its base. SymPy simplifies a root by factoring, which is slow beyond this.
# So a larger root is not refused, but written with exp and log.
MAX_ROOT_BITS = 1_200
# An argument of a factorial or a binomial; and the largest for which the result is written out as an integer.
MAX_COUNT = 10**9
MAX_COUNT_WORKED_OUT = 2_000


def _bits(formula: sp.Expr) -> int:
    """The length of the longest numerator or denominator. With none, as in e or x, that of the number 2."""
    lengths = (max(abs(atom.p).bit_length(), atom.q.bit_length()) for atom in formula.atoms(sp.Rational))
    return max(lengths, default=2)


def _is_finite_number(formula: sp.Expr) -> bool:
    return bool(formula.is_number and formula.is_finite)


def _is_number_above(formula: sp.Expr, limit: int) -> bool:
    """Whether this is a finite number whose modulus exceeds `limit`."""
    return _is_finite_number(formula) and bool(abs(formula.evalf()) > limit)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Return base**exponent, unless it is too large."""
    if _is_finite_number(exponent) and base not in (0, 1, -1):
        if abs(exponent.evalf()) * _bits(base) > MAX_BITS:
            raise InputError(f"a power is too large (more than {MAX_BITS} bits)")
        is_root = exponent.is_Rational and not exponent.is_Integer
        if is_root and exponent.q * _bits(base) > MAX_ROOT_BITS:
            return exponential(exponent * sp.log(base))
    result = base**exponent
    # SymPy merges (x**a)**b into x**(a*b), so small exponents can make a large one.
    for factor in sp.Mul.make_args(result):
        if isinstance(factor, sp.Pow):
            limit = MAX_BITS if factor.base.is_number else MAX_SYMBOLIC_EXPONENT
            if _is_number_above(factor.exp, limit):
                raise InputError(f"an exponent is too large (the limit is {limit})")
    return result


def exponential(argument: sp.Expr) -> sp.Expr:
    """Return exp(argument), unless the constant term of the argument is too large."""
    constant_term, _ = argument.as_independent(*argument.free_symbols, as_Add=True)
    if _is_number_above(constant_term, MAX_BITS):
        raise InputError("the argument of exp is too large")
    # Left to itself SymPy turns exp(p/q log x) back into a root.
    return sp.exp(argument, evaluate=not argument.has(sp.log))


def _extreme(function: type[sp.Min | sp.Max], arguments: Sequence[sp.Expr]) -> sp.Expr:
    try:
        return function(*arguments)
    except ValueError:
        raise InputError("min and max need real, finite arguments") from None


def minimum(*arguments: sp.Expr) -> sp.Expr:
    """Return the least argument, or refuse arguments that cannot be compared."""
    return _extreme(sp.Min, arguments)


def maximum(*arguments: sp.Expr) -> sp.Expr:
    """Return the greatest argument, or refuse arguments that cannot be compared."""
    return _extreme(sp.Max, arguments)


def _count(function: type[sp.binomial | sp.factorial], arguments: Sequence[sp.Expr]) -> sp.Expr:
    if any(_is_number_above(argument, MAX_COUNT) for argument in arguments):
        raise InputError(f"an argument of {function.__name__} is too large (the limit is {MAX_COUNT:,})")
    is_small = all(argument.is_Integer and abs(argument) <= MAX_COUNT_WORKED_OUT for argument in arguments)
    return function(*arguments, evaluate=is_small)


def binomial(total: sp.Expr, chosen: sp.Expr) -> sp.Expr:
    """Return the binomial coefficient. It is worked out only for small integers."""
    return _count(sp.binomial, [total, chosen])


def factorial(argument: sp.Expr) -> sp.Expr:
    """Return the factorial. It is worked out only for a small integer."""
    return _count(sp.factorial, [argument])


def absolute(argument: sp.Expr) -> sp.Expr:
    """Return the modulus. It is worked out only for a fraction, since SymPy takes symbols for complex numbers."""
    return sp.Abs(argument, evaluate=bool(argument.is_Rational))


def floor(argument: sp.Expr) -> sp.Expr:
    """Return the floor. As with `absolute`, it is worked out only for a fraction."""
    return sp.floor(argument, evaluate=bool(argument.is_Rational))


# For each operation that a user can write, the function that builds it from its list of arguments.
_BUILDERS: dict[type[sp.Expr], Callable[[list[sp.Expr]], sp.Expr]] = {
    sp.Add: lambda terms: sp.Add(*terms),
    sp.Mul: lambda factors: sp.Mul(*factors),
    sp.Pow: lambda arguments: power(*arguments),
    sp.exp: lambda arguments: exponential(*arguments),
    sp.log: lambda arguments: sp.log(*arguments),
    sp.Min: lambda arguments: minimum(*arguments),
    sp.Max: lambda arguments: maximum(*arguments),
    sp.binomial: lambda arguments: binomial(*arguments),
    sp.factorial: lambda arguments: factorial(*arguments),
    sp.Abs: lambda arguments: absolute(*arguments),
    sp.floor: lambda arguments: floor(*arguments),
}


def apply(operation: type[sp.Expr], arguments: list[sp.Expr]) -> sp.Expr:
    """Return `operation(*arguments)` after its checks. The operation must be one that a user can write."""
    return _BUILDERS[operation](arguments)


def rebuild(formula: sp.Expr, new_atom: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Return `formula` with `new_atom` applied to each symbol and number, and every operation checked again."""
    if formula.is_Atom:
        return new_atom(formula)
    operation = type(formula)
    if operation not in _BUILDERS:
        raise InputError(f"{operation.__name__} is not allowed; use + - * / ** exp log sqrt min max")
    return apply(operation, [rebuild(argument, new_atom) for argument in formula.args])


def substitute(formula: sp.Expr, values: Mapping[sp.Symbol, sp.Expr | int]) -> sp.Expr:
    """Return `formula` with `values` in place of their symbols. Unlike `subs`, it refuses a huge result."""

    def new_atom(atom: sp.Expr) -> sp.Expr:
        return sp.sympify(values.get(atom, atom)) if isinstance(atom, sp.Symbol) else atom

    return rebuild(formula, new_atom)
