"""Section 3.2: the theorem on product forms."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from typing import Any

from abtasep.methods.derivation import derive
from abtasep.methods.exact.chain import ExactChain
from abtasep.methods.exact.limits import Numbers
from abtasep.methods.exact.observables import ChainObservables
from abtasep.methods.exact.solution import exact
from abtasep.models.queues.levels import levels_of
from abtasep.models.system import read_system
from abtasep.numeric.queues.level_weights import has_product_form
from abtasep.verification import routes, strategies
from abtasep.verification.claims.common import makers, ring_witnesses, simulated_busy_chance
from abtasep.verification.domain import Point

# Below the slowest service that `strategies.reversible_queues` draws.
_ARRIVALS = "2/5"


def _ring(p: Point) -> list[Any]:
    return [p.first, p.second, p.first]


def _product_ring(p: Point) -> list[Any]:
    """The flow and variance of the product measure."""
    ring = exact(_ring(p), sites=3 + p.clients, cars=p.clients, rational=True)
    return [ring.flow, ring.variance]


def _whole_chain(p: Point) -> list[Any]:
    system = ExactChain(read_system(_ring(p), sites=3 + p.clients, cars=p.clients), Numbers(rational=True))
    values = system.solve(partial(ChainObservables, system)).values
    return [values["flow"], values["variance"]]


def _lone_jam_as_printed(p: Point) -> Fraction:
    """The product of the queues' own laws, over the chance that they hold as many clients as there are queues."""
    load = Fraction(1, 2)

    def weight(clients: int) -> Fraction:
        return (1 - load) ** p.queues * load**clients

    return p.queues * weight(p.clients) / (math.comb(2 * p.queues - 1, p.queues) * weight(p.queues))


def _lone_jam(p: Point) -> Any:
    """The same, over the chance that they hold the ring's clients."""
    return (
        exact("mm1", sites=p.queues + p.clients, cars=p.clients, rational=True)
        .flow_law()
        .rows[0]["probability"]
    )


def _lone_jam_of_chain(p: Point) -> Any:
    law = exact("tasep", sites=p.queues + p.clients, cars=p.clients, digits=25).law().rows
    return sum(row["probability"] for row in law if "A" * p.clients in row["configuration"] * 2)


@cache
def _reversible(p: Point) -> routes.Alone:
    return routes.Alone(p.queue.with_parameters({"lambda": _ARRIVALS}))


def balance_witnesses(queue: Callable[[Point], routes.Alone]) -> dict[str, Any]:
    """Equation 11 in the queue's own law: for each phase of level n, its left side over its right side."""

    def ratios(law: Any, p: Point) -> list[Any]:
        departures = queue(p).levels.table(p.n + 1).departures[p.n + 1]
        return list(law[p.n + 1] @ departures / law[p.n] / float(queue(p).arrivals))

    return {
        "numeric": lambda p: ratios(queue(p).probabilities, p),
        "simulate": lambda p, *run: queue(p).simulated(lambda law, *_: ratios(law, p), *run),
        "digits": 12,
    }


def proved_balance(model: Any) -> list[bool]:
    """For each of two phases, 1 if `derive` proves both conditions for all n."""
    return [derive(model).partial_balance == "holds"] * 2


def _has_balance(p: Point) -> list[bool]:
    """1 if `derive` proves both conditions for all n."""
    return proved_balance(p.queue)


_, worded, _ = makers(section="3.2")
CLAIMS = [
    worded(
        "product-form",
        "Under partial balance a ring, of unequal queues too, has the product measure. The queues are drawn at random.",
        equation="10 to 13",
        domain={"first": strategies.queues(), "second": strategies.queues(), "clients": range(2, 5)},
        where=lambda p: all(has_product_form(levels_of(queue)) for queue in _ring(p)),
        derived=_product_ring,
        numeric=_whole_chain,
        simulate=lambda p, *run: ring_witnesses(_ring, "flow variance", sites=3 + p.clients, cars=p.clients)[
            "simulate"
        ](p, *run),
    ),
    worded(
        "product-form-denominator",
        "The chance that one M/M/1 queue of load 1/2 holds all the clients, with the denominator as printed.",
        equation="13",
        domain={"queues": range(2, 5), "clients": range(2, 5)},
        formula=_lone_jam_as_printed,
        derived=_lone_jam,
        numeric=_lone_jam_of_chain,
        simulate=partial(simulated_busy_chance, 1),
        note="A clash of notation: N should count the clients, as it does in section 4.1, and here it counts queues.",
    ),
    worded(
        "reversible-queues",
        "A reversible queue has partial balance: in each state, the two sides of the condition have the ratio 1.",
        domain={"queue": strategies.reversible_queues(), "n": range(2)},
        formula=[1, 1],
        derived=_has_balance,
        assertion=True,
        **balance_witnesses(_reversible),
    ),
]
