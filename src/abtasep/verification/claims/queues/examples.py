"""Section 3.3: two queues that are not reversible, and yet have a product form."""

from abtasep.verification.claims.queues import first_example, second_example

CLAIMS = [*first_example.CLAIMS, *second_example.CLAIMS]
