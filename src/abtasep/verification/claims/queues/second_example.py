"""Section 3.3, second example: the cascade, in which a hole must unblock before a car can cross it.

A car is a queue, and the holes ahead of it are its clients. They pass two stages: unblocking, and then the car's hop.
The paper replaces the two by one effective queue, which is not reversible. Its state graph is in a figure that the
preprint's source lacks. The model "example2" holds our reading of it, and "cascade" is the lattice.

- mu_1 is the rate of hopping, and mu_2 the rate of unblocking. The formulas are 0/0 where the two are equal.
- rho_1 = lambda/mu_1 and rho_2 = lambda/mu_2.
- The effective queue is ready if its car can hop, and blocked otherwise.
- p is the chance that a service, with n clients in the queue, leaves it blocked.
"""

from collections.abc import Callable
from fractions import Fraction

import sympy as sp

from abtasep.methods.exact.solution import exact
from abtasep.models.files import load_queue
from abtasep.models.queues.levels import Blocks, levels_of
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.queues.balance import outflow_matrix
from abtasep.symbolic.rational import tidy
from abtasep.verification import routes
from abtasep.verification.claim_types import Measurement, Values
from abtasep.verification.claims.common import (
    EVENTS_PER_RUN,
    derivation,
    later,
    makers,
    named,
    propagated,
    ring_routes,
)
from abtasep.verification.claims.queues.one_queue import routes_from_law
from abtasep.verification.claims.queues.product_form import BALANCE_DIGITS, balance_routes, proved_balance
from abtasep.verification.domain import DomainByName, Point

_STAGES: DomainByName = {"mu_1": (2, 5), "mu_2": (2, 5)}
_DOMAIN: DomainByName = {**_STAGES, "lambda": (1, "3/2"), "n": range(1, 4)}
_LOADS = {"rho_1": "lambda/mu_1", "rho_2": "lambda/mu_2"}
# The phases, in the order of the model file.
_BLOCKED = 0
_READY = 1
# The ring on which the two models are compared: small enough to be solved with the rates as symbols.
_SITES = 5
_CARS = 2


# What is derived from the models.


def _flow_formula(model: str) -> sp.Expr:
    return sp.sympify(exact(model, sites=_SITES, cars=_CARS, symbolic=True).flow)


def _rates_at_level_n() -> Blocks[sp.Matrix]:
    return levels_of(load_queue("example2", None, ""), symbolic=True).at(N)


def _derived_p() -> sp.Expr:
    return _rates_at_level_n().departures[_READY, _BLOCKED] / sp.Symbol("mu_1")


def _derived_effective_rate() -> sp.Expr:
    """One over the mean time from the blocked phase to the next departure.

    The mean times T from each phase solve M T = 1, where M has the rates out by departures and switches, less the
    rates in by switches.
    """
    mean_times = outflow_matrix(_rates_at_level_n()).applyfunc(tidy).inv() * sp.ones(2, 1)
    return tidy(1 / mean_times[_BLOCKED])


def _derived_measure() -> sp.Matrix:
    """The probabilities of the two phases at level n: their weights over the total weight, g(lambda)."""
    derived = derivation("example2")
    measure: sp.Matrix = derived["weights(n >= 1)"] / named(derived["g"], x=LAMBDA)
    return measure


def _has_balance(_: Point) -> list[bool]:
    """1 if `derive` proves both conditions for all n."""
    return proved_balance(derivation("example2"))


# The routes.


def _queue(point: Point) -> routes.Alone:
    return routes.alone("example2", point.only([*_STAGES, "lambda"]))


def _p_from_two_stages(point: Point) -> Fraction:
    """The chance that just one of n holes is unblocked, given that some are. A hop then leaves the car blocked.

    The two stages are M/M/1 queues in tandem, so their own product measure applies.
    """
    weights: list[Fraction] = [
        (1 / point.mu_1) ** unblocked * (1 / point.mu_2) ** (point.n - unblocked)
        for unblocked in range(1, point.n + 1)
    ]
    return weights[0] / sum(weights)


def _from_lone_car(
    read: Callable[[float], float], holes: int, point: Point, rng: int, effort: float
) -> Measurement | None:
    """`read` of the rate at which a lone car hops, by simulating the cascade on a ring with so many holes."""
    sites = holes + 1
    run = routes.ring_run("cascade", point.only(_STAGES), rng, EVENTS_PER_RUN * effort, sites=sites, cars=1)
    return propagated(lambda flow: read(flow * sites), routes.measured(run, "flow"))


def _simulated_p(point: Point, rng: int, effort: float) -> Measurement | None:
    """The number of blocks for each hop of a lone car, which always has n holes ahead."""

    def blocks_per_hop(hop_rate: float) -> float:
        # The car hops at rate mu_1 whenever it is ready, and each block ends at rate mu_2.
        blocked_share = 1 - hop_rate / float(point.mu_1)
        return float(point.mu_2) * blocked_share / hop_rate

    return _from_lone_car(blocks_per_hop, point.n, point, rng, effort)


def _effective_rate_from_chain(point: Point) -> Values:
    """The hop rate of a car with one hole ahead, which is blocked after every hop, from the cascade's chain."""
    sites = 2
    return sites * exact("cascade", point, sites=sites, cars=1, rational=True).flow


def _simulated_effective_rate(point: Point, rng: int, effort: float) -> Measurement | None:
    """The simulated hop rate of a car with one hole ahead."""
    return _from_lone_car(float, 1, point, rng, effort)


printed, worded, _ = makers(
    section="3.3", domain=_DOMAIN, where=lambda point: point.mu_1 != point.mu_2, reads_a_missing_figure=True
)
CLAIMS = [
    worded(
        "cascade",
        "In example 2, the ring of effective queues has the flow of the cascade on the lattice (5 sites, 2 cars).",
        equation="14 to 16",
        domain=_STAGES,
        formula=lambda: _flow_formula("example2"),
        derived=lambda: _flow_formula("cascade"),
        **ring_routes("cascade", "flow", sites=_SITES, cars=_CARS),
    ),
    printed(
        "example-2-split",
        "In example 2, a service leaves the effective queue blocked with the chance $p$.",
        domain={**_DOMAIN, "n": range(2, 6)},
        formula=later("rho_1^(n - 1)*(rho_1 - rho_2)/(rho_1^n - rho_2^n)", **_LOADS),
        derived=_derived_p,
        numeric=_p_from_two_stages,
        simulate=_simulated_p,
        simulated_on={"mu_1": (3, 5), "mu_2": (2, 3)},
        note="It is as printed if the figure numbers the stages the other way.",
    ),
    worded(
        "example-2-balance",
        "The effective queue of example 2 has partial balance.",
        formula=[1, 1],
        derived=_has_balance,
        note="The derivation of this model proves it for every $n$. The witnesses here only test points.",
        assertion=True,
        digits=BALANCE_DIGITS,
        **balance_routes(_queue),
    ),
    printed(
        "example-2-rate",
        "In example 2, a blocked queue has the effective rate ${0}$: one over the mean time to its next departure.",
        domain=_STAGES,
        formula="mu_1*mu_2/(mu_1 + mu_2)",
        derived=_derived_effective_rate,
        numeric=_effective_rate_from_chain,
        simulate=_simulated_effective_rate,
        note="It is effective as the rate of a jam in section 2.4 is. It is no service rate in the sense of "
        "section 3.1: on our reading, nobody leaves a queue while it is blocked.",
    ),
    printed(
        "example-2-measure",
        "In example 2, the effective queue has a probability for $n$ clients when it is blocked, and one when it is "
        "ready.",
        formula=later(
            "(1 - rho_1)*(1 - rho_2)*rho_1^n",
            "(1 - rho_1)*(1 - rho_2)*(rho_1^n - rho_2^n)/(rho_1 - rho_2)",
            **_LOADS,
        ),
        derived=_derived_measure,
        note="Whatever the figure shows, the printed measure adds up to more than 1.",
        **routes_from_law(_queue, lambda law, point: list(law[point.n])),
    ),
]
