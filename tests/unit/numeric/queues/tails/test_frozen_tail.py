import math

import pytest

import abtasep as ab
from abtasep._support.errors import LimitError
from abtasep.models.asymptotics.far_levels import far_levels
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.precision import FLOAT64
from abtasep.numeric.queues.lone_law import LoneQueue
from abtasep.numeric.queues.tails.frozen_tail import is_freezing_negligible, require_some_bound


def frozen(rate, arrival_rate):
    """The law that is frozen at the first top, about level 60, and the true queue's far levels."""
    levels = levels_of(ab.QueueModel(departures=[{"rate": rate}]))
    return LoneQueue(levels, FLOAT64).law(arrival_rate, enough=0), far_levels(levels)


@pytest.mark.parametrize(
    ("rate", "arrival_rate", "t", "is_negligible"),
    [
        ("1 + 1/n", 0.3, 0, True),
        ("1 + 1/n", 0.9, 0, False),
        ("1 + 10^-n", 0.99, 0, True),
        ("n", 1.0, 0.5, True),
        ("n", 1.0, 4, False),
        # The frozen tail is light, but the true queue is all but trapped near level 1000.
        ("2 - 1.9*exp(-((n - 1000)/300)^2)", 0.5, 0, False),
    ],
)
def test_freezing_is_negligible_only_if_both_tails_are(rate, arrival_rate, t, is_negligible):
    law, far = frozen(rate, arrival_rate)
    s = math.log(arrival_rate / law.scale)
    assert is_freezing_negligible(law, far, arrival_rate, s, t) == is_negligible


def test_a_load_at_which_no_top_could_do_is_refused_at_once():
    law, far = frozen("1 + 1/n", 0.9)
    require_some_bound(law, far, 0.9, highest_top=1000)
    with pytest.raises(LimitError, match="beyond n = 1,000"):
        require_some_bound(law, far, 0.99999, highest_top=1000)
