"""The commands and their options, as data. Values stay text here, so that the library reads them exactly."""

from typing import Literal, NamedTuple, TypedDict


class Option(TypedDict, total=False):
    """The keywords of argparse's `add_argument`."""

    action: str
    choices: list[str]
    const: str
    default: str | list[str]
    help: str
    metavar: str
    nargs: Literal["?", "*"]
    required: bool


class Command(NamedTuple):
    """`shared` lists flags of `SHARED_OPTIONS`. Every command also takes --json and --out."""

    summary: str
    shared: str
    own: dict[str, Option]


SHARED_OPTIONS: dict[str, Option] = {
    "--parameter": {
        "action": "append",
        "default": [],
        "metavar": "NAME=VALUE",
        "help": "set a parameter; repeats. NAME=@FILE gives one value for each site",
    },
    "--density": {"help": "cars per site"},
    "--sites": {"help": "cars + holes (default: the length of a list of rates, if there is one)"},
    "--cars": {"help": "the number of cars, or of each conserved kind, as F=3,S=2"},
    "--mix": {"help": "the share of each conserved kind of car, as F=0.8,S=0.2"},
    "--method": {
        "action": "append",
        "help": "a list of: simulation, exact, product-form, jam, car-queue, hydro, refined",
    },
    "--digits": {"help": "give this many digits, all of them right"},
    "--order": {"help": "the order of the refined theory"},
    "--time": {"help": "measured time of each replica (default: about a second of work)"},
    "--burn-in": {"help": "time before measuring starts"},
    "--replicas": {"default": "1", "help": "independent runs, pooled (default 1)"},
    "--seed": {"help": "a whole number that reproduces the run (default: drawn, and kept in meta)"},
    "--workers": {"help": "cores to use (default: all)"},
    "--start": {"help": "uniform, jam, or a configuration such as AOBO"},
    "--kernel": {"default": "auto", "help": "auto, thinning, car-lists or rejection-free"},
    "--alone": {"action": "store_true", "help": "one queue, with Poisson arrivals at rate -p lambda=VALUE"},
    "--checkpoint": {
        "metavar": "FOLDER",
        "help": "save work here, and resume from it (default with --out: FILE.checkpoint, until done)",
    },
    "--checkpoint-every": {"metavar": "SECONDS", "help": "time between a long run's checkpoints (default 5)"},
    "--depth": {"help": "multiply the points drawn and the length of the runs (default 1)"},
    "--timeout": {"help": "seconds for each witness, which is then undecided (default 120 at depth 1)"},
    "--plot": {"metavar": "FILE", "help": "draw the result as PNG, SVG or PDF"},
    "--json": {"action": "store_true", "help": 'print {"rows": [...], "meta": {...}} instead of a table'},
    "--out": {"metavar": "FILE", "help": "also write the rows as CSV or JSON"},
}
SHORT_FLAGS = {"-p": "--parameter"}
_RUN = "--time --burn-in --replicas --seed --workers"
_FIXED_SEED: Option = {"help": "of the points and the simulations (default 0)"}
_SAVING = "--checkpoint --checkpoint-every"
_LIST_OR_RANGE: Option = {"help": "a list such as 0.1,1/5, or START:STOP:COUNT"}
_MODEL: Option = {
    "nargs": "?",
    "default": "abtasep",
    "metavar": "MODEL",
    "help": "a built-in name (default abtasep) or a file",
}
_MODELS: Option = {
    "nargs": "*",
    "metavar": "MODEL",
    "help": _MODEL["help"] + "; several queues make a ring of unequal ones",
}

# What --observe takes, and the public class of each.
OBSERVERS = {
    "space-time": "SpaceTime",
    "profile": "Profile",
    "jam-sizes": "JamSizes",
    "largest-jam": "LargestJam",
    "flow-histogram": "FlowHistogram",
    "hysteresis": "Hysteresis",
    "loop-detector": "LoopDetector",
}
_EXACT_TABLES = "law flow-law species profile jams correlations queue-law mean-lengths gap full-gap current"


def _flag(summary: str) -> Option:
    return {"action": "store_true", "help": summary}


COMMANDS = {
    "fd": Command(
        "the fundamental diagram, by theory and simulation",
        f"--parameter --method --sites --cars --mix --digits --order {_RUN} --plot",
        {"model": _MODEL, "--density": _LIST_OR_RANGE},
    ),
    "simulate": Command(
        "simulate one point",
        f"--parameter --sites --cars --mix --density {_RUN} --start --kernel --alone --plot {_SAVING}",
        {
            "model": _MODELS,
            "--observe": {
                "choices": list(OBSERVERS),
                "metavar": "WHAT",
                "help": f"record one of: {' '.join(OBSERVERS)}",
            },
            "--every": {"help": "time between samples; for the loop detector, its window"},
        },
    ),
    "sweep": Command(
        "the diagram over a grid, or an open road's phases; -p, --density and --sites take a list or START:STOP:COUNT",
        f"--parameter --method --sites --cars --mix --digits --order {_RUN} --plot {_SAVING}",
        {
            "model": _MODEL,
            "--density": _LIST_OR_RANGE,
            "--scheduler": {"metavar": "ADDRESS", "help": "run the points on this Dask scheduler"},
        },
    ),
    "exact": Command(
        "solve a finite ring or an open road exactly",
        "--parameter --sites --cars --mix --density --digits --plot",
        {
            "model": _MODELS,
            "--start": {"help": "uniform, or a configuration such as AOBO, to choose among closed classes"},
            "--rational": _flag("give exact fractions"),
            "--symbolic": _flag("give formulas in the parameters left unset"),
            "--current": _flag("add current_variance; --plot draws the current's large deviations"),
            "--theta": {"default": "-1:1:21", "help": "tilts of the current, as a list or START:STOP:COUNT"},
            "--show": {
                "choices": _EXACT_TABLES.split(),
                "metavar": "TABLE",
                "help": f"one of: {_EXACT_TABLES}",
            },
        },
    ),
    "derive": Command(
        "derive a model's theory, as a worked note",
        "--parameter --mix",
        {
            "model": _MODEL,
            "--latex": _flag("print LaTeX, as a fragment"),
            "--full": _flag("write each formula out, with no abbreviations"),
            "--ascii": _flag("print no mathematical signs"),
            "--out": {
                "metavar": "FILE",
                "help": "also write the note as TEX, MD or HTML, or its formulas as CSV or JSON",
            },
            "--plot": {"metavar": "FILE", "help": "draw the queue's state graph"},
        },
    ),
    "deviations": Command(
        "the rate function K(flow | density) of a ring of queues",
        "--parameter --sites --digits --plot",
        {"model": _MODEL, "--density": _LIST_OR_RANGE, "--flow": _LIST_OR_RANGE},
    ),
    "wave": Command(
        "the travelling wave of the mean field, for -p eta= -p kappa= -p nu=, or the model's rates and --sites",
        "--parameter --sites --digits --plot",
        {
            "model": _MODEL,
            "--density": {"default": "0.7", "help": "the mean density (default 0.7)"},
            "--profile": {
                "nargs": "?",
                "const": "201",
                "metavar": "POINTS",
                "help": "give the densities along the ring",
            },
        },
    ),
    "pde": Command(
        "evolve the mean field on a ring",
        "--parameter --sites --seed --plot",
        {
            "model": _MODEL,
            "--density": {
                "required": True,
                "help": "the start: one value, or those of equal stretches, as 0.8,0.2",
            },
            "--amplitude": {"help": "add one period of a sine"},
            "--time": {"required": True, "help": "how long to evolve"},
            "--cells": {"help": "finite volumes (default: up to 500)"},
            "--samples": {"help": "times to record (default 200)"},
            "--replicas": {"help": "compare with the mean of this many simulations"},
        },
    ),
    "check": Command(
        "prove or refute a formula; exits 0 if it holds, 1 if it is false, 3 if undecided",
        "--parameter --sites --cars --mix --density --depth --timeout",
        {
            "model": {"metavar": "MODEL", "help": "a built-in name or a file"},
            "statement": {
                "metavar": "'QUANTITY = FORMULA'",
                "help": "flow, variance, current_variance, h, weight or weight_PHASE",
            },
            "--seed": _FIXED_SEED,
        },
    ),
    "verify": Command(
        "judge each statement of the paper; exits 0 if all of our derivations pass",
        "--depth --timeout",
        {
            "claims": {
                "nargs": "*",
                "metavar": "ID",
                "help": "claims; sections such as 2, 4.3, A; paper; or toolkit (default: all)",
            },
            "--report": {"metavar": "FILE", "help": "write one HTML page, or Markdown"},
            "--list": _flag("list the claims without judging them"),
            "--seed": _FIXED_SEED,
        },
    ),
    "figure": Command(
        "redraw one of the paper's figures, or list them",
        "",
        {
            "name": {"nargs": "?", "metavar": "NAME"},
            "--source": _flag("print the figure's script instead"),
            "--out": {"metavar": "FILE", "help": "PNG, SVG or PDF (default: NAME.png)"},
        },
    ),
    "show": Command(
        "print results saved as JSON, draw them again, or convert them",
        "--plot",
        {"file": {"metavar": "FILE"}},
    ),
    "models": Command(
        "list the built-in models, or print one",
        "",
        {"model": {"nargs": "?", "metavar": "MODEL", "help": "print this model's file"}},
    ),
}


def options_of(command: Command) -> dict[str, Option]:
    """Return all the arguments and flags of a command, its own first."""
    options = dict(command.own)
    for flag in [*command.shared.split(), "--json", "--out"]:
        options.setdefault(flag, SHARED_OPTIONS[flag])
    return options
