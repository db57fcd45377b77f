"""One function for each command. Heavy modules are imported only where they are used, which keeps start-up short."""

from argparse import Namespace
from collections.abc import Callable
from functools import cache
from pathlib import Path

import abtasep
from abtasep._support.output import PLOT_SUFFIXES, TABLE_SUFFIXES, check_output
from abtasep._support.results import Table, make_table
from abtasep._support.words import read_word
from abtasep.cli.grammar import OBSERVERS
from abtasep.cli.options import (
    check_outputs,
    checkpoint_folder,
    clear_checkpoint,
    given,
    methods_of,
    models_of,
    parameters_of,
    refuse,
)
from abtasep.cli.showing import Status, show, show_recording, wrote

_TRAFFIC = ("sites", "cars", "mix", "density")
_RUN = ("time", "burn_in", "replicas", "seed", "workers")
_DIAGRAM = (*_TRAFFIC, "digits", "order", *_RUN)
_SYSTEM = (*_TRAFFIC, "start")
_SHOWN_OF_A_FINDING = (
    *("statement", "understood", "verdict", "evidence", "counterexample"),
    *("symbolic", "numeric", "simulation", "clash"),
)
_LISTED_OF_A_CLAIM = ("id", "section", "equation", "source", "statement")


def _models(options: Namespace) -> Status:
    from abtasep.models.files import model_text

    check_outputs(options)
    models = map(abtasep.load_model, [options.model] if options.model else abtasep.builtin_models())
    rows = [
        {"name": each.name, "kind": each.to_dict()["kind"], "description": each.description}
        for each in models
    ]
    if options.model:
        text = model_text(options.model)
        show(options, make_table([rows[0] | {"text": text}]), text=text.rstrip())
    else:
        show(options, make_table(rows))
    return Status.DONE


def _fd(options: Namespace) -> Status:
    if options.plot is None and not (options.json or options.out):
        options.plot = "fd.png"
    check_outputs(options)
    table = abtasep.fundamental_diagram(
        options.model,
        parameters_of(options),
        method=methods_of(options),
        progress=True,
        **given(options, *_DIAGRAM),
    )
    show(options, table, lambda: abtasep.plot_diagram(table))
    return Status.DONE


def _is_one_queue_alone(options: Namespace) -> bool:
    """A queue with an arrival rate and no size is taken to stand alone, even without --alone."""
    if options.alone:
        return True
    if not options.parameter or given(options, *_SYSTEM) or len(options.model) != 1:
        return False
    model = abtasep.load_model(options.model[0], parameters_of(options))
    return isinstance(model, abtasep.QueueModel) and "lambda" in model._chosen


def _simulate_alone(options: Namespace) -> None:
    refuse(options, *_SYSTEM, "observe", "checkpoint", because="is for a ring, and --alone runs one queue")
    model = models_of(options)
    if not isinstance(model, str):
        raise abtasep.InputError("--alone runs one queue: give one model")
    result = abtasep.simulate_alone(model, parameters_of(options), progress=True, **given(options, *_RUN))
    show(options, result.table())


def _simulate(options: Namespace) -> Status:
    check_outputs(options)
    if not options.observe:
        refuse(options, "plot", "every", because="needs something to record, such as --observe space-time")
    if _is_one_queue_alone(options):
        _simulate_alone(options)
        return Status.DONE
    observers = [getattr(abtasep, OBSERVERS[options.observe])(options.every)] if options.observe else []
    result = abtasep.simulate(
        models_of(options),
        parameters_of(options),
        observe=observers,
        # A recording cannot be saved half done, so --out alone asks for no checkpoint then.
        checkpoint=options.checkpoint if observers else checkpoint_folder(options),
        progress=True,
        **given(options, *_SYSTEM, *_RUN, "kernel", "checkpoint_every"),
    )
    if observers:
        show_recording(options, result.recordings[0], result.table())
    else:
        show(options, result.table())
        clear_checkpoint(options)
    return Status.DONE


def _check_sweep_can_be_drawn(options: Namespace) -> None:
    from abtasep.methods.diagram.grid import read_grid
    from abtasep.plot.sweep import check_axes

    grid = read_grid(options.model, parameters_of(options), methods_of(options), **given(options, *_TRAFFIC))
    check_axes(grid.axes())


def _sweep(options: Namespace) -> Status:
    check_outputs(options)
    if options.plot:
        _check_sweep_can_be_drawn(options)
    table = abtasep.sweep(
        options.model,
        parameters_of(options),
        method=methods_of(options),
        executor=options.scheduler,
        checkpoint=checkpoint_folder(options),
        progress=True,
        **given(options, *_DIAGRAM, "checkpoint_every"),
    )
    show(options, table, lambda: abtasep.plot_sweep(table))
    if table.meta["failures"]:
        return Status.UNDECIDED
    clear_checkpoint(options)
    return Status.DONE


def _show(options: Namespace) -> Status:
    check_outputs(options)
    table = abtasep.load_table(options.file)
    if options.plot:
        picture = abtasep.plot_table(table)  # first, so that a table with no picture prints nothing
        show(options, table, lambda: picture)
    else:
        show(options, table)
    return Status.DONE


def _exact(options: Namespace) -> Status:
    check_outputs(options)
    settings = given(options, *_SYSTEM, "digits", "rational", "symbolic", "current")
    result = abtasep.exact(models_of(options), parameters_of(options), progress=True, **settings)

    @cache
    def deviations() -> Table:
        return result.current_deviations(options.theta)

    if options.show is None:
        table = result.table()
        if len(options.model) > 1:
            table.rows[0]["mean_lengths"] = result.mean_lengths().column("mean_length")
    elif options.show == "full-gap":
        table = result.gap(merged=False)
    elif options.show == "current":
        table = deviations()
    else:
        table = getattr(result, options.show.replace("-", "_"))()
    draws_profile = options.show == "profile" and not options.current
    show(options, table, lambda: abtasep.plot_table(table if draws_profile else deviations()))
    return Status.DONE


def _derive(options: Namespace) -> Status:
    from abtasep.methods.derivation.result import NOTE_SUFFIXES

    note_file = None
    if options.out is not None:
        check_output(options.out, TABLE_SUFFIXES + NOTE_SUFFIXES)
        if Path(options.out).suffix.lower() in NOTE_SUFFIXES:
            note_file = options.out
            options.out = None  # it is no file for the table
    check_outputs(options)
    parameters = parameters_of(options)
    result = abtasep.derive(options.model, parameters, **given(options, "mix"))
    # First, since a model may have no picture, and a closed pipe must not cost the note.
    picture = abtasep.plot_state_graph(options.model, parameters) if options.plot else None
    if note_file:
        result.save(note_file, full=options.full)
        wrote(note_file)
    if options.json:
        text = None
    elif options.latex:
        text = result.latex(full=options.full)
    else:
        text = result.text(full=options.full, ascii=options.ascii or None)
    show(options, result.table(latex=options.latex), (lambda: picture) if picture else None, text)
    return Status.DONE


def _deviations(options: Namespace) -> Status:
    check_outputs(options)
    settings = given(options, "density", "flow", "sites", "digits")
    table = abtasep.large_deviations(options.model, parameters_of(options), progress=True, **settings)
    show(options, table, lambda: abtasep.plot_table(table))
    return Status.DONE


def _wave(options: Namespace) -> Status:
    check_outputs(options)
    wave = abtasep.wave(options.model, parameters_of(options), **given(options, "density", "sites", "digits"))
    table = wave.profile(options.profile) if options.profile else wave.table()
    show(options, table, lambda: abtasep.plot_wave(wave))
    return Status.DONE


def _pde(options: Namespace) -> Status:
    check_outputs(options)
    settings = given(options, "density", "amplitude", "time", "sites", "cells", "samples", "replicas", "seed")
    show_recording(
        options, abtasep.solve_pde(options.model, parameters_of(options), progress=True, **settings)
    )
    return Status.DONE


def _check(options: Namespace) -> Status:
    check_outputs(options)
    settings = given(options, *_TRAFFIC, "seed", "depth", "timeout")
    finding = abtasep.check(options.model, options.statement, parameters_of(options), **settings)
    summary = {name: getattr(finding, name) for name in _SHOWN_OF_A_FINDING}
    if finding.symbolic == "refuted":  # which is heard only if the numeric witness has found nothing
        summary["note"] = "both witnesses judged your formula, and the numeric one could not see its error"
    show(options, finding.table(), text=repr(make_table([summary])))
    return {"holds": Status.DONE, "false": Status.FALSE}.get(finding.verdict, Status.UNDECIDED)


def _verify(options: Namespace) -> Status:
    from abtasep.verification.paper import REPORT_SUFFIXES, selected

    check_outputs(options)
    if options.list:
        refuse(options, "report", because="needs verdicts: leave out --list")
        claims = selected(options.claims)
        show(
            options,
            make_table({name: getattr(claim, name) for name in _LISTED_OF_A_CLAIM} for claim in claims),
        )
        return Status.DONE
    if options.report:
        check_output(options.report, REPORT_SUFFIXES)
    result = abtasep.verify(*options.claims, progress=True, **given(options, "seed", "depth", "timeout"))
    if options.report:
        result.save_report(options.report)
        wrote(options.report)
    show(options, result.table(), text=repr(result))
    if result.passed:
        return Status.DONE
    has_failed = any(finding.derivation == "failed" for finding in result.findings)
    return Status.FALSE if has_failed else Status.UNDECIDED


def _figure(options: Namespace) -> Status:
    from abtasep import figures

    names = figures.figure_names()
    if options.name is None:
        refuse(options, "out", "source", because=f"needs a figure's name: {', '.join(names)}")
        show(options, make_table({"name": name, "shows": figures.script(name).__doc__} for name in names))
    elif options.source:
        print(figures.source(options.name), end="")
    else:
        name = read_word("figure", options.name, names)
        script = figures.script(name)
        path = options.out or f"{name}.png"
        check_output(path, PLOT_SUFFIXES)
        abtasep.save_plot(script.draw(), path)
        options.out = None  # it named the picture, and is no file for the table below
        show(options, make_table([{"figure": name, "file": path}]))
    return Status.DONE


HANDLERS: dict[str, Callable[[Namespace], Status]] = {
    "fd": _fd,
    "simulate": _simulate,
    "sweep": _sweep,
    "exact": _exact,
    "derive": _derive,
    "deviations": _deviations,
    "wave": _wave,
    "pde": _pde,
    "check": _check,
    "verify": _verify,
    "figure": _figure,
    "show": _show,
    "models": _models,
}
