"""Derive, compute and simulate stochastic traffic models.

The public names are listed in `__init__.pyi`. Each is loaded on first use, since SymPy, numba and Matplotlib each
take longer to import than `--help` may. Examples in docstrings assume ``import abtasep as ab``.
"""

import lazy_loader

from abtasep._version import __version__ as __version__

__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
