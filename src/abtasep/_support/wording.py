"""How a message names what the user should change: a Python argument, or a flag if the command is running."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_command = ContextVar("is_command", default=False)
_OTHER_FLAGS = {"rng": "--seed", "executor": "--scheduler", "parameters": "-p"}


def is_command() -> bool:
    """Return whether messages are for a user of the command line."""
    return _is_command.get()


@contextmanager
def worded_for(*, command: bool) -> Iterator[None]:
    """Word the messages made in this block, and in this thread, for the command line or for Python."""
    token = _is_command.set(command)
    try:
        yield
    finally:
        _is_command.reset(token)


def worded(*, python: str, command: str) -> str:
    """Return whichever of two phrases suits the user."""
    return command if is_command() else python


def argument(name: str) -> str:
    """Return the Python argument `name` as the user types it: `burn_in`, or --burn-in."""
    flag = _OTHER_FLAGS.get(name, "--" + name.replace("_", "-"))
    return worded(python=f"`{name}`", command=flag)


def parameter_setting(name: str) -> str:
    """Return what the user types to give the model's parameter `name` a value."""
    return worded(python=f'parameters={{"{name}": VALUE}}', command=f"-p {name}=VALUE")
