"""SymPy arithmetic that refuses to blow up. SymPy evaluates eagerly, so each step is checked first."""

from collections.abc import Callable, Mapping

import sympy as sp

from abtasep._support.errors import InputError

MAX_BITS = 200_000
MAX_SYMBOLIC_EXPONENT = 64
MAX_ROOT_BITS = 1_200
MAX_COUNT = 10**9  # in a factorial or a binomial
MAX_COUNT_WORKED_OUT = 2_000


def _bits(expression: sp.Expr) -> int:
    sizes = (max(abs(r.p).bit_length(), r.q.bit_length()) for r in expression.atoms(sp.Rational))
    return max(sizes, default=2)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_number and exponent.is_finite and base not in (0, 1, -1):
        if abs(exponent.evalf()) * _bits(base) > MAX_BITS:
            raise InputError(f"a power is too large (more than {MAX_BITS} bits)")
        if exponent.is_Rational and not exponent.is_Integer and exponent.q * _bits(base) > MAX_ROOT_BITS:
            # As a root, SymPy would try to factor the base.
            return exponential(exponent * sp.log(base))
    result = base**exponent
    for part in sp.Mul.make_args(result):
        if part.is_Pow and part.exp.is_number and part.exp.is_finite:
            limit = MAX_BITS if part.base.is_number else MAX_SYMBOLIC_EXPONENT
            if abs(part.exp.evalf()) > limit:
                raise InputError(f"an exponent is too large (the limit is {limit})")
    return result


def exponential(argument: sp.Expr) -> sp.Expr:
    constant = argument.as_independent(*argument.free_symbols, as_Add=True)[0]
    if constant.is_number and constant.is_finite and abs(constant.evalf()) > MAX_BITS:
        raise InputError("the argument of exp is too large")
    # Left to itself SymPy turns exp(p/q log x) back into a root.
    return sp.exp(argument, evaluate=not argument.has(sp.log))


def _extreme(function: type) -> Callable[..., sp.Expr]:
    def apply(*arguments: sp.Expr) -> sp.Expr:
        try:
            return function(*arguments)
        except ValueError:
            raise InputError("min and max need real, finite arguments") from None

    return apply


minimum = _extreme(sp.Min)
maximum = _extreme(sp.Max)


def _counting(function: type) -> Callable[..., sp.Expr]:
    def apply(*arguments: sp.Expr) -> sp.Expr:
        if any(part.is_number and part.is_finite and abs(part.evalf()) > MAX_COUNT for part in arguments):
            raise InputError(f"an argument of {function.__name__} is too large (the limit is {MAX_COUNT:,})")
        is_small = all(part.is_Integer and abs(part) <= MAX_COUNT_WORKED_OUT for part in arguments)
        return function(*arguments, evaluate=is_small)

    return apply


def _of_fractions(function: type) -> Callable[[sp.Expr], sp.Expr]:
    """Anything else is left as it is written, since SymPy would take the symbols for complex numbers."""
    return lambda argument: function(argument, evaluate=bool(argument.is_Rational))


binomial = _counting(sp.binomial)
factorial = _counting(sp.factorial)
absolute = _of_fractions(sp.Abs)
floor = _of_fractions(sp.floor)

_BUILDERS: dict[type, Callable[..., sp.Expr]] = {
    sp.Add: sp.Add,
    sp.Mul: sp.Mul,
    sp.Pow: power,
    sp.exp: exponential,
    sp.log: sp.log,
    sp.Min: minimum,
    sp.Max: maximum,
    sp.binomial: binomial,
    sp.factorial: factorial,
    sp.Abs: absolute,
    sp.floor: floor,
}


def rebuild(expression: sp.Expr, leaf: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Map the leaves of an expression, allowing only the operations that a user can write."""
    if expression.is_Atom:
        return leaf(expression)
    if expression.func not in _BUILDERS:
        raise InputError(f"{expression.func.__name__} is not allowed; use + - * / ** exp log sqrt min max")
    return _BUILDERS[expression.func](*(rebuild(part, leaf) for part in expression.args))


def substitute(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    return rebuild(expression, lambda atom: sp.sympify(values.get(atom, atom)))
