"""The sheet on which a note is written. It keeps the note's symbols apart from the user's, and names what repeats."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import sympy as sp
from sympy.core.function import AppliedUndef

from abtasep._support.typeset import (
    Block,
    Code,
    Display,
    Equation,
    Heading,
    Labelled,
    Paragraph,
    Text,
    sentence,
)
from abtasep._support.typeset.blocks import Part, parts_of
from abtasep._support.wording import worded
from abtasep.models.files import AnyModel
from abtasep.models.queues.model import QueueModel
from abtasep.symbolic.shortening import FreeNames, Shortener, length

# An abbreviation that holds one of these is written as a function of it.
_VARIABLES = ("x", "z", "n", "k", "p", "rho")
# Values at which the note's own symbols are usual. They only choose signs: mu - x, and not x - mu.
_TYPICAL = {"x": 1e-9, "lambda": 1e-9, "lambda_a": 1e-10, "n": 10, "k": 10, "rho": 0.4, "eta": 0.1}


class Page:
    """Blocks in the order in which they are written."""

    def __init__(self, sheet: "Sheet") -> None:
        self._sheet = sheet
        self.blocks: list[Block] = []
        self.to_shorten: list[int] = []  # places in `blocks`

    def say(self, template: str, /, **values: Text) -> None:
        """Add a paragraph, from a template as `Sheet.words` takes it."""
        self.blocks.append(Paragraph(self._sheet.words(template, **values)))

    def show(self, *sides: sp.Basic, remark: Text = ()) -> None:
        """Add a formula, or the equation of several `sides`. A side that repeats the one before is left out."""
        distinct = [side for side, _ in groupby(sides)]
        self.to_shorten.append(len(self.blocks))
        self.blocks.append(Display(Equation(*distinct) if len(sides) > 1 else sides[0], remark))

    def show_as_it_is(self, formula: sp.Basic, remark: Text = ()) -> None:
        """Add a formula in which nothing is to be rearranged or named."""
        self.blocks.append(Display(formula, remark))

    def matrix(self, name: sp.Basic, matrix: sp.Matrix, labels: Sequence[Part]) -> None:
        """Add a square matrix, whose rows and columns have the same labels."""
        if len(labels) == 1:
            self.show(name, matrix[0])
            return
        self.to_shorten.append(len(self.blocks))
        self.blocks.append(Labelled(name, matrix, labels, labels))


class Sheet:
    """A note that is being written: its `result`, which stands first, and its `steps`.

    If `full`, nothing is abbreviated or left out.
    """

    def __init__(self, model: AnyModel, *, full: bool) -> None:
        self.full = full
        self.result = Page(self)
        self.steps = Page(self)
        self._model = model
        self._step_count = 0
        is_queue = isinstance(model, QueueModel)
        # A queue's lambda is the arrival rate, even where the model gives it a value.
        parameters = [name for name in model.parameters if not (is_queue and name == "lambda")]
        self._free_names = FreeNames(parameters)
        self._own_names: dict[str, str] = {}
        self._typical: dict[sp.Symbol, sp.Expr] = {}

    # Symbols.

    def name(self, usual: str) -> str:
        """Return the name of one of the note's own symbols: the `usual` one, unless a parameter has it."""
        if usual not in self._own_names:
            self._own_names[usual] = self._free_names.like(usual)
        return self._own_names[usual]

    def symbol(self, usual: str) -> sp.Symbol:
        """Return one of the note's own symbols."""
        return sp.Symbol(self.name(usual))

    def function(self, usual: str) -> Callable[..., sp.Expr]:
        """Return one of the note's own functions."""
        return sp.Function(self.name(usual))

    def reserve(self, typical: Mapping[sp.Symbol, sp.Expr]) -> None:
        """Keep the note's later symbols apart from these, and choose the signs in formulas at these values of them."""
        for symbol in typical.keys() - self._typical.keys():
            if symbol.name not in (*self._model.parameters, *self._own_names.values()):
                self._free_names.like(symbol.name)
        self._typical |= typical

    def words(self, template: str, /, **values: Text) -> list[Part]:
        """Return a text, in whose template {name} is one of `values`, and $name$ one of the note's own symbols."""
        return sentence(re.sub(r"\$(\w+)\$", lambda match: f"${self.name(match[1])}$", template), **values)

    def from_level(self, level: int) -> list[Part]:
        """Return the remark "for n >= level"."""
        return ["for ", sp.Ge(self.symbol("n"), level, evaluate=False)]

    # What is shown.

    def step(self, title: Text, anchor: str) -> None:
        """Begin the next step."""
        self._step_count += 1
        parts = title if isinstance(title, list) else [title]
        self.steps.blocks.append(Heading([f"{self._step_count}. ", *parts], anchor=anchor))

    def subheading(self, title: Text) -> None:
        """Begin a part of a step."""
        self.steps.blocks.append(Heading(title, level=3))

    def has_room_for(self, formula: sp.Expr, longest: int) -> bool:
        """Return whether to spell out a formula that a shorter one implies. `longest` counts its symbols."""
        return self.full or length(formula) <= longest

    @property
    def full_option(self) -> Code:
        """What the user types for the full note."""
        return Code(worded(python="full=True", command="--full"))

    # The finished note.

    def _shortener(self) -> Shortener:
        typical = {
            self.symbol(usual): sp.N(_TYPICAL[usual]) for usual in _TYPICAL if usual in self._own_names
        }
        typical |= {sp.Symbol(name): value for name, value in self._model._values.items()}
        typical |= self._typical
        # No abbreviation should look like a species or a phase.
        for label in self._model.phases if isinstance(self._model, QueueModel) else self._model.species:
            self._free_names.like(label)
        variables = [self.symbol(usual) for usual in _VARIABLES if usual in self._own_names]
        return Shortener(self._free_names, typical, variables)

    def finished(self) -> list[Block]:
        """Return all the blocks. An abbreviation is defined where it first appears, in the result and in the steps."""
        shortener = self._shortener()
        definitions: list[sp.Eq] = []
        # The result repeats formulas of the steps, which should not count as a reason for a name.
        for page in (self.steps, self.result):
            formulas = [_formula_of(page.blocks[place]) for place in page.to_shorten]
            if self.full:
                short = [shortener.arranged(formula) for formula in formulas]
            else:
                short, new_definitions = shortener.short(formulas)
                definitions += new_definitions
            for place, formula in zip(page.to_shorten, short):
                page.blocks[place] = _with_formula(page.blocks[place], formula)
        pages = (self._with_rising_explained(page.blocks) for page in (self.result, self.steps))
        return [block for blocks in pages for block in _with_definitions(blocks, definitions)]

    def _with_rising_explained(self, blocks: list[Block]) -> list[Block]:
        """Pochhammer's symbol is not known to everyone, so its first use says what it is."""
        for place, block in enumerate(blocks):
            if isinstance(block, Display) and _formula_of(block).has(sp.RisingFactorial):
                rising = sp.RisingFactorial(self.symbol("a"), self.symbol("k"))
                meaning = self.words("{rising} is the product of $k$ factors from $a$ up", rising=rising)
                remark = [*parts_of(block.remark), "; ", *meaning] if block.remark else meaning
                return [*blocks[:place], replace(block, remark=remark), *blocks[place + 1 :]]
        return blocks


def _formula_of(block: Block) -> sp.Basic:
    assert isinstance(block, Display | Labelled)
    formula = block.formula if isinstance(block, Display) else sp.Tuple(*block.matrix)
    assert isinstance(formula, sp.Basic)
    return formula


def _with_formula(block: Block, formula: sp.Basic) -> Block:
    if isinstance(block, Labelled):
        return replace(block, matrix=sp.Matrix(*block.matrix.shape, formula.args))
    assert isinstance(block, Display)
    return replace(block, formula=formula)


def _with_definitions(blocks: Sequence[Block], definitions: Sequence[sp.Eq]) -> Iterator[Block]:
    """After each run of formulas, define the abbreviations that are new in it."""
    undefined = list(definitions)
    for are_formulas, run in groupby(blocks, lambda block: isinstance(block, Display | Labelled)):
        shown = list(run)
        yield from shown
        if not are_formulas:
            continue
        used = {name for block in shown for name in _formula_of(block).atoms(sp.Symbol, AppliedUndef)}
        for definition in reversed(undefined):  # a definition uses only earlier names
            if definition.lhs in used:
                used |= definition.rhs.atoms(sp.Symbol, AppliedUndef)
        new = [definition for definition in undefined if definition.lhs in used]
        undefined = [definition for definition in undefined if definition not in new]
        if new:
            yield Paragraph("where")
            yield from map(Display, new)
