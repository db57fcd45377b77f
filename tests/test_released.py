"""Programs written against a release keep working, and work that it saved resumes."""

import json
import pickle
import shutil

import pytest
import released

import abtasep as ab
from abtasep._support.storage import Store

FORMAT_1 = released.RECORDS.parent / "format-1"
# These hold sentences, which may be reworded, or the version.
NOT_PINNED = {"warnings", "warning", "evidence", "version"}
NOT_PINNED_IN_FINDINGS = {"symbolic", "numeric", "simulation", "detects"}


def recorded(name):
    return json.loads((released.RECORDS / f"{name}.json").read_text())


def breaks_a_call(old, new):
    """Whether a call that fitted the `old` arguments could fail, or mean something else, with the `new` ones."""
    in_order = [argument for argument in old if argument[1] != "KEYWORD_ONLY"]
    added = [argument for argument in new if argument not in old]
    return (
        new[: len(in_order)] != in_order
        or any(argument not in new for argument in old)
        or any(len(argument) < 3 for argument in added)
    )


def leaves(value, skipped, path=""):
    """Each number or text in nested JSON, by its path."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    found = {}
    for key, item in items:
        if key not in skipped:
            found |= leaves(item, skipped, f"{path}/{key}")
    return found


@pytest.mark.parametrize(
    "new",
    [
        [["b", "POSITIONAL_OR_KEYWORD"], ["c", "KEYWORD_ONLY", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD"], ["c", "KEYWORD_ONLY", "2"]],
        [["a", "POSITIONAL_OR_KEYWORD"], ["c", "KEYWORD_ONLY", "1"], ["d", "KEYWORD_ONLY"]],
        [["z", "POSITIONAL_OR_KEYWORD", "0"], ["a", "POSITIONAL_OR_KEYWORD"], ["c", "KEYWORD_ONLY", "1"]],
    ],
    ids=["renamed", "other default", "newly required", "moved"],
)
def test_a_changed_signature_is_noticed(new):
    assert breaks_a_call([["a", "POSITIONAL_OR_KEYWORD"], ["c", "KEYWORD_ONLY", "1"]], new)


def test_names_keep_their_arguments():
    today = released.names()
    for name, old in recorded("names").items():
        if "bases" in old:
            assert set(old["bases"]) <= set(today[name]["bases"]), name
        else:
            assert not breaks_a_call(old["arguments"], today[name]["arguments"]), name


@pytest.mark.parametrize(("kind", "old"), recorded("results").items(), ids=recorded("results"))
def test_results_keep_their_attributes(kind, old):
    today = released.attributes(released.RESULTS[kind]())
    assert old.keys() <= today.keys()
    for name, arguments in old.items():
        assert today[name] is None if arguments is None else not breaks_a_call(arguments, today[name]), name


def test_commands_keep_their_flags():
    today = released.flags()
    for command, flags in recorded("flags").items():
        assert set(flags) <= set(today[command]), command


@pytest.mark.parametrize("command", released.COMMANDS)
def test_commands_print_the_same_json(command, monkeypatch):
    # On a busy machine the usual few seconds could end before a counterexample has shrunk to the recorded one.
    monkeypatch.setattr("abtasep.verification.checking.numeric._SECONDS_TO_SHRINK", 60)
    skipped = NOT_PINNED | NOT_PINNED_IN_FINDINGS if command.startswith("check") else NOT_PINNED
    expected = leaves(recorded("outputs")[command], skipped) | recorded("corrected").get(command, {})
    record = released.command_record(command)
    if command == "models":  # the list is alphabetical, and grows
        record["rows"] = [row for row in record["rows"] if row["name"] in expected.values()]
    today = leaves(record, skipped)
    for path, value in expected.items():
        assert today[path] == (pytest.approx(value, rel=1e-7) if isinstance(value, float) else value), path


@pytest.fixture
def saved_epochs(monkeypatch):
    """The epoch of each run that is saved from now on. A run that starts afresh begins with 1."""
    epochs = []
    put = Store.put

    def noting(store, name, content):
        if name.startswith("run-"):
            epochs.append(content["epoch"])
        put(store, name, content)

    monkeypatch.setattr(Store, "put", noting)
    return epochs


LONG_RUN = {"sites": 100, "time": 20_000, "burn_in": 100, "workers": 1, "checkpoint_every": 0}


def test_a_half_done_simulation_of_the_release_resumes(tmp_path, saved_epochs):
    folder = shutil.copytree(FORMAT_1 / "half-simulation", tmp_path / "saved")
    result = ab.simulate(cars=30, checkpoint=folder, **LONG_RUN)
    unbroken = ab.load_table(FORMAT_1 / "half-simulation.json").rows[0]
    assert saved_epochs[0] == 3
    assert (result.events, result.flow) == (unbroken["events"], pytest.approx(unbroken["flow"], rel=1e-12))


def test_a_half_done_sweep_of_the_release_resumes(tmp_path, saved_epochs):
    folder = shutil.copytree(FORMAT_1 / "half-sweep", tmp_path / "saved")
    table = ab.sweep(density=[0.3, 0.6], method="jam,simulation", checkpoint=folder, **LONG_RUN)
    unbroken = ab.load_table(FORMAT_1 / "half-sweep.json")
    assert min(saved_epochs) == 3
    assert table.column("seed") == unbroken.column("seed")
    assert table.column("flow") == pytest.approx(unbroken.column("flow"), rel=1e-12)


def test_models_and_plain_results_that_the_release_pickled_still_load():
    found = pickle.loads((FORMAT_1 / "objects.pickle").read_bytes())
    assert found["table"].column("flow") == [0.25]
    assert found["simulation"].recordings[0]["density"].sum() == 6
    assert found["simulation"].configuration.count("A") == 2
    assert found["queue simulation"].table().rows[0]["events"] > 0
    assert repr(found["derivation"]) == repr(ab.derive("mm1"))
    for kind, model in (
        ("lattice", ab.load_model("abtasep", {"delta": 2})),
        ("queue", ab.load_model("example1")),
    ):
        assert ab.exact(found[kind], sites=5, cars=2).flow == ab.exact(model, sites=5, cars=2).flow


def test_a_diagram_ignores_the_settings_of_methods_that_it_does_not_run():
    table = ab.fundamental_diagram("tasep", density=0.5, method="jam", replicas=None, time=-1, order="0")
    assert (table.column("flow"), table.meta["order"]) == ([pytest.approx(0.25)], "0")
