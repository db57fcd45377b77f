"""Wider models for tests: some whose flows are known, and a strategy that draws others."""

import warnings
from fractions import Fraction
from typing import NamedTuple

from hypothesis import strategies as st

import abtasep as ab


def lattice(definition):
    """Return the model of a definition, as `brute_force` takes one. A drawn one may have parameters of no effect."""
    with warnings.catch_warnings(action="ignore", category=ab.InputWarning):
        return ab.LatticeModel(**definition)


def plain(rules, **more):
    return {"cars": ["A"], "holes": ["O"], "rules": rules, **more}


def open_road(length):
    """Cars of this length enter at 1/2, and leave each of five sites at a rate of its own."""
    return plain(
        {f"A{'O' * length} -> OA{'O' * (length - 1)}": "w"},
        left={f"{'O' * length} -> A{'O' * (length - 1)}": "1/2"},
        right={"A -> O": "w"},
        outside="O",
        parameters={"w": [1, "1/3", 2, 1, "1/2"]},
    )


SLOW_SITE = plain(
    {"AO -> OA": "mu"}, parameters={"mu": 1}, zones=[{"from": 2, "to": 2, "parameters": {"mu": "1/4"}}]
)
LEAPS = plain({"AO -> OA": 1, "A*O -> O*A": "1/3"})
LONG_CARS = plain({"AOOO -> OAOO": 1})
FACILITATED = plain({"AAO -> AOA": 1})
KLS = plain({"OAOO -> OOAO": "6/5", "AAOA -> AOAA": "4/5", "AAOO -> AOAO": "3/2", "OAOA -> OOAA": "1/2"})
TWO_KINDS = {"cars": ["F", "S"], "holes": ["O"], "rules": {"FO -> OF": 1, "SO -> OS": "1/2"}}


class Known(NamedTuple):
    definition: dict
    start: str
    flow: Fraction


# Computed apart from this project, by brute force in rationals.
KNOWN = {
    "slow site": Known(SLOW_SITE, "AAAOOO", Fraction(5608, 32445)),
    "leaps": Known(LEAPS, "AAAOOOO", Fraction(10, 21)),
    "long cars": Known(LONG_CARS, "AOOOAOOOAOOO", Fraction(3, 20)),
    "facilitated": Known(FACILITATED, "AAOAAOAAO", Fraction(1, 5)),
    "open road": Known(open_road(1), "OOOOO", Fraction(194957371374, 995032039309)),
    "open road of long cars": Known(open_road(2), "OOOOO", Fraction(213, 1417)),
    "KLS on 8": Known(KLS, "AAAOOOOO", Fraction(189, 620)),
    "KLS on 10": Known(KLS, "AAAAAOOOOO", Fraction(375, 1286)),
    "two kinds": Known(TWO_KINDS, "FFSOOOO", Fraction(26, 133)),
}

_RATES = st.sampled_from(["1/2", 1, "3/2", 2, "w", "w/2 + mu", "mu", "mu*w"])
_SITE_VALUES = st.sampled_from(["1/4", "1/2", 1, "1.5", 3])


@st.composite
def _rules(draw, species, widest, keeps_cars):
    width = draw(st.integers(2 if keeps_cars else 1, widest))
    before = draw(st.lists(st.sampled_from([*species, "*"]), min_size=width, max_size=width))
    named = [site for site, name in enumerate(before) if name != "*"]
    old = [before[site] for site in named]
    any_change = st.lists(st.sampled_from(species), min_size=len(named), max_size=len(named))
    after = list(before)
    for site, name in zip(named, draw(st.permutations(old) if keeps_cars else any_change)):
        after[site] = name
    return None if after == before else f"{''.join(before)} -> {''.join(after)}"


@st.composite
def wide_roads(draw, is_open=None, by_site=None):
    """Draw (definition, start): a road of up to a few hundred states, on which all cars can hop.

    It has up to three wide rules. A ring keeps its cars, and where it has two species of car these may be two kinds.
    """
    is_open = draw(st.booleans()) if is_open is None else is_open
    by_site = draw(st.booleans()) if by_site is None else by_site
    cars = draw(st.sampled_from([["A"], ["A", "B"]]))
    species = [*cars, "O"]
    sites = draw(st.integers(4, 6 if len(cars) == 1 else 5))

    def table(first, most, keeps_cars):
        drawn = draw(st.lists(_rules(species, sites, keeps_cars), min_size=most // 2, max_size=most))
        return {rule: draw(_RATES) for rule in [*first, *filter(None, drawn)]}

    hops = [f"{car}O -> O{car}" for car in cars]
    if len(cars) == 2 and draw(st.booleans()):
        hops += ["B*O -> A*O", "A -> B"]
    definition = {"cars": cars, "holes": ["O"], "rules": table(hops, 3, keeps_cars=not is_open)}
    definition["parameters"] = {"mu": 1, "w": "3/4"}
    if by_site:
        definition["parameters"]["w"] = draw(st.lists(_SITE_VALUES, min_size=sites, max_size=sites))
        first = draw(st.integers(0, sites - 2))
        definition["zones"] = [{"from": first, "to": "sites - 2", "parameters": {"mu": "w/3"}}]
    if is_open:
        definition["left"] = table([f"O -> {car}" for car in cars], 1, keeps_cars=False)
        definition["right"] = table([f"{car} -> O" for car in cars], 1, keeps_cars=False)
        if outside := draw(st.sampled_from([None, *species])):
            definition["outside"] = outside
        return definition, "O" * sites
    others = draw(st.lists(st.sampled_from(species), min_size=sites - 3, max_size=sites - 3))
    return definition, "".join(draw(st.permutations([cars[0], cars[-1], "O", *others])))
