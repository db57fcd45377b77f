"""Put a command line, as people type it, into the one spelling that argparse knows."""

import os
import re
from collections.abc import Mapping, Sequence

from abtasep._support.words import find_word
from abtasep.cli.grammar import COMMANDS, SHORT_FLAGS, Option, options_of

_WITHOUT_COMMAND = ("--help", "-h", "--version")
_END_OF_FLAGS = "--"
# These may hold several numbers, which a user may leave unquoted: --density 0.1 0.2.
_FLAGS_OF_LISTS = ("--density", "--sites", "--flow", "--theta", "--parameter")
_PART_OF_A_LIST = re.compile(r"-?\.?\d[\d.,;:/%_eE^+-]*\]?|%")
_FLAGS_BY_KIND = ("--cars", "--mix")
_KIND_SETTING = re.compile(r"\w+=[\d.][\d./%,;=\w]*(?<!\.toml)")
_NEGATIVE = re.compile(r"-\.?\d")
_SETTING = re.compile(r"\w+=.+")


def _usual_flag(word: str, known: Sequence[str]) -> str:
    """A flag such as --Burn_In=5 as --burn-in=5. Any other word is left alone."""
    flag, equals, value = word.partition("=")
    flag = re.sub(r"^(?:[—–−][-–−]?|-[–−])(?=[A-Za-z]{2})", "--", flag)  # as a word processor or a PDF has it
    usual = find_word(flag, known) if flag.startswith("-") else None
    return SHORT_FLAGS.get(usual, usual) + equals + value if usual else word


def _with_values_joined(words: Sequence[str], options: Mapping[str, Option]) -> list[str]:
    """Join numbers to their flag. Else argparse takes -1:1:5 for a flag, and the second of a list for a model."""
    joined: list[str] = []
    for word in words:
        flag, has_value, _ = joined[-1].partition("=") if joined else ("", "", "")
        takes_value = flag in options and flag.startswith("-") and options[flag].get("action") != "store_true"
        may_go_on = has_value and flag in _FLAGS_OF_LISTS and not os.path.isfile(word)
        if takes_value and not has_value and (_NEGATIVE.match(word) or not word.startswith("-")):
            joined[-1] += f"={word}"
        elif may_go_on and _PART_OF_A_LIST.fullmatch(word):
            would_subtract = word.startswith("-") and not joined[-1].endswith((",", ";", "="))
            joined[-1] += f"; {word}" if would_subtract else f" {word}"
        elif may_go_on and flag == "--parameter" and word.startswith("="):  # -p gamma = 2
            joined[-1] += word
        elif may_go_on and flag == "--parameter" and _SETTING.fullmatch(word):  # -p gamma=2 delta=3
            joined.append(f"{flag}={word}")
        elif has_value and flag in _FLAGS_BY_KIND and _KIND_SETTING.fullmatch(word):  # --cars F=3 S=2
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _with_kinds_joined(words: Sequence[str]) -> list[str]:
    """Make --cars F=3 --cars S=2 one option. Else argparse keeps only the last, though -p repeats in just this way."""
    joined: list[str] = []
    places: dict[str, int] = {}
    for word in words:
        flag, _, value = word.partition("=")
        if flag not in _FLAGS_BY_KIND or "=" not in value:
            joined.append(word)
        elif flag in places:
            joined[places[flag]] += f",{value}"
        else:
            places[flag] = len(joined)
            joined.append(word)
    return joined


def respelled(arguments: Sequence[str]) -> list[str]:
    """Return the arguments with the command and its flags in their usual spelling, and each value with its flag."""
    command = find_word(arguments[0], COMMANDS) if arguments else None
    if command is None:
        return [_usual_flag(word, _WITHOUT_COMMAND) for word in arguments]
    options = options_of(COMMANDS[command])
    end = arguments.index(_END_OF_FLAGS) if _END_OF_FLAGS in arguments else len(arguments)
    flags = [*options, *SHORT_FLAGS, *_WITHOUT_COMMAND]
    words = [_usual_flag(word, flags) for word in arguments[1:end]]
    return [command, *_with_kinds_joined(_with_values_joined(words, options)), *arguments[end:]]
