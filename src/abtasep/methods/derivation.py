"""`derive`: the theory of a model as named formulas."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Meta, Parameters
from abtasep.models.composition import composition_of
from abtasep.models.files import ModelLike, load_model
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.mappings import as_queue
from abtasep.models.queues.model import QueueModel
from abtasep.models.two_speed import two_speed_rates
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.hydro.wave import ETA, KAPPA, NU, wave_theory
from abtasep.symbolic.printing import Formula, FormulasByName, Statement, as_latex, as_text, escaped
from abtasep.symbolic.queues.report import queue_results

_ABOUT_WAVES = "rho(x + upsilon t) on a ring of length 1, at flux phi, with the fast speed as the unit"


class _Line(NamedTuple):
    label: str
    statement: Statement


@dataclass(frozen=True, repr=False)
class Derivation(FormulasByName):
    """What `derive` found: SymPy objects and remarks by name, as in ``derivation["flow"]``.

    It prints as text, and a notebook shows it as LaTeX.

    Attributes
    ----------
    results : dict
        All of them, in the order in which they are shown. Each is a SymPy expression, relation or matrix, a list of
        those, or a remark as text. Which names there are depends on the model.
    meta : dict
        The model and its parameters. ``meta["symbolic"]`` lists those that stayed symbols.

    Examples
    --------
    >>> found = ab.derive("mm1")
    >>> found.partial_balance, found["flow"]
    ('holds', density*mu*(1 - density))
    >>> found.table().column("exists_if")
    ['lambda < mu']
    """

    results: dict[str, Statement]
    meta: Meta

    @property
    def partial_balance(self) -> str:
        """The verdict: "holds" (proved for all n), "fails", "conditional" or "undecided"."""
        return str(self.results["partial_balance"])

    def _names(self) -> Collection[str]:
        return self.results.keys()

    def _statement(self, name: str) -> Statement:
        return self.results[name]

    def _lines(self) -> Iterator[_Line]:
        """One line for each formula. Of a list, only the first carries the name."""
        for name, statement in self.results.items():
            label = name.replace("_", " ")
            for item in statement if isinstance(statement, list) else [statement]:
                yield _Line(label, item)
                # Conditions are alternatives. The formulas of any other list hold together.
                label = "or" if name == "conditions" else ""

    def latex(self) -> str:
        """Return all the results as an ``align*`` environment, which needs the package amsmath."""
        lines = [rf"&\text{{{escaped(line.label)}}} && {as_latex(line.statement)}" for line in self._lines()]
        return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"

    def __repr__(self) -> str:
        width = max(len(line.label) for line in self._lines())
        return "\n".join(f"{line.label:{width}}  {as_text(line.statement)}" for line in self._lines())

    def _repr_latex_(self) -> str:
        return self.latex()


def derive(model: ModelLike, parameters: "Parameters | None" = None) -> Derivation:
    """Derive a model's theory, as formulas.

    For a queue: its balance equations, whether it is reversible, and whether it has partial balance (section 3 of the
    paper). If it has, its weights, their cumulants and the fundamental diagram follow (section 4). For a lattice
    model: the same for the queue that it maps to, if there is one, and then its mean-field hydrodynamics.

    Parameters
    ----------
    model : str, path, LatticeModel or QueueModel
        The name of a built-in model, a model file, or a model.
    parameters : mapping, optional
        Values for some parameters, by name. The others stay symbols, and are taken to be positive if their default is.

    Returns
    -------
    Derivation
        The formulas and remarks, by name.

    Raises
    ------
    InputError
        If the model or a parameter is wrong, or a queue has no single steady state.
    LimitError
        If a queue's formulas grow too long; setting some parameters shortens them. For a lattice model, a remark in
        the result says so instead.

    Examples
    --------
    >>> ab.derive("mm1", {"mu": 2})["flow"]
    2*density*(1 - density)
    >>> ab.derive("example1")["conditions"]
    [Eq(p, q21/(mu_1 + q12 + q21))]
    """
    loaded = load_model(model, parameters)
    if isinstance(loaded, LatticeModel):
        results = _results_as_queues(loaded) | _hydrodynamics(loaded)
    else:
        results = queue_results(loaded)
    symbols = [name for name in loaded.parameters if name not in loaded._chosen]
    meta = loaded._meta() | {"symbolic": symbols, "kind": "exact"}
    composition = composition_of(loaded, symbolic=True)
    if composition:
        results = {"composition": composition.warning, **results}
        meta = composition.added_to(meta)
    return Derivation(results, meta)


def _results_as_queues(model: LatticeModel) -> dict[str, Statement]:
    """Whether the holes, and the cars, map to queues (section 2.3); and the theory of the first queue that does."""
    found: dict[str, Statement] = {}
    first_queue: QueueModel | None = None
    for servers in ("holes", "cars"):
        name = f"{servers}_as_queues"
        try:
            queue = as_queue(model, servers)
        except InputError as error:
            found[name] = str(error)
            continue
        if first_queue is None:
            first_queue = queue
            found[name] = "exact: what follows is about that queue"
        else:
            found[name] = "exact"
    if first_queue is None:
        return found | {"partial_balance": "undecided"}
    try:
        return found | queue_results(first_queue)
    except InputError as error:
        return found | {"partial_balance": "undecided", "note": str(error)}


def _hydrodynamics(model: LatticeModel) -> dict[str, Statement]:
    """The mean-field equations of any lattice model, and the travelling waves of the two-speed model."""
    try:
        mean_field = MeanField(model, symbolic=True).results()
    except LimitError as error:
        return {"hydrodynamics": str(error)}
    return {**mean_field, **_waves(model)}


def _waves(model: LatticeModel) -> dict[str, Statement]:
    """The theory of section 2.5. Empty unless this is the two-speed model, with unequal speeds and no rate 0."""
    rates = two_speed_rates(model, symbolic=True)
    if rates is None or len(model.cars) != 2 or not all(rates):
        return {}
    mu_a, mu_b, gamma, delta = rates
    if mu_a == mu_b:
        return {}
    ratios = {ETA: mu_b / mu_a, KAPPA: delta / gamma}
    rescaling = ratios | {NU: gamma * sp.Symbol("sites") / mu_b}
    found: dict[str, Statement] = {
        "waves": _ABOUT_WAVES,
        "rescaling": [sp.Eq(symbol, value) for symbol, value in rescaling.items()],
    }
    numbers = {symbol: value for symbol, value in ratios.items() if value.is_number}
    theory = wave_theory()
    return found | {name: _substituted(theory[name], numbers) for name in theory.NAMES}


def _substituted(statement: Statement, values: Mapping[sp.Symbol, sp.Expr]) -> Statement:
    if isinstance(statement, Formula):
        return statement.subs(values)
    if isinstance(statement, str):
        return statement
    return [formula.subs(values) for formula in statement]
