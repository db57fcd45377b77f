"""`derive`: the theory of a model as named formulas."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from abtasep._support.errors import InputError, LimitError, unknown
from abtasep._support.results import Table, make_table
from abtasep.models.composition import composition_of
from abtasep.models.files import ModelLike, load_model
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.mappings import as_queue
from abtasep.models.two_speed import two_speed_rates
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.hydro.wave import ETA, KAPPA, NU, wave_theory
from abtasep.symbolic.printing import as_latex, as_text, escaped
from abtasep.symbolic.queues.report import queue_results


@dataclass(frozen=True, repr=False)
class Derivation:
    """SymPy objects and remarks by name, as in `derivation["flow"]`. `results` holds them all."""

    results: dict[str, Any]
    meta: dict[str, Any]

    @property
    def partial_balance(self) -> str:
        """ "holds" (proved for all n), "fails", "conditional" or "undecided"."""
        return self.results["partial_balance"]

    def __getitem__(self, name: str) -> Any:
        if name not in self.results:
            raise unknown("result", name, self.results)
        return self.results[name]

    def _lines(self) -> Iterator[tuple[str, Any]]:
        for name, value in self.results.items():
            for index, item in enumerate(value if isinstance(value, list) else [value]):
                yield ("or" if name == "conditions" else "") if index else name.replace("_", " "), item

    def table(self, *, latex: bool = False) -> Table:
        """One row, with each formula as text."""

        def spelled(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(spelled, value))
            return as_latex(value) if latex and not isinstance(value, str) else as_text(value)

        return make_table([{name: spelled(value) for name, value in self.results.items()}], **self.meta)

    def latex(self) -> str:
        """An `align*` environment, for amsmath."""
        lines = [rf"&\text{{{escaped(name)}}} && {as_latex(item)}" for name, item in self._lines()]
        return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"

    def __repr__(self) -> str:
        width = max(len(name) for name, _ in self._lines())
        return "\n".join(f"{name:{width}}  {as_text(item)}" for name, item in self._lines())

    def _repr_latex_(self) -> str:
        return self.latex()


def _hydrodynamics(model: LatticeModel) -> dict[str, Any]:
    try:
        found = MeanField(model, symbolic=True).results()
    except LimitError as error:
        return {"hydrodynamics": str(error)}
    rates, theory = two_speed_rates(model, symbolic=True), wave_theory()
    if rates and len(model.cars) == 2 and all(rates) and rates[0] != rates[1]:
        ratios = {ETA: rates[1] / rates[0], KAPPA: rates[3] / rates[2]}
        known = {symbol: value for symbol, value in ratios.items() if value.is_number}
        found["waves"] = (
            "rho(x + upsilon t) on a ring of length 1, at flux phi, with the fast speed as the unit"
        )
        found["rescaling"] = [
            sp.Eq(*pair) for pair in (*ratios.items(), (NU, rates[2] * sp.Symbol("sites") / rates[1]))
        ]
        for name in theory.NAMES:
            value = theory[name]
            found[name] = (
                [part.subs(known) for part in value]
                if isinstance(value, tuple)
                else value
                if isinstance(value, str)
                else value.subs(known)
            )
    return found


def _mapping_results(model: LatticeModel) -> dict[str, Any]:
    found: dict[str, Any] = {}
    queues = []
    for servers in ("holes", "cars"):
        try:
            queues.append(as_queue(model, servers))
            found[f"{servers}_as_queues"] = "exact" + (
                ": what follows is about that queue" if not queues[1:] else ""
            )
        except InputError as error:
            found[f"{servers}_as_queues"] = str(error)
    try:
        return found | (queue_results(queues[0]) if queues else {"partial_balance": "undecided"})
    except InputError as error:
        return found | {"partial_balance": "undecided", "note": str(error)}


def derive(model: ModelLike, parameters: Mapping[Any, Any] | None = None) -> Derivation:
    """Derive a model's theory. Parameters stay symbols unless set; those with a positive default are positive."""
    loaded = load_model(model, parameters)
    results = (
        _mapping_results(loaded) | _hydrodynamics(loaded)
        if isinstance(loaded, LatticeModel)
        else queue_results(loaded)
    )
    symbols = [name for name in loaded.parameters if name not in loaded._chosen]
    meta = loaded._meta() | {"symbolic": symbols, "kind": "exact"}
    if composition := composition_of(loaded, symbolic=True):
        results = {"composition": composition.warning} | results
        meta = composition.added_to(meta)
    return Derivation(results, meta)
