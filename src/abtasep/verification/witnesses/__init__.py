"""The three witnesses of a claim. A witness is a test that looks for a point at which a formula is wrong.

- The symbolic witness compares the claimed formula with the derived one, and then tries to prove them equal.
- The numeric witness compares a formula with the claim's numeric route, to many digits.
- The simulation witness compares it with the claim's simulation, within the statistical error.

Start with `panel`, which has all three. `point_tests` and `runs` make the comparison at one point, `testimony` is
what a witness reports, and the other modules stop one that takes too long: start with `supervision` for those.
"""

from abtasep.verification.witnesses.panel import Witnesses
from abtasep.verification.witnesses.runs import FALSE_ALARM, SIGMAS
from abtasep.verification.witnesses.steps import Steps, Unfinished
from abtasep.verification.witnesses.testimony import Counterexample, Testimony

__all__ = ["FALSE_ALARM", "SIGMAS", "Counterexample", "Steps", "Testimony", "Unfinished", "Witnesses"]
