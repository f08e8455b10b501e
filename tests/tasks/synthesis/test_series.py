from dataclasses import replace

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.synthesis_cases import first_example, random_lags, waves
from benchmarks.synthesis_peer import SinusoidFilter, plain_series
from eigenwatch.tasks.synthesis import series as module
from eigenwatch.tasks.synthesis.series import Observations, Series, layout, run_filter, run_smoother


def test_the_compiled_filter_agrees_with_filterpy():
    series, data = plain_series(first_example(0.03, seconds=1))
    mean, covariance = SinusoidFilter(series).run(data.samples)
    after = run_filter(series, data)[0]
    np.testing.assert_allclose(after.mean, mean, atol=1e-9)
    np.testing.assert_allclose(after.covariance, covariance, rtol=1e-6, atol=1e-16)


def test_every_kind_of_term_is_smoothed_as_by_the_general_filter(monkeypatch):
    """A sinusoid, its third harmonic, an exponential and a parabola, over several blocks."""
    monkeypatch.setattr(module, "_BLOCK", 64)
    tick, rng = 0.01, np.random.default_rng(0)

    def step(x, u, _):
        angle, left = x[3] + x[4] / 2, np.exp(-np.exp(x[9]))
        first = (x[0] + 1j * x[1]) * np.exp(x[2] + 1j * angle)
        third = (x[5] + 1j * x[6]) * np.exp(x[7] + 3j * angle)
        rotating = [first.real, first.imag, x[2], x[3] + x[4], x[4], third.real, third.imag, x[7]]
        lag = [x[8] * left + x[10] * u * (1 - left), x[9], x[10]]
        trend = [x[11] + tick * x[12] + tick**2 * x[13], x[12] + 2 * tick * x[13], x[13]]
        return np.array(rotating + lag + trend)

    mean = np.array([1, 0, 0, 0.4, 0, 0.3, 0.2, 0, 1, -2, 0.8, 0.1, 0.2, -0.3])
    std = np.array([1, 1, 0.01, 0.01, 1e-4, 1, 1, 0.01, 1, 1, 1, 1, 1, 1]) / 10
    inputs, state, samples = np.sign(np.sin(np.arange(200) / 9)), mean, []
    for u in inputs:
        samples.append(state[[0, 5, 8, 11]].sum() + 0.05 * rng.standard_normal())
        state = step(state, u, 0)
    drift, prior = (std / 100) ** 2, np.diag(std**2)
    model = ew.StateModel(
        step, lambda x, *_: x[[0, 5, 8, 11]].sum(0)[None], np.diag(drift), 0.05**2
    )
    expected = ew.KalmanFilter(model, mean, prior, "ekf").run(samples, inputs, smooth=True)
    series = Series(layout([1, 3], 1, 2), mean, prior, drift, 0.05**2, tick, caution=0)
    found = run_smoother(series, Observations(np.array(samples), inputs, np.ones(200)))
    assert np.abs((found.mean - expected.mean) / expected.std).max() < 1e-4
    np.testing.assert_allclose(np.sqrt(found.variance), expected.std, rtol=1e-4)
    np.testing.assert_allclose(found.beside[:, 0], expected.covariance[:, 0, 1], atol=1e-9)


@pytest.mark.parametrize("drift", [1, 0], ids=["drifting", "without process noise"])
def test_a_million_steps_keep_the_covariance_positive(drift):
    case = waves(1000, np.outer([22, 50], np.ones(1_000_000)), [[1], [0.5]], 1e-3)
    case.samples[500_000:500_300] = np.nan
    series, data = plain_series(case)
    series = replace(series, drift=drift * series.drift, noise=1e-6, caution=10)
    for start in range(0, len(case.samples), 10_000):
        series = run_filter(series, data.cut(slice(start, start + 10_000)))[0]
        std = np.sqrt(series.covariance.diagonal())
        assert np.linalg.eigvalsh(series.covariance / np.outer(std, std))[0] > 0
    np.testing.assert_allclose(series.mean[3::5] * 1000 / (2 * np.pi), [22, 50], rtol=1e-3)


def test_sample_by_sample_it_starts_itself_and_again_after_a_jump():
    time = np.arange(3000) / 200
    frequency = np.where(time < 9, 20 + 0.5 * np.sin(time), 47)
    case = waves(200, [frequency], 3.0, 0.05)
    case.samples[900:910] = np.nan
    running = ew.SeriesFilter(200, sinusoids=1, warm_up=500)
    readings = [running.update(100 + sample) for sample in case.samples]
    assert readings[:499] == [None] * 499
    for rows in (range(499, 1790), range(2700, 2999)):
        found = np.array([(*readings[k].frequency, *readings[k].amplitude) for k in rows])
        np.testing.assert_allclose(found[:, 0], frequency[np.add(rows, 1)], rtol=0.005)
        np.testing.assert_allclose(found[:, 1], 3, rtol=0.03)
    assert readings[1500].expected == pytest.approx(100 + case.samples[1501], abs=0.2)


def test_sample_by_sample_exponentials_improve_on_their_start():
    record, rates, gains = random_lags(1, 6000)
    running = ew.SeriesFilter(1, exponentials=len(rates), warm_up=800)
    readings = [running.update(sample, given) for given, sample in record]
    errors = [np.abs(np.r_[r.rate / rates, r.gain / gains] - 1).max() for r in readings[799::5200]]
    assert errors[1] < min(errors[0], 0.03)
