"""How kernels are compiled by numba. In them, as in NumPy, a division by zero raises nothing."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numba

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def kernel(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Compile `function` on first use, free of the GIL, and cached if any cache folder is writable."""
    compiled: Callable[Arguments, Returned]
    try:
        compiled = numba.njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:
        compiled = numba.njit(function, nogil=True, error_model="numpy")
    return compiled


def inline(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Paste `function` into the kernels that call it, so that passing arrays to it costs nothing."""
    compiled: Callable[Arguments, Returned] = numba.njit(function, inline="always", error_model="numpy")
    return compiled
