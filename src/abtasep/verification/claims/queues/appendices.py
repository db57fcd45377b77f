"""The appendices: A completes section 4.2, and B the theory of the jam queue in section 5.2."""

from abtasep.verification.claims.jam import appendix_b
from abtasep.verification.claims.queues import appendix_a

CLAIMS = [*appendix_a.CLAIMS, *appendix_b.CLAIMS]
