"""The result of `exact`, and the further tables that it can give."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic

from typing_extensions import TypeVar

from abtasep._support.cells import printable
from abtasep._support.errors import InputError, LimitError
from abtasep._support.results import Result, Table, make_table
from abtasep._support.types import Meta, NumbersLike, Row
from abtasep.methods.exact.chain import ExactChain, SeveralClasses
from abtasep.methods.exact.limits import Numbers
from abtasep.methods.exact.mapped import MappedObservables
from abtasep.methods.exact.observables import ChainObservables
from abtasep.methods.exact.product import ProductObservables
from abtasep.methods.exact.sources import Source, chain_observables
from abtasep.models.expressions import whole_number
from abtasep.models.sizes import read_values
from abtasep.models.system import QueueSystem
from abtasep.numeric.chains.spectrum import Spectrum

# The kind that was asked for.
Number = TypeVar("Number", covariant=True, default=float)

# The tilted rates of a hop forward and a hop back then differ by e^60, which is already far past float64's digits.
MAX_THETA = 30


@dataclass(frozen=True, repr=False, kw_only=True)
class ExactSolution(Result, Generic[Number]):
    """The result of `exact`: the steady state of a finite system.

    Values are floats, Decimals, Fractions or SymPy formulas, as asked; so are those in the methods' tables. A method
    that is for the other kind of model, lattice or queue, raises an `InputError`.

    Attributes
    ----------
    sites : int
        The size of the road.
    cars : int or None
        Their number, or None if they come and go.
    density
        Cars per site, as a float. If they come and go it is their mean, in the kind of number asked for.
    flow
        Net hops per bond and unit of time.
    flows : dict
        The flow of each conserved kind of car, by name. It is empty unless a mixture was asked for. Rows have these
        as `flow_F`, `flow_S` and so on.
    variance
        `sites` times the variance of the instantaneous flow.
    current_variance
        The variance of the net number of hops, per unit of time over long times. None unless it was asked for.
    states : int or None
        The recurrent states, with the rotations of a uniform ring merged. None if no chain was needed.
    residual : float or None
        In float64, the net flux that is left in the states, over the total flux.
    throughput, partition_function, log_partition_function
        For queue models with product form: the rate of departures from each queue, and Z_L[N] (in rationals) or else
        its logarithm.
    kind : str
        Always "exact".

    Examples
    --------
    >>> ring = ab.exact("tasep", sites=4, cars=2, rational=True)
    >>> [(row["configuration"], str(row["probability"])) for row in ring.law().rows]
    [('AAOO', '2/3'), ('AOAO', '1/3')]
    """

    sites: int
    cars: int | None
    density: float | Number
    flow: Number
    flows: dict[str, Number] = field(default_factory=dict)
    variance: Number
    current_variance: Number | None = None
    states: int | None = None
    residual: float | None = None
    throughput: Number | None = None
    partition_function: Number | None = None
    log_partition_function: Number | None = None
    meta: Meta
    _problem: ExactChain = field(compare=False)
    _source: Source | None = field(compare=False)  # of the values above

    kind = "exact"
    _columns = (
        *("sites", "cars", "density", "flow", "variance", "current_variance", "states", "residual"),
        *("throughput", "partition_function", "log_partition_function", "kind"),
    )

    def table(self) -> Table:
        """Return the result as one row, which can be saved or turned into CSV, JSON or a DataFrame."""
        row = {name: getattr(self, name) for name in self._columns}
        return make_table([row | {f"flow_{name}": flow for name, flow in self.flows.items()}], **self.meta)

    @contextmanager
    def _needing_chain(self) -> Iterator[None]:
        """Say why a table is refused although the flow was not."""
        try:
            yield
        except (LimitError, SeveralClasses) as error:
            if not isinstance(self._source, MappedObservables):
                raise
            raise type(error)(f"the mapping to queues does not give this table, and {error}") from None

    @cached_property
    def _of_chain(self) -> ChainObservables:
        """The means of the chain, which is solved here if the main values did not need it."""
        if isinstance(self._source, ChainObservables):
            return self._source
        system = self._problem.system
        if isinstance(system, QueueSystem) and not system.queues:
            raise InputError("this ring has no queues, only clients, so there is no law to show")
        with self._needing_chain():
            return chain_observables(self._problem)

    @property
    def _of_species(self) -> ChainObservables | MappedObservables:
        source = self._source
        return source if isinstance(source, MappedObservables) and source.knows_species else self._of_chain

    def _of_queues(self, what: str) -> ChainObservables | ProductObservables:
        if not isinstance(self._problem.system, QueueSystem):
            raise InputError(f"{what} is for queue models")
        return self._source if isinstance(self._source, ProductObservables) else self._of_chain

    def _spectrum(self, is_merged: bool) -> Spectrum:
        problem = self._problem
        if is_merged != problem.is_merged or problem.numbers.symbolic:
            problem = replace(problem, is_merged=is_merged, numbers=Numbers())
        with self._needing_chain():
            return Spectrum(problem.chain)

    def _table(self, rows: list[Row]) -> Table:
        if self._problem.numbers.rational:
            rows = [{name: printable(value) for name, value in row.items()} for row in rows]
        return make_table(rows, **self.meta, kind=self.kind)

    def law(self) -> Table:
        """Return each recurrent `configuration`. Its `probability` includes that of its distinct `rotations`."""
        return self._table(self._of_chain.law())

    def flow_law(self) -> Table:
        """Return the law of the instantaneous flow; for queue models with product form also the joint Z_L[N, Phi]."""
        return self._table((self._source or self._of_chain).flow_law())

    def species(self) -> Table:
        """Return the density of each species of a lattice."""
        return self._table(self._of_species.species())

    def profile(self) -> Table:
        """Return the density of cars, and of each species, at each site of a lattice."""
        return self._table(self._of_species.profile())

    def jams(self) -> Table:
        """Return, by `length` and `leader`, the mean number of jams `per_site`, and their share of all jams."""
        return self._table(self._of_chain.jams())

    def correlations(self) -> Table:
        """Return the probability that two sites at each `distance` both hold cars."""
        return self._table(self._of_chain.correlations())

    def queue_law(self, queue: int = 0) -> Table:
        """Return the law of one queue in the ring.

        Parameters
        ----------
        queue : int
            Which of the models given, counted from 0.

        Returns
        -------
        Table
            The `probability` of each length `n` and `phase`.
        """
        kind = whole_number(queue, "queue", 0, len(self._problem.system.models) - 1)
        return self._table(self._of_queues("the law of a queue").queue_law(kind))

    def mean_lengths(self) -> Table:
        """Return the mean length of a queue, for each of the models given."""
        pairs = zip(self._problem.system.models, self._of_queues("a mean length").mean_lengths())
        return self._table(
            [
                {"queue": index, "model": model.name, "mean_length": mean}
                for index, (model, mean) in enumerate(pairs)
            ]
        )

    def gap(self, *, merged: bool = True) -> Table:
        """Return the slowest rate of relaxation, in float64.

        Parameters
        ----------
        merged : bool
            Take the chain with rotations merged, which has only the modes that rotation leaves alone. The full chain
            also has density waves.

        Returns
        -------
        Table
            One row, with the `gap` and its angular `frequency`. Both are None if there is only one state.
        """
        eigenvalue = self._spectrum(merged).gap()
        row = {
            "gap": None if eigenvalue is None else eigenvalue.real,
            "frequency": None if eigenvalue is None else eigenvalue.imag,
            "chain": "merged" if merged and self._problem.space.cells.is_merged else "full",
        }
        return self._table([row])

    def current_deviations(self, theta: NumbersLike = "-1:1:21") -> Table:
        """Return the large deviations of the net number of hops, in float64.

        Parameters
        ----------
        theta : number, list or str
            The tilts, from -30 to 30; or less in proportion, if one move makes several hops.
            Text is a list or "START:STOP:COUNT".

        Returns
        -------
        Table
            For each tilt, `scgf` is the limit of log E[exp(theta hops)]/time, and `current` is its derivative.
            `rate` is the Legendre transform there: P(hops = current time) falls as exp(-rate time). `flow` is the
            current per bond.
        """
        tilts = [float(value) for value in read_values(theta, "theta")]
        if max(map(abs, tilts)) > MAX_THETA:
            raise InputError(f"theta must be from -{MAX_THETA} to {MAX_THETA}")
        spectrum = self._spectrum(is_merged=True)
        if max(map(abs, tilts)) * spectrum.most_hops > MAX_THETA:
            raise InputError(
                f"one move makes {spectrum.most_hops} hops, so theta must be from -{MAX_THETA}/{spectrum.most_hops} "
                f"to {MAX_THETA}/{spectrum.most_hops}"
            )
        rows = []
        for tilt in tilts:
            scgf, current = spectrum.tilted(tilt)
            flow = current / self._problem.system.bonds
            rows.append(
                {"theta": tilt, "scgf": scgf, "current": current, "flow": flow, "rate": tilt * current - scgf}
            )
        return self._table(rows)
