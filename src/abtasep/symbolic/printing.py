"""Formulas as text and as LaTeX for programs, as in JSON; and the base of results that are formulas with names.

These forms are released, and stay as they are. For a person, `_support.typeset` sets formulas.

SymPy's own LaTeX would take a user's name apart. The printer here sets it as `split_name` reads it.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

from abtasep._support.errors import unknown
from abtasep._support.results import Result, Table, make_table
from abtasep._support.spelling import printed
from abtasep._support.types import Meta
from abtasep._support.typeset import Block, Code, Display, Document, Paragraph, as_notebook_markdown
from abtasep._support.typeset.blocks import Formula as Formula
from abtasep._support.typeset.latex import escaped as escaped
from abtasep._support.typeset.names import split_name
from abtasep.models.reading.characters import NAME_OF_SMALL_GREEK

# What a name stands for: a remark in words, a formula, or several formulas.
Statement: TypeAlias = str | Formula | Sequence[Formula]


def _latex_word(word: str) -> str:
    """A Greek letter as such, one character or a number as it is, and anything longer upright."""
    word = NAME_OF_SMALL_GREEK.get(word, word)
    if word in greek_letters_set:
        return sp.latex(sp.Symbol(word))
    if len(word) == 1 or word.isdigit():
        return word
    return rf"\mathrm{{{escaped(word)}}}"


def _latex_name(name: str) -> str:
    """The name of a symbol, with one subscript at most."""
    if name == "_":
        return escaped(name)
    stem, subscript, primes = split_name(name)
    if primes or not subscript:
        return _latex_word(name)
    return f"{_latex_word(stem)}_{{{_latex_word(subscript)}}}"


# A SymPy printer prints an object of class C with its method `_print_C`.
class _TextPrinter(StrPrinter):
    """Writes equations with "=", matrices as lists, and dummy symbols without their leading underscore."""

    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return symbol.name

    def _print_Equality(self, equation: sp.Eq) -> str:
        return f"{self._print(equation.lhs)} = {self._print(equation.rhs)}"

    def _print_MatrixBase(self, matrix: sp.Matrix) -> str:
        rows = matrix.tolist()
        return self._print(rows[0] if len(rows) == 1 else rows)

    def _print_MatMul(self, product: sp.Basic) -> str:
        return " * ".join(map(self._print, product.args))

    def _print_MatPow(self, power: sp.Basic) -> str:
        return f"{self._print(power.base)}**({self._print(power.exp)})"


class _LatexPrinter(LatexPrinter):
    """Sets the names that a user may have chosen with `_latex_name`."""

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return _latex_name(symbol.name)

    _print_Dummy = _print_Symbol

    def _hprint_Function(self, name: str) -> str:
        # The weights of a queue are the functions pi_PHASE(n), and the user names the phases.
        return _latex_name(name) if name.startswith("pi") else LatexPrinter()._hprint_Function(name)


def as_text(statement: Statement) -> str:
    """Return a formula as plain text. A remark is returned as it is."""
    if isinstance(statement, str):
        return statement
    return printed(_TextPrinter().doprint, statement)


def as_latex(statement: Statement) -> str:
    """Return a formula or a remark as LaTeX, for math mode."""
    if isinstance(statement, str):
        return rf"\text{{{escaped(statement)}}}"
    return printed(_LatexPrinter().doprint, statement)


def _table_cell(statement: Statement, *, latex: bool) -> str | list[str]:
    spelled = as_latex if latex else as_text
    if isinstance(statement, str):
        return statement
    if isinstance(statement, list | tuple):
        return [spelled(formula) for formula in statement]
    return spelled(statement)


class FormulasByName(Result, ABC):
    """A result whose parts are formulas and remarks, read as in ``result["flow"]``."""

    @abstractmethod
    def _names(self) -> Collection[str]:
        """The names of the parts, in the order in which they are shown."""

    @abstractmethod
    def _statement(self, name: str) -> Statement:
        """The part that has one of those names."""

    # Each name has a type of its own, which the caller knows and a type checker cannot.
    def __getitem__(self, name: str) -> Any:
        if name not in self._names():
            raise unknown("result", name, self._names())
        return self._statement(name)

    def table(self, *, latex: bool = False) -> Table:
        """Return one row, with a column for each name.

        Parameters
        ----------
        latex : bool
            Whether to write the formulas as LaTeX, and not as plain text.

        Returns
        -------
        Table
            Each cell is a text, or a list of texts where a name stands for several formulas.
        """
        row = {name: _table_cell(self._statement(name), latex=latex) for name in self._names()}
        return make_table([row], **self.meta)

    def _repr_html_(self) -> None:
        """Decline, so that a notebook shows the Markdown: it would prefer an HTML table."""


class NamedResults(FormulasByName):
    """The theory of one built-in model. Each of `NAMES` is an attribute, which is derived when it is first read."""

    NAMES: ClassVar[tuple[str, ...]]

    @cached_property
    def meta(self) -> Meta:  # type: ignore[override]
        """Which theory this is. All its parameters are symbols, so nothing else is needed to reproduce it."""
        return {"theory": type(self).__name__}

    def _names(self) -> Collection[str]:
        return self.NAMES

    def _statement(self, name: str) -> Statement:
        statement: Statement = getattr(self, name)
        return statement

    def latex(self, name: str) -> str:
        """Return one formula as LaTeX.

        Parameters
        ----------
        name : str
            One of `NAMES`.

        Returns
        -------
        str
            For math mode.

        Raises
        ------
        InputError
            If there is no such name.
        """
        return sp.latex(self[name])

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {as_text(self[name])}" for name in self.NAMES)

    def _repr_markdown_(self) -> str:
        blocks: list[Block] = []
        for name in self.NAMES:
            statement = self._statement(name)
            blocks.append(Paragraph(Code(name)))
            if isinstance(statement, str):
                blocks.append(Paragraph(statement))
            elif isinstance(statement, Formula):
                blocks.append(Display(statement))
            else:
                blocks += map(Display, statement)
        return as_notebook_markdown(Document("", blocks))
