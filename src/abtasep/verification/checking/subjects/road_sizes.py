"""The sizes at which a formula for every ring, or every open road, is judged.

A chain's number of states grows exponentially with its sites, so that number sets the largest size. The model sets the
smallest: a ring must hold its widest rule, and any road its zones.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep._support.wording import argument
from abtasep.methods.exact.chain import ExactChain
from abtasep.methods.exact.limits import Numbers
from abtasep.models.files import AnyModel
from abtasep.models.lattices.configurations import FEWEST_SITES
from abtasep.models.lattices.kinds import Counts
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import BOND_WIDTH
from abtasep.models.system_input import fewest_sites, read_system
from abtasep.verification.checking.space import RealAxis, Space, WholeAxis
from abtasep.verification.domain import Point


class RoadSize(NamedTuple):
    """The sites and the cars of a road. An open road has no fixed number of cars."""

    sites: int
    cars: int | None


# These set the range that is judged in full, as docs/checking.md states it. Each trades the time of a check against
# the sizes at which a mistake could hide. The *usual* range is always judged: it ends where a chain passes so many
# states, but within these bounds on the sites.
USUAL_STATES = 300
_FEWEST_USUAL_SITES = 6
MOST_USUAL_SITES = 12
# A threshold can make the range grow, up to these.
AFFORDABLE_STATES = 5_000
_AFFORDABLE_SITES_WITH_PRODUCT_FORM = 48
# A few rings far beyond the range are judged too, if they are cheap: under product form, or because so few cars or
# holes make a small chain. The sizes are primes, so that no ratio of cars to sites is a simple one.
_LARGER_RINGS = (
    RoadSize(sites=23, cars=2),
    RoadSize(sites=41, cars=2),
    RoadSize(sites=41, cars=39),
    RoadSize(sites=97, cars=1),
    RoadSize(sites=97, cars=96),
    RoadSize(sites=61, cars=23),
    RoadSize(sites=101, cars=67),
)
# Wide rules may need so much room, or company, that only one or two cars or holes move on those. Here many do.
_RINGS_FOR_WIDE_RULES = (RoadSize(sites=251, cars=17), RoadSize(sites=251, cars=234))
# A road that holds the zones is sought up to this size. Far shorter ones are already out of reach.
_LONGEST_SHORTEST_ROAD = 200


class RoadSizes:
    """The roads that `model` fits, and what each costs.

    `solved` is the model whose chain gives the truth, with these `counts` of each kind of car if there are any.

    Attributes
    ----------
    states
        Gives the number of states of that chain at a size. It is infinite if they are too many for `exact`.
    fits
        Says whether the model's rules and zones fit on so many sites.
    """

    def __init__(self, model: AnyModel, solved: AnyModel, counts: Counts | None) -> None:
        self._lattice = model if isinstance(model, LatticeModel) else None
        self._zones = self._lattice._zones if self._lattice else ()
        self._widest = max(len(rule.before) for rule in self._lattice.rules) if self._lattice else 0
        self._solved = solved
        self._counts = counts
        self.is_open = bool(self._lattice and self._lattice.is_open)
        self.states = cache(self._count_states)
        self.fits = cache(self._fits)

    def _count_states(self, size: RoadSize) -> float:
        try:
            system = read_system([self._solved], sites=size.sites, cars=self._counts or size.cars)
            return ExactChain(system, Numbers()).check_size()
        except LimitError:
            return math.inf

    def _fits(self, sites: int) -> bool:
        try:
            for zone in self._zones:
                zone.on_road(sites)
        except InputError:
            return False
        return self._lattice is None or sites >= fewest_sites(self._lattice)

    @cached_property
    def shortest(self) -> int:
        """The sites of the shortest road that the model fits."""
        sites = next(filter(self.fits, range(FEWEST_SITES, _LONGEST_SHORTEST_ROAD + 1)), None)
        if sites is None:
            raise InputError(
                f"no road of up to {_LONGEST_SHORTEST_ROAD} sites holds this model's zones, so a formula cannot "
                f"be judged at every size; give {argument('sites')}"
            )
        return sites

    @cached_property
    def enough(self) -> int:
        """The sites up to which a formula must agree, for the width of the rules and the zones to hide no mistake.

        That is as many sizes as narrow rules get, and room for the widest rule to act in two places at once.
        """
        if self._widest <= BOND_WIDTH and not self._zones:
            return FEWEST_SITES
        return max(self.shortest + _FEWEST_USUAL_SITES - FEWEST_SITES, 2 * self._widest)

    def zone_ends(self) -> list[sp.Expr]:
        """Return the first and the last site of each zone, as formulas that change branch where a zone grows."""
        return [sp.floor(end) for zone in self._zones for end in (zone.first, zone.last)]

    def are_within(self, states: int, sites: int) -> bool:
        """Return whether no road of so many `sites` has more than so many `states`."""
        if not self.fits(sites):
            return True
        numbers_of_cars = [None] if self.is_open else range(1, sites)
        return all(self.states(RoadSize(sites, cars)) <= states for cars in numbers_of_cars)

    def _most_sites_within(self, states: int) -> int:
        """The number of sites, at least the `shortest`, up to which no chain has more than so many states."""
        sites = self.shortest
        while sites < _AFFORDABLE_SITES_WITH_PRODUCT_FORM and self.are_within(states, sites + 1):
            sites += 1
        return sites

    def space(
        self, reals: Sequence[RealAxis], is_valid: Callable[[Point], bool], *, has_product_form: bool
    ) -> Space:
        """Return the space of the `reals` and of every size.

        Every size up to `usual` sites is judged, and up to `highest` if a threshold calls for it.
        """
        if has_product_form:
            highest = max(_AFFORDABLE_SITES_WITH_PRODUCT_FORM, self.shortest)
            usual = MOST_USUAL_SITES
        else:
            highest = self._most_sites_within(AFFORDABLE_STATES)
            usual = min(max(self._most_sites_within(USUAL_STATES), _FEWEST_USUAL_SITES), MOST_USUAL_SITES)
        usual = min(max(usual, self.enough), highest)

        wholes = [WholeAxis("sites", self.shortest)]
        larger_rings = []
        if not self.is_open:
            wholes = [WholeAxis("cars", 1), WholeAxis("sites", 1, above="cars", least=self.shortest)]
            rings = _LARGER_RINGS + (_RINGS_FOR_WIDE_RULES if self._widest > BOND_WIDTH else ())
            larger_rings = [size for size in rings if self.fits(size.sites)]
        spots = [
            {"cars": size.cars, "sites": size.sites}
            for size in larger_rings
            if size.cars and (has_product_form or self.states(size) <= USUAL_STATES)
        ]
        return Space(
            reals,
            wholes,
            is_valid,
            usual_top=usual,
            highest_top=highest,
            spots=spots,
            has_size=lambda size: self.fits(size["sites"]),
        )
