"""Files that real instruments wrote, each against another way of reading it."""

import numpy as np
import pytest
import pyuff
import scipy.io
from nptdms import TdmsFile
from pymseed import MS3TraceList

from tests.catalog.records import names_of, read


def assert_reads(path, expected, rate_hz, rtol=0.0, **options):
    setup, values = read(path, **options)
    assert values.shape == expected.shape
    np.testing.assert_allclose(values, expected, rtol=rtol)
    assert setup.rate_hz == rate_hz
    return setup


def test_steel_frame(shared_data):
    paths = sorted(shared_data.glob("steel-frame/*/*.npy"))
    assert len(paths) == 15
    for path in paths:
        assert_reads(path, np.load(path), 256, rate=256)


def test_beam_with_nine_header_lines_and_the_time_last(shared_data):
    path = shared_data / "moving-support-beam/slow_10steps_test0.txt"
    setup = assert_reads(path, np.loadtxt(path, skiprows=9)[:, :3], 5000)
    assert names_of(setup) == ["Low G Accel", "Accel", "PinLoc"]


@pytest.mark.parametrize("name", ["Measured_data.mat", "Measured_data2.mat"])
def test_flutter_rig_among_its_constants(shared_data, name):
    path = shared_data / "flutter-rig" / name
    assert_reads(path, scipy.io.loadmat(path)["data"].T, 5000)


@pytest.mark.parametrize(
    ("name", "rate_hz", "n_rows", "columns"),
    [
        ("long_single_header_multi_ch", 1024, 16384, [1, 2, 3]),
        ("multi_time_column", 51200, 3, [1, 3]),
        ("no_decimal_separator", 4000, 4, [1, 3, 5]),
        ("short", 25600, 10, [1, 2]),
        ("with_comments", 1, 9, [1, 2, 3]),
        ("with_empty_fields", 1000, 7, [1, 2, 7]),
    ],
)
def test_lvm(shared_data, name, rate_hz, n_rows, columns):
    path = shared_data / f"formats/lvm/{name}.lvm"
    body = path.read_text("cp1252").split("\nX_Value")[1].replace(",", ".").splitlines()[1:]
    rows = [line.split("\t") for line in body if line.strip()]
    assert len(rows) == n_rows
    assert_reads(path, np.array([[float(row[i]) for i in columns] for row in rows]), rate_hz)


@pytest.mark.parametrize(
    ("name", "rate_hz", "n_rows", "unit"),
    [
        ("Sample_UFF58_ascii", 65536, 79292, "Pa"),
        ("Sample_UFF58b_bin", 65536, 79292, "Pa"),
        ("binary8byte", 100, 250, "g"),
        ("time-history-not-all-columns-filled", 20000, 13, "m/s²"),
    ],
)
def test_uff(shared_data, name, rate_hz, n_rows, unit):
    path = shared_data / f"formats/uff/{name}.uff"
    expected = pyuff.UFF(str(path)).read_sets(0)["data"]
    assert len(expected) == n_rows
    assert assert_reads(path, expected[:, None], rate_hz).channels[0].unit == unit


@pytest.mark.parametrize(
    ("pattern", "what"),
    [
        ("non_ascii_header.uff", "frequency response function"),
        ("sample_dataset58_psd.uff", "power spectral density"),
        ("Artemis*", "only geometry"),
        ("TestLab*", "only geometry"),
    ],
)
def test_uff_without_time_series_is_refused_as_what_it_is(shared_data, cli, pattern, what):
    (path,) = (shared_data / "formats/uff").glob(pattern)
    assert what in cli("info", path).error()


def test_tdms(shared_data):
    path = shared_data / "formats/tdms/good_tdms_1.tdms"
    channels = [each for group in TdmsFile.read(path).groups() for each in group.channels()]
    setup = assert_reads(path, np.column_stack([each[:] for each in channels]), 30)
    assert setup.samples.n_rows == 18000
    assert [(c.name, c.unit) for c in setup.channels] == [(each.name, "g") for each in channels]


def test_miniseed(shared_data):
    path = shared_data / "formats/miniseed/ut.stn11.a2_c50.mseed"
    traces = MS3TraceList.from_file(str(path), unpack_data=True)
    by_axis = {trace.sourceid[-1]: np.array(trace[0].np_datasamples) for trace in traces}
    setup = assert_reads(path, np.column_stack([by_axis[axis] for axis in "EZN"]), 100)
    assert setup.samples.n_rows == 180001


def test_tower_statistics_are_not_taken_for_a_record(shared_data, cli):
    for name in ("modal_accel", "stats_temp", "stats_wind"):
        assert "--variable" in cli("info", shared_data / f"tower-monitoring/{name}.nc").error()
