"""One function for each command. `abtasep` loads its names on first use, which keeps start-up short."""

from argparse import Namespace
from typing import Any

import abtasep
from abtasep.cli.showing import assignments, check_outputs, given, refuse, show
from abtasep.results import make_table

_RUN = "time burn_in replicas seed workers"


def _one_or_many(names: list[str]) -> Any:
    return names if len(names) > 1 else names[0] if names else "abtasep"


def models(options: Namespace) -> None:
    from abtasep.models.files import model_text

    check_outputs(options)
    rows = []
    for model in map(abtasep.load_model, [options.model] if options.model else abtasep.builtin_models()):
        rows.append({"name": model.name, "kind": model.to_dict()["kind"], "description": model.description})
        if options.model:
            rows[-1]["text"] = model_text(options.model)
    show(options, make_table(rows), text=rows[0]["text"].rstrip() if options.model else None)


def fd(options: Namespace) -> None:
    if options.plot is None and not (options.json or options.out):
        options.plot = "fd.png"
    check_outputs(options)
    table = abtasep.fundamental_diagram(
        options.model,
        assignments(options.parameter),
        method=",".join(options.method) if options.method else None,
        progress=True,
        **given(options, f"density sites digits order {_RUN}"),
    )
    show(options, table, lambda: abtasep.plot_diagram(table))


def simulate(options: Namespace) -> None:
    check_outputs(options)
    model, parameters = _one_or_many(options.model), assignments(options.parameter)
    size = given(options, "sites cars density start")
    if options.alone or (
        "lambda" in parameters and not size and isinstance(abtasep.load_model(model), abtasep.QueueModel)
    ):
        refuse(options, "sites cars density start", "is for a ring, and --alone runs one queue")
        result = abtasep.simulate_alone(model, parameters, progress=True, **given(options, _RUN))
    else:
        result = abtasep.simulate(
            model, parameters, progress=True, **size, **given(options, f"{_RUN} kernel")
        )
    show(options, result.table())
