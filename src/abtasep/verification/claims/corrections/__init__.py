"""How the errata present each refuted claim of the paper: as the paper's own equation, with the wrong part marked.

These are short forms of the formulas that the claims judge, and the tests require them to be equal. No verdict rests
on them. A refuted claim that has no correction here is shown by its judged formulas, as a user's is.
"""

from abtasep.verification.claims.corrections import hydro, jam, queues

CORRECTIONS = hydro.CORRECTIONS | queues.CORRECTIONS | jam.CORRECTIONS
