import flint
import sympy as sp

from abtasep.symbolic import polynomials
from abtasep.symbolic.polynomials import expanded, factored_quotient

x, y = atoms = sp.symbols("x y")
u, v = flint.fmpz_mpoly_ctx.get(("x", 2), "lex").gens()
one = u**0


def test_variables_become_their_atoms():
    assert expanded(3 * u**2 * v - 1, [sp.log(x), y]) == 3 * sp.log(x) ** 2 * y - 1


def test_a_long_sum_has_the_terms_that_sympy_would_build(monkeypatch):
    monkeypatch.setattr(polynomials, "LONG_SUM", 2)
    assert set(expanded((u - 2 * v + 1) ** 3, [y, x]).args) == set(sp.expand((y - 2 * x + 1) ** 3).args)


def test_a_quotient_is_factored():
    assert factored_quotient(2 * u**2 - 2 * v**2, 3 * v**2, atoms) == (x - y) * (x + y) / y**2 * 2 / 3


def test_factors_may_have_large_coefficients():
    large = 10**12
    product = -6 * (large * u + 1) * (large * u + 7 * v)
    assert factored_quotient(product, one, atoms) == sp.Mul(-6, large * x + 1, large * x + 7 * y)


def test_a_minus_sign_goes_into_a_difference_but_not_into_a_sum_or_a_square():
    assert str(factored_quotient(u - u**2, one, atoms)) == "x*(1 - x)"
    assert str(factored_quotient(-u - u**2, one, atoms)) == "-x*(x + 1)"
    assert str(factored_quotient(-((u - 1) ** 2), one, atoms)) == "-(x - 1)**2"


def test_a_long_polynomial_loses_only_its_repeated_factors(monkeypatch):
    monkeypatch.setattr(polynomials, "_TERMS_TOO_MANY_TO_FACTOR", 3)
    assert factored_quotient((u**2 - 1) * (u + 2) ** 2, one, atoms) == (x**2 - 1) * (x + 2) ** 2
