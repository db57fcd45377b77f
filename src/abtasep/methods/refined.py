"""The `refined` method: a tandem's fixed point where the model is a ring of queues, and clusters of sites otherwise."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from abtasep.errors import ConvergenceError, InputError, LimitError
from abtasep.models.bonds import bonds_of
from abtasep.models.expressions import whole_number
from abtasep.models.lattice import LatticeModel
from abtasep.models.levels import levels_of
from abtasep.models.mappings import as_queue
from abtasep.models.queue import QueueModel
from abtasep.numeric import clusters
from abtasep.numeric.large_ring import LargeRing
from abtasep.numeric.tandem import Tandem
from abtasep.numeric.uniform_state import UniformState
from abtasep.symbolic.ensemble import share_function
from abtasep.symbolic.hydro import MeanField

MAX_TANDEM_ORDER, MAX_TANDEM_STATES = 12, 600
LARGEST_ERROR = 0.15  # relative; beyond it, no flow is given
_LEAST_ERROR = 1e-3  # relative; two orders can agree by chance
Estimate = Callable[[Fraction], tuple[float, float]]


def _checked(order: int | None, default: int, most: int) -> int:
    if order is not None and order > most:
        raise LimitError(
            f"order {order} is too large for this model; the largest that fits in memory and precision is {most}"
        )
    return order or max(1, min(default, most))


def _by_tandem(queue: QueueModel, order: int | None) -> tuple[Estimate, int]:
    """Order k keeps 3k + 1 hidden states."""
    phases = len(queue.phases)
    order = _checked(
        order, 3 if phases <= 4 else 2, min(MAX_TANDEM_ORDER, (MAX_TANDEM_STATES // phases - 1) // 3)
    )
    tandem = Tandem(levels_of(queue).table(1), order + 3)
    stages = [(1, 1), *((3 * k + 1, 100 if k > 1 or order == 1 else 40) for k in range(1, order + 1))]

    def estimate(density: Fraction) -> tuple[float, float]:
        share, mean = map(float, share_function(queue.clients)(density))
        *_, lower, last = tandem.throughputs(mean, stages)
        tail = last[-len(last) // 3 :]
        value, ceiling = float(np.median(tail)), tandem.drain * tandem.unit * mean
        error = 2 * (
            abs(value - np.median(lower[-len(lower) // 3 :])) + np.ptp(np.quantile(tail, [0.1, 0.9]))
        )
        flow = min(value, ceiling)
        error = max(flow - min(value - error, ceiling), min(value + error, ceiling) - flow)
        return share * flow, share * float(error + _LEAST_ERROR * flow)

    return estimate, order


def _by_clusters(model: LatticeModel, uniform: UniformState, order: int | None) -> tuple[Estimate, int]:
    """Order k keeps k + 1 sites."""
    bonds = bonds_of(model)
    order = _checked(
        order, *(int(np.log(most) / np.log(bonds.species)) - 1 for most in (800, clusters.MAX_STATES))
    )
    closure = cache(lambda sites: clusters.Clusters(bonds, sites))

    def estimate(density: Fraction) -> tuple[float, float]:
        law, flows = np.array(uniform.densities(density)[:-1]), []
        # Where the mean field lacks a species, the clusters may not: give each a start.
        for kind in (law[: bonds.cars], law[bonds.cars :]):
            kind += (kind.mean() - kind) / 100
        for sites in range(1, order + 2):
            law = closure(sites).steady(law)
            flows.append(closure(sites).flow(law))
            law = closure(sites).longer(law)
        # Successive changes can shrink as slowly as a power of the size.
        changes = abs(np.diff(flows))[::-1]
        return flows[-1], float(
            (order + 1) * max(changes[0], changes[:2].mean()) + _LEAST_ERROR * abs(flows[-1])
        )

    return estimate, order


def refined_theory(
    model: LatticeModel, order: Any, digits: int | None
) -> Callable[[Fraction], dict[str, Any]]:
    order, queue = None if order is None else whole_number(order, "order", 1, 10**9), None
    uniform = UniformState(MeanField(model))
    uniform.densities(Fraction(1, 2))  # refuses a model whose flow depends on its start
    with suppress(InputError):
        queue = as_queue(model)
    estimate, order = (
        _by_tandem(queue, order) if queue and bonds_of(model).moves else _by_clusters(model, uniform, order)
    )
    with suppress(InputError):
        # Under partial balance a Poisson stream is the fixed point, so every order is exact.
        if queue and (ring := LargeRing(queue, digits)).is_exact:
            return lambda density: ring.diagram(density) | {"flow_error": 0.0, "converged": True}

    def values(density: Fraction) -> dict[str, Any]:
        found = {"kind": "approximation", "order": order}
        try:
            flow, error = (0.0, 0.0) if density in (0, 1) else estimate(density)
            if not error <= LARGEST_ERROR * abs(flow) + 1e-12:
                raise ConvergenceError(
                    f"successive orders leave it anywhere in {flow - error:.2g} to {flow + error:.2g}"
                )
        except ConvergenceError as reason:
            return found | {
                "flow": None,
                "converged": False,
                "warning": f"not converged: {reason}; raise --order, or simulate",
            }
        return found | {"flow": flow, "flow_error": error, "converged": True}

    return values
