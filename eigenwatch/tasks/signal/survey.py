"""A first look at a record: its trend and spectra, from which every default is chosen.

The record is cut into segments that depend on its length alone. A large campaign is sampled, so the
survey's cost is bounded and the covariances are the only full pass over the data.
"""

from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np
from scipy import fft

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.signal.trend import Trend, fit_trend, join_trends, remove_trend, valid_rows

_FEWEST_SEGMENTS = 4
_SURVEYED_VALUES, _SURVEYED_SEGMENTS = 2**22, 16  # of a campaign, whichever is more
_LONGEST_SEGMENT = 2**16
_BIN_WIDTH = 0.002  # relative to frequency, once that is wider than a spectral line
_BAND_WIDTH = 0.41  # half an octave
_TAPERED_SHARE = 0.3
_SMALLEST_SIZE = np.float32(1e-30)
_TOLERATED_GAPS = 0.25  # share of rows that one channel may cost the others


@dataclass(frozen=True)
class Survey:
    """Sums over segments. Spectra are in squared units per spectral line, times `segments`.

    `power` is (bin, channel), `cross` is (bin, shown, shown) for the few channels whose singular
    values are drawn, and `band_covariance` is (band, channel, channel). `missing` counts each
    channel's gaps among the `rows` surveyed.
    """

    trend: Trend
    rows: int
    missing: Indices
    segments: float
    power: Real
    cross: Complex
    band_covariance: Real


def segment_length(n_rows: int, n_setups: int) -> int:
    """A power of two, long enough to resolve modes and short enough to average."""
    n_segments = _FEWEST_SEGMENTS * (1 if n_setups < _FEWEST_SEGMENTS else 2)
    return int(np.clip(2 ** int(np.log2(max(n_rows / n_segments, 1))), 16, _LONGEST_SEGMENT))


def segment_starts(n_rows: int, length: int, n_channels: int, n_setups: int) -> Indices:
    """The first rows of the segments to survey: all, or an even sample of a large campaign's."""
    n_segments = -(-n_rows // length)
    in_all = max(_SURVEYED_VALUES // (n_channels * length), _SURVEYED_SEGMENTS)
    count = min(max(in_all // n_setups, 2), n_segments)
    return ((np.arange(count) + 0.5) * n_segments / count).astype(int) * length


@lru_cache
def bin_edges(length: int, width: float = _BIN_WIDTH) -> Indices:
    """The first spectral line of each bin, then the end. Line 0, the mean, is left out."""
    steps = np.arange(np.log(length / 2) / np.log1p(width))
    return np.unique(np.append((1 + width) ** steps, length // 2).astype(int))


def band_edges(length: int) -> Indices:
    return bin_edges(length, _BAND_WIDTH)


def survey_segment(samples: Real, first_row: int, length: int, shown: list[int]) -> Survey:
    """Survey one segment; the record's last may be shorter than `length`."""
    valid = valid_rows(samples)
    trend = fit_trend(samples, first_row, valid)
    # Single precision halves the time, and these spectra only guide choices.
    tapered = np.ascontiguousarray(remove_trend(samples, first_row, valid, trend).T, np.float32)
    sizes = np.maximum(tapered.max(axis=1), _SMALLEST_SIZE)
    tapered *= 1 / sizes[:, None]
    tapered *= _taper(len(samples))
    lines = fft.rfft(tapered, length)[:, : length // 2]
    gains = sizes.astype(float) / length
    products = np.outer(gains, gains)
    edges, parts = bin_edges(length), lines.view(np.float32)
    widths = np.diff(edges)[:, None]
    power = np.add.reduceat(parts * parts, 2 * edges[:-1], axis=1).T * gains**2 / widths
    cross = np.add.reduceat(lines[shown, None] * lines[shown].conj(), edges[:-1], axis=2)
    cross = cross.transpose(2, 0, 1) * products[np.ix_(shown, shown)] / widths[:, None]
    in_bands = (parts[:, 2 * a : 2 * b] for a, b in pairwise(band_edges(length)))
    bands = np.array([part @ part.T for part in in_bands]) * products
    missing = np.zeros(samples.shape[1], int) if valid is None else np.sum(~np.isfinite(samples), 0)
    return Survey(trend, len(samples), missing, trend.count / length, power, cross, bands)


def join_surveys(*parts: Survey) -> Survey:
    return Survey(
        reduce(join_trends, (part.trend for part in parts)),
        sum(part.rows for part in parts),
        np.sum([part.missing for part in parts], axis=0),
        sum(part.segments for part in parts),
        np.sum([part.power for part in parts], axis=0),
        np.sum([part.cross for part in parts], axis=0),
        np.sum([part.band_covariance for part in parts], axis=0),
    )


def unusable_channels(survey: Survey) -> dict[int, str]:
    """Columns that cannot be analysed, and why. Survey the rest again: gaps span all channels."""
    missing = survey.missing / survey.rows
    patchy = np.flatnonzero(missing > missing.min() + _TOLERATED_GAPS)
    if len(patchy) or not survey.trend.count:
        return {int(k): f"is NaN in {missing[k]:.0%} of the rows" for k in patchy}
    size = np.sqrt(np.einsum("bcc->c", survey.band_covariance) / survey.segments)
    return {int(k): "is constant" for k in np.flatnonzero(size <= 1e-12 * abs(survey.trend.level))}


@lru_cache(maxsize=4)
def _taper(length: int) -> Real:
    """A Tukey window: unlike Hann's it keeps most of a decay that starts with the segment."""
    position = (np.arange(length) + 0.5) / length
    ramp = np.minimum(2 * np.minimum(position, 1 - position) / _TAPERED_SHARE, 1)
    taper = np.sin(np.pi / 2 * ramp) ** 2
    return (taper * np.sqrt(2 / np.mean(taper**2))).astype(np.float32)
