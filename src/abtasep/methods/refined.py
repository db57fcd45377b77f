"""The `refined` method: a tandem's fixed point where the model is a ring of queues, and clusters of sites otherwise."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from abtasep.errors import ConvergenceError, InputError, LimitError
from abtasep.models.bonds import bonds_of
from abtasep.models.expressions import whole_number
from abtasep.models.lattice import LatticeModel
from abtasep.models.levels import levels_of
from abtasep.models.mappings import as_queue
from abtasep.models.queue import QueueModel
from abtasep.numeric import clusters
from abtasep.numeric.cluster_flow import ClusterFlow
from abtasep.numeric.large_ring import LargeRing
from abtasep.numeric.tandem import Tandem
from abtasep.numeric.uniform_state import UniformState
from abtasep.symbolic.ensemble import share_function
from abtasep.symbolic.hydro import MeanField

MAX_TANDEM_ORDER, MAX_TANDEM_STATES = 12, 600
LARGEST_ERROR = 0.25  # relative; beyond it, no flow is given
_LEAST_ERROR = 4e-3  # relative; two orders can agree by chance
_LARGEST_DRIFT = 0.02  # relative; faster changes are spurious, and show in the spread
_ADVICE = "raise --order, or simulate"


class _Found(NamedTuple):
    """`jammed_flow` is that of the steady state, where `flow` is that of a metastable free flow.

    `cause` says what sets the error, where a higher order would not lessen it.
    """

    flow: float
    error: float
    jammed_flow: float | None = None
    cause: str | None = None


Estimate = Callable[[Fraction], _Found]


def _checked(order: int | None, default: int, most: int) -> int:
    if order is not None and order > most:
        raise LimitError(
            f"order {order} is too large for this model; the largest that fits in memory and precision is {most}"
        )
    return order or max(1, min(default, most))


def _by_tandem(queue: QueueModel, order: int | None) -> tuple[Estimate, int]:
    """Order k pools three runs, with k + 3, k + 4 and k + 5 hidden states. Their spread and drift are its error."""
    phases = len(queue.phases)
    order = _checked(order, 3 if phases <= 4 else 1, min(MAX_TANDEM_ORDER, MAX_TANDEM_STATES // phases - 5))
    tandem, steps = Tandem(levels_of(queue).table(1), 2 * order + 9), 50 * order

    def estimate(density: Fraction) -> _Found:
        share, mean = map(float, share_function(queue.clients)(density))
        runs: Any = [tandem.throughputs(mean, order + more, steps) for more in (3, 4, 5)]
        # No steady flow is faster than a large jam drains, though a run can take long to grow one.
        ceiling = tandem.drain * tandem.unit * mean
        ends = np.array([run[-1] for run in runs])
        if (
            ends.min() > ceiling * (1 + _LEAST_ERROR)
            and min(map(len, runs)) <= steps
            and np.ptp(ends) < _LEAST_ERROR * ends.min()
        ):
            # Jams that formed at any rate worth waiting for would have kept the runs drifting.
            return _Found(
                float(share * np.median(ends)),
                float(share * _LEAST_ERROR * ends.max()),
                float(share * ceiling),
            )
        runs = np.array([np.pad(run, (0, steps + 1 - len(run)), "edge") for run in runs])
        # Quantiles, since a spurious mode can capture one run, or all of them for a while.
        low, flow, high = np.quantile(runs[:, steps // 2 :].clip(max=ceiling), [0.25, 0.5, 0.75])
        early, late = (np.median(part) for part in np.array_split(runs, 3, axis=1)[1:])
        drift = 2 * min(abs(late - early), _LARGEST_DRIFT * flow) - max(late - ceiling, 0)
        return _Found(float(share * flow), float(share * (high - low + max(drift, 0) + _LEAST_ERROR * flow)))

    return estimate, order


def _by_clusters(model: LatticeModel, uniform: UniformState, order: int | None) -> tuple[Estimate, int]:
    """Order k keeps k + 1 sites."""
    bonds = bonds_of(model)
    order = _checked(
        order, *(int(np.log(most) / np.log(bonds.species)) - 1 for most in (800, clusters.MAX_STATES))
    )
    ladder = ClusterFlow(bonds, order + 1)

    def estimate(density: Fraction) -> _Found:
        flow, error, cause = ladder.estimate(np.array(uniform.densities(density)[:-1], float))
        return _Found(flow, error + _LEAST_ERROR * abs(flow), cause=cause)

    return estimate, order


def refined_theory(
    model: LatticeModel, order: Any, digits: int | None
) -> Callable[[Fraction], dict[str, Any]]:
    order, queue = None if order is None else whole_number(order, "order", 1, 10**9), None
    uniform = UniformState(MeanField(model))
    uniform.densities(Fraction(1, 2))  # refuses a model whose flow depends on its start
    with suppress(InputError):
        queue = as_queue(model)
    with suppress(InputError):
        # Under partial balance a Poisson stream is the fixed point, so every order is exact.
        if queue and (ring := LargeRing(queue, digits)).is_exact:
            return lambda density: ring.diagram(density) | {"flow_error": 0.0, "converged": True}
    try:
        estimate, order = (
            _by_tandem(queue, order)
            if queue and bonds_of(model).moves
            else _by_clusters(model, uniform, order)
        )
    except np.linalg.LinAlgError:  # a long queue has no single law of its phase
        estimate, order = _by_clusters(model, uniform, order)

    def values(density: Fraction) -> dict[str, Any]:
        found: dict[str, Any] = {"kind": "approximation", "order": order}

        def failed(reason: str) -> dict[str, Any]:
            return found | {"flow": None, "converged": False, "warning": f"not converged: {reason}"}

        try:
            flow, error, jammed, cause = _Found(0.0, 0.0) if density in (0, 1) else estimate(density)
        except ConvergenceError as reason:
            return failed(f"{reason}; {_ADVICE}")
        if not error <= LARGEST_ERROR * abs(flow) + 1e-12:
            spread = f"successive orders leave it anywhere in {flow - error:.2g} to {flow + error:.2g}"
            return failed(f"{cause}; simulate instead" if cause else f"{spread}; {_ADVICE}")
        if jammed is not None:
            error += flow - jammed
            found["jammed_flow"] = jammed
            found["warning"] = (
                f"this free flow is metastable: jams hardly ever form, but one would last and leave a "
                f"flow of {jammed:.4g}"
            )
        return found | {"flow": flow, "flow_error": error, "converged": True}

    return values
