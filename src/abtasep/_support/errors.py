"""The exceptions that this package raises, and the wording that they share."""

import difflib
from collections.abc import Iterable


class AbtasepError(Exception):
    """Base of every error that names its cause. The command prints it without a traceback."""


class InputError(AbtasepError, ValueError):
    """A model, parameter, option or file is wrong."""


class LimitError(InputError):
    """The job is well posed, but larger than a stated limit."""


class StorageError(InputError):
    """A file cannot be written, or a saved one cannot be trusted."""


class ConvergenceError(AbtasepError, ArithmeticError):
    """A numerical method could not vouch for its result."""


def quoted(text: object) -> str:
    """Show a user's text in a message: on one line, and short."""
    shown = str(text)
    return repr(shown if len(shown) <= 80 else shown[:77] + "...")


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name)[:100].casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {quoted(name)}.{hint} Known: {', '.join(names) or 'none'}.")
