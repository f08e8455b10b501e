"""The spectral overview, against covariances taken straight from the samples."""

import numpy as np
from scipy.signal import detrend

from eigenwatch.tasks.signal.band_covariances import MOST_PROBES
from eigenwatch.tasks.signal.survey import join_surveys, survey_segment


def test_pieces_with_an_offset_and_a_gap_give_the_spectra_of_the_detrended_whole():
    noise = np.random.default_rng(0).standard_normal((4000, 3))
    clean = survey_segment(detrend(noise, axis=0), 0, 4096, [0, 2])
    drifting = noise + 1e7 + 0.5 * np.arange(4000)[:, None]
    found = survey_segment(iter(np.split(drifting, [700, 3000])), 90, 4096, [0, 2])
    np.testing.assert_allclose(found.power, clean.power, rtol=1e-3, atol=1e-9)
    drifting[500:800, 1] = np.nan
    whole = survey_segment(drifting, 90, 4096, [0, 2])
    found = survey_segment(iter(np.split(drifting, [600, 700])), 90, 4096, [0, 2])
    np.testing.assert_allclose(found.power, whole.power, rtol=1e-3, atol=1e-9)
    assert found.missing.tolist() == [0, 300, 0]


def test_many_channels_keep_their_principal_components_in_linear_space():
    rng = np.random.default_rng(0)
    shapes = rng.standard_normal((6, 400)) * np.array([[8], [6], [4], [3], [2], [1]])
    samples = rng.standard_normal((4096, 6)) @ shapes + rng.standard_normal((4096, 400))
    parts = (survey_segment(samples[k : k + 1024], k, 1024, [0, 7]) for k in range(0, 4096, 1024))
    survey = join_surveys(*parts)
    assert survey.bands.products.shape[2] <= MOST_PROBES
    found, expected = survey.bands.total() / survey.segments, np.cov(samples.T)
    np.testing.assert_allclose(np.diag(found), np.diag(expected), rtol=0.05)
    ours, theirs = (np.linalg.eigh(each)[1][:, -6:] for each in (found, expected))
    assert np.linalg.svd(ours.T @ theirs, compute_uv=False).min() > 0.999
