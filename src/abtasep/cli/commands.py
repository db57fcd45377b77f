"""One function for each command. `abtasep` loads its names on first use, which keeps start-up short."""

from argparse import Namespace
from functools import cache
from typing import Any

import abtasep
from abtasep._support.output import PLOT_SUFFIXES, check_output
from abtasep._support.results import make_table
from abtasep.cli.parser import OBSERVERS
from abtasep.cli.showing import (
    assignments,
    check_outputs,
    checkpointing,
    clear_checkpoint,
    given,
    refuse,
    show,
    show_recording,
    wrote,
)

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


def simulate(options: Namespace) -> int:
    check_outputs(options)
    model, parameters = _one_or_many(options.model), assignments(options.parameter)
    size = given(options, "sites cars density start")
    if not options.observe:
        refuse(options, "plot every", "needs something to record, such as --observe space-time")
    if options.alone or (
        "lambda" in parameters and not size and isinstance(abtasep.load_model(model), abtasep.QueueModel)
    ):
        refuse(
            options,
            "sites cars density start observe checkpoint",
            "is for a ring, and --alone runs one queue",
        )
        alone = abtasep.simulate_alone(model, parameters, progress=True, **given(options, _RUN))
        show(options, alone.table())
        return 0
    observers = [getattr(abtasep, OBSERVERS[options.observe])(options.every)] if options.observe else []
    saving = given(options, "checkpoint") if observers else checkpointing(options)
    settings = size | saving | given(options, f"{_RUN} kernel")
    result = abtasep.simulate(model, parameters, observe=observers, progress=True, **settings)
    if not observers:
        show(options, result.table())
        return clear_checkpoint(options)
    show_recording(options, result.recordings[0], result.table())
    return 0


def sweep(options: Namespace) -> int:
    check_outputs(options)
    parameters = assignments(options.parameter)
    if options.plot:
        from abtasep.methods.diagram.grid import read_grid
        from abtasep.methods.diagram.planner import DEFAULT_DENSITIES
        from abtasep.plot.sweep import check_axes

        check_axes(
            read_grid(
                options.model,
                parameters,
                options.density or DEFAULT_DENSITIES,
                ",".join(options.method) if options.method else None,
                options.sites,
            ).axes()
        )
    table = abtasep.sweep(
        options.model,
        parameters,
        method=",".join(options.method) if options.method else None,
        executor=options.scheduler,
        progress=True,
        **checkpointing(options),
        **given(options, f"density sites digits order {_RUN}"),
    )
    show(options, table, lambda: abtasep.plot_sweep(table))
    if table.meta["failures"]:
        return 3
    return clear_checkpoint(options)


def show_file(options: Namespace) -> None:
    check_outputs(options)
    table = abtasep.load_table(options.file)
    picture = abtasep.plot_table(table) if options.plot else None
    show(options, table, lambda: picture)


def exact(options: Namespace) -> None:
    check_outputs(options)
    result = abtasep.exact(
        _one_or_many(options.model),
        assignments(options.parameter),
        progress=True,
        **given(options, "sites cars density start digits rational symbolic current"),
    )
    deviations = cache(lambda: result.current_deviations(options.theta))
    special = {None: result.table, "full-gap": lambda: result.gap(merged=False), "current": deviations}
    table = (special.get(options.show) or getattr(result, options.show.replace("-", "_")))()
    if options.show is None and len(options.model) > 1:
        table.rows[0]["mean_lengths"] = result.mean_lengths().column("mean_length")
    show(options, table, lambda: abtasep.plot_table(deviations()))


def derive(options: Namespace) -> None:
    check_outputs(options)
    parameters = assignments(options.parameter)
    result = abtasep.derive(options.model, parameters)
    picture = abtasep.plot_state_graph(options.model, parameters) if options.plot else None
    text = result.latex() if options.latex else repr(result)
    show(options, result.table(latex=options.latex), lambda: picture, text)


def deviations(options: Namespace) -> None:
    check_outputs(options)
    settings = given(options, "density flow sites digits")
    table = abtasep.large_deviations(options.model, assignments(options.parameter), progress=True, **settings)
    show(options, table, lambda: abtasep.plot_table(table))


def wave(options: Namespace) -> None:
    check_outputs(options)
    result = abtasep.wave(
        options.model, assignments(options.parameter), **given(options, "density sites digits")
    )
    show(
        options,
        result.profile(options.profile) if options.profile else result.table(),
        lambda: abtasep.plot_wave(result),
    )


def pde(options: Namespace) -> None:
    check_outputs(options)
    settings = given(options, "density amplitude time sites cells samples replicas seed")
    show_recording(
        options, abtasep.solve_pde(options.model, assignments(options.parameter), progress=True, **settings)
    )


def check(options: Namespace) -> int:
    check_outputs(options)
    settings = given(options, "sites cars density seed depth timeout")
    finding = abtasep.check(options.model, options.statement, assignments(options.parameter), **settings)
    shown = ("statement", "verdict", "evidence", "counterexample", "symbolic", "numeric", "simulation")
    row = {name: getattr(finding, name) for name in (*shown, "clash")}
    show(options, finding.table(), text=repr(make_table([row])))
    return {"holds": 0, "false": 1}.get(finding.verdict, 3)


def verify(options: Namespace) -> int:
    from abtasep.verification.paper import REPORT_SUFFIXES, selected

    check_outputs(options)
    if options.list:
        refuse(options, "report", "needs verdicts: leave out --list")
        names = ("id", "section", "equation", "source", "statement")
        show(
            options,
            make_table({name: getattr(claim, name) for name in names} for claim in selected(options.claims)),
        )
        return 0
    if options.report:
        check_output(options.report, REPORT_SUFFIXES)
    result = abtasep.verify(*options.claims, progress=True, **given(options, "seed depth timeout"))
    if options.report:
        result.save_report(options.report)
        wrote(options.report)
    show(options, result.table(), text=repr(result))
    return (
        0 if result.passed else 1 if any(finding.derivation == "failed" for finding in result.findings) else 3
    )


def figure(options: Namespace) -> None:
    from abtasep import figures

    if options.name is None:
        refuse(options, "out source", f"needs a figure's name: {', '.join(figures.figure_names())}")
        rows = [{"name": name, "shows": figures.script(name).__doc__} for name in figures.figure_names()]
        return show(options, make_table(rows))
    if options.source:
        return print(figures.source(options.name), end="")
    draw, path = figures.script(options.name).draw, options.out or f"{options.name}.png"
    check_output(path, PLOT_SUFFIXES)
    abtasep.save_plot(draw(), path)
    options.out = None
    return show(options, make_table([{"figure": options.name, "file": path}]))
