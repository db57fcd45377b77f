"""The jam queue of section 5.2 and appendix B, derived from the transitions in its model file."""

from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp

from abtasep.models.files import load_model
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import LAMBDA, N, QueueModel
from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.printing import NamedResults
from abtasep.symbolic.queues import balance
from abtasep.symbolic.queues.ensemble import S, T

RATES = MU_A, MU_B, GAMMA, DELTA = sp.symbols("mu_a mu_b gamma delta")
LAMBDA_A, P, R, Z, PI_0 = sp.symbols("lambda_a p r z pi_0")
G = sp.Function("g")
_ENTERING = sp.Matrix([sp.symbols("e_a e_b")])
_JET = sp.symbols("g_0:3")


def _inverse(matrix: sp.Matrix) -> tuple[sp.Matrix, sp.Expr]:
    (a, b), (c, d) = matrix.tolist()
    return sp.Matrix([[d, -b], [-c, a]]), sp.expand(a * d - b * c)


class JamTheory(NamedResults):
    """The jam queue's theory.

    Symbols: `mu_a mu_b gamma delta`; `lambda` and `lambda_a`, the arrival rates of all cars and of fast ones;
    `pi_0`, the weight of the empty queue; `g(z)`, the generating function of its length; `r`, the `decay`;
    and `p`, the `fast_probability` of the level in question.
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
        model = load_model("jam-queue")
        assert isinstance(model, QueueModel)
        self._levels = levels_of(model, symbolic=True)

    @cached_property
    def balance(self) -> tuple[sp.Eq, ...]:
        """The balance of the two states of a level n >= 3."""
        return tuple(map(sp.Eq, *balance.balance_sides(self._levels, N)))

    @cached_property
    def level_balance(self) -> sp.Eq:
        return balance.level_flux(self._levels, N)

    @cached_property
    def _landing(self) -> sp.Matrix:
        # The one power of n hides behind a symbol, since `cancel` would take it apart.
        blocks = self._levels.at(N + 1)
        (power,) = (part for part in blocks.departures.atoms(sp.Pow) if part.exp.has(N))
        hidden = sp.Dummy()
        law = balance.landing_law(blocks._replace(departures=blocks.departures.xreplace({power: hidden})))
        assert law is not None
        return law.xreplace({hidden: power})

    @cached_property
    def fast_probability(self) -> sp.Expr:
        """p: the chance that a departure which leaves n cars leaves a fast leader."""
        return self._landing[0]

    @cached_property
    def decay(self) -> sp.Expr:
        """r: the ratio of p at one level to p at the level below."""
        return sp.powsimp(self.fast_probability.subs(N, N + 1) / self.fast_probability)

    @cached_property
    def _restart(self) -> sp.Matrix:
        return balance.restart_matrix(self._levels.at(N), sp.Matrix([[P, 1 - P]]))

    @cached_property
    def _service(self) -> sp.Matrix:
        return balance.service_rates(self._levels.at(N))

    def _level_from(self, entering: sp.Matrix) -> sp.Matrix:
        adjugate, determinant = _inverse(self._restart)
        return (entering * adjugate).applyfunc(sp.expand) / determinant

    @cached_property
    def _first_entering(self) -> sp.Matrix:
        return (PI_0 * LAMBDA * self._levels.at(0).arrivals[0, :]).applyfunc(sp.expand)

    @cached_property
    def recursion_matrix(self) -> sp.Matrix:
        """The column (fast, slow) of weights at level n + 1 is this, with p of that level, times level n's."""
        return self._level_from(LAMBDA * self._levels.at(N).arrivals).T.applyfunc(sp.factor)

    @cached_property
    def first_level(self) -> sp.Matrix:
        """The column of weights at n = 1, with p of that level."""
        return self._level_from(self._first_entering).T.applyfunc(sp.factor)

    @cached_property
    def _pencil(self) -> sp.Matrix:
        """Far up, p = 0, and weights z^-n solve the recursion where this matrix is singular."""
        return self._restart.subs(P, 0) - Z * LAMBDA * self._levels.at(N).arrivals

    @cached_property
    def _characteristic(self) -> sp.Expr:
        return _inverse(self._pencil)[1]

    @cached_property
    def _roots(self) -> tuple[sp.Expr, sp.Expr]:
        a, b, c = sp.Poly(self._characteristic.subs(Z, Z / LAMBDA), Z).all_coeffs()
        root = sp.sqrt(sp.expand(b**2 - 4 * a * c))
        return (-b - root) / (2 * a * LAMBDA), (-b + root) / (2 * a * LAMBDA)

    @property
    def z_minus(self) -> sp.Expr:
        """The smaller pole of g: weights fall as its power -n."""
        return self._roots[0]

    @property
    def z_plus(self) -> sp.Expr:
        return self._roots[1]

    @cached_property
    def eta(self) -> sp.Expr:
        """The limit of fast weight over slow weight."""
        return sp.together(sp.expand((-self._pencil[1, 1] / self._pencil[0, 1]).subs(Z, self.z_minus)))

    @cached_property
    def mu_infinity(self) -> sp.Expr:
        """The mean service rate of a long queue."""
        return (sp.Matrix([[self.eta, 1]]) * self._service)[0] / (1 + self.eta)

    @cached_property
    def capacity(self) -> sp.Expr:
        """The arrival rate at which z_minus reaches 1, and the queue turns unstable."""
        slope, constant = sp.Poly(self._characteristic.subs(Z, 1), LAMBDA).all_coeffs()
        return sp.factor(-constant / slope)

    def _sources(self, entering: sp.Matrix, scaled_sum: sp.Expr) -> sp.Matrix:
        """The recursion times z^k, summed over the levels k = 1, 2, ... above one with probability p.

        The phases' sums times the pencil equal this. `scaled_sum` is their total at r z.
        """
        return Z * entering - P * scaled_sum * self._restart.diff(P)[0, :]

    @cached_property
    def _upper_sum(self) -> tuple[sp.Expr, sp.Expr]:
        """(a, b) such that the sum over the levels above any level obeys sum(z) = a + b sum(r z)."""
        adjugate, determinant = _inverse(self._pencil)
        total = sp.expand(sum(self._sources(_ENTERING, _JET[0]) * adjugate))
        denominator = sp.collect(determinant, Z, sp.factor)
        free = sp.collect(total.coeff(_JET[0], 0), Z, sp.factor)
        return free / denominator, sp.factor(total.coeff(_JET[0])) / denominator

    @cached_property
    def _coefficients(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """u and the two sides' polynomials in: u g(r z) + kernel g(z) = source."""
        at_zero = dict(zip(_ENTERING, self._first_entering)) | {P: self.fast_probability.subs(N, 0)}
        a, b = (part.subs(at_zero) for part in self._upper_sum)
        kernel = self._characteristic / sp.Poly(self._characteristic, Z).LC()
        source = sp.collect(sp.expand(sp.cancel(kernel * (PI_0 + a - b * PI_0))), Z, sp.factor)
        return sp.factor(-b * kernel), sp.collect(sp.expand(kernel), Z, sp.factor), source

    @cached_property
    def functional_equation(self) -> sp.Eq:
        u, kernel, source = self._coefficients
        return sp.Eq(u * G(R * Z) + kernel * G(Z), source)

    @cached_property
    def series(self) -> sp.Expr:
        """g(z), by putting the functional equation into itself again and again."""
        u, kernel, source = self._coefficients
        k = sp.Symbol("k")
        term = (-u) ** N * source.subs(Z, R**N * Z) / sp.Product(kernel.subs(Z, R**k * Z), (k, 0, N))
        return sp.Sum(term, (N, 0, sp.oo))

    @cached_property
    def _phase_parts(self) -> sp.Matrix:
        # The parts add up to g less the empty queue, and obey the level balance.
        adjugate, determinant = _inverse(sp.Matrix([[1, 1], list(self._service)]))
        return adjugate * sp.Matrix([G(Z) - PI_0, LAMBDA * Z * G(Z)]) / determinant

    @cached_property
    def g_a(self) -> sp.Expr:
        """The fast part of g. At mu_a = mu_b it is 0/0; `phase_parts` has no such point."""
        return sp.factor(self._phase_parts[0])

    @cached_property
    def g_b(self) -> sp.Expr:
        return sp.factor(self._phase_parts[1])

    @cached_property
    def _first_sources(self) -> sp.Matrix:
        sources = self._sources(self._first_entering, G(R * Z) - PI_0)
        return sources.subs(P, self.fast_probability.subs(N, 0)).applyfunc(sp.expand)

    @cached_property
    def phase_parts(self) -> sp.Matrix:
        """The column (g_a, g_b) in terms of g(r z)."""
        adjugate, determinant = _inverse(self._pencil)
        return (self._first_sources * adjugate / determinant).T.applyfunc(sp.factor)

    def _moment_function(self, parts: sp.Matrix) -> sp.Expr:
        return PI_0 + sum(part * sp.exp(T * rate) for part, rate in zip(parts, self._service))

    @cached_property
    def h(self) -> sp.Expr:
        """log E exp(s n + t rate), the convention of section 4.1."""
        return sp.log(self._moment_function(sp.Matrix([self.g_a, self.g_b])).subs(Z, sp.exp(S)))

    @cached_property
    def _cumulants(self) -> list[sp.Expr]:
        """h_s, h_t, h_ss, h_st, h_tt at t = 0, in z = exp(s) and the jet of g."""

        def along_s(formula: sp.Expr) -> sp.Expr:
            return sp.expand(Z * (formula.diff(Z) + sum(formula.diff(a) * b for a, b in pairwise(_JET))))

        parts = self._phase_parts.subs(G(Z), _JET[0])
        whole, first, second = (
            sp.cancel(self._moment_function(parts).diff(T, k).subs(T, 0)) for k in range(3)
        )
        h_s, h_t = along_s(sp.log(whole)), first / whole
        return [h_s, h_t, along_s(h_s), along_s(h_t), sp.expand(second / whole - h_t**2)]

    @cached_property
    def hessian(self) -> sp.Matrix:
        """The second derivatives of h in (s, t) at t = 0, with z = exp(s)."""
        _, _, ss, st, tt = self._cumulants
        return sp.Matrix([[ss, st], [st, tt]]).subs({g: G(Z).diff(Z, k) for k, g in enumerate(_JET)})

    @cached_property
    def closure(self) -> sp.Expr:
        """The share lambda_a/lambda at which as many fast cars leave as arrive, for g(1) = 1."""
        fast = LAMBDA_A / self._service[0]
        parts = sp.Matrix([[fast, 1 - PI_0 - fast]])
        first, second = (parts * self._pencil - self._first_sources).subs(Z, 1).applyfunc(sp.expand)
        without_empty = sp.expand(first * second.coeff(PI_0) - second * first.coeff(PI_0))
        return sp.cancel(-without_empty.coeff(LAMBDA_A, 0) / without_empty.coeff(LAMBDA_A) / LAMBDA)


@cache
def jam_theory() -> JamTheory:
    """The derivation of the jam queue, to inspect and print."""
    return JamTheory()


class JamFunctions(NamedTuple):
    """Each takes the arguments named here, then lambda, mu_a, mu_b, gamma, delta."""

    capacity: Any  # ()
    start: Any  # (lambda_a) -> r, p and the flux into level 1, for an empty queue of weight 1
    level: Any  # (p, entering flux) -> weights of the level, flux into the next
    ratio: Any  # (z, p) -> b of sum(z) = a + b sum(r z)
    upper_sum: Any  # (z, p, r, entering flux, jet of the sum at r z) -> its jet at z
    cumulants: Any  # (jet of g at 1) -> h_s, h_t, h_ss, h_st, h_tt
    closure: Any  # (1 - g(r)) -> lambda_a/lambda


@cache
def jam_functions() -> JamFunctions:
    theory, braked = jam_theory(), sp.Dummy()

    def function(arguments: list[sp.Symbol], formulas: Any) -> NumericFunction:
        return NumericFunction([*arguments, LAMBDA, *RATES], formulas)

    def along_z(formula: sp.Expr) -> sp.Expr:
        return formula.diff(Z) + R * sum(formula.diff(a) * b for a, b in pairwise(_JET))

    adjugate, determinant = _inverse(theory._restart)
    level = _ENTERING * adjugate / sp.collect(determinant, P, sp.factor)
    a, b = theory._upper_sum
    numerator, denominator = sp.fraction(sp.together(a + b * _JET[0]))
    # Leibniz's rule on denominator * sum = numerator, solved for each derivative in turn.
    value = numerator / denominator
    slope = (along_z(numerator) - denominator.diff(Z) * value) / denominator
    bend = along_z(along_z(numerator)) - 2 * denominator.diff(Z) * slope - denominator.diff(Z, 2) * value
    start = [theory.decay, theory.fast_probability.subs(N, 0), *theory._first_entering.subs(PI_0, 1)]
    return JamFunctions(
        capacity=function([], theory.capacity),
        start=function([LAMBDA_A], start),
        level=function([P, *_ENTERING], [*level, *(LAMBDA * level * theory._levels.at(N).arrivals)]),
        ratio=function([Z, P], b),
        upper_sum=function([Z, P, R, *_ENTERING, *_JET], [value, slope, bend / denominator]),
        cumulants=function(list(_JET), [part.subs({Z: 1, PI_0: 1}) for part in theory._cumulants]),
        closure=function([braked], sp.cancel(theory.closure.subs(G(R), 1 - braked))),
    )
