"""Decide whether a queue has partial balance, at every length and for all values of its parameters (section 3.2).

If it has, the steady state of a ring of such queues is the product of the queues' own weights.

Notation
--------
- n, the *level*: the number of clients. A state is a level and a *phase*, which sets the service rate.
- lambda^n w(n): the stationary weights of level n, for arrivals at rate lambda. w(n) is a row over the phases.
- A(n), D(n), S(n): matrices from phase to phase at level n. They hold the probabilities on an arrival, the rates of
  departure, and the rates of switching phase. In the paper they are p^+, mu p^- and q^0.
- M(n) = diag(row sums of D + S) - S: the flux out by departures and switches, less the flux in by switches.
- The *tail*: the levels from `tail_start` on. One set of formulas in n gives their matrices, and those one level down.
- A state is *live* if it recurs. The others have weight 0.
- A live phase is *stalled* at a level if no switches lead from it to a departure: only an arrival gets it out.

The paper's two conditions split the balance of each state in two:

    (1)  w(n + 1) D(n + 1) = w(n)            in by a departure = out by an arrival
    (2)  w(n) M(n) = w(n - 1) A(n - 1)       out by a departure or a switch = in by an arrival or a switch

At n = 0, the right side of (2) is 0.

Method
------
Condition (2) gives each level from the one below: w(n + 1) = w(n) R(n), with R(n) = A(n) M(n + 1)^-1. Condition (1)
is then a test that each level must pass. The arithmetic is exact, in rational functions of the parameters.

1. `_Recursion` computes the weights of the low levels, and tests each.
2. If they pass, `_prove_for_all_levels` extends that to the whole tail, by induction on n: the verdict is "holds".
   If the induction does not go through, some more levels are tested. If they pass too, it is "undecided".
3. If a level fails, `_judge_special_values` looks for values of the parameters at which it passes, and starts again
   from step 1 with each: the verdict is "conditional" if some work, and "fails" if none can. If some values can be
   neither proved nor refuted, it is "undecided".

For example, the M/M/1 queue has one phase, A = 1 and D = M = mu. So w(n) = mu^-n, and (1) holds at every level.

In the code, `queue.at(n)` holds A, D and S, `queue.outflow(n)` is M and `queue.step(n)` is R. The level may be the
symbol `N`, which stands for every level of the tail. The arrays hold `Ratio`s: rational functions, each of which is
false only if it is identically zero. `queue.field` turns them into SymPy formulas, and back.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

from abtasep._support import linear
from abtasep._support.errors import LimitError
from abtasep._support.types import Integers, Objects
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import N
from abtasep.symbolic.queues.algebra import QueueAlgebra
from abtasep.symbolic.queues.parameter_search import ParameterSearch
from abtasep.symbolic.queues.verdict import Failure, Solution, Verdict, as_equations
from abtasep.symbolic.rational import Ratio

# How many more levels are tested when there is no proof. More could turn "undecided" into "fails", but the formulas
# grow with each level. No measurement fixes the value.
EXTRA_LEVELS = 24
# The numeric methods ask about one queue many times. This only bounds the memory of a sweep over many queues.
_VERDICTS_REMEMBERED = 256


@lru_cache(maxsize=_VERDICTS_REMEMBERED)
def partial_balance(levels: Levels, positive: frozenset[sp.Symbol] = frozenset()) -> Verdict:
    """Return the verdict on the queue `levels`, for all values of its symbols. Those in `positive` are above 0.

    Raises
    ------
    LimitError
        If the formulas for the low levels, or for the proof, grow too long.
    """
    search = ParameterSearch(positive, judge=_judge)
    return _judge(QueueAlgebra(levels, positive), assumed={}, search=search)


def _judge(queue: QueueAlgebra, assumed: Solution, search: ParameterSearch) -> Verdict:
    """Steps 1 to 3. `assumed` holds the values that step 3 has already put into `queue`."""
    recursion = _Recursion(queue)
    violation = recursion.first_violation(_last_low_level(queue))
    if violation is None and not recursion.has_stalled:
        proved = _prove_for_all_levels(queue, recursion.weights)
        if proved is not None:
            return proved
        # If the formulas grow too long, the levels tested so far still count.
        with suppress(LimitError):
            violation = recursion.first_violation(_last_low_level(queue) + EXTRA_LEVELS)
    if violation is None:
        return Verdict("undecided", checked_level=recursion.last_level_sure_to_pass)
    return _judge_special_values(queue, violation, assumed, search)


def _last_low_level(queue: QueueAlgebra) -> int:
    """The level up to which step 1 goes: into the tail, by as many levels as there are phases.

    If the tail does not depend on n, no later level can be the first to fail. By the Cayley-Hamilton theorem, each
    higher power of R is a combination of the lower ones, so each later test is a combination of the earlier tests.
    """
    return queue.tail_start + queue.size


# Step 1: the low levels.


class _Violation(NamedTuple):
    """A test that no choice of w(0) passes, for general values of the parameters.

    `residuals` are its flux in less its flux out, by candidate (see `_Recursion`) and phase. `minor` is a nonzero
    minor of that matrix that uses all its rows. Special values can let these candidates pass only if they make it
    zero. They can save a candidate that an earlier test has dropped only if they make one of `earlier_minors` zero.
    """

    failure: Failure
    residuals: Objects
    minor: Ratio
    earlier_minors: tuple[Ratio, ...]


class _Recursion:
    """The weights by condition (2), from level 0 upwards, with the tests of each level.

    w(0) is not known in advance if the empty queue has several live phases. But all equations are linear in it. So
    the recursion follows a basis of the w(0) that have passed every test so far, the *candidates*.

    Attributes
    ----------
    weights
        weights[n] has one row for each candidate: the w(n) that follows from it.
    has_stalled
        Whether the recursion has met stalled phases. M is singular on those, so (2) does not give their weights, and
        the recursion ends. Partial balance can then be refuted, but not proved.
    """

    def __init__(self, queue: QueueAlgebra) -> None:
        self._queue = queue
        identity = linear.identity_like(queue.at(0).switches)
        self.weights: list[Objects] = [identity[queue.live(0)]]
        self.has_stalled = False
        self._earlier_minors: list[Ratio] = []

    @property
    def _highest_level(self) -> int:
        return len(self.weights) - 1

    @property
    def last_level_sure_to_pass(self) -> int:
        """Two below the highest with weights: a stall or a limit may have kept (1) from being tested one below it."""
        return self._highest_level - 2

    def first_violation(self, last_level: int) -> _Violation | None:
        """Go on until a test fails, or `last_level` has passed."""
        return next(self.violations(last_level), None)

    def violations(self, last_level: int) -> Iterator[_Violation]:
        """Go on up to `last_level`, and yield each test that fails."""
        queue = self._queue
        if self._highest_level == 0:
            # At all higher levels, (2) holds by construction.
            yield from self._test(-self.weights[0] @ queue.outflow(0), condition=2, level=0)
        for level in range(self._highest_level, last_level + 1):
            here = self.weights[level]
            above = here @ queue.step(level)
            self.weights.append(above)
            blocks_above = queue.at(level + 1)
            stalled = queue.stalled(level + 1)
            if stalled.any():
                # No departure or switch leaves the stalled phases. So by (2), nothing may enter them.
                inflow = here @ queue.at(level).arrivals + above @ blocks_above.switches
                yield from self._test(inflow * stalled.astype(int), condition=2, level=level + 1)
                self.has_stalled = True
                return
            yield from self._test(above @ blocks_above.departures - here, condition=1, level=level)

    def _test(self, residuals: Objects, condition: Literal[1, 2], level: int) -> Iterator[_Violation]:
        """Keep the combinations of candidates whose residuals are all zero. If there are none, yield a violation."""
        passing: linear.NullSpace[Ratio] = linear.left_null_space(residuals)
        if len(passing.basis):
            if len(passing.basis) < len(residuals):
                self._earlier_minors.append(passing.minor)
            self.weights = [passing.basis @ weights for weights in self.weights]
            return
        candidate, phase = np.argwhere(residuals.astype(bool))[0]
        weight_of_empty_queue = self.weights[0][candidate].sum()
        residual = self._queue.field.expression(residuals[candidate, phase] / weight_of_empty_queue)
        failure = Failure(condition, level, self._queue.levels.phases[phase], residual)
        yield _Violation(failure, residuals, passing.minor, tuple(self._earlier_minors))


# Step 2: all levels of the tail at once.


class _Subspace(NamedTuple):
    """The span of the rows of `basis`, which are formulas in n. In the columns `free`, they form an identity matrix."""

    basis: Objects
    free: Integers


def _prove_for_all_levels(queue: QueueAlgebra, weights: list[Objects]) -> Verdict | None:
    """The verdict "holds" with its weights, or None if there is no proof. `weights` are those that passed step 1.

    The proof is an induction. Every vector of the subspace V(n) passes (1), and R(n) maps V(n) into V(n + 1). So if w
    is in V at the start of the tail, it passes at every level from there on.
    """
    # The proof follows a single w(0), and needs R(n) to give the weights of all live phases.
    candidates = len(weights[0])
    if queue.stalled(N).any() or candidates > 1:
        return None
    subspace = _subspace_that_always_passes(queue)
    start = queue.tail_start
    if subspace is None or not _contains(queue, subspace, weights[start][0], level=start):
        return None
    field = queue.field
    # Phases that are not live have no weight, so their rows of R would only lengthen the formulas.
    step = queue.step(N) * queue.live(N).astype(int)[:, None]
    # If V(n) is a line, it gives the shares of the phases at every level.
    is_line = len(subspace.basis) == 1
    return Verdict(
        "holds",
        weights=tuple(field.matrix(row / weights[0].sum()) for row in weights[: start + 1]),
        step=field.matrix(step),
        direction=field.matrix(subspace.basis / subspace.basis.sum()) if is_line else None,
    )


def _subspace_that_always_passes(queue: QueueAlgebra) -> _Subspace | None:
    """V(n): the w(n) that pass (1) at level n and at all later levels, for a symbol n. None if only 0 does.

    Let V_k(n) be those that pass at the k levels from n on. Each further level can only lower the dimension. Once it
    does not, V_k(n) = V_(k+1)(n) as formulas in n, which says that R(n) maps V_k(n) into V_k(n + 1). Then V = V_k.
    """
    free = np.flatnonzero(queue.live(N))
    basis: Objects = linear.identity_like(queue.at(N).switches)[free]
    here = basis  # what the rows of `basis` have become at `level`
    level: sp.Expr = N
    # This ends, since each pass that does not return lowers the dimension.
    while True:
        above = here @ queue.step(level)
        residuals = above @ queue.at(level + 1).departures - here
        passing: linear.NullSpace[Ratio] = linear.left_null_space(residuals)
        if len(passing.basis) == len(basis):
            return _Subspace(basis, free)
        if len(passing.basis) == 0:
            return None
        basis = passing.basis @ basis
        free = free[passing.free]
        here = passing.basis @ above
        level += 1


def _contains(queue: QueueAlgebra, subspace: _Subspace, vector: Objects, level: int) -> bool:
    """Whether the subspace is defined at n = `level`, and holds `vector` there."""
    basis = queue.field.matrix(subspace.basis).subs(N, level)
    if basis.has(sp.nan, sp.zoo):
        return False
    # Only one combination of the rows agrees with the vector in the free columns. It must agree in all.
    combination = vector[subspace.free] @ queue.field.array(basis)
    return not any(combination - vector)


# Step 3: special values of the parameters.


def _judge_special_values(
    queue: QueueAlgebra, violation: _Violation, assumed: Solution, search: ParameterSearch
) -> Verdict:
    """The verdict on a queue that fails in general. It can pass only where one of the violation's minors is 0."""
    verdicts: list[Verdict] = []
    for factor in queue.field.factors_that_may_vanish(violation.minor):
        # The search solves factor = 0 for a parameter, and calls `_judge` on the queue with that value put in.
        at_zeros = search.verdicts_at_zeros(queue, factor, assumed)
        verdicts += at_zeros or [_unsolved_conditions(queue, violation, assumed)]
    for minor in violation.earlier_minors:
        for factor in queue.field.factors_that_may_vanish(minor):
            verdicts += search.verdicts_at_zeros(queue, factor, assumed) or [Verdict("undecided")]
    failure = violation.failure
    if any(verdict.is_undecided for verdict in verdicts):
        return Verdict("undecided", failure, checked_level=failure.level)
    conditional = [verdict for verdict in verdicts if verdict.status == "conditional"]
    if not conditional:
        return Verdict("fails", failure)
    # All alternatives are listed, once each. The weights are those of the first alternative that has any.
    alternatives = dict.fromkeys(equations for verdict in conditional for equations in verdict.conditions)
    shown = next((verdict for verdict in conditional if verdict.weights), conditional[0])
    return replace(shown, failure=failure, conditions=tuple(alternatives))


def _unsolved_conditions(queue: QueueAlgebra, violation: _Violation, assumed: Solution) -> Verdict:
    """The fallback when a factor cannot be solved for a parameter: state that every residual must be zero.

    Those equations are the whole condition if there is one candidate and the tail does not depend on n, for then only
    the low levels need a test (see `_last_low_level`).
    """
    candidates = len(violation.residuals)
    if not queue.is_homogeneous or candidates > 1:
        return Verdict("undecided")
    field = queue.field
    recursion = _Recursion(queue)
    equations = []
    for found in recursion.violations(_last_low_level(queue)):
        nonzero_residuals = [residual for residual in found.residuals.ravel() if residual]
        for residual in nonzero_residuals:
            factors = [field.expanded(factor.numerator) for factor in field.factors_that_may_vanish(residual)]
            if not factors:
                return Verdict("fails")
            equations.append(sp.Eq(sp.Mul(*factors), 0, evaluate=False))
    # An equation without symbols is a constant, such as log(6) - log(2) - log(3), that may or may not be zero.
    if recursion.has_stalled or not all(equation.free_symbols for equation in equations):
        return Verdict("undecided")
    return Verdict("conditional", conditions=((*as_equations(assumed), *dict.fromkeys(equations)),))
