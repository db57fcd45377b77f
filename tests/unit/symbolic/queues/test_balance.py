import sympy as sp

from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.queues import balance

a, b, c, p = sp.symbols("a b c p")
pi, pi_u, pi_v = map(sp.Function, ["pi", "pi_u", "pi_v"])
RESTARTING = (["u u a*p", "u v a*(1-p)", "v u b*p", "v v b*(1-p)"], ["v u c"])


def test_the_simple_queue_has_its_textbook_equations(queue_levels):
    levels = queue_levels(["u u a"])
    outflow, inflow = balance.balance_sides(levels, N)
    assert (outflow[0], inflow[0]) == ((LAMBDA + a) * pi(N), LAMBDA * pi(N - 1) + a * pi(N + 1))
    assert [side[0] for side in balance.balance_sides(levels, 0)] == [LAMBDA * pi(0), a * pi(1)]


def test_service_rates_add_up_the_departures_and_leaving_adds_the_switches(queue_levels):
    blocks = queue_levels(*RESTARTING).at(N)
    assert list(balance.service_rates(blocks)) == [a, b]
    assert balance.outflow_matrix(blocks) == sp.Matrix([[a, 0], [-c, b + c]])


def test_the_level_balance_is_the_sum_of_the_equations_below(queue_levels):
    levels = queue_levels(*RESTARTING)
    sides = [balance.balance_sides(levels, level) for level in range(3)]
    flux = balance.level_flux(levels, 2)
    assert sp.expand(sum(sum(side.outflow - side.inflow) for side in sides) - flux.lhs + flux.rhs) == 0


def test_there_is_a_landing_law_only_if_all_phases_share_it(queue_levels):
    assert balance.landing_law(queue_levels(*RESTARTING).at(N)) == sp.Matrix([[p, 1 - p]])
    assert balance.landing_law(queue_levels(["u u a", "v v b"]).at(N)) is None
    assert balance.landing_law(queue_levels(*RESTARTING).at(0)) is None


def test_the_restart_matrix_is_the_balance_without_the_level_above(queue_levels):
    levels = queue_levels(*RESTARTING)
    outflow, inflow = balance.balance_sides(levels, N)
    by_level_balance = {pi_u(N + 1): (LAMBDA * (pi_u(N) + pi_v(N)) - b * pi_v(N + 1)) / a}
    restart = balance.restart_matrix(levels.at(N), sp.Matrix([[p, 1 - p]]))
    short = balance.weights(levels, N) * restart - LAMBDA * balance.weights(levels, N - 1)
    assert ((outflow - inflow).subs(by_level_balance) - short).expand().is_zero_matrix
