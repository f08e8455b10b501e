import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from eigenwatch.tasks.signal.lag_sums import block_edges, chunk_sums, lag_sums


@given(st.integers(1, 900), st.integers(1, 260), st.integers(0, 300), st.integers(0, 99))
def test_block_fft_equals_a_product_per_lag(n_past, n_lags, n_beyond, seed):
    rng = np.random.default_rng(seed)
    block, past = rng.standard_normal((n_past + n_beyond, 3)), rng.standard_normal((n_past, 2))
    padded = np.vstack([block, np.zeros((n_lags, 3))])
    direct = [padded[lag : lag + n_past].T @ past for lag in range(n_lags)]
    np.testing.assert_allclose(lag_sums(block, past, n_lags), direct, atol=1e-10)


@given(st.integers(5_000, 30_000), st.integers(1, 30), st.integers(0, 40))
@settings(max_examples=10, deadline=None)
def test_blocks_larger_than_the_cache(n_past, n_lags, n_beyond):
    rng = np.random.default_rng(n_past)
    block, past = rng.standard_normal((n_past + n_beyond, 70)), rng.standard_normal((n_past, 2))
    padded = np.vstack([block, np.zeros((n_lags, 70))])
    direct = [padded[lag : lag + n_past].T @ past for lag in range(n_lags)]
    np.testing.assert_allclose(lag_sums(block, past, n_lags), direct, atol=1e-10)


def test_block_deviations_predict_the_scatter_of_a_covariance():
    rng, n_rows, n_lags = np.random.default_rng(1), 2_000, 20
    edges, estimates, variances = block_edges(n_rows, n_lags, 25), [], []
    for _ in range(100):
        samples = rng.standard_normal((n_rows, 1))
        sums = chunk_sums(samples, None, samples, 0, edges, n_lags)
        estimates.append(sums.covariances[1:])
        variances.append(np.sum(sums.deviations()[:, 1:] ** 2, axis=0) * 25 / 24)
    assert abs(np.mean(variances) * n_rows - 1) < 0.04
    assert abs(np.var(estimates) * n_rows - 1) < 0.1
