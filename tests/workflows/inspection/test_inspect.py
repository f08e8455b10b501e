import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import signal

import eigenwatch as ew
from benchmarks.cases import five_modes, records_of
from eigenwatch.report.pages.inspection import inspection_page
from eigenwatch.workflows.inspection import graph

RATE = 50
pytestmark = pytest.mark.usefixtures("no_cluster")


@pytest.fixture(scope="module")
def record():
    return records_of(ew.simulate(five_modes(6), rate=RATE, samples=20_011))[0]


def faulty(record):
    values = record.copy()
    values[5_000:5_400, 1] = np.nan
    values[15_000, 2] = 40 * values[:, 2].std()
    values[:, 3] = np.clip(values[:, 3], None, 1.5 * values[:, 3].std())
    values[9_000:11_000, 4] = 0.25
    values[:, 5] = 0.1
    return values


def test_spectra_and_coherence_equal_scipys(record):
    seen = ew.inspect(record + 1e6, rate_hz=RATE, coherence_with=2).isel(setup=0)
    options = {"fs": RATE, "nperseg": seen.settings["segment_samples"][0], "axis": 0}
    frequency, density = signal.welch(record, **options)
    coherence = signal.coherence(record, record[:, [2]], **options)[1]
    lines = slice(1, 201)  # those that have a bin each
    np.testing.assert_allclose(seen.frequency[:200], frequency[lines])
    np.testing.assert_allclose(seen.spectrum[:, :200].T, density[lines], rtol=1e-4)
    np.testing.assert_allclose(seen.coherence[:, :200].T, coherence[lines], atol=1e-5)
    np.testing.assert_allclose(seen["std"], record.std(axis=0), rtol=1e-6)
    np.testing.assert_array_equal(seen.high.max("cell"), (record + 1e6).max(axis=0))


def test_singular_values_count_the_sources_whatever_the_units():
    rng = np.random.default_rng(0)
    mixed = rng.standard_normal((8_000, 2)) @ rng.standard_normal((2, 5))
    values = (mixed + 1e-3 * rng.standard_normal(mixed.shape)) * [1, 1e6, 1e-6, 1, 1]
    found = ew.inspect(values, rate_hz=RATE).singular_values[0].median("bin").values
    assert found.sum() * RATE / 2 == pytest.approx(5, rel=0.1)
    assert found[1] > 1e4 * found[2]


def test_the_spectrogram_follows_a_sweep():
    time = np.arange(30_000) / RATE
    seen = ew.inspect(signal.chirp(time, 2, time[-1], 20), rate_hz=RATE).isel(setup=0)
    ridge = seen.spectrogram_frequency[seen.spectrogram.argmax("band")]
    np.testing.assert_allclose(ridge, 2 + 18 * seen.spectrogram_time / time[-1], rtol=0.05)


def test_pieces_and_workers_do_not_change_the_result(record, monkeypatch, loopback_cluster):
    whole = ew.inspect(faulty(record), rate_hz=RATE)
    monkeypatch.setattr(graph, "VALUES_PER_PIECE", 1)
    xr.testing.assert_allclose(
        ew.inspect(faulty(record), rate_hz=RATE, cluster=loopback_cluster(2)), whole
    )


def test_findings_are_marked_where_they_lie(record):
    seen = ew.inspect(faulty(record), rate_hz=RATE).isel(setup=0)

    def rows(trace, fault):
        return RATE * seen.time.values[seen.marked[trace].sel(fault=fault).values]

    assert not seen.marked[0].any()
    np.testing.assert_allclose(rows(1, "gap")[[0, -1]], [5_000, 5_400], atol=21)
    np.testing.assert_allclose(rows(2, "spikes"), [15_000], atol=21)
    assert len(rows(3, "clipped")) > 100
    np.testing.assert_allclose(rows(4, "flat")[[0, -1]], [9_000, 11_000], atol=42)
    assert seen.marked[5].sel(fault="flat").all()
    assert list(seen.compared.values) == [True] * 5 + [False]


def test_the_report_does_not_grow_with_the_record():
    noise = np.random.default_rng(0).standard_normal((2**21, 2)).astype("f4")
    short, long = (
        len(inspection_page(ew.inspect(x, rate_hz=100))) for x in (noise[: 2**19], noise)
    )
    assert long < min(1.3 * short, 500_000)


@pytest.mark.parametrize("length", [2, 7, 9, 100])
def test_unequal_and_tiny_records(record, length, tmp_path):
    seen = ew.inspect([record[:3_000], record[:length, :1]], rate_hz=RATE, channels_in="columns")
    ew.write_report(seen, tmp_path)
    xr.testing.assert_identical(ew.load(tmp_path), seen)
    assert float(seen.high[-1].max()) == record[:length, 0].max()


def test_the_command_and_the_plots(record, cli, tmp_path):
    np.save(tmp_path / "deck.npy", faulty(record))
    printed = cli(
        "inspect", tmp_path / "deck.npy", "--rate", RATE, "-o", tmp_path / "seen", "--json"
    ).json()
    assert printed["setups"][0]["channels"][1]["missing"] == pytest.approx(400 / len(record))
    assert {each["kind"] for each in printed["findings"]} >= {"gap", "spikes", "clipped", "dead"}
    assert (
        "--coherence-with"
        in cli("inspect", tmp_path / "deck.npy", "--rate", RATE, "--coherence-with", "x").error()
    )
    assert len(ew.plot_records(tmp_path / "seen").axes) == 6
    for kind in ("spectra", "singular_values", "coherence", "spectrogram"):
        axes = Figure().subplots()
        assert ew.plot_records(tmp_path / "seen", kind, ax=axes) is axes.figure
        assert axes.has_data()
    with pytest.raises(ew.InputError, match="channels="):
        ew.plot_records(tmp_path / "seen", ax=axes)
