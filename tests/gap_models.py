"""Random lattice models in which a car sees only its own gap, for the tests of the mapping to queues."""

from hypothesis import strategies as st

RATES = st.sampled_from(["1/2", "1", "3/2", "2", "3"])


def mirrored(definition):
    """Cars and holes exchanged and seen in a mirror: each hole then sees the cars behind it."""
    rules = {
        " -> ".join(side[::-1] for side in rule.split(" -> ")): rate
        for rule, rate in definition["rules"].items()
    }
    return {"cars": definition["holes"], "holes": definition["cars"], "rules": rules}


@st.composite
def _spellings(draw, cars, old, new, hops, gap, is_least):
    """Rules that together act at this gap, or from it on. They may list what a * would say."""
    ahead = [""] if is_least else list(cars)
    padding = {"": [""], "*": ["*"], "listed": [*cars, "O"]}
    behind = padding[draw(st.sampled_from(list(padding)))]
    beyond = padding[draw(st.sampled_from(list(padding)))] if behind == [""] else [""]
    before = old + "O" * gap
    after = "O" + new + "O" * (gap - 1) if hops else new + "O" * gap
    return [
        f"{left}{before}{car}{right} -> {left}{after}{car}{right}"
        for left in behind
        for car in ahead
        for right in beyond
    ]


@st.composite
def gap_models(draw, kinds, longest=2):
    """Draw a definition whose cars are of these `kinds`, such as ["AB", "S"]. Rules have up to `longest` + 3 sites.

    Each kind has a length of up to `longest`, and then hops at rates that depend on its gap.
    """
    cars = "".join(kinds)
    rules = {}

    def add(old, new, hops, gap, is_least):
        rate = draw(RATES)
        for rule in draw(_spellings(cars, old, new, hops, gap, is_least)):
            rules[rule] = f"{rules[rule]} + {rate}" if rule in rules else rate

    for kind in kinds:
        length = draw(st.integers(1, longest))
        for old in kind:
            add(old, draw(st.sampled_from(kind)), True, length, is_least=True)
            for gap in draw(st.sets(st.integers(length, length + 1))):
                add(old, draw(st.sampled_from(kind)), True, gap, is_least=draw(st.booleans()))
            for new in kind.replace(old, ""):
                add(old, new, False, draw(st.integers(0, length - 1)), is_least=True)
                add(old, new, False, draw(st.integers(0, length + 1)), is_least=False)
    return {"cars": list(cars), "holes": ["O"], "rules": rules}
