"""Symbolic proofs. Each step is sound, so True is a proof; False only means that none was found."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.symbolic.rational import Field, tidy
from abtasep.verification.domain import interval

MAX_TERMS = 500_000
MAX_SIMPLIFIED = 2_000


def _bounds(domain: Mapping[str, Any]) -> dict[sp.Symbol, tuple[sp.Expr, ...]]:
    ranged = {name: values for name, values in domain.items() if isinstance(values, tuple | list | range)}
    return {
        sp.Symbol(name): tuple(map(sp.Rational, interval(name, values))) for name, values in ranged.items()
    }


def _vanishes(formula: sp.Expr, domain: Mapping[str, Any]) -> bool:
    if not Field(max_terms=MAX_TERMS)(formula):
        return True
    if formula.count_ops() > MAX_SIMPLIFIED:
        return False
    # Roots and logarithms are equal only once their arguments are written alike, and known to be positive.
    signs = {
        symbol: sp.Dummy(positive=low > 0 or None, real=True) for symbol, (low, _) in _bounds(domain).items()
    }
    alike = formula.xreplace(signs).replace(
        lambda part: part.is_Pow and not part.exp.is_Integer, lambda part: sp.factor(part.base) ** part.exp
    )
    if alike.has(sp.log):
        combined = tidy(sp.expand_power_exp(sp.exp(sp.expand(alike, log=False, multinomial=False))))
        if combined == 1 or sp.expand(sp.expand_log(alike.replace(sp.log, lambda x: sp.log(tidy(x))))) == 0:
            return True
    return sp.expand(sp.numer(sp.together(alike))) == 0 or sp.simplify(alike) == 0


def _is_true(relation: sp.Basic, domain: Mapping[str, Any]) -> bool:
    """Inside the domain's box. Each interval is mapped onto the positive numbers, where signs can be read off."""
    if isinstance(relation, sp.And):
        return all(_is_true(part, domain) for part in relation.args)
    if not isinstance(relation, sp.Gt | sp.Ge | sp.Lt | sp.Le):
        return relation is sp.true
    margin, bounds = relation.gts - relation.lts, _bounds(domain)
    positive = {symbol: sp.Dummy(positive=True) for symbol, (low, _) in bounds.items() if low > 0}
    if margin.xreplace(positive).is_positive:
        return True
    free = {symbol: sp.Dummy() for symbol in bounds}
    inside = {
        symbol: (low + high * free[symbol]) / (1 + free[symbol]) for symbol, (low, high) in bounds.items()
    }
    field = Field(free.values(), MAX_TERMS)
    return field.sign(field(margin.xreplace(inside))) > 0


def proved(facts: Any, domain: Mapping[str, Any]) -> bool:
    """Whether every expression vanishes and every inequality holds."""
    with suppress(InputError):
        facts = [
            fact.xreplace({s: sp.Symbol(s.name) for s in fact.free_symbols})
            for fact in map(sp.sympify, facts)
        ]
        return all((_vanishes if isinstance(fact, sp.Expr) else _is_true)(fact, domain) for fact in facts)
    return False
