"""The paper's figures. Each module is a script over the public API: copy it, change it, and run it.

Its `draw(effort)` returns a Matplotlib figure; `effort` scales the simulated time.
"""

import importlib
import inspect
import pkgutil
from types import ModuleType
from typing import Any

from abtasep._support.errors import unknown


def figure_names() -> list[str]:
    """The names that `figure` takes."""
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))


def script(name: str) -> ModuleType:
    if name not in figure_names():
        raise unknown("figure", name, figure_names())
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")


def figure(name: str, *, effort: float = 1) -> Any:
    """Redraw one of the paper's figures. `effort` scales the simulated time."""
    return script(name).draw(effort)


def source(name: str) -> str:
    return inspect.getsource(script(name))
