import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eigenwatch.tasks.flutter.cusum import cumulative_sum, running_mean


@given(st.integers(0, 999), st.floats(0, 3), st.floats(1, 9))
def test_the_sum_is_the_recursion_up_to_its_threshold(seed, start, threshold):
    increments, expected = np.random.default_rng(seed).normal(-0.1, 1, 60), [start]
    for increment in increments:
        expected.append(max(expected[-1] + increment, 0))
        if expected[-1] >= threshold:
            break
    heights, fired = cumulative_sum(start, increments, threshold)
    np.testing.assert_allclose(heights, expected[1:], atol=1e-12)
    assert fired == (expected[-1] >= threshold)


@given(st.integers(1, 3_000), st.floats(1.5, 200))
def test_the_running_mean_is_the_recursion(n, length):
    values, expected = np.random.default_rng(n).exponential(size=(n, 2)), [np.array([1.0, 9.0])]
    for value in values:
        expected.append(expected[-1] + (value - expected[-1]) / length)
    np.testing.assert_allclose(running_mean(expected[0], values, length), expected[1:], rtol=1e-9)
