import json

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks import synthesis_cases as cases
from benchmarks.synthesis import BEAM, rms, roller_correlation

pytestmark = pytest.mark.usefixtures("no_cluster")


def write_csv(path, values, header):
    np.savetxt(path, values, delimiter=",", header=header, comments="")
    return path


@pytest.fixture
def box(tmp_path):
    return write_csv(tmp_path / "box.csv", cases.box_record(cases.square_wave(), 0.01), "u,z1,z2")


def test_sinusoids_as_json_as_a_table_and_on_disk(cli, tmp_path):
    case = cases.first_example(0.01, rate=250)
    np.save(tmp_path / "waves.npy", case.samples)
    command = "synthesize", tmp_path / "waves.npy", "--rate", 250, "--sinusoids", 2
    result = cli(*command, "--json").json()
    found = ([each[key] for each in result["components"]] for key in ("frequency_hz", "amplitude"))
    frequency, amplitude = case.errors(result["time_s"], *found)
    assert rms(frequency) < 5e-4
    assert rms(amplitude) < 0.01
    assert "50.000" in cli(*command, "-o", tmp_path / "out").stdout
    (saved,) = ew.load_compact_models(tmp_path / "out")
    np.testing.assert_allclose(saved.frequency[:, 0], result["components"][0]["frequency_hz"])
    assert "already exists" in cli(*command, "-o", tmp_path / "out").error()
    assert "no input" in cli(*command[:4], "--model", tmp_path / "out").error()


def test_the_first_mode_of_the_measured_beam_follows_the_roller(cli, shared_data):
    options = "--channels", "Accel", "--sinusoids", 1, "--max-frequency", 60, "--json"
    result = cli("synthesize", shared_data / BEAM, *options).json()
    frequency = result["components"][0]["frequency_hz"]
    assert roller_correlation(shared_data / BEAM, result["time_s"], frequency) >= 0.95


def test_exponentials_of_each_channel_under_the_input_named_u(cli, box):
    result = cli("synthesize", box, "--rate", 100, "--exponentials", 2, "--json").json()
    gains = cases.BOX_WEIGHTS * cases.BOX_PUSH / cases.BOX_RATES
    assert result["inputs"] == ["u"]
    for model, expected in zip(result["models"], gains, strict=True):
        found = np.transpose([(each["rate_per_s"], each["gain"]) for each in model["exponentials"]])
        np.testing.assert_allclose(found, [cases.BOX_RATES, expected], rtol=0.05)


def test_a_model_file_then_the_saved_model_on_a_new_record(cli, box, tmp_path):
    (tmp_path / "box.toml").write_text('kind = "grey_box"\nfilter = "ekf"\ninputs = "u"\n')
    options = "--rate", 100, "--model", tmp_path / "box.toml", "-o", tmp_path / "out"
    assert "only their products" in cli("synthesize", box, *options).stdout
    fresh = cases.random_steps(np.random.default_rng(1), 400, 23)
    truth = cases.box_response(fresh, rate=50)
    new = write_csv(tmp_path / "new.csv", np.column_stack([truth[:, 1], fresh]), "z2,u")
    command = "synthesize", new, "--rate", 50, "--model", tmp_path / "out"
    result = cli(*command, "--json", "-o", tmp_path / "tried").json()
    assert rms(result["response"]["z1"] - truth[:, 0]) < 0.02 * truth[:, 0].std()
    assert result["relative_error"]["z1"] is None
    assert 0 < result["relative_error"]["z2"] < 0.02
    assert "RMS error" in (tmp_path / "tried" / "report.html").read_text("utf-8")
    assert "RMS error" in cli(*command).stdout

    stamp = tmp_path / "out" / "compact-models" / "1.zarr" / "zarr.json"
    content = json.loads(stamp.read_text())
    content["attributes"]["eigenwatch_format"] = 2
    stamp.write_text(json.dumps(content))
    assert "upgrade Eigenwatch" in cli(*command).error()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "no model is named"),
        ("--sinusoids two", "or auto"),
        ("--sinusoids 0", "from 1 up"),
        ("--sinusoids 99", "from 1 to 24"),
        ("--polynomial -1", "degree from 0"),
        ("--sinusoids 1 --max-frequency nan", "above 0"),
        ("--sinusoids 1 --min-frequency 70", "no room"),
        ("--sinusoids 1 --inputs u", "--inputs drives"),
        ("--sinusoids 1 --decimation 500", "lower --decimation"),
        ("--exponentials 1 --harmonic", "add --sinusoids"),
        ("--exponentials 1 --inputs u,z1", "just one"),
        ("--exponentials 1 --inputs force", "no channel here"),
        ("--model absent.toml", "absent.toml"),
    ],
)
def test_bad_options(cli, box, tmp_path, options, cause):
    outcome = cli("synthesize", box, "--rate", 100, *options.split(), "-o", tmp_path / "out")
    assert cause in outcome.error()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('kind = "series"\nsinusoid = 1', "sinusoids"),
        ('kind = "series"', "no model is named"),
        ('kind = "series"\nsinusoids = 1\ndrifting = true', "drifting does not go with"),
        ('kind = "grey_box"\nstates = 0', "states is 0"),
        ('kind = "grey_box"\nstates = "two"', "whole number"),
        ('kind = "grey_box"\nformat = 2', "format is"),
    ],
)
def test_bad_model_files(cli, box, tmp_path, text, cause):
    (tmp_path / "model.toml").write_text(text)
    message = cli("synthesize", box, "--rate", 100, "--model", tmp_path / "model.toml").error()
    assert "model.toml" in message
    assert cause in message


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.ones(500), "is constant"),
        (np.sin(np.arange(20)), "too short"),
        (np.full(500, np.nan), "too few"),
    ],
)
def test_bad_records(cli, tmp_path, values, cause):
    np.save(tmp_path / "bad.npy", values)
    message = cli("synthesize", tmp_path / "bad.npy", "--rate", 1, "--sinusoids", 1).error()
    assert "bad.npy" in message
    assert cause in message
