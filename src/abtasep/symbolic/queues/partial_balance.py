"""Decide the two partial-balance conditions of section 3.2, for every n.

With weights lambda^n w(n), the second condition fixes w(n + 1) from w(n). The first is then a test at each level:
the departures from level n + 1 must give back w(n).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from abtasep._support import linear
from abtasep._support.errors import InputError, LimitError
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import N
from abtasep.symbolic.queues.algebra import QueueAlgebra
from abtasep.symbolic.rational import Ratio

EXTRA_LEVELS = 24
MAX_BRANCHES = 60
Solution = dict[sp.Symbol, sp.Expr]


class Failure(NamedTuple):
    """`residual` is inflow less outflow in that condition, per lambda^n, for an empty queue of weight 1."""

    condition: int
    level: int
    phase: str
    residual: sp.Expr


@dataclass(frozen=True)
class Verdict:
    """`weights`, `step` and `direction` describe the invariant measure where the conditions hold.

    `weights[n]` is w(n) up to the tail's start; from there w(n + 1) = w(n) `step`. `direction` is w(n) over its
    sum, if that has a formula in n. Each of `conditions` is one set of equations that suffices.
    """

    status: str
    failure: Failure | None = None
    conditions: tuple[tuple[sp.Eq, ...], ...] = ()
    checked_level: int | None = None
    solution: Solution = field(default_factory=dict)
    weights: tuple[sp.Matrix, ...] = ()
    step: sp.Matrix | None = None
    direction: sp.Matrix | None = None


class _Obstacle(NamedTuple):
    failure: Failure
    must_vanish: Ratio
    residuals: Any


class _Walk:
    """Weights from level 0 upwards. Each row is a candidate; conditions cut them down to one."""

    def __init__(self, queue: QueueAlgebra) -> None:
        self.queue, self.is_blind = queue, False
        self.weights = [linear.identity_like(queue.at(0).switches)[queue.live(0)]]

    def _require(self, residuals: Any, condition: int, level: int) -> Iterator[_Obstacle]:
        basis, _, minor = linear.left_null_space(residuals)
        if len(basis):
            self.weights = [basis @ weights for weights in self.weights]
            return
        row, phase = np.argwhere(residuals.astype(bool))[0]
        residual = self.queue.field.expression(residuals[row, phase] / self.weights[0][row].sum())
        yield _Obstacle(
            Failure(condition, level, self.queue.levels.phases[phase], residual), minor, residuals
        )

    def obstacles(self, top: int) -> Iterator[_Obstacle]:
        queue = self.queue
        if len(self.weights) == 1:
            yield from self._require(
                -self.weights[0] @ linear.outflow(queue.at(0).switches, queue.at(0).departures), 2, 0
            )
        for level in range(len(self.weights) - 1, top + 1):
            self.weights.append(self.weights[-1] @ queue.step(level))
            above = queue.at(level + 1)
            if (stuck := queue.stuck(level + 1)).any():
                entering = self.weights[-2] @ queue.at(level).arrivals + self.weights[-1] @ above.switches
                yield from self._require(entering * stuck.astype(int), 2, level + 1)
                self.is_blind = True
                return
            yield from self._require(self.weights[-1] @ above.departures - self.weights[-2], 1, level)

    def proof(self) -> Verdict | None:
        """Find the subspace, as formulas in n, that passes the test now and at all later levels.

        Its dimension falls with each level added to the test, and once it has stood still it stays. Where the
        rates do not depend on n, this is the Cayley-Hamilton theorem.
        """
        queue, field, start = self.queue, self.queue.field, self.queue.tail_start
        if self.is_blind or queue.stuck(N).any() or len(self.weights[0]) > 1:
            return None
        free = np.flatnonzero(queue.live(N))
        space = ahead = linear.identity_like(queue.at(N).switches)[free]
        for shift in range(queue.size + 1):
            following = ahead @ queue.step(N + shift)
            basis, kept, _ = linear.left_null_space(following @ queue.at(N + shift + 1).departures - ahead)
            if len(basis) == len(space):
                break
            if not len(basis):
                return None
            space, ahead, free = basis @ space, basis @ following, free[kept]
        formulas, first = field.matrix(space), self.weights[start][0]
        at_start = formulas.subs(N, start)
        if at_start.has(sp.nan, sp.zoo) or (first[free] @ field.array(at_start) - first).astype(bool).any():
            return None
        step = queue.step(N) * queue.live(N).astype(int)[:, None]
        return Verdict(
            "holds",
            weights=tuple(
                field.matrix(weights / self.weights[0].sum()) for weights in self.weights[: start + 1]
            ),
            step=field.matrix(step),
            direction=field.matrix(space / space.sum()) if len(space) == 1 else None,
        )


class _Search:
    """Where a residual depends on parameters, solve each of its factors and start again."""

    def __init__(self, positive: frozenset[sp.Symbol]) -> None:
        self.positive, self.branches = positive, 0

    def judge(self, queue: QueueAlgebra, earlier: Solution) -> Verdict:
        walk, low = _Walk(queue), queue.tail_start + queue.size
        obstacle = next(walk.obstacles(low), None)
        if obstacle is None and (verdict := walk.proof()):
            return verdict
        try:
            if obstacle is None and not walk.is_blind:
                obstacle = next(walk.obstacles(low + EXTRA_LEVELS), None)
        except LimitError:
            pass
        if obstacle is None:
            return Verdict("undecided", checked_level=len(walk.weights) - 3)
        found: list[Verdict] = []
        for factor in queue.field.factors(obstacle.must_vanish):
            if not queue.field.sign(factor):
                found += self._where_zero(queue, factor, earlier) or [_unsolved(queue, obstacle, earlier)]
        if any(verdict.status == "undecided" for verdict in found):
            return Verdict("undecided", obstacle.failure, checked_level=obstacle.failure.level)
        good = [verdict for verdict in found if verdict.conditions]
        if not good:
            return Verdict("fails", obstacle.failure)
        conditions = tuple(dict.fromkeys(option for verdict in good for option in verdict.conditions))
        return replace(
            max(good, key=lambda v: bool(v.weights)), failure=obstacle.failure, conditions=conditions
        )

    def _where_zero(self, queue: QueueAlgebra, factor: Ratio, earlier: Solution) -> list[Verdict] | None:
        """The verdicts that cover the zeros of a factor, or None if no unknown leads to definite ones."""
        formula, field = queue.field.expanded(factor.top), queue.field
        symbols = [s for s in formula.free_symbols if formula.is_polynomial(s) and not formula.diff(s).has(s)]
        slopes = {symbol: field(formula.diff(symbol)) for symbol in symbols}
        # Probabilities, which sit inside rates, make the best unknowns.
        for symbol in sorted(
            symbols, key=lambda s: (not field.sign(slopes[s]), s in queue.levels.values, s.name)
        ):
            self.branches += 1
            if self.branches > MAX_BRANCHES:
                break
            value = field.expression(field(-formula.subs(symbol, 0)) / slopes[symbol])
            found = [self._with(queue, symbol, value, earlier)]
            for part in field.factors(slopes[symbol]):
                if found[-1].status != "undecided" and not field.sign(part):
                    found += self._where_zero(queue, part, earlier) or [Verdict("undecided")]
            if all(verdict.status != "undecided" for verdict in found):
                return found
        return None

    def _with(self, queue: QueueAlgebra, symbol: sp.Symbol, value: sp.Expr, earlier: Solution) -> Verdict:
        solution = {name: formula.subs(symbol, value) for name, formula in earlier.items()} | {symbol: value}
        try:
            for name in self.positive & solution.keys():
                if solution[name].has(sp.nan, sp.zoo):
                    return Verdict("fails")  # left to the branch on which that unknown's slope is zero
                if not (solved := queue.field(solution[name])) or queue.field.sign(solved) < 0:
                    return Verdict("fails")
                solution[name] = queue.field.expression(solved)
            branch = QueueAlgebra(queue.levels.with_values({symbol: value}), self.positive)
            verdict = Verdict("fails") if branch.has_negative_rate() else self.judge(branch, solution)
        except LimitError:
            return Verdict("undecided")
        except InputError:
            return Verdict("fails")  # these values make no queue
        if verdict.status != "holds":
            return verdict
        conditions = (tuple(sp.Eq(*pair) for pair in solution.items()),)
        return replace(verdict, status="conditional", conditions=conditions, solution=solution)


def _unsolved(queue: QueueAlgebra, obstacle: _Obstacle, earlier: Solution) -> Verdict:
    """With rates that stop depending on n, finitely many equations are the whole condition."""
    walk, equations = _Walk(queue), []
    if not queue.is_homogeneous or len(obstacle.residuals) > 1:
        return Verdict("undecided")
    for found in walk.obstacles(queue.tail_start + queue.size):
        for cell in filter(None, found.residuals.flat):
            doubtful = [
                queue.field.expanded(part.top)
                for part in queue.field.factors(cell)
                if not queue.field.sign(part)
            ]
            if not doubtful:
                return Verdict("fails")
            equations.append(sp.Eq(sp.Mul(*doubtful), 0, evaluate=False))
    if walk.is_blind or not all(equation.free_symbols for equation in equations):
        return Verdict("undecided")
    return Verdict(
        "conditional", conditions=((*(sp.Eq(*pair) for pair in earlier.items()), *dict.fromkeys(equations)),)
    )


@lru_cache(maxsize=256)
def partial_balance(levels: Levels, positive: frozenset[sp.Symbol] = frozenset()) -> Verdict:
    """The verdict for all values of the symbols left in `levels`, those in `positive` being above 0."""
    return _Search(positive).judge(QueueAlgebra(levels, positive), {})
