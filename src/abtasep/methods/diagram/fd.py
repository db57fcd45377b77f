"""The fundamental diagram by any of several methods, side by side."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from abtasep._support.errors import InputError, LimitError, unknown
from abtasep._support.results import Table, make_table
from abtasep._support.workers import run_steps
from abtasep.methods.diagram.theories import METHODS, Settings, default_methods, theory_of
from abtasep.models.composition import with_composition
from abtasep.models.expressions import whole_number
from abtasep.models.files import AnyModel, ModelLike, load_model
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.sizes import MAX_SITES, read_densities, read_workers
from abtasep.numeric.precision import read_digits
from abtasep.sim.random import Seed, read_seed, stream
from abtasep.sim.replicas import Replicas
from abtasep.sim.simulation import DEFAULT_SITES, Point, Simulation

DEFAULT_DENSITIES = "0.05:0.95:19"
_EFFORT = 0.5  # of a single simulation, by default
_COLUMNS = ("method", "density", "flow", "flow_error", "variance", "variance_error", "relative_error", "kind")


def read_methods(methods: str | Sequence[str] | None, model: AnyModel) -> list[str]:
    if methods is None:
        return default_methods(model)
    names = [str(name).strip() for name in (methods.split(",") if isinstance(methods, str) else methods)]
    for name in names or [""]:
        if name not in METHODS:
            raise unknown("method", name, METHODS)
    return list(dict.fromkeys(names))


def default_sites(methods: Sequence[str]) -> int:
    return 10 if "exact" in methods else DEFAULT_SITES


def check_ring(model: AnyModel) -> None:
    if isinstance(model, LatticeModel) and not moves_of(model).holds_its_cars:
        raise InputError(
            f"cars enter or leave the model {model.name!r}, so it has no flow at a given density; "
            "use `simulate` or `exact`"
        )


def point_seed(seed: int, *key: int) -> int:
    """A point's seed depends on what it is, and not on which others run with it."""
    return read_seed(stream(seed, *key))


def diagram_row(method: str, density: Fraction | float, values: Mapping[str, Any]) -> dict[str, Any]:
    return dict.fromkeys(_COLUMNS) | {"method": method, "density": float(density)} | dict(values)


def simulated_values(result: Simulation) -> dict[str, Any]:
    names = ("flow", "flow_error", "variance", "variance_error", "kind", "converged")
    return {name: getattr(result, name) for name in names}


def fundamental_diagram(
    model: ModelLike = "abtasep",
    parameters: Mapping[Any, Any] | None = None,
    *,
    density: Any = DEFAULT_DENSITIES,
    method: str | Sequence[str] | None = None,
    sites: int | None = None,
    digits: int | None = None,
    order: int | None = None,
    time: Any = None,
    burn_in: Any = None,
    replicas: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool = False,
) -> Table:
    """Flow and variance against density: one row for each method and density.

    `density` is a number, several, or text such as "0.1:0.9:9". `sites` is the ring of `simulation` (default
    1,000) and `exact` (default 10). `digits` gives Decimals in which every digit is right. `order` is that of
    `refined`. `relative_error` compares a theory with simulation, or else with `exact`, at that ring's density.
    """
    loaded, densities, threads = load_model(model, parameters), read_densities(density), read_workers(workers)
    check_ring(loaded)
    methods = read_methods(method, loaded)
    sites = default_sites(methods) if sites is None else sites
    settings = Settings(whole_number(sites, "sites", 2, MAX_SITES), read_digits(digits), order)
    theories = {name: theory_of(name, loaded, settings) for name in methods if name != "simulation"}
    on_ring = [Fraction(round(d * settings.sites), settings.sites) for d in densities]
    meta: dict[str, Any] = loaded._meta() | {
        "methods": methods,
        "sites": settings.sites,
        "digits": settings.digits,
        "order": order,
    }

    points = {}
    if "simulation" in methods:
        meta["seed"] = seed = read_seed(rng)
        for d in dict.fromkeys(on_ring):
            point = Point(loaded, sites=settings.sites, density=d)
            points[d] = (
                point,
                Replicas(point.system, time, burn_in, replicas, point_seed(seed, point.cars), _EFFORT),
            )

    reference = next((name for name in ("simulation", "exact") if name in methods), None)
    wanted = [(name, d) for name in theories for d in (on_ring if name == "exact" else densities)]
    wanted += [(name, d) for name in theories for d in on_ring if reference]
    # The densest rings have the most states: if one is refused, let that come first.
    wanted.sort(key=lambda job: (job[0] != "exact", abs(job[1] - Fraction(2, 3)) if job[0] == "exact" else 0))
    values: dict[tuple[str, Fraction], dict[str, Any]] = {}

    def theory_steps() -> Iterator[float]:
        for name, d in dict.fromkeys(wanted):
            try:
                values[name, d] = theories[name](d)
            except LimitError as error:
                raise LimitError(f"{name} at density {float(d):g}: {error}") from None
            yield 1 / len(set(wanted))

    # The simulations need no GIL, so they run beside the theories.
    jobs = [job for _, runs in points.values() for job in runs.jobs()]
    run_steps(jobs, threads, "computing", progress, theory_steps() if wanted else None)
    warnings = [
        f"{name} at density {float(d):g}: {v.pop('warning')}"
        for (name, d), v in values.items()
        if "warning" in v
    ]
    for d, (point, runs) in points.items():
        result = point.result(runs)
        values["simulation", d] = simulated_values(result)
        warnings += [f"simulation at density {float(d):g}: {text}" for text in result.warnings]
        meta.setdefault("runs", []).append(
            {key: result.meta[key] for key in ("cars", "seed", "time", "burn_in", "replicas")}
        )

    rows = []
    for name in methods:
        for asked, actual in zip(densities, on_ring):
            d = actual if name in ("simulation", "exact") else asked
            rows.append(diagram_row(name, d, values[name, d]))
            if reference and name not in (reference, "simulation"):
                flow, truth = values[name, actual]["flow"], values[reference, actual]["flow"]
                rows[-1]["relative_error"] = (
                    float(flow) / float(truth) - 1 if truth and flow is not None else None
                )
    # A ring of queues may remember its start for want of clients, or of queues: so look at both extremes.
    sizes = [(settings.sites, int(d * settings.sites)) for d in on_ring if reference and 0 < d < 1]
    meta["warnings"] = warnings
    for size in (min(sizes, default=None), max(sizes, default=None)):
        meta = with_composition(meta, loaded, size=size)
    return make_table(rows, **meta)
