"""The steps that lead from the jam queue's transitions to its generating function (appendix B).

The symbols are those of `notation`. Besides:

- w(n): the row (fast, slow) of stationary weights at level n, the paper's pi_n. It includes the factor lambda^n.
- A(n): the matrix of probabilities with which an arrival at level n changes the phase. It is the same for all n >= 1.
- e(n) = lambda w(n - 1) A(n - 1): the flux that enters level n from below, by phase.

Three steps:

1. All that an arrival takes out of level n comes back by a departure, and lands in the phases with the law (p, 1 - p).
   So the balance of level n needs no higher level: w(n) K(p) = e(n), where the matrix K is linear in p.
2. Fix a level n, with its p, and let U(z) be the sum of w(n + k) z^k over k >= 1, and u(z) its total over the phases.
   Level n + k has the probability p r^k. Multiplying its balance by z^k, and summing over k, gives

       U(z) (K(0) - lambda z A) = z e(n + 1) - p u(r z) K',

   where K' is a row of dK/dp. (Its two rows are equal, which is why only the total u appears.)
3. Solving for U, and adding the phases, gives u(z) = a + b u(r z). At n = 0 this is the paper's functional equation.
   (The paper's own u is a coefficient of that equation, and not this sum.)
"""

from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from abtasep.models.files import load_model
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import LAMBDA, N, QueueModel
from abtasep.symbolic.jam.notation import PI_0, G, P, R, Z
from abtasep.symbolic.queues import balance
from abtasep.symbolic.queues.ensemble import Cumulants, T

# Stands for the row e of any level.
ENTERING = sp.symbols("e_a e_b")
# Stand for the value of a generating function at one point, and for its first two derivatives there.
DERIVATIVES = sp.symbols("g_0:3")
VALUE = DERIVATIVES[0]
INDEX = sp.Symbol("k")  # of a product


def adjugate(matrix: sp.Matrix) -> sp.Matrix:
    """Return the inverse of a 2 x 2 matrix times its determinant. SymPy's own would also rewrite the entries."""
    (a, b), (c, d) = matrix.tolist()
    return sp.Matrix([[d, -b], [-c, a]])


def determinant(matrix: sp.Matrix) -> sp.Expr:
    """Return the determinant of a 2 x 2 matrix, multiplied out."""
    (a, b), (c, d) = matrix.tolist()
    return sp.expand(a * d - b * c)


def total_derivative(formula: sp.Expr, scale: sp.Expr = sp.S.One) -> sp.Expr:
    """Return d/dz of a formula in z and `DERIVATIVES`, where these belong to a function at the point `scale` z."""
    through_function = sp.Add(*(formula.diff(lower) * higher for lower, higher in pairwise(DERIVATIVES)))
    return formula.diff(Z) + scale * through_function


class UpperSum(NamedTuple):
    """The a and b of u(z) = a + b u(r z), as formulas in z, p and `ENTERING`."""

    a: sp.Expr
    b: sp.Expr


class Coefficients(NamedTuple):
    """Of the functional equation u g(r z) + kernel g(z) = source. The kernel is (z - z_plus)(z - z_minus)."""

    u: sp.Expr
    kernel: sp.Expr
    source: sp.Expr

    @property
    def equation(self) -> sp.Eq:
        """The functional equation."""
        return sp.Eq(self.u * G(R * Z) + self.kernel * G(Z), self.source)

    @property
    def solution(self) -> sp.Expr:
        """g(z) as a series, by putting the equation into itself again and again."""
        kernels = sp.Product(self.kernel.subs(Z, R**INDEX * Z), (INDEX, 0, N))
        return sp.Sum((-self.u) ** N * self.source.subs(Z, R**N * Z) / kernels, (N, 0, sp.oo))


class JamRecursion:
    """The intermediate formulas that the printed theory and the numeric code share. Each is derived when first read."""

    def __init__(self) -> None:
        model = load_model("jam-queue")
        assert isinstance(model, QueueModel)
        self.levels = levels_of(model, symbolic=True)

    @cached_property
    def fast_probability(self) -> sp.Expr:
        """p as a function of n, read from the departures of level n + 1."""
        blocks = self.levels.at(N + 1)
        # The power r^n hides behind a symbol for a moment, since cancelling would take it apart.
        (power,) = (part for part in blocks.departures.atoms(sp.Pow) if part.exp.has(N))
        hidden = sp.Dummy()
        law = balance.landing_law(blocks._replace(departures=blocks.departures.xreplace({power: hidden})))
        assert law is not None
        return law[0].xreplace({hidden: power})

    @cached_property
    def first_fast_probability(self) -> sp.Expr:
        """p at n = 0, which is lambda_a/lambda."""
        return self.fast_probability.subs(N, 0)

    @cached_property
    def decay(self) -> sp.Expr:
        """r, as the ratio of p at one level to p at the level below."""
        return sp.powsimp(self.fast_probability.subs(N, N + 1) / self.fast_probability)

    @cached_property
    def service_rates(self) -> sp.Matrix:
        """The column (mu_a, mu_b)."""
        return balance.service_rates(self.levels.at(N))

    @cached_property
    def arrival_phases(self) -> sp.Matrix:
        """A(n) for n >= 1."""
        return self.levels.at(N).arrivals

    @cached_property
    def level_matrix(self) -> sp.Matrix:
        """K(p)."""
        return balance.restart_matrix(self.levels.at(N), sp.Matrix([[P, 1 - P]]))

    @cached_property
    def first_entering(self) -> sp.Matrix:
        """e(1). The empty queue has no leader, and the model keeps it in the first phase."""
        from_empty: sp.Matrix = self.levels.at(0).arrivals[0, :]
        return (PI_0 * LAMBDA * from_empty).applyfunc(sp.expand)

    @cached_property
    def characteristic_matrix(self) -> sp.Matrix:
        """K(0) - lambda z A. Far up, where p = 0, weights z^-n solve the recursion if this is singular."""
        return self.level_matrix.subs(P, 0) - Z * LAMBDA * self.arrival_phases

    @cached_property
    def characteristic_polynomial(self) -> sp.Expr:
        """The determinant of `characteristic_matrix`: a quadratic in z."""
        return determinant(self.characteristic_matrix)

    @cached_property
    def phase_ratio(self) -> sp.Expr:
        """The fast weight over the slow one, far up, as a formula in z at the first root of that quadratic."""
        # The row (ratio, 1) times the matrix vanishes there. Its second entry gives the ratio.
        matrix = self.characteristic_matrix
        return -matrix[1, 1] / matrix[0, 1]

    def mean_rate(self, phase_ratio: sp.Expr) -> sp.Expr:
        """Return the mean service rate of a level whose fast and slow weights have this ratio."""
        fast_rate, slow_rate = self.service_rates
        return (phase_ratio * fast_rate + slow_rate) / (1 + phase_ratio)

    def summed_sources(self, entering: sp.Matrix, total_at_rz: sp.Expr) -> sp.Matrix:
        """Return the right-hand side of step 2, for the row e(n + 1) and the value u(r z)."""
        return Z * entering - P * total_at_rz * self.level_matrix.diff(P)[0, :]

    @cached_property
    def upper_sum(self) -> UpperSum:
        """Step 3."""
        sources = self.summed_sources(sp.Matrix([ENTERING]), VALUE)
        numerator = sp.expand(sp.Add(*(sources * adjugate(self.characteristic_matrix))))
        denominator = sp.collect(self.characteristic_polynomial, Z, sp.factor)
        return UpperSum(
            a=sp.collect(numerator.coeff(VALUE, 0), Z, sp.factor) / denominator,
            b=sp.factor(numerator.coeff(VALUE)) / denominator,
        )

    @cached_property
    def coefficients(self) -> Coefficients:
        """The sum over the levels above 0 is g - pi_0, so g(z) - b g(r z) = pi_0 + a - b pi_0. Clear denominators."""
        at_level_zero = dict(zip(ENTERING, self.first_entering)) | {P: self.first_fast_probability}
        a = self.upper_sum.a.subs(at_level_zero)
        b = self.upper_sum.b.subs(at_level_zero)
        quadratic = self.characteristic_polynomial
        kernel = quadratic / sp.Poly(quadratic, Z).LC()
        source = sp.cancel(kernel * (PI_0 + a - b * PI_0))
        return Coefficients(
            u=sp.factor(-b * kernel),
            kernel=sp.collect(sp.expand(kernel), Z, sp.factor),
            source=sp.collect(sp.expand(source), Z, sp.factor),
        )

    @cached_property
    def parts_of_g(self) -> sp.Matrix:
        """The column (g_a, g_b) of the fast and the slow part of g(z), in terms of g(z).

        They solve g_a + g_b = g - pi_0 and mu_a g_a + mu_b g_b = lambda z g. The second says that the departures
        from each level equal the arrivals at the level below.
        """
        equations = sp.Matrix([[1, 1], list(self.service_rates)])
        return adjugate(equations) * sp.Matrix([G(Z) - PI_0, LAMBDA * Z * G(Z)]) / determinant(equations)

    def moment_function(self, parts: sp.Matrix) -> sp.Expr:
        """Return the sum over all states of their weight times z^n exp(t rate), from the `parts` (g_a, g_b)."""
        return PI_0 + sum(part * sp.exp(T * rate) for part, rate in zip(parts, self.service_rates))

    @cached_property
    def cumulants(self) -> Cumulants:
        """Of the jam's length and its leader's rate, as formulas in z = exp(s) and the `DERIVATIVES` of g at z."""

        def along_s(formula: sp.Expr) -> sp.Expr:
            return sp.expand(Z * total_derivative(formula))

        moments = self.moment_function(self.parts_of_g.subs(G(Z), VALUE))
        # Cancelling removes the denominator mu_a - mu_b, so these hold for equal speeds too.
        total, rate_sum, square_sum = (sp.cancel(moments.diff(T, order).subs(T, 0)) for order in range(3))
        h_s = along_s(sp.log(total))
        h_t = rate_sum / total
        return Cumulants(h_s, h_t, along_s(h_s), along_s(h_t), sp.expand(square_sum / total - h_t**2))


@cache
def jam_recursion() -> JamRecursion:
    """Return the one shared instance, so that nothing is derived twice."""
    return JamRecursion()
