"""A path means the same to the code that writes it and to the code that reads it."""

import pytest

from abtasep._support.results import make_table
from abtasep._support.storage import Store, load_table, remove_store


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("path", "place"), [("~/a.json", "home/a.json"), ("~old.json", "~old.json")])
def test_a_table_loads_from_the_path_that_saved_it(tmp_path, path, place):
    make_table([{"flow": 0.25}]).save(path)
    assert (tmp_path / place).is_file()
    assert load_table(path).column("flow") == [0.25]


def test_a_checkpoint_folder_may_begin_with_a_tilde(tmp_path):
    Store("~old.checkpoint", {}, seed=1, is_seed_chosen=True).put("point-1", {"flow": 0.25})
    assert (tmp_path / "~old.checkpoint").is_dir()
    remove_store("~old.checkpoint")
    assert not (tmp_path / "~old.checkpoint").exists()
