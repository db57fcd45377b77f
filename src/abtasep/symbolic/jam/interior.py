"""The speed labels inside a jam (section 5.1), and the time that a car spends in one (section 2.4).

The rates are those of `notation`. Besides:

- i: a car's place, counted from the back of the jam. The last car to arrive has place 1.
- p(i, t): the chance that the car at place i is fast at time t.
- q(i, t): the chance that the cars at places i and i + 1 are both fast.
- phi(z, t), psi(z, t): the sums over i >= 0 of p(i + 1, t) z^i, and of q(i + 1, t) z^i.
- s: the number of cars in the jam.

Two things happen inside a jam: an arrival moves every car up one place, and a fast car brakes. So the equation for
place i holds only places i and i - 1. Summed with powers of z, these equations become one linear differential
equation in time for phi, and one for psi.
"""

from functools import cache, cached_property
from typing import NamedTuple

import sympy as sp

from abtasep._support import linear
from abtasep._support.errors import InputError
from abtasep.models.files import load_lattice
from abtasep.models.lattices.moves import MoveSet, moves_of
from abtasep.models.queues.model import LAMBDA
from abtasep.symbolic.jam.notation import DELTA, LAMBDA_A, Z
from abtasep.symbolic.printing import NamedResults
from abtasep.symbolic.rational import Field

TIME, PLACE, SIZE = sp.symbols("t i s")
P = sp.Function("p")
Q = sp.Function("q")
PHI = sp.Function("phi")
PSI = sp.Function("psi")
# The values of phi, psi and p(1) at time 0.
PHI_0, PSI_0, P_START = sp.symbols("phi_0 psi_0 p1_0")


def _all_fast(place: sp.Expr, cars: int) -> sp.Expr:
    """The chance that 0, 1 or 2 cars in a row, from `place` up, are all fast."""
    return {0: sp.S.One, 1: P(place, TIME), 2: Q(place, TIME)}[cars]


def _rate_of_change(place: sp.Expr, cars: int) -> sp.Expr:
    """The derivative in time of `_all_fast`. A symbolic `place` stands for any from 2 on."""
    # Any arrival replaces the cars at these places, and each of them can brake.
    lost = (LAMBDA + cars * DELTA) * _all_fast(place, cars)
    if place == 1:
        # The first of these cars has just arrived fast, and any other has moved up from place 1.
        return LAMBDA_A * _all_fast(place, cars - 1) - lost
    return LAMBDA * _all_fast(place - 1, cars) - lost


class Relaxation(NamedTuple):
    """The equation dy/dt = source - rate y. The source is a constant plus multiples of exponentials in time."""

    rate: sp.Expr
    source: sp.Expr

    def as_equation(self, unknown: sp.Expr) -> sp.Eq:
        """Return the equation, with `unknown` for y."""
        return sp.Eq(unknown.diff(TIME), self.source - self.rate * unknown)

    def solution(self, start: sp.Expr) -> sp.Expr:
        """Return y(t), where y(0) = `start`."""
        # With a symbol in place of each exponential, the source is linear, and its coefficients can be read off.
        symbols = {exponential: sp.Dummy() for exponential in self.source.atoms(sp.exp)}
        source = self.source.xreplace(symbols)
        constant = source.subs(dict.fromkeys(symbols.values(), 0))
        # A term c exp(k t) of the source drives the response c exp(k t)/(rate + k).
        driven = sp.factor(constant) / self.rate
        for exponential, symbol in symbols.items():
            growth = exponential.exp.diff(TIME)
            driven += sp.factor(source.diff(symbol)) / sp.expand(self.rate + growth) * exponential
        return driven + (start - driven.subs(TIME, 0)) * sp.exp(-self.rate * TIME)


def _summed_over_places(cars: int) -> Relaxation:
    """The equation of phi (for one car) or psi (for two): that of place i times z^(i - 1), summed over i."""
    general = _rate_of_change(PLACE, cars)
    of_own_place = general.coeff(_all_fast(PLACE, cars))
    of_place_behind = general.coeff(_all_fast(PLACE - 1, cars))
    # Place 1 has no place behind it. What it gains instead is the source.
    source = _rate_of_change(sp.S.One, cars) - of_own_place * _all_fast(sp.S.One, cars)
    return Relaxation(rate=-of_own_place - Z * of_place_behind, source=sp.expand(source))


def _steady_profile(generating_function: sp.Expr) -> sp.Expr:
    """The chance at place i, once the exponentials have died out.

    What is left has the form c/(1 - ratio z), whose coefficients are geometric.
    """
    steady = generating_function.xreplace(dict.fromkeys(generating_function.atoms(sp.exp), 0))
    ratio = sp.factor((steady.diff(Z) / steady).subs(Z, 0))
    return sp.factor(steady.subs(Z, 0)) * ratio ** (PLACE - 1)


def mean_times_to_hop(rules: MoveSet) -> sp.Matrix:
    """Return the row of mean times until a car with a hole ahead hops, for each species that it may start as.

    Until it hops, the car's species is a Markov chain. The mean times spent in its states are the entries of the
    inverse of `linear.outflow`, so the times wanted are the sums of that inverse's rows.

    Raises
    ------
    InputError
        If the leader's species is no such chain: each move must look at one car and the site ahead of it, and no more.
    """
    hops = sp.zeros(rules.cars, 1)
    switches = sp.zeros(rules.cars)
    hole = rules.cars
    for move in rules.moves:
        car, *ahead = move.before
        if car == hole or len(ahead) != 1 or rules.species != rules.cars + 1 or not rules.keeps_count(move):
            raise InputError(
                "the time that a car leads a jam is derived only for models with one kind of hole, in which each "
                "rule looks at a car and the site ahead of it, and keeps the number of cars"
            )
        if ahead != [hole]:
            continue
        if move.displacement:
            hops[car, 0] += move.rate
        else:
            switches[car, move.after[0]] += move.rate
    field = Field()
    times_by_state = linear.inverse(linear.outflow(field.array(switches), field.array(hops)))
    return field.matrix(times_by_state.sum(axis=1))


class JamInterior(NamedResults):
    """How the fast cars are spread along one jam (section 5.1), and how long a car waits in it (section 2.4).

    Get it from `jam_interior`. Each attribute is a SymPy object, derived when it is first read. The symbols are:

    - ``mu_a``, ``mu_b``, ``gamma``, ``delta``: the rates of the two-speed model;
    - ``lambda``, ``lambda_a``: the arrival rates of all cars, and of the fast ones;
    - ``p(i, t)``: the chance that the car at place i from the back is fast at time t;
    - ``q(i, t)``: the chance that the cars at places i and i + 1 are both fast;
    - ``phi(z, t)``, ``psi(z, t)``: the sums over i >= 0 of p(i + 1, t) z^i, and of q(i + 1, t) z^i;
    - ``phi_0``, ``psi_0``, ``p1_0``: the values of phi, psi and p(1, t) at time 0;
    - ``s``: the number of cars in the jam.

    Attributes
    ----------
    equations : tuple of Eq
        The differential equations of p(1), p(i), q(1) and q(i), with i >= 2 (section 5.1).
    generating_equations : tuple of Eq
        Those of phi and psi (section 5.1).
    p_1, phi, psi : Expr
        The solutions p(1, t), phi(z, t) and psi(z, t) (section 5.1).
    steady_p, steady_q : Expr
        The limits of p(i, t) and q(i, t) at long times (section 5.1).
    leading_times : Matrix
        The mean times until a fast and a slow leader hop (section 2.4).
    waiting_time : Expr
        The mean time T that a car which arrives fast spends in a jam of s cars (section 2.4). It is an
        approximation, which takes exp(-delta E T) for E exp(-delta T).

    Examples
    --------
    >>> ab.jam_interior().leading_times[0]
    1/mu_a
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
        return tuple(
            sp.Eq(_all_fast(place, cars).diff(TIME), _rate_of_change(place, cars))
            for cars in (1, 2)
            for place in (sp.S.One, PLACE)
        )

    @cached_property
    def generating_equations(self) -> tuple[sp.Eq, ...]:
        """For phi and psi."""
        return (
            _summed_over_places(cars=1).as_equation(PHI(Z, TIME)),
            _summed_over_places(cars=2).as_equation(PSI(Z, TIME)),
        )

    @cached_property
    def phi(self) -> sp.Expr:
        """The generating function of p."""
        return _summed_over_places(cars=1).solution(PHI_0)

    @cached_property
    def p_1(self) -> sp.Expr:
        """The chance that the last car is fast, which is phi at z = 0."""
        return self.phi.subs({Z: 0, PHI_0: P_START})

    @cached_property
    def psi(self) -> sp.Expr:
        """The generating function of q. Its source holds `p_1`."""
        rate, source = _summed_over_places(cars=2)
        return Relaxation(rate, source.subs(P(1, TIME), self.p_1)).solution(PSI_0)

    @cached_property
    def steady_p(self) -> sp.Expr:
        """The limit of p(i, t) at long times."""
        return _steady_profile(self.phi)

    @cached_property
    def steady_q(self) -> sp.Expr:
        """The limit of q(i, t) at long times."""
        return _steady_profile(self.psi)

    @cached_property
    def leading_times(self) -> sp.Matrix:
        """The mean time until a fast and a slow leader hop, from the lattice rules."""
        return mean_times_to_hop(moves_of(load_lattice("abtasep", None, ""), symbolic=True))

    @cached_property
    def waiting_time(self) -> sp.Expr:
        """The time t in which s cars lead in turn, if each is still fast with the chance exp(-delta t)."""
        # Symbols stand for the two leading times while SymPy solves, which keeps the equation small.
        fast_time = sp.Dummy("fast")
        slow_time = sp.Dummy("slow")
        still_fast = sp.exp(-DELTA * TIME)
        mean_leading_time = fast_time * still_fast + slow_time * (1 - still_fast)
        solutions: list[sp.Expr] = sp.solve(TIME - SIZE * mean_leading_time, TIME)
        (solution,) = solutions
        return solution.subs(dict(zip((fast_time, slow_time), self.leading_times)))


@cache
def jam_interior() -> JamInterior:
    """Return the formulas for the labels inside a jam (section 5.1), to inspect and print.

    Returns
    -------
    JamInterior
        The same object on every call. Each formula is derived when it is first read.

    Examples
    --------
    >>> ab.jam_interior().steady_p.subs("i", 1)
    lambda_a/(delta + lambda)
    """
    return JamInterior()
