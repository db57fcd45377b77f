"""The results of section 5.2 and appendix B, derived from the transitions in the model file `jam-queue`.

The symbols are defined in `notation`, and the derivation is outlined in `recursion`. This module puts each result in
the form in which the paper prints it.
"""

from functools import cache, cached_property

import sympy as sp

from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.jam.notation import LAMBDA_A, MU_A, PI_0, G, P, R, Z
from abtasep.symbolic.jam.recursion import DERIVATIVES, adjugate, determinant, jam_recursion
from abtasep.symbolic.printing import NamedResults
from abtasep.symbolic.queues import balance
from abtasep.symbolic.queues.ensemble import S


class JamTheory(NamedResults):
    """The stationary law of one jam, taken as a queue of cars whose leader is fast or slow (section 5.2).

    Get it from `jam_theory`. Each attribute is a SymPy object, derived when it is first read. The symbols are:

    - ``mu_a``, ``mu_b``, ``gamma``, ``delta``: the rates of the two-speed model;
    - ``lambda``, ``lambda_a``: the arrival rates of all cars, and of the fast ones;
    - ``n``: the number of cars in the jam, called its level;
    - ``pi_0``, ``pi_fast(n)``, ``pi_slow(n)``: the stationary weights of the empty queue and of the other states;
    - ``g(z)``: the sum of all weights, each times z^n;
    - ``p``, ``r``: short for `fast_probability` and `decay`.

    Attributes
    ----------
    balance : tuple of Eq
        Flux out equals flux in, for the fast and the slow state of a level n >= 3 (appendix B).
    level_balance : Eq
        Arrivals at level n equal departures from level n + 1: the partial balance of appendix B.
    fast_probability : Expr
        p, the chance that a departure which leaves n cars leaves a fast leader (section 5.2).
    decay : Expr
        r, the ratio of p at one level to p at the level below (section 5.2).
    recursion_matrix : Matrix
        Takes the column (fast, slow) of weights at a level n >= 1 to that at level n + 1, whose p it holds
        (section 5.2, first proposition).
    first_level : Matrix
        The column of weights at n = 1, with the p of that level (the same proposition).
    z_minus, z_plus : Expr
        The roots of the quadratic in the functional equation (section 5.2, second proposition). The smaller,
        `z_minus`, is the first pole of g, so the weights fall as its power -n.
    eta : Expr
        The fast weight over the slow weight, in the limit of a long jam (section 5.2).
    mu_infinity : Expr
        The mean rate of departures from a long jam (section 5.2).
    capacity : Expr
        The arrival rate at which `z_minus` reaches 1. The queue has a stationary law only below it.
    functional_equation : Eq
        Links g(z) with g(r z) (section 5.2, second proposition).
    series : Expr
        g(z), as the series that solves that equation (the same proposition).
    g_a, g_b : Expr
        The fast and the slow part of g(z), in terms of g(z) (end of section 5.2). They are 0/0 at mu_a = mu_b.
    phase_parts : Matrix
        The column (g_a, g_b) in terms of g(r z), which holds at mu_a = mu_b too (appendix B).
    h : Expr
        h(s, t) = log E exp(s n + t rate), where rate is that of the leader's hop (section 5.3, with the signs of
        section 4.1).
    hessian : Matrix
        The second derivatives of h in (s, t) at t = 0, with z = exp(s) (section 5.3).
    closure : Expr
        The share lambda_a/lambda at which as many fast cars leave as arrive, if g(1) = 1: the self-consistency
        condition of section 5.3.

    Examples
    --------
    >>> theory = ab.jam_theory()
    >>> theory.decay
    lambda/(delta + lambda)
    >>> theory.capacity.subs({"mu_a": 100, "mu_b": 10})
    100*(gamma + 10)/(gamma + 100)
    """

    NAMES = (
        "balance",
        "level_balance",
        "fast_probability",
        "decay",
        "recursion_matrix",
        "first_level",
        "z_minus",
        "z_plus",
        "eta",
        "mu_infinity",
        "capacity",
        "functional_equation",
        "series",
        "g_a",
        "g_b",
        "phase_parts",
        "h",
        "hessian",
        "closure",
    )

    def __init__(self) -> None:
        self._recursion = jam_recursion()
        self._levels = self._recursion.levels

    # From one level to the next.

    @cached_property
    def balance(self) -> tuple[sp.Eq, ...]:
        """The balance of the two states of a level n >= 3."""
        outflows, inflows = balance.balance_sides(self._levels, N)
        return tuple(sp.Eq(outflow, inflow) for outflow, inflow in zip(outflows, inflows))

    @cached_property
    def level_balance(self) -> sp.Eq:
        """Arrivals at level n equal departures from level n + 1."""
        return balance.level_flux(self._levels, N)

    @property
    def fast_probability(self) -> sp.Expr:
        """p: the chance that a departure which leaves n cars leaves a fast leader."""
        return self._recursion.fast_probability

    @property
    def decay(self) -> sp.Expr:
        """r: the ratio of p at one level to p at the level below."""
        return self._recursion.decay

    def _weights_from(self, entering: sp.Matrix) -> sp.Matrix:
        """Solve w K = e for each row e of `entering`. The solutions are columns, as in the paper."""
        matrix = self._recursion.level_matrix
        rows = (entering * adjugate(matrix)).applyfunc(sp.expand) / determinant(matrix)
        return rows.T.applyfunc(sp.factor)

    @cached_property
    def recursion_matrix(self) -> sp.Matrix:
        """The column (fast, slow) of weights at level n + 1 is this, with p of that level, times level n's."""
        return self._weights_from(LAMBDA * self._recursion.arrival_phases)

    @cached_property
    def first_level(self) -> sp.Matrix:
        """The column of weights at n = 1, with p of that level."""
        return self._weights_from(self._recursion.first_entering)

    # Long jams.

    def _characteristic_root(self, sign: int) -> sp.Expr:
        # Solved for lambda z, in which the quadratic has the leading coefficient 1.
        quadratic = self._recursion.characteristic_polynomial.subs(Z, Z / LAMBDA)
        a, b, c = sp.Poly(quadratic, Z).all_coeffs()
        return (-b + sign * sp.sqrt(sp.expand(b**2 - 4 * a * c))) / (2 * a * LAMBDA)

    @cached_property
    def z_minus(self) -> sp.Expr:
        """The smaller root, and the first pole of g: weights fall as its power -n."""
        return self._characteristic_root(-1)

    @cached_property
    def z_plus(self) -> sp.Expr:
        """The larger root."""
        return self._characteristic_root(+1)

    @cached_property
    def eta(self) -> sp.Expr:
        """The limit of fast weight over slow weight."""
        return sp.together(sp.expand(self._recursion.phase_ratio.subs(Z, self.z_minus)))

    @cached_property
    def mu_infinity(self) -> sp.Expr:
        """The mean service rate of a long queue."""
        return self._recursion.mean_rate(self.eta)

    @cached_property
    def capacity(self) -> sp.Expr:
        """The arrival rate at which z_minus reaches 1, and the queue turns unstable."""
        at_one = self._recursion.characteristic_polynomial.subs(Z, 1)
        slope, constant = sp.Poly(at_one, LAMBDA).all_coeffs()
        return sp.factor(-constant / slope)

    # The generating function.

    @cached_property
    def functional_equation(self) -> sp.Eq:
        """The equation that links g(z) with g(r z)."""
        return self._recursion.coefficients.equation

    @cached_property
    def series(self) -> sp.Expr:
        """g(z), by putting the functional equation into itself again and again."""
        return self._recursion.coefficients.solution

    @cached_property
    def g_a(self) -> sp.Expr:
        """The fast part of g. At mu_a = mu_b it is 0/0; `phase_parts` has no such point."""
        return sp.factor(self._recursion.parts_of_g[0])

    @cached_property
    def g_b(self) -> sp.Expr:
        """The slow part of g."""
        return sp.factor(self._recursion.parts_of_g[1])

    @cached_property
    def _sources(self) -> sp.Matrix:
        """What the row (g_a, g_b) times the characteristic matrix equals: step 2 of `recursion`, at n = 0."""
        recursion = self._recursion
        sources = recursion.summed_sources(recursion.first_entering, G(R * Z) - PI_0)
        return sources.subs(P, recursion.first_fast_probability).applyfunc(sp.expand)

    @cached_property
    def phase_parts(self) -> sp.Matrix:
        """The column (g_a, g_b) in terms of g(r z)."""
        matrix = self._recursion.characteristic_matrix
        return (self._sources * adjugate(matrix) / determinant(matrix)).T.applyfunc(sp.factor)

    # A ring of such queues.

    @cached_property
    def h(self) -> sp.Expr:
        """log E exp(s n + t rate), the convention of section 4.1."""
        moments = self._recursion.moment_function(sp.Matrix([self.g_a, self.g_b]))
        return sp.log(moments.subs(Z, sp.exp(S)))

    @cached_property
    def hessian(self) -> sp.Matrix:
        """The second derivatives of h in (s, t) at t = 0, with z = exp(s)."""
        hessian = self._recursion.cumulants.hessian
        return hessian.subs({symbol: G(Z).diff(Z, order) for order, symbol in enumerate(DERIVATIVES)})

    @cached_property
    def closure(self) -> sp.Expr:
        """The share lambda_a/lambda at which as many fast cars leave as arrive, for g(1) = 1."""
        # Fast cars leave at the rate mu_a g_a(1). That fixes both parts of g at z = 1.
        fast_part = LAMBDA_A / MU_A
        parts = sp.Matrix([[fast_part, 1 - PI_0 - fast_part]])
        residuals = parts * self._recursion.characteristic_matrix - self._sources
        first, second = residuals.subs(Z, 1).applyfunc(sp.expand)
        # Both residuals vanish, and are linear in pi_0. Eliminating it leaves an equation that is linear in lambda_a.
        equation = sp.expand(first * second.coeff(PI_0) - second * first.coeff(PI_0))
        return sp.cancel(-equation.coeff(LAMBDA_A, 0) / equation.coeff(LAMBDA_A) / LAMBDA)


@cache
def jam_theory() -> JamTheory:
    """Return the formulas for the stationary law of one jam (section 5.2), to inspect and print.

    Returns
    -------
    JamTheory
        The same object on every call. Each formula is derived when it is first read.

    Examples
    --------
    >>> ab.jam_theory().capacity
    mu_a*(gamma + mu_b)/(gamma + mu_a)
    """
    return JamTheory()
