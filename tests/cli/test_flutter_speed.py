"""`flutter-speed` on simulated and measured sweeps."""

import numpy as np
import pytest
from scipy.io import savemat

import eigenwatch as ew
from benchmarks import flutter_cases as cases
from benchmarks import flutter_speed as benchmark
from benchmarks import flutter_sweeps as sweeps
from benchmarks.measured_sets import flutter as wing

SPEEDS = [60, 110, 140, 165, 180]  # it flutters at 200
pytestmark = pytest.mark.usefixtures("no_cluster")


@pytest.fixture(scope="module")
def points():
    return sweeps.sections_struck(np.random.default_rng(0), np.array(SPEEDS) / 200)


@pytest.fixture
def files(points, tmp_path):
    for speed, point in zip(SPEEDS, points, strict=True):
        np.save(tmp_path / f"at{speed}.npy", point)
    return [tmp_path / f"at{speed}.npy" for speed in SPEEDS]


def listed(speeds):
    return ",".join(map(str, speeds))


def test_files_in_any_order_give_the_speed_the_points_and_a_report(cli, files, tmp_path):
    options = ("--rate", 50, "--speeds", listed(SPEEDS[::-1]), "--json", "-o", tmp_path / "out")
    result = cli("flutter-speed", *files[::-1], *options).json()
    low, high = result["flutter_speed_interval"]
    assert (low < 200 < high, result["flutter_speed"]) == (True, pytest.approx(200, rel=0.05))
    assert [point["speed"] for point in result["points"]] == SPEEDS
    assert [[mode["mode"] for mode in point["modes"]] for point in result["points"]] == [[1, 2]] * 5
    assert {"frequency_hz", "damping_ratio"} <= result["points"][0]["modes"][0].keys()
    report = (tmp_path / "out" / "report.html").read_text()
    assert all(title in report for title in ("V-g", "V-f", "Weissenburger margin"))
    assert float(ew.load(tmp_path / "out").flutter_speed) == result["flutter_speed"]


def test_the_runs_inside_one_file_bring_their_speeds(cli, points, tmp_path):
    fields = [(name, object) for name in ("airspeed", "front", "back")]
    runs = [(float(speed), *point.T) for speed, point in zip(SPEEDS, points, strict=True)]
    savemat(tmp_path / "sweep.mat", {"runs": np.array(runs, fields)})
    command = ("flutter-speed", tmp_path / "sweep.mat", "--rate", 50, "--speeds")
    assert cli(*command, "airspeed").stdout == cli(*command, listed(SPEEDS)).stdout
    assert "choose from" in cli(*command, "velocity").error()


@pytest.mark.parametrize("highest", [60, 110])
def test_too_few_points_support_no_prediction(cli, files, tmp_path, highest):
    options = ("--rate", 50, "--speeds", listed(SPEEDS), "--max-speed", highest, "-o", tmp_path)
    result = cli("flutter-speed", *files, *options, "--json").json()
    assert (result["flutter_speed"], result["flutter_speed_interval"]) == (None, None)
    assert "do not yet support a prediction" in result["warnings"][0]


def test_modes_that_do_not_change_support_none_either():
    rng = np.random.default_rng(1)
    with pytest.warns(ew.EigenwatchWarning, match="does not yet fall"):
        result = ew.flutter_speed(
            [cases.stream(rng, 60, 0.04) for _ in SPEEDS], speeds=SPEEDS, rate=50
        )
    assert np.isnan(result.flutter_speed)


def test_points_of_noise_alone_are_named(cli, tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(1).standard_normal((3_000, 2)))
    outcome = cli(
        "flutter-speed", tmp_path / "noise.npy", "--rate", 50, "--speeds", 9, "-o", tmp_path
    )
    assert (outcome.status, "noise: no mode" in outcome.stderr) == (0, True)


def test_a_point_that_flutters_is_left_out_and_bounds_the_speed(points):
    cycle = points[0].std() * cases.limit_cycle(30, 5, 10, shape=(1, 1j))
    cycle += 0.3 * points[0].std() * np.random.default_rng(2).standard_normal(cycle.shape)
    with pytest.warns(ew.EigenwatchWarning, match="flutters at 202"):
        result = ew.flutter_speed([*points, cycle], speeds=[*SPEEDS, 202], rate=50)
    assert result.response.values.tolist() == ["struck"] * 5 + ["flutter"]
    assert 180 < result.flutter_speed <= result.flutter_speed_interval[1] <= 202


@pytest.mark.parametrize(
    ("speeds", "cause"),
    [
        ("1,2", "2 value(s) for 5"),
        ("1,2,3,4,-5", "negative"),
        ("1,2,x", "give numbers"),
        ("u", "give numbers"),
    ],
)
def test_bad_speeds(cli, files, speeds, cause):
    assert cause in cli("flutter-speed", *files, "--rate", 50, "--speeds", speeds).error()


@pytest.mark.monte_carlo
def test_the_interval_holds_the_truth():
    rng = np.random.default_rng(3)
    rows = np.vstack([benchmark.predictions(rng, kind, 1) for kind in sweeps.KINDS.values()])
    assert ((rows[:, 0] < 1) & (rows[:, 2] > 1)).all()


@pytest.mark.parametrize(("sweep", "flutters"), [("G1", 18.3), ("G3", 17.0)])
def test_the_measured_sweeps_foretell_their_flutter(fetched_records, sweep, flutters):
    options = {"rate": wing.RATE_HZ, "speeds": "airspeed", "max_speed": 16.5}
    result = ew.flutter_speed(wing.sweep_file(sweep), **options)
    assert float(result.flutter_speed) == pytest.approx(flutters, rel=0.1)
    assert result.damping.isel(mode=0).notnull().all()
