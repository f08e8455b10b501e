"""Ingest never overwrites unasked, and never leaves half a store."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.catalog.records import read

# Forks once for each step on the file system that an ingest takes, and kills the child there.
KILL_AT_EVERY_STEP = """
import itertools, os, shutil, signal, sys
import numpy as np, zarr, zarr.codecs
from eigenwatch import ingest, open as open_campaign

store, has_old = os.path.abspath("out/a.zarr"), sys.argv[1] == "True"
records = {"old": np.load("old.npy"), "new": np.load("new.npy")}

def run(name, last_step):
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    steps = itertools.count()
    def count(event, arguments):
        changes = event in ("os.rename", "os.mkdir", "os.remove", "os.rmdir", "ctypes.dlsym")
        if (changes or event == "open" and "w" in str(arguments[1])) and next(steps) == last_step:
            os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(count)
    ingest(name + ".npy", store, rate=1, overwrite=True)
    os._exit(0)

def state():
    if not os.path.exists(store):
        return "none"
    samples = open_campaign(store).setups[0].samples
    values = samples.read(0, samples.n_rows)
    assert os.path.exists(store + "/setup_000/channel/zarr.json")
    return next(name for name, each in records.items() if np.array_equal(each, values))

open_campaign("old.npy", rate=1)
run("old", -1)
os.rename(store, "old.zarr")
for step in itertools.count(0, 1 if has_old else 7):
    shutil.rmtree("out")
    os.mkdir("out")
    if has_old:
        shutil.copytree("old.zarr", store)
    status = run("new", step)
    assert status in (0, -signal.SIGKILL)
    print(state(), flush=True)
    if status == 0:
        break
"""


@pytest.fixture
def records(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 70_000, 1)).astype("f4")
    for name, each in zip(("old", "new"), values, strict=True):
        np.save(tmp_path / f"{name}.npy", each)
    return values


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("has_old", [True, False])
def test_a_kill_at_any_step_leaves_a_whole_store_or_none(records, tmp_path, has_old):
    command = [sys.executable, "-B", "-c", KILL_AT_EVERY_STEP, str(has_old)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    states = done.stdout.split()
    switch = states.index("new")
    assert switch > 3
    assert set(states[:switch]) == {"old" if has_old else "none"}
    assert set(states[switch:]) == {"new"}


def test_a_store_is_replaced_only_when_asked_and_by_a_whole_one(records, tmp_path, cli):
    def ingest(*arguments):
        return cli("ingest", "--rate", 1, "-o", tmp_path / "a.zarr", *arguments)

    assert "Stored in" in ingest(tmp_path / "old.npy").stdout
    assert "--overwrite" in ingest(tmp_path / "new.npy").error()
    (tmp_path / "empty.csv").touch()
    assert "is empty" in ingest(tmp_path / "new.npy", tmp_path / "empty.csv", "--overwrite").error()
    np.testing.assert_array_equal(read(tmp_path / "a.zarr")[1], records[0])
    assert ingest(tmp_path / "new.npy", "--overwrite").status == 0
    np.testing.assert_array_equal(read(tmp_path / "a.zarr")[1], records[1])
    assert not list(tmp_path.glob(".*"))


def test_overwrite_never_replaces_records(records, tmp_path, cli):
    for output in (tmp_path, tmp_path / "old.npy"):
        outcome = cli("ingest", tmp_path / "new.npy", "--rate", 1, "-o", output, "--overwrite")
        assert "not a store" in outcome.error()
    np.testing.assert_array_equal(np.load(tmp_path / "old.npy"), records[0])


def test_info_describes_setups_and_what_keeps_them_from_merging(records, tmp_path, cli):
    described = cli(
        "info", tmp_path / "old.npy", tmp_path / "new.npy", "--rate=20", "--json"
    ).json()
    setups = [(s["name"], s["rate_hz"], s["samples"], s["channels"]) for s in described["setups"]]
    assert setups == [("old", 20, 70_000, ["ch0"]), ("new", 20, 70_000, ["ch0"])]
    assert "--references" in described["obstacles"][0]


def test_names_reach_the_terminal_as_plain_text(tmp_path, cli):
    (tmp_path / "a.csv").write_text("[bold]a b,\x1b[2Jb\n" + "1.5,2.5\n3.5,0.5\n" * 20)
    shown = cli("info", tmp_path / "a.csv", "--rate", 1).stdout
    assert "[bold]a b" in shown
    assert "\x1b" not in shown
