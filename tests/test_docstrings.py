"""Every public name has a whole numpydoc docstring and real types, and its examples run."""

import dataclasses
import doctest
import inspect
from typing import Any

import numpy as np
import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

from napari_kerneldetect import cli, core, io, plugin

# Our summaries start on the line of the quotes. The other sections stand only where they help.
NOT_ASKED = {"GL01", "GL02", "ES01", "SA01", "EX01"}


def public():
    for module in (core, io, plugin, cli):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if callable(thing):
                yield path, thing
            for member, value in vars(thing).items() if inspect.isclass(thing) else ():
                if (
                    member[0] != "_"
                    and inspect.isfunction(value)
                    and not any(hasattr(base, member) for base in thing.__bases__)
                ):
                    yield f"{path}.{member}", value
                elif member[0] != "_" and isinstance(value, classmethod):
                    yield f"{path}.{member}", value.__func__


PUBLIC = dict(public())


@pytest.mark.parametrize("path", PUBLIC)
def test_the_docstring_is_whole(path):
    faults = [
        fault
        for fault in validate(path)["errors"]
        if fault[0] not in NOT_ASKED
        and not (fault[0] == "PR01" and fault[1].count("'") == 2 * fault[1].count("'_"))
    ]
    assert faults == []
    if inspect.isfunction(thing := PUBLIC[path]) and (
        path.count(".") == 2 or "raise " in inspect.getsource(thing)
    ):
        assert NumpyDocString(inspect.getdoc(thing))["Raises"]
    if dataclasses.is_dataclass(thing):
        assert [each.name for each in dataclasses.fields(thing) if each.type is Any] == []


@pytest.mark.parametrize("path", [path for path in PUBLIC if ">>>" in (PUBLIC[path].__doc__ or "")])
def test_the_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {name: getattr(each, name) for each in (core, io, plugin, cli) for name in each.__all__}
    example = doctest.DocTestParser().get_doctest(
        PUBLIC[path].__doc__, {"np": np, **names}, path, None, 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0
