"""What every public function does for a caller in Python."""

import pickle
import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import eigenwatch as ew
from benchmarks.cases import five_modes, identify
from eigenwatch.python_calls import in_keywords


@pytest.fixture(scope="module")
def modes():
    return identify(ew.simulate(five_modes(4), rate_hz=50, samples=12_000))


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("a.csv: give the rate with --rate", "a.csv: give the rate with rate="),
        (
            "--max-frequency is 0; raise --min-frequency.",
            "max_frequency is 0; raise min_frequency=.",
        ),
        ("leave it out (--drop)", "leave it out (drop=)"),
        ("pass --time-column none", "pass time_column='none'"),
        ("pass --channels-in rows or --decimation 1", "pass channels_in='rows' or decimation=1"),
        ("run--rate.csv and --rate.csv: no '--drop'", "run--rate.csv and --rate.csv: no '--drop'"),
        ("run `eigenwatch monitor --from 2026`", "run `eigenwatch monitor --from 2026`"),
        ("the file's rate and the logger's --rate", "the file's rate and the logger's rate="),
    ],
)
def test_flags_become_keywords_and_users_text_stays(message, expected):
    assert in_keywords(message) == expected


def test_python_names_the_keyword_and_the_command_the_flag(cli, tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).standard_normal((500, 2)))
    with pytest.raises(ew.InputError, match="rate=") as raised:
        ew.identify(tmp_path / "a.npy")
    assert "--" not in str(raised.value)
    assert "--rate" in cli("identify", tmp_path / "a.npy").error()


def test_a_results_warnings_are_raised_at_the_callers_line(no_cluster):
    record = np.random.default_rng(0).standard_normal((3_000, 3)) * [1, 1, 0]
    with pytest.warns(ew.EigenwatchWarning) as raised:
        result = ew.identify(record, rate_hz=50)
    assert [str(each.message) for each in raised] == list(map(in_keywords, result.warnings))
    assert {each.filename for each in raised} == {__file__}


def test_loading_raises_no_warning_again(modes, tmp_path):
    ew.save(modes.assign_attrs(warnings=["doubtful"]), tmp_path / "modes.zarr")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert ew.load(tmp_path).warnings == ["doubtful"]


def test_both_spellings_of_the_rate():
    record = np.random.default_rng(0).standard_normal((100, 2))
    assert ew.open(record, rate_hz=7).setups[0].rate_hz == ew.open(record, rate=7).setups[0].rate_hz
    with pytest.raises(ew.InputError, match="give one of them"):
        ew.open(record, rate=7, rate_hz=8)
    assert ew.simulate_wing(seconds=2, rate_hz=20).sizes["time"] == 40


def test_public_functions_pickle():
    assert pickle.loads(pickle.dumps(ew.identify)) is ew.identify


@pytest.mark.parametrize(
    "name", ["modes", "damage", "validation", "flutter", "site", "track", "compact"]
)
def test_any_result_is_written_and_its_folder_loads(version_1, tmp_path, name):
    ew.write_report(version_1 / f"{name}.zarr", tmp_path)
    assert (tmp_path / "report.html").exists()
    found = ew.load(tmp_path)
    xr.testing.assert_identical(
        found[0] if name == "compact" else found, ew.load(version_1 / f"{name}.zarr")
    )


def test_a_folder_with_two_results_is_not_guessed(version_1):
    with pytest.raises(ew.InputError, match=r"several results.*modes\.zarr"):
        ew.load(version_1)


def test_a_path_stands_for_modes(modes, tmp_path):
    ew.save(modes, tmp_path / "modes.zarr")
    ew.export(tmp_path, tmp_path / "modes.csv")
    ew.write_modes(str(tmp_path), tmp_path / "again")
    assert (tmp_path / "again" / "modes.csv").read_text() == (tmp_path / "modes.csv").read_text()
    np.testing.assert_array_equal(ew.mode_table(tmp_path).frequency_hz, modes.frequency)


@pytest.mark.parametrize("name", ["stabilisation", "mac", "shapes", "setups"])
def test_plots_draw_on_the_callers_axes(version_1, name):
    used, other = Figure().subplots(2)
    assert getattr(ew, f"plot_{name}")(version_1 / "modes.zarr", ax=used) is used.figure
    assert used.has_data()
    assert not other.has_data()


def test_mac_pairs_channels_by_name(modes):
    shapes = modes["shape"].values
    expected = np.abs(shapes.conj() @ shapes.T) ** 2 / np.outer(
        *[np.sum(np.abs(shapes) ** 2, 1)] * 2
    )
    np.testing.assert_allclose(ew.mac(modes, modes.isel(channel=slice(None, None, -1))), expected)
    np.testing.assert_allclose(ew.mac(shapes[0], 1j * shapes.T), expected[:1])
    with pytest.raises(ew.InputError, match="4 channels and second 3"):
        ew.mac(modes, shapes.T[:3])


def test_reprs_are_short():
    campaign = ew.simulate(five_modes(6), rate_hz=50, samples=500, moving=[[2, 3], [4, 5]])
    assert (
        repr(campaign)
        == "<Campaign 'simulated': 2 setups, 6 channels (2 references), 20 s at 50 Hz>"
    )
    assert len(repr(campaign.setups[0])) < 100
