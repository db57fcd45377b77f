"""The theory of a large ring of cars of several conserved kinds, each car a queue of the holes ahead of it.

The notation is that of `product_form`, and p_K is the share of the cars that are of the kind K.

If every kind's queue has partial balance, the ring's law is the product of their weights, in whatever order the cars
stand. No car passes another, so all queues have the same fugacity x, which is the cars' mean speed. The ring's h is
then the mean of the kinds' own with the weights p_K, and its floor too. With those, the diagram is that of one kind.
"""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction

import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep.models.queues.floors import has_one_ending
from abtasep.models.queues.model import QueueModel
from abtasep.models.queues.ring_states import MAY_STOP, can_hold_back
from abtasep.symbolic.printing import Statement
from abtasep.symbolic.queues.diagram import diagram_in_x, solved_diagram
from abtasep.symbolic.queues.ensemble import Cumulants, ensemble, mean_over_kinds
from abtasep.symbolic.queues.product_form import ProductForm, X
from abtasep.symbolic.queues.report import QueueTheory, floor_results
from abtasep.symbolic.shortening import FreeNames

# Each kind takes about a page of the note. This is a judgement of what can still be read.
MAX_KINDS = 12
# Each further speed adds at least 1 to the degree of the equation for x, and only a square has a short root.
_MOST_KINDS_SOLVED = 2
_WORST_FIRST = ("fails", "undecided", "conditional", "holds")


def _symbols_for_shares(queues: Mapping[str, QueueModel]) -> dict[str, sp.Expr]:
    """The first kind has what the others leave."""
    first, *others = queues
    names = FreeNames(queues[first].parameters)
    symbols: dict[str, sp.Expr] = {name: sp.Symbol(names.like(f"p_{name}")) for name in others}
    return {first: 1 - sp.Add(*symbols.values()), **symbols}


def _theory_of_kind(name: str, queue: QueueModel) -> QueueTheory:
    try:
        theory = QueueTheory(queue)
    except InputError as error:
        raise type(error)(f"for the cars {name}, {error}") from None
    if not has_one_ending(theory.algebra.levels, queue.phases):
        raise InputError(f"the cars {name} can end in several steady states, or stop for good")
    if theory.product_form and can_hold_back(theory.algebra.levels, 0, from_any_phase=True):
        raise InputError(f"for the cars {name}, {MAY_STOP}")
    return theory


class MixtureTheory:
    """The theory of a mixture of the kinds that have these `queues`. Their `shares` are symbols, unless given.

    Attributes
    ----------
    shares
        By the name of each kind.
    kinds
        The theory of the queue of each kind whose share is not 0.
    status
        The least favourable of their verdicts on partial balance.
    floor, ring
        The mean of their floors, and the formulas of a large ring with that.
    forms
        The formulas of each of those kinds; or none at all, unless every kind has them for all values of its symbols.
    results
        Formulas and remarks, by name.

    Raises
    ------
    InputError
        If there are too many kinds, or one has no single steady state.
    """

    def __init__(
        self, queues: Mapping[str, QueueModel], shares: Mapping[str, Fraction] | None = None
    ) -> None:
        self.shares = _symbols_for_shares(queues)
        if shares is not None:
            self.shares = {name: sp.Rational(share) for name, share in shares.items()}
        present = [name for name in queues if self.shares[name] != 0]
        if len(present) > MAX_KINDS:
            raise LimitError(f"a mixture is derived for up to {MAX_KINDS} kinds of car")
        self.kinds = {name: _theory_of_kind(name, queues[name]) for name in present}
        self.status = min((kind.verdict.status for kind in self.kinds.values()), key=_WORST_FIRST.index)
        self.floor = sp.expand(self.mean([sp.Integer(kind.floor) for kind in self.kinds.values()]))
        self.ring = ensemble("holes", self.floor)
        self.forms = self._forms()
        self.results = self._results()

    def mean(self, values: list[sp.Expr]) -> sp.Expr:
        """Return the mean of a value for each of the `kinds`."""
        return mean_over_kinds([self.shares[name] for name in self.kinds], values)

    @property
    def sample(self) -> dict[sp.Symbol, sp.Expr]:
        """Values at which to choose among roots and signs: the parameters' defaults, and equal shares."""
        queue = next(iter(self.kinds.values())).model
        values = {sp.Symbol(name): value for name, value in queue.parameters.items()}
        equal_share = sp.Rational(1, len(self.shares))
        return values | {share: equal_share for share in self.shares.values() if isinstance(share, sp.Symbol)}

    def _forms(self) -> dict[str, ProductForm]:
        forms = {name: kind.product_form for name, kind in self.kinds.items() if kind.product_form}
        return forms if self.status == "holds" and all(form.is_geometric for form in forms.values()) else {}

    def _results(self) -> dict[str, Statement]:
        found: dict[str, Statement] = {"partial_balance": self.status}
        for name, kind in self.kinds.items():
            found[f"share_{name}"] = self.shares[name]
            found[f"partial_balance_{name}"] = kind.verdict.status
            found |= {
                f"{key}_{name}": kind.results[key] for key in ("conditions", "g") if key in kind.results
            }
        found |= floor_results("holes", self.floor)
        return found | self._diagram() if self.forms else found

    def _diagram(self) -> dict[str, Statement]:
        by_kind = [form.cumulants for form in self.forms.values()]
        h = Cumulants(*(self.mean(list(values)) for values in zip(*by_kind)))
        # Departures balance arrivals, so every kind has the same mean rate.
        h = h._replace(h_t=by_kind[0].h_t)
        diagram = None
        if len(by_kind) <= _MOST_KINDS_SOLVED:
            with suppress(LimitError):
                diagram = solved_diagram(h, X, "holes", self.floor, self.sample)
        diagram = diagram or diagram_in_x(h, self.ring)
        flows = {f"flow_{name}": share * diagram.flow for name, share in self.shares.items()}
        return {"hessian": h.hessian, **diagram._asdict(), **flows}
