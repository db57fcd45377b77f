import math
from fractions import Fraction
from operator import mul

import flint
import pytest

from abtasep.numeric.queues.rings.series import ExactSeries, RoundedSeries, all_but_one, power

PRIMES = [2, 3, 5, 7, 11, 13, 17]


@pytest.mark.parametrize("count", range(1, 8))
@pytest.mark.parametrize("copies", [1, 2, 6])
def test_each_factor_is_left_out_once(count, copies):
    whole = math.prod(PRIMES[:count]) ** copies
    assert all_but_one(PRIMES[:count], copies, 1, mul) == [whole // prime for prime in PRIMES[:count]]


def test_trimming_sees_each_product_with_the_factor_that_it_lacks():
    assert all_but_one([2, 3], 2, 1, mul, lambda outside, node: (outside, node)) == [(18, 2), (12, 3)]


def test_an_exact_power_is_cut_off_at_its_top():
    base = ExactSeries(flint.fmpq_poly([1, flint.fmpq(1, 3)]), top=2)
    fifth = power(base, 5, base.one(), ExactSeries.times)
    assert [fifth[k] for k in range(-1, 4)] == [0, 1, Fraction(5, 3), Fraction(10, 9), 0]


def test_a_rounded_power_keeps_its_peak_and_drops_both_tails():
    base = RoundedSeries(flint.fmpz_poly([1, 1]), top=1000, bits=60)
    binomial = power(base, 1000, base.one(), RoundedSeries.times)
    assert float(binomial[500] / math.comb(1000, 500)) == pytest.approx(1, rel=1e-13)
    assert 300 < binomial.powers.start < binomial.powers.stop < 700
    assert binomial[0] == 0
    assert binomial.stored(range(500, 0, -499)).tolist() == [binomial.whole_number(500), 0]


def test_a_trimmed_series_still_gives_the_three_highest_powers():
    long = RoundedSeries(flint.fmpz_poly(list(range(1, 12))), top=10, bits=60)
    short = RoundedSeries(flint.fmpz_poly([1, 1]), top=10, bits=60, offset=1)
    trimmed = long.trimmed_for(short)
    assert trimmed.powers == range(6, 11)
    assert [trimmed.times_exactly(short)[k] for k in (8, 9, 10)] == [7 + 8, 8 + 9, 9 + 10]
    assert short.trimmed_for(long) == short
