"""Section 3.3: two queues that are not reversible, and yet have a product form.

Their state graphs are in figures that the preprint's source lacks. The model files hold our reading of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from abtasep.methods.exact.solution import exact
from abtasep.models.files import load_queue
from abtasep.models.queues.graph import live_states
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.queues.balance import service_rates
from abtasep.symbolic.rational import tidy
from abtasep.verification import routes
from abtasep.verification.claims.common import carried, derivation, later, makers, mp, named, ring_witnesses
from abtasep.verification.claims.queues.product_form import balance_witnesses, proved_balance
from abtasep.verification.domain import Point

_FIRST = dict.fromkeys(("mu_1", "mu_2", "q12", "q21"), (1, 4)) | {
    "mu_3": (2, 5),
    "mu_4": (2, 4),
    "lambda": ("3/4", "3/2"),
}
_SECOND = {"mu_1": (2, 5), "mu_2": (2, 5), "lambda": (1, "3/2"), "n": range(1, 4)}
_D = "(mu_1*mu_2 + q12*mu_2 + q21*mu_1)"
_ONE, _TWO, _BLOCKED, _READY = 1, 0, 0, 1
_STAGES = {name: _SECOND[name] for name in ("mu_1", "mu_2")}
_RATIOS = {"rho_1": "lambda/mu_1", "rho_2": "lambda/mu_2"}


def _queue(model: str, p: Point) -> routes.Alone:
    split = {"p": p.q21 / (p.mu_1 + p.q12 + p.q21)} if model == "example1" else {}
    return routes.alone(model, Point({**p.only(p.keys() - {"n", "i"}), **split}))


def _witnesses(model: str, read: Callable[[Any, Point], Any]) -> dict[str, Any]:
    """`read` takes the law by (level, phase)."""
    return {
        "numeric": lambda p: read(_queue(model, p).probabilities, p),
        "simulate": lambda p, *run: _queue(model, p).simulated(lambda law, *_: read(law, p), *run),
    }


def _relative(*states: tuple[int | None, int]) -> dict[str, Any]:
    return _witnesses(
        "example1", lambda law, p: [law[p.n if n is None else n, phase] / law[0, 0] for n, phase in states]
    )


def _pi(level: int, phase: int = _TWO) -> sp.Expr:
    return derivation("example1")[f"weights({level})"][phase]


def _condition() -> sp.Expr:
    return derivation("example1")["conditions"][0].rhs


def _labels(p: Point) -> list[Any]:
    """The service rate of state (3) and the clients of state (i), with the recurrent states in order."""
    levels = levels_of(load_queue("example1", p.only(_FIRST), ""))
    table = levels.table(40)
    states = list(zip(*live_states(table, levels.phases).nonzero()))
    return [service_rates(levels.at(int(states[3][0])))[int(states[3][1])], int(states[p.i][0])]


def _labels_in(law: Any, p: Point) -> list[Any]:
    """The same from a law: what enters a level from below leaves it by service."""
    levels, _ = np.nonzero(law > 1e-25)
    return [law[1].sum() / law[2].sum() * to_mpf(p["lambda"]), int(levels[p.i])]


def _right_sides(law: Any, p: Point) -> list[Any]:
    mu_1, mu_2, mu_3, q12, q21 = mp(p, "mu_1 mu_2 mu_3 q12 q21")
    one, two, three = (weight / law[0, 0] for weight in (law[1, _ONE], law[1, _TWO], law[2, _TWO]))
    split = q21 / (mu_1 + q12 + q21)
    return [mu_1 * one + mu_2 * two, mu_3 * split * three, (q12 + mu_1) * one, mu_3 * (1 - split) * three]


def _second_measure() -> sp.Matrix:
    found = derivation("example2")
    return found["weights(n >= 1)"] / named(found["g"], x=LAMBDA)


def _second_blocks() -> Any:
    return levels_of(load_queue("example2", None, ""), symbolic=True).at(N)


def _blocking_chance(p: Point) -> Any:
    """In the two stages' own product measure: the chance that the second holds one client, if it holds any."""
    weights = [(1 / p.mu_1) ** ready * (1 / p.mu_2) ** (p.n - ready) for ready in range(1, p.n + 1)]
    return weights[0] / sum(weights)


def _second_balance(_: Point) -> list[bool]:
    """1 if `derive` proves both conditions for all n."""
    return proved_balance("example2")


def _departure_rate() -> sp.Expr:
    """One over the mean time from the blocked phase to the next departure."""
    blocks = _second_blocks()
    leaving = sp.diag(*(service_rates(blocks) + blocks.switches * sp.ones(2, 1))) - blocks.switches
    return tidy(1 / (leaving.applyfunc(tidy).inv() * sp.ones(2, 1))[_BLOCKED])


def _lone_car(holes: int, read: Callable[[Any], Any], p: Point, *run: Any) -> Any:
    """A function of the simulated rate at which one car hops on the cascade."""
    found = ring_witnesses("cascade", "flow", sites=holes + 1, cars=1)["simulate"](p.only(_STAGES), *run)
    return carried(lambda flow: read(flow * (holes + 1)), found)


def _simulated_blocking(p: Point, *run: Any) -> Any:
    # The car is blocked for the share 1 - hops/mu_1 of the time, and each block ends at rate mu_2.
    return _lone_car(p.n, lambda hops: float(p.mu_2) * (1 - hops / float(p.mu_1)) / hops, p, *run)


first_printed, first, _ = makers(section="3.3", domain=_FIRST, reads_a_missing_figure=True)
second_printed, second, _ = makers(
    section="3.3", domain=_SECOND, where=lambda p: p.mu_1 != p.mu_2, reads_a_missing_figure=True
)
CLAIMS = [
    first(
        "example-1-labels",
        "The service rate of state (3), and the clients of state (i), where the printed n can only be i.",
        domain=_FIRST | {"i": range(4, 9)},
        formula=["mu_4", "i - 2"],
        derived=_labels,
        simulated_on={"i": range(4, 6)},
        note="The printed relations and pi_3 both give state (3) the rate mu_3.",
        **_witnesses("example1", _labels_in),
    ),
    first(
        "example-1-relations",
        "The four relations: their printed right sides, over pi_0, against the left sides.",
        formula=later(
            *("mu_1*pi_1 + mu_2*pi_2", "mu_3*p*pi_3", "(q12 + mu_1)*pi_1", "mu_3*(1 - p)*pi_3"),
            p=_condition,
            pi_1=lambda: _pi(1, _ONE),
            pi_2=lambda: _pi(1),
            pi_3=lambda: _pi(2),
        ),
        derived=later(
            "lambda", "lambda*pi_1", "q21*pi_2", "lambda*pi_2", pi_1=lambda: _pi(1, _ONE), pi_2=lambda: _pi(1)
        ),
        **_witnesses("example1", _right_sides),
    ),
    first_printed(
        "example-1-condition",
        "The condition for partial balance, as p and as p_32/p_31.",
        formula=["q21/(mu_1 + q12 + q21)", "(q12 + mu_1)/q21"],
        derived=lambda: [_condition(), tidy(1 / _condition() - 1)],
        **_witnesses("example1", lambda law, _: [law[1, _ONE] / law[1].sum(), law[1, _TWO] / law[1, _ONE]]),
    ),
    first(
        "example-1-irreversible",
        "It is never reversible: a cycle has a positive product of rates one way, and none the other. "
        "The derived side is the net current from state (1) to state (0), over pi_0.",
        formula=lambda: [
            derivation("example1")["rates_forwards"] > derivation("example1")["rates_backwards"],
            sp.Symbol("mu_1") * _pi(1, _ONE) > 0,
        ],
        derived=lambda: sp.Symbol("mu_1") * _pi(1, _ONE),
        assertion=True,
        **_witnesses("example1", lambda law, p: law[1, _ONE] / law[0, 0] * to_mpf(p.mu_1)),
    ),
    first_printed(
        "example-1-level-1",
        "pi_1 and pi_2, over pi_0.",
        formula=[f"lambda*q12/{_D}", f"lambda*(mu_1 + q21)/{_D}"],
        derived=lambda: [_pi(1, _ONE), _pi(1)],
        **_relative((1, _ONE), (1, _TWO)),
        note="q12 and q21 are exchanged. As printed, the two also break the four printed relations.",
    ),
    first_printed(
        "example-1-level-2",
        "pi_3 over pi_0.",
        formula=f"lambda^2*(mu_1 + q12 + q21)/(mu_3*{_D})",
        derived=lambda: _pi(2),
        **_relative((2, _TWO)),
    ),
    first(
        "example-1-tail",
        "The weight of n >= 3 clients, which is state (n + 1), if all higher rates are mu_4.",
        domain=_FIRST | {"n": range(3, 5)},
        formula=f"(lambda/mu_4)^(n - 2)*lambda*q12/{_D}",
        derived=lambda: derivation("example1")["weights(n >= 3)"][_TWO],
        **_relative((None, _TWO)),
        note="The last factor should be pi_3. What is printed there is the formula for pi_1.",
    ),
    second(
        "cascade",
        "The ring of effective queues has the flow of the cascade on the lattice (5 sites, 2 cars).",
        equation="14 to 16",
        formula=lambda: exact("example2", sites=5, cars=2, symbolic=True).flow,
        derived=lambda: exact("cascade", sites=5, cars=2, symbolic=True).flow,
        **ring_witnesses("cascade", "flow", sites=5, cars=2),
        domain=_STAGES,
    ),
    second_printed(
        "example-2-split",
        "The chance p that a service leaves the queue blocked. It is as printed if the stages are "
        "numbered the other way.",
        domain=_SECOND | {"n": range(2, 6)},
        formula=later("rho_1^(n - 1)*(rho_1 - rho_2)/(rho_1^n - rho_2^n)", **_RATIOS),
        derived=lambda: _second_blocks().departures[_READY, _BLOCKED] / sp.Symbol("mu_1"),
        numeric=_blocking_chance,
        simulate=_simulated_blocking,
        simulated_on={"mu_1": (3, 5), "mu_2": (2, 3)},
    ),
    second(
        "example-2-balance",
        "The effective queue has partial balance: in each state, the two sides of the condition have the ratio 1.",
        formula=[1, 1],
        derived=_second_balance,
        assertion=True,
        **balance_witnesses(partial(_queue, "example2")),
    ),
    second_printed(
        "example-2-rate",
        "The effective rate of a blocked queue: one over the mean time to its next departure.",
        domain=_STAGES,
        formula="mu_1*mu_2/(mu_1 + mu_2)",
        derived=_departure_rate,
        # With one hole, the car is blocked after each hop.
        numeric=lambda p: 2 * exact("cascade", p, sites=2, cars=1, rational=True).flow,
        simulate=partial(_lone_car, 1, float),
        note="It is effective as the rate of a jam in section 2.4 is. It is no service rate in the sense of "
        "section 3.1: on our reading, nobody leaves a queue while it is blocked.",
    ),
    second_printed(
        "example-2-measure",
        "The probabilities of n clients, blocked and ready.",
        formula=later(
            "(1 - rho_1)*(1 - rho_2)*rho_1^n",
            "(1 - rho_1)*(1 - rho_2)*(rho_1^n - rho_2^n)/(rho_1 - rho_2)",
            **_RATIOS,
        ),
        derived=_second_measure,
        **_witnesses("example2", lambda law, p: list(law[p.n])),
        note="Whatever the figure shows, the printed measure adds up to more than 1.",
    ),
]
