"""Tracks over time, and what the logs explain."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import eigenwatch as ew
from eigenwatch.report.pages.site import site_page
from eigenwatch.report.pages.site_charts import thinned
from eigenwatch.tasks.simulation.seasons import LAG_HOURS, air_temperature, thermal_factors


def as_found(frequency, shapes, rng, absent=0.15):
    """With errors, absences, a spurious mode now and then, and in no order."""
    n, m = frequency.shape
    frequency = np.column_stack(
        [frequency * (1 + 0.001 * rng.standard_normal((n, m))), rng.uniform(1, 20, n)]
    )
    frequency[rng.random((n, m + 1)) < [absent] * m + [0.8]] = np.nan
    found = np.concatenate(
        [shapes + 0.05 * rng.standard_normal((n, *shapes.shape)), rng.standard_normal((n, 1, 6))],
        axis=1,
    )
    order = rng.permuted(np.tile(np.arange(m + 1), (n, 1)), axis=1)
    dims, rows = ("time", "found"), np.arange(n)[:, None]
    variables = {
        "frequency": (dims, frequency[rows, order]),
        "shape": ((*dims, "channel"), found[rows, order]),
    }
    time = pd.date_range("2025-01-01", periods=n, freq="h")
    return xr.Dataset(variables, {"time": time, "channel": list("abcdef")}), frequency[:, :m]


def test_modes_keep_their_tracks_through_a_crossing_and_a_long_absence():
    rng, ramp = np.random.default_rng(0), np.linspace(0, 1, 600)[:, None]
    frequency = [3, 5, 5.3] + ramp * [0.1, 0.5, 0]
    frequency[200:420, 0] = np.nan
    modes, truth = as_found(frequency, rng.standard_normal((3, 6)), rng)
    np.testing.assert_array_equal(ew.follow_modes(modes).frequency, truth)


@pytest.fixture(scope="module")
def year():
    rng = np.random.default_rng(1)
    air, wind = air_temperature(8_760, rng), rng.exponential(4, 8_760)
    frequency = [3.9, 5, 9.8, 10.3] * thermal_factors(air, 4) * (1 - 5e-4 * wind[:, None])
    modes, _ = as_found(frequency, rng.standard_normal((4, 6)), rng)
    time = modes.time.to_index()
    logs = {"temperature": pd.Series(air, time)[::2], "wind": pd.Series(wind, time)}
    return ew.follow_modes(modes, logs=logs)


def test_the_lag_and_the_kink_at_freezing_explain_a_year(year):
    assert (year.sizes["mode"], year.lag_hours) == (4, LAG_HOURS)
    assert ((year.frequency.std("time") / year.frequency.mean("time")) > 0.01).all()
    assert (year.frequency_residual.std("time") < 0.0012).all()


def test_the_report_of_a_year_stays_small(year):
    assert len(site_page(year)) < 2e6


def test_the_towers_modes_link_into_steady_tracks(shared_data, tmp_path):
    with xr.open_dataset(
        shared_data / "tower-monitoring" / "modal_accel.nc", engine="h5netcdf"
    ) as tower:
        names = {
            "frequencies": "frequency",
            "std_frequencies": "frequency_std",
            "modeshapes": "shape",
        }
        modes = (
            tower[list(names)]
            .rename(names | {"channels": "channel"})
            .assign(damping=tower.damping / 100)
            .load()
        )
    with xr.open_dataset(
        shared_data / "tower-monitoring" / "stats_temp.nc", engine="h5netcdf"
    ) as weather:
        tracks = ew.follow_modes(
            modes, logs={"temperature": weather["mean"].mean("channels").load()}
        )
    share = tracks.frequency.count("time") / (modes.frequency.count("modes") > 0).sum()
    centre, scatter = tracks.frequency.median("time"), tracks.frequency.std("time")
    for published in (0.353, 0.622):
        assert share[np.abs(centre / published - 1) < 0.01].max() > 0.7
    assert (scatter / centre < 0.01)[share > 0.3].all()
    ew.write_report(tracks, tmp_path)
    assert "Frequency against temperature" in (tmp_path / "report.html").read_text()


def test_a_long_history_is_thinned_without_hiding_a_short_change():
    values = np.random.default_rng(0).standard_normal(50_000)
    values[[20_011, 20_012, 49_990]] = -80
    times, shown = thinned(np.arange(50_000.0), values)
    assert len(shown) <= 1_500
    assert times[shown == -80].tolist() == [20_011, 49_990]
