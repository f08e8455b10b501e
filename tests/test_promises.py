"""Programs and files that were made with a release keep working.

`promised.json` lists the released arguments and flags. To add new ones, run this file.
"""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import typer

import eigenwatch as ew
from eigenwatch.cli.app import app

PROMISED = Path(__file__).with_name("promised.json")


def interface():
    """Each public name's parameters, a * before those that need their keyword; and the flags."""

    def parameters(thing):
        if isinstance(thing, type) and issubclass(thing, Exception):
            return []
        found = inspect.signature(thing).parameters.values()
        return ["*" * (each.kind == each.KEYWORD_ONLY) + each.name for each in found]

    names = {f"ew.{name}": parameters(getattr(ew, name)) for name in ew.__all__[1:]}
    for name, command in typer.main.get_command(app).commands.items():
        names[name] = [
            f"*{flag}" for each in command.params for flag in each.opts if flag[0] == "-"
        ]
    return {name: " ".join(words) for name, words in names.items()}


def test_no_name_argument_or_flag_is_gone_or_moved():
    now = interface()
    for name, words in json.loads(PROMISED.read_text()).items():
        assert set(words.split()) <= set(now[name].split()), name
        positional = [word for word in words.split() if word[0] != "*" and word != "options"]
        assert now[name].split()[: len(positional)] == positional, name


@pytest.fixture
def record(version_1):
    samples = ew.open(version_1 / "campaign.zarr").setups[0].samples
    return samples.read(0, samples.n_rows)


@pytest.mark.parametrize(
    ("name", "variable", "expected"),
    [
        ("modes", "frequency", [5, 7.5]),
        ("baseline", "frequency", [5, 7.5]),
        ("damage", "frequency", [[5, 7.5]]),
        ("validation", "frequency", [5, 7.5]),
        ("flutter", "mode_hz", [7.5]),
        ("site", "frequency", [[5, 7.5]]),
    ],
)
def test_stored_results_open_and_make_their_report(version_1, tmp_path, name, variable, expected):
    result = ew.load(version_1 / f"{name}.zarr")
    np.testing.assert_allclose(result[variable], expected, rtol=0.02)
    if name != "baseline":
        ew.write_report(result, tmp_path)


def test_stored_tracks_and_compact_models_open(version_1):
    assert ew.load_track(version_1 / "track.zarr")["mean"].notnull().all()
    assert ew.load_compact_models(version_1 / "compact.zarr")[0].attrs["eigenwatch_format"] == 1


def test_a_stored_baseline_and_state_still_test(version_1, record, no_cluster):
    result = ew.detect([record, record * [1, -1]], rate=40, baseline=version_1 / "baseline.zarr")
    assert result.alarm.values.tolist() == [False, True]
    monitor = ew.FlutterMonitor.resume(version_1 / "state.npz")
    assert monitor.feed(record[2_000:]) == []
    assert monitor.batch_statistic < 0


def test_a_stored_archive_goes_on(version_1, record, no_cluster):
    np.save(version_1 / "incoming" / "20260301T010000.npy", record)
    assert ew.monitor(version_1 / "site.toml")["ingested"] == 1
    np.testing.assert_allclose(
        ew.open_site(version_1 / "site.toml").frequency, [[5, 7.5]] * 2, 0.02
    )


if __name__ == "__main__":
    PROMISED.write_text(json.dumps(interface(), indent=1) + "\n")
