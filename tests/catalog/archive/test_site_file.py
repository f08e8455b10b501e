from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.site_cases import SITE
from eigenwatch.catalog.archive.file_times import instants_in
from eigenwatch.catalog.archive.logs import read_log
from eigenwatch.catalog.archive.site_file import load_site
from eigenwatch.errors import InputError

NOON = datetime(2026, 7, 1, 10, tzinfo=UTC).timestamp()  # in Zurich


def site_with(folder, more):
    (folder / "site.toml").write_text(SITE + more)
    return load_site(folder / "site.toml")


@given(
    st.datetimes(datetime(2002, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(["%Y%m%dT%H%M%S", "%Y-%m-%d_%H-%M-%S", "%y%j.%H%M%S", "%d%b%Y %H%M%S%z"]),
    st.sampled_from(["", "pier 12_", "ch3-2-"]),
)
def test_a_time_is_found_anywhere_in_a_name(moment, form, prefix):
    moment = moment.replace(microsecond=0, tzinfo=UTC)
    name = f"{prefix}{moment.strftime(form)}_part7.csv"
    assert instants_in(name, form, ZoneInfo("UTC")) == [moment.timestamp()]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "a.csv",
            "time,wind,Temperature (°C)\n2026-07-01 12:00,3,20.5\n"
            "2026-07-01 13:00,4,-9999\n2026-07-01 14:00,5,22\n",
        ),
        (
            "a.csv",
            "Station 4\nDatum;Zeit;Luft\n01.07.2026;12:00;20,5\n"
            "01.07.2026;13:00;\n01.07.2026;14:00;22\n",
        ),
        ("a.txt", "2026-07-01T12:00:00Z\t22\n2026-07-01T10:00:00Z\t20.5\n"),
    ],
)
def test_logs_as_they_are_written(tmp_path, name, text):
    (tmp_path / name).write_text(text, "utf-8")
    site = site_with(tmp_path, 'timezone = "Europe/Zurich"\n[[logs]]\nfile = "a.*"')
    log = read_log(site, site.logs[0])
    np.testing.assert_array_equal([log.times - NOON, log.values], [[0, 7_200], [20.5, 22]])


def test_a_log_through_the_hour_that_repeats(tmp_path):
    times = ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    (tmp_path / "a.csv").write_text("".join(f"2025-10-26 {t},{k}\n" for k, t in enumerate(times)))
    site = site_with(tmp_path, '[[logs]]\nfile = "a.csv"\ntimezone = "Europe/Zurich"')
    assert np.diff(read_log(site, site.logs[0]).times).tolist() == [1_800] * 5


def test_a_netcdf_log_with_several_sensors(tmp_path):
    time = np.array(["2026-07-01T10", "2026-07-01T11"], "datetime64[ns]")
    values = {"mean": (("time", "sensor"), [[20, 22], [np.nan, 23]])}
    xr.Dataset(values, {"time": time}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    site = site_with(tmp_path, '[[logs]]\nfile = "a.nc"\ncolumn = "mean"')
    log = read_log(site, site.logs[0])
    np.testing.assert_array_equal([log.times - NOON, log.values], [[0, 3_600], [21, 23]])


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("time_zone = 'UTC'", "did you mean 'timezone'"),
        ("timezone = 'Mars/Olympus'", "such as Europe/Zurich"),
        ("[alerts]\nwebhook = 'file:///tmp/x'", "https://"),
        ("[healthy]\nfrom = 2026-02-01\nto = 2026-01-01", "ends before"),
        ("window = 'ten minutes'", "write a time"),
        ("[[changes]]\nat = 2026-02-01", "needs a new healthy period"),
        (
            "[[changes]]\nat = 2026-02-01\nhealthy = {from = 2026-01-01, to = 2026-03-01}",
            "wrong side",
        ),
        ("[flutter]\ncritical_damping = 0.02", "needs a baseline"),
    ],
)
def test_bad_sites(tmp_path, more, cause):
    with pytest.raises(InputError, match=cause):
        site_with(tmp_path, more)
