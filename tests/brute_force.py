"""Small roads solved straight from the words of a model's file, in rationals. It shares no code with the package.

A definition is what a file holds: `cars`, `holes`, `rules`, and perhaps `left`, `right`, `outside`, `parameters` and
`zones`. Each species has one letter.
"""

from fractions import Fraction
from functools import cache
from typing import NamedTuple

import flint
import sympy as sp
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


class Truth(NamedTuple):
    flow: Fraction
    variance: Fraction
    profile: list  # the chance of a car on each site
    flows: dict  # by species of car: meaningful where the number of each is conserved
    law: dict  # by configuration

    @property
    def density(self):
        return sum(self.profile) / len(self.profile)


def _value(formula, values):
    symbols = {name: sp.Symbol(name) for name in values}
    expression = sp.sympify(str(formula), locals=symbols, rational=True)
    return expression.xreplace({symbols[name]: sp.sympify(value) for name, value in values.items()})


def _parameters_at(definition, site, sites):
    usual = {
        name: _value(value[site] if isinstance(value, list) else value, {})
        for name, value in definition.get("parameters", {}).items()
    }
    values = dict(usual)
    for zone in definition.get("zones", []):
        first, last = (sp.floor(_value(zone[end], {"sites": sites})) for end in ("from", "to"))
        if first <= site <= last:
            values |= {name: _value(formula, usual) for name, formula in zone["parameters"].items()}
    return values


def _shift(before, after, species):
    old, new = ([site for site, name in enumerate(side) if name in species] for side in (before, after))
    return sum(new) - sum(old) if len(old) == len(new) else 0


def transitions_of(definition, sites):
    """Return a function that lists (next road, rate, pattern before, pattern after) for a road such as "AOO"."""
    is_open = "left" in definition or "right" in definition

    @cache
    def rate_at(formula, site):
        return Fraction(str(_value(formula, _parameters_at(definition, site, sites))))

    def transitions(road):
        def seen(site):
            return road[site % sites] if not is_open or 0 <= site < sites else definition.get("outside")

        found = []
        for table in ("rules", "left", "right"):
            for rule, formula in definition.get(table, {}).items():
                before, after = rule.replace(" ", "").split("->")
                width = len(before)
                anywhere = range(-width, sites) if is_open else range(sites)
                for start in {"rules": anywhere, "left": [0], "right": [sites - width]}[table]:
                    if not all(
                        seen(site) and old in ("*", seen(site)) for site, old in enumerate(before, start)
                    ):
                        continue
                    changes = {
                        site: new for site, (old, new) in enumerate(zip(before, after), start) if old != new
                    }
                    if is_open and not all(0 <= site < sites for site in changes):
                        continue
                    changed = list(road)
                    for site, new in changes.items():
                        changed[site % sites] = new
                    if rate := rate_at(formula, min(changes) % sites):
                        found.append(("".join(changed), rate, before, after))
        return found

    return transitions


def _closed_class(leaving):
    """The roads of the only closed class, or None if there are several."""
    numbers = {road: number for number, road in enumerate(leaving)}
    edges = [(0, 0)] + [
        (numbers[road], numbers[step[0]]) for road, steps in leaving.items() for step in steps
    ]
    graph = coo_array(([1] * len(edges), tuple(zip(*edges))), shape=(len(numbers),) * 2)
    _, labels = connected_components(graph, connection="strong")
    closed = set(labels) - {labels[source] for source, target in edges if labels[source] != labels[target]}
    return [road for road in leaving if labels[numbers[road]] in closed] if len(closed) == 1 else None


def _law(roads, leaving):
    numbers = {road: number for number, road in enumerate(roads)}
    balance = flint.fmpq_mat(len(roads), len(roads))
    for road in roads:
        for target, rate, *_ in leaving[road]:
            balance[numbers[target], numbers[road]] += flint.fmpq(rate.numerator, rate.denominator)
            balance[numbers[road], numbers[road]] -= flint.fmpq(rate.numerator, rate.denominator)
    total = flint.fmpq_mat(len(roads), 1)
    total[0, 0] = 1
    for column in range(len(roads)):
        balance[0, column] = 1
    chances = balance.solve(total).entries()
    return {road: Fraction(int(chance.p), int(chance.q)) for road, chance in zip(roads, chances)}


def brute_force(definition, start):
    """Return the `Truth` of the steady state that follows the road `start`, or None if it can end in several."""
    sites = len(start)
    transitions = transitions_of(definition, sites)
    leaving = {}
    waiting = [start]
    while waiting:
        road = waiting.pop()
        if road not in leaving:
            leaving[road] = transitions(road)
            waiting += [target for target, *_ in leaving[road]]
    roads = _closed_class(leaving)
    if roads is None:
        return None
    law = _law(roads, leaving)
    bonds = sites - ("left" in definition or "right" in definition)
    cars = definition["cars"]

    def moment(species, power):
        return sum(
            chance
            * Fraction(sum(rate * _shift(*rule, species) for _, rate, *rule in leaving[road]), bonds) ** power
            for road, chance in law.items()
        )

    return Truth(
        flow=moment(cars, 1),
        variance=sites * (moment(cars, 2) - moment(cars, 1) ** 2),
        profile=[sum(chance for road, chance in law.items() if road[site] in cars) for site in range(sites)],
        flows={name: moment([name], 1) for name in cars},
        law=law,
    )
