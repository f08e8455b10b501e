"""Free decays, oversampled records and residuals that are not white."""

import numpy as np
import pytest
from scipy import linalg, signal
from scipy.integrate import solve_ivp

import eigenwatch as ew
from benchmarks import synthesis as figures
from benchmarks import synthesis_cases as cases
from benchmarks.measured_sets import synthesis as measured
from benchmarks.synthesis import rms, synthesize
from eigenwatch.tasks.synthesis.coloured import colour_of, correlated_products


def test_random_decays_give_their_modes_and_honest_dampings():
    frequency, damping = np.hstack([figures.decay_errors(seed) for seed in range(6)])
    assert np.abs(frequency).max() < 0.005  # as for the mixtures
    assert 0.3 < rms(damping) < 1.5


def test_an_oversampled_decay_with_friction_hum_and_a_gap():
    """Two close modes, the weaker of which dies early, at 2,000 samples a period."""
    time = np.arange(60_000) / 4_000

    def motion(_, x):
        return x[1], -((2 * np.pi * 2) ** 2) * x[0] - 0.5 * x[1] - 0.8 * np.tanh(20 * x[1])

    first = solve_ivp(motion, time[[0, -1]], [1, 0], t_eval=time, rtol=1e-6).y[0]
    second = 0.3 * np.exp(-1.2 * time) * np.sin(2 * np.pi * 2.7 * time)
    noise = 1e-4 * np.random.default_rng(0).standard_normal(len(time))
    record = 3 + first + second + 1e-3 * np.sin(2 * np.pi * 50 * time) + noise
    record[14_000:14_400] = np.nan
    model = synthesize(record, rate=4_000, sinusoids="auto")
    assert model.settings["decimation"] >= 20
    assert model.warnings == []
    np.testing.assert_allclose(model.mean_frequency, [2, 2.7], rtol=0.03)  # as on the measured rig
    assert (abs(model.frequency[-1] - [2, 2.7]) < 2 * model.frequency_std[-1]).all()
    assert abs(model.decay_rate[1] - 1.2) < 2 * model.decay_rate_std[1]
    assert np.abs(ew.predict(model, seconds=1).response - 3).max() < 0.02


def test_the_offset_does_not_absorb_a_slow_sinusoid():
    time = np.arange(6_000) / 1_000
    noise = 1e-4 * np.random.default_rng(1).standard_normal(len(time))
    slow = np.sin(2 * np.pi * 2 * time + 0.5 * np.sin(time)) + 0.05 * np.sin(2 * np.pi * 90 * time)
    model = synthesize(slow + noise, rate=1_000, sinusoids="auto", decimation=1)
    np.testing.assert_allclose(model.mean_frequency, [2, 90], rtol=0.02)
    assert float(model.trend.std()) < 0.05
    assert np.abs(model.decay_rate).max() < 0.01


def test_a_weak_fast_sinusoid_that_is_asked_for_is_not_decimated_away():
    case = cases.waves(4_000, np.outer([3, 400], np.ones(8_200)), [[1], [0.003]], 1e-4)
    model = synthesize(case.samples, rate=4_000, sinusoids=2)
    np.testing.assert_allclose(model.mean_frequency, [3, 400], rtol=0.01)


def test_one_modulated_decay_is_not_split_when_one_is_asked_for():
    time = np.arange(2_500) / 250
    case = cases.waves(250, [22 + np.sin(2 * time)], [np.exp(-0.25 * time)], 0.003)
    model = synthesize(case.samples, rate=250, sinusoids=1)
    assert rms(case.errors_of(model)[0]) < 0.002
    assert float(model.decay_rate[0]) == pytest.approx(0.25, rel=0.02)


def test_correlated_products_match_the_correlation_matrix():
    rng = np.random.default_rng(0)
    residual = signal.lfilter([1], [1, -0.8], rng.standard_normal(2_000))
    columns = np.column_stack([np.ones(2_000), np.cos(np.arange(2_000))])
    exact = columns.T @ linalg.toeplitz(0.8 ** np.arange(2_000)) @ columns
    found = correlated_products(columns, colour_of(residual))
    np.testing.assert_allclose(found.diagonal(), exact.diagonal(), rtol=0.2)
    assert np.ptp(colour_of(rng.standard_normal(2_000))) == 0


@pytest.mark.monte_carlo
def test_a_drifting_room_adds_no_term_and_widens_the_deviations():
    errors = np.array([figures.step_errors(seed) for seed in range(6)])
    assert 0.5 < rms(errors) < 2


def test_the_grey_box_of_a_step_test_keeps_its_gains():
    record, rates = cases.drifting_step(0)
    model = synthesize(record, ew.GreyBox(2, "ekf"), rate=1, inputs=0)
    assert model.identifiable.all()
    assert np.abs((model.value - [*rates, 45, -12, 20]) / model.value_std).max() < 3


def test_warnings_never_ask_for_more_terms_and_for_fewer():
    model = synthesize(cases.drifting_step(0)[0], rate=1, exponentials=4, inputs=0)
    assert "fewer terms" in model.warnings[0]
    assert "more terms" not in " ".join(model.warnings)
    assert np.abs(model.value).max() < 200


@pytest.mark.parametrize("channel", [0, 1])
def test_the_flutter_rig(shared_data, channel):
    found = measured.rig_decay(channel).mean_frequency
    np.testing.assert_allclose(found[:2], [2.22, 2.91], rtol=0.03)


def test_the_heater(fetched_records):
    for model in (measured.heater_step(exponentials="auto"), measured.heater_step(ew.GreyBox(2))):
        np.testing.assert_allclose(measured.time_constants(model)[0], [141, 20], rtol=0.2)
