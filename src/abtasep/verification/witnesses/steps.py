"""The steps of one judgement, each under a time limit, and a log of what came of them.

A *step* is one witness, or a smaller task such as shrinking a counterexample. If the process that judges a claim has
to be killed (see `supervision`), another starts on the claim afresh with the log. There a finished step returns its
logged value at once, and a stopped one fails at once. So a step must *return* all that later ones need.
"""

import io
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import _lru_cache_wrapper, lru_cache
from typing import NamedTuple, TypeAlias, TypeVar

import cloudpickle  # type: ignore[import-untyped]
import sympy as sp

from abtasep.verification.time_limits import OutOfTime, within

Returned = TypeVar("Returned")


class Unfinished(Exception):
    """A step was stopped before it had a value. The message says why."""


class NeedsCaller(Exception):
    """A job cannot be done in a second process, since the caller would not see all that it does."""


class Began(NamedTuple):
    """The step `name` has begun, and may take `seconds`."""

    name: str
    seconds: float


class Ended(NamedTuple):
    """The step `name` has ended, with a `value` or for a `reason`. It has neither if its value cannot be pickled."""

    name: str
    value: bytes | None = None
    reason: str | None = None


Log: TypeAlias = dict[str, Ended]


def out_of_time(seconds: float) -> str:
    """Return the reason for stopping a step at its limit."""
    return f"out of time after {seconds:g} s"


def _unevaluated(kind: Callable[..., sp.Basic], arguments: tuple[sp.Basic, ...]) -> sp.Basic:
    return kind(*arguments, evaluate=False)


def _cached(function: Callable[..., object], size: int | None) -> Callable[..., object]:
    return lru_cache(size)(function)


def _can_be_imported(function: object) -> bool:
    module = getattr(function, "__module__", "__main__")
    name = getattr(function, "__qualname__", "")
    return module != "__main__" and getattr(sys.modules.get(module), name, None) is function


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles two things that cloudpickle alone would change or refuse."""

    def reducer_override(self, value: object) -> object:
        # SymPy would evaluate a formula afresh, and turn a claimed 2 != 1 into True.
        if isinstance(value, sp.Add | sp.Mul | sp.Pow | sp.Function | sp.Rel):
            assert isinstance(value, sp.Basic)
            return _unevaluated, (type(value), value.args)
        # The subjects of `check` have functions with caches. The copy's cache is empty.
        if isinstance(value, _lru_cache_wrapper) and not _can_be_imported(value):
            return _cached, (value.__wrapped__, value.cache_info().maxsize)
        return super().reducer_override(value)


def pickled(value: object) -> bytes | None:
    """Return `value` as bytes for another process, lambdas included; or None if that cannot be done."""
    file = io.BytesIO()
    with suppress(Exception):  # a user's object can raise anything
        _Pickler(file).dump(value)
        return file.getvalue()
    return None


class Steps:
    """Runs the steps that `log` does not hold, and tells `report` as each begins and ends."""

    def __init__(self, log: Log | None = None, report: Callable[[Began | Ended], None] | None = None) -> None:
        self._log = log or {}
        self._report = report
        self._snapshot: Callable[[], bytes | None] = bytes
        self._first_snapshot: bytes | None = b""

    def leave_unchanged(self, snapshot: Callable[[], bytes | None]) -> None:
        """In a second process, raise NeedsCaller if there is no `snapshot`, or as soon as a step has changed it."""
        if self._report:
            self._snapshot = snapshot
            self._first_snapshot = snapshot()
            if self._first_snapshot is None:
                raise NeedsCaller

    def run(self, name: str, seconds: float, step: Callable[[], Returned]) -> Returned:
        """Return `step()`, or raise Unfinished. No two steps of a judgement may have the same `name`."""
        logged = self._log.get(name, Ended(name))
        if logged.reason:
            raise Unfinished(logged.reason)
        if logged.value:
            with suppress(Exception):  # what cannot be read back is computed again
                kept: Returned = pickle.loads(logged.value)
                return kept

        if self._report:
            self._report(Began(name, seconds))
        try:
            value = within(seconds, step)
        except OutOfTime:
            if self._report:
                self._report(Ended(name, reason=out_of_time(seconds)))
            raise Unfinished(out_of_time(seconds)) from None
        if self._snapshot() != self._first_snapshot:
            raise NeedsCaller
        if self._report:
            self._report(Ended(name, value=pickled(value)))
        return value
