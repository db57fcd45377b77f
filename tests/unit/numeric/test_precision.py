import math
from decimal import Decimal
from fractions import Fraction

import mpmath
import pytest
import sympy as sp

from abtasep._support.errors import ConvergenceError, InputError
from abtasep._support.wording import worded_for
from abtasep.numeric.precision import (
    FLOAT64,
    RATIONAL,
    IllConditioned,
    agree,
    float_or_digits,
    read_digits,
    rounded,
    to_digits,
    to_fraction,
    working_digits,
)
from abtasep.symbolic.codegen import NumericFunction


def test_working_digits_sets_the_precision_and_restores_it():
    before = mpmath.mp.dps
    with working_digits(50) as arithmetic:
        assert abs(arithmetic.sqrt(2) ** 2 - 2) < 1e-49
    assert mpmath.mp.dps == before
    assert 1e-52 < arithmetic.epsilon < 1e-50


def test_arrays_keep_the_digits_of_their_number_system():
    thirds = [[Fraction(1, 3), Fraction(2, 3)]]
    assert RATIONAL.array(thirds).tolist() == thirds
    assert FLOAT64.exps(FLOAT64.logs(FLOAT64.array(thirds)))[0] == pytest.approx([1 / 3, 2 / 3])
    with working_digits(40) as arithmetic:
        assert abs(arithmetic.exps(arithmetic.logs(arithmetic.array(thirds))).sum() - 1) < 1e-39


def test_a_bound_function_computes_in_the_number_system():
    x = sp.Symbol("x")
    function = NumericFunction([x], sp.exp(x))
    assert FLOAT64.bind(function)(1.0) == math.e
    with working_digits(40) as arithmetic:
        assert abs(arithmetic.bind(function)(arithmetic.number(1)) - mpmath.e) < 1e-39


def test_nats_are_the_logarithm_of_the_precision():
    assert FLOAT64.nats == pytest.approx(52 * math.log(2))


def test_only_rounding_is_denoised():
    assert FLOAT64.denoised(0.1 + 0.2 - 0.3, scale=0.3) == 0
    assert FLOAT64.denoised(-1e-17, scale=1e-10) == -1e-17


@pytest.mark.parametrize(("command", "advice"), [(False, "`digits`"), (True, "--digits")])
def test_an_irrational_number_is_refused_in_the_words_of_the_user(command, advice):
    assert to_fraction(sp.Rational(2, 6)) == Fraction(1, 3)
    with worded_for(command=command), pytest.raises(InputError, match=f"ask for {advice} instead"):
        to_fraction(sp.sqrt(2))


def test_digits_are_checked():
    assert [read_digits(None), read_digits(30)] == [None, 30]
    with pytest.raises(InputError):
        read_digits(0)


def test_agreement_is_relative():
    assert agree([0, math.inf, 1e-30], [0, math.inf, 1.001e-30], 0.01)
    assert not agree([1e-30], [0], 0.01)


def test_rounding_keeps_trailing_zeros_and_infinities():
    assert str(rounded(Fraction(1, 4), 4)) == "0.2500"
    assert rounded(Fraction(2, 3), 3) == Decimal("0.667")
    assert [rounded(0, 5), rounded(mpmath.inf, 5), rounded(Fraction(1, 4), None)] == [0, math.inf, 0.25]


def test_the_precision_rises_until_a_cancellation_is_resolved():
    def compute(arithmetic):
        small = arithmetic.number(Fraction(1, 10**25))
        return [(arithmetic.exp(small) - 1) / small / 3]

    assert to_digits(compute, 20) == [Decimal("0.33333333333333333333")]


def test_a_result_that_moves_with_the_precision_is_refused():
    with pytest.raises(ConvergenceError, match="agreed to 16 digits"):
        to_digits(lambda arithmetic: [arithmetic.epsilon], None)


def test_float64_is_used_only_if_no_digits_are_asked_for():
    def compute(arithmetic):
        return [1 if arithmetic.is_float else 2]

    assert [float_or_digits(compute, None), float_or_digits(compute, 3)] == [[1], [2]]


def refuse():
    raise IllConditioned


@pytest.mark.parametrize("failure", [refuse, lambda: math.exp(1e3), lambda: 1 / 0, lambda: math.nan])
def test_a_failure_in_float64_falls_back_on_mpmath(failure):
    assert float_or_digits(lambda arithmetic: [failure() if arithmetic.is_float else 2], None) == [2.0]
