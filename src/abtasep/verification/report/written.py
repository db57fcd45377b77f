"""The formulas in our own sentences and corrections, read so that they are shown as they were written.

The reader of a user's formulas would simplify and sort them, and so lose the form that the paper gave them. The
notation is that of the claims, with these additions:

- a space multiplies, as in `10 delta`, and `@` multiplies matrices;
- a list of rows is a matrix;
- `=`, `!=` and inequalities, which may be chained;
- any name is a function if a bracket follows it at once, as in `h(s, t)`;
- `sum(term, i, first, last)`, `product(...)` likewise, and `diff(rho, x)`;
- a name may end in `_plus`, `_minus`, `_star` or `_prime`, which the paper writes above the line.
"""

import ast
import re
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TypeAlias, cast

import sympy as sp

from abtasep._support.typeset import Code, InOrder, Link
from abtasep._support.typeset.blocks import Part
from abtasep.verification.prose import MARKED_PIECE, Prose

# For each claim of a report, by its id, the anchor of the heading under which it stands.
Anchors: TypeAlias = Mapping[str, str]
NO_ANCHORS: Anchors = MappingProxyType({})

# Python's parser does the reading. These turn our notation into its own, in this order.
_INTO_PYTHON = {
    r"(?<=[\w)]) +(?=[\w(])": "*",
    r"\^": "**",
    r"(?<![<>!])=": "==",
    r"\blambda\b": "λ",
}
_RELATIONS: dict[type, type] = {
    ast.Eq: sp.Eq,
    ast.NotEq: sp.Ne,
    ast.Lt: sp.Lt,
    ast.LtE: sp.Le,
    ast.Gt: sp.Gt,
    ast.GtE: sp.Ge,
}
_RAISED_SIGNS = {"plus": "+", "minus": "−", "star": "*"}


class _Product(sp.Mul):
    """A product whose factors are shown in the order given."""

    def as_ordered_factors(self) -> list[sp.Expr]:
        return list(self.args)


def _times(*factors: sp.Expr) -> sp.Expr:
    return _Product(*factors, evaluate=False)


def _power(base: sp.Expr, exponent: sp.Expr | int) -> sp.Expr:
    return sp.Pow(base, exponent, evaluate=False)


def _over(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    return _times(top, _power(bottom, -1))


def _negative(term: sp.Expr) -> sp.Expr:
    return -term if term.is_Number else _times(-sp.S.One, term)


_OPERATORS: dict[type, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    ast.Add: InOrder,
    ast.Sub: lambda left, right: InOrder(left, _negative(right)),
    ast.Mult: _times,
    ast.MatMult: _times,
    ast.Div: _over,
    ast.Pow: _power,
}
_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": lambda exponent: sp.exp(exponent, evaluate=False),
    "log": lambda argument: sp.log(argument, evaluate=False),
    "abs": lambda argument: sp.Abs(argument, evaluate=False),
    "sqrt": lambda argument: _power(argument, sp.S.Half),
    "sum": lambda term, *limits: sp.Sum(term, limits),
    "product": lambda factor, *limits: sp.Product(factor, limits),
    "diff": sp.Derivative,
}


def _syntax_of(text: str) -> ast.expr:
    """The tree of a formula. It is parsed, and never run."""
    for pattern, replacement in _INTO_PYTHON.items():
        text = re.sub(pattern, replacement, text)
    return ast.parse(text, mode="eval").body


def _symbol(name: str, is_matrix: bool) -> sp.Expr:
    stem, _, ending = name.rpartition("_")
    if ending in _RAISED_SIGNS:
        return _power(sp.Symbol(stem), sp.Symbol(_RAISED_SIGNS[ending]))
    shown = name.replace("λ", "lambda").replace("_prime", "'")
    return sp.Symbol(shown, commutative=not is_matrix)


def _built(node: ast.expr, of_matrices: bool = False) -> sp.Expr:
    match node:
        case ast.Constant(value=int(number)):
            return sp.Integer(number)
        case ast.Name(id=name):
            return _symbol(name, of_matrices)
        case ast.List(elts=[ast.List(), *_] as rows):
            entries = [[_built(entry) for entry in row.elts] for row in rows if isinstance(row, ast.List)]
            return cast(sp.Expr, sp.ImmutableMatrix(entries))
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _negative(_built(operand))
        case ast.BinOp(left=left, op=operator, right=right):
            of_matrices = of_matrices or isinstance(operator, ast.MatMult)
            return _OPERATORS[type(operator)](_built(left, of_matrices), _built(right, of_matrices))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            function = _FUNCTIONS.get(name) or sp.Function(name, commutative=True)
            return function(*map(_built, arguments))
        case ast.Compare(left=left, ops=relations, comparators=others):
            chain = _built(left)
            for relation, other in zip(relations, others):
                # SymPy's own constructor would refuse a relation as the left side of the next.
                chain = sp.Basic.__new__(_RELATIONS[type(relation)], chain, _built(other))  # type: ignore[call-arg]
            return chain
    raise ValueError(f"{ast.unparse(node)} is not in the notation of the reports")


def as_written(text: str) -> sp.Expr:
    """Return one of our own formulas, to be shown. Nothing in it is evaluated."""
    return _built(_syntax_of(text))


def names_in(text: str) -> list[str]:
    """Return the names of the symbols and the unknown functions in one of our own formulas."""
    return [name for name in dict.fromkeys(re.findall(r"[^\W\d]\w*", text)) if name not in _FUNCTIONS]


def marked(text: str, anchors: Anchors = NO_ANCHORS) -> list[Part]:
    """Return one of our own sentences, with its marks set. Another claim is linked to if it is among `anchors`."""

    def part(piece: str) -> Part:
        if not MARKED_PIECE.fullmatch(piece):
            return piece
        inner = piece[1:-1]
        if piece.startswith("$"):
            return as_written(inner)
        return Link(inner, anchors[inner]) if piece.startswith("[") and inner in anchors else Code(inner)

    return [part(piece) for piece in MARKED_PIECE.split(text) if piece]


def worded(text: str, anchors: Anchors = NO_ANCHORS) -> list[Part]:
    """Return a sentence of a claim: with its mathematics if it is built in, and as it is if a user wrote it."""
    return marked(text.marked, anchors) if isinstance(text, Prose) else [text]
