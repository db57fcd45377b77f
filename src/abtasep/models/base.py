"""What lattice and queue models share: named parameters with exact values."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep.models import expressions
from abtasep.models.arithmetic import substitute

SMALLEST_RATE, LARGEST_RATE = 1e-100, 1e100


def names_of(items: Any, what: str, limit: int) -> tuple[str, ...]:
    """Species or phases: a short list of distinct words."""
    if isinstance(items, str) or not isinstance(items, Sequence) or not 1 <= len(items) <= limit:
        raise InputError(f'{what} must be a list of 1 to {limit} names, such as ["A", "B"]')
    names = tuple(expressions.plain(item) if isinstance(item, str) else item for item in items)
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"\w{1,40}", name):
            raise InputError(f"{what}: {quoted(name)} must be quoted text of letters, digits and underscores")
        if names.count(name) > 1:
            raise InputError(f"{what}: {name!r} is listed twice")
    return names


def table_of(table: Any, what: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    """A mapping with tidied keys, all of them among `keys` if given."""
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table of name = value, got {quoted(table)}")
    tidy: dict[str, Any] = {}
    for key, value in table.items():
        name = expressions.plain(str(key))
        if keys is not None and name not in keys:
            raise unknown(f"key in {what}:", name, keys)
        if name in tidy:
            raise InputError(f"{what}: {quoted(name)} is given twice")
        tidy[name] = value
    return tidy


def check_rate(rate: sp.Expr, what: str) -> None:
    value = rate.evalf(30)
    if not value.is_real or not value.is_finite:
        raise InputError(f"{what} is not a finite real number with these parameters")
    if value < 0:
        raise InputError(f"{what} is negative ({float(value):g}); it must be 0 or more")
    if value != 0 and not SMALLEST_RATE <= value <= LARGEST_RATE:
        raise InputError(f"{what} is outside {SMALLEST_RATE:g} to {LARGEST_RATE:g}; change the unit of time")


class Model(ABC):
    """Base of `LatticeModel` and `QueueModel`. Models are immutable."""

    def __init__(self, name: str, description: str, parameters: Mapping[Any, Any] | None) -> None:
        self.name, self.description = str(name), str(description)
        self._values: dict[str, sp.Expr] = {}
        self._chosen: frozenset[str] = frozenset()
        for key, value in table_of(parameters, "parameters").items():
            if not re.fullmatch(r"[^\W\d]\w*", key):
                raise InputError(f"parameter {quoted(key)} must be a name, such as mu_a")
            self._values[key] = expressions.number(value, f"parameter {key}")

    @property
    def parameters(self) -> Mapping[str, sp.Expr]:
        """Each parameter's exact value."""
        return MappingProxyType(self._values)

    def with_parameters(self, values: Mapping[Any, Any] | None = None, /, **more: Any) -> Self:
        """A copy with these parameters set. Derivations keep the others as symbols."""
        changed = copy.copy(self)
        given = table_of(values, "parameters") | table_of(more, "parameters")
        changed._values = dict(self._values)
        for key, value in given.items():
            if key not in self._settable():
                raise unknown("parameter", key, self._settable())
            changed._values[key] = expressions.number(value, f"parameter {key}")
        changed._chosen = self._chosen | given.keys()
        changed._check_values()
        return changed

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The model as its file would hold it."""

    def _without(self, name: str) -> Self:
        changed = copy.copy(self)
        changed._values = {key: value for key, value in self._values.items() if key != name}
        changed._chosen = self._chosen - {name}
        return changed

    def _settable(self) -> Collection[str]:
        return self._values.keys()

    @abstractmethod
    def _check_values(self) -> None:
        """Refuse parameter values that make a rate meaningless."""

    def _bound(self, formula: sp.Expr, *, symbolic: bool = False) -> sp.Expr:
        """`formula` with all parameters replaced, or only the chosen ones if `symbolic`."""
        names = self._chosen if symbolic else self._values
        return substitute(formula, {sp.Symbol(name): self._values[name] for name in names})

    def _spelled_parameters(self) -> dict[str, str]:
        return {name: expressions.spelled(value) for name, value in self._values.items()}

    def _meta(self) -> dict[str, Any]:
        return {"model": self.name, "parameters": self._spelled_parameters(), "definition": self.to_dict()}

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self._spelled_parameters().items())
        return f"<{type(self).__name__} {self.name}({values})>"


def models_meta(models: Sequence[Model]) -> dict[str, Any]:
    """What reproduces one model, or a ring of several."""
    metas = [model._meta() for model in models]
    return metas[0] if len(metas) == 1 else {key: [meta[key] for meta in metas] for key in metas[0]}
