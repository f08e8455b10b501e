import numpy as np
import pytest

from eigenwatch.tasks.tracking.filters import FilterTrace
from eigenwatch.tasks.tracking.pooling import pool


def trace_of(particles, effective=100.0, log_likelihood=0.0):
    """`particles` is (sample, particle), of one parameter."""
    mean, ones = particles.mean(axis=1), np.ones((len(particles), 1))
    rows = [mean, mean, particles.std(axis=1), particles.min(axis=1), particles.max(axis=1)]
    return FilterTrace(
        np.transpose(rows)[..., None], log_likelihood * ones, np.c_[effective] * ones
    )


def clouds(count):
    return np.random.default_rng(0).normal(np.arange(count)[:, None, None], 1, (count, 20, 500))


def test_pooling_equals_joining_the_clouds():
    parts = clouds(3)
    pooled, whole = pool([trace_of(part) for part in parts]), np.hstack(parts)
    found = [pooled.mean, pooled.std, pooled.low, pooled.high]
    expected = [each(whole, axis=1) for each in (np.mean, np.std, np.min, np.max)]
    np.testing.assert_allclose(np.squeeze(found), expected)


def test_likelihoods_are_averaged_not_their_logarithms():
    pooled = pool(
        [trace_of(part, 100, fit) for part, fit in zip(clouds(2), (-0.1, -0.2), strict=True)]
    )
    assert pooled.log_likelihood.sum() == pytest.approx(np.log((np.exp(-2) + np.exp(-4)) / 2))


def test_a_collapsed_cloud_gives_no_estimate_until_it_has_spread_again():
    narrowed, healthy = clouds(2)
    narrowed[5:9] *= [[0.01], [0.1], [0.3], [0.7]]
    collapsed = trace_of(narrowed, np.where(np.arange(20) == 5, 1.2, 100))
    alone, helped = pool([collapsed]), pool([collapsed, trace_of(healthy)])
    assert np.flatnonzero(alone.collapsed).tolist() == [5, 6, 7]
    assert np.isnan([alone.mean[5:8], alone.std[5:8], alone.low[5:8], alone.high[5:8]]).all()
    assert not helped.collapsed.any()
    np.testing.assert_allclose(helped.mean[5:8, 0], healthy[5:8].mean(axis=1))


def test_identical_particles_are_collapsed_whatever_their_weights():
    particles = clouds(1)[0]
    particles[12:] = 3.0
    assert np.flatnonzero(pool([trace_of(particles)]).collapsed).tolist() == list(range(12, 20))
