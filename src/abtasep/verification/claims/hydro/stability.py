"""Beyond section 2.5, in its notation: the stability of the mean field's uniform state. The paper does not treat it.

The ring has length 1, and the speed of the fast cars is 1.

- eta = v_b/v_a, kappa = delta/gamma, nu = gamma/v_b: the three numbers that are left of the rates.
- rho: the density of the uniform state.

A small wave exp(i k x) on that state grows at the largest real part of an eigenvalue of dS - i k dJ, where dS and dJ
are the derivatives of the sources and the fluxes by the densities of the fast and the slow cars.
"""

from __future__ import annotations

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.types import Real
from abtasep.methods.evolution import solve_pde
from abtasep.numeric.hydro.uniform_state import UniformState
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.hydro.wave import wave_theory
from abtasep.verification.claims.common import MEAN_FIELD, makers, mpf_values
from abtasep.verification.claims.hydro import drift
from abtasep.verification.claims.hydro.waves import ALONG_A_WAVE, RATIOS
from abtasep.verification.domain import Point

# The growth rate over k^2 differs from its limit by a term in k^2, which is then far below the digits compared.
_SMALL_WAVENUMBER = "1e-13"

# The sine is so small that it stays in the linear regime as it grows. More cells would damp it less, and take longer.
_AMPLITUDE = 1e-7
_SITES = 100
_CELLS = 400
# A sine starts two modes, one of which dies at about the rate at which cars change speed. The run lasts so many times
# the inverse of that rate. It is cut into intervals, and the growth is measured in the last, when one mode is left.
_RELAXATION_TIMES = 16
_INTERVALS = 4


def _drift_long_wave_growth(point: Point) -> Real:
    wavenumber = mpmath.mpf(_SMALL_WAVENUMBER)
    return drift.of_wave(point).growth_rate(to_mpf(point.rho), wavenumber) / wavenumber**2


# Reports print this docstring in place of a formula.
def _eigenvalue_growth(point: Point) -> float:
    """The largest real part of an eigenvalue of the linearised equations, for one period on the ring."""
    state = UniformState(MeanField(drift.rescaled_model(point)))
    *densities, _flow = state.densities(point.rho)
    (rate,) = state.growth_rates(densities, wavenumbers=np.array([2 * np.pi])).rates
    return float(rate)


def _finite_volume_growth(point: Point) -> float:
    """The rate at which one period of a small sine grows, as measured on a solution of the full equations."""
    gamma = point.nu * point.eta
    delta = point.kappa * gamma
    relaxation_rate = gamma * (1 - point.rho) + delta * point.rho
    time = round(_RELAXATION_TIMES / float(relaxation_rate), 2)
    run = solve_pde(
        drift.rescaled_model(point, _SITES),
        density=point.rho,
        amplitude=_AMPLITUDE,
        sites=_SITES,
        cells=_CELLS,
        time=time,
        samples=_INTERVALS,
    )
    first_mode_by_time = abs(np.fft.rfft(run["density"])[:, 1])
    before, after = first_mode_by_time[-2:]
    return float(np.log(after / before) / (time / _INTERVALS))


ours = makers(section="2.5", domain=ALONG_A_WAVE, why_not_simulated=MEAN_FIELD).ours
CLAIMS = [
    ours(
        "stability",
        "Long waves on the uniform state of the mean field grow at the derived rate, which goes as the wavenumber "
        "squared.",
        derived=lambda: wave_theory().long_wave_growth,
        numeric=_drift_long_wave_growth,
        digits=14,
    ),
    ours(
        "stability-at-all-scales",
        "On the uniform state, waves of every length grow or decay as the long ones do.",
        domain=ALONG_A_WAVE | {"wavenumber": ("1/10", 40)},
        derived=lambda: sp.sign(wave_theory().instability),
        numeric=lambda point: mpmath.sign(
            drift.of_wave(point).growth_rate(*mpf_values(point, "rho wavenumber"))
        ),
    ),
    ours(
        "growth-rate",
        "In the numerical solution of the mean field, a small sine grows at the rate that the linearised equations "
        "give.",
        domain=RATIOS | {"nu": (4, 10), "rho": ("1/2", "9/10")},
        derived=_eigenvalue_growth,
        numeric=_finite_volume_growth,
        digits=2,
    ),
]
