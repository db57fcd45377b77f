import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.queues.levels import levels_of
from abtasep.symbolic.queues.algebra import QueueAlgebra

DEFAULTS = {"a": 1, "b": 2, "c": 3, "p": "1/4"}


def _entries(lines, value_key):
    """Read lines such as "u v 2*a n>=1": from, to, the value, and perhaps when."""
    return [dict(zip(("from", "to", value_key, "when"), line.split())) for line in lines]


@pytest.fixture
def queue_model():
    """Make a queue from lines of text, with the positive parameters a, b, c and p. Its phases are single letters."""

    def make(departures, switches=(), arrivals=(), **settings):
        lines = [*departures, *switches, *arrivals]
        return ab.QueueModel(
            phases=sorted({phase for line in lines for phase in line.split()[:2]}),
            departures=_entries(departures, "rate"),
            switches=_entries(switches, "rate"),
            arrivals=_entries(arrivals, "probability"),
            parameters=DEFAULTS,
            **settings,
        )

    return make


@pytest.fixture
def positive():
    return frozenset(map(sp.Symbol, DEFAULTS))


@pytest.fixture
def queue_levels(queue_model):
    return lambda *tables, **named: levels_of(queue_model(*tables, **named), symbolic=True)


@pytest.fixture
def queue_algebra(queue_levels, positive):
    return lambda *tables, **named: QueueAlgebra(queue_levels(*tables, **named), positive)
