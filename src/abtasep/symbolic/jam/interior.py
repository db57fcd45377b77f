"""The speed labels inside a jam (section 5.1), and the time spent in one (section 2.4)."""

from collections.abc import Sequence
from functools import cache, cached_property

import sympy as sp

from abtasep._support import linear
from abtasep.models.files import load_lattice
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.moves import moves_of
from abtasep.models.queues.model import LAMBDA
from abtasep.symbolic.jam.theory import DELTA, LAMBDA_A, Z
from abtasep.symbolic.printing import NamedResults
from abtasep.symbolic.rational import Field

TIME, PLACE, SIZE = sp.symbols("t i s")
P, Q, PHI, PSI = sp.symbols("p q phi psi", cls=sp.Function)
PHI_0, PSI_0, P_START = sp.symbols("phi_0 psi_0 p1_0")


def _drift(places: Sequence[sp.Expr]) -> sp.Expr:
    """d/dt of the chance that the cars at one place, or two adjacent ones, are all fast. Place 1 is the back."""

    def chance(chosen: Sequence[sp.Expr]) -> sp.Expr:
        return (P if len(chosen) == 1 else Q)(chosen[0], TIME) if chosen else sp.S.One

    # An arrival moves every label up one place; any of the cars can brake.
    earlier = [place - 1 for place in places]
    arriving = LAMBDA_A * chance(earlier[1:]) if earlier[0] == 0 else LAMBDA * chance(earlier)
    return arriving - (LAMBDA + len(places) * DELTA) * chance(places)


def _relaxed(rate: sp.Expr, source: sp.Expr, start: sp.Expr) -> sp.Expr:
    """The solution of y' = source - rate y, for a source that is a sum of exponentials in time."""
    hidden = {decay: sp.Dummy() for decay in source.atoms(sp.exp)}
    terms = source.xreplace(hidden)
    forced = sp.factor(terms.subs(dict.fromkeys(hidden.values(), 0))) / rate
    for decay, dummy in hidden.items():
        forced += sp.factor(terms.diff(dummy)) / sp.expand(rate + decay.exp.diff(TIME)) * decay
    return forced + (start - forced.subs(TIME, 0)) * sp.exp(-rate * TIME)


class JamInterior(NamedResults):
    """p(i, t): the car at place i from the back is fast; q(i, t): so is the next one too.

    phi and psi sum p(i + 1) z^i and q(i + 1) z^i over i >= 0, and start from `phi_0`, `psi_0` and `p1_0`.
    `waiting_time`, for a jam of `s` cars, is an approximation: it takes exp(-delta E T) for E exp(-delta T).
    """

    NAMES = (
        "equations",
        "generating_equations",
        "p_1",
        "phi",
        "psi",
        "steady_p",
        "steady_q",
        "leading_times",
        "waiting_time",
    )

    @cached_property
    def equations(self) -> tuple[sp.Eq, ...]:
        """For p(1), p(i), q(1) and q(i), with i >= 2."""
        cases = [(P, [sp.S.One]), (P, [PLACE]), (Q, [sp.S.One, 2]), (Q, [PLACE, PLACE + 1])]
        return tuple(sp.Eq(f(places[0], TIME).diff(TIME), _drift(places)) for f, places in cases)

    def _summed(self, function: sp.Function) -> tuple[sp.Expr, sp.Expr]:
        """The rate and the source in the equation of a generating function."""
        first, general = (equation.rhs for equation in self.equations[2 * (function == Q) :][:2])
        own, behind = (general.coeff(function(place, TIME)) for place in (PLACE, PLACE - 1))
        return -own - Z * behind, sp.expand(first - own * function(1, TIME))

    @cached_property
    def generating_equations(self) -> tuple[sp.Eq, ...]:
        pairs = ((PHI(Z, TIME), self._summed(P)), (PSI(Z, TIME), self._summed(Q)))
        return tuple(sp.Eq(total.diff(TIME), source - rate * total) for total, (rate, source) in pairs)

    @cached_property
    def phi(self) -> sp.Expr:
        return _relaxed(*self._summed(P), PHI_0)

    @cached_property
    def p_1(self) -> sp.Expr:
        return self.phi.subs({Z: 0, PHI_0: P_START})

    @cached_property
    def psi(self) -> sp.Expr:
        rate, source = self._summed(Q)
        return _relaxed(rate, source.subs(P(1, TIME), self.p_1), PSI_0)

    def _steady(self, total: sp.Expr) -> sp.Expr:
        """At rest the generating function has one pole, so its coefficients are geometric."""
        rest = total.xreplace(dict.fromkeys(total.atoms(sp.exp), 0))
        first, ratio = rest.subs(Z, 0), sp.factor((rest.diff(Z) / rest).subs(Z, 0))
        return sp.factor(first) * ratio ** (PLACE - 1)

    @cached_property
    def steady_p(self) -> sp.Expr:
        return self._steady(self.phi)

    @cached_property
    def steady_q(self) -> sp.Expr:
        return self._steady(self.psi)

    @cached_property
    def leading_times(self) -> sp.Matrix:
        """The mean time until a fast and a slow leader hop, from the lattice rules."""
        bonds, field = bonds_of(moves_of(load_lattice("abtasep", None, ""), symbolic=True)), Field()
        hops, switches = sp.zeros(bonds.cars, 1), sp.zeros(bonds.cars)
        for (car, ahead), (new, _), rate, hop, _ in bonds.moves:
            if ahead >= bonds.cars:
                (hops if hop else switches)[car, 0 if hop else new] += rate
        return field.matrix(
            linear.inverse(linear.outflow(field.array(switches), field.array(hops))).sum(axis=1)
        )

    @cached_property
    def waiting_time(self) -> sp.Expr:
        fast, slow = sp.symbols("fast slow", cls=sp.Dummy)
        still_fast = sp.exp(-DELTA * TIME)
        (solution,) = sp.solve(TIME - SIZE * (fast * still_fast + slow * (1 - still_fast)), TIME)
        return solution.subs(dict(zip((fast, slow), self.leading_times)))


@cache
def jam_interior() -> JamInterior:
    """The derivation of the labels inside a jam, to inspect and print."""
    return JamInterior()
