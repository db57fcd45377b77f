import sympy as sp

from abtasep.models.asymptotics.growth import log_in_primes


def test_equal_logarithms_cancel():
    assert log_in_primes(sp.Rational(12, 35)) == 2 * sp.log(2) + sp.log(3) - sp.log(5) - sp.log(7)
    assert log_in_primes(sp.sqrt(6)) == (sp.log(2) + sp.log(3)) / 2


def test_primes_of_nine_digits_and_powers_of_larger_ones_are_found():
    small, large = sp.nextprime(10**8), sp.nextprime(10**20)
    assert log_in_primes(sp.Rational(small * large**2, 3)) == sp.log(small) + 2 * sp.log(large) - sp.log(3)


def test_a_product_of_large_primes_is_left_whole():
    product = sp.nextprime(10**40) * sp.nextprime(10**45)
    assert log_in_primes(sp.Integer(4 * product)) == 2 * sp.log(2) + sp.log(product)
