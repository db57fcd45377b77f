"""`check`: a user's formula as a claim about a model."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from abtasep.errors import InputError, quoted, unknown
from abtasep.methods.exact import exact
from abtasep.models.bonds import holds_its_cars
from abtasep.models.expressions import expression, plain, whole_number
from abtasep.models.files import AnyModel, ModelLike, load_model
from abtasep.models.lattice import LatticeModel
from abtasep.models.levels import levels_of
from abtasep.models.mappings import queue_of
from abtasep.models.queue import LAMBDA, N, QueueModel
from abtasep.models.sizes import MAX_SITES, read_density, ring_size
from abtasep.models.two_speed import two_speed_rates
from abtasep.numeric.jam import effective_rates
from abtasep.numeric.large_ring import LargeRing
from abtasep.sim.random import Seed
from abtasep.symbolic.partial_balance import partial_balance
from abtasep.symbolic.product_form import ProductForm, X
from abtasep.verification import routes
from abtasep.verification.claim import Claim
from abtasep.verification.domain import Point
from abtasep.verification.judge import Finding, judge

_WORK = 1e7
Parts = dict[str, Any]


def _around(value: sp.Expr) -> tuple[Fraction, Fraction]:
    centre = Fraction(f"{float(value):.3g}")
    return (
        (min(centre / 4, centre * 4), max(centre / 4, centre * 4)) if centre else (Fraction(0), Fraction(1))
    )


def _is_valid(model: AnyModel, point: Point) -> bool:
    try:
        changed = model.with_parameters(point.only(model.parameters))
        if isinstance(changed, QueueModel):
            levels_of(changed).table(100)
    except InputError:
        return False
    return True


def _product_form(model: AnyModel) -> ProductForm | None:
    """For all values of the parameters left unset."""
    with suppress(InputError):
        queue = queue_of(model)
        values = {sp.Symbol(name): value for name, value in queue.parameters.items()}
        levels = levels_of(queue, symbolic=True, free_arrivals=True)
        verdict = partial_balance(levels, frozenset(symbol for symbol, value in values.items() if value > 0))
        if verdict.status == "holds" and LAMBDA not in levels.symbols:
            found = ProductForm(levels, verdict, queue.clients, values)
            return found if found.has_formulas else None
    return None


def _on_ring(model: AnyModel, quantity: str, sites: int | None, cars: int | None) -> Parts:
    """With no size, on several small rings."""
    has_cars = not isinstance(model, LatticeModel) or not model.is_open

    def settings(p: Point) -> dict[str, Any]:
        return {"sites": sites or p.sites} | ({"cars": cars if sites else p.cars} if has_cars else {})

    def numeric(p: Point) -> Any:
        return getattr(
            exact(
                model,
                p.only(model.parameters),
                digits=30,
                current=quantity == "current_variance",
                **settings(p),
            ),
            quantity,
        )

    def simulate(p: Point, rng: int, effort: float) -> Any:
        run = routes.ring_run(model, p.only(model.parameters), rng, _WORK * effort, **settings(p))
        return routes.measured(run, quantity) if run.converged else None

    def proof(formula: list[sp.Expr]) -> list[sp.Expr]:
        found = exact(model, sites=sites, cars=cars, symbolic=True, current=quantity == "current_variance")
        return [formula[0] - getattr(found, quantity)]

    parts: Parts = {"numeric": numeric, "simulate": None if quantity == "current_variance" else simulate}
    if sites:
        return parts | {"proof": proof}
    domain = {"sites": range(2, 9)} | ({"cars": range(1, 8)} if has_cars else {})
    return parts | {"domain": domain, "where": lambda p: p.get("cars", 0) < p.sites}


def _simplest_twin(model: AnyModel) -> AnyModel:
    """The TASEP, if this is the two-speed model and all its cars end up with one speed."""
    rates = two_speed_rates(model, symbolic=True) if isinstance(model, LatticeModel) else None
    if not rates or not any(rates[2:]) or len(set(effective_rates(rates))) > 1:
        return model
    rules = {"AO -> OA": effective_rates(rates)[0]}
    return LatticeModel(cars=["A"], holes=["O"], rules=rules, parameters=model.parameters)


def _in_the_limit(model: AnyModel, quantity: str, density: Fraction | None) -> Parts:
    twin = _simplest_twin(model)

    def numeric(p: Point) -> Any:
        with suppress(InputError):
            ring = LargeRing(queue_of(twin.with_parameters(p.only(model.parameters))), 25)
            return ring.diagram(p.density)[quantity] if ring.is_exact else None

    def simulate(p: Point, rng: int, effort: float) -> Any:
        return routes.large_ring(model, p.only(model.parameters), p.density, quantity, rng, _WORK * effort)

    def proof(formula: list[sp.Expr]) -> list[sp.Expr] | None:
        # A closed form misses the condensed phase, but only power-law tails condense, and they have none.
        found = (form := _product_form(twin)) and form.formulas()
        if not found or isinstance(found["x_at_density"], sp.Eq):
            return None
        difference = formula[0] - found[quantity].subs(X, found["x_at_density"])
        return [difference if density is None else difference.subs(sp.Symbol("density"), density)]

    domain = {"density": ("1/20", "19/20") if density is None else (density, density)}
    return {"domain": domain, "numeric": numeric, "simulate": simulate, "proof": proof}


def _of_one_queue(queue: QueueModel, quantity: str) -> Parts:
    @cache
    def alone(p: Point) -> routes.Alone:
        return routes.Alone(queue.with_parameters(p.only([*queue.parameters, "lambda"])))

    levels = levels_of(queue if "lambda" in queue.parameters else queue.with_parameters({"lambda": 1}))
    scale = Fraction(f"{levels.table(levels.threshold + 3).departures.sum(axis=2).max() or 1:.1g}")
    domain: Parts = {} if "lambda" in queue._chosen else {"lambda": (scale / 20, scale / 2)}
    parts: Parts = {
        "domain": domain,
        "where": lambda p: alone(p).is_stable(0.7 if domain.get("lambda") else 1),
    }
    chosen = {} if domain else {LAMBDA: queue.parameters["lambda"]}
    if quantity == "h":
        domain |= {"s": (-2, "-1/4"), "t": (-1 / scale, 1 / scale / 2)}
        return parts | {
            "numeric": lambda p: alone(p).cumulants(p.s, p.t).h,
            "simulate": lambda p, *run: alone(p).simulated(
                lambda law, n, rate: np.log((law * np.exp(float(p.s) * n + float(p.t) * rate)).sum()), *run
            ),
            "proof": lambda formula: (form := _product_form(queue)) and [formula[0] - form.h.subs(chosen)],
        }
    phases = slice(None) if quantity == "weight" else [queue.phases.index(quantity.removeprefix("weight_"))]
    domain["n"] = range(1, 9)

    def proof(formula: list[sp.Expr]) -> list[sp.Expr] | None:
        """By induction: the low levels one by one, and then the step from n to n + 1."""
        if not (form := _product_form(queue)) or form.direction is None:
            return None

        def part(row: sp.Matrix) -> sp.Expr:
            return sp.Add(*np.array(row).ravel()[phases])

        rate, (weight,), share = chosen.get(LAMBDA, LAMBDA), formula, part(form.direction)
        facts = [weight.subs(N, n) - rate**n * part(row) for n, row in enumerate(form.weights) if n]
        step = weight.subs(N, N + 1) * share * form.mean_rate.subs(N, N + 1) - rate * weight * share.subs(
            N, N + 1
        )
        return [*facts, step] if share.subs(N, form.start) != 0 else None

    def relative(law: Any, n: int) -> Any:
        return law[n, phases].sum() / law[0].sum()

    def simulate(p: Point, rng: int, effort: float) -> Any:
        value, error = alone(p).simulated(lambda law, *_: relative(law, p.n), rng, effort)
        return (value, error) if error < value / 10 else None  # a rare level's error is no Gaussian one

    return parts | {
        "numeric": lambda p: relative(alone(p).probabilities, p.n),
        "simulate": simulate,
        "proof": proof,
    }


def _read(model: AnyModel, statement: Any) -> tuple[str, sp.Expr]:
    left, sign, text = plain(str(statement)).partition("=")
    if not sign:
        raise InputError(
            f'write QUANTITY = FORMULA, as in "flow = mu*density*(1 - density)"; got {quoted(statement)}'
        )
    quantity = re.sub(r"^weights\b", "weight", re.sub(r"\((n|s,t)\)$", "", "".join(left.split())))
    phases = model.phases if isinstance(model, QueueModel) else model.species
    own = {
        "flow": "density sites cars",
        "variance": "density sites cars",
        "current_variance": "density sites cars",
        "h": "s t lambda",
    }
    own |= dict.fromkeys(["weight", *(f"weight_{phase}" for phase in phases)], "n lambda")
    if quantity not in own:
        raise unknown("quantity", quantity, own)
    for name in (set(own[quantity].split()) - {"lambda"}) & model.parameters.keys():
        raise InputError(
            f"in a formula for {quantity}, {name} has a meaning of its own: rename that parameter"
        )
    return quantity, expression(
        text.removeprefix("=").strip(), [*model.parameters, *own[quantity].split()], "the formula"
    )


def _claim(model: AnyModel, statement: Any, sites: Any, cars: Any, density: Any) -> Claim:
    quantity, formula = _read(model, statement)
    is_open, symbols = (
        isinstance(model, LatticeModel) and model.is_open,
        {name: sp.Symbol(name) for name in ("density", "sites", "cars")},
    )
    if quantity == "h" or quantity.startswith("weight"):
        if (sites, cars, density) != (None, None, None):
            raise InputError(f"{quantity} belongs to one queue alone: leave out the ring's size")
        queue = queue_of(model)
        if quantity.startswith("weight_") and quantity.removeprefix("weight_") not in queue.phases:
            raise unknown("phase", quantity.removeprefix("weight_"), queue.phases)
        parts = _of_one_queue(queue, quantity)
        if quantity != "h":
            # Weights are fixed only up to a constant, and are often written at lambda = 1.
            first, rate = formula.subs(N, 0), 1 if formula.has(LAMBDA) else LAMBDA**N
            is_scaled = quantity == "weight" and first != 0 and not first.has(sp.nan, sp.zoo)
            formula = formula * rate / (first if is_scaled else 1)
    elif isinstance(model, LatticeModel) and not (is_open or holds_its_cars(model)):
        raise InputError(
            f"cars enter or leave the ring of {model.name!r}; compare with `exact` or `simulate` directly"
        )
    elif is_open:
        if cars is not None or density is not None or formula.has(symbols["cars"], symbols["density"]):
            raise InputError("an open road finds its own density: use only --sites, and sites in the formula")
        if sites is None and not formula.has(symbols["sites"]):
            raise InputError("an open road needs its size: give --sites, or use sites in the formula")
        sites = None if sites is None else whole_number(sites, "sites", 2, MAX_SITES)
        parts, formula = (
            _on_ring(model, quantity, sites, None),
            formula.subs(symbols["sites"], sites or symbols["sites"]),
        )
    elif (
        sites is not None
        or cars is not None
        or formula.has(symbols["sites"], symbols["cars"])
        or quantity == "current_variance"
    ):
        formula = formula.subs(symbols["density"], symbols["cars"] / symbols["sites"])
        if (sites, cars, density) != (None, None, None):
            if sites is None:
                raise InputError("a finite ring needs --sites as well")
            sites, cars = ring_size(sites, cars, density)
            formula = formula.subs({symbols["sites"]: sites, symbols["cars"]: cars})
        parts = _on_ring(model, quantity, sites, cars)
    else:
        parts = _in_the_limit(model, quantity, None if density is None else read_density(density))
    formula, narrower = model._bound(formula, symbolic=True), parts.pop("where", None)
    if formula.has(sp.nan, sp.zoo):
        raise InputError("the formula is not finite with these parameters and this size")
    free = {name: _around(value) for name, value in model.parameters.items() if name not in model._chosen}
    return Claim(
        quantity,
        plain(str(statement)),
        domain=free | parts.pop("domain", {}),
        where=lambda p: _is_valid(model, p) and (narrower is None or narrower(p)),
        formula=formula,
        **parts,
    )


def check(
    model: ModelLike,
    statement: str,
    parameters: Mapping[Any, Any] | None = None,
    *,
    sites: int | None = None,
    cars: int | None = None,
    density: Any = None,
    rng: Seed = 0,
    depth: int = 1,
    timeout: Any = None,
) -> Finding:
    """Judge "QUANTITY = FORMULA" for a model: on the ring given, or else in the limit of a large one.

    The quantities are `flow`, `variance` and `current_variance`, in `density`, `sites` and `cars`; and for one queue
    `h` in `s`, `t` and `lambda`, and `weight` or `weight_PHASE` in `n` and `lambda`. Parameters left unset range from
    a quarter of their default to four times it. The verdict is holds, false or undecided.
    """
    loaded = load_model(model, parameters)
    claim = _claim(loaded, statement, sites, cars, density)
    finding = judge(claim, rng=rng, depth=depth, timeout=timeout)
    return replace(finding, meta=loaded._meta() | finding.meta | {"sites": sites, "cars": cars})
