"""Compiled kernels are kept between runs, follow every edit, and outlive a faulty cache."""

import errno
import importlib
import os
import pkgutil
import subprocess
import sys
import time
from types import SimpleNamespace

import numba
import pytest
from numba.core.caching import CompileResultCacheImpl

import abtasep
from abtasep._support import jit
from abtasep._support.fingerprint import fingerprint

PARTS = """
from typing import NamedTuple
import numba
import numpy as np
from numba.extending import intrinsic
from abtasep._support.jit import inline, kernel

CONSTANT = 1
BY_MODULE = 10
DEEP = 100
TABLE = np.array([1000])

class Made(NamedTuple):
    first: int
    second: int

class Passed(NamedTuple):
    left: int
    right: int

@inline
def inlined(extra=10**4):
    return DEEP + TABLE[0] + extra

@kernel
def called():
    return 10**5

class Writer:
    def number(self):
        return 10**6

@intrinsic
def written(typing):
    return numba.int64(), lambda context, *_: context.get_constant(numba.int64, Writer().number())
"""
KERNELS = """
import toy_parts
from abtasep._support.jit import kernel
from toy_parts import CONSTANT, Made, called, inlined, written

@kernel
def total(passed):
    fields = Made(1, 2).first * 10**7 + passed[0].left * 10**8
    return CONSTANT + toy_parts.BY_MODULE + inlined() + called() + written() + fields
"""
TOTAL = 111_111_111


@pytest.fixture
def toy(tmp_path, monkeypatch, caplog):
    """A package of two files. Each `run` imports it anew, as a new process would."""
    (tmp_path / "toy_parts.py").write_text(PARTS)
    (tmp_path / "toy_kernels.py").write_text(KERNELS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def forget():
        sys.modules.pop("toy_parts", None)
        sys.modules.pop("toy_kernels", None)

    def edit(old, new):
        parts = (tmp_path / "toy_parts.py").read_text()
        assert parts.count(old) == 1
        (tmp_path / "toy_parts.py").write_text(parts.replace(old, new))

    def run(after_import=lambda: None):
        forget()
        caplog.clear()
        monkeypatch.setattr(jit, "_reported_faults", set())
        total = importlib.import_module("toy_kernels").total
        after_import()
        value = total((sys.modules["toy_parts"].Passed(1, 2),))
        return SimpleNamespace(value=value, was_kept=bool(total.stats.cache_hits), warnings=caplog.messages)

    cache = tmp_path / "__pycache__"
    yield SimpleNamespace(run=run, edit=edit, cache=cache, entries=lambda: sorted(cache.iterdir()))
    forget()


def assert_kept(run, value=TOTAL):
    assert (run.value, run.was_kept, run.warnings) == (value, True, [])


def assert_one_warning(run, words):
    assert (run.value, run.was_kept) == (TOTAL, False)
    (warning,) = run.warnings
    assert words in warning


# Each with what it adds to the total.
EDITS = [
    ("CONSTANT = 1", "CONSTANT = 2", 1),
    ("BY_MODULE = 10", "BY_MODULE = 20", 10),
    ("DEEP = 100", "DEEP = 200", 100),
    ("[1000]", "[2000]", 1000),
    ("extra=10**4", "extra=2 * 10**4", 10**4),
    ("+ extra", "- extra", -4 * 10**4),
    ("return 10**5", "return 2 * 10**5", 10**5),
    ("return 10**6", "return 2 * 10**6", 10**6),
    ("first: int\n    second", "second: int\n    first", 10**7),
    ("left: int\n    right", "right: int\n    left", 10**8),
]


def test_each_edit_in_another_file_reaches_the_kernel(toy):
    expected = TOTAL
    assert toy.run().value == expected
    for old, new, change in EDITS:
        toy.edit(old, new)
        expected += change
        assert toy.run().value == expected, new
        assert_kept(toy.run(), expected)


def test_an_edit_that_the_kernel_does_not_use_compiles_nothing(toy):
    toy.run()
    toy.edit("CONSTANT = 1", "UNUSED = 5\nCONSTANT = 1")
    assert_kept(toy.run())


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_next(toy):
    assert toy.run(after_import=lambda: toy.edit("DEEP = 100", "DEEP = 200")).value == TOTAL
    assert toy.run().value == TOTAL + 100


def test_stale_entries_are_removed_and_those_in_use_stay(toy):
    toy.run()
    (toy.cache / "toy_kernels.total-6.py311.nbi").touch()
    for name in ("gone.kernel-0-0.nbc", ".cut-short.tmp", "other.pyc"):
        (toy.cache / name).touch()
    last_year = time.time() - 365 * 24 * 3600
    for file in toy.entries():
        if "total" not in file.name:
            os.utime(file, (last_year, last_year))
    toy.edit("DEEP = 100", "DEEP = 200")
    toy.run(after_import=lambda: sys.modules["toy_parts"].called())
    names = [file.name.split("-")[0] for file in toy.entries()]
    assert names == ["other.pyc", "toy_kernels.total", "toy_parts.called"]
    assert sys.modules["toy_parts"].called.stats.cache_hits


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-100], flip_a_bit])
def test_a_damaged_cache_warns_once_and_heals(toy, damage):
    toy.run()
    for entry in toy.entries():
        entry.write_bytes(damage(entry.read_bytes()))
    assert_one_warning(toy.run(), "was damaged")
    assert_kept(toy.run())


def test_a_full_disk_warns_once_and_leaves_no_part_of_a_file(toy, monkeypatch):
    def no_room(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(os, "fsync", no_room)
        assert_one_warning(toy.run(), "No space left on device")
    assert toy.entries() == []
    assert toy.run().warnings == []
    assert_kept(toy.run())


def test_with_no_folder_to_write_to_there_is_one_warning(toy, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "makedirs", read_only)
    assert_one_warning(toy.run(), "NUMBA_CACHE_DIR")


@pytest.mark.parametrize("method", ["__init__", "reduce", "rebuild"])
def test_a_numba_with_other_internals_still_gives_the_answer(toy, monkeypatch, method):
    if method == "rebuild":
        toy.run()
    monkeypatch.setattr(CompileResultCacheImpl, method, lambda: None)
    assert_one_warning(toy.run(), f"numba {numba.__version__}")


@pytest.mark.parametrize("hidden", ["import math", "HIDDEN.__class__"])
def test_a_kernel_whose_code_cannot_be_followed_is_not_kept(toy, hidden):
    toy.edit("return 10**6", f"{hidden}\n        return 10**6\nHIDDEN = object()")
    toy.run()
    assert_one_warning(toy.run(), "cannot be followed")


def test_less_optimised_code_is_kept_apart(toy, monkeypatch):
    toy.run()
    monkeypatch.setattr(numba.config, "OPT", type(numba.config.OPT)(1))
    assert not toy.run().was_kept


def fingerprints_of_the_package():
    kernels = {}
    for found in pkgutil.walk_packages(abtasep.__path__, "abtasep."):
        if found.name.split(".")[1] in ("models", "numeric", "sim"):
            members = vars(importlib.import_module(found.name)).items()
            kernels |= {(found.name, name): member for name, member in members if hasattr(member, "py_func")}
    return [fingerprint(kernels[name]) for name in sorted(kernels)]


def test_every_kernel_has_the_same_fingerprint_in_another_process():
    code = "import runpy, sys; print(*runpy.run_path(sys.argv[1])['fingerprints_of_the_package']())"
    elsewhere = subprocess.check_output([sys.executable, "-c", code, __file__], text=True).split()
    assert len(elsewhere) > 50
    assert elsewhere == fingerprints_of_the_package()
