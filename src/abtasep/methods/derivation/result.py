"""`derive`, and the `Derivation` that it returns."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

from abtasep._support import typeset
from abtasep._support.output import check_output, expanded, write_atomically
from abtasep._support.types import Meta, MixLike, NumberLike, Parameters, PathLike
from abtasep._support.typeset.terminal import NARROWEST
from abtasep.methods.derivation.note import note_of
from abtasep.methods.derivation.theory import ModelTheory
from abtasep.models.base import made_by_the_program
from abtasep.models.expressions import whole_number
from abtasep.models.files import AnyModel, ModelLike, builtin_models, load_model, model_from_dict
from abtasep.models.lattices.kinds import read_kinds
from abtasep.models.sizes import UNLIMITED
from abtasep.symbolic.printing import FormulasByName, Statement

_WRITERS: dict[str, Callable[[typeset.Document], str]] = {
    ".tex": typeset.as_tex,
    ".md": typeset.as_markdown,
    ".html": typeset.as_html,
}
NOTE_SUFFIXES = tuple(_WRITERS)


@dataclass(frozen=True, repr=False)
class Derivation(FormulasByName):
    """What `derive` found: SymPy objects and remarks by name, as in ``derivation["flow"]``.

    It prints as a worked note, which a notebook shows as mathematics, and which `save` writes to a file.

    Attributes
    ----------
    results : dict
        All of them, in full. Each is a SymPy expression, relation or matrix, a list of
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

    @cached_property
    def _theory(self) -> ModelTheory:
        """`derive` fills this in. It is derived again only after unpickling."""
        return _theory_of(_model_of(self.meta), self.meta.get("mix"))

    def __getstate__(self) -> dict[str, object]:
        return {"results": self.results, "meta": self.meta}

    def text(self, *, full: bool = False, ascii: bool | None = None, width: NumberLike | None = None) -> str:
        """Return the note as text for a terminal. This is what `print` shows.

        Parameters
        ----------
        full : bool
            Whether to write each formula out, with no abbreviations.
        ascii : bool, optional
            Whether to keep to ASCII. By default, only if standard output cannot take mathematical signs.
        width : int, optional
            The most columns in a line, from 20 on. By default those of the terminal, and at most 120.

        Returns
        -------
        str

        Raises
        ------
        InputError
            If `width` is not a whole number, or is too small.

        Examples
        --------
        >>> "phi = mu*rho*(1 - rho)" in ab.derive("mm1").text(ascii=True)
        True
        """
        columns = None if width is None else whole_number(width, "width", NARROWEST, UNLIMITED)
        return typeset.as_terminal_text(note_of(self._theory, full=full), width=columns, ascii=ascii)

    def latex(self, *, full: bool = False) -> str:
        """Return the note as one ``align*`` environment, which needs the package amsmath.

        Parameters
        ----------
        full : bool
            Whether to write each formula out, with no abbreviations.

        Returns
        -------
        str
            A fragment to put into a document. `save` writes a whole one.
        """
        return typeset.as_tex_fragment(note_of(self._theory, full=full))

    def save(self, path: PathLike, *, full: bool = False) -> None:
        """Write the note to a file, whole or not at all.

        Parameters
        ----------
        path : str or path
            Its suffix chooses the format: ``.tex`` for a document that pdflatex compiles, ``.md`` or ``.html``.
            For CSV or JSON, use ``table().save(path)``.
        full : bool
            Whether to write each formula out, with no abbreviations.

        Raises
        ------
        InputError
            If the suffix is none of those, or the file cannot be written.
        """
        target = check_output(path, NOTE_SUFFIXES)
        writer = _WRITERS[expanded(path).suffix.lower()]
        write_atomically(target, writer(note_of(self._theory, full=full)).encode())

    def __repr__(self) -> str:
        return self.text()

    def _repr_markdown_(self) -> str:
        return typeset.as_notebook_markdown(note_of(self._theory, full=False))


def _model_of(meta: Meta) -> AnyModel:
    """The model that a derivation records, with the same parameters set."""
    name = meta["model"]
    with made_by_the_program():
        model = model_from_dict(meta["definition"], name)
    chosen = {key: value for key, value in model.parameters.items() if key not in meta["symbolic"]}
    if name in builtin_models():
        # The record has no description, and a built-in model's file does.
        builtin = load_model(name)
        if (
            chosen.keys() <= builtin.parameters.keys()
            and builtin.with_parameters(chosen).to_dict() == model.to_dict()
        ):
            model = builtin
    return model.with_parameters(chosen)


def _theory_of(model: AnyModel, mix: "MixLike | None") -> ModelTheory:
    _, shares = read_kinds(model, None, mix)
    return ModelTheory(model, shares)


def derive(
    model: ModelLike, parameters: "Parameters | None" = None, *, mix: "MixLike | None" = None
) -> Derivation:
    """Derive a model's theory, as formulas.

    For a queue: its balance equations, whether it is reversible, and whether it has partial balance (section 3 of the
    paper). If it has, its weights, their cumulants and the fundamental diagram follow (section 4). For a lattice
    model: the same for the queue that it maps to, if there is one, and then its mean-field hydrodynamics. For
    the two-speed model, the note also has the theory of jams (section 5), whose formulas `jam_theory` gives.
    Where cars of several kinds are queues, it has the diagram of their mixture.

    Parameters
    ----------
    model : str, path, LatticeModel or QueueModel
        The name of a built-in model, a model file, or a model.
    parameters : mapping, optional
        Values for some parameters, by name. The others stay symbols, and are taken to be positive if their default is.
    mix : mapping or str, optional
        The share of each conserved kind of car, such as ``{"F": 0.8, "S": 0.2}`` or "F=0.8,S=0.2". The results are
        then those of this mixture. By default they are for the first kind alone, and those whose names begin with
        ``mixture_`` have symbols for the shares.

    Returns
    -------
    Derivation
        The formulas and remarks by name, which print as a worked note.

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
    theory = _theory_of(load_model(model, parameters), mix)
    meta = theory.model._meta() | {"symbolic": theory.symbols, "kind": "exact"}
    if theory.mix:
        meta["mix"] = {name: str(share) for name, share in theory.mix.items()}
    derivation = Derivation(theory.results, theory.composition.added_to(meta) if theory.composition else meta)
    vars(derivation)["_theory"] = theory
    return derivation
