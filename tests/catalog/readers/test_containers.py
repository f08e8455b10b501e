"""Objects in memory, and files that hold several arrays or keep their channels apart."""

from datetime import timedelta

import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from nptdms import ChannelObject, TdmsWriter

import eigenwatch as ew
from tests.catalog.readers.binary_forms import miniseed
from tests.catalog.readers.text_forms import TEXT_FORMS
from tests.catalog.records import NAMES, START, kinds_of, names_of, read, three_modes

VALUES = three_modes(1000)
SECONDS = np.arange(1000) / 50
FRAME = pd.DataFrame(VALUES, columns=NAMES)
DATES = pd.date_range(START, periods=1000, freq="20ms")


@pytest.mark.parametrize(
    "source",
    [
        FRAME.set_axis(SECONDS),
        FRAME.set_axis(DATES.tz_convert("Europe/Berlin")),
        FRAME.set_axis(DATES - START),
        FRAME.assign(time=DATES).convert_dtypes(),
        xr.DataArray(VALUES.T, {"sensor": NAMES, "time": SECONDS}),
        xr.DataArray(VALUES, {"t": SECONDS, "sensor": NAMES}).to_dataset("sensor"),
        dict(zip(NAMES, VALUES.T, strict=True)) | {"fs": 50},
    ],
)
def test_labelled_objects(source):
    setup, values = read(source)
    assert (setup.rate_hz, names_of(setup)) == (50, NAMES)
    np.testing.assert_array_equal(values, VALUES)


@pytest.mark.parametrize("source", [VALUES.T, VALUES.tolist(), dask.array.from_array(VALUES, 300)])
def test_plain_arrays(source):
    np.testing.assert_array_equal(read(source, rate=50)[1], VALUES)


def test_masked_values_dropped_rows_and_fill_values_are_gaps(tmp_path):
    expected = VALUES.copy()
    expected[100:150] = np.nan
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["acc"] = np.nan_to_num(expected, nan=-9999)
        file["acc"].attrs["_FillValue"] = -9999
    masked = np.ma.array(VALUES, mask=np.isnan(expected))
    for source in (masked, FRAME.drop(range(100, 150)), tmp_path / "a.h5"):
        np.testing.assert_array_equal(read(source, rate=50)[1], expected)


@pytest.mark.parametrize(
    ("source", "words"),
    [(VALUES + 0j, "complex"), (np.zeros((4, 5, 6)), "shape"), (object(), "not a record")],
)
def test_what_is_no_record(source, words):
    with pytest.raises(ew.InputError, match=words):
        read(source, rate=50)


def test_several_arrays_need_a_choice(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"before": {"y": VALUES, "fs": 50}, "after": {"y": -VALUES, "fs": 20}})
    with pytest.raises(ew.InputError, match=r"before/y.*after/y.*variable="):
        read(path)
    with pytest.raises(ew.InputError, match="did you mean 'after/y'"):
        read(path, variable="aftr/y")
    setup, values = read(path, variable="after.y")
    assert setup.rate_hz == 20
    np.testing.assert_array_equal(values, -VALUES)


def test_vectors_of_different_runs_are_not_channels():
    with pytest.raises(ew.InputError, match="variable="):
        read({"run1": VALUES[:, 0], "run2": VALUES[:, 1]}, rate=50)


def test_settings_and_samples_in_groups(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"y": VALUES, "info": {"Fs": 50, "names": NAMES}})
    grouped = FRAME.set_axis(SECONDS).rename_axis("time").to_xarray()
    grouped.to_netcdf(tmp_path / "a.nc", group="run", engine="h5netcdf")
    for name in ("a.mat", "a.nc"):
        setup, _ = read(tmp_path / name)
        assert (setup.rate_hz, names_of(setup)) == (50, NAMES)


def test_several_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for number in (1, 2):
            (number * FRAME[:40]).to_excel(book, sheet_name=f"Run {number}")
    with pytest.raises(ew.InputError, match="variable="):
        read(tmp_path / "a.xlsx", rate=50)
    _, values = read(tmp_path / "a.xlsx", rate=50, variable="run2")
    np.testing.assert_array_equal(values, 2 * VALUES[:40])


def test_slow_channels_are_left_out_aloud(tmp_path):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        fast = ChannelObject("Run", "deck", VALUES[:, 0].copy(), {"wf_increment": 0.02})
        slow = ChannelObject("Run", "air", VALUES[:10, 1].copy(), {"wf_increment": 2.0})
        writer.write_segment([fast, slow])
    with pytest.raises(ew.InputError, match=r"50 Hz but 'air' 0\.5 Hz"):
        read(tmp_path / "a.tdms", channels="deck,air")
    setup, _ = read(tmp_path / "a.tdms")
    assert (names_of(setup), kinds_of(setup)) == (["deck"], ["slow channels"])
    assert read(tmp_path / "a.tdms", channels="air")[0].rate_hz == 0.5
    np.testing.assert_array_equal(read(tmp_path / "a.tdms", drop="air")[1], VALUES[:, :1])


def test_time_between_miniseed_records_is_a_gap(tmp_path):
    miniseed(tmp_path / "1.mseed", VALUES[:400])
    miniseed(tmp_path / "2.mseed", VALUES[500:], START + timedelta(seconds=10))
    expected = 16 * VALUES
    expected[400:500] = np.nan
    setup, values = read(tmp_path)
    np.testing.assert_array_equal(values, expected)
    assert kinds_of(setup) == ["gap"]


def test_channel_files_of_one_folder_are_one_setup(tmp_path):
    for name in ("first", "second"):
        TEXT_FORMS["aaa"].write(tmp_path / name, VALUES)
    setups = ew.open(sorted(tmp_path.glob("*/*.aaa"))).setups
    assert [(each.name, names_of(each)) for each in setups] == [("first", NAMES), ("second", NAMES)]
