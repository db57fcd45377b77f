"""All that can be derived for one model, with each parameter that the user has not set as a symbol."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.wording import argument, parameter_setting
from abtasep.models.composition import composition_of
from abtasep.models.files import AnyModel
from abtasep.models.lattices.kinds import Mix, kinds_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of, require_uniform
from abtasep.models.mappings import SERVERS, as_queue, queues_of_kinds, shares_of_kinds
from abtasep.models.queues.model import QueueModel
from abtasep.models.two_speed import two_speed_rates
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.hydro.wave import ETA, KAPPA, rescaling, wave_theory
from abtasep.symbolic.printing import Formula, Statement
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.queues.mixture import MixtureTheory
from abtasep.symbolic.queues.report import QueueTheory

_ABOUT_WAVES = "rho(x + upsilon t) on a ring of length 1, at flux phi, with the fast speed as the unit"
_OF_BULK = ("flow", "holds_for")


class ModelTheory:
    """The theories that apply to a model.

    Attributes
    ----------
    model, mix
        The `mix` has the shares of the species of car, if the user gave them.
    is_wide, is_uneven
        Whether the model is a lattice with more than rules on two sites; and whether its rates differ by site.
    symbols
        The names of the parameters that stay symbols.
    composition
        The mixture at the start, if the model remembers it.
    mappings
        For the holes and for the cars of a lattice: the queue that they are (section 2.3), or why they are none.
    queue
        The theory of the model's own queue, or of the first that it maps to. A text says why that could not be had.
        None if there is no queue, or there is a `mix`.
    mixture
        The theory of a mixture, if the cars are queues of several kinds. A text says why that could not be had.
    bulk
        For a road with ends or zones: the theory of the ring without them, if its flow has an exact formula.
    mean_field
        That of a lattice, or a text that says why it is left out. None for a queue.
    rates
        Those of the two-speed model or of its jam queue, if this is one.
    results
        Formulas and remarks, by name.
    """

    def __init__(self, model: AnyModel, mix: Mix | None = None) -> None:
        self.model = model
        self.mix = mix
        self.symbols = [name for name in model._values if name not in model._chosen]
        if DENSITY.name in self.symbols:
            raise InputError(
                f"a derivation calls the share of sites that hold a car {DENSITY}: rename that parameter, "
                f"or give it a value with {parameter_setting(DENSITY.name)}"
            )
        self.mappings: dict[str, QueueModel | str] = {}
        self.queue: QueueTheory | str | None = None
        self.mixture: MixtureTheory | str | None = None
        self.bulk: QueueTheory | None = None
        self.is_wide = False
        self.is_uneven = False
        self.mean_field: MeanField | str | None = None
        self.rates = two_speed_rates(model, symbolic=True)
        if isinstance(model, LatticeModel):
            rules = moves_of(model, symbolic=True)
            self.is_wide = not rules.fits_bonds
            self.is_uneven = rules.landscape is not None
            self.results = self._as_queues(model) | self._mixture(model, len(kinds_of(rules)))
            self.results |= self._bulk(model) | self._hydrodynamics(model)
        else:
            self.queue = QueueTheory(model)
            self.results = self.queue.results
        composition = composition_of(model, mix=mix, symbolic=True)
        # Its warning need not advise a mix, since the note goes on to treat any.
        self.composition = replace(composition, kinds=()) if composition else None
        if self.composition and not mix:
            self.results = {"composition": self.composition.warning, **self.results}

    @property
    def has_jams(self) -> bool:
        """Whether the jam theory (section 5) applies: there are two speeds, and cars take both in the long run."""
        if self.rates is None:
            return False
        mu_a, mu_b, gamma, delta = self.rates
        return mu_a != mu_b and 0 not in (mu_a, gamma, delta)

    @property
    def has_waves(self) -> bool:
        """Whether the theory of section 2.5 applies. Its rescaling divides by each rate."""
        return isinstance(self.mean_field, MeanField) and self.has_jams and 0 not in (self.rates or ())

    def _as_queues(self, model: LatticeModel) -> dict[str, Statement]:
        found: dict[str, Statement] = {}
        first_queue: QueueModel | None = None
        for servers in SERVERS:
            name = f"{servers}_as_queues"
            try:
                queue = as_queue(model, servers)
            except InputError as error:
                found[name] = str(error)
                self.mappings[servers] = str(error)
                continue
            self.mappings[servers] = queue
            found[name] = "exact" if first_queue else "exact: what follows is about that queue"
            first_queue = first_queue or queue
        if first_queue is None or self.mix:
            return found | {"partial_balance": "undecided"}
        try:
            self.queue = QueueTheory(first_queue)
        except InputError as error:
            self.queue = str(error)
            return found | {"partial_balance": "undecided", "note": str(error)}
        return found | self.queue.results

    def _mixture(self, model: LatticeModel, kinds: int) -> dict[str, Statement]:
        """With a `mix`, these results take the place of those for one kind. Without, they have names of their own."""
        if kinds == 1 and self.mix:
            raise InputError(
                f"the cars of {model.name!r} turn into one another unless some rates are 0, and a derivation keeps "
                f"those as symbols; give them with {argument('parameters')}, or leave out {argument('mix')}"
            )
        if kinds == 1 or not isinstance(self.mappings["cars"], QueueModel):
            return {}
        try:
            queues = queues_of_kinds(model, symbolic=True)
            self.mixture = MixtureTheory(queues, shares_of_kinds(queues, self.mix) if self.mix else None)
        except InputError as error:
            self.mixture = str(error)
            return {"mixture": str(error)}
        prefix = "" if self.mix else "mixture_"
        return {prefix + name: statement for name, statement in self.mixture.results.items()}

    def _bulk(self, model: LatticeModel) -> dict[str, Statement]:
        has_lists = not all(values.is_constant for values in model._lists.values())
        if has_lists or not (model.is_open or self.is_uneven):
            return {}
        ring = _without_ends_and_zones(model)
        if not moves_of(ring, symbolic=True).moves or composition_of(ring, symbolic=True):
            return {}
        with suppress(InputError):
            theory = QueueTheory(as_queue(ring))
            is_exact = theory.verdict.status == "holds" and "may_stop" not in theory.results
            if is_exact and isinstance(theory.results.get("x_at_density"), sp.Expr):
                self.bulk = theory
                return {f"bulk_{name}": theory.results[name] for name in _OF_BULK if name in theory.results}
        return {}

    def _hydrodynamics(self, model: LatticeModel) -> dict[str, Statement]:
        try:
            require_uniform(model, "the mean field", symbolic=True)
            self.mean_field = MeanField(model, symbolic=True)
            found = self.mean_field.results()
        except InputError as error:
            self.mean_field = str(error)
            return {"hydrodynamics": str(error)}
        return {**found, **self._waves()}

    def _waves(self) -> dict[str, Statement]:
        if self.rates is None or not self.has_waves:
            return {}
        ratios = rescaling(self.rates, sp.Symbol("sites"))
        found: dict[str, Statement] = {
            "waves": _ABOUT_WAVES,
            "rescaling": [sp.Eq(symbol, value) for symbol, value in ratios.items()],
        }
        numbers = {symbol: ratios[symbol] for symbol in (ETA, KAPPA) if ratios[symbol].is_number}
        theory = wave_theory()
        return found | {name: _substituted(theory[name], numbers) for name in theory.NAMES}


def _without_ends_and_zones(model: LatticeModel) -> LatticeModel:
    """A ring with the same rules. A parameter that a zone sets is a symbol, so that it can stand for any stretch."""
    ring = copy.copy(model)
    ring.rules = tuple(rule for rule in model.rules if rule.table == "rules")
    ring.is_open = False
    ring._zones = ()
    ring._chosen = model._chosen.difference(*(zone.values for zone in model._zones))
    return ring


def _substituted(statement: Statement, values: Mapping[sp.Symbol, sp.Expr]) -> Statement:
    if isinstance(statement, Formula):
        return statement.subs(values)
    if isinstance(statement, str):
        return statement
    return [formula.subs(values) for formula in statement]
