"""EFDD, pLSCF and the UPC weighting, against simulated structures."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import linalg

import eigenwatch as ew
from benchmarks.cases import five_modes, identify, records_of, score_modes
from eigenwatch.tasks.identification import merge
from eigenwatch.tasks.identification.channel_roles import ChannelMaps
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.identification.frequency_domain import plscf, spectra
from eigenwatch.tasks.signal.lag_sums import block_edges, chunk_sums

METHODS = ("efdd", "plscf")
STRUCTURE = five_modes(9)


@cache
def campaign():
    moving = [[3, 4], [5, 6], [7, 8]]
    return ew.simulate(STRUCTURE, rate=50, samples=30_000, moving=moving, between=2, seed=1)


@cache
def modes_by(method):
    return identify(campaign(), **({"weighting": "upc"} if method == "upc" else {"method": method}))


@pytest.mark.parametrize("method", [*METHODS, "upc"])
def test_a_campaign_s_modes_lie_within_their_deviations(method):
    modes = modes_by(method)
    score = score_modes(STRUCTURE, modes)
    assert (score.missed, score.spurious) == (0, 0)
    assert score.macs.min() > 0.98
    assert set(modes.grade.values) == {"firm"}
    for name, true in (("frequency", STRUCTURE.frequency_hz), ("damping", STRUCTURE.damping_ratio)):
        std = modes[f"{name}_std"].values
        assert (np.abs(modes[name].values - true) < 3.5 * std).all()
        assert (std < (0.004 if name == "frequency" else 0.25) * true).all()


@pytest.mark.parametrize("method", METHODS)
def test_the_result_is_like_ssi_s_and_agrees_with_it(method, tmp_path, cli):
    modes, ssi = modes_by(method), modes_by("ssi")
    assert {name: each.dims for name, each in modes.variables.items()} == {
        name: each.dims for name, each in ssi.variables.items()
    }
    assert ew.compare(ssi, modes).verdict.values.tolist() == ["agree"] * 5
    ew.save(modes, tmp_path / "modes.zarr")
    picked = cli("pick", tmp_path, "--remove", 11, "-o", tmp_path / "picked")
    assert method.lower() in picked.stdout.lower()
    assert ew.load(tmp_path / "picked").sizes["mode"] == 4
    for suffix in ("uff", "csv", "xlsx", "nc"):
        ew.export(modes, tmp_path / f"modes.{suffix}")


@pytest.mark.parametrize("method", METHODS)
def test_chunks_do_not_change_the_result(method):
    chunked = identify(campaign(), method=method, chunk_rows=7_001)
    np.testing.assert_allclose(chunked.frequency, modes_by(method).frequency, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_noise_gives_no_mode_and_a_harmonic_is_listed_apart(method):
    noise = np.random.default_rng(0).standard_normal((20_000, 3))
    assert identify(noise, rate=50, method=method).sizes["mode"] == 0
    record = records_of(ew.simulate(five_modes(3), rate=50, samples=30_000))[0]
    line = np.outer(np.sin(2 * np.pi * 8.1 * np.arange(30_000) / 50), [1, -0.5, 0.3])
    modes = identify(record + 0.3 * record.std() * line, rate=50, method=method)
    assert modes.harmonic_frequency.values == pytest.approx([8.1], abs=0.01)
    assert modes.frequency.values == pytest.approx(STRUCTURE.frequency_hz, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_mode_of_one_stretch_is_tentative(method):
    steady, passing = (ew.modal_structure([f], [0.01], [[1], [s]]) for f, s in ((3, 1), (7, -1)))
    record, guest = (
        records_of(ew.simulate(each, rate=25, samples=24_000, noise=0.2))[0]
        for each in (steady, passing)
    )
    guest = guest * record.std() / guest.std() * (np.arange(24_000) < 5_000)[:, None]
    modes = identify(record + guest, rate=25, method=method)
    assert modes.grade.values.tolist() == ["firm", "tentative"]
    assert "only 1 of 4 stretches" in modes.grade_reason.values[1]


def test_efdd_parts_two_modes_of_one_frequency_by_the_second_singular_value():
    shapes = np.array([[1, 1], [1, -1], [0.5, 1], [-1, 0.5]])
    twins = [ew.modal_structure([4], [0.01], shapes[:, [k]]) for k in range(2)]
    records = [
        records_of(ew.simulate(each, rate=20, samples=40_000, seed=k))[0]
        for k, each in enumerate(twins)
    ]
    modes = identify(records[0] + 0.6 * records[1], rate=20, method="efdd")
    assert sorted(modes.grade.values) == ["firm", "tentative"]
    # Any two shapes in their plane would explain such records equally well.
    assert linalg.subspace_angles(modes["shape"].values.T, shapes).max() < 0.05


def close_pair(references, seed):
    """Two modes 3 % apart, whose shapes at the first two channels have a MAC of 0.5."""
    shapes = np.array([[1, 1], [0, 1], [1, -1], [-0.6, 1], [0.8, 0.1], [-1, -0.2]])
    pair = ew.modal_structure([4, 4.12], [0.02, 0.02], shapes[[*references, 2, 3, 4, 5]])
    moving = len(references) + np.array([[0, 1], [2, 3]])
    return pair, ew.simulate(pair, rate=20, samples=40_000, moving=moving, seed=seed)


@pytest.mark.parametrize("seed", range(3))
def test_efdd_parts_close_modes_whose_shapes_are_not_orthogonal(seed):
    pair, records = close_pair([0, 1], seed)
    modes = identify(records, method="efdd")
    assert modes.frequency.values == pytest.approx(pair.frequency_hz, rel=0.004)
    assert score_modes(pair, modes).macs.min() > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_of_two_modes_that_one_reference_cannot_part_is_not_firm(seed):
    modes = identify(close_pair([0], seed)[1], method="efdd")
    assert modes.grade.values.tolist() == ["tentative"]
    assert "mixed" in modes.grade_reason.values[0]


@pytest.mark.parametrize("gain", [2, -1])
def test_a_reference_whose_gain_changes_does_not_bend_the_shapes(gain):
    records = records_of(campaign())
    records[1] = records[1] * [1, gain, 1, 1, 1]
    modes = identify(records, rate=50, references=[0, 1, 2], method="efdd")
    score = score_modes(STRUCTURE, modes)
    assert (score.missed, score.spurious) == (0, 0)
    assert score.macs.min() > 0.98
    assert any("gain" in warning for warning in modes.attrs["warnings"])


def test_a_late_channel_is_named():
    record = records_of(campaign())[0]
    record = np.column_stack([record[1:, :4], record[:-1, 4]])
    (clock,) = identify(record, rate=50, method="efdd").attrs["clocks"]
    assert clock["delay_s"] == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_mode_whose_bell_is_bent_by_waves_is_not_taken_for_noise(method):
    rng, f = np.random.default_rng(0), np.fft.rfftfreq(6_000, 0.1)[:, None]
    hz, white = np.array([0.25, 1.3]), np.fft.rfft(rng.standard_normal((6_000, 2)), axis=0)
    waves = 0.1 + 3 * np.exp(-(((f - 0.21) / 0.03) ** 2))
    modal = np.fft.irfft(white * waves * f**2 / (hz**2 - f**2 + 0.03j * hz * f), axis=0)
    record = modal @ [[1, 0.7, 0.3], [0.5, -0.6, -1]] + 0.002 * rng.standard_normal((6_000, 3))
    modes = identify(record, rate=10, method=method)
    # The waves pull the peak towards their own frequency, so the mode must not be called firm.
    assert modes.grade.values.tolist() == ["tentative", "firm"]
    assert 0.23 < modes.frequency.values[0] < 0.26
    assert "does not have the form" in modes.grade_reason.values[0]


def test_upc_spans_the_states_of_the_data_driven_projection():
    record, rows, order = records_of(campaign())[0][:, :3], 8, 10
    windows = np.lib.stride_tricks.sliding_window_view(record, 2 * rows, axis=0)
    past, future = np.split(windows.swapaxes(1, 2).reshape(len(windows), -1), 2, axis=1)
    projection = past @ np.linalg.lstsq(past, future)[0] / np.sqrt(len(past))
    _, values, states = np.linalg.svd(projection, full_matrices=False)

    sums = chunk_sums(record, None, record, 0, block_edges(len(record), 2 * rows, 8), 2 * rows)
    setup = SetupCovariances(sums, np.eye(3), *[sums.padded_covariances[:rows]] * 2)
    angles = {}
    for weighting in ("br", "cva", "upc"):
        basis = merge.state_basis([merge.setup_hankel(setup, weighting)], order)
        angles[weighting] = np.arccos(
            np.sqrt(ew.mac(basis.to_state.T, states[:order].T).diagonal())
        )
    np.testing.assert_allclose(basis.singular_values, values[:order], rtol=0.01)
    assert angles["upc"].max() < 0.05 < 0.2 < min(angles["br"].max(), angles["cva"].max())


def test_plscf_recovers_exact_poles_and_shapes_from_setups_that_were_excited_differently():
    poles, shapes = np.array([-0.02 + 0.7j, -0.03 + 0.74j]), np.array([[1, 1], [0.5, -0.8 + 0.1j]])
    maps, setups = ChannelMaps(np.arange(2), np.ones(2), 1.0, np.eye(2), np.eye(2)), []
    for levels in ([1, 0.1], [0.2, 3]):
        decays = np.exp(np.outer(np.arange(128), poles)) * levels
        covariances = np.einsum("am,im,pm->iap", shapes, decays, shapes.conj()).real
        lags = spectra.SetupLags(covariances[None], np.ones((1, 128)), maps)
        setups.append(plscf.normal_equations(lags, 8, (0.0, np.pi)))
    found = plscf.plscf_poles(setups, np.array([2]))
    np.testing.assert_allclose(found.value, poles, atol=1e-4)
    assert ew.mac(found.shapes, shapes).diagonal().min() > 0.9999


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "efdd", "block_rows": 20}, "block_rows has no meaning"),
        ({"method": "efdd", "max_order": 20}, "max_order has no meaning"),
        ({"method": "plscf", "weighting": "upc"}, "weighting has no meaning"),
        ({"method": "plscf", "inputs": [0]}, "inputs has no meaning"),
        ({"method": "plscf", "max_order": 900}, "at most"),
    ],
)
def test_settings_of_another_method_are_refused(options, cause):
    with pytest.raises(ew.InputError, match=cause):
        identify(replace(campaign(), setups=campaign().setups[:1]), **options)
