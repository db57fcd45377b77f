"""`exact`: from a user's arguments to a solved system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, TypedDict, Unpack, overload

import sympy as sp

from abtasep._support.cells import printable
from abtasep._support.errors import InputError
from abtasep._support.types import CarsLike, Meta, MixLike, NumberLike, Parameters, Row, Value
from abtasep._support.wording import argument
from abtasep.methods.exact.chain import ExactChain
from abtasep.methods.exact.limits import Numbers
from abtasep.methods.exact.result import ExactSolution
from abtasep.methods.exact.sources import source_of_values
from abtasep.models.composition import as_started
from abtasep.models.files import ModelLike, load_models
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.system import FiniteSystem, LatticeSystem, QueueSystem, system_meta
from abtasep.models.system_input import read_system, start_name
from abtasep.numeric.precision import read_digits

_START_NAMES = ("uniform",)


def _without_absent_species(system: FiniteSystem, numbers: Numbers) -> FiniteSystem:
    """A uniform start may never make some species. With symbols for rates, that cannot be told."""
    if not isinstance(system, LatticeSystem) or system.counts or numbers.symbolic:
        return system
    return replace(system, model=as_started(system.model)) if system.spelled_start == "uniform" else system


def _standstill(numbers: Numbers, current: bool) -> Row:
    zero = numbers.shown(Fraction(0))
    return {"flow": zero, "variance": zero, "current_variance": zero if current else None}


def _printable(values: Row) -> Row:
    return {name: printable(value) for name, value in values.items()}


def _meta(system: FiniteSystem, numbers: Numbers) -> Meta:
    meta = system_meta(system) | {"cars": system.fixed_cars, "digits": numbers.digits}
    if isinstance(system, QueueSystem):
        return system.noted(meta)
    if system.start is not None:
        meta["start"] = system.spelled_start
    return system.noted(meta, symbolic=numbers.symbolic)


def solve(
    system: FiniteSystem, numbers: Numbers, *, current: bool = False, progress: bool = False
) -> ExactSolution[Value]:
    """Return the steady state of `system`. The options are those of `exact`."""
    problem = ExactChain(_without_absent_species(system, numbers), numbers, current, progress=progress)
    source = source_of_values(problem)
    values = source.values if source else _standstill(numbers, current)
    values = _printable(values)
    if system.density is not None:
        values = values | {"density": float(system.density)}
    return ExactSolution(
        sites=system.sites,
        cars=system.fixed_cars,
        **values,
        flows=_printable(source.flows if source else {}),
        meta=_meta(system, numbers),
        _problem=problem,
        _source=source,
    )


class _Others(TypedDict, total=False):
    """The keywords of `exact` that have no say in the kind of number."""

    sites: NumberLike | None
    cars: CarsLike | None
    density: NumberLike | None
    mix: MixLike | None
    start: str | Sequence[str] | None
    current: bool
    progress: bool


# These tell a type checker which kind of number the result holds.
@overload
def exact(
    model: ModelLike | Sequence[ModelLike] = ...,
    parameters: Parameters | None = ...,
    *,
    sites: NumberLike | None = ...,
    cars: CarsLike | None = ...,
    density: NumberLike | None = ...,
    mix: MixLike | None = ...,
    start: str | Sequence[str] | None = ...,
    digits: None = ...,
    rational: Literal[False] = ...,
    symbolic: Literal[False] = ...,
    current: bool = ...,
    progress: bool = ...,
) -> ExactSolution[float]: ...
@overload
def exact(
    model: ModelLike | Sequence[ModelLike] = ...,
    parameters: Parameters | None = ...,
    *,
    digits: NumberLike,
    **others: Unpack[_Others],
) -> ExactSolution[Decimal]: ...
@overload
def exact(
    model: ModelLike | Sequence[ModelLike] = ...,
    parameters: Parameters | None = ...,
    *,
    rational: Literal[True],
    **others: Unpack[_Others],
) -> ExactSolution[Fraction]: ...
@overload
def exact(
    model: ModelLike | Sequence[ModelLike] = ...,
    parameters: Parameters | None = ...,
    *,
    symbolic: Literal[True],
    **others: Unpack[_Others],
) -> ExactSolution[sp.Expr]: ...
@overload
def exact(
    model: ModelLike | Sequence[ModelLike] = ...,
    parameters: Parameters | None = ...,
    *,
    digits: NumberLike | None = ...,
    rational: bool = ...,
    **others: Unpack[_Others],
) -> ExactSolution[float | Decimal | Fraction]: ...
@overload
def exact(
    model: ModelLike | Sequence[ModelLike] = ...,
    parameters: Parameters | None = ...,
    *,
    digits: NumberLike | None = ...,
    rational: bool = ...,
    symbolic: bool = ...,
    **others: Unpack[_Others],
) -> ExactSolution[Any]: ...
def exact(
    model: ModelLike | Sequence[ModelLike] = "abtasep",
    parameters: Parameters | None = None,
    *,
    sites: NumberLike | None = None,
    cars: CarsLike | None = None,
    density: NumberLike | None = None,
    mix: MixLike | None = None,
    start: str | Sequence[str] | None = None,
    digits: NumberLike | None = None,
    rational: bool = False,
    symbolic: bool = False,
    current: bool = False,
    progress: bool = False,
) -> ExactSolution[Any]:
    """Solve a finite ring, an open road or a ring of queues, with no approximation.

    A lattice ring that is too large for its Markov chain is solved as a ring of queues, if it maps to one with product
    form.

    Parameters
    ----------
    model : model, str, path, or a list of them
        A model, a built-in name or a file. A list of queue models makes a ring of unequal queues.
    parameters : dict, optional
        Values that replace the model's own.
    sites : int, optional
        Cars plus holes. It may be left out if `start` is a configuration, if a parameter has a value for each site, or
        if each queue listed appears once.
    cars : int, dict or str, optional
        Give this or `density` for a ring, and neither for an open road. Where kinds of car are conserved, it may give
        the number of each, as ``{"F": 3, "S": 2}`` or "F=3,S=2".
    density : number or str, optional
        Cars per site. The number of cars is rounded to the nearest.
    mix : dict or str, optional
        The share of each conserved kind of car, as ``{"F": 0.8, "S": 0.2}``. The numbers are rounded to the nearest.
    start : str or list of str, optional
        For a lattice with several steady states: a configuration such as "AOBO", or "uniform" as in `simulate`.
    digits : int, optional
        Give Decimals with this many digits, instead of floats.
    rational : bool
        Give Fractions.
    symbolic : bool
        Give formulas in the parameters that are not set by `parameters`.
    current : bool
        Add `current_variance`.
    progress : bool
        Show a bar on standard error if the job proves long.

    Returns
    -------
    ExactSolution
        The flow and its variance. Its methods give laws, profiles, the gap and more.

    Raises
    ------
    InputError
        If an argument is wrong, or the system has several steady states and `start` does not choose one.
        `LimitError` if it has too many states; the message names a size that would do.
    ConvergenceError
        If the rates of a large chain are too far apart for float64.

    Examples
    --------
    >>> ab.exact("tasep", sites=10, cars=4, rational=True).flow
    Fraction(4, 15)
    >>> ab.exact("tasep", sites=4, cars=2, symbolic=True).flow
    mu/3
    >>> ab.exact("trucks", sites=7, cars={"F": 2, "S": 1}, rational=True).flows
    {'F': Fraction(52, 399), 'S': Fraction(26, 399)}
    """
    models = load_models(model, parameters)
    numbers = Numbers(read_digits(digits), rational, symbolic)
    has_configuration = start is not None and not start_name(models[0], start, _START_NAMES)
    has_size = sites is not None or has_configuration
    if isinstance(models[0], LatticeModel) and not has_size and not models[0]._listed_sites:
        raise InputError(f"exact needs the size: give {argument('sites')}, and {argument('cars')} for a ring")
    system = read_system(
        models, sites=sites, cars=cars, density=density, mix=mix, start=start, start_names=_START_NAMES
    )
    return solve(system, numbers, current=current, progress=progress)
