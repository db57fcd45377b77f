"""The parser's place in a formula, and the errors that point at it."""

import re
from typing import NoReturn

from abtasep._support.errors import quoted
from abtasep.models.reading.numerals import separator_problem
from abtasep.models.reading.tokens import Token, fail_at

_LONGEST_SHOWN = 30  # characters of each part of a reading, so that both readings fit on a line or two
_ON_A_BAR = "a bar has two readings: in the paper it is one minus what is under it, and elsewhere a mean. Write it out"


class Cursor:
    """A position among the `tokens` of a `text`."""

    def __init__(self, text: str, tokens: list[Token]) -> None:
        self.text = text
        self.tokens = tokens
        self.position = 0

    @property
    def token(self) -> Token:
        """The next token to be read."""
        return self.tokens[self.position]

    @property
    def previous(self) -> Token:
        """The last token that was read."""
        return self.tokens[self.position - 1]

    @property
    def following(self) -> Token:
        """The token after the next, which must not be the end."""
        return self.tokens[self.position + 1]

    def advance(self) -> Token:
        """Move past the next token, and return it."""
        self.position += 1
        return self.previous

    def take(self, *wanted: str) -> str | None:
        """Move past the next token and return its text, if it is one of those wanted."""
        return self.advance().text if self.token.text in wanted else None

    def expect(self, wanted: str, problem: str) -> None:
        """Move past the next token, which must be the one wanted."""
        if self.token.text != wanted:
            self.fail_unexpected(problem)
        self.position += 1

    def typed_since(self, first: Token) -> str:
        """Return the text from a token to the last that was read, for a message."""
        typed = " ".join(self.text[first.start : self.previous.end].split())
        return typed if len(typed) <= _LONGEST_SHOWN else "..."

    def fail(self, problem: str, at: Token | None = None) -> NoReturn:
        """Raise an error that points at a token, by default the next."""
        fail_at(self.text, (at or self.token).start, problem)

    def fail_unexpected(self, problem: str) -> NoReturn:
        """Raise an error about the next token."""
        self.refuse_broken_number()
        token = self.token
        typed = self.text[token.start : token.end]
        if token.kind == "end":
            self.fail(f"the expression ends too soon: {problem}")
        if typed in (r"\bar", r"\overline"):
            self.fail(_ON_A_BAR)
        if re.fullmatch(r"\\[A-Za-z]+", typed):
            self.fail(f"the LaTeX command {typed} is not understood here")
        self.fail(f"{problem}, found {quoted(typed)}")

    def refuse_broken_number(self) -> None:
        """Refuse the next token if it is amid digits that commas or spaces break up, as in 1,5 or 2 500."""
        for digits in re.finditer(r"(?<![\d.])\d+(?:(?:,\d+)+|(?:\s\d{3})+)", self.text):
            if digits.start() < self.token.start < digits.end():
                self.fail(separator_problem(digits[0]))
