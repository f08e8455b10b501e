"""Files that would fill the disk or the memory, or never end, are refused in one line."""

import gzip
import shutil
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest

from benchmarks.limits import claiming_hdf5, claiming_netcdf, looped_cell, nested_cells
from eigenwatch.catalog.readers import hdf5
from eigenwatch.catalog.readers.text import body
from eigenwatch.catalog.schema import limits
from tests.catalog.readers.logger_forms import LOGGER_FORMS
from tests.catalog.records import kinds_of, read, three_modes

VALUES = three_modes(60)


def _deep_hdf5(path):
    with h5py.File(path, "w") as file:
        file["g/" * 100 + "data"] = VALUES


def _swollen(name):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(name, "x" * (2 << 20))

    return write


def _idle(line):
    return lambda path: path.write_bytes(
        gzip.compress(b"a,b\n" + b"0.1,0.2\n" * 2000) + gzip.compress(line * (3 << 20), 1)
    )


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        ("a.h5", claiming_hdf5, "claims 1,000,000,000,000"),
        ("a.nc", claiming_netcdf, "claims 1,000,000,000,000"),
        ("a.h5", _deep_hdf5, "nested more than 64"),
        ("a.h5", looped_cell, "loop"),
        ("a.mat", nested_cells(20_000, 1), "nested more than 64"),
        ("a.mat", nested_cells(1, 10**6), "limit of 8 GiB"),
        ("a.xlsx", _swollen("xl/workbook.xml"), "unpacks to"),
        ("a.zip", _swollen("a.csv"), "unpacks to"),
        ("a.csv.gz", _idle(b"\n"), "without a number"),
        ("a.toml", lambda path: path.write_text("a." * 30_000 + "b = 1"), "over 64 parts"),
        ("a.toml", lambda path: path.write_text("[" + '"a".' * 30_000 + "b]"), "over 64 parts"),
        ("a.json", lambda path: path.write_text("[" * 100_000), "nested too deeply"),
    ],
)
def test_one_line(tmp_path, cli, monkeypatch, name, write, words):
    # Smaller limits keep the files small; `benchmarks.limits` runs them at full size.
    monkeypatch.setattr(limits, "_HARMLESS_BYTES", 1 << 20)
    monkeypatch.setattr(body, "MAX_IDLE_BYTES", 1 << 20)
    write(tmp_path / name)
    message = cli("info", tmp_path / name, "--rate", 50).error()
    assert words in message
    assert "damaged" not in message


def test_a_group_that_is_linked_in_a_loop_is_read_once(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["g/data"] = VALUES
        for name in "abcdef":
            file["g"][name] = file["g"]
    np.testing.assert_array_equal(read(tmp_path / "a.h5", rate=50)[1], VALUES)


def test_a_cell_far_below_a_sheet_is_no_sample(tmp_path):
    book = openpyxl.Workbook()
    for row in VALUES.tolist():
        book.active.append(row)
    book.active["A20000"] = 1.5
    book.save(tmp_path / "a.xlsx")
    setup, values = read(tmp_path / "a.xlsx", rate=50)
    np.testing.assert_array_equal(values, VALUES)
    assert kinds_of(setup) == ["footer"]


def test_a_failed_allocation_is_not_blamed_on_damage(tmp_path, cli, monkeypatch):
    _deep_hdf5(tmp_path / "a.h5")
    monkeypatch.setattr(hdf5, "_tree", lambda *_: np.empty(1 << 60, np.uint8))
    message = cli("info", tmp_path / "a.h5").error()
    assert "more memory" in message
    assert "damaged" not in message


@pytest.mark.parametrize("form", ["zip", "long table"])
def test_scratch_data_needs_free_space(tmp_path, cli, monkeypatch, form):
    path, _ = LOGGER_FORMS[form].save(tmp_path, VALUES)
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "make room" in cli("info", path).error()


@pytest.mark.parametrize(
    ("name", "start", "module", "extra"),
    [
        ("a.gcf", b"\1", "obspy", "seismic"),
        ("a.evt", b"K\1\1".ljust(16) + b"KMI", "obspy", "seismic"),
        ("a.dxd", b"MULTI_STREAM_FILE_VER02", "dwdatareader", "dewesoft"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, cli, monkeypatch, name, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_bytes(start.ljust(1024, b"\0"))
    assert f"pip install 'eigenwatch[{extra}]'" in cli("info", tmp_path / name).error()
