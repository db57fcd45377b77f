"""One queue with Poisson arrivals, simulated: its law, and the moments of its length and of its service rate.

The paper's section 4.2 builds the fluctuations of a ring's flow from three such moments of one queue, which it calls
h_ss, h_st and h_tt. Here s stands for the length n, and t for the service rate μ.
"""

from dataclasses import dataclass

from abtasep._support.errors import InputError
from abtasep._support.results import Result
from abtasep._support.types import Floats, Meta, NumberLike, Parameters
from abtasep._support.wording import parameter_setting
from abtasep._support.workers import run_steps
from abtasep.models.composition import with_composition
from abtasep.models.files import ModelLike, load_queue
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.queues.stability import check_stable
from abtasep.models.sizes import read_workers
from abtasep.sim.engine import EVENTS, FLOW, FLOW_SQUARED, HOPS
from abtasep.sim.kernels.lone_queue import LAW, LAW_LEVELS, LENGTH, LENGTH_FLOW, LENGTH_SQUARED, LoneQueue
from abtasep.sim.random import Seed
from abtasep.sim.replicas import Replicas
from abtasep.sim.statistics import covariance, estimate


@dataclass(frozen=True, repr=False)
class QueueSimulation(Result):
    """What `simulate_alone` measured on one queue. Each estimate has its standard error, named with ``_error``.

    Attributes
    ----------
    flow, flow_error : float
        The rate of departures.
    variance, variance_error : float
        The variance of the service rate, which is the paper's h_tt.
    mean_length, mean_length_error : float
        The mean number of clients.
    length_variance, length_variance_error : float
        The variance of that number, h_ss.
    covariance, covariance_error : float
        The covariance of that number and the service rate, h_st.
    law, law_error : ndarray
        ``law[n, phase]`` is the share of the time spent with n clients in that phase, for n below 64.
    events : int
        The arrivals, departures and switches of phase in the measured time of all replicas.
    converged : bool
        Whether the error bars passed every check. If not, `warnings` say why.
    kind : str
        Always "estimate".
    meta : dict
        What reproduces the run: the model, its parameters, the times and the seed.

    Examples
    --------
    An M/M/1 queue at half load is empty half of the time:

    >>> run = ab.simulate_alone("mm1", {"lambda": 1, "mu": 2}, time=100_000, burn_in=100, rng=0)
    >>> run.law.shape
    (64, 1)
    >>> print(f"{run.law[0, 0]:.1f}")
    0.5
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
    meta: Meta

    kind = "estimate"
    _columns = (
        "flow",
        "flow_error",
        "variance",
        "variance_error",
        "mean_length",
        "mean_length_error",
        "length_variance",
        "length_variance_error",
        "covariance",
        "covariance_error",
        "events",
        "kind",
        "converged",
    )


def _pooled_result(queue: QueueModel, runs: Replicas) -> QueueSimulation:
    """The estimates from finished runs."""
    series = runs.series()
    flow = estimate(series[HOPS])
    length = estimate(series[LENGTH])
    h_tt = covariance(series[FLOW], series[FLOW], series[FLOW_SQUARED])
    h_ss = covariance(series[LENGTH], series[LENGTH], series[LENGTH_SQUARED])
    h_st = covariance(series[LENGTH], series[FLOW], series[LENGTH_FLOW])
    time_shares = series[LAW:].transpose(1, 2, 0)  # [run, bin, state of the queue]
    law = estimate(time_shares)
    warnings = runs.warnings(series[HOPS], series[LENGTH])
    return QueueSimulation(
        flow=float(flow.value),
        flow_error=float(flow.error),
        variance=float(h_tt.value),
        variance_error=float(h_tt.error),
        mean_length=float(length.value),
        mean_length_error=float(length.error),
        length_variance=float(h_ss.value),
        length_variance_error=float(h_ss.error),
        covariance=float(h_st.value),
        covariance_error=float(h_st.error),
        law=law.value.reshape(LAW_LEVELS, -1),
        law_error=law.error.reshape(LAW_LEVELS, -1),
        events=runs.total(EVENTS),
        converged=not warnings,
        meta=with_composition(queue._meta() | runs.meta(warnings), queue, is_alone=True),
    )


def simulate_alone(
    model: ModelLike,
    parameters: "Parameters | None" = None,
    *,
    time: NumberLike | None = None,
    burn_in: NumberLike | None = None,
    replicas: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool = False,
) -> QueueSimulation:
    """Simulate one queue with Poisson arrivals, exactly in continuous time. It starts empty.

    Parameters
    ----------
    model : str, path or QueueModel
        A queue model: the name of a built-in one, a file, or a loaded model.
    parameters : dict, optional
        Values for the model's parameters. The arrival rate is the parameter ``"lambda"``, which must have a value.
    time : number, optional
        The measured time of each replica. The default takes under a second, and is bounded as in `simulate`.
    burn_in : number, optional
        The time that each replica runs before it is measured. The default is at least a quarter of `time`.
    replicas : int, default 1
        The number of independent copies of the queue, whose measurements are pooled.
    rng : int, numpy.random.Generator or None
        The seed, or what to draw one from. One seed gives one result, whatever the number of `workers`.
    workers : int, optional
        The most threads to share the replicas among. The default is one for each core.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    QueueSimulation
        The queue's law and moments, with their standard errors.

    Raises
    ------
    InputError
        If the model is not a queue, if it has no arrival rate or no single steady state at that rate, or if an
        argument is out of range.
    LimitError
        If the run would take over a year.

    Examples
    --------
    An M/M/1 queue with λ = 1 and μ = 2 holds λ / (μ - λ) = 1 client on average:

    >>> run = ab.simulate_alone("mm1", {"lambda": 1, "mu": 2}, time=100_000, burn_in=100, rng=0)
    >>> abs(run.mean_length - 1) < 5 * run.mean_length_error
    True
    """
    queue = load_queue(model, parameters, "a simulation of one queue alone")
    threads = read_workers(workers)
    if "lambda" not in queue.parameters:
        raise InputError(f"a queue alone needs its arrival rate: set it with {parameter_setting('lambda')}")
    levels = levels_of(queue)
    arrival_rate = float(queue.parameters["lambda"])
    check_stable(levels, arrival_rate)
    runs = Replicas(LoneQueue(levels, arrival_rate), time, burn_in, replicas, rng)
    run_steps(runs.jobs(), threads, "simulating", progress)
    return _pooled_result(queue, runs)
