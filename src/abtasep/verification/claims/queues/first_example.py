"""Section 3.3, first example: a queue that is not reversible, and yet has a product form.

Its state graph is in a figure that the preprint's source lacks. The model "example1" holds our reading of it.

- The paper numbers the states. (0) is empty, (1) and (2) have one client, and each state (i) from (3) on has i - 1.
- pi_i is the probability of state (i). Here it is always divided by pi_0, and called a weight.
- mu_i is the service rate of state (i). Every state from (4) on has the rate mu_4.
- q12 and q21 are the rates of switching between states (1) and (2).
- p = p_31 is the chance that a service in state (3) leads to state (1), and p_32 = 1 - p that it leads to (2).
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from abtasep._support.types import Floats
from abtasep.models.files import load_queue
from abtasep.models.queues.graph import live_states
from abtasep.models.queues.levels import levels_of
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.queues.balance import service_rates
from abtasep.symbolic.rational import tidy
from abtasep.verification import routes
from abtasep.verification.claim_types import Values
from abtasep.verification.claims.common import Routes, derivation, later, makers, mpf_values
from abtasep.verification.claims.queues.one_queue import OfLaw, routes_from_law
from abtasep.verification.domain import DomainByName, Point

_RATES: DomainByName = {
    "mu_1": (1, 4),
    "mu_2": (1, 4),
    "q12": (1, 4),
    "q21": (1, 4),
    "mu_3": (2, 5),
    "mu_4": (2, 4),
    "lambda": ("3/4", "3/2"),
}
_DENOMINATOR = "(mu_1*mu_2 + q12*mu_2 + q21*mu_1)"
# Any number of levels would do that reaches the highest state (i) of a claim.
_LEVELS_LISTED = 40
# A smaller probability is the rounding error, at `routes.DIGITS` digits, of a state that is never visited.
_LEAST_PROBABILITY = 1e-25


class _State(NamedTuple):
    """An index into a law."""

    level: int
    phase: int


# The model file has two phases. State (1) is alone in the second.
_USUAL_PHASE = 0
_STATE_0 = _State(0, _USUAL_PHASE)
_STATE_1 = _State(1, 1)
_STATE_2 = _State(1, _USUAL_PHASE)
_STATE_3 = _State(2, _USUAL_PHASE)


# What is derived from the model.


def _derived_weight(state: _State) -> sp.Expr:
    weights: sp.Matrix = derivation("example1")[f"weights({state.level})"]
    return weights[state.phase]


def _derived_p() -> sp.Expr:
    """The p at which the queue has partial balance."""
    condition: sp.Eq = derivation("example1")["conditions"][0]
    return condition.rhs


def _derived_current() -> sp.Expr:
    """The net current from state (1) to state (0), over pi_0. No arrival leads the other way."""
    return sp.Symbol("mu_1") * _derived_weight(_STATE_1)


def _irreversibility() -> list[sp.Basic]:
    """That a cycle breaks Kolmogorov's criterion, and that a net current flows."""
    derived = derivation("example1")
    return [sp.Gt(derived["rates_forwards"], derived["rates_backwards"]), sp.Gt(_derived_current(), 0)]


def _labels(point: Point) -> Values:
    """The service rate of state (3) and the clients of state (i), with the recurrent states in order."""
    levels = levels_of(load_queue("example1", point.only(_RATES), ""))
    is_live = live_states(levels.table(_LEVELS_LISTED), levels.phases)
    states = [_State(int(level), int(phase)) for level, phase in np.argwhere(is_live)]
    third = states[3]
    return [service_rates(levels.at(third.level))[third.phase], states[point.i].level]


# What is read off the queue's law, solved numerically or simulated.


def _queue(point: Point) -> routes.Alone:
    """The queue at the p that gives it partial balance."""
    p = point.q21 / (point.mu_1 + point.q12 + point.q21)
    return routes.alone("example1", Point({**point.only(_RATES), "p": p}))


def _of_law(read: OfLaw) -> Routes:
    return routes_from_law(_queue, read)


def _weights_in(law: Floats, *states: _State) -> list[float]:
    return [law[state] / law[_STATE_0] for state in states]


def _labels_in(law: Floats, point: Point) -> Values:
    """The service rate of state (3), and the clients of state (i).

    State (3) is all of level 2. The flux down from it, which is its rate times pi_3, equals the flux up from level 1.
    """
    service_rate = law[1].sum() / law[2].sum() * to_mpf(point["lambda"])
    level_of_state, _ = np.nonzero(law > _LEAST_PROBABILITY)
    return [service_rate, int(level_of_state[point.i])]


def _right_sides_in(law: Floats, point: Point) -> Values:
    """The right sides of the four printed relations, over pi_0."""
    mu_1, mu_2, mu_3, q12, q21 = mpf_values(point, "mu_1 mu_2 mu_3 q12 q21")
    pi_1, pi_2, pi_3 = _weights_in(law, _STATE_1, _STATE_2, _STATE_3)
    p = q21 / (mu_1 + q12 + q21)
    return [mu_1 * pi_1 + mu_2 * pi_2, mu_3 * p * pi_3, (q12 + mu_1) * pi_1, mu_3 * (1 - p) * pi_3]


def _condition_in(law: Floats, _: Point) -> Values:
    """p and p_32/p_31. Under partial balance, services from state (3) feed (1) and (2) as pi_1 is to pi_2."""
    return [law[_STATE_1] / law[1].sum(), law[_STATE_2] / law[_STATE_1]]


def _current_in(law: Floats, point: Point) -> Values:
    """The net current from state (1) to state (0), over pi_0."""
    (pi_1,) = _weights_in(law, _STATE_1)
    return pi_1 * to_mpf(point.mu_1)


printed, worded, _ = makers(section="3.3", domain=_RATES, reads_a_missing_figure=True)
CLAIMS = [
    worded(
        "example-1-labels",
        "Each state of example 1 is labelled by its clients and its service rate. The printed $n$ in the label of "
        "state ($i$) can only be $i$.",
        domain={**_RATES, "i": range(4, 9)},
        formula=["mu_4", "i - 2"],
        derived=_labels,
        simulated_on={"i": range(4, 6)},
        note="The printed relations and $pi_3$ both give state (3) the rate $mu_3$.",
        **_of_law(_labels_in),
    ),
    worded(
        "example-1-relations",
        "In example 1, the four relations between $pi_0$, $pi_1$, $pi_2$ and $pi_3$ hold.",
        formula=later(
            "mu_1*pi_1 + mu_2*pi_2",
            "mu_3*p*pi_3",
            "(q12 + mu_1)*pi_1",
            "mu_3*(1 - p)*pi_3",
            p=_derived_p,
            pi_1=lambda: _derived_weight(_STATE_1),
            pi_2=lambda: _derived_weight(_STATE_2),
            pi_3=lambda: _derived_weight(_STATE_3),
        ),
        derived=later(
            "lambda",
            "lambda*pi_1",
            "q21*pi_2",
            "lambda*pi_2",
            pi_1=lambda: _derived_weight(_STATE_1),
            pi_2=lambda: _derived_weight(_STATE_2),
        ),
        **_of_law(_right_sides_in),
    ),
    printed(
        "example-1-condition",
        "Example 1 has partial balance if $p = {0}$, that is, if $p_32/p_31 = {1}$.",
        formula=["q21/(mu_1 + q12 + q21)", "(q12 + mu_1)/q21"],
        derived=lambda: [_derived_p(), tidy(1 / _derived_p() - 1)],
        **_of_law(_condition_in),
    ),
    worded(
        "example-1-irreversible",
        "Example 1 is never reversible: a cycle has a positive product of rates one way and none the other, and a "
        "net current flows from state (1) to state (0).",
        formula=_irreversibility,
        derived=_derived_current,
        assertion=True,
        **_of_law(_current_in),
    ),
    printed(
        "example-1-level-1",
        "In example 1, the two states with one client have the probabilities $pi_1$ and $pi_2$.",
        formula=[f"lambda*q12/{_DENOMINATOR}", f"lambda*(mu_1 + q21)/{_DENOMINATOR}"],
        derived=lambda: [_derived_weight(_STATE_1), _derived_weight(_STATE_2)],
        note="$q12$ and $q21$ are exchanged. As printed, the two probabilities also break the four printed "
        "relations.",
        **_of_law(lambda law, _: _weights_in(law, _STATE_1, _STATE_2)),
    ),
    printed(
        "example-1-level-2",
        "In example 1, the probability $pi_3$ of two clients is as printed.",
        formula=f"lambda^2*(mu_1 + q12 + q21)/(mu_3*{_DENOMINATOR})",
        derived=lambda: _derived_weight(_STATE_3),
        **_of_law(lambda law, _: _weights_in(law, _STATE_3)),
    ),
    worded(
        "example-1-tail",
        "In example 1, state ($n + 1$) has $n >= 3$ clients. Its probability is judged with all higher rates equal "
        "to $mu_4$.",
        domain={**_RATES, "n": range(3, 5)},
        formula=f"(lambda/mu_4)^(n - 2)*lambda*q12/{_DENOMINATOR}",
        derived=lambda: derivation("example1")["weights(n >= 3)"][_USUAL_PHASE],
        note="The last factor should be $pi_3$. What is printed there is the formula for $pi_1$.",
        **_of_law(lambda law, point: _weights_in(law, _State(point.n, _USUAL_PHASE))),
    ),
]
