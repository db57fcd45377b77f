"""Make formulas short by their structure: factor them, group the terms of what is left, and name long or repeated sums.

Nothing here changes a formula's value. Putting the definitions back into the short form gives the long one.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from typing import NamedTuple, cast

import sympy as sp
from sympy.core.function import AppliedUndef

from abtasep._support.errors import LimitError
from abtasep._support.typeset.names import as_shown
from abtasep._support.typeset.nodes import Equation
from abtasep.symbolic.rational import tidy

# A sum's length is the count of its symbols. One that is this long gets a name, if it is part of a larger formula;
# and a shorter one does if it is repeated. So mu_1 + q12 + q21 is named at its third use.
_LONG = 12
_LEAST_SAVED_BY_A_NAME = 4
_SHORTEST_NAMED = 3
_BITS_IN_A_SYMBOL = 12  # three or four digits are as wide as a symbol with its subscript
# Grouping tries each symbol in turn, and factors each time. Beyond this many terms it would take seconds.
_MOST_TERMS_GROUPED = 60
_SHORTEST_GROUPED = 4
_LONGEST_FACTORED = 5_000
_LETTERS = "DEFKUVWYZ"  # capitals that a note has no other use for
# A sum that holds one of these is a step of the argument, and keeps its form.
_NOT_ALGEBRAIC = (AppliedUndef, sp.exp, sp.Sum, sp.Product)


def length(formula: sp.Basic) -> int:
    """Return how many symbols are written in a formula. A long number counts as several."""
    parts = list(sp.preorder_traversal(formula))
    numbers = (part.p * part.q for part in parts if isinstance(part, sp.Rational))
    symbols = sum(isinstance(part, sp.Symbol) for part in parts)
    return symbols + sum(number.bit_length() // _BITS_IN_A_SYMBOL for number in numbers)


class FreeNames:
    """Hands out symbols that look like none of the `taken` ones, nor like each other."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(map(as_shown, taken))

    def _take(self, candidates: Iterable[str]) -> str:
        name = next(name for name in candidates if as_shown(name) not in self._taken)
        self._taken.add(as_shown(name))
        return name

    def like(self, name: str) -> str:
        """Return `name` if it is free, and otherwise that name with a number."""
        joint = "" if "_" in name else "_"
        return self._take(f"{name}{joint}{number}" if number >= 0 else name for number in count(-1))

    def any_capital(self) -> str:
        """Return the next name for an abbreviation."""
        return self._take(
            f"{letter}_{number}" if number else letter for number in count() for letter in _LETTERS
        )


def _in_lowest_terms(formula: sp.Expr) -> sp.Expr:
    with suppress(LimitError):
        return tidy(formula)
    return formula


def factored(formula: sp.Expr) -> sp.Expr:
    """Return a formula as one quotient of factors, unless it is shorter as it is."""
    if not formula.is_commutative or length(formula) > _LONGEST_FACTORED:
        return formula
    if formula.has(sp.Sum, sp.Product, sp.Float, sp.oo):
        return formula
    return min(_in_lowest_terms(formula), formula, key=length)


def with_one_power(product: sp.Expr, level: sp.Symbol) -> sp.Expr:
    """Return a product with its powers of a whole number `level` joined: a^n b^(1 - n) becomes b (a/b)^n."""
    ratio: sp.Expr = sp.S.One
    rest: sp.Expr = sp.S.One
    for factor in sp.Mul.make_args(product):
        base, exponent = factor.as_base_exp()
        slope = exponent.diff(level)
        if slope.is_Integer and not base.has(level):
            ratio *= base**slope
            rest *= base ** sp.expand(exponent - slope * level)
        else:
            rest *= factor
    return rest * ratio**level


def _product(factors: Iterable[sp.Expr]) -> sp.Expr:
    """The product, without SymPy's habit of multiplying a number into a lone sum."""
    number: sp.Expr = sp.S.One
    rest: sp.Expr = sp.S.One
    for factor in factors:
        coefficient, other = factor.as_coeff_Mul()
        number *= coefficient
        rest *= other
    return sp.Mul(number, rest, evaluate=False) if rest.is_Add and abs(number) != 1 else number * rest


def _with_each_bracket(formula: sp.Basic, change: Callable[[sp.Expr, sp.Expr], sp.Expr]) -> sp.Expr:
    """Apply `change(sum, exponent)` to each power of a sum that is written in brackets, the outermost only."""
    if isinstance(formula, sp.Mul | sp.Pow) and formula.is_commutative:
        factors = []
        for factor in sp.Mul.make_args(formula):
            base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
            factors.append(
                change(base, exponent) if base.is_Add else _with_each_bracket(base, change) ** exponent
            )
        return _product(factors)
    parts = formula.args
    if not isinstance(formula, AppliedUndef | sp.Derivative | sp.Subs | sp.exp | sp.MatrixSymbol):
        parts = tuple(_with_each_bracket(part, change) for part in parts)
    if parts == formula.args:
        return cast(sp.Expr, formula)
    return formula.func(*parts, evaluate=False) if isinstance(formula, sp.Rel) else formula.func(*parts)


def _grouped_by(total: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """A sum by the powers of one symbol, with each coefficient factored."""
    coefficients: dict[sp.Expr, list[sp.Expr]] = {}
    for term in total.args:
        coefficient, power = term.as_independent(symbol, as_Add=False)
        coefficients.setdefault(power, []).append(coefficient)
    return sp.Add(*(_product([power, factored(sp.Add(*terms))]) for power, terms in coefficients.items()))


def _without_leading_minus(formula: sp.Expr) -> sp.Expr:
    """A product with its minus sign moved into its longest difference, if it has one in its numerator."""
    if not isinstance(formula, sp.Mul) or not formula.as_coeff_Mul()[0].is_negative:
        return formula
    # 1 - rho stays as it is.
    sums = (factor for factor in formula.args if factor.is_Add and length(factor) > 1)
    differences = [total for total in sums if any(term.could_extract_minus_sign() for term in total.args)]
    if not differences:
        return formula
    longest = max(differences, key=length)
    return _product(
        [sp.S.NegativeOne, *(-factor if factor is longest else factor for factor in formula.args)]
    )


class Shortener:
    """Shortens the formulas of one text, and remembers the names that it has given.

    Parameters
    ----------
    names
        The source of new names.
    typical
        A usual value for each symbol. A factor is written with the sign that makes it positive there, as in 1 - rho.
    variables
        An abbreviation that holds any of these is written as a function of them.
    """

    def __init__(
        self,
        names: FreeNames,
        typical: Mapping[sp.Symbol, sp.Expr] | None = None,
        variables: Sequence[sp.Symbol] = (),
    ) -> None:
        self._names = names
        self._typical = dict(typical or {})
        self._variables = list(variables)
        self._named: dict[sp.Expr, sp.Expr] = {}

    # Signs and groups.

    def _is_better_negated(self, total: sp.Expr) -> bool:
        negative = sum(term.could_extract_minus_sign() for term in total.args)
        has_a_value = total.free_symbols <= self._typical.keys() and not total.has(*_NOT_ALGEBRAIC)
        if 0 < negative < len(total.args) and has_a_value:
            value = total.xreplace({symbol: sp.N(self._typical[symbol]) for symbol in total.free_symbols})
            if value.is_Float and value.is_nonzero:
                return bool(value < 0)
        constant, _ = total.as_coeff_Add()
        return negative == len(total.args) or bool(constant < 0)

    def _grouped(self, total: sp.Expr) -> sp.Expr:
        """The shortest way that is found to write a sum: by the powers of one symbol, and then the rest likewise."""
        is_worth_it = length(total) >= _SHORTEST_GROUPED and len(total.args) <= _MOST_TERMS_GROUPED
        if not total.is_Add or not is_worth_it or total.has(*_NOT_ALGEBRAIC):
            return total
        lengths = {total: length(total)}
        for symbol in sorted(total.free_symbols, key=lambda symbol: symbol.name):
            grouped = _grouped_by(total, symbol)
            # A polynomial is best known by the powers of its variable, even if that takes a symbol more.
            is_polynomial_in_it = symbol in self._variables and total.has(symbol**2)
            lengths[grouped] = length(grouped) - 2 * is_polynomial_in_it
        best = min(lengths, key=lambda candidate: lengths[candidate])
        untouched = set(sp.Add.make_args(best)) & set(total.args)
        if best == total or not untouched:
            return best
        return sp.Add(*set(best.args) - untouched, self._grouped(sp.Add(*untouched)))

    def _arranged_inside(self, formula: sp.Basic) -> sp.Expr:
        def arrange(total: sp.Expr, exponent: sp.Expr) -> sp.Expr:
            if exponent.is_Integer and self._is_better_negated(total):
                inside = self._arranged_inside(self._grouped(-total))
                return sp.Mul((-1) ** exponent, inside**exponent, evaluate=False)
            return self._arranged_inside(self._grouped(total)) ** exponent

        return _with_each_bracket(formula, arrange)

    def arranged(self, formula: sp.Basic) -> sp.Basic:
        """Return a formula with each long sum grouped, and each sum in brackets given its better sign."""
        if isinstance(formula, Equation | sp.Tuple):
            return formula.func(*map(self.arranged, formula.args))
        grouped = self._grouped(formula) if isinstance(formula, sp.Add) else formula
        return _without_leading_minus(self._arranged_inside(grouped))

    # Names.

    def _uses(self, formulas: Sequence[sp.Basic]) -> Counter[sp.Expr]:
        uses: Counter[sp.Expr] = Counter()

        def count_use(total: sp.Expr, exponent: sp.Expr) -> sp.Expr:
            if not uses[total]:  # if it is used again it may well be named, and is then written only once
                _with_each_bracket(total, count_use)
            uses[total] += 1
            return total**exponent

        for formula in formulas:
            _with_each_bracket(formula, count_use)
        return uses

    def _new_name(self, total: sp.Expr) -> sp.Expr:
        name = self._names.any_capital()
        arguments = [variable for variable in self._variables if total.has(variable)]
        return sp.Function(name)(*arguments) if arguments else sp.Symbol(name)

    def short(self, formulas: Sequence[sp.Basic]) -> "Shortened":
        """Arrange formulas, and name the sums in them that are long or repeated. Earlier names are used again."""
        arranged = [self.arranged(formula) for formula in formulas]
        uses = self._uses(arranged)
        definitions: list[sp.Eq] = []

        def name(total: sp.Expr, exponent: sp.Expr) -> sp.Expr:
            if exponent.is_Integer and -total in self._named:
                return (-self._named[-total]) ** exponent
            if total not in self._named:
                inside = _with_each_bracket(total, name)
                if total.has(*_NOT_ALGEBRAIC) or not _is_worth_a_name(inside, uses[total]):
                    return inside**exponent
                self._named[total] = self._new_name(total)
                definitions.append(sp.Eq(self._named[total], inside, evaluate=False))
            return self._named[total] ** exponent

        return Shortened([_with_each_bracket(formula, name) for formula in arranged], definitions)


def _is_worth_a_name(total: sp.Basic, uses: int) -> bool:
    size = length(total)
    return size >= _LONG or (size >= _SHORTEST_NAMED and (uses - 1) * (size - 1) >= _LEAST_SAVED_BY_A_NAME)


class Shortened(NamedTuple):
    """Short formulas, and an equation for each new name in them. A definition uses only the names before it."""

    formulas: list[sp.Basic]
    definitions: list[sp.Eq]


def shortened(formulas: Sequence[sp.Basic], taken: Iterable[str] = ()) -> Shortened:
    """Factor formulas that stand together, and name what is long or repeated. New names avoid the `taken` ones."""
    in_use = [symbol.name for formula in formulas for symbol in formula.atoms(sp.Symbol)]
    in_use += [call.func.__name__ for formula in formulas for call in formula.atoms(AppliedUndef)]
    shortener = Shortener(FreeNames([*taken, *in_use]))
    return shortener.short([factored(each) if isinstance(each, sp.Expr) else each for each in formulas])
