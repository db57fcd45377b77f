"""Recognise the paper's two-speed model (section 2.1) by its moves, whatever its species and parameters are called.

With A a fast car, B a slow one and O a hole, its moves are:

- AO -> OA at rate mu_a, and BO -> OB at rate mu_b;
- BO -> AO at rate gamma: a slow car with room ahead accelerates;
- AA -> BA and AB -> BB at rate delta: a fast car behind another brakes.
"""

from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.models.files import AnyModel
from abtasep.models.jam_queue import jam_queue_formulas
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import Pattern, moves_of


class TwoSpeeds(NamedTuple):
    """The four rates of the two-speed model. For the TASEP they are all its rate of hopping."""

    mu_a: sp.Expr
    mu_b: sp.Expr
    gamma: sp.Expr
    delta: sp.Expr


def _as_tasep(rates: dict[tuple[Pattern, Pattern], sp.Expr]) -> TwoSpeeds | None:
    car, hole = range(2)
    others = dict(rates)
    mu = others.pop(((car, hole), (hole, car)), sp.S.Zero)
    return None if others else TwoSpeeds(mu, mu, mu, mu)


def _with_roles(rates: dict[tuple[Pattern, Pattern], sp.Expr], a: int, b: int, o: int) -> TwoSpeeds | None:
    """The four rates, if the model has no other moves with these species as A, B and O."""
    others = dict(rates)

    def take(before: Pattern, after: Pattern) -> sp.Expr:
        return others.pop((before, after), sp.S.Zero)

    found = TwoSpeeds(
        mu_a=take((a, o), (o, a)),
        mu_b=take((b, o), (o, b)),
        gamma=take((b, o), (a, o)),
        delta=take((a, a), (b, a)),
    )
    brakes_behind_both = take((a, b), (b, b)) == found.delta
    return found if brakes_behind_both and not others else None


def two_speed_rates(model: AnyModel, *, symbolic: bool = False) -> TwoSpeeds | None:
    """Return the rates of a two-speed lattice, a TASEP or a jam queue; None for any other model.

    They are numbers. If `symbolic`, they are formulas in the parameters that the user has not set.
    """
    if not isinstance(model, LatticeModel):
        formulas = jam_queue_formulas(model)
        if formulas is None:
            return None
        return TwoSpeeds(*(model._bound(formulas[name], symbolic=symbolic) for name in TwoSpeeds._fields))
    if model.is_open or len(model.holes) != 1 or len(model.cars) > 2:
        return None
    rules = moves_of(model, symbolic=symbolic)
    if not rules.fits_bonds:
        return None
    rates = {(move.before, move.after): move.rate for move in rules.moves}
    if len(model.cars) == 1:
        return _as_tasep(rates)
    return _with_roles(rates, a=0, b=1, o=2) or _with_roles(rates, a=1, b=0, o=2)


def two_speeds(model: AnyModel, job: str) -> TwoSpeeds:
    """Return `two_speed_rates`, or refuse the `job` that needs them."""
    rates = two_speed_rates(model)
    if rates is None:
        raise InputError(f"{job} is for the two-speed model and the TASEP, and {model.name!r} is neither")
    return rates
