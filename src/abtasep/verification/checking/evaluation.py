"""The value of a formula at a point, to as many correct digits as are asked for.

A formula may cancel any number of digits, as (10^30 + sqrt(2))^2 - 10^60 does, so no fixed precision would do. Each
part of it is therefore held in one of two forms, both from the library FLINT:

- an exact fraction (`fmpq`), for as long as that is possible;
- a *ball* (`acb` if complex, `arb` if real): a midpoint, and a radius within which the true value is sure to lie.

Every operation on balls adds its own rounding error to the radius. So the last radius says how many digits are right,
and `value_at` raises the precision until there are enough. A ball can never show that a value is exactly 0. The few
places that need to know say what they assume.

Logarithms and powers take their principal values, as in SymPy, so a formula may have a complex value.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from operator import add, mul
from typing import TypeAlias

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq, fmpz

Enclosure: TypeAlias = fmpq | acb  # an exact fraction, or a ball that holds the value
Variables: TypeAlias = Mapping[str, Fraction | int]  # the value of each, by name
Number: TypeAlias = mpmath.mpf | mpmath.mpc

# The limits below trade time against the formulas that can be handled.
_ROUGH_BITS = 192  # about 58 digits, where only a sign or an order of magnitude is wanted
_MAX_BITS = 40_000  # about 12,000 digits
_PRECISION_GROWTH = 8  # from one attempt to the next: the limit is reached in a few
# A larger power, or a product of more factors, is computed as a ball.
_MAX_EXACT_BITS = 100_000
_MAX_EXACT_FACTORS = 2_000

_SPARE_BITS = 20  # of accuracy, beyond the digits asked for
_BITS_LOST_USUALLY = 64  # allowed for at the first attempt, so that most formulas need no second

# At the highest precision, a ball that holds 0 and nothing larger than this is taken to be 0.
_NEGLIGIBLE = 1e-300
# A floor is taken only of a ball that is narrower and smaller than these. They are far within `_ROUGH_BITS`.
_WIDEST_FLOORED = 1e-30
_LARGEST_FLOORED = 1e30
_MOST_COUNTED_DIGITS = 1e9  # far beyond any precision, and keeps the count finite


class Undefined(ArithmeticError):
    """The formula has no value here, or none that this precision can find."""


def _as_int(value: Enclosure) -> int | None:
    """The value if it is exactly a whole number, and otherwise None."""
    return int(value.p) if isinstance(value, fmpq) and value.q == 1 else None


def _as_real(value: Enclosure) -> fmpq | arb:
    if isinstance(value, fmpq):
        return value
    if not value.imag.contains(0):
        raise Undefined
    return value.real


def sign_of(value: Enclosure) -> int:
    """Return 1 or -1, or 0 for a ball that holds 0. Raise `Undefined` if the value is not real."""
    real = _as_real(value)
    if real > 0:
        return 1
    return -1 if real < 0 else 0


def _absolute(value: Enclosure) -> Enclosure:
    return abs(value) if isinstance(value, fmpq) else acb(abs(value))


def _minimum(first: Enclosure, second: Enclosure) -> Enclosure:
    """Balls that overlap are taken to be equal, here and in `_maximum`."""
    return first if sign_of(first - second) < 0 else second


def _maximum(first: Enclosure, second: Enclosure) -> Enclosure:
    return first if sign_of(first - second) > 0 else second


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    times = _as_int(exponent)
    if isinstance(base, fmpq) and base == 0:
        if sign_of(exponent) < 0:
            raise Undefined
        return fmpq(1 if times == 0 else 0)
    if isinstance(base, fmpq) and times is not None:
        if abs(base) == 1:
            return base ** (times % 2)
        if abs(times) * base.height_bits() <= _MAX_EXACT_BITS:
            return base**times
    if isinstance(exponent, fmpq) and exponent.q == 2:
        # A general power goes through the logarithm, which is infinite on a ball that holds 0. A root is not.
        return acb(base).sqrt() ** acb(exponent.p)
    return acb(base) ** acb(exponent)


def _floor(value: Enclosure) -> fmpq:
    real = _as_real(value)
    if isinstance(real, fmpq):
        return fmpq(real.floor())
    if not (real.rad() < _WIDEST_FLOORED and abs(real) < _LARGEST_FLOORED):
        raise Undefined
    # By its upper end, a tight ball around a whole number counts as that number, as in floor(log(8)/log(2)).
    below = real.upper().floor().unique_fmpz()
    if below is None:
        raise Undefined
    return fmpq(below)


def _factorial(value: Enclosure) -> Enclosure:
    count = _as_int(value)
    if count is not None and 0 <= count <= _MAX_EXACT_FACTORS:
        return fmpq(fmpz.fac_ui(fmpz(count)))
    return acb(value + 1).gamma()


def _rising_factorial(first: Enclosure, count: Enclosure) -> Enclosure:
    """first (first + 1) ... (first + count - 1)."""
    factors = _as_int(count)
    if factors is None or not 0 <= factors <= _MAX_EXACT_FACTORS:
        return acb(first).rising(acb(count))
    product: Enclosure = fmpq(1)
    for step in range(factors):
        product = product * (first + step)
    return product


def _binomial(top: Enclosure, bottom: Enclosure) -> Enclosure:
    among = _as_int(top)
    chosen = _as_int(bottom)
    if chosen is not None and (chosen < 0 or (among is not None and 0 <= among < chosen)):
        return fmpq(0)
    return _rising_factorial(top - bottom + 1, bottom) / _factorial(bottom)


# What stands for each of SymPy's operations: those of one argument, and those of two. A sum, product, min or max of
# more arguments is taken two at a time.
_UNARY: dict[type, Callable[[Enclosure], Enclosure]] = {
    sp.exp: lambda value: acb(value).exp(),
    sp.log: lambda value: acb(value).log(),
    sp.Abs: _absolute,
    sp.floor: _floor,
    sp.factorial: _factorial,
    sp.gamma: lambda value: _factorial(value - 1),
}
_BINARY: dict[type, Callable[[Enclosure, Enclosure], Enclosure]] = {
    sp.Add: add,
    sp.Mul: mul,
    sp.Pow: _power,
    sp.Min: _minimum,
    sp.Max: _maximum,
    sp.binomial: _binomial,
    sp.RisingFactorial: _rising_factorial,
}
# Functions, since a constant must be computed at the current precision.
_CONSTANTS: dict[sp.Basic, Callable[[], Enclosure]] = {
    sp.E: lambda: acb(1).exp(),
    sp.pi: acb.pi,
    sp.I: lambda: acb(0, 1),
}


def _apply(operation: type, arguments: Sequence[Enclosure]) -> Enclosure:
    if operation in _UNARY:
        return _UNARY[operation](*arguments)
    return reduce(_BINARY[operation], arguments)


def can_evaluate(formula: sp.Basic) -> bool:
    """Return whether this module knows every operation and constant in `formula`."""
    return all(
        type(part) in _UNARY
        or type(part) in _BINARY
        or part.is_Symbol
        or part.is_Rational
        or part in _CONSTANTS
        for part in sp.preorder_traversal(formula)
    )


class Evaluation:
    """Evaluates formulas at one point, with balls of `bits` bits. A part that they share is computed once.

    Attributes
    ----------
    parts : dict
        The value of every formula, and of every part of one, that has been met.
    """

    def __init__(self, values: Variables, bits: int = _ROUGH_BITS) -> None:
        self._values = values
        self._bits = bits
        self.parts: dict[sp.Basic, Enclosure] = {}

    def __call__(self, formula: sp.Basic) -> Enclosure:
        """Return the value of `formula`, or raise `Undefined`."""
        with ctx.workprec(self._bits):
            return self._remembered(formula)

    def _remembered(self, formula: sp.Basic) -> Enclosure:
        if formula not in self.parts:
            value = self._computed(formula)
            if isinstance(value, acb) and not value.is_finite():
                raise Undefined
            self.parts[formula] = value
        return self.parts[formula]

    def _computed(self, formula: sp.Basic) -> Enclosure:
        if isinstance(formula, sp.Symbol):
            number = self._values[formula.name]
            return fmpq(int(number.numerator), int(number.denominator))
        if isinstance(formula, sp.Rational):
            return fmpq(int(formula.p), int(formula.q))
        if formula in _CONSTANTS:
            return _CONSTANTS[formula]()
        return _apply(type(formula), [self._remembered(argument) for argument in formula.args])


def _midpoint(ball: arb) -> mpmath.mpf:
    """0 for a ball that holds 0, since its midpoint is only rounding error."""
    if ball.contains(0):
        return mpmath.mpf(0)
    mantissa, exponent = ball.mid().man_exp()
    return mpmath.mpf((int(mantissa), int(exponent)))


def as_number(value: Enclosure) -> Number:
    """Return `value` as one of mpmath's numbers, at its current precision. It is real if it may be."""
    if isinstance(value, fmpq):
        numerator = mpmath.mpf(int(value.p))
        return mpmath.mpf(numerator / int(value.q))
    real = _midpoint(value.real)
    imaginary = _midpoint(value.imag)
    return mpmath.mpc(real, imaginary) if imaginary else real


def _rising_precisions(first: int) -> list[int]:
    precisions = [first]
    while precisions[-1] < _MAX_BITS:
        precisions.append(min(_PRECISION_GROWTH * precisions[-1], _MAX_BITS))
    return precisions


def value_at(formula: sp.Basic, values: Variables, digits: int) -> Number | None:
    """Return the value of `formula` to `digits` digits or more, or None if it has none.

    The result is rounded to mpmath's current precision, which the caller must set high enough.
    """
    wanted_bits = math.ceil(digits * math.log2(10)) + _SPARE_BITS
    value: Enclosure | None = None
    for bits in _rising_precisions(wanted_bits + _BITS_LOST_USUALLY):
        try:
            value = Evaluation(values, bits)(formula)
        except Undefined:
            value = None  # perhaps only because a ball was too wide, as when a divisor's holds 0
            continue
        if isinstance(value, fmpq) or value.rel_accuracy_bits() >= wanted_bits:
            return as_number(value)
    # A value of 0 has no correct digits at any precision.
    if isinstance(value, acb) and value.contains(0) and abs(value) < _NEGLIGIBLE:
        return as_number(value)
    return None


class Magnitudes:
    """Estimates how many digits down a mistake in a formula could lie, from the sizes of its parts.

    f (1 + exp(-150)) agrees with f to 65 digits, and so does (10^65 f + 1) / 10^65. Either has parts whose sizes are
    65 powers of ten apart. A constant typed to 65 digits can be as close as that to the right one too.
    """

    def __init__(self, formula: sp.Expr) -> None:
        self._formula = formula
        self._powers_of_ten: dict[sp.Basic, float] = {}  # of each part, where it was nearest to 1
        lengths = (math.log10(max(abs(number.p), number.q)) for number in formula.atoms(sp.Rational))
        self._longest_constant = max(lengths, default=0)

    def see(self, points: Iterable[Variables]) -> None:
        """Note the size of each part at `points`, at which the formula is going to be tested."""
        for point in points:
            evaluation = Evaluation(point)
            try:
                evaluation(self._formula)
            except Undefined:
                continue
            for part, value in evaluation.parts.items():
                self._note(part, acb(value))

    def _note(self, part: sp.Basic, value: acb) -> None:
        if part.is_Symbol or value.contains(0):
            return
        power = float(abs(value).log()) / math.log(10)
        # One point at which a part is of ordinary size is enough to test it.
        self._powers_of_ten[part] = min(power, self._powers_of_ten.get(part, power), key=abs)

    @property
    def hidden_digits(self) -> int:
        """How many leading digits of a wrong formula could be right, at all the points seen so far."""
        powers = [0.0, *self._powers_of_ten.values()]
        spread = max(powers) - min(powers)
        return round(min(max(spread, self._longest_constant), _MOST_COUNTED_DIGITS))
