"""Every claim, in the paper's order. Text formulas are as printed, mistakes included."""

from abtasep.verification.claims import (
    appendices,
    deviations,
    hydrodynamics,
    jam_interior,
    jam_queue,
    jam_ring,
    kernels,
    lattice,
    observers,
    product_form,
    tasep,
    theories,
    waves,
)

_PARTS = (
    lattice,
    hydrodynamics,
    waves,
    product_form,
    deviations,
    tasep,
    jam_interior,
    jam_queue,
    jam_ring,
    appendices,
    kernels,
    observers,
    theories,
)
CLAIMS = tuple(claim for part in _PARTS for claim in part.CLAIMS)
