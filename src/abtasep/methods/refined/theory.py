"""The `refined` method: a tandem's fixed point where the model is a ring of queues, and clusters of sites otherwise."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from abtasep._support.errors import ConvergenceError, InputError, LimitError
from abtasep.models.composition import small_rings_split
from abtasep.models.expressions import whole_number
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.mappings import as_queue
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.numeric.hydro.uniform_state import UniformState
from abtasep.numeric.queues.rings.large_ring import LargeRing
from abtasep.numeric.refined import clusters
from abtasep.numeric.refined.cluster_flow import ClusterFlow
from abtasep.numeric.refined.fronts import WIDEST_RATES, Fronts, are_rates_resolved
from abtasep.numeric.refined.tandem import Tandem
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.queues.ensemble import share_function

MAX_TANDEM_ORDER, MAX_TANDEM_STATES = 12, 600
LARGEST_ERROR = 0.25  # relative; beyond it, no flow is given
_LEAST_ERROR = 4e-3  # relative; two orders can agree by chance
_LARGEST_DRIFT = 0.02  # relative; faster changes are spurious, and show in the spread
_LEAST_FALL = 0.01  # relative, over a third of a run; simulations found jams wherever runs fell faster
_GOOD_ERROR = 0.02  # relative; below it, no slower route is tried
_NOTABLE = 0.1  # relative; a smaller shortfall is not named as the cause of a failure
_IMAGE_MARGIN = 2  # on the tandem's error, which was set for two speeds; from benchmarks/cluster_error.py
_ADVICE, _ONLY_ADVICE = "raise --order, or simulate", "simulate instead"


class _Found(NamedTuple):
    """`jammed_flow` is that of the steady state, where `flow` is that of a metastable free flow.

    `free_flow` is the reverse: a flow that may be metastable, where `flow` is that of the steady state.
    `cause` says what sets the error and what to do, unless that is the disagreement of successive orders.
    """

    flow: float
    error: float
    order: int
    jammed_flow: float | None = None
    free_flow: float | None = None
    cause: str | None = None

    @property
    def whole_error(self) -> float:
        """Spans both branches of a metastable flow."""
        branches = (self.jammed_flow, self.free_flow)
        return self.error + sum(abs(self.flow - other) for other in branches if other is not None)

    def is_within(self, relative_error: float) -> bool:
        return self.error <= relative_error * abs(self.flow) + 1e-12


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
        try:
            runs: Any = [tandem.throughputs(mean, order + more, steps) for more in (3, 4, 5)]
        except ConvergenceError as reason:
            return _Found(0.0, np.inf, order, cause=f"{reason}; {_ADVICE}")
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
                order,
                float(share * ceiling),
            )
        runs = np.array([np.pad(run, (0, steps + 1 - len(run)), "edge") for run in runs])
        # Quantiles, since a spurious mode can capture one run, or all of them for a while.
        low, flow, high = np.quantile(runs[:, steps // 2 :].clip(max=ceiling), [0.25, 0.5, 0.75])
        early, late = (np.median(part) for part in np.array_split(runs, 3, axis=1)[1:])
        drift = 2 * min(abs(late - early), _LARGEST_DRIFT * flow) - max(late - ceiling, 0)
        error = high - low + max(drift, 0) + _LEAST_ERROR * flow
        # Runs that linger above the ceiling make jams so slowly that a ring may never see one.
        lingers = late > ceiling + error and early - late < _LEAST_FALL * late
        free_flow = float(share * late) if lingers else None
        return _Found(float(share * flow), float(share * error), order, free_flow=free_flow)

    return estimate, order


def _by_clusters(model: LatticeModel, uniform: UniformState, order: int | None) -> tuple[Estimate, int]:
    """Order k keeps k + 1 sites."""
    bonds = bonds_of(moves_of(model))
    order = _checked(
        order, *(int(np.log(most) / np.log(bonds.species)) - 1 for most in (800, clusters.MAX_STATES))
    )
    ladder = ClusterFlow(bonds, order + 1)

    def estimate(density: Fraction) -> _Found:
        if not are_rates_resolved(bonds):
            cause = f"clusters cannot resolve rates more than {WIDEST_RATES:.0e} times apart; {_ONLY_ADVICE}"
            return _Found(0.0, np.inf, order, cause=cause)
        try:
            flow, error, lasting = ladder.estimate(np.array(uniform.densities(density)[:-1], float))
        except ConvergenceError as reason:
            return _Found(0.0, np.inf, order, cause=f"{reason}; {_ADVICE}")
        return _Found(
            flow, error + _LEAST_ERROR * abs(flow), order, cause=lasting and f"{lasting}; {_ONLY_ADVICE}"
        )

    return estimate, order


def _by_image(model: LatticeModel, order: int | None) -> Estimate | None:
    """By the tandem that the model is when seen in a mirror, or with cars and holes exchanged. None if it is not."""
    for is_exchanged, is_mirrored in ((True, True), (False, True), (True, False)):
        with suppress(InputError, LimitError, np.linalg.LinAlgError):
            tandem, _ = _by_tandem(as_queue(_image(model, is_exchanged, is_mirrored)), order)
            break
    else:
        return None
    sign = 1 if is_exchanged == is_mirrored else -1

    def estimate(density: Fraction) -> _Found:
        found = tandem(1 - density if is_exchanged else density)
        jammed, free = (flow and sign * flow for flow in (found.jammed_flow, found.free_flow))
        return _Found(sign * found.flow, _IMAGE_MARGIN * found.error, found.order, jammed, free, found.cause)

    return estimate


def _image(model: LatticeModel, is_exchanged: bool, is_mirrored: bool) -> LatticeModel:
    image, step = copy.copy(model), -1 if is_mirrored else 1
    if is_exchanged:
        image.cars, image.holes, image.species = model.holes, model.cars, model.holes + model.cars
    image.rules = tuple(
        replace(rule, before=rule.before[::step], after=rule.after[::step]) for rule in model.rules
    )
    return image


def _minding_fronts(route: Estimate, fronts: Fronts, uniform: UniformState) -> Estimate:
    """Adds to a route's error what a long platoon or jam would take from its flow."""

    def estimate(density: Fraction) -> _Found:
        found = route(density)
        if not np.isfinite(found.error):
            return found
        lowest = found.flow if found.jammed_flow is None else found.jammed_flow
        try:
            densities = np.array(uniform.densities(density)[:-1], float)
        except (ConvergenceError, InputError) as reason:
            return found._replace(error=np.inf, cause=f"{reason}; {_ONLY_ADVICE}")
        shortfall, sentence = fronts.shortfall(lowest, densities.clip(0))
        cause = f"{sentence}; {_ONLY_ADVICE}" if shortfall > _NOTABLE * abs(lowest) else found.cause
        return found._replace(error=found.error + shortfall, cause=cause)

    return estimate


def _routes(
    model: LatticeModel, queue: QueueModel | None, uniform: UniformState, order: int | None
) -> tuple[list[Estimate], int]:
    """The ways to a flow, cheapest first, and the order of the first."""
    bonds, routes = bonds_of(moves_of(model)), []
    with suppress(np.linalg.LinAlgError):  # a long queue has no single law of its phase
        if queue and bonds.moves:
            tandem, first_order = _by_tandem(queue, order)
            routes = [tandem]
    if not routes:
        by_clusters, first_order = _by_clusters(model, uniform, order)
        image = _by_image(model, order) if bonds.moves and are_rates_resolved(bonds) else None
        routes = [by_clusters, image] if image else [by_clusters]
    if are_rates_resolved(bonds):
        fronts = Fronts(bonds)
        routes = [_minding_fronts(route, fronts, uniform) for route in routes]
    return routes, first_order


def _best_of(routes: list[Estimate], density: Fraction) -> _Found:
    """A further route is tried while the error is large. It counts if it narrows the error without a contradiction."""
    best = routes[0](density)
    for route in routes[1:]:
        if best.is_within(_GOOD_ERROR):
            break
        other = route(density)
        agrees = abs(other.flow - best.flow) <= best.error + other.whole_error
        if agrees and other.whole_error < min(best.error, LARGEST_ERROR * abs(other.flow)):
            best = other
    return best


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
    routes, default_order = _routes(model, queue, uniform, order)
    if small_rings_split(model):
        cause = (
            f"the model keeps something of its start's order, which this theory cannot see; {_ONLY_ADVICE}"
        )
        routes = [lambda _: _Found(0.0, np.inf, default_order, cause=cause)]

    def values(density: Fraction) -> dict[str, Any]:
        best = _Found(0.0, 0.0, default_order) if density in (0, 1) else _best_of(routes, density)
        flow, error, jammed = best.flow, best.error, best.jammed_flow
        found: dict[str, Any] = {"kind": "approximation", "order": best.order}
        if not best.is_within(LARGEST_ERROR):
            spread = f"successive orders leave it anywhere in {flow - error:.2g} to {flow + error:.2g}"
            reason = best.cause or f"{spread}; {_ADVICE}"
            return found | {"flow": None, "converged": False, "warning": f"not converged: {reason}"}
        if jammed is not None:
            found["jammed_flow"] = jammed
            found["warning"] = (
                f"this free flow is metastable: jams hardly ever form, but one would last and leave a "
                f"flow of {jammed:.4g}"
            )
        elif best.free_flow is not None and abs(best.free_flow - flow) > _GOOD_ERROR * abs(flow):
            found["warning"] = (
                f"this is the flow with long jams or platoons, which form slowly: until they do, a ring keeps a "
                f"free flow of about {best.free_flow:.3g}"
            )
        return found | {"flow": flow, "flow_error": best.whole_error, "converged": True}

    return values
