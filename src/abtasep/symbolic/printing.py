"""Formulas as text and as LaTeX. A user's names and words stay words."""

import re
import unicodedata
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

from abtasep._support.errors import unknown

_ESCAPES = {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}


def escaped(words: str) -> str:
    return re.sub(r"[\\^~<>#$%&_{}]", lambda match: _ESCAPES.get(match[0], "\\" + match[0]), words)


class _Text(StrPrinter):
    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return symbol.name

    def _print_Equality(self, equation: sp.Eq) -> str:
        return f"{self._print(equation.lhs)} = {self._print(equation.rhs)}"

    def _print_MatrixBase(self, matrix: sp.Matrix) -> str:
        return self._print(matrix.tolist()[0] if matrix.rows == 1 else matrix.tolist())

    def _print_MatMul(self, product: sp.MatMul) -> str:
        return " * ".join(map(self._print, product.args))

    def _print_MatPow(self, power: sp.MatPow) -> str:
        return f"{self._print(power.base)}**({self._print(power.exp)})"


class _Latex(LatexPrinter):
    def _name(self, name: str) -> str:
        def word(text: str) -> str:
            text = _GREEK.get(text, text)
            if text in greek_letters_set:
                return sp.latex(sp.Symbol(text))
            return text if len(text) == 1 or text.isdigit() else rf"\mathrm{{{escaped(text)}}}"

        match = re.fullmatch(r"([^\W_\d]+)(?:_(\w+)|(\d+))", name)
        return (
            f"{word(match[1])}_{{{word(match[2] or match[3])}}}"
            if match
            else word(name).replace("_", r"\_", name == "_")
        )

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return self._name(symbol.name)

    _print_Dummy = _print_Symbol

    def _hprint_Function(self, name: str) -> str:
        return self._name(name) if name.startswith("pi") else super()._hprint_Function(name)


def as_text(formula: Any) -> str:
    return formula if isinstance(formula, str) else _Text().doprint(formula)


def as_latex(formula: Any) -> str:
    return rf"\text{{{escaped(formula)}}}" if isinstance(formula, str) else _Latex().doprint(formula)


class NamedResults:
    """Each of `NAMES` is an attribute that holds a SymPy expression, equation or matrix, derived when first read."""

    NAMES: tuple[str, ...]

    def latex(self, name: str) -> str:
        """One of `NAMES` as LaTeX."""
        return sp.latex(self[name])

    def __getitem__(self, name: str) -> Any:
        if name not in self.NAMES:
            raise unknown("result", name, self.NAMES)
        return getattr(self, name)

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {as_text(self[name])}" for name in self.NAMES)
