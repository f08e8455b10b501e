import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eigenwatch.tasks.subspace.hankel import window_gram


@given(st.integers(1, 60), st.integers(2, 12), st.integers(1, 4))
def test_the_gram_of_windows_equals_their_product(count, length, n_channels):
    samples = np.random.default_rng(count).standard_normal((count + length - 1, n_channels))
    windows = np.array([samples[k : k + length].ravel() for k in range(count)])
    np.testing.assert_allclose(window_gram(samples, length), windows.T @ windows, atol=1e-10)
