"""Every claim, in the paper's order. Printed formulas keep their mistakes."""

from abtasep.verification.claims.hydro import hydrodynamics, shocks, stability, waves
from abtasep.verification.claims.jam import clusters, interior, queue, ring
from abtasep.verification.claims.lattice import model, phenomena
from abtasep.verification.claims.queues import appendices, deviations, examples, product_form, tasep
from abtasep.verification.claims.toolkit import kernels, observers, theories

_PARTS = (
    *(model, phenomena),
    *(hydrodynamics, waves, stability, shocks),
    *(product_form, examples, deviations, tasep),
    *(interior, queue, ring, clusters),
    appendices,
    *(kernels, observers, theories),
)
CLAIMS = tuple(claim for part in _PARTS for claim in part.CLAIMS)
