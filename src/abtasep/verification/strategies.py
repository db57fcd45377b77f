"""Hypothesis strategies that draw random models, for claims about every model of some kind.

The order of the draws decides which models a seed gives, and so the counterexamples in docs/errata.md.
"""

from fractions import Fraction
from itertools import product

from hypothesis import strategies as st

from abtasep.models.base import made_by_the_program
from abtasep.models.files import load_queue
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.queues.model import QueueModel

# Simple numbers of like size, so that a counterexample is easy to read and no event is too rare to simulate.
_LARGEST_RATE = 4
_RATES: list[int | Fraction] = [1, 2, 3, Fraction(1, 2), Fraction(3, 2), _LARGEST_RATE]
_RATE = st.sampled_from(_RATES)


def _draw_share(draw: st.DrawFn) -> Fraction:
    """A number above 0 and at most 1."""
    return Fraction(draw(_RATE)) / _LARGEST_RATE


@st.composite
def reversible_queues(draw: st.DrawFn) -> QueueModel:
    """Draw a queue whose service rate depends on its length alone, and whose two phases switch on their own.

    The length and the phase are then independent, and each is reversible.
    """
    departures: list[dict[str, str | int | Fraction]] = [
        {"rate": draw(_RATE), "when": "n == 1"},
        {"rate": f"{draw(_RATE)} + {draw(_RATE)}/n", "when": "n >= 2"},
    ]
    switches = [
        {"from": "a", "to": "b", "rate": draw(_RATE)},
        {"from": "b", "to": "a", "rate": draw(_RATE)},
    ]
    return QueueModel(phases=["a", "b"], departures=departures, switches=switches)


@st.composite
def first_examples(draw: st.DrawFn, is_balanced: bool = True) -> QueueModel:
    """Draw the first example of section 3.3, with its condition for partial balance met or else broken."""
    rates = {name: Fraction(draw(_RATE)) for name in ("mu_1", "mu_2", "mu_3", "mu_4", "q12", "q21")}
    p = rates["q21"] / (rates["mu_1"] + rates["q12"] + rates["q21"])
    if not is_balanced:
        # The factor is below 1, so p changes and is still a probability.
        p = p * draw(_RATE) / (_LARGEST_RATE + 1)
    return load_queue("example1", rates | {"p": p}, "")


@st.composite
def any_queues(draw: st.DrawFn) -> QueueModel:
    """Draw a queue of two phases with unrelated rates. It seldom has partial balance."""
    phase = st.sampled_from("ab")
    levels = st.sampled_from(["n >= 0", "n >= 1", "n <= 1"])
    departures = [
        {"from": "a", "to": draw(phase), "rate": draw(_RATE)},
        {"from": "b", "to": draw(phase), "rate": draw(_RATE)},
    ]
    switches = [
        {"from": "a", "to": "b", "rate": draw(_RATE), "when": draw(levels)},
        {"from": "b", "to": "a", "rate": draw(_RATE)},
    ]
    arrivals = [{"from": draw(phase), "to": draw(phase), "probability": _draw_share(draw)}]
    with made_by_the_program():  # the arrival may keep its phase
        return QueueModel(phases=["a", "b"], departures=departures, switches=switches, arrivals=arrivals)


def queues() -> st.SearchStrategy[QueueModel]:
    """Return a strategy that draws any of the three kinds of queue above."""
    return first_examples() | reversible_queues() | any_queues()


def _rules_that_keep_the_cars() -> list[str]:
    """Every rule on two sites, for cars A and B and the hole O, that neither makes nor removes a car."""
    pairs = [left + right for left, right in product("ABO", repeat=2)]
    return [
        f"{before} -> {after}"
        for before, after in product(pairs, repeat=2)
        if before != after and before.count("O") == after.count("O")
    ]


@st.composite
def lattices(draw: st.DrawFn, sees_only_room: bool) -> LatticeModel:
    """Draw a lattice model with two kinds of car, A and B, that hop and turn into each other.

    If `sees_only_room`, a car's rates depend on whether the site ahead is empty, and not on the kind of car there.
    Every kernel can run such a model. Otherwise a few more rules are added at random.
    """
    rules: dict[str, int | Fraction] = {}
    for car in "AB":
        after_hop = draw(st.sampled_from("AB"))
        rules[f"{car}O -> O{after_hop}"] = draw(_RATE)
    rules["BO -> AO"] = draw(_RATE)
    rules["AO -> BO"] = draw(_RATE)
    if sees_only_room:
        braking_rate = draw(_RATE)
        rules["AA -> BA"] = braking_rate
        rules["AB -> BB"] = braking_rate
    else:
        further_rules = draw(st.lists(st.sampled_from(_rules_that_keep_the_cars()), min_size=2, max_size=6))
        rules |= {rule: _draw_share(draw) for rule in further_rules if rule not in rules}
    return LatticeModel(cars=["A", "B"], holes=["O"], rules=rules)
