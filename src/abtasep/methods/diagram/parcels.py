"""A call packed for another machine: a scheduler can pass it on unread, and only the same code will run it.

A parcel is a pickle, and loading it makes the call. So a scheduler sees only bytes and a function of Python's own.
"""

import pickle
from collections.abc import Callable

from abtasep.methods.diagram.worker import SOURCE_DIGEST, call_if_same_source

open_parcel = pickle.loads


class _Call:
    def __init__(self, call: Callable[[], object]) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Callable[[str, bytes], object], tuple[str, bytes]]:
        # The call is pickled apart, so that other code refuses it before it tries to read it.
        return call_if_same_source, (SOURCE_DIGEST, pickle.dumps(self._call))


def parcel_of(call: Callable[[], object]) -> bytes:
    """Return bytes from which `open_parcel` gives the result of `call`, or the exception that it raised.

    `open_parcel` itself raises only where this package is missing, broken or of another version.
    """
    return pickle.dumps(_Call(call))


def why_refused(error: BaseException) -> str:
    """Return what an `error` of `open_parcel` says about a worker, as the rest of a sentence."""
    missing = (error.name or "") if isinstance(error, ImportError) else ""
    if missing == "abtasep":
        return "does not have abtasep"
    lacks_our_function = isinstance(error, AttributeError) and call_if_same_source.__name__ in str(error)
    if missing.startswith("abtasep.") or lacks_our_function:
        return "has another version of abtasep"
    return f"cannot load abtasep: {error!r:.200}"
