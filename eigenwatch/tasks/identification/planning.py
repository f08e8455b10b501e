"""Decimation, block rows and channel layouts, chosen from the survey's spectra.

The block rows must span the slowest mode's period while the rate must admit the fastest. Where the
two are too far apart for one Hankel matrix, the spectrum is cut into bands, each with its own rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.channel_roles import ChannelMaps, Roles, plan_layouts
from eigenwatch.tasks.identification.merge import noise_reach
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.signal.decimation import USABLE_BAND, decimated_length
from eigenwatch.tasks.signal.peaks import bin_centres, find_peaks
from eigenwatch.tasks.signal.survey import Survey, band_edges, bin_edges

MIN_SAMPLES = 256
SAMPLES_PER_BLOCK_ROW = 8  # at the very least, whatever the user asks for
_COMFORTABLE_SAMPLES = 1000
_HEADROOM = 1.6  # above the highest peak, for modes too weak to show as one
_FAR, _FAINT = 10.0, 1e-3  # in frequency and in energy
_UNDECIMATED_BAND = 0.49
_PERIODS_SPANNED = 1.5
_FEWEST_ROWS, _MOST_ROWS = 40, 150
_ANCHOR_ROWS = 160  # block rows × anchors: room for the highest automatic order
_WIDEST_BAND = USABLE_BAND * _MOST_ROWS / _PERIODS_SPANNED  # highest over lowest frequency
_BLOCKS_ALONE, _BLOCKS_IN_ALL, _FEWEST_BLOCKS = 48, 96, 8
_BLOCK_IN_ROWS = 8


@dataclass(frozen=True)
class FrequencyBand:
    """Modes between `low_hz` and `high_hz` are taken from the record decimated to `rate_hz`."""

    low_hz: float
    high_hz: float
    decimation: int
    rate_hz: float
    block_rows: int
    layouts: tuple[ChannelMaps, ...]


def pooled_peaks(surveys: Sequence[Survey], columns: Sequence[Sequence[int]], length: int) -> Real:
    """The spectral peaks of some columns of each setup, in cycles per sample."""
    return _peaks_and_energies(surveys, columns, length)[0]


def _peaks_and_energies(
    surveys: Sequence[Survey], columns: Sequence[Sequence[int]], length: int
) -> tuple[Real, Real]:
    spectra = [s.power[:, list(chosen)] for s, chosen in zip(surveys, columns, strict=True)]
    power = np.mean([(part / _floor(part)).mean(axis=1) for part in spectra], axis=0)
    peaks = find_peaks(power, bin_edges(length), sum(survey.segments for survey in surveys))
    lines = np.array([peak.line for peak in peaks])
    return lines / length, lines * np.interp(lines, bin_centres(bin_edges(length)), power)


def _without_far_and_faint(peaks: Real, energies: Real) -> Real:
    """Faint peaks far above all that carry the motion come from the electronics."""
    for k in range(1, len(peaks)):
        if peaks[k] > _FAR * peaks[k - 1] and energies[k:].max() < _FAINT * energies.max():
            return peaks[:k]
    return peaks


def plan_bands(
    surveys: Sequence[Survey],
    roles: Sequence[Roles],
    lengths: Sequence[int],
    segment: int,
    rate_hz: float,
    settings: IdentificationSettings,
) -> list[FrequencyBand]:
    """Bands from the lowest up. `segment` is the length of the surveys' segments."""
    bottom = settings.min_frequency or 0.0
    top = min(settings.max_frequency or np.inf, _reach(rate_hz, settings.decimation or 1))
    peaks, energies = _peaks_and_energies(surveys, [role.references for role in roles], segment)
    wanted = (rate_hz * peaks > bottom) & (rate_hz * peaks < top)
    peaks = rate_hz * peaks[wanted]
    open_top = settings.max_frequency is None
    if open_top and len(peaks) and settings.decimation is None:
        peaks = _without_far_and_faint(peaks, energies[wanted])
        top = min(top, _HEADROOM * peaks[-1])

    bands: list[FrequencyBand] = []
    while True:
        factor = settings.decimation or _decimation(rate_hz, top, min(lengths))
        if open_top and not bands:
            top = _reach(rate_hz, factor)
        low = None if settings.decimation or settings.block_rows else _border(peaks, top)
        if low and _decimation(rate_hz, low, min(lengths)) == factor:
            low = None
        inside = peaks[peaks > (low or bottom)]
        layouts = _layouts(surveys, roles, segment, factor, settings.past_channels)
        slowest = inside[0] if len(inside) else top / 10
        sizes = [decimated_length(n_rows, factor) for n_rows in lengths]
        rows = settings.block_rows or _block_rows(rate_hz / factor / slowest, layouts, sizes)
        bands.insert(
            0, FrequencyBand(low or bottom, top, factor, rate_hz / factor, rows, tuple(layouts))
        )
        if low is None:
            return bands
        top, peaks = low, peaks[peaks <= low]


def count_blocks(n_samples: int, block_rows: int, n_setups: int) -> int:
    """Enough blocks for a steady variance, each long enough to be independent of the next."""
    wanted = max(min(_BLOCKS_ALONE, _BLOCKS_IN_ALL // n_setups), _FEWEST_BLOCKS)
    return int(np.clip(n_samples // (_BLOCK_IN_ROWS * block_rows), _FEWEST_BLOCKS, wanted))


def _reach(rate_hz: float, factor: int) -> float:
    return rate_hz * (_UNDECIMATED_BAND if factor == 1 else USABLE_BAND / factor)


def _decimation(rate_hz: float, top_hz: float, n_rows: int) -> int:
    return max(min(int(USABLE_BAND * rate_hz / top_hz + 1e-9), n_rows // _COMFORTABLE_SAMPLES), 1)


def _border(peaks: Real, top_hz: float) -> float | None:
    """Where the band below `top_hz` should end, in a wide gap between peaks; None for at zero."""
    if not len(peaks) or peaks[0] * _WIDEST_BAND >= top_hz:
        return None
    below, above = peaks, np.append(peaks[1:], top_hz)
    borders = np.minimum(np.sqrt(below * above), 2 * below)
    # The band above must reach the border, and the band below must gain from its lower rate.
    possible = (above * _WIDEST_BAND >= top_hz) & (3 * borders <= top_hz)
    if not possible.any():
        return top_hz / np.sqrt(_WIDEST_BAND)
    return float(borders[np.argmax(np.where(possible, above / below, 0))])


def _layouts(
    surveys: Sequence[Survey],
    roles: Sequence[Roles],
    segment: int,
    factor: int,
    past_channels: int | None,
) -> list[ChannelMaps]:
    nyquist = max(segment / (2 * factor), 2)
    bands = band_edges(segment)[:-1] < nyquist
    # Bins widen with frequency, so evenly spaced lines pick the bins for the median.
    lines = np.linspace(1, 2 * USABLE_BAND * nyquist, 256)
    bins = np.searchsorted(bin_centres(bin_edges(segment))[:-1], lines)
    covariances = [survey.band_covariance[bands] / survey.segments for survey in surveys]
    floors = [_floor(survey.power[bins]) / survey.segments for survey in surveys]
    return plan_layouts(covariances, floors, roles, past_channels)


def _floor(power: Real) -> Real:
    return np.median(power, axis=0) + 1e-24 * power.max(axis=0) + np.finfo(float).tiny


def _block_rows(
    slowest_period: float, layouts: Sequence[ChannelMaps], lengths: Sequence[int]
) -> int:
    n_anchors, n_past = len(layouts[0].anchors), max(len(layout.past) for layout in layouts)
    wanted = max(_PERIODS_SPANNED * slowest_period, _ANCHOR_ROWS / n_anchors, _FEWEST_ROWS)
    # Noise alone correlates a short record's past and future; keep that below one half.
    reach = noise_reach(n_anchors, sum(len(layout.past) for layout in layouts))
    affordable = min(sum(lengths) / (2 * reach) ** 2, min(lengths) / (8 * n_past))
    return int(max(min(wanted, affordable, _MOST_ROWS, min(lengths) / 16), 6))
