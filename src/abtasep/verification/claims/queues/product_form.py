"""Section 3.2: the theorem on product forms.

If each queue of a ring has partial balance (equations 11 and 12) when it stands alone and is fed at a rate lambda,
then the ring's stationary law is the product of the queues' own laws, given the total of their clients (equation 13).

A ring of L queues and N clients is a road of L + N sites: each queue is a hole, with its clients as the cars behind it.
"""

import math
from fractions import Fraction
from functools import cache, partial

from abtasep._support.types import Floats, Value
from abtasep.methods.derivation import Derivation, derive
from abtasep.methods.exact.chain import ExactChain
from abtasep.methods.exact.limits import Numbers
from abtasep.methods.exact.observables import ChainObservables
from abtasep.methods.exact.solution import exact
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.system_input import read_system
from abtasep.numeric.queues.level_weights import has_product_form
from abtasep.verification import routes, strategies
from abtasep.verification.claim_types import Measurement, Values
from abtasep.verification.claims.common import (
    EVENTS_PER_RUN,
    EXACT_DIGITS,
    Routes,
    makers,
    simulated_busy_chance,
)
from abtasep.verification.claims.queues.one_queue import QueueAt, routes_from_law
from abtasep.verification.domain import Point

# Below the slowest service that `strategies.reversible_queues` draws, so that each queue is stable.
_ARRIVAL_RATE = "2/5"
# The ratios of `balance_routes` use a table of rates in floats.
BALANCE_DIGITS = 12


# A ring of three queues, of two kinds.


def _ring(point: Point) -> list[QueueModel]:
    return [point.first, point.second, point.first]


def _sites(point: Point) -> int:
    clients: int = point.clients
    return len(_ring(point)) + clients


def _from_product_measure(point: Point) -> Values:
    """The flow and variance of the product measure."""
    ring = exact(_ring(point), sites=_sites(point), cars=point.clients, rational=True)
    return [ring.flow, ring.variance]


def _from_whole_chain(point: Point) -> Values:
    """The flow and variance, from the ring's whole Markov chain. `exact` would use the product form."""
    system = read_system(_ring(point), sites=_sites(point), cars=point.clients)
    chain = ExactChain(system, Numbers(rational=True))
    values = chain.solve(partial(ChainObservables, chain)).values
    return [values["flow"], values["variance"]]


def _from_simulation(point: Point, rng: int, effort: float) -> Measurement:
    """The flow and variance of the simulated ring."""
    run = routes.ring_run(
        _ring(point), None, rng, EVENTS_PER_RUN * effort, sites=_sites(point), cars=point.clients
    )
    return routes.measured(run, "flow", "variance")


# The chance that all the clients of a ring of M/M/1 queues are in one queue, whichever it is.


def _lone_jam_as_printed(point: Point) -> Fraction:
    """The product of the queues' own laws, over the chance that they hold as many clients as there are queues."""
    load = Fraction(1, 2)
    queues: int = point.queues

    def chance_of_one_arrangement(clients: int) -> Fraction:
        return (1 - load) ** queues * load**clients

    # There are C(2 L - 1, L) ways to put L clients in L queues.
    denominator = math.comb(2 * queues - 1, queues) * chance_of_one_arrangement(queues)
    return queues * chance_of_one_arrangement(point.clients) / denominator


def _lone_jam(point: Point) -> Value:
    """The same, over the chance that they hold the ring's clients."""
    ring = exact("mm1", sites=point.queues + point.clients, cars=point.clients, rational=True)
    one_busy_queue = ring.flow_law().rows[0]
    chance: Value = one_busy_queue["probability"]
    return chance


def _lone_jam_from_chain(point: Point) -> Values:
    """The chance that all the cars of the TASEP are side by side, from its whole Markov chain."""
    ring = exact("tasep", sites=point.queues + point.clients, cars=point.clients, digits=EXACT_DIGITS)
    jam = "A" * point.clients
    # The configuration is written twice, to find a jam that passes the ring's last site.
    return sum(row["probability"] for row in ring.law().rows if jam in row["configuration"] * 2)


# Partial balance in one queue.


def balance_routes(queue_at: QueueAt) -> Routes:
    """Return the routes to equation 11 in a queue's own law: its left side over its right, for each phase of level n.

    The left side is the flux into a state by departures. The right side is the flux out of it by arrivals.
    """

    def ratios(law: Floats, point: Point) -> Values:
        queue = queue_at(point)
        above = point.n + 1
        departures = queue.levels.table(above).departures[above]
        return list(law[above] @ departures / law[point.n] / float(queue.arrivals))

    return routes_from_law(queue_at, ratios)


def proved_balance(derived: Derivation) -> list[bool]:
    """Return, for each of two phases, whether `derive` has proved partial balance. True counts as the ratio 1."""
    is_proved = derived.partial_balance == "holds"
    return [is_proved, is_proved]


@cache
def _reversible_queue(point: Point) -> routes.Alone:
    return routes.Alone(point.queue.with_parameters({"lambda": _ARRIVAL_RATE}))


@cache
def _has_balance(point: Point) -> list[bool]:
    """1 if `derive` proves both conditions for all n."""
    return proved_balance(derive(point.queue))


_, worded, _ = makers(section="3.2")
CLAIMS = [
    worded(
        "product-form",
        "Under partial balance a ring has the product measure, even if its queues are unequal. It is judged on "
        "queues drawn at random.",
        equation="10 to 13",
        domain={"first": strategies.queues(), "second": strategies.queues(), "clients": range(2, 5)},
        where=lambda point: all(has_product_form(levels_of(queue)) for queue in _ring(point)),
        derived=_from_product_measure,
        numeric=_from_whole_chain,
        simulate=_from_simulation,
    ),
    worded(
        "product-form-denominator",
        "The product measure is divided by the chance that independent queues hold the ring's clients. It is judged "
        "by the chance that one M/M/1 queue of load 1/2 holds them all.",
        equation="13",
        domain={"queues": range(2, 5), "clients": range(2, 5)},
        formula=_lone_jam_as_printed,
        derived=_lone_jam,
        numeric=_lone_jam_from_chain,
        simulate=partial(simulated_busy_chance, 1),
        note="A clash of notation: $N$ should count the clients, as it does in section 4.1, and here it counts "
        "queues.",
    ),
    worded(
        "reversible-queues",
        "A reversible queue has partial balance.",
        domain={"queue": strategies.reversible_queues(), "n": range(2)},
        formula=[1, 1],
        derived=_has_balance,
        assertion=True,
        digits=BALANCE_DIGITS,
        **balance_routes(_reversible_queue),
    ),
]
