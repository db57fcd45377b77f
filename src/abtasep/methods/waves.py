"""`wave`: the travelling wave of the two-speed mean field (section 2.5).

This module reads and checks the arguments. The method is explained in `numeric.hydro.wave`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Generic, NamedTuple, overload

import sympy as sp
from typing_extensions import TypeVar

from abtasep._support.errors import InputError
from abtasep._support.results import Result, Table, make_table
from abtasep._support.types import Meta, NumberLike, Parameters, Rounded
from abtasep._support.wording import argument
from abtasep.methods.plain_roads import require_bonds, simulation_with
from abtasep.models.base import parameters_among
from abtasep.models.expressions import number, spelled, whole_number
from abtasep.models.files import ModelLike, load_model
from abtasep.models.reading.names import Names
from abtasep.models.sizes import read_density, read_sites
from abtasep.models.two_speed import two_speeds
from abtasep.numeric.hydro.wave import WaveSearch
from abtasep.numeric.precision import read_digits

# A Decimal if digits were asked for.
Number = TypeVar("Number", bound=Rounded, covariant=True, default=float)

# The ring of the paper's fundamental diagrams.
_DEFAULT_SITES = 1_000
# Limits on time. Each point of a profile is a search in mpmath, and each decade of a parameter needs more digits.
_MAX_POINTS = 20_000
_SMALLEST_SCALE = 1e-9
_LARGEST_SCALE = 1e9


@dataclass(frozen=True, repr=False)
class Wave(Result, Generic[Number]):
    """A periodic wave rho(x + speed t) of the mean field, in which the density falls smoothly and jumps back up.

    The ring has length 1 and the fast cars speed 1: multiply `speed` and `flux` by mu_a for the lattice's units.
    The digits are those of the mean field, which is an approximation of the lattice.

    Attributes
    ----------
    speed : float or Decimal
        The paper's upsilon. The wave moves backwards if it is positive.
    flux : float or Decimal
        The paper's phi: the flux of cars through a point that moves with the wave.
    density_min, density_max : float or Decimal
        The densities just before the shock, and just after it.
    sonic_density : float or Decimal
        The density between those two at which a characteristic moves with the wave.
    density : float
        The mean density.
    kind : str
        Always "approximation".
    meta : dict
        The "parameters" eta, kappa and nu, the "digits", and any "warnings".

    Examples
    --------
    >>> wave = ab.wave(parameters={"eta": 0.5, "kappa": 0.5, "nu": 10}, density=0.7)
    >>> round(wave.density_min, 4), round(wave.density_max, 4)
    (0.5854, 0.9022)
    >>> [round(density, 4) for density in wave.profile(2).column("density")]
    [0.9022, 0.5854]
    """

    speed: Number
    flux: Number
    density_min: Number
    density_max: Number
    sonic_density: Number
    density: float
    meta: Meta
    _search: WaveSearch = field(compare=False)

    kind = "approximation"
    _columns = ("speed", "flux", "density_min", "density_max", "sonic_density", "density", "kind")

    def profile(self, points: int = 201) -> Table:
        """Return the densities along the wave, from just after the shock (x = 0) to just before it (x = 1).

        Parameters
        ----------
        points : int
            The number of equally spaced places, from 2 to 20,000.

        Returns
        -------
        Table
            With the columns "x", "density", "density_fast" and "density_slow". If the wave was asked for with
            `digits`, the densities have that many decimal places.

        Raises
        ------
        InputError
            If `points` is out of range.
        """
        count = whole_number(points, "points", 2, _MAX_POINTS)
        rows = [
            {"x": index / (count - 1), "density": density, "density_fast": fast, "density_slow": slow}
            for index, (density, fast, slow) in enumerate(self._search.profile(count, self.meta["digits"]))
        ]
        return make_table(rows, **self.meta, kind=self.kind)


class _ExactRatios(NamedTuple):
    eta: sp.Expr
    kappa: sp.Expr
    nu: sp.Expr


def _read_ratios(model: ModelLike, parameters: Parameters | None, sites: int | None) -> _ExactRatios:
    """As the user gave them, or from the model's rates and the size of the ring."""
    loaded = load_model(model)
    given = parameters_among(Names(loaded.parameters, own=_ExactRatios._fields), parameters)

    rates = {name: value for name, value in given.items() if name in loaded.parameters}
    loaded = loaded.with_parameters(rates)
    require_bonds(loaded, "a wave", instead=simulation_with("SpaceTime", "space-time"))
    has_ratios = len(rates) < len(given)
    if has_ratios:
        if rates or len(given) < len(_ExactRatios._fields) or sites is not None:
            raise InputError(
                f"give all of eta, kappa and nu; or else the model's own rates and {argument('sites')}"
            )
        return _ExactRatios(*(number(given[name], name) for name in _ExactRatios._fields))

    mu_a, mu_b, gamma, delta = two_speeds(loaded, "a wave")
    if not (mu_a and mu_b and gamma):
        raise InputError(
            "a wave needs positive mu_a, mu_b and gamma, since eta, kappa and nu are ratios to them: that is, two "
            "speeds, and slow cars that accelerate. For other models, use `pde` or simulation"
        )
    length = read_sites(_DEFAULT_SITES if sites is None else sites)
    return _ExactRatios(eta=mu_b / mu_a, kappa=delta / gamma, nu=gamma * length / mu_b)


def _check_ranges(ratios: _ExactRatios, density: Fraction) -> None:
    """Refuse what has no meaning, what plainly has no wave, and what is too extreme to compute."""
    eta, kappa, nu = ratios
    if not 0 < eta < 1:
        raise InputError(f"eta = mu_b/mu_a must be strictly between 0 and 1, got {eta}")
    for name, value in (("kappa", kappa), ("nu", nu)):
        if value < 0:
            raise InputError(f"{name} must not be negative, got {value}")

    no_wave = "there is no periodic wave with one shock"
    if density in (0, 1):
        raise InputError(f"{no_wave}: an empty or a full ring is uniform")
    if kappa == 0:
        raise InputError(f"{no_wave}: with kappa = 0 no car brakes, and in the TASEP every wave decays")
    if nu == 0:
        raise InputError(f"{no_wave}: with nu = 0 no car changes speed, so nothing sustains a slope")

    scales: list[sp.Expr | Fraction] = [eta, kappa, nu, 1 - eta, 1 - density]
    if not all(_SMALLEST_SCALE <= scale <= _LARGEST_SCALE for scale in scales):
        raise InputError("eta, 1 - eta, kappa, nu and 1 - density must be from 1e-9 to 1e9")


@overload
def wave(
    model: ModelLike = ...,
    parameters: Parameters | None = ...,
    *,
    density: NumberLike,
    sites: int | None = ...,
    digits: None = ...,
) -> Wave[float]: ...
@overload
def wave(
    model: ModelLike = ...,
    parameters: Parameters | None = ...,
    *,
    density: NumberLike,
    sites: int | None = ...,
    digits: int,
) -> Wave[Decimal]: ...
def wave(
    model: ModelLike = "abtasep",
    parameters: Parameters | None = None,
    *,
    density: NumberLike,
    sites: int | None = None,
    digits: int | None = None,
) -> Wave[Rounded]:
    """Find the mean field's periodic wave with one shock that fills a ring at a given mean density (section 2.5).

    Parameters
    ----------
    model : str, path or model
        The two-speed model, under any names.
    parameters : mapping, optional
        Either all of ``eta`` = mu_b/mu_a, ``kappa`` = delta/gamma and ``nu`` = gamma sites/mu_b, or any of the
        model's own rates.
    density : number or str
        The mean density of cars.
    sites : int, optional
        The length of the ring, which goes with the model's own rates only. By default, 1,000.
    digits : int, optional
        Return Decimals with this many significant digits, in place of floats.

    Returns
    -------
    Wave
        If several waves have this mean density, the largest, with a warning.

    Raises
    ------
    InputError
        If there is no such wave, with the reason; or if the model or an argument does not fit.
    ConvergenceError
        If the wave lies too close to the edge of those that exist.

    Examples
    --------
    >>> wave = ab.wave(parameters={"eta": 0.5, "kappa": 0.5, "nu": 10}, density=0.7, digits=8)
    >>> wave.speed
    Decimal('0.37245169')
    """
    ratios = _read_ratios(model, parameters, sites)
    mean_density = read_density(density)
    digits = read_digits(digits)
    _check_ranges(ratios, mean_density)

    search = WaveSearch(ratios, mean_density)
    summary = search.summary(digits)
    warnings = []
    if len(search.brackets) > 1:
        warnings.append(f"{len(search.brackets)} waves have this mean density; this is the largest")
    return Wave(
        speed=summary.speed,
        flux=summary.flux,
        density_min=summary.low,
        density_max=summary.high,
        sonic_density=summary.sonic,
        density=float(mean_density),
        meta={
            "model": "wave",
            "parameters": {name: spelled(value) for name, value in ratios._asdict().items()},
            "digits": digits,
            "warnings": warnings,
        },
        _search=search,
    )
