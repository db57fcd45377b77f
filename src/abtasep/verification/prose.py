"""Sentences of the built-in claims, which are written once and shown both as plain text and with mathematics.

Three marks are known. `$mu_a/3$` is mathematics, in the notation of `report.written`. `[rho-1]` names another claim.
A pair of backticks holds something that is typed, such as a command.
"""

import re

# Splitting at this gives words and marked pieces in turn.
MARKED_PIECE = re.compile(r"(\$[^$]+\$|`[^`]+`|\[[a-z][a-z0-9-]+\])")


class Prose(str):
    """A sentence without its marks, as tables and files give it. Reports read the marks from `marked`.

    A user's text is an ordinary `str`, and so nothing in it is ever taken for a mark.
    """

    marked: str

    def __new__(cls, marked: str) -> "Prose":
        prose = super().__new__(cls, MARKED_PIECE.sub(lambda piece: piece[0][1:-1], marked))
        prose.marked = marked
        return prose

    def __getnewargs__(self) -> tuple[str]:
        return (self.marked,)
