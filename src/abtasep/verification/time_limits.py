"""Interrupt Python code that takes too long, such as a derivation or a proof in SymPy.

A signal would work only in the main thread, and not on Windows. So a second thread waits, and then asks the
interpreter to raise an exception in the first. Compiled code is not interrupted until it returns to Python: to stop
that is the job of `witnesses.supervision`.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

Returned = TypeVar("Returned")

# Long enough for an exception to leave the call before the next comes, and short beside a limit of minutes.
_SECONDS_BETWEEN_INTERRUPTS = 0.5
# An interrupt waits at most so long for delicate code to end, and looks again so often. Only a user's own strategy
# can keep Hypothesis busy for longer.
_SECONDS_OF_PATIENCE = 5.0
_SECONDS_BETWEEN_LOOKS = 0.005


class OutOfTime(BaseException):
    """Raised in a call that has passed its time limit. It is no Exception, which SymPy and Hypothesis would catch."""


class _Timer(threading.Thread):
    """After `seconds`, raises OutOfTime in the thread that made it, again and again until it `is_over`."""

    def __init__(self, seconds: float) -> None:
        super().__init__(daemon=True)
        self.is_over = False
        self.is_due = False
        self.is_delicate = False
        self.has_interrupted = False
        self.wake_up = threading.Event()
        self._seconds = seconds
        self._working_thread = threading.get_ident()

    def run(self) -> None:
        self.wake_up.wait(self._seconds)
        if self.is_over:
            return
        self.is_due = True
        # Python cannot raise an exception from a finalizer or a weakref's callback, and would print it instead.
        usual_hook = sys.unraisablehook

        def quiet_hook(unraisable: "sys.UnraisableHookArgs") -> None:
            if unraisable.exc_type is not OutOfTime:
                usual_hook(unraisable)

        sys.unraisablehook = quiet_hook
        self._interrupt_until_over()
        if sys.unraisablehook is quiet_hook:
            sys.unraisablehook = usual_hook

    def _interrupt_until_over(self) -> None:
        """One interrupt is not enough, since a finalizer or a bare `except` may swallow it."""
        thread = ctypes.c_ulong(self._working_thread)
        exception = ctypes.py_object(OutOfTime)
        end_of_patience = time.monotonic() + _SECONDS_OF_PATIENCE
        while not self.is_over:
            if self.is_delicate and time.monotonic() < end_of_patience:
                self.wake_up.wait(_SECONDS_BETWEEN_LOOKS)
            else:
                self.has_interrupted = True
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, exception)
                self.wake_up.wait(_SECONDS_BETWEEN_INTERRUPTS)


_running_timer: ContextVar[_Timer | None] = ContextVar("running_timer", default=None)


def delicately(call: Callable[[], Returned]) -> Returned:
    """Return `call()`. A time limit waits for it to end, or to reach an `interruptibly`."""
    return _called(call, is_delicate=True)


def interruptibly(call: Callable[[], Returned]) -> Returned:
    """Return `call()`. A time limit may interrupt it, though delicate code has called it."""
    return _called(call, is_delicate=False)


def _called(call: Callable[[], Returned], is_delicate: bool) -> Returned:
    timer = _running_timer.get()
    if timer is None:
        return call()
    if timer.is_due:  # the timer itself could miss a short gap between two delicate spans
        timer.has_interrupted = True
        raise OutOfTime
    was_delicate = timer.is_delicate
    try:
        timer.is_delicate = is_delicate
        return call()
    finally:
        timer.is_delicate = was_delicate


def within(seconds: float, call: Callable[[], Returned]) -> Returned:
    """Return `call()`, or raise OutOfTime once it has run for `seconds`.

    Interrupted code may turn the interrupt into an error of its own, or swallow it and return a wrong value. So after
    an interrupt neither counts.
    """
    timer = _Timer(seconds)
    token = _running_timer.set(timer)
    try:
        try:
            timer.start()
            value = call()
        finally:
            # First, and by a plain assignment, since any call could itself be interrupted.
            timer.is_over = True
    except Exception:
        if not timer.has_interrupted:
            raise
    finally:
        _running_timer.reset(token)
        timer.wake_up.set()
        if timer.is_alive():
            timer.join()
    if timer.has_interrupted:
        raise OutOfTime
    return value
