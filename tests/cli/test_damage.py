"""baseline, detect and validate as a user runs them."""

import json

import dask
import numpy as np
import pytest
import xarray as xr

from benchmarks import damage_cases as cases
from eigenwatch.cli.app import run

RATE = ("--rate", cases.RATE)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("damage"), np.random.default_rng(0)
    np.save(folder / "learn.npy", cases.record(cases.building(), rng, 4 * cases.RECORD))
    np.save(folder / "healthy.npy", cases.record(cases.building(), rng))
    np.save(folder / "softer.npy", cases.record(cases.building(0.1, 6), rng))
    (folder / "model.toml").write_text(cases.BUILDING_TOML)
    command = ["baseline", str(folder / "learn.npy"), "--rate", "50", "-o", str(folder / "B")]
    with dask.config.set(scheduler="synchronous"):
        assert run(command) == 0
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch, no_cluster):
    monkeypatch.chdir(folder)


def test_detect_keeps_the_records_order_and_locates(cli, tmp_path):
    command = (
        "detect",
        "softer.npy",
        "healthy.npy",
        *RATE,
        "--baseline",
        "B",
        "--model",
        "model.toml",
    )
    softer, healthy = cli(*command, "--json", "-o", tmp_path).json()["records"]
    assert (softer["name"], softer["alarm"], healthy["alarm"]) == ("softer", True, False)
    assert softer["statistic"] > healthy["statistic"]
    assert softer["likeliest_elements"] == ["storey 7"]
    frequencies = [mode["frequency_hz"] for mode in healthy["modes"]]
    assert frequencies == pytest.approx(cases.building().frequency_hz, rel=0.005)
    assert min(mode["p_value"] for mode in softer["modes"]) < 1e-6
    assert xr.open_zarr(tmp_path / "damage.zarr").alarm.values.tolist() == [True, False]
    assert "likeliest place: storey 7" in (tmp_path / "report.html").read_text()
    outcome = cli(*command, "--fail-on-alarm")
    assert outcome.status == 3
    assert "storey 7: stiffness -1" in outcome.stdout
    assert "Self-check" in outcome.stdout


def test_a_sensors_fault_and_the_records_together_are_in_the_json(cli, tmp_path):
    np.save(tmp_path / "gain.npy", np.load("healthy.npy") * [1, 1, 1.2, 1, 1])
    options = (*RATE, "--baseline", "B", "--together", "--fail-on-alarm", "--json")
    result = cli("detect", tmp_path / "gain.npy", *options).json()
    (fault,) = result["records"][0]["sensor_faults"]
    assert (fault["gain"], fault["delay_s"]) == pytest.approx((1.2, 0), abs=0.003)
    assert result["together"]["alarm"] is False


def test_named_channels_match_in_any_order(cli, tmp_path):
    names, record = np.array(list("abcde")), np.load("healthy.npy")
    for name, order in (("first", [0, 1, 2, 3, 4]), ("second", [4, 2, 0, 1, 3])):
        heading = ",".join(names[order])
        np.savetxt(
            tmp_path / f"{name}.csv", record[:, order], "%.6g", ",", header=heading, comments=""
        )
    assert (
        "Self-check" in cli("baseline", tmp_path / "first.csv", *RATE, "-o", tmp_path / "B").stdout
    )
    options = (*RATE, "--baseline", tmp_path / "B")
    first, second = cli("detect", *sorted(tmp_path.glob("*.csv")), *options, "--json").json()[
        "records"
    ]
    assert first["statistic"] == pytest.approx(second["statistic"])
    fewer = cli("detect", tmp_path / "second.csv", *options, "--drop", "c", "--json").json()
    (fault,) = fewer["records"][0]["sensor_faults"]
    assert (fault["channel"], fault["kind"], fault["gain"]) == ("c", "missing", 0)
    assert not fewer["records"][0]["alarm"]


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda y: y[:, :4], RATE, "has 4 channels"),
        (lambda y: np.column_stack([y, y[::-1, 0]]), RATE, "has 6 channels"),
        (lambda y: y, ("--rate", 100), "its rate is 100 Hz"),
        (lambda y: y[:900], RATE, "too short a record for the test"),
        (lambda y: 0 * y, RATE, "constant"),
        (lambda y: np.where(np.arange(len(y))[:, None] < 600, y, np.nan), RATE, "gaps"),
    ],
)
def test_records_that_cannot_be_tested(cli, tmp_path, change, options, cause):
    np.save(tmp_path / "bad.npy", change(np.load("healthy.npy")))
    line = cli("detect", tmp_path / "bad.npy", *options, "--baseline", "B").error()
    assert "bad.npy" in line
    assert cause in line


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--baseline", "nowhere"), "does not exist"),
        (("--baseline", "B", "--alpha", "0"), "--alpha"),
        (("--baseline", "B", "--temperatures", "3,4"), "2 values for 1 records"),
        (("--baseline", "B", "--temperatures", "290"), "°C"),
    ],
)
def test_bad_options(cli, options, cause):
    assert cause in cli("detect", "healthy.npy", *RATE, *options).error()


def test_temperatures_from_a_table(cli, tmp_path):
    (tmp_path / "t.csv").write_text("File;°C\nsofter.npy;-3,5\nHEALTHY;12\n", "cp1252")
    options = (*RATE, "--baseline", "B", "--temperatures", tmp_path / "t.csv", "--json")
    records = cli("detect", "healthy.npy", "softer.npy", *options).json()["records"]
    assert [record["temperature"] for record in records] == [12, -3.5]


def test_validate_takes_each_form_of_identifys_result(cli, tmp_path):
    modes = cli("identify", "learn.npy", *RATE, "-o", tmp_path / "modes", "--json").json()
    (tmp_path / "modes.json").write_text(json.dumps(modes))
    forms = (tmp_path / "modes", tmp_path / "modes" / "modes.csv", tmp_path / "modes.json")
    results = [
        cli("validate", "healthy.npy", *RATE, "--modes", form, "--json").json() for form in forms
    ]
    assert all(result["fits"] for result in results)
    assert [result["chi2"] for result in results] == pytest.approx([results[0]["chi2"]] * 3)
    outcome = cli("validate", "softer.npy", *RATE, "--modes", forms[0], "-o", tmp_path / "out")
    assert "do not fit" in outcome.stdout
    assert "do not fit" in (tmp_path / "out" / "report.html").read_text()
