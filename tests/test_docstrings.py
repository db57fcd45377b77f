"""Each public name documents its arguments, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import abtasep as ab


def undocumented(function, text):
    """The arguments of `function` that have no entry in the docstring `text`."""
    entries = re.findall(r"^\**(\w+(?:, \w+)*)(?: :|$)", text, re.M)
    documented = {name for entry in entries for name in entry.split(", ")}
    return inspect.signature(function).parameters.keys() - documented - {"self"}


def public_methods(kind):
    methods = inspect.getmembers(kind, inspect.isfunction)
    return [method for name, method in methods if not name.startswith("_")]


def test_a_missing_argument_is_noticed():
    assert undocumented(lambda sites, cars, time: None, "sites, cars : int\n    In time.") == {"time"}


@pytest.mark.parametrize("name", ab.__all__)
def test_every_argument_is_documented(name):
    value = getattr(ab, name)
    text = inspect.getdoc(value)
    if inspect.isclass(value):
        for method in public_methods(value):
            assert method.__doc__, method
            assert not undocumented(method, inspect.getdoc(method)), method
        # Users receive these, and do not make them.
        if issubclass(value, ab.Result | Exception):
            return
    elif inspect.signature(value).return_annotation is not None:
        assert "Returns\n-------" in text
    assert not undocumented(value, text)


@pytest.mark.parametrize("name", ab.__all__)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(getattr(ab, name), name, globs={"ab": ab}):
        runner.run(test)
    assert (runner.failures, runner.tries > 0) == (0, True)
