"""A lattice ring as a ring of queues (section 2.3): cars that serve holes, or holes that serve cars.

Call the one kind of site servers, and the other clients. A car's clients are the holes ahead of it, and a hole's are
the cars behind it. Their number is the server's *gap*. The mapping is exact if there is one species of client, and
every move is one of these:

- a hop forward by one site, which passes a client to the next queue, and may change the server's species;
- a change of the server's species.

The rate of each, summed over the rules, may depend only on the server's own species and gap: see `queues/gap_rates.py`.
The server's species is then the queue's phase. Patterns are read here from the server towards its clients.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple, TypeAlias

import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.words import read_word
from abtasep.models.base import made_by_the_program
from abtasep.models.files import AnyModel, ModelLike, load_lattice
from abtasep.models.lattices.kinds import Mix, named_kinds
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import ANY, BOND_WIDTH, Move, moves_of
from abtasep.models.lattices.rules import WILDCARD, Rule
from abtasep.models.queues.gap_rates import Gap, Term, rate_in_any_context
from abtasep.models.queues.model import QueueModel

SERVERS = ("holes", "cars")  # in the order in which they are tried

_Line: TypeAlias = dict[str, str | sp.Expr | int]  # an entry, as in a queue's file


class _Change(NamedTuple):
    """What happens to a server: it turns from the species `old` into `new`, and it may hop."""

    old: str
    new: str
    hops: bool


class _Mapping:
    """Sorts a model's moves into departures and switches, with its `servers` as the queues.

    Raises an `InputError` that says why, if they are no queues.
    """

    def __init__(self, model: LatticeModel, servers: str) -> None:
        self._model = model
        self._servers = servers
        self._are_cars = servers == "cars"
        self.phases = model.cars if self._are_cars else model.holes
        self._clients = model.holes if self._are_cars else model.cars
        self._server = servers.removesuffix("s")
        self._side = "ahead of" if self._are_cars else "behind"
        self._other_side = "behind" if self._are_cars else "ahead of"
        self.rules = moves_of(model, symbolic=True)
        self._require_plain_ring()
        self._terms: dict[_Change, list[Term]] = defaultdict(list)
        for move in self.rules.moves:
            self._add(move)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"the {self._servers} of {self._model.name!r} are not queues: {reason}")

    def _require_plain_ring(self) -> None:
        if self._model.is_open:
            raise self._refusal("the road is open")
        if uneven := next(filter(self.rules.varies, self.rules.moves), None):
            raise self._refusal(f"the rate of '{self._spelled(uneven)}' differs from site to site")
        if len(self._clients) > 1:
            raise self._refusal(
                f"their clients come in {len(self._clients)} species, whose order a queue's length does not hold"
            )
        if {"n", "lambda"} & self._model.parameters.keys():
            raise self._refusal("a queue reserves the names n and lambda; rename that parameter")

    def _names(self, pattern: Sequence[int]) -> tuple[str, ...]:
        return tuple(WILDCARD if species == ANY else self._model.species[species] for species in pattern)

    def _spelled(self, move: Move) -> str:
        rule = Rule(self._names(move.before), self._names(move.after), move.rate)
        # The reasons for rules on two sites are among the released results of `derive`.
        return str(rule) if move.width > BOND_WIDTH else rule._joined(" ")

    def _add(self, move: Move) -> None:
        direction = 1 if self._are_cars else -1
        before = self._names(move.before)[::direction]
        after = self._names(move.after)[::direction]
        place, *also_changed = (site for site in range(move.width) if before[site] != after[site])
        hops = also_changed == [place + 1] and move.displacement == 1
        new = after[place + 1] if hops else after[place]
        if (also_changed and not hops) or not {before[place], new} <= set(self.phases):
            raise self._refusal(self._why_no_change(move))
        needs = {site: name for site, name in enumerate(before, -place) if site != 0 and name != WILDCARD}
        self._terms[_Change(before[place], new, hops)].append(Term(self._spelled(move), needs, move.rate))

    def _why_no_change(self, move: Move) -> str:
        rule = self._spelled(move)
        if move.width <= BOND_WIDTH:
            return f"'{rule}' is neither a hop forward, nor a {self._server} reacting to the site {self._side} it"
        return f"'{rule}' is neither one hop forward by one site, nor a change in the species of one {self._server}"

    def _is_zero(self, formula: sp.Expr) -> bool:
        """Whether it is 0 for all values of the parameters. Their own values settle most cases without algebra."""
        return formula == 0 or (self._model._bound(formula).is_zero is not False and sp.cancel(formula) == 0)

    def _why_no_rate(self, change: _Change, term: Term, gap: int) -> str:
        if min(term.needs) < 0:
            cause = f"what lies {self._other_side} it"
        elif max(term.needs) > gap + 1:
            cause = f"what lies past the {self._server} {self._side} it"
        else:
            cause = f"the species of the {self._server} {self._side} it"
        event = f"{change.old} hops" if change.hops else f"{change.old} turns into {change.new}"
        reason = f"{event} at a rate that depends on {cause}"
        return reason if self.rules.fits_bonds else f"{reason}, by the rule '{term.rule}'"

    def _rates_by_gap(self, change: _Change) -> list[sp.Expr]:
        """The rate at the gaps 0, 1, and so on. No rule sees the end of the last, which stands for all longer ones."""
        terms = self._terms[change]
        reach = max(site for term in terms for site in (1, *term.needs))
        rates = []
        for length in range(reach + 1):
            gap = Gap(length, self._clients[0], self.phases)
            open_terms = gap.open_terms(terms)
            if term := gap.term_that_sees_more(open_terms, self._is_zero):
                raise self._refusal(self._why_no_rate(change, term, length))
            rates.append(rate_in_any_context(open_terms, self.phases[0]))
        return rates

    def _lines(self, change: _Change) -> Iterator[_Line]:
        """An entry for each run of gaps with the same rate, and last for the empty queue."""
        rates = self._rates_by_gap(change)
        runs = [list(run) for _, run in groupby(range(1, len(rates)), rates.__getitem__)]
        for run in [*runs, [0]]:
            first = run[0]
            last = run[-1]
            if last == len(rates) - 1:
                when = f"n >= {first}"
            else:
                when = f"n == {first}" if first == last else f"{first} <= n <= {last}"
            if rates[first] != 0:
                yield {"from": change.old, "to": change.new, "rate": rates[first], "when": when}

    def queue(self, phases: Sequence[str], label: str) -> QueueModel:
        """Return the queue of the servers of these species, which must turn into no others."""
        model = self._model
        changes = [change for change in self._terms if change.old in phases]
        departures = [line for change in changes if change.hops for line in self._lines(change)]
        switches = [line for change in changes if not change.hops for line in self._lines(change)]
        with made_by_the_program():
            queue = QueueModel(
                departures=departures or [{"rate": 0}],
                switches=switches,
                phases=phases,
                clients="holes" if self._are_cars else "cars",
                parameters=model._values,
                name=f"{model.name} ({label} as queues)",
            )
        return queue.with_parameters({name: model._values[name] for name in model._chosen})


def as_queue(model: ModelLike, servers: str | None = None) -> QueueModel:
    """Return the queue whose ring is exactly this lattice model.

    There is one if each car hops one site at a time, and sees only the number of holes ahead of it; or if each hole
    sees only the number of cars behind it. What counts is what the rules do together, however wide they are.

    Parameters
    ----------
    model : LatticeModel, str or path
        A lattice model, a built-in name or a file.
    servers : {"holes", "cars"}, optional
        Which sites become the queues. By default, the first of these two that works.

    Returns
    -------
    QueueModel
        Its phases are the species of the servers, and its parameters those of the lattice.

    Raises
    ------
    InputError
        If the model is no ring of queues. The message names the rule that is in the way.

    Examples
    --------
    >>> queue = ab.as_queue("abtasep")
    >>> queue.phases, queue.clients
    (('A', 'B'), 'holes')
    """
    lattice = load_lattice(model, None, "a mapping to queues")
    if servers is not None:
        servers = read_word("kind of servers", servers, SERVERS)
    reasons = []
    for choice in [servers] if servers else SERVERS:
        try:
            mapping = _Mapping(lattice, choice)
            return mapping.queue(mapping.phases, choice)
        except InputError as error:
            reasons.append(str(error))
    raise InputError("; ".join(reasons))


def queue_of(model: AnyModel) -> QueueModel:
    """Return a queue as it is, and a lattice model as `as_queue` maps it."""
    return model if isinstance(model, QueueModel) else as_queue(model)


def _with_all_set(model: LatticeModel) -> LatticeModel:
    return model.with_parameters(model._values)


def queue_at_values(model: AnyModel, servers: str | None = None) -> QueueModel:
    """Return `queue_of`, for a job that keeps no symbols: the rules need fit only at the parameters' values."""
    return model if isinstance(model, QueueModel) else as_queue(_with_all_set(model), servers)


def queues_of_kinds(model: LatticeModel, *, symbolic: bool = False) -> dict[str, QueueModel]:
    """Return the queue of each conserved kind of car, by the names of `named_kinds`.

    Each car is a queue, whose clients are the holes ahead of it, and whose phases are the species of its kind.
    The rules are judged at the parameters' values; or, if `symbolic`, for all values of those that are not set.

    Raises
    ------
    InputError
        If the cars are no queues, as when kinds pass one another. The message names the rule that is in the way.
    """
    mapping = _Mapping(model if symbolic else _with_all_set(model), "cars")
    return {
        name: mapping.queue([model.cars[species] for species in kind], f"cars {name}")
        for name, kind in named_kinds(model, mapping.rules).items()
    }


def shares_of_kinds(queues: Mapping[str, QueueModel], mix: Mix) -> dict[str, Fraction]:
    """Return the share of the cars that each of the `queues_of_kinds` has, from those of the species."""
    return {name: sum((mix[phase] for phase in queue.phases), Fraction(0)) for name, queue in queues.items()}
