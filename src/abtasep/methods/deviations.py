"""`large_deviations` and `tilted_law`: rare values of the instantaneous flow on a large ring (section 4).

This module reads the arguments and makes the tables. The mathematics is in `numeric.queues.rings.flow_deviations`.
As in the paper, d is a density and phi a flow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from abtasep._support.errors import ConvergenceError, InputError, LimitError
from abtasep._support.progress import progress_bar
from abtasep._support.results import Table, make_table
from abtasep._support.types import NumberLike, NumbersLike, Parameters, Row
from abtasep.models.composition import as_started, with_composition
from abtasep.models.expressions import fraction, whole_number
from abtasep.models.files import AnyModel, ModelLike, load_model
from abtasep.models.lattices.moves import require_uniform
from abtasep.models.mappings import queue_at_values
from abtasep.models.sizes import MAX_POINTS, read_densities, read_density, read_values
from abtasep.numeric.precision import read_digits
from abtasep.numeric.queues.rings.feasible_flows import flow_step
from abtasep.numeric.queues.rings.flow_deviations import (
    DEVIATION_NAMES,
    Place,
    deviation,
    law_given_flow,
    place_of,
)
from abtasep.numeric.queues.rings.large_ring import LargeRing
from abtasep.symbolic.queues.ensemble import with_spare_clients

_DEFAULT_FLOWS = 30  # about this many; more would give a smoother plot, and take longer
_DEFAULT_REACH = 2  # the default flows run up to this many times the largest typical flow on the grid
_MAX_SITES = 10**15  # float64 holds every whole number up to here
_MAX_LEVELS = 20_000  # bounds the size of the table


class _Failure(NamedTuple):
    """A point of the grid that is left empty, and why."""

    density: Fraction
    flow: Fraction
    reason: LimitError | ConvergenceError


def _require_fluctuations(density: Fraction) -> None:
    if density in (0, 1):
        raise InputError(
            "an empty or a full ring has no fluctuations: give densities strictly between 0 and 1"
        )


def _large_ring(model: AnyModel, digits: int | None) -> LargeRing:
    require_uniform(model, "the theory of large deviations")
    try:
        queue = queue_at_values(as_started(model))
    except InputError as error:
        raise InputError(
            f"{error}; for the law of the flow, use `exact` on a small road, or simulate it"
        ) from None
    return LargeRing(queue, read_digits(digits))


def _default_flows(highest_typical_flow: float) -> list[Fraction]:
    """The middles of equal steps from 0 on. A step has one significant digit, so that the flows read well."""
    reach = _DEFAULT_REACH * highest_typical_flow
    if reach == 0:
        return [Fraction(0)]
    step = Fraction(f"{reach / _DEFAULT_FLOWS:.1g}")
    return [step * (index + Fraction(1, 2)) for index in range(math.ceil(reach / step))]


def _warning(failures: Sequence[_Failure], points: int) -> str:
    first = failures[0]
    return (
        f"{len(failures)} of {points} points are left empty; the first, "
        f"at density {float(first.density):g} and flow {float(first.flow):g}: {first.reason}"
    )


def large_deviations(
    model: ModelLike,
    parameters: Parameters | None = None,
    *,
    density: NumbersLike = "0.05:0.95:19",
    flow: NumbersLike | None = None,
    sites: int = 1_000,
    digits: int | None = None,
    progress: bool = False,
) -> Table:
    """Compute how unlikely each flow is on a large ring of queues, over a grid of densities and flows.

    The probability of a flow at a given density falls as exp(-queues * K). This is exact for a queue with product
    form. Any other queue is given Poisson arrivals that fit the density, and its rows say "approximation".

    Parameters
    ----------
    model : str, path or model
        A queue model, or a lattice model whose cars or holes map to queues. It takes one kind of car.
    parameters : mapping, optional
        Values for the model's parameters, by name.
    density : number, str or iterable
        Cars per site, strictly between 0 and 1. Text may be a list, "0.1,1/5", or a range, "START:STOP:COUNT".
    flow : number, str or iterable, optional
        Flows per site, given in the same way. By default about 30, from 0 to twice the largest typical flow.
    sites : int
        The size of the ring to which `probability_density` and `flow_step` refer.
    digits : int, optional
        Give Decimals with this many significant digits, in place of floats.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Table
        A row for each `density` and `flow`. A value that does not exist there is None. A point whose tilted law cannot
        be summed is left empty, with a warning. Where long cars have no room to move, only the flow 0 can occur.

        - `K`: the rate function per queue. It is infinite where the flow cannot occur.
        - `I`, `J`: the rate functions of the density, and of density and flow together, for independent queues with
          arrivals at the rate `lambda`. J = I + K. Unless the model sets `lambda`, it fits the density, and I is 0.
        - `s`, `t`: given this flow, a queue's law is that at `lambda` times exp(s * length + t * service rate).
        - `probability_density`: of the flow, with its Gaussian prefactor.
        - `flow_step`: the spacing of the flows that can occur. Times `probability_density`, it gives a probability.
        - `typical_flow`: that of the fundamental diagram.
        - `kind`: "exact" or "approximation".

    Raises
    ------
    InputError
        If an argument is out of range, the model maps to no queue, or its `lambda` is unstable.
    LimitError
        If the grid is too large, or the queue's behaviour at large lengths cannot be established.
    ConvergenceError
        If the typical state, or every point of the grid, cannot be computed.

    Examples
    --------
    >>> table = ab.large_deviations("mm1", density=0.5, flow="0.125,0.25,0.6")
    >>> [round(rate, 4) for rate in table.column("K")]
    [0.2616, 0.0, inf]
    """
    loaded = load_model(model, parameters)
    densities = read_densities(density)
    for d in densities:
        _require_fluctuations(d)
    ring = _large_ring(loaded, digits)
    sites = whole_number(sites, "sites", 2, _MAX_SITES)
    typical_flows = {d: ring.diagram(d)["flow"] for d in densities}
    flows = _default_flows(float(max(typical_flows.values()))) if flow is None else read_values(flow, "flow")
    points = len(densities) * len(flows)
    if points > MAX_POINTS:
        raise LimitError(f"the grid has more than {MAX_POINTS:,} points")

    rows = []
    failures = []
    with progress_bar("tilting", points, progress) as report:
        for d in densities:
            step = None if ring.stands_still(d) else flow_step(ring.levels_at(d))
            of_density: Row = {
                "flow_step": None if step is None else float(step / sites),
                "typical_flow": typical_flows[d],
                "kind": ring.kind,
            }
            for phi in flows:
                try:
                    values = deviation(ring, d, phi, sites)
                except (LimitError, ConvergenceError) as error:
                    values = dict.fromkeys(DEVIATION_NAMES)
                    failures.append(_Failure(d, phi, error))
                rows.append({"density": float(d), "flow": float(phi)} | values | of_density)
                report(1)

    meta = loaded._meta()
    if failures:
        if len(failures) == points:
            raise failures[0].reason
        meta["warnings"] = [_warning(failures, points)]
    return make_table(rows, **with_composition(meta, loaded), sites=sites, digits=ring.digits)


def tilted_law(
    model: ModelLike,
    parameters: Parameters | None = None,
    *,
    density: NumberLike,
    flow: NumberLike | None = None,
    levels: int = 30,
    digits: int | None = None,
) -> Table:
    """Compute the law of one queue of a large ring, given the ring's density and its instantaneous flow.

    This shows how a rare flow comes about. It is the queue's own law times exp(s * length + t * service rate), with the
    s and t of `large_deviations`.

    Parameters
    ----------
    model : str, path or model
        A queue model, or a lattice model whose cars or holes map to queues.
    parameters : mapping, optional
        Values for the model's parameters, by name.
    density : number or str
        Cars per site, strictly between 0 and 1.
    flow : number or str, optional
        The flow per site. By default it is the typical one.
    levels : int
        The greatest length to list. Longer queues are left out, so the probabilities may add up to less than 1.
    digits : int, optional
        Give Decimals with this many significant digits, in place of floats.

    Returns
    -------
    Table
        The `probability` of each length `n` and `phase`. `kind` is "exact" for a queue with product form, and
        "approximation" for any other.

    Raises
    ------
    InputError
        If an argument is out of range, the model maps to no queue, or no finite tilt gives this flow.
    LimitError, ConvergenceError
        If the tilted law cannot be summed.

    Examples
    --------
    >>> table = ab.tilted_law("mm1", density=0.5, flow=0.125, levels=2)
    >>> [round(probability, 6) for probability in table.column("probability")]
    [0.75, 0.0625, 0.046875]
    """
    loaded = load_model(model, parameters)
    d = read_density(density)
    _require_fluctuations(d)
    ring = _large_ring(loaded, digits)
    if ring.stands_still(d):
        moving = with_spare_clients(ring.queue.clients, ring.floor)
        raise InputError(f"nothing moves at this density; the ring moves only if {moving}")
    top = whole_number(levels, "levels", 1, _MAX_LEVELS)
    phi = None if flow is None else fraction(flow, "flow")
    if phi is not None and place_of(ring, d, phi) is not Place.INSIDE:
        raise InputError(
            f"no finite tilt gives the flow {flow} at this density: it is at or past the edge of what can occur"
        )
    states = [(n, phase) for n in range(top + 1) for phase in ring.queue.phases]
    rows = [
        {"n": n, "phase": phase, "probability": probability, "kind": ring.kind}
        for (n, phase), probability in zip(states, law_given_flow(ring, d, phi, top))
    ]
    meta = with_composition(loaded._meta(), loaded)
    return make_table(rows, **meta, density=float(d), flow=None if phi is None else float(phi))
