"""The spectral overview of a record: its trend and spectra, from which every default is chosen.

The record is cut into segments that depend on its length alone. A large campaign is sampled, so the
overview's cost is bounded and the covariances are the only full pass over the data.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np
from scipy import fft

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.signal.band_covariances import (
    BandCovariances,
    join_band_covariances,
    probe_channels,
)
from eigenwatch.tasks.signal.trend import Trend, fit_trend, join_trends, remove_trend, valid_rows

_FEWEST_SEGMENTS = 4  # to average; with fewer, noise makes peaks of its own
_SURVEYED_VALUES, _SURVEYED_SEGMENTS = 2**22, 16  # of a campaign, whichever is more
_LONGEST_SEGMENT = 2**16  # resolves 1 % damping down to a thousandth of the rate
_BIN_WIDTH = 0.002  # relative to frequency, once that is wider than a spectral line
_BAND_WIDTH = 0.41  # half an octave
_TAPERED_SHARE = 0.3  # enough to stop a loud mode from leaking over its quiet neighbours
_VALUES_IN_CACHE = 2**17
_SMALLEST_SIZE = np.float32(1e-30)
_TOLERATED_GAPS = 0.25  # share of rows that one channel may cost the others


@dataclass(frozen=True)
class Survey:
    """Sums over segments. Spectra are in squared units per spectral line, times `segments`.

    `power` is (bin, channel), `cross` is (bin, shown, shown) for the few channels whose singular
    values are drawn, and `bands` has the covariances between all of them. `missing` counts each
    channel's gaps among the `rows` surveyed.
    """

    trend: Trend
    rows: int
    missing: Indices
    segments: float
    power: Real
    cross: Complex
    bands: BandCovariances

    @property
    def band_covariance(self) -> Real:
        """In full, as (band, channel, channel): too large where there are hundreds of channels."""
        return np.array([self.bands.total(one) for one in np.eye(len(self.bands.variances))])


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


def survey_segment(
    samples: Real | Iterable[Real], first_row: int, length: int, shown: list[int]
) -> Survey:
    """Survey one segment, whole or in consecutive pieces. The record's last may be shorter."""
    pieces = [samples] if isinstance(samples, np.ndarray) else samples
    series, n_rows, trend, missing = _detrended(pieces, first_row, length)
    edges, octaves = bin_edges(length), band_edges(length)
    widths = np.diff(edges)[:, None]
    # The spectral lines take the place of the samples, a few channels at a time.
    lines, gains = series.view(np.complex64), np.empty(len(series))
    power, variances = (
        np.empty((len(widths), len(series))),
        np.empty((len(octaves) - 1, len(series))),
    )
    step = max(_VALUES_IN_CACHE // length, 4)
    for group in (slice(k, k + step) for k in range(0, len(series), step)):
        sizes = np.maximum(series[group].max(axis=1), _SMALLEST_SIZE)
        series[group] *= 1 / sizes[:, None]
        series[group, :n_rows] *= _taper(n_rows)
        lines[group] = fft.rfft(series[group])[:, : length // 2]
        gains[group], squares = sizes.astype(float) / length, np.square(series[group])
        power[:, group] = np.add.reduceat(squares, 2 * edges[:-1], axis=1).T
        variances[:, group] = np.add.reduceat(squares, 2 * octaves[:-1], axis=1).T
    chosen, probes = lines[shown], probe_channels(len(series), shown)
    cross = np.add.reduceat(chosen[:, None] * chosen.conj(), edges[:-1], axis=2).transpose(2, 0, 1)
    cross = cross * np.outer(gains[shown], gains[shown]) / widths[:, None]
    probed = series if len(probes) == len(series) else series[probes]
    products = [series[:, a:b] @ probed[:, a:b].T for a, b in pairwise(2 * octaves)]
    bands = BandCovariances(variances * gains**2, products * np.outer(gains, gains[probes]), probes)
    power *= gains**2 / widths
    return Survey(trend, n_rows, missing, trend.count / length, power, cross, bands)


def _detrended(
    pieces: Iterable[Real], first_row: int, length: int
) -> tuple[Real, int, Trend, Indices]:
    """The segment less its trend as (channel, row), its rows, that trend, and each channel's gaps.

    Single precision halves the time, and these spectra only guide choices. Each part is first freed
    of its own line in double precision, so that a large offset costs no digits.
    """
    series, missing, n_rows, parts = np.empty(0, np.float32), np.zeros(0, int), 0, []
    for piece in pieces:
        if not n_rows:
            series = np.zeros((piece.shape[1], length), np.float32)
            missing = np.zeros(len(series), int)
        for part in np.array_split(piece, max(piece.size // _VALUES_IN_CACHE, 1)):
            valid, rows = valid_rows(part), slice(n_rows, n_rows + len(part))
            own = fit_trend(part, first_row + n_rows, valid)
            series[:, rows] = remove_trend(part, first_row + n_rows, valid, own, np.float32).T
            if valid is not None:
                missing += np.sum(~np.isfinite(part), axis=0)
            parts.append((rows, valid, own))
            n_rows = rows.stop
    trend = reduce(join_trends, (own for *_, own in parts))
    for rows, valid, own in parts if parts[1:] else ():
        level = own.level - trend.level - trend.slope * (own.centre - trend.centre)
        offsets = np.arange(rows.start, rows.stop) + first_row - own.centre
        terms = np.array([np.ones(len(offsets)), offsets]) * (True if valid is None else valid)
        difference = np.column_stack([level, own.slope - trend.slope])
        series[:, rows] += difference.astype(np.float32) @ terms.astype(np.float32)
    return series, n_rows, trend, missing


def join_surveys(*parts: Survey) -> Survey:
    return Survey(
        reduce(join_trends, (part.trend for part in parts)),
        sum(part.rows for part in parts),
        np.sum([part.missing for part in parts], axis=0),
        sum(part.segments for part in parts),
        np.sum([part.power for part in parts], axis=0),
        np.sum([part.cross for part in parts], axis=0),
        join_band_covariances(*(part.bands for part in parts)),
    )


def unusable_channels(survey: Survey) -> dict[int, str]:
    """Columns that cannot be analysed, and why. Survey the rest again: gaps span all channels."""
    missing = survey.missing / survey.rows
    patchy = np.flatnonzero(missing > missing.min() + _TOLERATED_GAPS)
    if len(patchy) or not survey.trend.count:
        return {int(k): f"is NaN in {missing[k]:.0%} of the rows" for k in patchy}
    size = np.sqrt(survey.bands.variances.sum(axis=0) / survey.segments)
    return {int(k): "is constant" for k in np.flatnonzero(size <= 1e-12 * abs(survey.trend.level))}


@lru_cache(maxsize=4)
def _taper(length: int) -> Real:
    """A Tukey window: unlike Hann's it keeps most of a decay that starts with the segment."""
    position = (np.arange(length) + 0.5) / length
    ramp = np.minimum(2 * np.minimum(position, 1 - position) / _TAPERED_SHARE, 1)
    taper = np.sin(np.pi / 2 * ramp) ** 2
    return (taper * np.sqrt(2 / np.mean(taper**2))).astype(np.float32)
