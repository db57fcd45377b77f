"""Every built-in claim, in the paper's order. Each module has those of one topic, and `common` what they share.

A printed formula keeps the paper's mistakes. Where a claim's `formula` or `derived` is a function of the point,
findings give that function's docstring in place of a formula. Statements, notes and regimes have the marks of `prose`,
and each must make sense on its own to a reader of the paper. A refuted claim also has an entry in `corrections`.
"""

from abtasep.verification.claims.hydro import hydrodynamics, shocks, stability, waves
from abtasep.verification.claims.jam import appendix_b, clusters, interior, queue, ring
from abtasep.verification.claims.lattice import model, phenomena
from abtasep.verification.claims.queues import (
    appendix_a,
    deviations,
    first_example,
    gaussian,
    product_form,
    second_example,
    tasep,
)
from abtasep.verification.claims.toolkit import kernels, observers, theories

_PARTS = (
    *(model, phenomena, hydrodynamics, waves, stability, shocks),  # section 2
    *(product_form, first_example, second_example),  # section 3
    *(deviations, gaussian, tasep),  # section 4
    *(interior, queue, ring, clusters),  # section 5
    *(appendix_a, appendix_b),
    *(kernels, observers, theories),  # beyond the paper
)
CLAIMS = tuple(claim for part in _PARTS for claim in part.CLAIMS)
