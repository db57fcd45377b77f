"""Queues whose service rate is random: a state is a number of clients and a phase."""

import operator
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep.models import expressions
from abtasep.models.base import Model, names_of, table_of

N = sp.Symbol("n")
LAMBDA = sp.Symbol("lambda")
MAX_PHASES = 32
MAX_THRESHOLD = 1_000

_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_VALUE_KEY = {"arrivals": "probability", "departures": "rate", "switches": "rate"}


@dataclass(frozen=True)
class Condition:
    """The levels at which an entry acts. The last truth value holds for every higher level."""

    text: str
    truth: tuple[bool, ...]

    def __call__(self, level: int) -> bool:
        return self.truth[min(level, len(self.truth) - 1)]


def _read_condition(text: Any, what: str) -> Condition:
    text = expressions.plain(str(text)).replace("≥", ">=").replace("≤", "<=").replace("≠", "!=")
    advice = (
        f"{what}: cannot read when = {quoted(text)}; compare n with whole numbers up to {MAX_THRESHOLD}, "
        'as in "n == 0" or "1 <= n < 4", joined by "and" or "or"'
    )
    if len(text) > 200:
        raise InputError(advice)
    options = [
        [[part.strip() for part in re.split(r"(==|!=|<=|>=|<|>)", chain)] for chain in option.split(" and ")]
        for option in " ".join(text.split()).split(" or ")
    ]
    chains = [chain for option in options for chain in option]
    operands = {operand for chain in chains for operand in chain[::2]} - {"n"}
    if any(len(chain) < 3 for chain in chains) or not all(
        re.fullmatch("[0-9]+", operand) and int(operand) <= MAX_THRESHOLD for operand in operands
    ):
        raise InputError(advice)

    def holds(chain: list[str], level: int) -> bool:
        values = [level if operand == "n" else int(operand) for operand in chain[::2]]
        return all(_COMPARISONS[sign](*pair) for sign, pair in zip(chain[1::2], pairwise(values)))

    truth = [
        any(all(holds(chain, level) for chain in option) for option in options)
        for level in range(max(map(int, operands), default=0) + 2)
    ]
    while len(truth) > 1 and truth[-1] == truth[-2]:
        truth.pop()
    return Condition(text, tuple(truth))


@dataclass(frozen=True)
class Entry:
    """One line of `arrivals`, `departures` or `switches`. None means every phase, or the same phase."""

    table: str
    position: int
    source: str | None
    target: str | None
    value: sp.Expr
    when: Condition

    def __str__(self) -> str:
        return f"{self.table} entry {self.position} ({_VALUE_KEY[self.table]} {self.value!s:.60})"


class QueueModel(Model):
    """One queue of a ring of queues in tandem.

    Entries are mappings with the keys of a model file: `from`, `to`, `when`, and `rate` or `probability`.
    Formulas may use the parameters, `n` (clients before the transition) and `lambda` (the arrival rate).
    With `clients="cars"` the queues are holes; with `clients="holes"` they are cars.
    """

    def __init__(
        self,
        *,
        departures: Sequence[Mapping[str, Any]],
        switches: Sequence[Mapping[str, Any]] = (),
        arrivals: Sequence[Mapping[str, Any]] = (),
        phases: Sequence[str] = ("main",),
        clients: str = "cars",
        parameters: Mapping[Any, Any] | None = None,
        name: str = "queue",
        description: str = "",
    ) -> None:
        super().__init__(name, description, parameters)
        if "n" in self._values:
            raise InputError("in a queue, n is the number of clients; give the parameter another name")
        self.clients = str(clients).strip()
        if self.clients not in ("cars", "holes"):
            raise unknown("kind of clients", clients, ("cars", "holes"))
        self.phases = names_of(phases, "phases", MAX_PHASES)
        entries: list[Entry] = []
        for table, lines in {"arrivals": arrivals, "departures": departures, "switches": switches}.items():
            if isinstance(lines, str) or not isinstance(lines, Sequence):
                raise InputError(
                    f"{table} must be a list of entries, such as [{{ {_VALUE_KEY[table]} = 1 }}]"
                )
            entries += (self._read_entry(table, index, line) for index, line in enumerate(lines, 1))
        if not departures:
            raise InputError("the queue has no departures; add one, such as departures = [{ rate = 1 }]")
        self.entries = tuple(entries)
        self._check_values()

    def _read_entry(self, table: str, position: int, line: Any) -> Entry:
        what, value_key = f"{table} entry {position}", _VALUE_KEY[table]
        fields = table_of(line, what, ("from", "to", "when", value_key))
        if table != "arrivals" and "rate" not in fields:
            raise InputError(f"{what} needs a rate")
        if table == "switches" and "to" not in fields:
            raise InputError(f'{what} needs the phase that it switches to: to = "..."')
        source, target = (
            expressions.plain(str(fields[key])) if key in fields else None for key in ("from", "to")
        )
        for phase in (source, target):
            if phase is not None and phase not in self.phases:
                raise InputError(f"{what}: {unknown('phase', phase, self.phases)}")
        when = _read_condition(fields.get("when", "n >= 1" if table == "departures" else "n >= 0"), what)
        if table == "departures" and when(0):
            raise InputError(
                f'{what} is a departure from an empty queue (n = 0); add "and n >= 1" to its when'
            )
        value = expressions.expression(fields.get(value_key, 1), [*self._settable(), "n"], what)
        return Entry(table, position, source, target, value, when)

    def _settable(self) -> Collection[str]:
        return dict.fromkeys([*self._values, "lambda"]).keys()

    def _check_values(self) -> None:
        if "lambda" in self._values and not self._values["lambda"] > 0:
            raise InputError(f"the arrival rate lambda must be positive, got {self._values['lambda']}")

    def to_dict(self) -> dict[str, Any]:
        def line(entry: Entry) -> dict[str, str]:
            fields = {"from": entry.source, "to": entry.target, "when": entry.when.text}
            fields[_VALUE_KEY[entry.table]] = expressions.spelled(entry.value)
            return {key: text for key, text in fields.items() if text is not None}

        return {
            "kind": "queue",
            "clients": self.clients,
            "phases": list(self.phases),
            "parameters": self._spelled_parameters(),
        } | {table: [line(entry) for entry in self.entries if entry.table == table] for table in _VALUE_KEY}
