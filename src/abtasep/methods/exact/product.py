"""A finite ring of queues with product form (section 3.2), in the kind of number asked for.

No chain is built: every value is a ratio of partition functions. To vouch for digits, a calculation is repeated at
rising precision, and so must return its numbers as one flat list.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from abtasep._support.types import Real, Reals, Row, Value
from abtasep.methods.exact.limits import Numbers
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.ring_states import acts_as_if_alone
from abtasep.models.system import QueueSystem
from abtasep.numeric.precision import RATIONAL, Arithmetic, float_or_digits, rounded, to_digits, to_fraction
from abtasep.numeric.queues.level_weights import has_product_form
from abtasep.numeric.queues.rings.finite_ring import FiniteRing
from abtasep.numeric.queues.rings.ring_laws import RingLaws


@dataclass(frozen=True)
class QueueRing:
    """A ring with `copies` queues of each of these `kinds`, in any order, that hold so many `clients`.

    If it stands for a lattice, its clients are of the `client_species`. `shares` then has, for each kind of car whose
    flow is wanted, its share of the queues.
    """

    kinds: Sequence[Levels]
    copies: Sequence[int]
    clients: int
    shares: Mapping[str, Fraction] = field(default_factory=dict)
    client_species: str = ""

    @property
    def sites(self) -> int:
        """The queues and the clients together."""
        return sum(self.copies) + self.clients


def queue_ring(system: QueueSystem) -> QueueRing:
    """Return the ring of a user's queue models."""
    kinds = len(system.kinds)
    return QueueRing(system.levels, [system.queues // kinds] * kinds, system.clients)


def is_product(system: QueueSystem) -> bool:
    """Return whether the ring's law is the product of its queues' laws with Poisson arrivals."""
    return all(
        acts_as_if_alone(kind, system.queues, system.clients) and has_product_form(kind)
        for kind in system.levels
    )


class _Law(NamedTuple):
    """A table in two parts: the `rows` hold the labels, and the `columns` the numbers, at the working precision."""

    rows: list[Row]
    columns: dict[str, Sequence[Real]]


def _logs(values: Reals, arithmetic: Arithmetic) -> list[Real]:
    # The logarithm of a probability of 1 must come out as 0 at every precision.
    return [arithmetic.denoised(arithmetic.log(value), 1) for value in values]


class ProductObservables:
    """The means of a ring with product form. `values` and `flows` are as for a chain."""

    def __init__(self, ring: QueueRing, numbers: Numbers) -> None:
        self._ring = ring
        self._numbers = numbers
        found = (
            self._main_values(RATIONAL)
            if numbers.rational
            else float_or_digits(self._main_values, numbers.digits)
        )
        flow, variance, throughput, normalisation, *by_kind = found
        self._mean_lengths: list[Value] = list(by_kind[: len(ring.kinds)])
        self.flows: dict[str, Value] = dict(zip(ring.shares, by_kind[len(ring.kinds) :]))
        self.values: Row = {
            "flow": flow,
            "variance": variance,
            "throughput": throughput,
            "partition_function" if numbers.rational else "log_partition_function": normalisation,
        }

    def _main_values(self, arithmetic: Arithmetic) -> list[Real]:
        ring = self._ring
        solved = FiniteRing(ring.kinds, ring.copies, ring.clients, arithmetic)
        mean, variance = solved.flow_moments()
        normalisation = (
            arithmetic.number(solved.partition_function)
            if arithmetic is RATIONAL
            else solved.log_partition_function
        )
        flow = mean / ring.sites
        return [
            flow,
            variance / ring.sites,
            mean / sum(ring.copies),
            normalisation,
            *solved.mean_lengths(),
            # No car passes another, so all have the same mean speed.
            *(flow * arithmetic.number(share) for share in ring.shares.values()),
        ]

    def mean_lengths(self) -> list[Value]:
        """Return the mean length of each kind of queue."""
        return self._mean_lengths

    def _rows(self, read: Callable[[RingLaws, Arithmetic], _Law]) -> list[Row]:
        """The rows of a law, with every digit vouched for."""
        runs: list[_Law] = []  # one for each precision that is tried

        def flat_values(arithmetic: Arithmetic) -> list[Real]:
            laws = RingLaws(self._ring.kinds, self._ring.copies, self._ring.clients, arithmetic)
            runs.append(read(laws, arithmetic))
            return [value for column in runs[-1].columns.values() for value in column]

        values = (
            flat_values(RATIONAL) if self._numbers.rational else to_digits(flat_values, self._numbers.digits)
        )
        rows, columns = runs[-1]
        # The values are the columns end to end, so those of one row are len(rows) apart.
        return [row | dict(zip(columns, values[index :: len(rows)])) for index, row in enumerate(rows)]

    def queue_law(self, kind: int) -> list[Row]:
        """Return a row for each length and phase that one `kind` of queue can have."""
        phases = self._ring.kinds[kind].phases

        def read(laws: RingLaws, arithmetic: Arithmetic) -> _Law:
            law = laws.queue_law(kind)
            occurs = law > 0
            rows = [{"n": length, "phase": phases[phase]} for length, phase in np.argwhere(occurs).tolist()]
            columns: dict[str, Sequence[Real]] = {"probability": list(law[occurs])}
            if arithmetic is not RATIONAL:
                columns["log_probability"] = _logs(law[occurs], arithmetic)
            return _Law(rows, columns)

        return self._rows(read)

    def phases_per_site(self, kind: int) -> dict[str, Value]:
        """Return the mean number of queues of one `kind` that are in each phase, over the number of sites."""
        ring = self._ring

        def read(laws: RingLaws, _: Arithmetic) -> _Law:
            densities = laws.queue_law(kind).sum(axis=0) * ring.copies[kind] / ring.sites
            return _Law([{"phase": phase} for phase in ring.kinds[kind].phases], {"density": list(densities)})

        return {row["phase"]: row["density"] for row in self._rows(read)}

    def flow_law(self) -> list[Row]:
        """Return a row for each value of the instantaneous flow, with the joint partition function Z_L[N, Phi]."""

        def read(laws: RingLaws, arithmetic: Arithmetic) -> _Law:
            joint = laws.joint()
            flows = [phi / self._ring.sites for phi in joint]
            weights = np.array(list(joint.values()))
            law = weights / weights.sum()
            columns: dict[str, Sequence[Real]] = {"probability": list(law)}
            if arithmetic is RATIONAL:
                columns["partition_function"] = list(weights)
                return _Law([{"flow": to_fraction(flow)} for flow in flows], columns)
            columns["log_probability"] = _logs(law, arithmetic)
            columns["log_partition_function"] = _logs(weights, arithmetic)
            return _Law([{"flow": rounded(flow, self._numbers.digits)} for flow in flows], columns)

        return self._rows(read)
