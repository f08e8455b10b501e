"""Any chunking and any number of workers give the direct formula."""

import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.runner import connect
from eigenwatch.tasks.signal.decimation import filter_taps
from eigenwatch.workflows.common.channels import open_records
from eigenwatch.workflows.common.covariances import LagSumPlan, add_lag_sums
from eigenwatch.workflows.common.survey import survey_records


def direct_covariances(samples, past, factor, n_lags):
    rows, valid = np.arange(len(samples)), np.isfinite(samples).all(axis=1)
    slope, level = np.polyfit(rows[valid], samples[valid], 1)
    clean = np.where(valid[:, None], samples - level - slope * rows[:, None], 0)
    both = np.column_stack([clean, valid])[: len(rows) // factor * factor]
    both = signal.convolve(both, filter_taps(factor)[:, None], "valid")[::factor]
    y, present, n = both[:, :-1], both[:, -1], len(both) - n_lags + 1
    return [
        y[lag : lag + n].T @ y[:n] @ past.T / (present[lag : lag + n] @ present[:n])
        for lag in range(n_lags)
    ]


def graph_sums(samples, past, summing, cluster=None):
    _, records = open_records(samples, None, {"rate": 10})
    with connect(cluster) as runner:
        surveyed, graph = survey_records(records, runner), Graph()
        sums = add_lag_sums(graph, surveyed.records[0], surveyed.surveys[0].trend, past, summing)
        return runner.compute(graph, [sums], "")[0]


def drifting_samples(seed, n_rows, *, gaps):
    rng = np.random.default_rng(seed)
    samples = 9.81 + rng.standard_normal((n_rows, 3)) + 1e-3 * np.arange(n_rows)[:, None]
    for start in rng.integers(n_rows, size=3 * gaps):
        samples[start : start + 25, rng.integers(3)] = np.nan
    return samples, rng.standard_normal((2, 3))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 99),
    n_rows=st.integers(1_500, 3_000),
    chunk_rows=st.integers(40, 3_500),
    factor=st.integers(1, 4),
    n_lags=st.integers(2, 30),
    n_threads=st.integers(1, 4),
    gaps=st.booleans(),
)
def test_any_chunking(seed, n_rows, chunk_rows, factor, n_lags, n_threads, gaps):
    samples, past = drifting_samples(seed, n_rows, gaps=gaps)
    with dask.config.set(scheduler="threads", num_workers=n_threads):
        chunked = graph_sums(samples, past, LagSumPlan(factor, n_lags, 8, chunk_rows))
        whole = graph_sums(samples, past, LagSumPlan(factor, n_lags, 8, n_rows))
    expected = direct_covariances(samples, past, factor, n_lags)
    np.testing.assert_allclose(chunked.covariances, expected, atol=1e-10)
    np.testing.assert_allclose(chunked.deviations(), whole.deviations(), atol=1e-10)


@pytest.mark.parametrize("factor", [1, 3])
def test_a_large_offset_and_slope_cost_no_more_digits_than_the_samples_lose(factor, no_cluster):
    rng = np.random.default_rng(0)
    noise, past = rng.standard_normal((100_000, 3)), rng.standard_normal((2, 3))
    samples = noise + 1e8 + 0.01 * np.arange(len(noise))[:, None]
    sums = graph_sums(samples, past, LagSumPlan(factor, 20, 8))
    # The samples themselves are rounded to 1e-8.
    np.testing.assert_allclose(
        sums.covariances, direct_covariances(noise, past, factor, 20), 0, 1e-8
    )


@pytest.mark.parametrize("n_workers", [1, 3])
def test_any_number_of_workers(n_workers, loopback_cluster):
    samples, past = drifting_samples(0, 5_000, gaps=True)
    sums = graph_sums(samples, past, LagSumPlan(2, 20, 8, 300), loopback_cluster(n_workers))
    np.testing.assert_allclose(sums.covariances, direct_covariances(samples, past, 2, 20), 0, 1e-10)
