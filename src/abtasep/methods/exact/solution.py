"""`exact`: the steady state of a finite ring or road, with no approximation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from abtasep._support.errors import InputError
from abtasep._support.results import Result, Table, make_table
from abtasep.methods.exact.chain import ExactChain, Numbers
from abtasep.methods.exact.observables import ChainObservables, spectrum_of
from abtasep.methods.exact.product import ProductObservables
from abtasep.models.base import models_meta
from abtasep.models.composition import as_started, with_composition
from abtasep.models.expressions import whole_number
from abtasep.models.files import ModelLike, load_models
from abtasep.models.lattices.configurations import spell_configuration
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.ring_states import acts_as_if_alone
from abtasep.models.sizes import queues_and_clients, read_values, ring_of_queues_size, road_size
from abtasep.numeric.precision import read_digits, rounded
from abtasep.numeric.queues.level_weights import has_product_form


@dataclass(frozen=True, repr=False, kw_only=True)
class ExactSolution(Result):
    """Values are floats, Decimals, Fractions or SymPy formulas, as asked; so are those in the methods' tables.

    `states` counts the recurrent states, rotations merged, and `residual` is the float solver's imbalance over
    the total flux. `throughput` and the partition function Z_L[N] belong to rings with product form.
    """

    sites: int
    cars: int | None
    density: Any
    flow: Any
    variance: Any
    current_variance: Any = None
    states: int | None = None
    residual: float | None = None
    throughput: Any = None
    partition_function: Any = None
    log_partition_function: Any = None
    meta: dict[str, Any]
    _system: ExactChain = field(compare=False)
    _source: Any = field(compare=False)

    kind = "exact"
    _columns = (
        *("sites", "cars", "density", "flow", "variance", "current_variance", "states", "residual"),
        *("throughput", "partition_function", "log_partition_function", "kind"),
    )

    @cached_property
    def _chain(self) -> ChainObservables:
        if isinstance(self._source, ChainObservables):
            return self._source
        first = self._system.models[0]
        if not self._system.is_lattice and not queues_and_clients(first, self.sites, self.cars or 0)[0]:
            raise InputError("this ring has no queues, only clients, so there is no law to show")
        return self._system.solve(partial(ChainObservables, self._system))

    @property
    def _best(self) -> Any:
        return self._source or self._chain

    def _table(self, rows: list[dict[str, Any]]) -> Table:
        return make_table(rows, **self.meta, kind=self.kind)

    def law(self) -> Table:
        """Each recurrent configuration. Its probability includes that of its distinct `rotations`."""
        return self._table(self._chain.law())

    def flow_law(self) -> Table:
        """The law of the instantaneous flow; under product form also the joint Z_L[N, Phi]."""
        return self._table(self._best.flow_law())

    def species(self) -> Table:
        return self._table(self._chain.species())

    def profile(self) -> Table:
        """The density of cars, and of each species, at each site."""
        return self._table(self._chain.profile())

    def jams(self) -> Table:
        """By length and leading car: the mean number of jams per site, and their share of all jams."""
        return self._table(self._chain.jams())

    def correlations(self) -> Table:
        """The probability that two sites at each distance both hold cars."""
        return self._table(self._chain.correlations())

    def queue_law(self, queue: int = 0) -> Table:
        """The canonical law of one queue, counted from 0 among the models given."""
        kind = whole_number(queue, "queue", 0, len(self._system.models) - 1)
        return self._table(self._best.queue_law(kind))

    def mean_lengths(self) -> Table:
        """One row for each queue model given."""
        pairs = enumerate(zip(self._system.models, self._best.mean_lengths()))
        return self._table(
            [{"queue": index, "model": queue.name, "mean_length": mean} for index, (queue, mean) in pairs]
        )

    def gap(self, *, merged: bool = True) -> Table:
        """The slowest relaxation rate and its angular frequency, in float64.

        The merged chain has only the modes that rotation leaves alone. The full chain also has density waves.
        """
        value = spectrum_of(self._system, merged).gap()
        chain = "merged" if merged and self._system.cells.is_merged else "full"
        return self._table([{"gap": value and value.real, "frequency": value and value.imag, "chain": chain}])

    def current_deviations(self, theta: Any = "-1:1:21") -> Table:
        """In float64: `scgf` = lim log E exp(theta hops)/time, its derivative `current`, and there its Legendre
        transform `rate`, with P(hops = current time) ~ exp(-rate time). `flow` is the current per bond.
        """
        thetas = [float(value) for value in read_values(theta, "theta")]
        if max(map(abs, thetas)) > 30:
            raise InputError("theta must be from -30 to 30")
        spectrum, rows = spectrum_of(self._system, True), []
        bonds = self.sites - getattr(self._system.models[0], "is_open", False)
        for value in thetas:
            scgf, current = spectrum.tilted(value)
            rows.append(
                {
                    "theta": value,
                    "scgf": scgf,
                    "current": current,
                    "flow": current / bonds,
                    "rate": value * current - scgf,
                }
            )
        return self._table(rows)


def _is_product(kind: Levels, queues: int, clients: int) -> bool:
    return acts_as_if_alone(kind, queues, clients) and has_product_form(kind)


def exact(
    model: ModelLike | Sequence[ModelLike] = "abtasep",
    parameters: Mapping[Any, Any] | None = None,
    *,
    sites: int | None = None,
    cars: int | None = None,
    density: Any = None,
    start: Any = None,
    digits: int | None = None,
    rational: bool = False,
    symbolic: bool = False,
    current: bool = False,
    progress: bool = False,
) -> ExactSolution:
    """Solve a lattice ring, an open road (no `cars`), or a ring of queues (a list, if they differ).

    Results are float64, unless `digits`, `rational` or `symbolic` (formulas in the parameters left unset) is given.
    `current` adds `current_variance`. `start`, such as "AOBO", picks among several closed classes; "uniform" is
    the start of `simulate`, with the first species of car among the first species of hole.
    """
    models, numbers = load_models(model, parameters), Numbers(read_digits(digits), rational, symbolic)
    if sum(map(bool, vars(numbers).values())) > 1:
        raise InputError("choose one of --digits, --rational and --symbolic")
    first, state, source, starting_cars = models[0], None, None, None
    is_uniform = isinstance(start, str) and start == "uniform" and isinstance(first, LatticeModel)
    if isinstance(first, LatticeModel):
        start = None if is_uniform else start
        if sites is None and start is None:
            raise InputError("exact needs the size: give --sites, and --cars for a ring")
        is_fixed = moves_of(first).holds_its_cars
        is_any_number = not (is_fixed or first.is_open) and start is None and cars is None and density is None
        sites, cars, state = road_size(first, sites, 0 if is_any_number else cars, density, start)
        starting_cars = None if is_any_number else cars
        cars = cars if is_fixed else None
    elif start is not None:
        raise InputError("a start can be chosen for lattice models only")
    else:
        sites, cars = ring_of_queues_size(models, sites, cars, density)
    solved = [as_started(first)] if is_uniform and not symbolic else models
    system = ExactChain(
        solved,
        sites,
        cars,
        state,
        numbers,
        current,
        progress=progress,
        is_uniform=is_uniform,
        starting_cars=starting_cars,
    )
    values: dict[str, Any] = {"density": None if cars is None else cars / sites}
    if not isinstance(first, LatticeModel):
        (queues, clients), kinds = queues_and_clients(first, sites, cars or 0), list(map(levels_of, models))
        if not queues:
            zero = Fraction(0) if rational or symbolic else rounded(0, numbers.digits)
            values |= {"flow": zero, "variance": zero, "current_variance": zero if current else None}
        elif not (symbolic or current) and all(_is_product(kind, queues, clients) for kind in kinds):
            source = ProductObservables(kinds, queues, clients, numbers)
    if source is None and "flow" not in values:
        source = system.solve(partial(ChainObservables, system))
    meta = models_meta(models) | {"sites": sites, "cars": cars, "digits": numbers.digits}
    if state is not None:
        meta["start"] = spell_configuration(first.species, state)
        meta = with_composition(meta, first, state, symbolic=symbolic)
    elif is_uniform:
        meta = with_composition(meta | {"start": "uniform"}, first, symbolic=symbolic)
    elif not isinstance(first, LatticeModel):
        meta = with_composition(meta, models, size=(sites, cars or 0))
    values |= source.values if source else {}
    return ExactSolution(sites=sites, cars=cars, **values, meta=meta, _system=system, _source=source)
