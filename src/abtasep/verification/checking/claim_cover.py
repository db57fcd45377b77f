"""A cover of a claim's domain, with which `judge` confirms a claim that has no proof.

An interval of the domain becomes a real axis, and a range with step 1 a whole axis. `cover` then chooses points as it
does for `check`. Any other name, such as a model that a Hypothesis strategy draws, cannot be covered. It takes its
values in turn from points that were drawn beforehand.

The whole axes are covered in full up to a `top`, which is the largest value that any of them takes. `spots` are a few
larger values, tested besides.
"""

import math
from collections.abc import Iterable, Sequence

import sympy as sp

from abtasep.verification.checking.cover import Cover, NoValidPoint
from abtasep.verification.checking.evaluation import Magnitudes, can_evaluate
from abtasep.verification.checking.space import Between, Space, WholeAxis, changed
from abtasep.verification.claim import Claim
from abtasep.verification.domain import DomainByName, Point, has_bounds, interval

# How many choices of all the whole numbers together are always tested, and how many if a threshold calls for it.
# These trade the time that `verify` takes against what it could miss.
_USUAL_CHOICES = 40
_AFFORDABLE_CHOICES = 2_000

_KINKS = (sp.Min, sp.Max, sp.Abs, sp.floor)


def _real_axes(domain: DomainByName) -> list[Between]:
    axes = []
    for name, allowed in domain.items():
        if isinstance(allowed, tuple | list):
            low, high = interval(name, allowed)
            if low < high:
                axes.append(Between(name, low, high))
    return axes


def _whole_axes(domain: DomainByName) -> list[WholeAxis]:
    return [
        WholeAxis(name, low=allowed[0], high=allowed[-1])
        for name, allowed in domain.items()
        if isinstance(allowed, range) and allowed.step == 1
    ]


def _top_with(most_choices: int, wholes: Sequence[WholeAxis]) -> int:
    """The largest extent up to which the whole numbers can be chosen in no more than so many ways."""

    def choices_up_to(top: int) -> float:
        return math.prod(min(top, whole.high) - whole.low + 1 for whole in wholes)

    top = max((whole.low for whole in wholes), default=0)
    while any(top < whole.high for whole in wholes) and choices_up_to(top + 1) <= most_choices:
        top += 1
    return top


class ClaimCover:
    """The points at which to test `claim`, whose expressions are `formulas`. `drawn` are points of its domain.

    Attributes
    ----------
    points : list of Point
        The drawn points come first, since a counterexample among them is a simple one.
    gaps : list of str
        Why agreement at all of them would not confirm the claim.
    """

    def __init__(
        self, claim: Claim, formulas: Iterable[sp.Basic], drawn: Sequence[Point], seed: int, depth: int
    ) -> None:
        self._claim = claim
        self._drawn = drawn
        self._space = self._space_of_domain()
        self._top = 0
        self.points = list(drawn)
        self.gaps: list[str] = []

        # A cover is made for one formula. An unevaluated sum has all the branches and magnitudes of its terms.
        formula = sp.Add(*self._searchable_parts(formulas), evaluate=False)
        try:
            cover = Cover(self._space, formula, of_the_model=[], fixed=drawn[0], seed=seed, depth=depth)
        except NoValidPoint:
            self.gaps.append("no generic point of the domain was found")
            return
        self._take_points(cover)
        self._check_digits(formula, cover)

    @property
    def covered(self) -> str:
        """What `points` cover, in words."""
        parts = [
            f"every {whole.name} from {whole.low} to {min(self._top, whole.high)}"
            for whole in self._space.wholes
        ]
        if self._space.reals:
            parts.append("generic values, ends and branches of each interval")
        return "; ".join(parts)

    def _space_of_domain(self) -> Space:
        wholes = _whole_axes(self._claim.domain)
        all_at_their_highest = {whole.name: int(whole.high) for whole in wholes}
        one_at_its_highest = [{whole.name: int(whole.high)} for whole in wholes]
        return Space(
            _real_axes(self._claim.domain),
            wholes,
            is_valid=lambda point: self._completed(point) is not None,
            usual_top=_top_with(_USUAL_CHOICES, wholes),
            highest_top=_top_with(_AFFORDABLE_CHOICES, wholes),
            spots=[all_at_their_highest, *one_at_its_highest],
        )

    def _searchable_parts(self, formulas: Iterable[sp.Basic]) -> list[sp.Basic]:
        """The largest parts that the domain's numbers alone give a value, so that their branches can be sought.

        A kink outside them, such as a min of something that the claim computes at each point, is a gap.
        """
        numbers = {name for name, allowed in self._claim.domain.items() if has_bounds(allowed)}
        searchable = []
        waiting = list(formulas)
        while waiting:
            part = waiting.pop()
            if can_evaluate(part) and all(symbol.name in numbers for symbol in part.free_symbols):
                searchable.append(part)
                continue
            if isinstance(part, _KINKS):
                self.gaps.append("a min, max, abs or floor could hide a difference")
            waiting += part.args
        return searchable

    def _completed(self, point: Point, turn: int = 0) -> Point | None:
        """`point` with drawn values for the names that are no axes, or None if none meet the claim's condition.

        The drawn points are tried in rotation, from the one whose `turn` it is.
        """
        first = turn % len(self._drawn)
        donors = [*self._drawn[first:], *self._drawn[:first]]
        names = self._claim.domain
        choices = [Point({name: point.get(name, donor[name]) for name in names}) for donor in donors]
        for choice in dict.fromkeys(choices):
            if self._claim.where is None or self._claim.where(choice):
                return choice
        return None

    def _take_points(self, cover: Cover) -> None:
        on_axes = [*cover.generic(), *cover.past_the_thresholds(), *cover.spots()]
        for at_an_end in cover.ends(can_judge=lambda _: True):
            on_axes += at_an_end
        completed = [self._completed(point, turn) for turn, point in enumerate(on_axes)]
        inside = [point for point in completed if point is not None]
        self.points = list(dict.fromkeys([*self._drawn, *inside]))
        self.gaps += cover.gaps
        self._top = cover.top

    def _check_digits(self, formula: sp.Expr, cover: Cover) -> None:
        """A claim is compared to a set number of digits, so it is a gap if its formula can hide as many."""
        magnitudes = Magnitudes(formula)
        magnitudes.see(changed(self._drawn[0], point) for point in cover.generic())
        if magnitudes.hidden_digits >= self._claim.digits:
            self.gaps.append(f"a difference could lie beyond the {self._claim.digits} digits compared")
