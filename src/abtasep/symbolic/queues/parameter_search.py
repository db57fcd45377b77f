"""Look for partial balance on the parameter values at which a given polynomial is zero.

`partial_balance` comes here when a queue fails in general, with a polynomial that must vanish for it to pass. Only
linear equations are solved. If the polynomial is slope * p + rest for some parameter p, then each of its zeros has

- p = -rest/slope. That is put into the queue, and the new queue is judged afresh; or
- slope = 0. The factors of the slope are treated in the same way, unless their sign shows that they are never zero.

Each substitution is a *branch* of the search. It removes one parameter, so every chain of branches ends.
"""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep.symbolic.queues.algebra import QueueAlgebra
from abtasep.symbolic.queues.verdict import Solution, Verdict, as_equations
from abtasep.symbolic.rational import Field, Ratio

# Each branch judges a whole queue, so this bounds the time of a search. A larger value might decide more queues.
MAX_BRANCHES = 60


class ParameterSearch:
    """One search, with its count of branches.

    Parameters
    ----------
    positive
        The symbols that must stay above 0.
    judge
        Gives the verdict on a queue into which a solution has been put. It may call this search again.
    """

    def __init__(
        self,
        positive: frozenset[sp.Symbol],
        judge: Callable[[QueueAlgebra, Solution, "ParameterSearch"], Verdict],
    ) -> None:
        self._positive = positive
        self._judge = judge
        self._branches = 0

    def verdicts_at_zeros(
        self, queue: QueueAlgebra, polynomial: Ratio, assumed: Solution
    ) -> list[Verdict] | None:
        """Return definite verdicts that together cover all zeros of `polynomial`, or None if none were found.

        `assumed` holds the substitutions that have made `queue` from the user's.
        """
        field = queue.field
        formula = field.expanded(polynomial.numerator)
        for unknown in _linear_unknowns(formula, queue):
            self._branches += 1
            if self._branches > MAX_BRANCHES:
                return None
            verdicts = self._solve_for(unknown, formula, queue, assumed)
            if verdicts is not None:
                return verdicts
        return None

    def _solve_for(
        self, unknown: sp.Symbol, formula: sp.Expr, queue: QueueAlgebra, assumed: Solution
    ) -> list[Verdict] | None:
        """The verdicts on both kinds of zero of slope * unknown + rest, or None if one of them is undecided."""
        field = queue.field
        slope = field(formula.diff(unknown))
        root = field.expression(field(-formula.subs(unknown, 0)) / slope)
        at_root = self._verdict_with(unknown, root, queue, assumed)
        if at_root.is_undecided:
            return None
        verdicts = [at_root]
        for factor in field.factors_that_may_vanish(slope):
            at_zero_slope = self.verdicts_at_zeros(queue, factor, assumed)
            if at_zero_slope is None:
                return None
            verdicts += at_zero_slope
        return verdicts

    def _verdict_with(
        self, unknown: sp.Symbol, value: sp.Expr, queue: QueueAlgebra, assumed: Solution
    ) -> Verdict:
        """The verdict on one branch. It is never "holds", since it rests on unknown = value."""
        solution = {symbol: formula.subs(unknown, value) for symbol, formula in assumed.items()}
        solution[unknown] = value
        try:
            for symbol in self._positive & solution.keys():
                if not _may_be_positive(solution[symbol], queue.field):
                    return Verdict("fails")
                solution[symbol] = queue.field.expression(queue.field(solution[symbol]))
            branch = QueueAlgebra(queue.levels.with_values({unknown: value}), self._positive)
            if branch.has_negative_rate():
                return Verdict("fails")
            verdict = self._judge(branch, solution, self)
        except LimitError:
            return Verdict("undecided")
        except InputError:
            # These values make no valid queue: a rate is infinite, say, or the queue never empties.
            return Verdict("fails")
        if verdict.status != "holds":
            return verdict
        return replace(verdict, status="conditional", conditions=(as_equations(solution),), solution=solution)


def _linear_unknowns(formula: sp.Expr, queue: QueueAlgebra) -> list[sp.Symbol]:
    """The symbols in which a formula is linear, the best one to solve for first."""

    def drawbacks(symbol: sp.Symbol) -> tuple[bool, bool, str]:
        # A slope that may vanish needs more branches.
        slope_may_vanish = not queue.field.sign(queue.field(formula.diff(symbol)))
        # A symbol that only occurs inside rates is likely a probability, and a condition reads best solved for that.
        is_a_whole_rate = symbol in queue.levels.values
        return slope_may_vanish, is_a_whole_rate, symbol.name

    in_polynomial = [symbol for symbol in formula.free_symbols if formula.is_polynomial(symbol)]
    return sorted((symbol for symbol in in_polynomial if not formula.diff(symbol).has(symbol)), key=drawbacks)


def _may_be_positive(formula: sp.Expr, field: Field) -> bool:
    # A division by zero means that an earlier slope vanishes here, and another branch covers that case.
    if formula.has(sp.nan, sp.zoo):
        return False
    value = field(formula)
    return bool(value) and field.sign(value) >= 0
