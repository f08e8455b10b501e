"""Modes of simulated structures, with no setting given unless it is the subject."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import eigenwatch as ew
from benchmarks import campaigns
from benchmarks.cases import five_modes, identify, mac, records_of, score_modes
from eigenwatch.catalog.storage.samples import ArraySamples
from eigenwatch.tasks.simulation.structures import respond

STRUCTURE = five_modes(4)
RATE = 50


@pytest.fixture(scope="module")
def record():
    return records_of(ew.simulate(STRUCTURE, rate=RATE, samples=30_000))[0]


@pytest.fixture(scope="module")
def clean(record):
    return identify(record, rate=RATE)


def assert_recovered(modes, structure=STRUCTURE, *, frequency=0.005, damping=0.35):
    np.testing.assert_allclose(modes.frequency, structure.frequency_hz, rtol=frequency)
    np.testing.assert_allclose(modes.damping, structure.damping_ratio, rtol=damping)
    assert score_modes(structure, modes).macs.min() > 0.98


def test_one_setup(clean):
    assert_recovered(clean)
    assert clean.attrs["warnings"] == []


def test_the_balanced_realisation(record):
    assert_recovered(identify(record, rate=RATE, weighting="br"))


@pytest.mark.monte_carlo
def test_random_campaigns_beat_plain_stacking():
    result = campaigns.measure(range(8), minutes=(5, 10))
    assert len(result["macs"]) >= 0.95 * result["true"]
    assert result["spurious"] <= 0.05 * result["true"]
    assert np.median(result["macs"]) >= 0.99 > np.median(result["stacked"])


def test_setups_of_different_lengths_and_channels():
    structure, moving = five_modes(9), [[3], [4, 5, 6], [7, 8]]
    records = records_of(
        ew.simulate(structure, rate=RATE, samples=30_000, moving=moving, between=3)
    )
    records = [each[:n] for each, n in zip(records, (30_000, 12_345, 20_000), strict=True)]
    assert_recovered(identify(records, rate=RATE, references=[0, 1, 2]), structure)


def test_a_shear_building_with_a_local_damper():
    stiffness = 2_000 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1) - np.diag([0, 0, 0, 1]))
    structure = ew.mechanical_structure(
        np.eye(4), 2e-4 * stiffness + np.diag([4, 0, 0, 0]), stiffness
    )
    assert_recovered(identify(ew.simulate(structure, rate=RATE, samples=40_000)), structure)


def test_modes_two_decades_apart_get_a_band_each():
    shapes = STRUCTURE.shapes[:, :3]
    structure = ew.modal_structure([0.25, 0.8, 31], [0.02, 0.02, 0.02], shapes)
    modes = identify(ew.simulate(structure, rate=100, samples=300_000))
    assert_recovered(modes, structure, frequency=0.01)
    assert len(modes.attrs["settings"]["bands"]) == 2


@pytest.mark.parametrize("options", [{"chunk_rows": 777}, {"uncertainty": False}])
def test_options_that_change_no_mode(record, clean, options):
    modes = identify(record, rate=RATE, **options)
    for name in ("frequency", "damping", "shape"):
        np.testing.assert_allclose(modes[name], clean[name], rtol=1e-7, atol=1e-9)
    assert np.isnan(modes.frequency_std).all() == ("uncertainty" in options)


@pytest.mark.parametrize(
    "change",
    [
        lambda y: np.round(y * 30_000 / np.abs(y).max()).astype(np.int16),
        lambda y: 9.81 + 1e-3 * y,
        lambda y: y * [1e-9, 1, 1e6, 1],
        lambda y: y + np.linspace(0, 50, len(y))[:, None],
    ],
    ids=["int16", "gravity", "units", "drift"],
)
def test_number_type_offset_and_scale_give_the_clean_result(record, clean, change):
    modes = identify(change(record), rate=RATE)
    np.testing.assert_allclose(modes.frequency, clean.frequency, rtol=1e-5)
    np.testing.assert_allclose(modes.damping, clean.damping, rtol=2e-3)


@pytest.mark.parametrize("gap_rows", [1, 50, 1_500])
@pytest.mark.parametrize("max_frequency", [None, 7])
def test_five_per_cent_of_gaps(record, gap_rows, max_frequency):
    holed = record.copy().reshape(-1, gap_rows, 4)
    holed[np.random.default_rng(0).choice(len(holed), len(holed) // 20, replace=False)] = np.nan
    options = {"rate": RATE, "max_frequency": max_frequency}
    modes = identify(holed.reshape(-1, 4), **options)
    np.testing.assert_allclose(modes.frequency, identify(record, **options).frequency, rtol=0.002)
    assert "5.0% of the rows have a gap" in modes.attrs["warnings"][0]


def test_a_constant_channel_is_left_out_with_a_warning(record, clean):
    modes = identify(np.column_stack([record, np.full(len(record), 2.5)]), rate=RATE)
    np.testing.assert_allclose(modes.frequency, clean.frequency, rtol=1e-9)
    assert "'ch4' is constant, so it is left out" in modes.attrs["warnings"][0]


@pytest.mark.parametrize("shape", [(30_000, 4), (3_000, 1)])
def test_noise_has_no_mode(shape):
    modes = identify(np.random.default_rng(0).standard_normal(shape), rate=RATE)
    assert modes.sizes["mode"] == 0
    assert "no mode stands clear" in modes.attrs["warnings"][0]


def test_every_pole_has_a_reason(clean):
    verdicts = clean.pole_verdict.values
    assert {"mode", "unstable"} <= set(verdicts) <= set(clean.attrs["verdicts"])
    ratios = clean.pole_frequency.values[verdicts == "mode", None] / STRUCTURE.frequency_hz
    assert np.abs(ratios - 1).min(axis=1).max() < 0.01


@pytest.mark.parametrize(("n_rows", "n_blows"), [(2_000, 1), (30_000, 20)])
def test_a_free_decay_and_repeated_blows(n_rows, n_blows):
    forces = np.zeros((n_rows, 5))
    pauses = np.random.default_rng(0).integers(1_200, 1_500, n_blows)
    forces[np.cumsum(pauses) - pauses[0]] = 1
    response = respond(STRUCTURE, forces, RATE)[3:]
    noise = 0.02 * response.std() * np.random.default_rng(0).standard_normal(response.shape)
    assert_recovered(identify(response + noise, rate=RATE), frequency=0.002, damping=0.15)


def test_mixed_quantities_give_shapes_in_the_commonest():
    options = {"rate": RATE, "samples": 30_000, "noise": 0.001}
    slow, fast = (
        ew.simulate(STRUCTURE, quantity=q, **options) for q in ("velocity", "acceleration")
    )
    values = np.column_stack([records_of(slow)[0][:, :3], records_of(fast)[0][:, 3]])
    channels = (*slow.setups[0].channels[:3], fast.setups[0].channels[3])
    setup = replace(slow.setups[0], channels=channels, samples=ArraySamples(values))
    modes = identify(ew.Campaign((setup,)))
    assert modes.attrs["quantity"] == "velocity"
    assert_recovered(modes)


def test_the_steel_frame_is_alike_in_odd_and_even_setups(shared_data):
    folders = [shared_data / "steel-frame" / f"measurement_{k}" for k in range(1, 16)]
    files = [folder / f"{folder.name}.npy" for folder in folders]
    options = {"rate": 256, "references": [3, 4], "drop": [5], "max_frequency": 10}
    odd, even = (identify(files[first::2], **options) for first in (0, 1))
    spread = np.hypot(odd.frequency_std, even.frequency_std)
    assert (np.abs(odd.frequency - even.frequency) < 3 * spread).all()
    pairs = zip(odd["shape"].values[:, :2], even["shape"].values[:, :2], strict=True)
    assert min(mac(*pair) for pair in pairs) > 0.99


def test_the_steel_frames_deviations_hardly_depend_on_the_range(shared_data):
    files = [shared_data / f"steel-frame/measurement_{k}/measurement_{k}.npy" for k in range(1, 16)]
    options = {"rate": 256, "references": [3, 4], "drop": [5]}
    narrow, wide = (identify(files, max_frequency=top, **options) for top in (10, 20))
    ratios = wide.frequency_std.values[:8] / narrow.frequency_std.values
    assert np.abs(np.log(ratios)).max() < np.log(3)
    assert wide.attrs["warnings"] == []


def test_the_flutter_rigs_first_decay(shared_data):
    modes = identify(shared_data / "flutter-rig" / "Measured_data.mat", rate=5_000)
    np.testing.assert_allclose(modes.frequency[:2], [2.22, 2.91], rtol=0.02)
    assert modes.grade[0] == "firm"
    assert (modes.grade[2:] == "tentative").all()
    assert modes.attrs["clocks"] == []


def test_a_result_is_stored_whole_and_opens_in_plain_xarray(clean, tmp_path):
    ew.save(clean, tmp_path / "modes.zarr")
    xr.testing.assert_identical(ew.load_modes(tmp_path / "modes.zarr"), clean)
    with xr.open_zarr(tmp_path / "modes.zarr") as plain:
        assert plain.attrs["eigenwatch_format"] == 1
        np.testing.assert_array_equal(plain.frequency, clean.frequency)
    (tmp_path / "modes.zarr" / "damping" / "c" / "0").unlink()
    with pytest.raises(ew.InputError, match="damping are missing"):
        ew.load_modes(tmp_path / "modes.zarr")
