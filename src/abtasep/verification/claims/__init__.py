"""Every claim, in the paper's order. Text formulas are as printed, mistakes included."""

from abtasep.verification.claims import (
    appendices,
    deviations,
    hydrodynamics,
    jam_interior,
    jam_queue,
    jam_ring,
    lattice,
    product_form,
    tasep,
    toolkit,
)

_PARTS = (
    lattice,
    hydrodynamics,
    product_form,
    deviations,
    tasep,
    jam_interior,
    jam_queue,
    jam_ring,
    appendices,
    toolkit,
)
CLAIMS = tuple(claim for part in _PARTS for claim in part.CLAIMS)
