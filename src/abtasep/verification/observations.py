"""Claims that only simulation can decide: inequalities between measured quantities, such as the sign of a loop's area.

The claim `observes` quantities x, and each inequality is linear in them. Its margin is its greater side less its
lesser side, slopes · x + constant, which is claimed to be positive. The x may all come from one run and be correlated
in any way, so the margin's standard error is taken at its upper bound, |slopes| · errors.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.types import Floats
from abtasep.verification.claim import Candidate, Claim
from abtasep.verification.domain import Point
from abtasep.verification.witnesses import SIGMAS, Counterexample, Testimony, Witnesses
from abtasep.verification.witnesses.point_tests import exact_values
from abtasep.verification.witnesses.runs import FIRST_RUN, SECOND_RUN, Reading
from abtasep.verification.witnesses.testimony import NO_POINT_JUDGED

# What a run says of an inequality. The first two are the signs of its margin.
_MET = 1
_BROKEN = -1
_UNCLEAR = 0


class _Margins(NamedTuple):
    """The margins of a claim's inequalities at one point."""

    slopes: Floats  # by (inequality, observed quantity)
    constants: Floats


def _margins(formula: Candidate, point: Point) -> _Margins:
    claim = formula.claim
    quantities = [sp.Symbol(name) for name in claim.observes]
    known = exact_values(formula.symbols, point)
    all_slopes = []
    constants = []
    for relation in formula.expressions:
        if not isinstance(relation, sp.Gt | sp.Ge | sp.Lt | sp.Le):
            raise InputError(f"the claim {claim.id!r} observes, so its formula must be inequalities")
        margin = (relation.gts - relation.lts).xreplace(known)
        slopes = [margin.diff(quantity) for quantity in quantities]
        constant = margin.subs(dict.fromkeys(quantities, 0))
        if not all(number.is_number and number.is_finite for number in (*slopes, constant)):
            raise InputError(f"in the claim {claim.id!r}, {relation} is not linear in what it observes")
        all_slopes.append(slopes)
        constants.append(constant)
    return _Margins(np.array(all_slopes, float), np.array(constants, float))


def _signs(claim: Claim, margins: _Margins, reading: Reading | None) -> Floats:
    """For each inequality, whether a run has it _MET or _BROKEN by more than the noise, or leaves it _UNCLEAR."""
    if reading is None:
        return np.full(len(margins.constants), _UNCLEAR, float)
    if len(reading.values) != len(claim.observes):
        raise InputError(
            f"the claim {claim.id!r} observes {len(claim.observes)} values, and got {len(reading.values)}"
        )
    values = margins.slopes @ reading.values + margins.constants
    errors = abs(margins.slopes) @ reading.errors
    return np.where(abs(values) > SIGMAS * errors, np.sign(values), _UNCLEAR)


def _in_words(claim: Claim, point: Point, reading: Reading | None) -> str:
    if reading is None:
        return "no run converged"
    quantities = zip(claim.observes, reading.values, reading.errors)
    text = ", ".join(f"{name} = {value:.3g} ± {error:.2g}" for name, value, error in quantities)
    return f"at {point}: {text}" if point else text


def observed(witnesses: Witnesses, formula: Candidate) -> Testimony:
    """Judge the inequalities of a claim that observes.

    They are confirmed if each is clearly met at every point. Where the first run leaves a doubt, a longer one is
    made. To refute an inequality, both must clearly break it.
    """
    claim = witnesses.claim
    descriptions = []
    unclear_descriptions = []
    for point in witnesses.simulated_points:
        margins = _margins(formula, point)
        reading = witnesses.runs.reading(point, FIRST_RUN)
        first_signs = _signs(claim, margins, reading)
        witnesses.comparisons += len(first_signs)
        if not all(first_signs == _MET):
            reading = witnesses.runs.reading(point, SECOND_RUN)
        last_signs = _signs(claim, margins, reading)

        description = _in_words(claim, point, reading)
        descriptions.append(description)
        if any((first_signs == _BROKEN) & (last_signs == _BROKEN)):
            return Testimony("refuted", description, Counterexample.of_inequality(point))
        if any(first_signs == _BROKEN) or not all(last_signs == _MET):
            unclear_descriptions.append(description)

    if not descriptions:
        return NO_POINT_JUDGED
    if unclear_descriptions:
        return Testimony("undecided", f"within the noise; {'; '.join(unclear_descriptions)}")
    return Testimony("confirmed", "; ".join(descriptions))
