"""A finite ring of queues with product form, in the kind of number asked for."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from abtasep.methods.exact.chain import Numbers
from abtasep.models.queues.levels import Levels
from abtasep.numeric.precision import RATIONAL, Arithmetic, float_or_digits, rounded, to_digits, to_fraction
from abtasep.numeric.queues.rings.finite_ring import FiniteRing
from abtasep.numeric.queues.rings.ring_laws import RingLaws

Rows = list[dict[str, Any]]


class ProductObservables:
    def __init__(self, kinds: Sequence[Levels], queues: int, clients: int, numbers: Numbers) -> None:
        self.kinds, self.numbers, self.sites = kinds, numbers, queues + clients
        self.size = (queues // len(kinds), clients)

        def compute(arithmetic: Arithmetic) -> list[Any]:
            ring = FiniteRing(kinds, *self.size, arithmetic)
            flow, variance = ring.flow_moments()
            whole = ring.partition_function if arithmetic is RATIONAL else ring.log_partition_function
            return [flow / self.sites, variance / self.sites, flow / queues, whole, *ring.mean_lengths()]

        values = compute(RATIONAL) if numbers.rational else float_or_digits(compute, numbers.digits)
        names = (
            "flow",
            "variance",
            "throughput",
            "partition_function" if numbers.rational else "log_partition_function",
        )
        self.values, self._mean_lengths = dict(zip(names, values)), values[len(names) :]

    def mean_lengths(self) -> list[Any]:
        return self._mean_lengths

    def _from_laws(self, read: Callable[[RingLaws, Arithmetic], Sequence[Any]]) -> list[Any]:
        def compute(arithmetic: Arithmetic) -> list[Any]:
            return list(read(RingLaws(self.kinds, *self.size, arithmetic), arithmetic))

        return compute(RATIONAL) if self.numbers.rational else to_digits(compute, self.numbers.digits)

    def _with_logs(self, values: Any, arithmetic: Arithmetic) -> list[Any]:
        return (
            []
            if arithmetic is RATIONAL
            else [arithmetic.denoised(arithmetic.log(value), 1) for value in values]
        )

    def queue_law(self, kind: int) -> Rows:
        states: list[Any] = []

        def read(laws: RingLaws, arithmetic: Arithmetic) -> list[Any]:
            law = laws.queue_law(kind)
            states[:] = np.argwhere(law > 0).tolist()
            return [*law[law > 0], *self._with_logs(law[law > 0], arithmetic)]

        values, phases = self._from_laws(read), self.kinds[kind].phases
        rows = [{"n": n, "phase": phases[phase]} for n, phase in states]
        return _with_columns(rows, values, ["probability", "log_probability"])

    def flow_law(self) -> Rows:
        flows: list[sp.Expr] = []

        def read(laws: RingLaws, arithmetic: Arithmetic) -> list[Any]:
            joint = laws.joint()
            flows[:] = joint
            weights = np.array(list(joint.values()))
            law = weights / weights.sum()
            return [
                *law,
                *(weights if arithmetic is RATIONAL else self._with_logs([*law, *weights], arithmetic)),
            ]

        values, is_rational = self._from_laws(read), self.numbers.rational
        shown: Any = to_fraction if is_rational else lambda value: rounded(value, self.numbers.digits)
        names = ["partition_function"] if is_rational else ["log_probability", "log_partition_function"]
        return _with_columns(
            [{"flow": shown(flow / self.sites)} for flow in flows], values, ["probability", *names]
        )


def _with_columns(rows: Rows, values: list[Any | Fraction], names: list[str]) -> Rows:
    """`values` hold one column after another."""
    return [row | dict(zip(names, values[index :: len(rows)])) for index, row in enumerate(rows)]
