"""The exceptions and the warning that this package raises, and the wording that they share."""

import difflib
import sys
import warnings
from collections.abc import Callable, Iterable

_LONGEST_QUOTE = 80  # characters, so that a message stays near one line
_LONGEST_COMPARED = 100  # characters; comparing names takes time that grows as the square of their length
_LEAST_LIKENESS = 0.5  # difflib's ratio; a little below its default, since names here are short


class AbtasepError(Exception):
    """Base of every error that names its cause. The command prints it without a traceback.

    Examples
    --------
    >>> try:
    ...     ab.load_model("tasp")
    ... except ab.AbtasepError as error:
    ...     print(error)
    unknown model 'tasp'. Did you mean 'tasep'? ...
    """


class InputError(AbtasepError, ValueError):
    """A model, parameter, option or file is wrong. The command exits 2.

    Examples
    --------
    >>> try:
    ...     ab.exact("tasep", sites=4, cars=5)
    ... except ab.InputError as error:
    ...     print(error)
    more cars (5) than sites (4); a site holds one car at most
    """


class LimitError(InputError):
    """The job is well posed, but larger than a stated limit.

    Examples
    --------
    >>> try:
    ...     ab.exact("abtasep", sites=100, cars=50)
    ... except ab.LimitError as error:
    ...     print(error)
    this system has far too many states, ... The largest that would do at this density is ...
    """


class StorageError(InputError):
    """A file cannot be written, or a saved one cannot be trusted.

    Examples
    --------
    >>> try:
    ...     ab.load_table("missing.json")
    ... except ab.StorageError as error:
    ...     print(error)
    cannot read 'missing.json': ...
    """


class ConvergenceError(AbtasepError, ArithmeticError):
    """A numerical method could not vouch for its result. The command exits 3.

    The input was not at fault, so code that catches `InputError` does not catch this.

    Examples
    --------
    >>> issubclass(ab.ConvergenceError, ab.AbtasepError), issubclass(ab.ConvergenceError, ab.InputError)
    (True, False)
    """


class InputWarning(UserWarning):
    """The input was accepted, but may not say what was meant. The command prints it as a warning, and goes on.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     queue = ab.QueueModel(departures=[{"rate": 1}, {"rate": 2, "when": "n > 3 and n < 2"}])
    >>> print(caught[0].message)
    departures entry 2 (rate 2) can have no effect: no n has n > 3 and n < 2
    """


def warn(message: str) -> None:
    """Issue an `InputWarning`, on the line of the user's program that led to it."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("abtasep."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, InputWarning, stacklevel=level)


def quoted(text: object) -> str:
    """Return a user's text for a message: in quotes, on one line, and short."""
    try:
        shown = str(text)
    except ValueError:  # Python limits the digits that it prints
        return "a number of thousands of digits"
    if len(shown) > _LONGEST_QUOTE:
        shown = shown[: _LONGEST_QUOTE - len("...")] + "..."
    return repr(shown)


def unknown(
    kind: str, name: object, known: Iterable[str], compared_as: Callable[[str], str] = str
) -> InputError:
    """Return the error for a `name` that is not among those `known`, with the nearest one suggested."""
    names = list(known)
    by_folded = {compared_as(candidate).casefold(): candidate for candidate in names}
    typed = compared_as(str(name)[:_LONGEST_COMPARED]).casefold()
    nearest = difflib.get_close_matches(typed, by_folded, n=1, cutoff=_LEAST_LIKENESS)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {quoted(name)}.{hint} Known: {', '.join(names) or 'none'}.")
