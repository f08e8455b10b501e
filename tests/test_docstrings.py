"""Every public name has a docstring in numpydoc's form, whose example runs.

An example may use `ew`, `np` and `Path`; `record`, ten minutes of three channels at 20 Hz with
modes at 2 and 5 Hz; and `modes`, which were identified from it. It runs in an empty folder.
"""

import doctest
import inspect
import re
from pathlib import Path

import dask
import numpy as np
import pytest

import eigenwatch as ew

NAMES = [name for name in ew.__all__ if name != "__version__"]


@pytest.fixture(scope="module")
def given():
    structure = ew.modal_structure([2, 5], [0.01, 0.01], [[1, 1], [0.8, -0.3], [0.4, -1]])
    record = ew.simulate(structure, rate_hz=20, samples=12_000).setups[0].samples.read(0, 12_000)
    with dask.config.set(scheduler="synchronous"):
        modes = ew.identify(record, rate_hz=20)
    return {"ew": ew, "np": np, "Path": Path, "record": record, "modes": modes}


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, given, tmp_path, monkeypatch, no_cluster):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(ew, name))
    example = doctest.DocTestParser().get_doctest(text, dict(given), name, None, None)
    assert "Examples\n--------" in text
    assert example.examples
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert not doctest.DocTestRunner(optionflags=flags).run(example).failed


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_is_explained(name):
    public = getattr(ew, name)
    if not inspect.isfunction(public):
        return
    section = inspect.getdoc(public).partition("Parameters\n----------\n")[2].split("\n---")[0]
    explained = set(re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section, re.M))))
    assert set(inspect.signature(public).parameters) - explained == set()
