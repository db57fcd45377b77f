"""Symbolic proofs that an expression vanishes, or that an inequality holds on a claim's domain.

False only means that no proof was found. True is a proof, with two reservations:

- An inequality is proved inside the domain. At the end of an interval, a strict one may become an equality.
- Logarithms are taken to be real. If an argument is negative, an identity may be off by a multiple of 2 pi i.

The main tool is `symbolic.rational.Field`, which writes a formula as a ratio of polynomials with whole coefficients.
It treats each root, logarithm and the like as one more variable. So if the numerator is 0 the formula vanishes, but
it can miss an identity between such functions. Those are left to SymPy, which is far slower.
"""

from collections.abc import Iterable
from typing import TypeAlias

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.symbolic.rational import Field, tidy
from abtasep.verification.claim import with_plain_symbols
from abtasep.verification.claim_types import Fact
from abtasep.verification.domain import DomainByName, Interval, has_bounds, interval

# The most terms of a polynomial, and the most operations in a formula that SymPy is asked to simplify. Higher limits
# would prove more, but spend more time and memory before they give up.
_MAX_TERMS = 500_000
_MAX_OPERATIONS = 2_000

Box: TypeAlias = dict[sp.Symbol, Interval]  # the names of a domain that have bounds


def proved(facts: Iterable[Fact], domain: DomainByName) -> bool:
    """Return whether it can be shown that each expression in `facts` vanishes, and each inequality holds."""
    try:
        box = {
            sp.Symbol(name): interval(name, allowed)
            for name, allowed in domain.items()
            if has_bounds(allowed)
        }
        return all(_is_proved(with_plain_symbols(sp.sympify(fact)), box) for fact in facts)
    except InputError:  # a formula is too large, or not of a kind that Field takes
        return False


def _is_proved(fact: sp.Basic, box: Box) -> bool:
    if isinstance(fact, sp.Expr):
        return _vanishes(fact, box)
    return _holds(fact, box)


def _vanishes(formula: sp.Expr, box: Box) -> bool:
    if not Field(max_terms=_MAX_TERMS)(formula):
        return True
    if formula.count_ops() > _MAX_OPERATIONS:
        return False
    # SymPy sees that roots or logarithms are equal only if their arguments are written alike, and their signs known.
    formula = _with_factored_roots(_with_known_signs(formula, box))
    if formula.has(sp.log) and _logarithms_cancel(formula):
        return True
    return sp.expand(sp.numer(sp.together(formula))) == 0 or sp.simplify(formula) == 0


def _with_known_signs(formula: sp.Expr, box: Box) -> sp.Expr:
    """The formula in symbols that SymPy knows to be real, and to be positive if their whole interval is."""
    signed = {
        symbol: sp.Dummy(positive=True if bounds.low > 0 else None, real=True)
        for symbol, bounds in box.items()
    }
    return formula.xreplace(signed)


def _with_factored_roots(formula: sp.Expr) -> sp.Expr:
    return formula.replace(
        lambda part: part.is_Pow and not part.exp.is_Integer,
        lambda root: sp.factor(root.base) ** root.exp,
    )


def _logarithms_cancel(formula: sp.Expr) -> bool:
    """Try both ways: join the logarithms into one, or split each into those of its factors."""
    # For a real f, exp(f) = 1 only if f = 0. The exponential turns a sum of logarithms into a product.
    exponential = sp.exp(sp.expand(formula, log=False, multinomial=False))
    if tidy(sp.expand_power_exp(exponential)) == 1:
        return True
    with_tidy_arguments = formula.replace(sp.log, lambda argument: sp.log(tidy(argument)))
    return sp.expand(sp.expand_log(with_tidy_arguments)) == 0


def _holds(relation: sp.Basic, box: Box) -> bool:
    if isinstance(relation, sp.And):
        return all(_holds(part, box) for part in relation.args)
    if isinstance(relation, sp.Gt | sp.Ge | sp.Lt | sp.Le):
        return _is_positive(relation.gts - relation.lts, box)  # the greater side less the lesser
    return relation is sp.true


def _is_positive(margin: sp.Expr, box: Box) -> bool:
    """Whether `margin` is positive inside the box. On the box's faces it may still reach 0.

    As u runs over the positive numbers, x = (low + high u)/(1 + u) runs over the inside of the interval. After that
    change of variables, a polynomial whose coefficients all have one sign has that sign everywhere.
    """
    positive = {symbol: sp.Dummy(positive=True) for symbol, bounds in box.items() if bounds.low > 0}
    if margin.xreplace(positive).is_positive:
        return True
    new_variables = []
    substitution = {}
    for symbol, (low, high) in box.items():
        u = sp.Dummy()
        new_variables.append(u)
        substitution[symbol] = (sp.Rational(low) + sp.Rational(high) * u) / (1 + u)
    field = Field(positive=new_variables, max_terms=_MAX_TERMS)
    return field.sign(field(margin.xreplace(substitution))) > 0
