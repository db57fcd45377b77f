"""The words on a picture: names as mathematics, a user's text as text, and titles."""

import re
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache

import sympy as sp
from matplotlib.mathtext import MathTextParser

from abtasep.symbolic.printing import as_latex

DENSITY = r"density $\rho$"
FLOW = r"flow $\phi$"
VARIANCE = r"sites $\times$ variance of $\phi$"

_MOST_DIGITS = 10  # of a parameter in a title
_FRACTION = re.compile(r"-?\d{1,99}/[1-9]\d{0,99}")  # within the range of a float
_LONGEST_TITLE = 74  # characters that fit across a panel
# What takes no room in mathtext. Of a command such as \mu one letter is left, as there is on the page.
_MARKUP = re.compile(r"\\mathrm|\\[A-Za-z]+(?=[A-Za-z])|[$_{}]")
# Latin, Greek and Cyrillic end here. Other scripts need a font of the user's, which Matplotlib consults only for a
# text with no mathematics in it.
_LAST_LETTER_OF_MATHTEXT = "\u052f"
# Matplotlib leaves a label out of the legend if it starts with "_". This space of no width goes before a user's name.
HIDDEN_SPACE = "\u200b"


def literal(text: object) -> str:
    """Return a user's text in a form that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def series_name(name: object) -> str:
    """Return a user's name as a label that every legend will show."""
    text = literal(name)
    return HIDDEN_SPACE + text if text.startswith("_") else text


def _is_in_math_fonts(text: str) -> bool:
    return all(character <= _LAST_LETTER_OF_MATHTEXT for character in text)


@lru_cache(maxsize=256)
def mathematics(formula: sp.Expr) -> str | None:
    """Return a formula as mathtext; or None if mathtext, which knows only part of LaTeX, cannot set it."""
    text = f"${as_latex(formula)}$"
    if not _is_in_math_fonts(text):
        return None
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return None
    return text


def symbol(name: str) -> str:
    """Return a parameter's name as a derivation sets it, such as μₐ for mu_a; or as text, if it is no formula."""
    return (name.isidentifier() and mathematics(sp.Symbol(name))) or literal(name)


def _number(value: object) -> str:
    """A parameter's value. Results hold 0.016 as "2/125", so a fraction that is a short decimal is written as one."""
    if isinstance(value, float):
        return f"{value:.{_MOST_DIGITS}g}"
    if isinstance(value, str) and _FRACTION.fullmatch(value):
        decimal = _number(float(Fraction(value)))
        if Fraction(decimal) == Fraction(value):
            return decimal
    return literal(value)


def _is(value: object) -> str:
    """What follows a parameter's name."""
    return " by site" if isinstance(value, list) else f" = {_number(value)}"


def mixture(meta: Mapping[str, object]) -> list[str]:
    """Return the share of each kind of car, such as "80% F", if the result is of a mixture."""
    mix = meta.get("mix")
    shares = {name: float(Fraction(share)) for name, share in mix.items()} if isinstance(mix, dict) else {}
    return [f"{100 * share:.3g}% {literal(name)}" for name, share in shares.items() if share]


def setting(name: str, value: object) -> str:
    """Return a parameter with its value, such as "γ = 0.5"."""
    return f"{symbol(name)}{_is(value)}"


def title_of(meta: Mapping[str, object]) -> str:
    """Return the model's name, and as many of its parameters as fit on one line."""
    model = str(meta.get("model", ""))
    if len(model) > _LONGEST_TITLE:
        return literal(model[:_LONGEST_TITLE]) + "…"
    parameters = meta.get("parameters")
    if not isinstance(parameters, dict):
        parameters = {}
    spell = symbol if _is_in_math_fonts(model + "".join(parameters)) else literal
    room = _LONGEST_TITLE - len(model)
    settings = []
    for words in mixture(meta) + [f"{spell(name)}{_is(value)}" for name, value in parameters.items()]:
        room -= len(_MARKUP.sub("", words)) + len(", ")
        if room < 0:
            settings.append("…")
            break
        settings.append(words)
    return f"{literal(model)}: {', '.join(settings)}" if settings else literal(model)


def with_error(value: float, error: float) -> str:
    """Return "value ± error" as mathtext, to the second digit of the error."""
    if not 0 < error < float("inf"):
        return f"${value:.3g}$"
    last_place = int(f"{error:.1e}".partition("e")[2]) - 1
    power = int(f"{max(abs(value), error):.1e}".partition("e")[2])
    if abs(power) <= 2:
        power = 0
    decimals = max(power - last_place, 0)
    numbers = rf"{value / 10**power:.{decimals}f} \pm {error / 10**power:.{decimals}f}"
    return rf"$({numbers}) \times 10^{{{power}}}$" if power else f"${numbers}$"
