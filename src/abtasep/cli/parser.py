"""Read a command line by the `grammar`. A mistake gets one line, with the nearest word that would do."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from typing import NoReturn

from abtasep._support.errors import unknown
from abtasep._support.words import find_word
from abtasep._version import __version__
from abtasep.cli.grammar import COMMANDS, SHORT_FLAGS, Command, options_of
from abtasep.cli.showing import Status
from abtasep.cli.spellings import respelled


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(Status.BAD_INPUT, f"{self.prog}: {message} (see {self.prog} --help)\n")

    def _check_value(self, action: argparse.Action, value: object) -> None:
        # argparse's own hook, replaced so that the message suggests the nearest choice.
        if action.choices is not None and value not in action.choices:
            self.error(str(unknown(action.dest, value, action.choices)))


def _choice(choices: list[str], typed: str) -> str:
    return find_word(typed, choices) or typed


def _add_options(parser: argparse.ArgumentParser, command: Command) -> None:
    for flag, option in options_of(command).items():
        short_flags = [short for short, long in SHORT_FLAGS.items() if long == flag]
        action = parser.add_argument(*short_flags, flag, **option)
        if "choices" in option:
            action.type = partial(_choice, option["choices"])


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Return the options, with the command's name as `command`; or exit with a message."""
    parser = _Parser(prog="abtasep", description="Derive, compute and simulate stochastic traffic models.")
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, command in COMMANDS.items():
        # Abbreviations would stop working as options are added.
        subparser = subparsers.add_parser(
            name, help=command.summary, description=command.summary, allow_abbrev=False
        )
        _add_options(subparser, command)
    options, unrecognised = parser.parse_known_args(
        respelled(sys.argv[1:] if arguments is None else arguments)
    )
    if options.command is None:
        parser.print_help()
        parser.exit(Status.BAD_INPUT)
    if unrecognised:
        subparser = subparsers.choices[options.command]
        subparser.error(str(unknown("option", unrecognised[0], subparser._option_string_actions)))
    return options
