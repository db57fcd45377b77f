"""What lattice and queue models share: named parameters with exact values, and checks on what a user wrote.

Every parameter has a value, from the model's file or from the user. Those that the user has set are called *chosen*.
Numerical work puts in all the values. A derivation puts in the chosen ones, and keeps the others as symbols.

A model's methods with a leading underscore are hidden from users, but the rest of the package calls them.
"""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import MappingProxyType
from typing import Self

import sympy as sp

from abtasep._support.errors import InputError, quoted, warn
from abtasep._support.types import Meta, Parameters, PathLike
from abtasep._support.words import read_word
from abtasep.models import expressions
from abtasep.models.arithmetic import substitute
from abtasep.models.reading.characters import plain, without_latex
from abtasep.models.reading.names import Names

# A product of three rates then stays within the range of float64.
SMALLEST_RATE = 1e-100
LARGEST_RATE = 1e100
# A rate is evaluated to about twice the digits of float64 before its sign and size are judged.
_CHECKED_DIGITS = 30

_SPECIES_OR_PHASE_NAME = re.compile(r"\w{1,40}")
_PARAMETER_NAME = re.compile(r"[^\W\d]\w*")


# What opens each warning about the model that is being built. It is None if the user did not write that model.
_warning_prefix: ContextVar[str | None] = ContextVar("warning_prefix", default="")
# Where the files are that this model names.
_folder: ContextVar[Path] = ContextVar("folder", default=Path())


@contextmanager
def written_in(file: PathLike | None) -> Iterator[None]:
    """Say that the models built in this block come from a user's `file`, which warnings then name.

    The files that they name in turn are looked for beside it.

    None says that the program makes them. They get no warnings, and are taken exactly as they are given.
    """
    token = _warning_prefix.set(None if file is None else f"{file}: ")
    folder_token = _folder.set(Path(file or "").parent)
    try:
        yield
    finally:
        _warning_prefix.reset(token)
        _folder.reset(folder_token)


def folder_of_model() -> Path:
    """Return the folder of the model's file that is being read, or else the working folder."""
    return _folder.get()


def made_by_the_program() -> AbstractContextManager[None]:
    """Return `written_in(None)`."""
    return written_in(None)


def is_written_by_user() -> bool:
    """Return whether the model that is being built is a user's, in a file or in Python."""
    return _warning_prefix.get() is not None


def names_of(items: object, what: str, limit: int) -> tuple[str, ...]:
    """Return a user's list of species or phases, which must hold 1 to `limit` distinct words."""
    if isinstance(items, str) or not isinstance(items, Sequence) or not 1 <= len(items) <= limit:
        raise InputError(f'{what} must be a list of 1 to {limit} names, such as ["A", "B"]')
    names = tuple(plain(item) if isinstance(item, str) else item for item in items)
    for name in names:
        if not isinstance(name, str) or not _SPECIES_OR_PHASE_NAME.fullmatch(name):
            raise InputError(f"{what}: {quoted(name)} must be quoted text of letters, digits and underscores")
        if names.count(name) > 1:
            raise InputError(f"{what}: {name!r} is listed twice")
    return names


def table_of(table: object, what: str, key_of: Callable[[str], str] = str) -> dict[str, object]:
    """Return a user's mapping with plain text as its keys. `key_of` may check each, and give its usual spelling.

    None counts as an empty mapping. The values are not checked.
    """
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table of name = value, got {quoted(table)}")
    by_name: dict[str, object] = {}
    for key, value in table.items():
        name = key_of(plain(str(key)))
        if name in by_name:
            raise InputError(f"{what}: {quoted(name)} is given twice")
        by_name[name] = value
    return by_name


def fields_of(table: object, what: str, keys: Collection[str]) -> dict[str, object]:
    """Return `table_of` a mapping whose `keys` are the program's own words, in any letter case."""
    return table_of(table, what, lambda key: read_word(f"key in {what}:", key, keys))


def parameters_among(names: Names, values: object) -> dict[str, object]:
    """Return `table_of` a user's parameters, each under its usual spelling among `names`."""
    return table_of(values, "parameters", lambda key: names.name_of(without_latex(key), "parameter"))


def check_rate(rate: sp.Expr, what: str) -> None:
    """Refuse a number that is neither 0 nor between `SMALLEST_RATE` and `LARGEST_RATE`."""
    value = rate.evalf(_CHECKED_DIGITS)
    if not value.is_real or not value.is_finite:
        raise InputError(f"{what} is not a finite real number with these parameters")
    if value < 0:
        raise InputError(f"{what} is negative ({float(value):g}); it must be 0 or more")
    if value != 0 and not SMALLEST_RATE <= value <= LARGEST_RATE:
        raise InputError(f"{what} is outside {SMALLEST_RATE:g} to {LARGEST_RATE:g}; change the unit of time")


class Model(ABC):
    """Base of `LatticeModel` and `QueueModel`. A model never changes: its methods return copies."""

    def __init__(self, name: str, description: str, parameters: "Parameters | None") -> None:
        self.name = str(name)
        self.description = str(description)
        self._values: dict[str, sp.Expr] = {}
        self._chosen: frozenset[str] = frozenset()
        for key, value in table_of(parameters, "parameters").items():
            if not _PARAMETER_NAME.fullmatch(key):
                raise InputError(f"parameter {quoted(key)} must be a name, such as mu_a")
            self._set(key, value)

    @property
    def parameters(self) -> Mapping[str, sp.Expr | Sequence[sp.Expr]]:
        """Each parameter's exact value."""
        return MappingProxyType(self._values)

    def _set(self, name: str, value: object) -> None:
        """Read a user's `value` of a parameter. Only a model that is still being built may be changed so."""
        self._values = self._values | {name: expressions.number(value, f"parameter {name}")}

    def with_parameters(self, values: "Parameters | None" = None, /, **more: object) -> Self:
        """Return a copy with some parameters set. Derivations keep the others as symbols.

        Parameters
        ----------
        values : mapping, optional
            New values by name or by SymPy symbol: numbers, or text such as "1/3". A Greek letter stands for its name.
            For a lattice, a sequence or an array gives one value for each site, and so does a file: "@rates.dat".
        **more
            Further values, as keywords. They override those in `values`.

        Returns
        -------
        LatticeModel or QueueModel
            A model of the same kind.

        Raises
        ------
        InputError
            If the model has no such parameter, or a value is not a real number or makes a rate invalid.

        Examples
        --------
        >>> ab.load_model("abtasep").with_parameters(gamma=0.1).parameters["gamma"]
        1/10
        """
        given = parameters_among(self._settable(), values) | parameters_among(self._settable(), more)
        changed = copy.copy(self)
        for key, value in given.items():
            changed._set(key, value)
        changed._chosen = self._chosen.union(given).intersection(changed._values)
        changed._check_values()
        return changed

    @abstractmethod
    def to_dict(self) -> Meta:
        """Return the model as its file would hold it, with every formula and value as text."""

    @abstractmethod
    def _check_values(self) -> None:
        """Refuse parameter values that make a rate meaningless."""

    @abstractmethod
    def _doubts(self) -> Iterable[str]:
        """A sentence on each thing that is valid but is probably a mistake, such as an entry with no effect."""

    def _warn_of_doubts(self) -> None:
        if is_written_by_user():
            for doubt in self._doubts():
                warn(f"{_warning_prefix.get()}{doubt}")

    def _unused_parameters(self, formulas: Iterable[sp.Expr]) -> list[str]:
        used = {str(symbol) for formula in formulas for symbol in formula.free_symbols}
        return [name for name in self.parameters if name not in used]

    def _settable(self) -> Names:
        """The names that `with_parameters` accepts."""
        return Names(list(self.parameters))

    def _without(self, name: str) -> Self:
        """A copy in which the parameter `name` has no value, and so stays a symbol."""
        changed = copy.copy(self)
        changed._values = {key: value for key, value in self._values.items() if key != name}
        changed._chosen = self._chosen - {name}
        return changed

    def _bound(self, formula: sp.Expr, *, symbolic: bool = False) -> sp.Expr:
        """`formula` with the values of all parameters put in, or only of the chosen ones if `symbolic`."""
        names = self._chosen if symbolic else self._values
        return substitute(formula, {sp.Symbol(name): self._values[name] for name in names})

    def _spelled_parameters(self) -> Meta:
        return {name: expressions.spelled(value) for name, value in self._values.items()}

    def _meta(self) -> Meta:
        """What a result records of its model, which is enough to build it again."""
        return {"model": self.name, "parameters": self._spelled_parameters(), "definition": self.to_dict()}

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name}={expressions.spelled(value) if isinstance(value, sp.Expr) else value}"
            for name, value in self.parameters.items()
        )
        return f"<{type(self).__name__} {self.name}({values})>"

    def _repr_markdown_(self) -> str:
        # Imported here, since the description needs the subclasses.
        from abtasep._support.typeset import Document, as_notebook_markdown
        from abtasep.models.description import described

        return as_notebook_markdown(Document(self.name, described(self)))


def models_meta(models: Sequence[Model]) -> Meta:
    """Return what a result records of one model. For a ring of several, each key holds a list."""
    first, *others = (model._meta() for model in models)
    if not others:
        return first
    return {key: [meta[key] for meta in (first, *others)] for key in first}
