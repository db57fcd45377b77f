"""A SymPy object as a `Box`, in any notation.

It is set as a person would write it. A sum starts with a positive term, as in 1 - rho. A product has its numbers first
and its unknown functions last, as in 2 mu pi(n). Nothing is evaluated on the way.
"""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from abtasep._support.cells import digits_of
from abtasep._support.spelling import LONG_SUM
from abtasep._support.typeset.blocks import Formula
from abtasep._support.typeset.boxes import (
    NO_JOINT,
    NOTHING,
    Box,
    Joint,
    Piece,
    between,
    joined,
    or_if_broken,
    row,
    side_by_side,
)
from abtasep._support.typeset.names import as_shown
from abtasep._support.typeset.nodes import Between, Equation, InOrder
from abtasep._support.typeset.notation import Notation, Stacked

_RELATIONS = {"==": "=", "!=": "≠", "<": "<", ">": ">", "<=": "≤", ">=": "≥"}
_DIGITS_IN_A_PIECE = 40  # a longer number may be broken; this many fit on any line
_WIDEST_WITH_A_SLASH = 90  # points
_UNKNOWNS = (AppliedUndef, sp.Derivative, sp.Subs)
_SERIES = (sp.Sum, sp.Product)
# Any other kind of factor stands with the sums.
_ORDER_OF_FACTORS: list[tuple[type, ...]] = [
    (sp.Number,),
    (sp.Symbol,),
    (sp.Add,),
    (sp.exp,),
    _UNKNOWNS,
    _SERIES,
]


class _Term(NamedTuple):
    """A product, as its sign and the factors above and below the line."""

    is_negative: bool
    above: list[sp.Expr]
    below: list[sp.Expr]


def _base_of(factor: sp.Expr) -> sp.Expr:
    return factor.base if isinstance(factor, sp.Pow) else factor


def _rank(factor: sp.Expr) -> int:
    """Factors are written in the order of their ranks. Matrices share the last, and so keep their order."""
    if not factor.is_commutative:
        return len(_ORDER_OF_FACTORS)
    ranks = (rank for rank, kinds in enumerate(_ORDER_OF_FACTORS) if isinstance(_base_of(factor), kinds))
    return next(ranks, _ORDER_OF_FACTORS.index((sp.Add,)))


def _factors(product: sp.Expr) -> list[sp.Expr]:
    if not isinstance(product, sp.Mul):
        return [product]
    ordered = product.as_ordered_factors() if product.is_commutative else product.args
    return [factor for part in ordered for factor in _factors(part)]


def _term(product: sp.Expr) -> _Term:
    is_negative = False
    above: list[sp.Expr] = []
    below: list[sp.Expr] = []
    for factor in _factors(product):
        if isinstance(factor, sp.Number) and factor.is_extended_negative:
            is_negative = not is_negative
            factor = -factor
        if isinstance(factor, sp.Rational):
            above.append(sp.Integer(factor.p))
            below.append(sp.Integer(factor.q))
        elif isinstance(factor, sp.Pow) and factor.is_commutative and _term(factor.exp).is_negative:
            below.append(
                factor.base if factor.exp == -1 else sp.Pow(factor.base, -factor.exp, evaluate=False)
            )
        else:
            above.append(factor)
    return _Term(is_negative, *(sorted((f for f in side if f != 1), key=_rank) for side in (above, below)))


def _stands_after_fraction(factor: sp.Expr) -> bool:
    """An unknown reads better after its coefficient than above the line, and so does a power of a fraction."""
    base = _base_of(factor)
    return isinstance(base, _UNKNOWNS + _SERIES) or bool(base is not factor and _term(base).below)


def _terms(total: sp.Expr) -> list[_Term]:
    if isinstance(total, InOrder):
        return [term for part in total.args for term in _terms(part)]
    if not isinstance(total, sp.Add):
        return [_term(total)]
    can_be_sorted = len(total.args) < LONG_SUM and total.is_commutative
    parts = total.as_ordered_terms() if can_be_sorted else total.args
    # A series comes last, where it is plain that it does not reach over other terms.
    terms = [term for part in sorted(parts, key=lambda part: part.has(*_SERIES)) for term in _terms(part)]
    first = next((place for place, term in enumerate(terms) if not term.is_negative), 0)
    return [terms[first], *terms[:first], *terms[first + 1 :]]


class Setter:
    """Sets formulas in one notation. Call it with a formula.

    In running text a stacked fraction has small type. So if `in_text`, a short one is written with a slash.
    """

    def __init__(self, notation: Notation, *, in_text: bool = False) -> None:
        self.notation = notation
        self._in_text = in_text
        # A fraction is set in two forms, so without this each level of fractions would double the work.
        self._already_set: dict[sp.Basic, Box] = {}

    def __call__(self, formula: Formula) -> Box:
        if isinstance(formula, sp.MatrixBase):
            return self.notation.matrix([[self(entry) for entry in line] for line in formula.tolist()])
        assert isinstance(formula, sp.Basic)
        if formula not in self._already_set:
            self._already_set[formula] = self._set(formula)
        return self._already_set[formula]

    def _set(self, formula: sp.Basic) -> Box:
        notation = self.notation
        match formula:
            case sp.Symbol() | sp.MatrixSymbol():
                return notation.name(formula.name)
            case sp.MatAdd():
                return joined(notation.joint("+"), [self(term) for term in formula.args])
            case sp.MatMul():
                return self._product(formula.args)
            case sp.Add() | InOrder() | sp.Mul() | sp.Pow() | sp.Number():
                return self._sum(_terms(formula))
            case Equation():
                return joined(notation.joint("="), [self(side) for side in formula.args])
            case Between():
                return joined(notation.joint("≤"), [self(part) for part in formula.args])
            case sp.Rel():
                relation = notation.joint(_RELATIONS[formula.rel_op])
                return joined(relation, [self(formula.lhs), self(formula.rhs)])
            case sp.And() | sp.Or():
                word = " and " if isinstance(formula, sp.And) else " or "
                joint = Joint(notation.words(word), notation.words(word.lstrip()))
                return joined(joint, [self._operand(part) for part in formula.args])
            case sp.Tuple():
                return self._arguments(formula.args)
        return self._function(formula)

    # Sums and products.

    def _sum(self, terms: Sequence[_Term]) -> Box:
        pieces = [
            Piece(self.notation.joint("−" if term.is_negative else "+"), self._quotient(term))
            for term in terms
        ]
        if terms[0].is_negative:
            pieces[0] = Piece(NO_JOINT, between(self.notation.sign("minus"), pieces[0].box))
        return row(pieces)

    def _quotient(self, term: _Term) -> Box:
        """A term without its sign."""
        notation = self.notation
        if not term.below:
            return self._product(term.above)
        bottom = self._product(term.below, is_closed=True)
        if len(term.below) > 1:
            bottom = notation.bracketed(bottom)
        on_one_line = joined(notation.joint("/"), [self._product(term.above, is_closed=True), bottom])
        if not isinstance(notation, Stacked) or (self._in_text and on_one_line.width <= _WIDEST_WITH_A_SLASH):
            return on_one_line._replace(changes_if_broken=True)
        after = [factor for factor in term.above if _stands_after_fraction(factor)]
        if any(factor.has(*_UNKNOWNS, *_SERIES) for factor in term.below):
            after = []
        above = [factor for factor in term.above if factor not in after]
        stacked = notation.fraction(self._unbracketed(above), self._unbracketed(term.below))
        if after:
            stacked = side_by_side(stacked, notation.sign("thin"), self._product(after))
        return or_if_broken(stacked, on_one_line)

    def _unbracketed(self, factors: Sequence[sp.Expr]) -> Box:
        return self(factors[0]) if len(factors) == 1 else self._product(factors)

    def _product(self, factors: Sequence[sp.Expr], *, is_closed: bool = False) -> Box:
        """If it `is_closed`, something may follow it, so that even a series at its end needs brackets."""
        if not factors:
            return self.notation.digits("1")
        bases = [_base_of(factor) for factor in factors]
        has_words = any(isinstance(base, sp.Symbol) and len(as_shown(base.name).stem) > 1 for base in bases)
        pieces = []
        for place, (factor, base) in enumerate(zip(factors, bases), 1):
            box = self._factor(factor)
            if isinstance(factor, _SERIES) and (is_closed or place < len(factors)):
                box = self.notation.bracketed(box)
            needs_space = has_words or isinstance(base, sp.Function | sp.Min | sp.Max)
            joint = "·" if isinstance(base, sp.Number) else "thin" if needs_space else ""
            pieces.append(Piece(self.notation.joint(joint), box))
        return row(pieces)

    def _factor(self, factor: sp.Expr) -> Box:
        if isinstance(factor, sp.Integer | sp.Float) and factor >= 0:
            return self._number(factor)
        if factor == sp.oo:
            return self.notation.sign("∞")
        if isinstance(factor, sp.Pow) and factor.exp == sp.S.Half:
            return self.notation.root(self(factor.base))
        if isinstance(factor, sp.Pow):
            return self.notation.power(self._operand(factor.base), self._script(factor.exp))
        if factor is sp.nan:
            return self.notation.words("undefined")
        is_compound = isinstance(factor, sp.Add | InOrder | sp.Mul | sp.Number)
        return self.notation.bracketed(self(factor)) if is_compound else self(factor)

    def _operand(self, formula: sp.Basic) -> Box:
        """A formula that is to get an exponent or the like: in brackets, unless it is one piece."""
        is_whole_number = isinstance(formula, sp.Integer) and formula >= 0
        kinds = (sp.Symbol, sp.MatrixSymbol, sp.MatrixBase, type(sp.pi), sp.Rel, *_UNKNOWNS)
        box = self(formula)
        return box if is_whole_number or isinstance(formula, kinds) else self.notation.bracketed(box)

    def _script(self, formula: sp.Expr) -> Box:
        """An exponent. A stacked fraction would be too small there."""
        if isinstance(formula, sp.Rational) and formula > 0 and formula.q > 1:
            return joined(
                self.notation.joint("/"), [self(sp.Integer(part)) for part in (formula.p, formula.q)]
            )
        return self(formula)

    def _number(self, number: sp.Expr) -> Box:
        notation = self.notation
        if isinstance(number, sp.Integer):
            digits = digits_of(number.p)
            pieces = [notation.digits(piece) for piece in textwrap.wrap(digits, _DIGITS_IN_A_PIECE)]
            return joined(Joint(NOTHING, notation.sign("…")), pieces)
        mantissa, _, exponent = sp.sstr(number, full_prec=False).partition("e")
        box = notation.digits(mantissa.removesuffix(".0"))
        if not exponent:
            return box
        return joined(
            notation.joint("×"), [box, notation.power(notation.digits("10"), self(sp.Integer(exponent)))]
        )

    # Functions, and all else.

    def _arguments(self, arguments: Sequence[sp.Basic]) -> Box:
        return self.notation.bracketed(
            joined(self.notation.joint(","), [self(argument) for argument in arguments])
        )

    def _function(self, formula: sp.Basic) -> Box:
        notation = self.notation
        match formula:
            case AppliedUndef():
                return between(notation.name(formula.func.__name__), self._arguments(formula.args))
            case sp.Derivative():
                return self._derivative(formula)
            case sp.Subs(expr=sp.Derivative(expr=AppliedUndef(args=[_])) as derivative):
                return between(self._primed(derivative), self._arguments(formula.point))
            case sp.Sum() | sp.Product():
                return self._series(formula)
            case sp.exp() if isinstance(notation, Stacked):
                (argument,) = formula.args
                spelled_out = between(notation.operator("exp"), self._arguments([argument]))
                raised = notation.power(notation.sign("e"), self(argument))
                return spelled_out if self(argument).is_tall else or_if_broken(raised, spelled_out)
            case sp.Abs():
                return notation.bracketed(self(formula.args[0]), "||")
            case sp.factorial():
                return between(NOTHING, self._operand(formula.args[0]), notation.sign("!"))
            case sp.RisingFactorial():
                return notation.subscripted(self._arguments(formula.args[:1]), self(formula.args[1]))
            case sp.MatPow():
                return notation.power(self._operand(formula.base), self(formula.exp))
            case sp.Determinant():
                return between(notation.operator("det"), self._arguments(formula.args))
            case sp.gamma():
                return between(notation.name("Gamma"), self._arguments(formula.args))
            case sp.NumberSymbol():
                # A lone e could be a parameter.
                return self(sp.exp(1, evaluate=False)) if formula == sp.E else notation.name(str(formula))
        if not formula.args:
            return notation.words(str(formula))
        return between(notation.operator(type(formula).__name__.lower()), self._arguments(formula.args))

    def _primed(self, derivative: sp.Basic) -> Box:
        return self.notation.name(derivative.expr.func.__name__ + "'" * int(derivative.derivative_count))

    def _derivative(self, derivative: sp.Derivative) -> Box:
        """g'(x) for a function of one variable, and otherwise the sign of a partial derivative with a subscript."""
        notation = self.notation
        inner = derivative.expr
        if isinstance(inner, AppliedUndef) and len(inner.args) == 1:
            return between(self._primed(derivative), self._arguments(inner.args))
        signs = [
            notation.subscripted(notation.sign("∂"), self(variable)) for variable in derivative.variables
        ]
        space = notation.sign("thin") if isinstance(notation, Stacked) else notation.words(" ")
        return between(side_by_side(*(box for sign in signs for box in (sign, space))), self._operand(inner))

    def _series(self, series: sp.Basic) -> Box:
        sign = "∑" if isinstance(series, sp.Sum) else "∏"
        signs = [
            self.notation.with_limits(sign, self(Equation(index, first)), self(last))
            for index, first, last in reversed(series.limits)
        ]
        summand = self(series.function)
        if isinstance(series.function, sp.Add | InOrder):
            summand = self.notation.bracketed(summand)
        return between(side_by_side(*signs), summand)
