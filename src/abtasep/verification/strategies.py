"""Random models."""

from fractions import Fraction
from itertools import product
from typing import Any

from hypothesis import strategies as st

from abtasep.models.files import load_queue
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.queues.model import QueueModel

_RATE = st.sampled_from([1, 2, 3, Fraction(1, 2), Fraction(3, 2), 4])


@st.composite
def reversible_queues(draw: Any) -> QueueModel:
    """Phases that switch on their own, and a service rate that depends on the length."""
    departures = [
        {"rate": draw(_RATE), "when": "n == 1"},
        {"rate": f"{draw(_RATE)} + {draw(_RATE)}/n", "when": "n >= 2"},
    ]
    switches = [{"from": old, "to": new, "rate": draw(_RATE)} for old, new in ("ab", "ba")]
    return QueueModel(phases=["a", "b"], departures=departures, switches=switches)


@st.composite
def first_examples(draw: Any, is_balanced: bool = True) -> QueueModel:
    """The paper's first example, with its condition met or broken."""
    rates = {name: Fraction(draw(_RATE)) for name in ("mu_1", "mu_2", "mu_3", "mu_4", "q12", "q21")}
    split = rates["q21"] / (rates["mu_1"] + rates["q12"] + rates["q21"])
    return load_queue("example1", rates | {"p": split if is_balanced else split * draw(_RATE) / 5}, "")


@st.composite
def any_queues(draw: Any) -> QueueModel:
    """Two phases with unrelated rates, which seldom have partial balance."""
    phases, when = st.sampled_from("ab"), st.sampled_from(["n >= 0", "n >= 1", "n <= 1"])
    return QueueModel(
        phases=["a", "b"],
        departures=[{"from": old, "to": draw(phases), "rate": draw(_RATE)} for old in "ab"],
        switches=[
            {"from": "a", "to": "b", "rate": draw(_RATE), "when": draw(when)},
            {"from": "b", "to": "a", "rate": draw(_RATE)},
        ],
        arrivals=[{"from": draw(phases), "to": draw(phases), "probability": Fraction(draw(_RATE)) / 4}],
    )


def queues() -> st.SearchStrategy[QueueModel]:
    return first_examples() | reversible_queues() | any_queues()


@st.composite
def lattices(draw: Any, sees_only_room: bool) -> LatticeModel:
    """Two kinds of car that turn into each other, with further rules at random. Every kernel runs the simpler kind."""
    rules = {f"{car}O -> O{draw(st.sampled_from('AB'))}": draw(_RATE) for car in "AB"}
    rules |= {"BO -> AO": draw(_RATE), "AO -> BO": draw(_RATE)}
    if sees_only_room:
        rules |= dict.fromkeys(["AA -> BA", "AB -> BB"], draw(_RATE))
    else:
        pairs = ["".join(pair) for pair in product("ABO", repeat=2)]
        more = [
            f"{old} -> {new}"
            for old in pairs
            for new in pairs
            if old != new and old.count("O") == new.count("O")
        ]
        rules |= {
            rule: Fraction(draw(_RATE)) / 4
            for rule in draw(st.lists(st.sampled_from(more), min_size=2, max_size=6))
            if rule not in rules
        }
    return LatticeModel(cars=["A", "B"], holes=["O"], rules=rules)
