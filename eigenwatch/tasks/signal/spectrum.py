"""The singular values of the cross-spectral density, for drawing behind the poles."""

from collections.abc import Sequence

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.peaks import bin_centres
from eigenwatch.tasks.signal.survey import Survey, bin_edges

SHOWN_CHANNELS = 6
_SINGULAR_VALUES = 3
_FEWEST_AVERAGES = 12


def shown_channels(references: Sequence[int]) -> list[int]:
    count = min(len(references), SHOWN_CHANNELS)
    return [references[k] for k in np.linspace(0, len(references) - 1, count).astype(int)]


def singular_spectrum(
    surveys: Sequence[Survey], segment: int, rate_hz: float, top_hz: float
) -> tuple[Real, Real]:
    """Frequencies and (frequency, rank) values in 1/Hz, with channels and setups of unit size."""
    edges = bin_edges(segment)
    frequency = bin_centres(edges) * rate_hz / segment
    shown = slice(max(int(np.searchsorted(frequency, top_hz)), 3))
    widths = np.diff(edges)[shown]
    spectra = np.array([survey.cross[shown] for survey in surveys])
    powers = np.einsum("b,sbcc->sc", widths, spectra).real + np.finfo(float).tiny
    sizes = np.exp(np.log(powers).mean(axis=0) / 2)
    cross = np.tensordot(1 / np.mean(powers / sizes**2, axis=1), spectra, axes=1) / len(surveys)
    cross = cross / np.outer(sizes, sizes) * segment / rate_hz
    if sum(survey.segments for survey in surveys) < _FEWEST_AVERAGES:
        cross[1:-1] = (cross[:-2] + 2 * cross[1:-1] + cross[2:]) / 4
    values = np.linalg.eigvalsh(cross)[:, ::-1][:, :_SINGULAR_VALUES]
    return frequency[shown], np.maximum(values, 1e-16 * values.max())
