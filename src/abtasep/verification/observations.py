"""Claims that only simulation can decide: inequalities between measured quantities, such as the sign of a loop."""

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.errors import InputError
from abtasep.verification.claim import Candidate
from abtasep.verification.domain import Point
from abtasep.verification.witnesses import SIGMAS, Counterexample, Testimony, Witnesses


def _margins(formula: Candidate, point: Point) -> NDArray[np.float64]:
    """A row for each inequality: the slopes of (greater side - lesser side) in what is observed, then its constant."""
    claim = formula.claim
    observed = [sp.Symbol(name) for name in claim.observes]
    known = {symbol: sp.Rational(point[symbol.name]) for symbol in formula.symbols if symbol.name in point}
    rows = []
    for relation in formula.expressions:
        if not isinstance(relation, sp.Gt | sp.Ge | sp.Lt | sp.Le):
            raise InputError(f"the claim {claim.id!r} observes, so its formula must be inequalities")
        margin = (relation.gts - relation.lts).xreplace(known)
        row = [*(margin.diff(symbol) for symbol in observed), margin.subs(dict.fromkeys(observed, 0))]
        if not all(entry.is_number and entry.is_finite for entry in row):
            raise InputError(f"in the claim {claim.id!r}, {relation} is not linear in what it observes")
        rows.append(row)
    return np.array(rows, float)


def _sides(witnesses: Witnesses, formula: Candidate, point: Point, attempt: int) -> NDArray[np.float64]:
    """For each inequality: 1 if a run clearly meets it, -1 if it clearly breaks it, and otherwise 0."""
    claim, margins = formula.claim, _margins(formula, point)
    if (estimate := witnesses.estimate(point, attempt)) is None:
        return np.zeros(len(margins))
    values, errors = estimate
    if len(values) != len(claim.observes):
        raise InputError(
            f"the claim {claim.id!r} observes {len(claim.observes)} values, and got {len(values)}"
        )
    slopes, constants = margins[:, :-1], margins[:, -1]
    gaps = slopes @ values + constants
    # The errors add, since the quantities may come from one run.
    return np.where(abs(gaps) > SIGMAS * (abs(slopes) @ errors), np.sign(gaps), 0)


def _readings(witnesses: Witnesses, point: Point, attempt: int) -> str:
    if (estimate := witnesses.estimate(point, attempt)) is None:
        return "no run converged"
    found = zip(witnesses.claim.observes, *estimate)
    text = ", ".join(f"{name} = {value:.3g} ± {error:.2g}" for name, value, error in found)
    return f"at {point}: {text}" if point else text


def observed(witnesses: Witnesses, formula: Candidate) -> Testimony:
    """Confirmed if every inequality is met by several standard errors. To refute takes two runs that break it."""
    readings, unclear = [], []
    for point in witnesses.simulated_points:
        first = _sides(witnesses, formula, point, 0)
        witnesses.comparisons += len(first)
        attempt = 0 if all(first > 0) else 1
        last = _sides(witnesses, formula, point, attempt)
        readings.append(_readings(witnesses, point, attempt))
        if any((first < 0) & (last < 0)):
            return Testimony("refuted", readings[-1], Counterexample(point, True, False))
        if not all(last > 0) or any(first < 0):
            unclear.append(readings[-1])
    if not readings:
        return Testimony("undecided", "it could be judged at no point of the domain")
    if unclear:
        return Testimony("undecided", f"within the noise; {'; '.join(unclear)}")
    return Testimony("confirmed", "; ".join(readings))
