"""Every claim, in the paper's order. Printed formulas keep their mistakes."""

from abtasep.verification.claims import (
    appendices,
    clusters,
    deviations,
    examples,
    hydrodynamics,
    jam_interior,
    jam_queue,
    jam_ring,
    kernels,
    lattice,
    observers,
    phenomena,
    product_form,
    shocks,
    tasep,
    theories,
    waves,
)

_PARTS = (
    lattice,
    phenomena,
    hydrodynamics,
    waves,
    shocks,
    product_form,
    examples,
    deviations,
    tasep,
    jam_interior,
    jam_queue,
    jam_ring,
    clusters,
    appendices,
    kernels,
    observers,
    theories,
)
CLAIMS = tuple(claim for part in _PARTS for claim in part.CLAIMS)
