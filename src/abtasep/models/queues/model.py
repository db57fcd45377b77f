"""Queues whose service rate is itself random, as in section 3 of the paper.

A queue's state is its number of clients n, the *level*, and a *phase*, which sets its rates. The user lists its
transitions as *entries* of three tables:

- `arrivals`: the probability of a new phase when a client arrives;
- `departures`: the rate at which a client leaves, perhaps with a change of phase;
- `switches`: the rate at which the phase alone changes.

`levels.py` turns the entries into matrices.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep._support.spelling import printed
from abtasep._support.types import Meta, Parameters
from abtasep._support.words import read_word
from abtasep.models import expressions
from abtasep.models.base import Model, fields_of, is_written_by_user, names_of
from abtasep.models.lattices.site_values import names_a_file
from abtasep.models.queues.conditions import Condition, read_condition
from abtasep.models.queues.idle_entries import idle_entries
from abtasep.models.reading.characters import plain
from abtasep.models.reading.names import Names

N = sp.Symbol("n")  # the number of clients before a transition
LAMBDA = sp.Symbol("lambda")  # the arrival rate
# Each level has dense matrices from phase to phase, so memory grows as the square of this, and time as the cube.
MAX_PHASES = 32

# The three tables, each with the key that holds an entry's value.
_VALUE_KEY = {"arrivals": "probability", "departures": "rate", "switches": "rate"}
_KINDS_OF_CLIENTS = ("cars", "holes")
_NOT_IN_RATES = {
    "N": "N could be the clients of this queue, or of the whole ring. A rate sees only the first: write n"
}


@dataclass(frozen=True)
class Entry:
    """One kind of transition of a queue.

    Attributes
    ----------
    table : str
        "arrivals", "departures" or "switches".
    position : int
        Its place in that table, counted from 1.
    source : str or None
        The phase in which it acts, or None for every phase.
    target : str or None
        The phase after it, or None if the phase stays.
    value : sympy.Expr
        Its rate, or for an arrival its probability.
    when : Condition
        The levels at which it acts.
    """

    table: str
    position: int
    source: str | None
    target: str | None
    value: sp.Expr
    when: Condition

    def __str__(self) -> str:
        return f"{self.table} entry {self.position} ({_VALUE_KEY[self.table]} {printed(str, self.value):.60})"


class QueueModel(Model):
    """One queue of a ring of queues in tandem: a client that leaves it joins the next.

    Each entry of `departures`, `switches` and `arrivals` is a mapping with the keys of a model file:

    - "rate", or for an arrival "probability" (1 by default): a number or a formula. A formula may use the parameters,
      `n` (the number of clients before the transition) and `lambda` (the arrival rate).
    - "from": the phase in which the entry acts. By default it acts in all.
    - "to": the phase after the transition. By default the phase stays.
    - "when": the levels at which it acts, such as "n == 0" or "1 <= n < 4". By default it acts wherever it can.

    Parameters
    ----------
    departures : sequence of mapping
        The ways in which a client leaves. There must be at least one.
    switches : sequence of mapping, optional
        Changes of the phase alone. Each needs "to".
    arrivals : sequence of mapping, optional
        Changes of the phase when a client arrives. With the probability left over, the phase stays.
    phases : sequence of str, optional
        Up to 32 names. A queue starts in the first. By default there is one phase.
    clients : {"cars", "holes"}, optional
        What the clients are on the road. If they are cars, each queue is a hole; if holes, each queue is a car.
    parameters : mapping, optional
        The value of each parameter, by name or by SymPy symbol.
    name, description : str, optional
        How results and messages name the model, and a line about it.

    Attributes
    ----------
    phases : tuple of str
        Their names, in the order given.
    clients, name, description : str
        As given.
    parameters : mapping
        Each parameter's exact value.
    entries : tuple
        The arrivals, departures and switches, in that order. Each has its `table` and its `position` there, counted
        from 1; the phases `source` and `target`, or None; its rate or probability as the SymPy expression `value`;
        and its condition `when`.

    Raises
    ------
    InputError
        If an entry, a name or a value is invalid. The rates at each level are checked when a job uses them.

    Examples
    --------
    A server that breaks down, and is repaired:

    >>> queue = ab.QueueModel(
    ...     phases=["on", "off"],
    ...     departures=[{"from": "on", "rate": "mu"}],
    ...     switches=[{"from": "on", "to": "off", "rate": 0.1}, {"from": "off", "to": "on", "rate": 1}],
    ...     parameters={"mu": 2},
    ... )
    >>> print(queue.entries[0])
    departures entry 1 (rate mu)
    """

    def __init__(
        self,
        *,
        departures: Sequence[Mapping[str, object]],
        switches: Sequence[Mapping[str, object]] = (),
        arrivals: Sequence[Mapping[str, object]] = (),
        phases: Sequence[str] = ("main",),
        clients: str = "cars",
        parameters: "Parameters | None" = None,
        name: str = "queue",
        description: str = "",
    ) -> None:
        super().__init__(name, description, parameters)
        if "n" in self._values:
            raise InputError("in a queue, n is the number of clients; give the parameter another name")
        self.clients = read_word("kind of clients", clients, _KINDS_OF_CLIENTS)
        self.phases = names_of(phases, "phases", MAX_PHASES)
        self.entries: tuple[Entry, ...] = (
            *self._read_table("arrivals", arrivals),
            *self._read_table("departures", departures),
            *self._read_table("switches", switches),
        )
        if not departures:
            raise InputError("the queue has no departures; add one, such as departures = [{ rate = 1 }]")
        if is_written_by_user():
            self._name_arrival_rate()
        self._check_values()
        self._warn_of_doubts()

    @property
    def parameters(self) -> Mapping[str, sp.Expr]:
        """Each parameter's exact value."""
        return MappingProxyType(self._values)

    def _set(self, name: str, value: object) -> None:
        if names_a_file(value) or isinstance(value, list | tuple):
            raise InputError(
                f"parameter {name}: a queue takes one number. Only a lattice model has a value for each site; "
                "for a ring of unequal queues, give several models"
            )
        super()._set(name, value)

    def _read_table(self, table: str, lines: object) -> list[Entry]:
        if isinstance(lines, str) or not isinstance(lines, Sequence):
            raise InputError(f"{table} must be a list of entries, such as [{{ {_VALUE_KEY[table]} = 1 }}]")
        return [self._read_entry(table, position, line) for position, line in enumerate(lines, 1)]

    def _read_entry(self, table: str, position: int, line: object) -> Entry:
        what = f"{table} entry {position}"
        value_key = _VALUE_KEY[table]
        fields = fields_of(line, what, ("from", "to", "when", value_key))
        if table != "arrivals" and "rate" not in fields:
            raise InputError(f"{what} needs a rate")
        if table == "switches" and "to" not in fields:
            raise InputError(f'{what} needs the phase that it switches to: to = "..."')
        source = self._read_phase(fields["from"], what) if "from" in fields else None
        target = self._read_phase(fields["to"], what) if "to" in fields else None
        wherever_possible = "n >= 1" if table == "departures" else "n >= 0"
        when = read_condition(fields.get("when", wherever_possible), what)
        if table == "departures" and when(0):
            raise InputError(
                f'{what} is a departure from an empty queue (n = 0); add "and n >= 1" to its when'
            )
        names = Names(self._settable().users, own=("lambda", "n"), refusals=_NOT_IN_RATES)
        value = expressions.expression(fields.get(value_key, 1), names, what)
        return Entry(table, position, source, target, value, when)

    def _read_phase(self, written: object, what: str) -> str:
        phase = plain(str(written))
        if phase not in self.phases:
            raise InputError(f"{what}: {unknown('phase', phase, self.phases)}")
        return phase

    def _name_arrival_rate(self) -> None:
        """A parameter λ that no rate uses can only be the arrival rate. Any other is a parameter of its own."""
        unused = self._unused_parameters(entry.value for entry in self.entries)
        if "λ" in unused and "lambda" not in self._values and self._values["λ"] > 0:
            self._values["lambda"] = self._values.pop("λ")

    def _doubts(self) -> Iterator[str]:
        yield from idle_entries(self.entries, self.phases)
        for name in self._unused_parameters(entry.value for entry in self.entries):
            if name != "lambda":
                yield f"the parameter {name} can have no effect: no entry uses it"
        if "λ" in self._values and "lambda" not in self._values:
            yield "λ is an ordinary parameter here. If it is the arrival rate, call it lambda among the parameters"

    def _settable(self) -> Names:
        """The parameters, and lambda even if the model gives it no value."""
        return Names([name for name in self._values if name != "lambda"], own=["lambda"])

    def _check_values(self) -> None:
        if "lambda" in self._values and not self._values["lambda"] > 0:
            raise InputError(
                f"the arrival rate lambda must be positive, got {quoted(self._values['lambda'])}"
            )

    def to_dict(self) -> Meta:
        """Return the model as its file would hold it, with every formula and value as text."""
        contents: Meta = {
            "kind": "queue",
            "clients": self.clients,
            "phases": list(self.phases),
            "parameters": self._spelled_parameters(),
        }
        for table in _VALUE_KEY:
            contents[table] = [_as_in_file(entry) for entry in self.entries if entry.table == table]
        return contents


def _as_in_file(entry: Entry) -> dict[str, str]:
    fields = {
        "from": entry.source,
        "to": entry.target,
        "when": entry.when.text,
        _VALUE_KEY[entry.table]: expressions.spelled(entry.value),
    }
    return {key: text for key, text in fields.items() if text is not None}
