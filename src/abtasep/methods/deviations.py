"""The large deviations of the instantaneous flow, over the plane of density and flow."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from abtasep._support.errors import ConvergenceError, InputError, LimitError
from abtasep._support.progress import progress_bar
from abtasep._support.results import Table, make_table
from abtasep.models.composition import as_started, with_composition
from abtasep.models.expressions import fraction, whole_number
from abtasep.models.files import AnyModel, ModelLike, load_model
from abtasep.models.mappings import queue_of
from abtasep.models.sizes import MAX_POINTS, read_densities, read_density, read_values
from abtasep.numeric.precision import read_digits
from abtasep.numeric.queues.rings.feasible_flows import flow_step
from abtasep.numeric.queues.rings.large_ring import DEVIATION_NAMES, LargeRing

_FLOWS = 30


def _inside(density: Fraction) -> Fraction:
    if density in (0, 1):
        raise InputError(
            "an empty or a full ring has no fluctuations: give densities strictly between 0 and 1"
        )
    return density


def _ring(model: AnyModel, digits: int | None) -> LargeRing:
    return LargeRing(queue_of(as_started(model)), read_digits(digits))


def large_deviations(
    model: ModelLike,
    parameters: Mapping[Any, Any] | None = None,
    *,
    density: Any = "0.05:0.95:19",
    flow: Any = None,
    sites: int = 1_000,
    digits: int | None = None,
    progress: bool = False,
) -> Table:
    """For each density and flow: K, with P(flow | density) ~ exp(-queues K), and the rates I and J = I + K.

    `s` and `t` tilt the law of one queue with arrivals at `lambda`. `probability_density` includes the Gaussian
    prefactor for a ring of `sites`; times `flow_step` it is a probability. K is infinite where the flow cannot
    occur. `typical_flow` is the diagram's. The default flows run up to twice its maximum. A point whose tilted
    law cannot be summed is left empty, with a warning.
    """
    loaded, densities = load_model(model, parameters), list(map(_inside, read_densities(density)))
    ring, sites = _ring(loaded, digits), whole_number(sites, "sites", 2, 10**15)
    typical = {d: ring.diagram(d)["flow"] for d in densities}
    if flow is None:
        step = Fraction(f"{2 * float(max(typical.values())) / _FLOWS:.1g}")
        flows = [
            step * (k + Fraction(1, 2))
            for k in range(math.ceil(2 * float(max(typical.values())) / (step or 1)) or 1)
        ]
    else:
        flows = read_values(flow, "flow")
    if len(densities) * len(flows) > MAX_POINTS:
        raise LimitError(f"the grid has more than {MAX_POINTS:,} points")
    rows, failures = [], []
    with progress_bar("tilting", len(densities) * len(flows), progress) as report:
        for d in densities:
            spacing = flow_step(ring.levels_at(d))
            shared = {
                "flow_step": spacing and float(spacing / sites),
                "typical_flow": typical[d],
                "kind": ring.kind,
            }
            for value in flows:
                try:
                    found = ring.deviation(d, value, sites)
                except (LimitError, ConvergenceError) as error:
                    found = dict.fromkeys(DEVIATION_NAMES)
                    failures.append((f"density {float(d):g} and flow {float(value):g}", error))
                rows.append({"density": float(d), "flow": float(value)} | found | shared)
                report(1)
    meta = loaded._meta()
    if failures:
        point, reason = failures[0]
        if len(failures) == len(rows):
            raise reason
        meta["warnings"] = [
            f"{len(failures)} of {len(rows)} points are left empty; the first, at {point}: {reason}"
        ]
    return make_table(rows, **with_composition(meta, loaded), sites=sites, digits=ring.digits)


def tilted_law(
    model: ModelLike,
    parameters: Mapping[Any, Any] | None = None,
    *,
    density: Any,
    flow: Any = None,
    levels: int = 30,
    digits: int | None = None,
) -> Table:
    """The law of one queue of a large ring at this density, given that the flow is `flow` (default: typical)."""
    loaded, d = load_model(model, parameters), _inside(read_density(density))
    ring, top = _ring(loaded, digits), whole_number(levels, "levels", 1, 20_000)
    wanted = None if flow is None else fraction(flow, "flow")
    if wanted is not None and ring.place(d, wanted) is not True:
        raise InputError(
            f"no finite tilt gives the flow {flow} at this density: it is at or past the edge of what can occur"
        )
    states = [(n, phase) for n in range(top + 1) for phase in ring.queue.phases]
    law = ring.tilted_law(d, wanted, top)
    rows = [
        {"n": n, "phase": phase, "probability": value, "kind": ring.kind}
        for (n, phase), value in zip(states, law)
    ]
    meta = with_composition(loaded._meta(), loaded)
    return make_table(rows, **meta, density=float(d), flow=wanted and float(wanted))
