"""Section 3: the theorem and its two examples."""

from collections.abc import Callable
from functools import partial
from typing import Any

import sympy as sp

from abtasep.methods.derivation import derive
from abtasep.methods.exact import exact
from abtasep.methods.exact_chain import ExactChain, Numbers
from abtasep.methods.exact_observables import ChainObservables
from abtasep.models.files import load_queue
from abtasep.models.levels import levels_of
from abtasep.models.queue import LAMBDA, N
from abtasep.models.queue_graph import live_states
from abtasep.numeric.level_weights import has_product_form
from abtasep.symbolic.balance import service_rates
from abtasep.symbolic.rational import tidy
from abtasep.verification import routes, strategies
from abtasep.verification.claim import Claim
from abtasep.verification.claims.common import derivation, later, named, ring_witnesses
from abtasep.verification.domain import Point

_FIRST = dict.fromkeys(("mu_1", "mu_2", "q12", "q21"), (1, 4)) | {
    "mu_3": (2, 5),
    "mu_4": (2, 4),
    "lambda": ("3/4", "3/2"),
}
_SECOND = {"mu_1": (2, 5), "mu_2": (2, 5), "lambda": (1, "3/2"), "n": range(1, 4)}
_D = "(mu_1*mu_2 + q12*mu_2 + q21*mu_1)"
_ONE, _TWO, _BLOCKED, _READY = 1, 0, 0, 1


def _ring(p: Point) -> list[Any]:
    return [p.first, p.second, p.first]


def _product_ring(p: Point) -> list[Any]:
    """The flow and variance of the product measure."""
    ring = exact(_ring(p), sites=3 + p.clients, cars=p.clients, rational=True)
    return [ring.flow, ring.variance]


def _whole_chain(p: Point) -> list[Any]:
    system = ExactChain(_ring(p), 3 + p.clients, p.clients, None, Numbers(rational=True))
    values = system.solve(partial(ChainObservables, system)).values
    return [values["flow"], values["variance"]]


def _total_as_printed(p: Point) -> Any:
    """The total of the measure for M/M/1 queues, if its denominator is the chance of as many clients as queues."""
    weights = [
        exact("mm1", {"mu": 2}, sites=p.queues + n, cars=n, rational=True).partition_function
        for n in (p.clients, p.queues)
    ]
    return weights[0] / weights[1]


def _witnesses(model: str, read: Callable[[Any, Point], Any]) -> dict[str, Any]:
    """`read` takes the law by (level, phase)."""

    def queue(p: Point) -> routes.Alone:
        split = {"p": p.q21 / (p.mu_1 + p.q12 + p.q21)} if model == "example1" else {}
        return routes.alone(model, Point({**p.only(p.keys() - {"n"}), **split}))

    return {
        "numeric": lambda p: read(queue(p).probabilities, p),
        "simulate": lambda p, *run: queue(p).simulated(lambda law, *_: read(law, p), *run),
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


def _second_measure() -> sp.Matrix:
    found = derivation("example2")
    return found["weights(n >= 1)"] / named(found["g"], x=LAMBDA)


def _second_blocks() -> Any:
    return levels_of(load_queue("example2", None, ""), symbolic=True).at(N)


def _blocking_chance(p: Point) -> Any:
    """In the two stages' own product measure: the chance that the second holds one client, if it holds any."""
    weights = [(1 / p.mu_1) ** ready * (1 / p.mu_2) ** (p.n - ready) for ready in range(1, p.n + 1)]
    return weights[0] / sum(weights)


def _has_partial_balance(p: Point) -> bool:
    """Whether `derive` proves both conditions for all n."""
    return derive(*((p.queue,) if "queue" in p else ("example2",))).partial_balance == "holds"


_RATIOS = {"rho_1": "lambda/mu_1", "rho_2": "lambda/mu_2"}
first = partial(Claim, section="3.3", domain=_FIRST, reads_a_missing_figure=True)
second = partial(first, domain=_SECOND, where=lambda p: p.mu_1 != p.mu_2)
CLAIMS = [
    Claim(
        "product-form",
        "Under partial balance a ring, of unequal queues too, has the product measure. The queues are drawn at random.",
        section="3.2",
        equation="10 to 13",
        domain={"first": strategies.queues(), "second": strategies.queues(), "clients": range(2, 5)},
        where=lambda p: all(has_product_form(levels_of(queue)) for queue in _ring(p)),
        derived=_product_ring,
        numeric=_whole_chain,
        simulate=lambda p, *run: ring_witnesses(_ring, "flow variance", sites=3 + p.clients, cars=p.clients)[
            "simulate"
        ](p, *run),
    ),
    Claim(
        "product-form-denominator",
        "The product measure adds up to 1. Its denominator should count clients, and N counts queues there.",
        section="3.2",
        equation="13",
        domain={"queues": range(2, 6), "clients": range(1, 6)},
        formula=_total_as_printed,
        derived=1,
        why_not_simulated="a normalisation",
    ),
    Claim(
        "reversible-queues",
        "A reversible queue has partial balance.",
        section="3.2",
        domain={"queue": strategies.reversible_queues()},
        formula=1,
        derived=_has_partial_balance,
        assertion=True,
        why_not_simulated="see product-form",
    ),
    first(
        "example-1-labels",
        "The service rate of state (3), and the clients of state (i), where the printed n can only be i.",
        domain=_FIRST | {"i": range(4, 9)},
        formula=["mu_4", "i - 2"],
        derived=_labels,
        why_not_simulated="a matter of notation",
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
        why_not_simulated="see example-1-level-1",
    ),
    first(
        "example-1-condition",
        "The condition for partial balance, as p and as p_32/p_31.",
        formula=["q21/(mu_1 + q12 + q21)", "(q12 + mu_1)/q21"],
        derived=lambda: [_condition(), tidy(1 / _condition() - 1)],
        **_witnesses("example1", lambda law, _: [law[1, _ONE] / law[1].sum(), law[1, _TWO] / law[1, _ONE]]),
    ),
    first(
        "example-1-irreversible",
        "It is never reversible: a cycle has a positive product of rates one way, and none the other.",
        formula=lambda: [
            derivation("example1")["rates_forwards"] > derivation("example1")["rates_backwards"]
        ],
        why_not_simulated="an inequality",
    ),
    first(
        "example-1-level-1",
        "pi_1 and pi_2, over pi_0.",
        formula=[f"lambda*q12/{_D}", f"lambda*(mu_1 + q21)/{_D}"],
        derived=lambda: [_pi(1, _ONE), _pi(1)],
        **_relative((1, _ONE), (1, _TWO)),
    ),
    first(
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
    ),
    second(
        "cascade",
        "The ring of effective queues has the flow of the cascade on the lattice (5 sites, 2 cars).",
        equation="14 to 16",
        domain={name: _SECOND[name] for name in ("mu_1", "mu_2")},
        formula=lambda: exact("example2", sites=5, cars=2, symbolic=True).flow,
        derived=lambda: exact("cascade", sites=5, cars=2, symbolic=True).flow,
        **ring_witnesses("cascade", "flow", sites=5, cars=2),
    ),
    second(
        "example-2-split",
        "The chance p that a service leaves the queue blocked. It is as printed if the stages are "
        "numbered the other way.",
        domain=_SECOND | {"n": range(2, 6)},
        formula=later("rho_1^(n - 1)*(rho_1 - rho_2)/(rho_1^n - rho_2^n)", **_RATIOS),
        derived=lambda: _second_blocks().departures[_READY, _BLOCKED] / sp.Symbol("mu_1"),
        numeric=_blocking_chance,
        why_not_simulated="a rate of the model, which cascade tests",
    ),
    second(
        "example-2-balance",
        "The effective queue has partial balance.",
        domain={},
        where=None,
        formula=1,
        derived=_has_partial_balance,
        assertion=True,
        why_not_simulated="see cascade",
    ),
    second(
        "example-2-rate",
        "The service rate of a blocked queue. What is printed is one over its mean time to a departure.",
        formula="mu_1*mu_2/(mu_1 + mu_2)",
        derived=lambda: service_rates(_second_blocks())[_BLOCKED],
        assertion=True,
        why_not_simulated="a rate of the model",
    ),
    second(
        "example-2-measure",
        "The probabilities of n clients, blocked and ready.",
        formula=later(
            "(1 - rho_1)*(1 - rho_2)*rho_1^n",
            "(1 - rho_1)*(1 - rho_2)*(rho_1^n - rho_2^n)/(rho_1 - rho_2)",
            **_RATIOS,
        ),
        derived=_second_measure,
        **_witnesses("example2", lambda law, p: list(law[p.n])),
    ),
]
