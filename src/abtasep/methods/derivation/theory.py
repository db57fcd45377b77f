"""All that can be derived for one model, with each parameter that the user has not set as a symbol."""

from collections.abc import Mapping

import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep._support.wording import parameter_setting
from abtasep.models.composition import composition_of
from abtasep.models.files import AnyModel
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.mappings import SERVERS, as_queue
from abtasep.models.queues.model import QueueModel
from abtasep.models.two_speed import two_speed_rates
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.hydro.wave import ETA, KAPPA, rescaling, wave_theory
from abtasep.symbolic.printing import Formula, Statement
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.queues.report import QueueTheory

_ABOUT_WAVES = "rho(x + upsilon t) on a ring of length 1, at flux phi, with the fast speed as the unit"


class ModelTheory:
    """The theories that apply to a model.

    Attributes
    ----------
    model
    symbols
        The names of the parameters that stay symbols.
    composition
        The mixture at the start, if the model remembers it.
    mappings
        For the holes and for the cars of a lattice: the queue that they are (section 2.3), or why they are none.
    queue
        The theory of the model's own queue, or of the first that it maps to. A text says why that could not be had.
        None if there is no queue.
    mean_field
        That of a lattice, or a text that says why it is left out. None for a queue.
    rates
        Those of the two-speed model or of its jam queue, if this is one.
    results
        Formulas and remarks, by name.
    """

    def __init__(self, model: AnyModel) -> None:
        self.model = model
        self.symbols = [name for name in model._values if name not in model._chosen]
        if DENSITY.name in self.symbols:
            raise InputError(
                f"a derivation calls the share of sites that hold a car {DENSITY}: rename that parameter, "
                f"or give it a value with {parameter_setting(DENSITY.name)}"
            )
        self.mappings: dict[str, QueueModel | str] = {}
        self.queue: QueueTheory | str | None = None
        self.mean_field: MeanField | str | None = None
        self.rates = two_speed_rates(model, symbolic=True)
        if isinstance(model, LatticeModel):
            self.results = self._as_queues(model) | self._hydrodynamics(model)
        else:
            self.queue = QueueTheory(model)
            self.results = self.queue.results
        self.composition = composition_of(model, symbolic=True)
        if self.composition:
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
        if first_queue is None:
            return found | {"partial_balance": "undecided"}
        try:
            self.queue = QueueTheory(first_queue)
        except InputError as error:
            self.queue = str(error)
            return found | {"partial_balance": "undecided", "note": str(error)}
        return found | self.queue.results

    def _hydrodynamics(self, model: LatticeModel) -> dict[str, Statement]:
        try:
            self.mean_field = MeanField(model, symbolic=True)
            found = self.mean_field.results()
        except LimitError as error:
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


def _substituted(statement: Statement, values: Mapping[sp.Symbol, sp.Expr]) -> Statement:
    if isinstance(statement, Formula):
        return statement.subs(values)
    if isinstance(statement, str):
        return statement
    return [formula.subs(values) for formula in statement]
