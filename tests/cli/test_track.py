"""`eigenwatch track` as a user runs it."""

import csv
import io
import signal
from pathlib import Path

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.track_cases import building
from eigenwatch.catalog.models.tracking import read_model
from eigenwatch.gpu import devices
from eigenwatch.workflows.tracking.following import FollowedStream

pytestmark = pytest.mark.usefixtures("no_cluster")
FEW = ("--particles", 128)


@pytest.fixture
def files(tmp_path):
    case = building(0, 2, seconds=6)
    table = np.column_stack([np.arange(300) / 50, case.inputs, case.samples])
    np.savetxt(
        tmp_path / "shake.csv", table, delimiter=",", header="time,ground,<b>low,roof", comments=""
    )
    np.save(tmp_path / "floors.npy", case.samples)
    (tmp_path / "model.toml").write_text("".join(f"{k} = {v!r}\n" for k, v in case.model.items()))
    return tmp_path


def test_json_has_the_promised_keys(cli, files):
    outcome = cli("track", files / "shake.csv", "--model", files / "model.toml", "--json", *FEW)
    content = outcome.json()
    assert content["time_s"] == pytest.approx(np.arange(300) / 50)
    assert list(content["parameters"]) == ["k1", "k2", "c1", "c2"]
    k1 = content["parameters"]["k1"]
    assert [k1["mean"][0], k1["mean"][-1]] == pytest.approx([1200, 900], rel=0.06)
    assert 0 < max(k1["std"]) < 120
    assert "ground as ground acceleration" in outcome.stderr


def test_several_records_go_to_one_folder(cli, files):
    sources, folder = (files / "shake.csv", files / "floors.npy"), files / "out"
    arguments = (
        "track",
        *sources,
        "--rate",
        50,
        "--model",
        files / "model.toml",
        "-o",
        folder,
        *FEW,
    )
    first, second = cli(*arguments, "--json").json()["records"]
    assert (first["excitation_measured"], second["excitation_measured"]) == (True, False)
    stored = ew.load_track(folder)["mean"].sel(parameter="k2").values
    assert stored.tolist() == first["parameters"]["k2"]["mean"] + second["parameters"]["k2"]["mean"]
    with (folder / "track.csv").open() as file:
        assert [float(row["mean:k2"]) for row in csv.DictReader(file)] == stored.tolist()
    assert "already exists" in cli(*arguments).error()
    assert "k1  " in cli(*arguments, "--overwrite").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rate", 50, "--device", "gpu"], "--device gpu: no CUDA here; or pass --device cpu"),
        (["--rate", 50, "--filter", "kalman"], "choose from decoupled, joint, plain, convolution"),
        (["--rate", 50, "--particles", 0], "--particles is 0"),
        (["--rate", 50, "--particles", 10**8], "take about 12 GiB; lower --particles"),
        (["--rate", 50, "--no-shrink"], "need --filter convolution"),
        (["--rate", 50, "--filter", "convolution", "--bandwidths", "1,1"], "three positive"),
        (["--rate", 50, "--drop", "0"], "floors.npy: has 1 channels"),
        (["--rate", 2], "check the rate, and the model's units"),
        (["--rate", 50, "--decimation", 8], "tracking needs at least 50"),
        ([], "give the rate with --rate"),
    ],
)
def test_bad_input_gets_one_line(cli, files, monkeypatch, options, message):
    monkeypatch.setattr(devices, "why_no_gpu", lambda: "no CUDA here")
    arguments = (files / "floors.npy", "--model", files / "model.toml", "-o", files / "out")
    assert message in cli("track", *arguments, *options).error()
    assert not (files / "out").exists()


@pytest.mark.parametrize(
    ("scales", "message"),
    [([1, 0], "'ch1' is missing, constant"), ([1, 1, 1], "name it with --inputs")],
)
def test_a_record_that_says_too_little_is_refused(cli, files, scales, message):
    np.save(files / "noise.npy", np.random.default_rng(0).normal(7, scales, (300, len(scales))))
    outcome = cli("track", files / "noise.npy", "--rate", 50, "--model", files / "model.toml")
    assert message in outcome.error()


def test_a_model_that_does_not_fit_is_warned_of(cli, files):
    np.save(files / "noise.npy", np.random.default_rng(0).standard_normal((300, 2)))
    arguments = files / "noise.npy", "--rate", 50, "--model", files / "model.toml", "--json", *FEW
    content = cli("track", *arguments).json()
    assert next(iter(content.items())) == ("explained", False)
    assert "the model predicts little of the signal" in content["warnings"][0]
    assert all(content["unexplained"])


@pytest.fixture
def piped(cli, files, monkeypatch):
    def run(lines, *options):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("".join(lines).encode())))
        return cli("track", "-", "--model", files / "model.toml", *FEW, *options)

    return run


def test_rows_on_standard_input_give_a_row_each_and_a_report(piped, files):
    lines = (files / "shake.csv").read_text().splitlines(keepends=True)
    outcome = piped(lines, "--rate", 50, "-o", files / "out")
    rows = list(csv.DictReader(outcome.stdout.splitlines()))
    assert len(rows) == 300
    assert float(rows[-1]["mean:k1"]) == pytest.approx(900, rel=0.06)
    stored = ew.load_track(files / "out")["mean"].sel(parameter="k1")
    assert stored.values == pytest.approx([float(row["mean:k1"]) for row in rows])


def test_a_stream_goes_on_from_its_state_in_the_units_of_its_heading(piped, files):
    case = building(0, 2, seconds=42)
    table = np.column_stack([case.inputs / 9.80665, case.samples])
    head = "ground [g],floor 1 [m/s2],floor 2 [m/s2]\n"
    lines, state = [",".join(map(str, row)) + "\n" for row in table], files / "state.npz"
    options = "--rate", 50, "--state", state
    assert piped([head, *lines[:700]], *options).stdout == ""
    content = piped([head, *lines[700:]], *options, "--json").json()
    assert len(content["time_s"]) == 2100
    assert content["parameters"]["k1"]["mean"][-1] == pytest.approx(900, rel=0.05)
    assert content["records"][0]["excitation_level"][0] < 0.1
    assert "other settings" in piped([head, *lines[:9]], *options, "--seed", 1).error()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stream_that_is_stopped_saves_its_state(piped, files, monkeypatch, number):
    def stopped(stream, rows):
        signal.raise_signal(number)
        return feed(stream, rows)

    feed = FollowedStream.feed
    monkeypatch.setattr(FollowedStream, "feed", stopped)
    outcome = piped(["1,2\n", "3,1\n"] * 50, "--rate", 50, "--state", files / "state.npz")
    assert outcome.status == 0
    assert ew.Tracker.resume(files / "state.npz").time_s > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "give it with --rate"),
        (["--rate", 50, "--seeds", 2], "--seeds does not apply"),
        (["--rate", 50, "--inputs", "wind"], "--inputs names 'wind'"),
        (["--rate", 50], "tracking needs at least 50"),
    ],
)
def test_a_bad_stream_gets_one_line(piped, options, message):
    assert message in piped(["1,2\n", "3,1\n"], *options).error()


def test_the_example_models_can_be_read():
    examples = sorted((Path(__file__).parents[2] / "examples" / "models").glob("*.toml"))
    assert {read_model(path).kind for path in examples} == {"shear_building", "matrices", "modal"}
