"""What a release shows to programs: its names, its flags, and the JSON of some commands.

`python tests/released.py FOLDER`, with a release on the path, records these. `test_released.py` compares them.
"""

import contextlib
import inspect
import io
import json
import re
import sys
from pathlib import Path

import abtasep as ab
from abtasep.cli import main

RECORDS = Path(__file__).parent / "data" / "released"
COMMANDS = (RECORDS / "commands.txt").read_text().splitlines()
OBSERVERS = ("SpaceTime", "Profile", "JamSizes", "LargestJam", "FlowHistogram", "Hysteresis", "LoopDetector")


def printed(*arguments):
    """The exit status of `abtasep ARGUMENTS`, and its standard output."""
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()):
        try:
            status = main(arguments)
        except SystemExit as stop:
            status = stop.code
    return status, output.getvalue()


def command_record(command):
    status, output = printed(*command.split(), "--json")
    return {"status": status, **json.loads(output or "{}")}


def flags():
    """By command, as its help lists them."""
    commands = re.findall(r"^    (\w+)", printed("--help")[1], re.M)
    helps = {name: printed(name, "--help")[1] for name in commands}
    return {
        name: re.findall(r"(?:^  |, )(--?[a-z][a-z-]*)(?= [A-Z\[ ]|,|$)", text, re.M)
        for name, text in helps.items()
    }


def arguments(function):
    """Each argument as [name, kind], and its default if it has one."""
    found = []
    for argument in inspect.signature(function).parameters.values():
        default = [] if argument.default is argument.empty else [repr(argument.default)]
        found.append([argument.name, argument.kind.name, *default])
    return found


def attributes(value):
    """The public ones: a method with its arguments, anything else with None."""
    found = {}
    for name in dir(value):
        if not name.startswith("_"):
            is_method = inspect.isfunction(inspect.getattr_static(value, name))
            found[name] = arguments(getattr(value, name)) if is_method else None
    return found


def names():
    """The arguments of each public function and class; for an exception, its public bases."""
    found = {}
    for name in ab.__all__:
        value = getattr(ab, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            found[name] = {"bases": [base.__name__ for base in value.__mro__[1:]]}
        else:
            found[name] = {"arguments": arguments(value)}
    return found


def _short_run(**more):
    return ab.simulate(sites=10, cars=3, time=5, burn_in=1, rng=0, **more)


# One object of each kind that a public function returns.
RESULTS = {
    "lattice model": lambda: ab.load_model("tasep"),
    "rule": lambda: ab.load_model("tasep").rules[0],
    "queue model": lambda: ab.load_model("mm1"),
    "entry": lambda: ab.load_model("mm1").entries[0],
    "table": lambda: ab.fundamental_diagram(method="jam", density=0.5),
    "simulation": _short_run,
    "recording": lambda: _short_run(observe=ab.SpaceTime(1)).recordings[0],
    "queue simulation": lambda: ab.simulate_alone("mm1", {"lambda": 0.5}, time=50, burn_in=1, rng=0),
    "exact solution": lambda: ab.exact(sites=4, cars=2),
    "derivation": lambda: ab.derive("mm1"),
    "jam theory": lambda: ab.jam_theory(),
    "jam interior": lambda: ab.jam_interior(),
    "wave theory": lambda: ab.wave_theory(),
    "wave": lambda: ab.wave(sites=200, density=0.5),
    "evolution": lambda: ab.solve_pde(density="0.8,0.2", time=0.1, sites=40, cells=8, samples=2),
    "numeric function": lambda: ab.NumericFunction([], [1]),
    "finding": lambda: ab.check("tasep", "flow = 2"),
    "report": lambda: ab.verify("flux-jacobian"),
    **{observer: getattr(ab, observer) for observer in OBSERVERS},
}


def record(folder):
    contents = {
        "names": names(),
        "flags": flags(),
        "results": {kind: attributes(make()) for kind, make in RESULTS.items()},
        "outputs": {command: command_record(command) for command in COMMANDS},
    }
    for name, entries in contents.items():
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
        Path(folder, f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(sys.argv[1])
