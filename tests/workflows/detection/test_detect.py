"""Short forms of benchmarks/damage.py. Of 30 records at 5 %, over 5 alarm with p = 0.003."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import eigenwatch as ew
from benchmarks import damage
from benchmarks import damage_cases as cases

STRUCTURE = cases.eight_modes(4)
pytestmark = pytest.mark.usefixtures("no_cluster")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="module")
def baseline():
    return cases.learn(cases.record(STRUCTURE, np.random.default_rng(0), 12 * cases.RECORD))


def test_the_baseline_has_the_modes_and_passes_its_own_check(baseline):
    assert (np.abs(baseline.frequency - cases.FREQUENCIES) < 4 * baseline.frequency_std).all()
    assert (np.abs(baseline.damping - cases.DAMPINGS) < 4 * baseline.damping_std).all()
    assert baseline.record_p_value.count() == 12
    assert (baseline.attrs["warnings"], baseline.attrs["hidden_conditions"]) == ([], 0)


@pytest.mark.parametrize("case", damage.HEALTHY)
def test_healthy_records_alarm_as_often_as_stated(baseline, rng, case):
    records = [damage.HEALTHY[case](STRUCTURE, rng, k) for k in range(30)]
    result = cases.detect(records, baseline, alpha=0.05)
    assert result.alarm.sum() <= 5
    assert 0.3 < result.p_value.mean() < 0.7
    assert (damage.published_rate(result) > 0.5) == (case != "unchanged")


def test_a_one_per_cent_drop_is_caught_named_and_measured(baseline, rng):
    records = [cases.record(cases.one_lower(STRUCTURE, k % 8), rng) for k in range(24)]
    result, modes = cases.detect(records, baseline), np.arange(24) % 8
    assert result.alarm.all()
    assert (result.changed_mode == modes + 1).all()
    assert (result.changed_aspect == "frequency").all()
    assert (result.directional_p_value.argmin("mode") == modes).all()
    errors = (result.frequency_change + 0.01 * np.eye(8)[modes]) / result.frequency_change_std
    assert 0.8 < errors.std() < 1.25


@pytest.mark.parametrize("many_sensors", [False, True])
def test_a_change_of_shape_alone(baseline, rng, many_sensors):
    structure, healthy = STRUCTURE, baseline
    if many_sensors:
        structure = ew.modal_structure([5, 9, 14], 0.015, rng.standard_normal((12, 3)))
        healthy = cases.learn(cases.record(structure, rng, 15_000))
    states = [cases.one_shape_changed(structure, k, rng) for k in range(len(structure.poles))]
    result = cases.detect([cases.record(state, rng) for state in states], healthy)
    assert (result.changed_mode == result.mode.values).all()
    assert (result.changed_aspect == "shape").all()


def test_swapped_sensors_alarm(baseline, rng):
    result = cases.detect(cases.record(STRUCTURE, rng)[:, [1, 0, 2, 3]], baseline)
    assert result.changed_aspect == "shape"


def test_large_changes_are_measured_without_bias(baseline, rng):
    states = (cases.with_frequencies(STRUCTURE, 0.85), cases.one_lower(STRUCTURE, 5, 0.1))
    result = cases.detect([cases.record(state, rng) for state in states], baseline)
    np.testing.assert_allclose(
        result.frequency_change, [[-0.15] * 8, -0.1 * np.eye(8)[5]], 0, 0.005
    )


def test_what_the_baseline_does_not_model_is_no_damage(baseline, rng):
    time, records = np.arange(cases.RECORD) / cases.RATE, []
    for _ in range(6):
        newcomer = ew.modal_structure([rng.uniform(6, 9)], 0.02, rng.standard_normal((4, 1)))
        tone = np.outer(np.sin(2 * np.pi * rng.uniform(1, 20) * time), rng.standard_normal(4))
        healthy = cases.record(STRUCTURE, rng, between=2)
        records += [healthy + cases.record(newcomer, rng), healthy + healthy.std() * tone]
    assert cases.detect(records, baseline).alarm.sum() <= 1
    low_modes = cases.learn(cases.record(STRUCTURE, rng, 3 * cases.RECORD), max_frequency=5.15)
    assert low_modes.sizes["mode"] == 3
    records = [cases.record(STRUCTURE, rng, between=3) for _ in range(12)]
    assert cases.detect(records, low_modes).alarm.sum() <= 1


def test_a_mode_at_rest_is_not_tested_but_another_structure_alarms(baseline, rng):
    quiet = ew.modal_structure(cases.FREQUENCIES[1:], cases.DAMPINGS[1:], STRUCTURE.shapes[:, 1:])
    other = ew.modal_structure([1.1, 7.3, 22], 0.01, rng.standard_normal((4, 3)))
    records = [cases.record(quiet, rng), cases.record(other, rng), rng.standard_normal((30_000, 4))]
    result = cases.detect(records, baseline)
    assert result.tested[0].values.tolist() == [False] + [True] * 7
    assert result.alarm.values.tolist() == [False, True, False]
    assert "nothing could be tested" in result.attrs["warnings"][-1]


def test_gaps(baseline, rng):
    records = [
        cases.record(state, rng) for state in [STRUCTURE] * 9 + [cases.one_lower(STRUCTURE, 4)]
    ]
    for record in records:
        record[rng.integers(20_000) :][:3_000] = np.nan
    assert np.flatnonzero(cases.detect(records, baseline, alpha=1e-3).alarm).tolist() == [9]


@pytest.mark.monte_carlo
def test_a_softer_storey_is_located(rng, tmp_path):
    (tmp_path / "model.toml").write_text(cases.BUILDING_TOML)
    healthy = cases.learn(cases.record(cases.building(), rng, 6 * cases.RECORD))
    records = [cases.record(cases.building(0.1, storey), rng) for storey in range(10)]
    result = cases.detect(records, healthy, model=tmp_path / "model.toml")
    assert result.likeliest_elements.values.tolist() == [f"storey {k}" for k in range(1, 11)]
    np.testing.assert_allclose(result.stiffness_change.values.diagonal(), -0.1, atol=0.015)


def test_one_sensor_at_midspan_cannot_tell_a_beams_halves_apart(rng, tmp_path):
    text = (
        'kind = "beam"\nlength = 20\nelements = 10\nends = ["clamped", "clamped"]\nsensors = [10]'
    )
    (tmp_path / "beam.toml").write_text(text)
    structure = ew.modal_structure(
        1.4 * (np.array([4.73, 10.9956, 17.2788]) / 4.73) ** 2, 0.005, [[1, 1, 1]]
    )
    healthy = cases.learn(cases.record(structure, rng, 4 * cases.RECORD))
    result = cases.detect(cases.record(structure, rng), healthy, model=tmp_path / "beam.toml")
    groups = result.element_group.values[0]
    assert (groups == groups[::-1]).all()
    assert len(set(groups)) > 1


@pytest.fixture(scope="module")
def seasons():
    rng, degrees = np.random.default_rng(2), np.linspace(-10, 30, 12)
    records = [cases.record(cases.at_temperature(STRUCTURE, t), rng) for t in degrees]
    return cases.learn(records, temperatures=degrees)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.monte_carlo
def test_temperature_is_rejected_and_damage_is_not(seasons, rng, given):
    degrees = rng.uniform(-10, 30, 24)
    states = [cases.at_temperature(STRUCTURE, t) for t in degrees]
    states[16:] = [cases.one_lower(state, k) for k, state in enumerate(states[16:])]
    records = [cases.record(state, rng) for state in states]
    result = cases.detect(records, seasons, alpha=0.05, temperatures=degrees if given else None)
    assert result.alarm[:16].sum() <= 3
    assert (result.changed_mode[16:] == np.arange(8) + 1).all()
    assert (result.outside_conditions == "").all()


def test_new_conditions_are_marked(seasons, rng):
    records = [cases.record(cases.at_temperature(STRUCTURE, t), rng) for t in (45, 10)]
    records[1] *= 5
    known = cases.detect(records, seasons, temperatures=[45, 10])
    assert known.outside_conditions.values.tolist() == ["temperature", "excitation"]
    assert cases.detect(records[0], seasons).outside_conditions == "frequency shift"


def test_beyond_the_temperatures_learned_the_limits_widen_and_damage_still_shows(seasons, rng):
    mild, hot = (cases.at_temperature(STRUCTURE, t) for t in (10, 42))
    records = [cases.record(state, rng) for state in (mild, hot, cases.one_lower(hot, 2, 0.07))]
    result = cases.detect(records, seasons, temperatures=[10, 42, 42])
    assert result.changed_mode.values.tolist() == [0, 0, 3]
    assert (result.detectable_frequency_change[1] > 2 * result.detectable_frequency_change[0]).all()


def test_a_uniform_loss_needs_the_temperature_to_be_told_from_it(seasons, rng):
    record = cases.record(cases.at_temperature(STRUCTURE, 20), rng)
    assert not cases.detect(record, seasons).alarm
    assert cases.detect(record, seasons, temperatures=10).alarm


def test_the_nearest_of_several_baselines_is_taken(rng):
    cold, warm = (cases.at_temperature(STRUCTURE, t) for t in (0, 25))
    baselines = [
        cases.learn(level * cases.record(state, rng), temperatures=degrees)
        for state, level, degrees in ((cold, 1, 0), (warm, 4, 25))
    ]
    records = [4 * cases.record(warm, rng), cases.record(cold, rng)]
    for temperatures in ([24, 1], None):
        result = cases.detect(records, baselines, alpha=1e-3, temperatures=temperatures)
        assert result.baseline.values.tolist() == ["baseline 2", "baseline 1"]
        assert not result.alarm.any()


def test_thresholds_from_the_histogram(baseline, rng):
    records = [cases.record(state, rng) for state in (cases.one_lower(STRUCTURE, 1), STRUCTURE)]
    result = cases.detect(records, baseline, threshold="histogram", alpha=0.1)
    assert result.p_value[0] == pytest.approx(1 / 13)
    assert result.alarm[0]
    with pytest.raises(ew.InputError, match="which takes 99"):
        cases.detect(records, baseline, threshold="histogram")


def test_a_minute_makes_a_baseline_that_says_it_is_short(rng):
    structure = ew.modal_structure([5, 7.5], [0.02, 0.04], STRUCTURE.shapes[:3, :2])
    short = cases.learn(cases.record(structure, rng, 60 * cases.RATE))
    assert short.sizes["mode"] == 2
    assert "too little data" in short.attrs["warnings"][0]


def test_a_stored_baseline_gives_the_same_result(baseline, rng, tmp_path):
    ew.save(baseline, tmp_path / "b.zarr")
    xr.testing.assert_identical(ew.load_baseline(tmp_path / "b.zarr"), baseline)
    record = cases.record(STRUCTURE, rng)
    assert (
        cases.detect(record, tmp_path / "b.zarr").p_value == cases.detect(record, baseline).p_value
    )


def test_the_steel_frames_even_setups_against_its_odd_ones(shared_data):
    files = [shared_data / f"steel-frame/measurement_{k}/measurement_{k}.npy" for k in range(1, 16)]
    healthy = ew.baseline(files[::2], rate=256, channels=[3, 4])
    assert not ew.detect(files[1::2], baseline=healthy, rate=256, channels=[3, 4]).alarm.any()
    slower = [
        signal.resample_poly(np.load(f)[:, 3:5], 100, 99, padtype="line") for f in files[1::2]
    ]
    result = ew.detect(slower, baseline=healthy, rate=256)
    assert result.alarm.all()
    np.testing.assert_allclose(result.frequency_change.median("mode"), -0.01, atol=3e-4)
