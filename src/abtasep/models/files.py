"""Model files: the built-in ones and a user's, however an editor saved them."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from decimal import Decimal
from importlib import resources
from pathlib import Path
from typing import Any

from abtasep._support.errors import InputError, quoted, unknown
from abtasep.models.base import table_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.queues.model import QueueModel

AnyModel = LatticeModel | QueueModel
ModelLike = AnyModel | str | os.PathLike[str]
MAX_FILE_BYTES = 1_000_000

_BUILTIN = resources.files("abtasep.models") / "builtin"
_KINDS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "lattice": (LatticeModel, ("cars", "holes", "rules"), ("left", "right")),
    "queue": (QueueModel, ("departures",), ("clients", "phases", "arrivals", "switches")),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def builtin_models() -> list[str]:
    """The names that `load_model` knows without a file."""
    return sorted(
        file.name.removesuffix(".toml") for file in _BUILTIN.iterdir() if file.name.endswith(".toml")
    )


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Bytes of a legacy code page are harmless in a comment; elsewhere `_parse` refuses them.
    text = raw.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"[^\S\n\t]", " ", re.sub(r"\r+\n?", "\n", text))


def model_text(source: str | os.PathLike[str]) -> str:
    """The text of a built-in model or a file. A built-in name wins; write `./tasep` for a file of that name."""
    if isinstance(source, str) and source in builtin_models():
        return (_BUILTIN / f"{source}.toml").read_text("utf-8")
    try:
        with open(source, "rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        if Path(source).suffix or Path(source).parent != Path():
            raise InputError(f"the model file {quoted(source)} does not exist") from None
        raise unknown("model", source, builtin_models()) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot read the model file {quoted(source)}: {reason}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"the model file {quoted(source)} is larger than {MAX_FILE_BYTES:,} bytes")
    return _decode(raw)


def _parse(text: str) -> dict[str, Any]:
    lines = [line.partition("#")[0] for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        if "\ufffd" in line:
            raise InputError(f"line {number} has a character in an unknown encoding; save the file as UTF-8")
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1 if place else -1].strip()
        hint = ""
        if comma := re.search(r"=\s*(-?\d+),(\d+)", line):
            hint = f" It has a decimal comma: write {comma[1]}.{comma[2]}."
        elif re.search("[“”‘’„]", line):
            hint = ' It has curly quotes: write "straight" ones.'
        elif re.search(r"->|→|=\s*[^\s\"'\[{]", line):
            hint = ' Rules, names and formulas need quotes: "AO -> OA" = "1/3".'
        raise InputError(f"not valid TOML: {error}: {quoted(line)}.{hint}") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("brackets are nested too deep, or a number is too long") from None


def model_from_dict(table: Mapping[str, Any], name: str) -> AnyModel:
    if "kind" not in table:
        raise InputError('the key "kind" is missing: start the file with kind = "lattice" or kind = "queue"')
    kind = str(table["kind"]).strip()
    if kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    constructor, required, optional = _KINDS[kind]
    fields = table_of(table, "the model", ("kind", "description", "parameters", *required, *optional))
    for key in required:
        if key not in fields:
            raise InputError(f"the key {key!r} is missing; a {kind} model needs {', '.join(required)}")
    del fields["kind"]
    return constructor(name=name, **fields)


def load_model(source: ModelLike, parameters: Mapping[Any, Any] | None = None) -> AnyModel:
    """A built-in model by name, or a model file by path, with `parameters` set."""
    if isinstance(source, LatticeModel | QueueModel):
        model = source
    elif isinstance(source, str | os.PathLike):
        text = model_text(source)
        try:
            model = model_from_dict(_parse(text), Path(source).stem)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    else:
        raise InputError(f"expected a model, a built-in name or a path, got {quoted(source)}")
    return model.with_parameters(parameters) if parameters else model


def load_lattice(source: ModelLike, parameters: Mapping[Any, Any] | None, job: str) -> LatticeModel:
    model = load_model(source, parameters)
    if not isinstance(model, LatticeModel):
        raise InputError(f"{job} needs a lattice model, such as abtasep; {quoted(model.name)} is a queue")
    return model


def load_queue(source: ModelLike, parameters: Mapping[Any, Any] | None, job: str) -> QueueModel:
    model = load_model(source, parameters)
    if not isinstance(model, QueueModel):
        raise InputError(f"{job} needs a queue model, such as mm1; {quoted(model.name)} is a lattice model")
    return model


def load_models(source: ModelLike | Sequence[ModelLike], parameters: Mapping[Any, Any] | None) -> list[Any]:
    """One model, or the queues of a ring if they differ."""
    if not isinstance(source, list | tuple):
        return [load_model(source, parameters)]  # type: ignore[arg-type]
    queues = [load_queue(item, parameters, "a ring of several models") for item in source]
    if len({queue.clients for queue in queues}) != 1:
        raise InputError(
            "a ring needs at least one queue, and all its queues must have the same kind of clients"
        )
    return queues
