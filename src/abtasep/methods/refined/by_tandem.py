"""The refined flow of a model that is a ring of queues, from three runs of `numeric.refined.tandem`.

A *run* follows the stream of departures down a long tandem, one queue at each step, and gives the throughput at every
step. Order k makes three runs of 50 k steps, with k + 3, k + 4 and k + 5 hidden states. The flow is the median over
their second halves. The error is their spread, plus their drift.

A *jam* is a long row of empty queues, and it loses queues at the rate `Tandem.drain`. Traffic with the throughput q
and the mean length m adds queues to it at the rate q/m. So above the *ceiling* q = drain m, a jam would grow. Runs that
stay above the ceiling have not formed their jams yet: they show a metastable free flow.

An *image* of a model has its cars and holes exchanged, or is seen in a mirror, or both. It has the same flow up to the
sign, and may be a ring of queues where the model is none.

The step counts and the thresholds were chosen on the reference points of docs/diagrams.md, and on random rates other
than those reported there.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from abtasep._support.errors import ConvergenceError, InputError
from abtasep._support.linear import SeveralLaws
from abtasep._support.types import Floats
from abtasep.methods.refined.estimate import (
    LEAST_ERROR,
    Approximation,
    Estimate,
    chosen_order,
    no_estimate,
    raise_the_order,
)
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.mappings import as_queue
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.numeric.refined.tandem import Tandem
from abtasep.symbolic.queues.ensemble import share_function

MAX_ORDER = 12  # set by the precision of float64
MAX_STATES = 600  # phases times hidden states; set by memory
_DEFAULT_ORDER = 3
_MOST_PHASES_AT_DEFAULT_ORDER = 4  # with more, the default is order 1, to keep a point within seconds
_STEPS_PER_ORDER = 50
_MORE_HIDDEN_STATES = (3, 4, 5)  # each run's hidden states, less the order
_LARGEST_DRIFT = 0.02  # relative; faster changes are spurious, and show in the spread
_LEAST_FALL = 0.01  # relative, over a third of a run; simulations found jams wherever runs fell faster
# An image's error is multiplied by this, since the rule for errors was tuned on the two-speed model only. It comes from
# benchmarks/cluster_error.py.
_IMAGE_MARGIN = 2


def _is_stuck_in_free_flow(runs: Sequence[Floats], steps: int, ceiling: float) -> bool:
    """Whether the runs agree above the ceiling, and one has stopped early at a fixed point.

    Jams that formed at any rate worth waiting for would have kept them drifting.
    """
    ends = np.array([run[-1] for run in runs])
    is_above = ends.min() > ceiling * (1 + LEAST_ERROR)
    one_has_stopped = min(map(len, runs)) <= steps
    return bool(is_above and one_has_stopped and np.ptp(ends) < LEAST_ERROR * ends.min())


def _pooled(runs: Sequence[Floats], steps: int, ceiling: float, order: int) -> Estimate:
    """The throughput of a queue, from runs that have up to `steps` + 1 values each."""
    if _is_stuck_in_free_flow(runs, steps, ceiling):
        ends = [run[-1] for run in runs]
        return Estimate(float(np.median(ends)), LEAST_ERROR * max(ends), order, jammed_flow=ceiling)
    # A run that settled early keeps its last value.
    by_step = np.array([np.pad(run, (0, steps + 1 - len(run)), "edge") for run in runs])
    # Quartiles, since a spurious mode can capture one run, or all of them for a while.
    low, median, high = np.quantile(by_step[:, steps // 2 :].clip(max=ceiling), [0.25, 0.5, 0.75])
    _, middle_third, last_third = (float(np.median(part)) for part in np.array_split(by_step, 3, axis=1))
    # Allow for twice as much drift again, except for what would only bring the runs down to the ceiling.
    drift = 2 * min(abs(last_third - middle_third), _LARGEST_DRIFT * median) - max(last_third - ceiling, 0)
    error = high - low + max(drift, 0) + LEAST_ERROR * median
    # Runs that linger above the ceiling make jams so slowly that a ring may never see one.
    lingers = last_third > ceiling + error and middle_third - last_third < _LEAST_FALL * last_third
    return Estimate(median, error, order, free_flow=last_third if lingers else None)


def by_tandem(queue: QueueModel, order: int | None) -> Approximation | None:
    """Return the approximation for a ring of this `queue`.

    Return None if its rates depend on more than whether it is empty, or if a busy queue's phase has no single law.
    """
    levels = levels_of(queue)
    if levels.threshold > 1:
        return None
    phases = len(queue.phases)
    default = _DEFAULT_ORDER if phases <= _MOST_PHASES_AT_DEFAULT_ORDER else 1
    highest_order = min(MAX_ORDER, MAX_STATES // phases - max(_MORE_HIDDEN_STATES))
    chosen = chosen_order(order, default, highest_order)
    hidden_states = [chosen + more for more in _MORE_HIDDEN_STATES]
    steps = _STEPS_PER_ORDER * chosen
    probes = (
        2 * max(hidden_states) - 1
    )  # a fit needs about one for each hidden state; the rest give it a choice
    try:
        tandem = Tandem(levels.table(1), probes)
    except (SeveralLaws, np.linalg.LinAlgError):
        return None

    def estimate(density: Fraction) -> Estimate:
        queues_per_site, mean_length = map(float, share_function(queue.clients)(density))
        try:
            runs = [tandem.throughputs(mean_length, states, steps) for states in hidden_states]
        except ConvergenceError as reason:
            return no_estimate(chosen, f"{reason}; {raise_the_order()}")
        ceiling = tandem.drain * tandem.unit * mean_length
        return _pooled(runs, steps, ceiling, chosen).scaled(queues_per_site, queues_per_site)

    return Approximation(chosen, estimate)


def image_of(model: LatticeModel, is_exchanged: bool, is_mirrored: bool) -> LatticeModel:
    """Return `model` with its cars and holes exchanged, or seen in a mirror, or both."""
    image = copy.copy(model)
    if is_exchanged:
        image.cars = model.holes
        image.holes = model.cars
        image.species = model.holes + model.cars
    if is_mirrored:
        image.rules = tuple(
            replace(rule, before=rule.before[::-1], after=rule.after[::-1]) for rule in model.rules
        )
    return image


def _through_image(tandem: Approximation, is_exchanged: bool, is_mirrored: bool) -> Approximation:
    sign = 1 if is_exchanged == is_mirrored else -1  # each of the two reverses the flow

    def estimate(density: Fraction) -> Estimate:
        return tandem.at(1 - density if is_exchanged else density).scaled(sign, _IMAGE_MARGIN)

    return Approximation(tandem.order, estimate)


def by_tandem_of_image(model: LatticeModel, order: int | None) -> Approximation | None:
    """Return the approximation through the first image of `model` that is a ring of queues; or None if none is."""
    for is_exchanged, is_mirrored in ((True, True), (False, True), (True, False)):
        try:
            tandem = by_tandem(as_queue(image_of(model, is_exchanged, is_mirrored)), order)
        except InputError:
            continue  # it is no ring of queues, or the order is too high for it
        if tandem:
            return _through_image(tandem, is_exchanged, is_mirrored)
    return None
