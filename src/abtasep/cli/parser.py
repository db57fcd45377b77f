"""Read a command line by the `grammar`. A mistake gets one line, with the nearest word that would do."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

from abtasep._support.errors import unknown
from abtasep._version import __version__
from abtasep.cli.grammar import COMMANDS, SHARED_OPTIONS, Command
from abtasep.cli.showing import Status

_SHORT_FLAGS = {"--parameter": ["-p"]}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(Status.BAD_INPUT, f"{self.prog}: {message} (see {self.prog} --help)\n")

    def _check_value(self, action: argparse.Action, value: object) -> None:
        # argparse's own hook, replaced so that the message suggests the nearest choice.
        if action.choices is not None and value not in action.choices:
            self.error(str(unknown(action.dest, value, action.choices)))


def _add_options(parser: argparse.ArgumentParser, command: Command) -> None:
    options = dict(command.own)
    for flag in [*command.shared.split(), "--json", "--out"]:
        options.setdefault(flag, SHARED_OPTIONS[flag])
    for flag, option in options.items():
        parser.add_argument(*_SHORT_FLAGS.get(flag, []), flag, **option)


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
    options, unrecognised = parser.parse_known_args(arguments)
    if options.command is None:
        parser.print_help()
        parser.exit(Status.BAD_INPUT)
    if unrecognised:
        subparser = subparsers.choices[options.command]
        subparser.error(str(unknown("option", unrecognised[0], subparser._option_string_actions)))
    return options
