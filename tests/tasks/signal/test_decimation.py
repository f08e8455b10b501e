import numpy as np
import pytest
from scipy import signal

from eigenwatch.tasks.signal.decimation import USABLE_BAND, decimate, filter_taps


@pytest.mark.parametrize("factor", [2, 5, 16])
def test_it_is_a_convolution_without_padding(factor):
    samples = np.random.default_rng(0).standard_normal((3_001, 2))
    expected = signal.convolve(samples, filter_taps(factor)[:, None], "valid")[::factor]
    result = decimate(samples, factor)
    assert len(expected) - len(result) in (0, 1)
    np.testing.assert_allclose(result, expected[: len(result)], atol=1e-12)


@pytest.mark.parametrize("factor", [2, 5, 16])
def test_the_usable_band_is_flat_and_free_of_aliases(factor):
    frequency, gain = signal.freqz(filter_taps(factor), worN=8_192, fs=factor)
    assert np.abs(np.abs(gain[frequency < USABLE_BAND]) - 1).max() < 0.01
    assert np.abs(gain[frequency > 1 - USABLE_BAND]).max() < 10 ** (-45 / 20)
    assert np.abs(gain[frequency > 0.62]).max() < 10 ** (-78 / 20)
