"""Turn what a user calls a model into one: a built-in name, the path of a TOML file, or a model itself."""

import os
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple, TypeAlias

from abtasep._support.errors import InputError, quoted, unknown, warn
from abtasep._support.types import Meta, Parameters, PathLike
from abtasep._support.words import find_word, read_word
from abtasep.models.base import fields_of, written_in
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.queues.model import QueueModel
from abtasep.models.reading.toml_text import decode, parse_toml

AnyModel: TypeAlias = LatticeModel | QueueModel
ModelLike: TypeAlias = AnyModel | PathLike

# Far more than a model needs. It stops a wrong path, such as that of a data file, from being read whole.
MAX_FILE_BYTES = 1_000_000

_BUILTIN_FOLDER = resources.files("abtasep.models") / "builtin"


class _Kind(NamedTuple):
    """A kind of model, with the keys of its file. They are also arguments of its class."""

    model_class: type[AnyModel]
    required: tuple[str, ...]
    optional: tuple[str, ...]


_KINDS = {
    "lattice": _Kind(
        LatticeModel, required=("cars", "holes", "rules"), optional=("left", "right", "outside", "zones")
    ),
    "queue": _Kind(
        QueueModel, required=("departures",), optional=("clients", "phases", "arrivals", "switches")
    ),
}
_COMMON_KEYS = ("kind", "description", "parameters")


def builtin_models() -> list[str]:
    """List the models that come with the package.

    Returns
    -------
    list of str
        Their names, in alphabetical order. Each can be given wherever a model is asked for.

    Examples
    --------
    >>> "abtasep" in ab.builtin_models()
    True
    """
    file_names = (file.name for file in _BUILTIN_FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in file_names if name.endswith(".toml"))


def _builtin_name(source: PathLike) -> str | None:
    """The built-in model that is meant, if any. Its exact name wins over a file's, but TASEP may be a user's file."""
    if not isinstance(source, str):
        return None
    name = find_word(source, builtin_models())
    return name if name == source or not os.path.isfile(source) else None


def model_text(source: PathLike) -> str:
    """Return the text of a built-in model or a file. A built-in name wins: write ./tasep for a file of that name."""
    if name := _builtin_name(source):
        return (_BUILTIN_FOLDER / f"{name}.toml").read_text("utf-8")
    try:
        with open(source, "rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        looks_like_a_path = Path(source).suffix or Path(source).parent != Path()
        if looks_like_a_path:
            raise InputError(f"the model file {quoted(source)} does not exist") from None
        raise unknown("model", source, builtin_models()) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot read the model file {quoted(source)}: {reason}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"the model file {quoted(source)} is larger than {MAX_FILE_BYTES:,} bytes")
    try:
        text, fate_of_description = decode(raw)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if fate_of_description:
        warn(f"{source} is not valid UTF-8. Its description {fate_of_description}; save the file as UTF-8")
    return text


def model_from_dict(table: Mapping[str, object], name: str) -> AnyModel:
    """Return the model that a file's table describes. This is the inverse of a model's `to_dict`."""
    kind_key = next((key for key in table if find_word(key, ["kind"])), None)
    if kind_key is None:
        raise InputError('the key "kind" is missing: start the file with kind = "lattice" or kind = "queue"')
    kind_name = read_word("kind", table[kind_key], _KINDS)
    kind = _KINDS[kind_name]
    # The model's class checks the type of each value.
    fields: Meta = fields_of(table, "the model", _COMMON_KEYS + kind.required + kind.optional)
    for key in kind.required:
        if key not in fields:
            raise InputError(
                f"the key {key!r} is missing; a {kind_name} model needs {', '.join(kind.required)}"
            )
    del fields["kind"]
    return kind.model_class(name=name, **fields)


def load_model(source: ModelLike, parameters: "Parameters | None" = None) -> AnyModel:
    """Load a built-in model or a model file, and set some of its parameters.

    Parameters
    ----------
    source : str, path or model
        One of `builtin_models`, the path of a TOML file, or a model. A built-in name wins over a file of the same
        name, for which write "./tasep".
    parameters : mapping, optional
        Values by name or by SymPy symbol: numbers, or text such as "1/3". The other parameters keep the values in
        the file, and stay symbols in derivations. For a lattice, a sequence or an array gives one value for each
        site, and "@rates.dat" reads them from a file.

    Returns
    -------
    LatticeModel or QueueModel
        Whichever the file's key `kind` names.

    Raises
    ------
    InputError
        If the file cannot be read or is not a valid model, or a parameter is unknown or has an invalid value.

    Warns
    -----
    InputWarning
        If an entry can have no effect, or the description is in a guessed encoding.

    Examples
    --------
    >>> ab.load_model("mm1", {"mu": "1/3"})
    <QueueModel mm1(mu=1/3)>
    >>> ab.load_model("abtasep").species
    ('A', 'B', 'O')
    """
    if isinstance(source, LatticeModel | QueueModel):
        model = source
    elif isinstance(source, str | os.PathLike):
        text = model_text(source)
        try:
            with written_in(source):
                model = model_from_dict(parse_toml(text), _builtin_name(source) or Path(source).stem)
        except InputError as error:
            raise type(error)(f"{source}: {error}") from None
    else:
        raise InputError(f"expected a model, a built-in name or a path, got {quoted(source)}")
    return model.with_parameters(parameters) if parameters else model


def load_lattice(source: ModelLike, parameters: "Parameters | None", job: str) -> LatticeModel:
    """Return `load_model(source, parameters)`, or refuse a queue in the name of `job`."""
    model = load_model(source, parameters)
    if not isinstance(model, LatticeModel):
        raise InputError(f"{job} needs a lattice model, such as abtasep; {quoted(model.name)} is a queue")
    return model


def load_queue(source: ModelLike, parameters: "Parameters | None", job: str) -> QueueModel:
    """Return `load_model(source, parameters)`, or refuse a lattice model in the name of `job`."""
    model = load_model(source, parameters)
    if not isinstance(model, QueueModel):
        raise InputError(f"{job} needs a queue model, such as mm1; {quoted(model.name)} is a lattice model")
    return model


def load_models(source: ModelLike | Sequence[ModelLike], parameters: "Parameters | None") -> list[AnyModel]:
    """Return a list of one model; or, from a list or tuple, the queues of a ring in their order."""
    if not isinstance(source, list | tuple):
        # To mypy this may still be another kind of sequence, which `load_model` refuses.
        return [load_model(source, parameters)]  # type: ignore[arg-type]
    queues = [load_queue(item, parameters, "a ring of several models") for item in source]
    if len({queue.clients for queue in queues}) != 1:
        raise InputError(
            "a ring needs at least one queue, and all its queues must have the same kind of clients"
        )
    return list(queues)
