"""The methods of the diagram that are theories. Each is a thin front for mathematics in `numeric`."""

from fractions import Fraction

from abtasep._support.errors import InputError
from abtasep.methods.diagram.method import DiagramPoint, Method, Settings, Theory
from abtasep.methods.exact.limits import Numbers
from abtasep.methods.exact.solution import solve
from abtasep.methods.refined.theory import RefinedTheory
from abtasep.models.files import AnyModel, load_lattice
from abtasep.models.lattices.kinds import Mix
from abtasep.models.lattices.moves import moves_of
from abtasep.models.mappings import queue_at_values, queues_of_kinds, shares_of_kinds
from abtasep.models.queues.model import QueueModel
from abtasep.models.system import InfiniteRing, System, finite, fixed_density
from abtasep.models.two_speed import two_speed_rates
from abtasep.numeric.hydro.uniform_state import UniformState
from abtasep.numeric.jam.diagram import effective_rates, jam_point
from abtasep.numeric.queues.rings.large_ring import LargeRing
from abtasep.numeric.queues.rings.mixed_ring import MixedRing
from abtasep.symbolic.hydro.mean_field import MeanField


class Exact(Theory):
    """The steady state of a finite road."""

    name = "exact"
    is_finite = True
    takes_mix = True

    def point(self, system: System) -> DiagramPoint:
        solution = solve(finite(system), Numbers(digits=self.settings.digits))
        columns = {"flow": solution.flow, "variance": solution.variance, "kind": solution.kind}
        columns |= {f"flow_{name}": flow for name, flow in solution.flows.items()}
        if system.density is None:
            columns["density"] = solution.density
        return DiagramPoint.from_columns(columns)


class ProductForm(Theory):
    """A large ring of independent queues (section 4). It is exact under partial balance.

    In a mixture the queues are the cars, and each kind has its own.
    """

    name = "product-form"
    takes_mix = True

    def _queue(self) -> QueueModel:
        try:
            return queue_at_values(self.model)
        except InputError as error:
            raise InputError(f"the method 'product-form' needs queues, but {error}; use simulation") from None

    def prepare(self) -> None:
        self._rings: dict[frozenset[tuple[str, Fraction]], LargeRing | MixedRing] = {}
        self._ring_of(self.settings.mix)

    def _large_ring(self) -> LargeRing:
        queue = self._queue()
        try:
            return LargeRing(queue, self.settings.digits)
        except InputError as error:
            if isinstance(self.model, QueueModel):
                raise
            raise type(error)(
                f"the method {self.name!r} takes this road as a ring of queues, whose lengths n are its gaps, "
                f"but {error}"
            ) from None

    def _mixed_ring(self, mix: Mix) -> MixedRing:
        try:
            queues = queues_of_kinds(load_lattice(self.model, None, "a mixture"))
        except InputError as error:
            raise InputError(f"the method '{self.name}' needs queues, but {error}; use simulation") from None
        return MixedRing(queues, shares_of_kinds(queues, mix), self.settings.digits)

    def _ring_of(self, mix: Mix | None) -> LargeRing | MixedRing:
        key = frozenset((mix or {}).items())
        if key not in self._rings:
            self._rings[key] = self._mixed_ring(mix) if mix else self._large_ring()
        return self._rings[key]

    def point(self, system: System) -> DiagramPoint:
        mix = system.mix if isinstance(system, InfiniteRing) else self.settings.mix
        return DiagramPoint.from_columns(self._ring_of(mix).diagram(fixed_density(system)))


class CarQueue(ProductForm):
    """The same, with the cars as the queues and the holes as their clients (section 2.3)."""

    name = "car-queue"

    def _queue(self) -> QueueModel:
        if not isinstance(self.model, QueueModel):
            return queue_at_values(self.model, "cars")
        if self.model.clients != "holes":
            raise InputError(
                f"the method 'car-queue' needs queues that are cars; for {self.model.name!r} use product-form"
            )
        return self.model


class Jam(Theory):
    """A large ring of independent jam queues (section 5). It is exact if there is only one speed."""

    name = "jam"

    def prepare(self) -> None:
        rates = two_speed_rates(self.model)
        if rates is None:
            raise InputError(
                f"the method 'jam' is for the two-speed model and the TASEP; for {self.model.name!r} "
                f"use {' or '.join([*default_theories(self.model), 'simulation'])}"
            )
        self._rates = effective_rates(rates)

    def point(self, system: System) -> DiagramPoint:
        found = jam_point(self._rates, fixed_density(system), self.settings.digits)
        mu_a, mu_b, *_ = self._rates
        kind = "exact" if mu_a == mu_b else "approximation"
        return DiagramPoint(flow=found.flow, variance=found.variance, kind=kind)


class Hydro(Theory):
    """The uniform state of the mean field (section 2.5). It is exact where sites are independent."""

    name = "hydro"

    def prepare(self) -> None:
        lattice = load_lattice(self.model, None, "the method 'hydro'")
        field = MeanField(lattice)
        self._state = UniformState(field)
        self._kind = "exact" if field.is_exact else "approximation"

    def point(self, system: System) -> DiagramPoint:
        columns = self._state.diagram(fixed_density(system), self.settings.digits)
        return DiagramPoint.from_columns(columns | {"kind": self._kind})


class Refined(Theory):
    """A flow with an error, from a closure that keeps correlations between neighbours."""

    name = "refined"

    def prepare(self) -> None:
        lattice = load_lattice(self.model, None, "the method 'refined'")
        self._theory = RefinedTheory(lattice, self.settings.order, self.settings.digits)

    def point(self, system: System) -> DiagramPoint:
        return DiagramPoint.from_columns(self._theory.diagram(fixed_density(system)))


def applies(theory: type[Method], model: AnyModel, settings: Settings) -> bool:
    """Return whether `theory` can be made ready for `model`."""
    try:
        theory(model, settings)
    except InputError:
        return False
    return True


def default_theories(model: AnyModel, mix: Mix | None = None) -> list[str]:
    """Return the names of the theories that suit `model` best. There are none for a road that is open or uneven."""
    has_two_speeds = two_speed_rates(model) is not None
    if isinstance(model, QueueModel):
        return [Jam.name if has_two_speeds else ProductForm.name]
    rules = moves_of(model)
    if not rules.holds_its_cars or rules.landscape:
        return []
    if rules.fits_bonds and not mix:
        return [Jam.name, Refined.name] if has_two_speeds else [Refined.name]
    best_first = [theory for theory in (Refined, ProductForm, Hydro) if theory.takes_mix or not mix]
    return next(([theory.name] for theory in best_first if applies(theory, model, Settings(mix=mix))), [])
