"""`derive`: the theory of a model as named formulas."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from abtasep.errors import InputError, unknown
from abtasep.models.files import ModelLike, load_model
from abtasep.models.lattice import LatticeModel
from abtasep.models.mappings import as_queue
from abtasep.results import Table, make_table
from abtasep.symbolic.printing import as_latex, as_text, escaped
from abtasep.symbolic.queue_report import queue_results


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


def _lattice_results(model: LatticeModel) -> dict[str, Any]:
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
    results = _lattice_results(loaded) if isinstance(loaded, LatticeModel) else queue_results(loaded)
    symbols = [name for name in loaded.parameters if name not in loaded._chosen]
    return Derivation(results, loaded._meta() | {"symbolic": symbols, "kind": "exact"})
