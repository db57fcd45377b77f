"""One queue with Poisson arrivals, simulated: its law and the covariance of its length and service rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from abtasep._support.errors import InputError
from abtasep._support.results import Result
from abtasep._support.workers import run_steps
from abtasep.models.composition import with_composition
from abtasep.models.files import ModelLike, load_queue
from abtasep.models.queues.graph import check_stable
from abtasep.models.queues.levels import levels_of
from abtasep.models.sizes import read_workers
from abtasep.sim.engine import EVENTS, FLOW, FLOW_SQUARED, HOPS, Floats
from abtasep.sim.kernels.lone_queue import LAW, LAW_LEVELS, LENGTH, LENGTH_FLOW, LENGTH_SQUARED, LoneQueue
from abtasep.sim.random import Seed
from abtasep.sim.replicas import Replicas
from abtasep.sim.statistics import covariance, estimate


@dataclass(frozen=True, repr=False)
class QueueSimulation(Result):
    """`flow` is the rate of departures and `variance` that of the service rate, h_tt.

    `length_variance` is h_ss and `covariance` h_st. `law[n, phase]` covers the first 64 levels.
    """

    flow: float
    flow_error: float
    variance: float
    variance_error: float
    mean_length: float
    mean_length_error: float
    length_variance: float
    length_variance_error: float
    covariance: float
    covariance_error: float
    law: Floats
    law_error: Floats
    events: int
    converged: bool
    meta: dict[str, Any]

    kind = "estimate"
    _columns = (
        *("flow", "flow_error", "variance", "variance_error", "mean_length", "mean_length_error"),
        *("length_variance", "length_variance_error", "covariance", "covariance_error"),
        *("events", "kind", "converged"),
    )


def simulate_alone(
    model: ModelLike,
    parameters: Mapping[Any, Any] | None = None,
    *,
    time: Any = None,
    burn_in: Any = None,
    replicas: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool = False,
) -> QueueSimulation:
    """Simulate one queue with Poisson arrivals at the rate given by the parameter `lambda`."""
    queue, threads = load_queue(model, parameters, "a simulation of one queue alone"), read_workers(workers)
    if "lambda" not in queue.parameters:
        raise InputError("a queue alone needs its arrival rate: set it with -p lambda=VALUE")
    levels, arrival_rate = levels_of(queue), float(queue.parameters["lambda"])
    check_stable(levels, arrival_rate)
    runs = Replicas(LoneQueue(levels, arrival_rate), time, burn_in, replicas, rng)
    run_steps(runs.jobs(), threads, "simulating", progress)
    series = runs.series()
    estimates = {
        "flow": estimate(series[HOPS]),
        "variance": covariance(series[FLOW], series[FLOW], series[FLOW_SQUARED]),
        "mean_length": estimate(series[LENGTH]),
        "length_variance": covariance(series[LENGTH], series[LENGTH], series[LENGTH_SQUARED]),
        "covariance": covariance(series[LENGTH], series[FLOW], series[LENGTH_FLOW]),
    }
    fields: dict[str, Any] = {}
    for name, (value, error) in estimates.items():
        fields |= {name: float(value), f"{name}_error": float(error)}
    law, law_error = (part.reshape(LAW_LEVELS, -1) for part in estimate(series[LAW:].transpose(1, 2, 0)))
    warnings = runs.warnings(series[HOPS], series[LENGTH])
    meta = with_composition(queue._meta() | runs.meta(warnings), queue, is_alone=True)
    return QueueSimulation(
        **fields, law=law, law_error=law_error, events=runs.total(EVENTS), converged=not warnings, meta=meta
    )
