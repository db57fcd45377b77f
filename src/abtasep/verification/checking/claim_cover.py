"""A cover of a claim's domain, for a claim that has no proof."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import cycle

import sympy as sp

from abtasep.verification.checking.cover import Cover, NoValidPoint
from abtasep.verification.checking.evaluation import Magnitudes, can_evaluate
from abtasep.verification.checking.space import Between, Space, Whole, changed
from abtasep.verification.claim import Claim
from abtasep.verification.domain import Point, interval

USUAL_SIZES, AFFORDABLE_SIZES = 40, 2_000  # choices of all the whole numbers together
_KINKS = (sp.Min, sp.Max, sp.Abs, sp.floor)


def _highest_top(wholes: Sequence[Whole], sizes: int) -> int:
    """The largest extent up to which there are no more than that many choices."""

    def count(top: int) -> float:
        return math.prod(min(top, whole.high) - whole.low + 1 for whole in wholes)

    top = max((whole.low for whole in wholes), default=0)
    while any(top < whole.high for whole in wholes) and count(top + 1) <= sizes:
        top += 1
    return top


class ClaimCover:
    """Intervals and plain ranges are covered. Any other name takes its values from the points `drawn`, in turn.

    `formulas` are the claim's expressions, and `gaps` says why agreement on the cover would confirm nothing.
    """

    def __init__(
        self, claim: Claim, formulas: Iterable[sp.Basic], drawn: Sequence[Point], seed: int, depth: int
    ) -> None:
        self._claim, self._drawn, self._seed, self._depth = claim, drawn, seed, depth
        self._reals: list[Between] = []
        self._wholes: list[Whole] = []
        for name, values in claim.domain.items():
            if isinstance(values, range) and values.step == 1:
                self._wholes.append(Whole(name, values[0], values[-1]))
            elif isinstance(values, tuple | list) and len(set(bounds := interval(name, values))) == 2:
                self._reals.append(Between(name, *bounds))
        self._top = 0
        self.gaps: list[str] = []
        self._formulas = self._followed(formulas)

    def _followed(self, formulas: Iterable[sp.Basic]) -> list[sp.Expr]:
        """The parts whose branches can be searched for: those that the domain's numbers alone give a value."""
        names = {
            name for name, values in self._claim.domain.items() if isinstance(values, tuple | list | range)
        }
        followed, waiting = [], list(formulas)
        while waiting:
            part = waiting.pop()
            if can_evaluate(part) and all(symbol.name in names for symbol in part.free_symbols):
                followed.append(part)
                continue
            if isinstance(part, _KINKS):
                self.gaps.append("a min, max, abs or floor could hide a difference")
            waiting += part.args
        return followed

    def _whole_point(self, point: Point, rest: Point) -> Point:
        return Point({name: point.get(name, rest[name]) for name in self._claim.domain})

    def _is_inside(self, point: Point) -> bool:
        return self._claim.where is None or bool(self._claim.where(point))

    def _completed(self, points: Sequence[Point]) -> list[Point]:
        """Each with the next drawn values that keep it inside the domain."""
        found = []
        for point, first in zip(points, cycle(range(len(self._drawn)))):
            rests = [*self._drawn[first:], *self._drawn[:first]]
            choices = dict.fromkeys(self._whole_point(point, rest) for rest in rests)
            with suppress(StopIteration):
                found.append(next(filter(self._is_inside, choices)))
        return found

    def _space(self) -> Space:
        highest = {whole.name: int(whole.high) for whole in self._wholes}
        return Space(
            self._reals,
            self._wholes,
            is_valid=lambda point: bool(self._completed([point])),
            usual_top=_highest_top(self._wholes, USUAL_SIZES),
            highest_top=_highest_top(self._wholes, AFFORDABLE_SIZES),
            spots=[highest, *({name: value} for name, value in highest.items())],
        )

    @cached_property
    def points(self) -> list[Point]:
        """The drawn points come first, since a counterexample among them is a simple one."""
        whole = sp.Add(*self._formulas, evaluate=False)
        try:
            cover = Cover(self._space(), [whole], self._drawn[0], self._seed, self._depth)
        except NoValidPoint:
            self.gaps.append("no generic point of the domain was found")
            return list(self._drawn)
        points = [*cover.generic(), *cover.past_the_thresholds(), *cover.spots()]
        points += [point for end in cover.ends(lambda _: True) for point in end]
        self.gaps += cover.gaps
        self._top = cover.top
        magnitudes = Magnitudes(whole)
        magnitudes.see(changed(self._drawn[0], dict(point)) for point in cover.generic())
        if magnitudes.hidden_digits >= self._claim.digits:
            self.gaps.append(f"a difference could lie beyond the {self._claim.digits} digits compared")
        return list(dict.fromkeys([*self._drawn, *self._completed(points)]))

    @property
    def covered(self) -> str:
        """What `points` cover, in words."""
        parts = [f"every {w.name} from {w.low} to {min(self._top, w.high)}" for w in self._wholes]
        if self._reals:
            parts.append("generic values, ends and branches of each interval")
        return "; ".join(parts)
