"""Files by others, most from real instruments, each against another way of reading it."""

import locale
import re
import zipfile

import numpy as np
import pytest
import pyuff
import scipy.io
from nptdms import TdmsFile
from pymseed import MS3TraceList

import eigenwatch as ew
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


@pytest.mark.filterwarnings("ignore")  # ObsPy's, about these files' headers
@pytest.mark.parametrize("pattern", ["*.sac", "*.gcf", "*.evt", "*.msd", "*.ms", "*.mseed"])
def test_seismic_formats_equal_obspy(shared_data, pattern):
    obspy = pytest.importorskip("obspy")
    (path,) = (shared_data / "formats/seismic").glob(pattern)
    traces = obspy.read(path).merge(method=1, interpolation_samples=0)
    names = names_of(read(path)[0])
    assert len(names) == len(traces)
    for trace in traces:
        (name,) = (name for name in names if name.endswith(f".{trace.stats.channel}"))
        expected = np.ma.filled(np.ma.array(trace.data, dtype=float), np.nan)[:, None]
        setup = assert_reads(path, expected, trace.stats.sampling_rate, channels=name)
        assert abs(setup.start_time.timestamp() - trace.stats.starttime.timestamp) < 1e-5


def test_dewesoft(shared_data):
    library = pytest.importorskip("dwdatareader")
    path = shared_data / "formats/dewesoft/Example_Drive01.d7d"
    before = locale.setlocale(locale.LC_ALL)
    with library.DWFile(str(path)) as file:
        names, expected = file.sync_channels, file.sync_dataframe().to_numpy()
    locale.setlocale(locale.LC_ALL, before)  # the library changes it
    assert names_of(assert_reads(path, expected, 100)) == names
    assert locale.setlocale(locale.LC_ALL) == before


def test_catman(shared_data):
    """From byte 32,768 on, it has 100 floats for each channel, the first being the time."""
    (path,) = (shared_data / "formats/catman").glob("*.bin")
    stored = np.frombuffer(path.read_bytes(), "<f4", 900, 32768).reshape(9, 100)
    np.testing.assert_allclose(stored[0], np.arange(100) / 300, rtol=1e-6)
    assert names_of(assert_reads(path, stored[1:].T, 300))[0] == "poti5k"


@pytest.mark.parametrize("name", ["test_string_v7", "test_time_v7"])
def test_matlab_objects_are_not_called_damaged(shared_data, cli, name):
    assert "no array of samples" in cli("info", shared_data / f"formats/matlab/{name}.mat").error()


def test_pyoma2_workbooks_agree(shared_data):
    found = []
    for path in sorted((shared_data / "formats/pyoma2-geometry").glob("*.xlsx")):
        campaign = ew.open(np.eye(100, 6), rate=1, geometry=path, time_column="none")
        nodes = campaign.geometry.nodes
        found.append({(nodes[c.node], c.direction) for c in campaign.setups[0].channels})
    assert found[0] == found[1]
    assert ((2, 8, 20), (-1, 0, 0)) in found[0]


def test_painter_street_peaks_are_those_in_the_headers(fetched_records):
    path = fetched_records / "painter-street/nc73821036_ce89324p.zip"
    setup, values = read(path)
    with zipfile.ZipFile(path) as archive:
        for name, column in zip(names_of(setup), values.T, strict=True):
            header = archive.read(f"chan{int(name.split()[1]):03}.v2").decode("latin-1")
            peak, seconds = re.search(r"Peak acceleration = +(\S+).*? at +(\S+)", header).groups()
            assert column[round(100 * float(seconds))] == pytest.approx(float(peak), abs=1e-3)
