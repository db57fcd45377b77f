"""How a symbol's name is read: mu_a is mu with the subscript a, q12 is q with 12, and g' has a prime.

Anything else is one word. SymPy's own printers would read "a_b_c" as two subscripts, and "radot" as a dotted "ra".
"""

import re
from typing import NamedTuple

from sympy.printing.pretty.pretty_symbology import greek_unicode

# Those that differ from every Latin letter, and so have a command in LaTeX.
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK_LETTERS: dict[str, str] = {name: greek_unicode[name] for name in _GREEK_NAMES.split()}
GREEK_NAMES = {letter: name for name, letter in GREEK_LETTERS.items()}
# The paper's z_-, z_+ and mu_infinity.
SIGNS_IN_SUBSCRIPTS = {"minus": "−", "plus": "+", "infinity": "∞"}

_SUBSCRIPTED = re.compile(r"(?P<stem>[^\W\d_]+)(?:_(?P<subscript>\w+)|(?P<digits>\d+))")


class Name(NamedTuple):
    """The parts of a name. The subscript may be empty."""

    stem: str
    subscript: str
    primes: int


def split_name(name: str) -> Name:
    """Return the parts of a name, as they were typed."""
    bare = name.rstrip("'") or name
    primes = len(name) - len(bare)
    match = _SUBSCRIPTED.fullmatch(bare)
    if match is None:
        return Name(bare, "", primes)
    return Name(match["stem"], match["subscript"] or match["digits"], primes)


def as_shown(name: str) -> Name:
    """Return the parts of a name with Greek letters and signs put in. Names that look alike get the same."""
    stem, subscript, primes = split_name(name)
    return Name(
        GREEK_LETTERS.get(stem, stem), (GREEK_LETTERS | SIGNS_IN_SUBSCRIPTS).get(subscript, subscript), primes
    )
