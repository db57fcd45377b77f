import math
from collections import Counter
from fractions import Fraction

import flint
import mpmath
import pytest
import sympy as sp
from brute_force import brute_force
from small_queue_rings import levels, ring_by_brute_force

import abtasep as ab
from abtasep.models.mappings import queues_of_kinds
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.precision import RATIONAL, working_digits
from abtasep.numeric.queues.level_weights import Weights
from abtasep.numeric.queues.rings.ring_laws import RingLaws

RATES = ["min(n, 2)", "1 + 3/n"]


def test_the_law_of_a_queue_is_that_of_brute_force():
    weights = Counter()
    for lengths, _, weight in ring_by_brute_force(RATES * 2, 4):
        weights[lengths[1]] += weight
    law = RingLaws(list(map(levels, RATES)), 2, 4, RATIONAL).queue_law(1)
    assert law.tolist() == [[weights[n] / weights.total()] for n in range(5)]


def test_the_joint_partition_function_is_that_of_brute_force_in_order():
    weights = Counter()
    for _, flow, weight in ring_by_brute_force(RATES * 2, 4):
        weights[flow] += weight
    assert list(RingLaws(list(map(levels, RATES)), 2, 4, RATIONAL).joint().items()) == sorted(weights.items())


def test_irrational_rates_are_summed_exactly():
    with working_digits(30) as arithmetic:
        joint = RingLaws([levels("sqrt(n)")], 2, 2, arithmetic).joint()
        assert list(joint) == [sp.sqrt(2), 2]
        assert abs(joint[sp.sqrt(2)] - mpmath.sqrt(2)) < 1e-28


def test_the_rarest_state_keeps_its_digits_and_flint_its_precision():
    before = flint.ctx.prec
    with working_digits(30) as arithmetic:
        law = RingLaws([levels(1)], 10**4, 300, arithmetic).queue_law(0)
        assert abs(law[300, 0] * math.comb(10**4 + 299, 300) - 1) < 1e-22
    assert flint.ctx.prec == before


def test_weights_can_come_from_elsewhere():
    def weigh(fast_share, top, arithmetic):
        shares = arithmetic.array([[fast_share, 1 - fast_share]] * (top + 1))
        return Weights(shares, shares * 0 + 1, arithmetic.array([1] * (top + 1)))

    law = RingLaws([Fraction(1, 4)], 2, 1, RATIONAL, weigh).queue_law(0)
    assert law.tolist() == [[Fraction(1, 8), Fraction(3, 8)]] * 2


@pytest.mark.parametrize(("kinds", "most"), [(1, 20_000), (100, 10_000)])
def test_too_many_clients_are_refused(kinds, most):
    with pytest.raises(ab.LimitError, match=f"limited to {most:,} clients"):
        RingLaws([levels(1)] * kinds, 1, most + 1, RATIONAL)


def test_floors_and_unequal_numbers_give_the_laws_of_the_road():
    definition = {"cars": ["F", "S"], "holes": ["O"], "rules": {"FO -> OF": 1, "SOO -> OSO": "1/2"}}
    kinds = [levels_of(queue) for queue in queues_of_kinds(ab.LatticeModel(**definition)).values()]
    gap_of_truck = [0] * 5
    for road, chance in brute_force(definition, "FFSOOOO").law.items():
        gap_of_truck[(2 * road).split("S")[1].index("F")] += chance
    laws = RingLaws(kinds, [2, 1], 4, RATIONAL)
    assert laws.queue_law(1)[:, 0].tolist() == gap_of_truck
    joint = laws.joint()
    mean = sum(rate * weight for rate, weight in joint.items()) / sum(joint.values())
    assert mean / 7 == brute_force(definition, "FFSOOOO").flow
    with pytest.raises(ab.InputError, match="depends on the start"):
        RingLaws(kinds, [1, 2], 1, RATIONAL)
