"""Stop a computation that takes too long, such as a derivation or a proof in SymPy.

A signal would work only in the main thread, and not on Windows. So a second thread waits, and then asks the
interpreter to raise an exception in the first. Compiled code is not interrupted until it returns to Python.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Long enough for an exception to leave the block before the next comes, and short beside a limit of minutes.
_SECONDS_BETWEEN_INTERRUPTS = 0.5


class OutOfTime(BaseException):
    """Raised in a block that has passed its time limit. It is no Exception, which SymPy and Hypothesis would catch."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise OutOfTime in the block once it has run for `seconds`."""
    working_thread = ctypes.c_ulong(threading.get_ident())
    exception = ctypes.py_object(OutOfTime)
    wake_up = threading.Event()
    is_over = False

    def interrupt() -> None:
        wake_up.wait(seconds)
        # A finalizer or compiled code may swallow the exception, so it is raised until the block ends.
        while not is_over:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(working_thread, exception)
            wake_up.wait(_SECONDS_BETWEEN_INTERRUPTS)

    timer = threading.Thread(target=interrupt, daemon=True)
    try:
        timer.start()
        yield
    finally:
        is_over = True  # first, and by a plain assignment, since any call could itself be interrupted
        wake_up.set()
        timer.join()
