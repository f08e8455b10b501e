"""Runs inside one file are setups, blocks are one record, and neither is taken for channels."""

import json
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from nptdms import ChannelObject, TdmsWriter

import eigenwatch as ew
from eigenwatch.catalog.campaigns.read_plans import plan_campaign
from tests.catalog.readers.binary_forms import _mat73, uff58
from tests.catalog.records import NAMES, START, kinds_of, names_of, read, three_modes

VALUES = three_modes(600)
RUNS = [VALUES[:300, :2], VALUES[300:, :2]]
ZERO = np.datetime64(START.replace(tzinfo=None))


def _sweep(_):
    rows = [(*run.T, speed) for run, speed in zip(RUNS, (0.0, 12.5), strict=True)]
    return {"sweep": np.array(rows, [(key, object) for key in ("pitch", "plunge", "airspeed")])}


def _tdms(groups, seconds=None):
    def write(path):
        with TdmsWriter(path) as writer:
            for k, (group, run) in enumerate(zip(groups, RUNS, strict=True)):
                start = (
                    {"wf_start_time": ZERO + np.timedelta64(k * seconds, "s")} if seconds else {}
                )
                timing = {"wf_increment": 0.02} | start
                columns = zip("ab", run.T.copy(), strict=True)
                writer.write_segment([ChannelObject(group, n, c, timing) for n, c in columns])

    return write


def _hdf5(pattern):
    def write(path):
        with h5py.File(path, "w") as file:
            for number, run in zip((9, 10), RUNS, strict=True):
                file[pattern.format(number)] = run

    return write


def _zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        for number, run in zip((9, 10), RUNS, strict=True):
            archive.writestr(f"../{number}.csv", pd.DataFrame(run, None, ["a", "b"]).to_csv())
        archive.writestr("notes.txt", "Windy, 12 degrees.")


def _zipped_sweep(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("sweep.mat", "w") as file:
        scipy.io.savemat(path.with_name("inner.mat"), _sweep(None))
        file.write(path.with_name("inner.mat").read_bytes())


def _npz(path):
    with path.open("wb") as file:
        np.savez(file, acc_test1=RUNS[0], acc_test2=RUNS[1])


@pytest.mark.parametrize(
    "write",
    [
        lambda path: scipy.io.savemat(path, _sweep(None), do_compression=True),
        lambda path: _mat73(_sweep)(path, VALUES),
        lambda path: scipy.io.savemat(path, {"run1": RUNS[0], "run2": RUNS[1]}),
        lambda path: path.write_text(json.dumps({"runs": [{"y": r.tolist()} for r in RUNS]})),
        lambda path: [uff58(path, run) for run in RUNS],
        _tdms(["Run 1", "Run 2"]),
        _tdms(["morning", "noon"], seconds=3600),
        _hdf5("Measurement_{}/acc"),
        _hdf5("2024-03-{:02}"),
        _npz,
        _zip,
        _zipped_sweep,
    ],
)
def test_runs_are_setups(tmp_path, write):
    write(tmp_path / "file.dat")
    setups = ew.open(tmp_path / "file.dat", rate=50).setups
    assert len({setup.name for setup in setups}) == 2
    for setup, run in zip(setups, RUNS, strict=True):
        np.testing.assert_array_equal(setup.samples.read(0, 300), run)


def test_a_run_keeps_its_numbers_and_can_be_chosen(tmp_path):
    scipy.io.savemat(path := tmp_path / "wing.mat", _sweep(None))
    plans = plan_campaign(path, {}).setups
    assert [(p.name, p.fields) for p in plans] == [
        ("wing 1", {"airspeed": 0}),
        ("wing 2", {"airspeed": 12.5}),
    ]
    np.testing.assert_array_equal(read(path, rate=50, variable="sweep/2")[1], RUNS[1])
    assert [names_of(s) for s in ew.open(path, rate=50, variable="pitch").setups] == [["pitch"]] * 2


@pytest.mark.parametrize("write", [_hdf5("chunk{}/acc"), _tdms(["Block 9", "Block 10"], seconds=6)])
def test_blocks_are_one_record(tmp_path, write):
    write(tmp_path / "file")
    setup, values = read(tmp_path / "file", rate=50)
    np.testing.assert_array_equal(values, VALUES[:, :2])
    assert kinds_of(setup) == ["blocks"]


def test_groups_that_may_be_runs_are_channels_with_a_finding(tmp_path):
    _tdms(["north", "south"])(tmp_path / "a.tdms")
    setup, _ = read(tmp_path / "a.tdms")
    assert (len(setup.channels), kinds_of(setup)) == (4, ["variable"])


def test_an_interrupted_tdms_file_is_read_as_far_as_it_goes(tmp_path):
    _tdms(["deck", "deck"])(path := tmp_path / "a.tdms")
    content = bytearray(path.read_bytes())
    last = content.rindex(b"TDSm")
    content[last + 12 : last + 20] = b"\xff" * 8
    path.write_bytes(content)
    setup, values = read(path)
    np.testing.assert_array_equal(values, VALUES[:, :2])
    assert kinds_of(setup) == ["interrupted"]


def test_vectors_are_not_dropped_for_their_names(tmp_path):
    columns = dict(zip(["SR", "T", "T0"], VALUES.T, strict=True))
    scipy.io.savemat(tmp_path / "a.mat", columns | {"L": -VALUES[:, 0], "Fs": np.full(600, 50)})
    setup, _ = read(tmp_path / "a.mat")
    assert (names_of(setup), setup.rate_hz) == (["SR", "T", "T0", "L"], 50)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("is_table", [False, True])
@pytest.mark.filterwarnings("ignore")  # mat-io's, about pandas and the precision of dates
def test_matlab_strings_dates_tables_and_sparse_matrices(tmp_path, version, is_table):
    import matio

    dates = ZERO + np.arange(600) * np.timedelta64(20, "ms")
    variables = {
        "y": VALUES,
        "names": np.array([NAMES], np.dtypes.StringDType()),
        "when": dates[:, None],
        "K": scipy.sparse.eye_array(700, format="csc"),
    }
    if is_table:
        variables = {"log": pd.DataFrame({"when": dates} | dict(zip(NAMES, VALUES.T, strict=True)))}
    matio.save_to_mat(str(tmp_path / "a.mat"), variables, version=version)
    setup, values = read(tmp_path / "a.mat")
    np.testing.assert_array_equal(values, VALUES)
    assert (names_of(setup), setup.rate_hz, setup.start_time) == (NAMES, 50, START)


def test_testlab_values_are_in_si_units(tmp_path):
    signal = {
        "x_values": {"start_value": 0.0, "increment": 0.02, "quantity": {"label": "s"}},
        "y_values": {"values": VALUES, "quantity": {"label": "g"}},
        "function_record": {"name": np.array(NAMES, object)},
    }
    scipy.io.savemat(tmp_path / "a.mat", {"Signal": signal})
    setup, _ = read(tmp_path / "a.mat")
    assert (names_of(setup), setup.rate_hz, setup.channels[0].unit) == (NAMES, 50, "m/s²")


def test_a_fault_in_an_archive_names_the_member(tmp_path, cli):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("deck.csv", "a,b\n" + "0.5,1.5\n" * 30 + "0.5,x\n0.5,1.5\n")
    assert "a.zip/deck.csv, line 32" in cli("info", tmp_path / "a.zip", "--rate", 1).error()
