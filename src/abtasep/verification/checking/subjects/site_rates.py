"""The different rates that a lattice has along its road, as formulas in the parameters left unset.

A zone's own parameters, such as a slow rate, occur in no rule. They show only once the zone's values are put in.
"""

import math
from collections import defaultdict

import numpy as np
import sympy as sp

from abtasep.models.arithmetic import substitute
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import MoveSet, Pattern, Sites, moves_of
from abtasep.models.lattices.placement import exact_rates
from abtasep.models.system import LatticeSystem


def rates_by_zone(model: LatticeModel) -> list[sp.Expr]:
    """Return each rule's rate outside the zones, and within each zone alone. A list's parameter stays a symbol."""
    uniform, landscape = model._lowered(symbolic=True)
    rates = [substitute(rule.rate, uniform) for rule in model.rules]
    if not landscape.usual:
        return rates
    changes = [{sp.Symbol(name): value for name, value in zone.values.items()} for zone in landscape.zones]
    places = [{**landscape.usual, **change} for change in [{}, *changes]]
    return list(dict.fromkeys(substitute(rate, values) for values in places for rate in rates))


def rates_by_site(model: LatticeModel, sites: int) -> list[sp.Expr]:
    """Return the rates that vary along a road of so many `sites`, with its lists and all its zones put in."""
    rules = moves_of(model, symbolic=True)
    varying = filter(rules.varies, rules.moves)
    return list(dict.fromkeys(rate for move in varying for rate in exact_rates(rules, move, sites)))


def decades_of_rates(rules: MoveSet) -> float:
    """Return log10 of the fastest move's rate over the slowest's. Moves that make the same change count as one."""
    total_rates: dict[tuple[Pattern, Pattern, Sites], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for move in rules.moves:
        total_rates[move.before, move.after, move.sites] += move.rate
    rates = [float(rate) for rate in total_rates.values()]
    return math.log10(max(rates) / min(rates)) if rates else 0


def decades_along(system: LatticeSystem) -> float:
    """Return log10 of the fastest rate on a road over the slowest that is not 0."""
    if system.rules.landscape is None:
        return decades_of_rates(system.rules)
    rates = [rate for placed in system.placed for rate in placed.rates[placed.rates > 0]]
    return float(np.ptp(np.log10(rates))) if rates else 0
