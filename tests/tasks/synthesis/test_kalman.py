import numpy as np
import pytest
from filterpy import kalman
from scipy.integrate import solve_ivp
from scipy.linalg import solve_discrete_are
from scipy.stats import multivariate_normal

import eigenwatch as ew
from eigenwatch.tasks.synthesis.integration import dormand_prince

F = np.array([[0.9, 0.2, 0], [-0.2, 0.9, 0.1], [0, 0, 0.7]])
B, H = np.array([[0], [0.5], [1]]), np.array([[1.0, 0, 0], [0.3, 0, 1]])
Q, R = np.diag([0.02, 0, 0.1]), np.array([[0.3, 0.1], [0.1, 0.2]])
START = np.array([1.0, 0, -1]), np.diag([2.0, 1, 3])
METHODS = ["kf", "ekf", "ukf"]


def linear_filter(method):
    model = ew.StateModel.from_matrices(F, H, Q, R, control=B)
    if method == "ekf":  # without Jacobians, or it would be the linear filter by another name
        model = ew.StateModel(model.step, model.observe, Q, R)
    return ew.KalmanFilter(model, *START, method)


def by_filterpy(observed, inputs):
    """Filtered means and covariances and the likelihood, with H and R cut to what is seen."""
    (x, p), steps, likelihood = START, [], 0.0
    for z, u in zip(observed, inputs, strict=True):
        if (seen := np.isfinite(z)).any():
            x, p, innovation, _, spread, _ = kalman.update(
                x, p, z[seen], R[seen][:, seen], H[seen], return_all=True
            )
            likelihood += multivariate_normal.logpdf(innovation, cov=spread)
        steps.append((x, p))
        x, p = kalman.predict(x, p, F, Q, np.array([u]), B)
    return *map(np.array, zip(*steps, strict=True)), likelihood


@pytest.fixture
def observed():
    values = np.random.default_rng(0).standard_normal((60, 2))
    values[10:14], values[20:25, 0], values[30::7, 1] = np.nan, np.nan, np.nan
    return values


@pytest.mark.parametrize("method", METHODS)
def test_filters_agree_with_filterpy_on_partly_missing_samples(method, observed):
    inputs = np.sin(np.arange(len(observed)))
    mean, covariance, likelihood = by_filterpy(observed, inputs)
    found = linear_filter(method).run(observed, inputs)
    np.testing.assert_allclose(found.mean, mean, atol=1e-10)
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-10)
    assert found.log_likelihood == pytest.approx(likelihood, abs=1e-8)
    stepwise = linear_filter(method)
    means = [stepwise.update(z, u)[0] for z, u in zip(observed, inputs, strict=True)]
    np.testing.assert_array_equal(means, found.mean)


@pytest.mark.parametrize("method", METHODS)
def test_smoothers_agree_with_filterpy(method, observed):
    count = len(observed)
    mean, covariance, _ = by_filterpy(observed, np.zeros(count))
    mean, covariance, *_ = kalman.rts_smoother(mean, covariance, [F] * count, [Q] * count)
    found = linear_filter(method).run(observed, np.zeros(count), smooth=True)
    np.testing.assert_allclose(found.mean, mean, atol=1e-9)
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-9)


def test_the_unscented_step_agrees_with_filterpy_on_a_pendulum():
    def swing(x, *_):
        return np.array([x[0] + 0.3 * x[1], x[1] - 0.9 * np.sin(x[0])])

    mean, covariance = np.array([1.0, 0.5]), np.array([[0.5, 0.1], [0.1, 0.3]])
    points = kalman.MerweScaledSigmaPoints(2, alpha=1, beta=2, kappa=0)
    moved = np.array([swing(x) for x in points.sigma_points(mean, covariance)])
    expected = kalman.unscented_transform(moved, points.Wm, points.Wc, 0.01 * np.eye(2))
    model = ew.StateModel(swing, lambda x, *_: x[:1], 0.01 * np.eye(2), 1)
    ours = ew.KalmanFilter(model, mean, covariance)
    ours.update(np.nan)
    np.testing.assert_allclose(ours.mean, expected[0], atol=1e-12)
    np.testing.assert_allclose(ours.covariance, expected[1], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_twenty_orders_above_the_noise_reaches_the_riccati_solution(method):
    forward, seen = np.array([[1, 1.0], [0, 1]]), np.array([[1.0, 0]])
    drift, noise = np.diag([0, 1e-12]), 1e-10
    model = ew.StateModel.from_matrices(forward, seen, drift, noise)
    running = ew.KalmanFilter(model, [0, 0], 1e10 * np.eye(2), method)
    found = running.run(np.zeros(300))
    assert np.linalg.eigvalsh(found.covariance[2:]).min() > 0
    steady = noise * solve_discrete_are(forward.T, seen.T, drift / noise, 1)
    np.testing.assert_allclose(running.covariance, steady, rtol=1e-6)


def test_dormand_prince_against_another_method():
    def slope(t, x):
        return np.array([x[1], 3 * (1 - x[0] ** 2) * x[1] - x[0] + np.cos(t)])

    starts = np.array([[2.0, 0, -1], [0, 0, 3]])
    ends = [solve_ivp(slope, (1, 4), x, "Radau", rtol=1e-9, atol=1e-11).y[:, -1] for x in starts.T]
    np.testing.assert_allclose(dormand_prince(slope, starts, 1, 3), np.transpose(ends), atol=2e-5)


def test_misuse_is_refused():
    with pytest.raises(ew.InputError, match="needs a linear model"):
        ew.KalmanFilter(ew.StateModel(np.sin, np.sin, 1, 1), 0, 1, "kf")
    with pytest.raises(ew.InputError, match="negative variance"):
        ew.KalmanFilter(ew.StateModel(np.sin, np.sin, -1, 1), 0, 1)
    with pytest.raises(ew.InputError, match="has 3 values"):
        linear_filter("kf").update([1, 2, 3], 0)
