"""`wave`: the travelling wave of the two-speed mean field."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from abtasep._support.errors import InputError, unknown
from abtasep._support.results import Result, Table, make_table
from abtasep.models.base import table_of
from abtasep.models.expressions import number, spelled, whole_number
from abtasep.models.files import ModelLike, load_model
from abtasep.models.sizes import MAX_SITES, read_density
from abtasep.models.two_speed import two_speeds
from abtasep.numeric.hydro.wave import WaveSearch
from abtasep.numeric.precision import read_digits

_RESCALED = ("eta", "kappa", "nu")


@dataclass(frozen=True, repr=False)
class Wave(Result):
    """The wave rho(x + speed t), which moves backwards if `speed` is positive. `flux` is that in its own frame.

    The ring has length 1 and the fast cars speed 1: multiply `speed` and `flux` by mu_a for the lattice's units.
    The digits are those of the mean field, which is an approximation of the lattice.
    """

    speed: Any
    flux: Any
    density_min: Any
    density_max: Any
    sonic_density: Any
    density: float
    meta: dict[str, Any]
    _search: WaveSearch = field(compare=False)

    kind = "approximation"
    _columns = ("speed", "flux", "density_min", "density_max", "sonic_density", "density", "kind")

    def profile(self, points: int = 201) -> Table:
        """Densities at equally spaced x, from just after the shock (x = 0) to just before it (x = 1)."""
        values = self._search.profile(whole_number(points, "points", 2, 20_000), self.meta["digits"])
        names = ("density", "density_fast", "density_slow")
        rows = ({"x": index / (len(values) - 1)} | dict(zip(names, row)) for index, row in enumerate(values))
        return make_table(rows, **self.meta, kind=self.kind)


def _rescaled(model: ModelLike, given: dict[str, Any], sites: Any) -> list[Any]:
    loaded = load_model(model)
    for name in given.keys() - {*_RESCALED, *loaded.parameters}:
        raise unknown("parameter", name, [*_RESCALED, *loaded.parameters])
    own = {name: value for name, value in given.items() if name in loaded.parameters}
    if len(own) < len(given):
        if own or len(given) < 3 or sites is not None:
            raise InputError("give all of eta, kappa and nu; or else the model's own rates and --sites")
        return [number(given[name], name) for name in _RESCALED]
    mu_a, mu_b, gamma, delta = two_speeds(loaded.with_parameters(own), "a wave")
    if not (mu_a and mu_b and gamma):
        raise InputError(
            "a wave needs positive mu_a, mu_b and gamma, since eta, kappa and nu are ratios to them"
        )
    return [
        mu_b / mu_a,
        delta / gamma,
        gamma * whole_number(1_000 if sites is None else sites, "sites", 2, MAX_SITES) / mu_b,
    ]


def wave(
    model: ModelLike = "abtasep",
    parameters: Mapping[Any, Any] | None = None,
    *,
    density: Any,
    sites: int | None = None,
    digits: int | None = None,
) -> Wave:
    """The periodic wave with one shock at this mean density. Where there is none, the error says why.

    `parameters` are either `eta` = mu_b/mu_a, `kappa` = delta/gamma and `nu` = gamma sites/mu_b, or the model's
    own, for a ring of `sites` (default 1,000).
    """
    numbers, mean, digits = (
        _rescaled(model, table_of(parameters, "parameters"), sites),
        read_density(density),
        read_digits(digits),
    )
    eta, kappa, nu = numbers
    if not 0 < eta < 1:
        raise InputError(f"eta = mu_b/mu_a must be strictly between 0 and 1, got {eta}")
    for name, value in (("kappa", kappa), ("nu", nu)):
        if value < 0:
            raise InputError(f"{name} must not be negative, got {value}")
    for is_degenerate, reason in (
        (mean in (0, 1), "an empty or a full ring is uniform"),
        (kappa == 0, "with kappa = 0 no car brakes, and in the TASEP every wave decays"),
        (nu == 0, "with nu = 0 no car changes speed, so nothing sustains a slope"),
    ):
        if is_degenerate:
            raise InputError(f"there is no periodic wave with one shock: {reason}")
    if not all(1e-9 <= value <= 1e9 for value in (*numbers, 1 - eta, 1 - mean)):
        raise InputError("eta, 1 - eta, kappa, nu and 1 - density must be from 1e-9 to 1e9")
    search = WaveSearch(numbers, mean)
    warnings = [f"{len(search.brackets)} waves have this mean density; this is the largest"] * (
        len(search.brackets) > 1
    )
    meta = {
        "model": "wave",
        "parameters": dict(zip(_RESCALED, map(spelled, numbers))),
        "digits": digits,
        "warnings": warnings,
    }
    speed, flux, low, high, sonic = search.summary(digits)
    return Wave(speed, flux, low, high, sonic, float(mean), meta, search)
