"""Decimation, block rows and channel layouts, chosen from the survey's spectra.

The block rows must span the slowest mode's period while the rate must admit the fastest. Where the
two are too far apart for one Hankel matrix, the spectrum is cut into bands, each with its own rate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.channel_roles import ChannelMaps, Roles, plan_layouts
from eigenwatch.tasks.identification.merge import noise_reach
from eigenwatch.tasks.identification.overview import (
    NEGLIGIBLE,
    broad_bumps,
    pooled_peaks,
    spectral_floor,
)
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.signal.decimation import USABLE_BAND, decimated_length
from eigenwatch.tasks.signal.peaks import bin_centres
from eigenwatch.tasks.signal.survey import Survey, band_edges, bin_edges

MIN_SAMPLES = 256
SAMPLES_PER_BLOCK_ROW = 8  # at the very least, whatever the user asks for
# Decimation leaves at least this many samples, or the blocks would be too short to differ.
_COMFORTABLE_SAMPLES = 1000
# The range goes this far above the highest peak, for modes too weak to show as one.
_HEADROOM = 1.6
# Peaks this far above all others, with this share of their energy, come from the electronics.
_FAR, _FAINT = 10.0, 1e-3
_UNDECIMATED_BAND = 0.49  # of the rate; at the Nyquist frequency a pole loses its conjugate
# With less than a period in the past and the future, the slowest mode's damping is biased.
_PERIODS_SPANNED = 1.5
# Fewer rows do not part close modes. More cost much and add noise.
_FEWEST_ROWS, _MOST_ROWS = 40, 150
_ANCHOR_ROWS = 160  # block rows × anchors: room for the highest automatic order
_WIDEST_BAND = USABLE_BAND * _MOST_ROWS / _PERIODS_SPANNED  # highest over lowest frequency
# Noise alone correlates a short record's past and future. The first value is comfortable. Up to
# the second is accepted for the rows without which the lowest modes are lost.
_USUAL_CHANCE, _HIGHEST_CHANCE = 0.5, 0.7
# A short record gives up channels to keep this many rows, and a period in past and future together.
# It keeps enough channels to part close modes.
_NEEDED_ROWS, _FEWEST_CHANNELS = 30, 3
# The variance from 48 blocks is sure to 20 %. Setups share the effort.
_BLOCKS_ALONE, _BLOCKS_IN_ALL, _FEWEST_BLOCKS = 48, 96, 8
# 128 MiB of lag sums a setup: that leaves 48 blocks up to 350 channels, and about 16 at 1,000.
_MOST_SUMS = 2**24
_BLOCK_IN_ROWS = 8  # a block this long is nearly independent of the next


@dataclass(frozen=True)
class FrequencyBand:
    """Modes between `low_hz` and `high_hz` are taken from the record decimated to `rate_hz`.

    `peaks_hz` are the clear peaks of the references' spectrum up to `high_hz`.
    """

    low_hz: float
    high_hz: float
    decimation: int
    rate_hz: float
    block_rows: int
    layouts: tuple[ChannelMaps, ...]
    peaks_hz: Real
    peak_widths_hz: Real


def plan_bands(
    surveys: Sequence[Survey],
    roles: Sequence[Roles],
    lengths: Sequence[int],
    segment: int,
    rate_hz: float,
    settings: IdentificationSettings,
) -> list[FrequencyBand]:
    """Bands from the lowest up. `segment` is the length of the surveys' segments."""
    bottom, references = settings.min_frequency or 0.0, [role.references for role in roles]
    top = min(settings.max_frequency or np.inf, _reach(rate_hz, settings.decimation or 1))
    found = pooled_peaks(surveys, references, segment)
    every, widths = rate_hz * found.frequency, rate_hz * found.width
    wanted = (every > bottom) & (every < top)
    peaks = every[wanted]
    open_top = settings.max_frequency is None
    if open_top and len(peaks) and settings.decimation is None:
        bumps = broad_bumps(surveys, references, segment)
        above = rate_hz * bumps.frequency > _HEADROOM * peaks[-1]
        highest = _highest_of_structure(
            np.append(peaks, rate_hz * bumps.frequency[above]),
            np.append(found.energy[wanted], bumps.energy[above]),
        )
        peaks, top = peaks[peaks <= highest], min(top, _HEADROOM * highest)

    bands: list[FrequencyBand] = []
    while True:
        factor = settings.decimation or _decimation(rate_hz, top, min(lengths))
        if open_top and not bands:
            top = _reach(rate_hz, factor)
        low = None if settings.decimation or settings.block_rows else _border(peaks, top)
        if low and _decimation(rate_hz, low, min(lengths)) == factor:
            low = None
        inside, rate = peaks[peaks > (low or bottom)], rate_hz / factor
        sizes = [decimated_length(n_rows, factor) for n_rows in lengths]
        layouts_for = partial(_layouts, surveys, roles, segment, factor)
        period = rate / (inside[0] if len(inside) else top / 10)
        rows, layouts = _rows_and_layouts(period, layouts_for, sizes, settings)
        shown = every < top
        band = (low or bottom, top, factor, rate, rows, tuple(layouts), every[shown], widths[shown])
        bands.insert(0, FrequencyBand(*band))
        if low is None:
            return bands
        top, peaks = low, peaks[peaks <= low]


def with_longer_past(band: FrequencyBand, lengths: Sequence[int]) -> FrequencyBand | None:
    """The band with up to twice the block rows, or None if the records cannot afford many more."""
    sizes = [decimated_length(n_rows, band.decimation) for n_rows in lengths]
    rows = int(min(2 * band.block_rows, _affordable_rows(band.layouts, sizes, _USUAL_CHANCE)))
    return replace(band, block_rows=rows) if rows >= 1.5 * band.block_rows else None


def _highest_of_structure(peaks: Real, energies: Real) -> float:
    """The highest peak but for faint ones far above all that carry the motion."""
    for k in range(1, len(peaks)):
        faint = _FAINT if peaks[k] > _FAR * peaks[k - 1] else NEGLIGIBLE
        if energies[k:].max() < faint * energies.max():
            return float(peaks[k - 1])
    return float(peaks[-1])


def count_blocks(n_samples: int, block_rows: int, n_setups: int, n_pairs: int = 1) -> int:
    """Enough blocks for a steady variance, each long enough to be independent of the next.

    Each block holds the lag sums of `n_pairs` pairs of a channel and a past channel.
    """
    room = _MOST_SUMS // (2 * block_rows * n_pairs)
    wanted = max(min(_BLOCKS_ALONE, _BLOCKS_IN_ALL // n_setups, room), _FEWEST_BLOCKS)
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
    covariances = [survey.bands.of_bands(bands, 1 / survey.segments) for survey in surveys]
    floors = [spectral_floor(survey.power[bins]) / survey.segments for survey in surveys]
    return plan_layouts(covariances, floors, roles, past_channels)


def _rows_and_layouts(
    slowest_period: float,
    layouts_for: Callable[[int | None], list[ChannelMaps]],
    lengths: Sequence[int],
    settings: IdentificationSettings,
) -> tuple[int, list[ChannelMaps]]:
    """The block rows and the channels of the past. A short record gives up channels before rows."""
    layouts = layouts_for(settings.past_channels)
    if settings.block_rows:
        return settings.block_rows, layouts
    needed = min(max(slowest_period / 2, _NEEDED_ROWS), _MOST_ROWS, min(lengths) / 16)
    count = max(len(layout.past) for layout in layouts)
    while settings.past_channels is None and count > _FEWEST_CHANNELS:
        if _affordable_rows(layouts, lengths, _HIGHEST_CHANCE) >= needed:
            break
        count -= 1
        layouts = layouts_for(count)
    n_anchors = len(layouts[0].anchors)
    wanted = max(_PERIODS_SPANNED * slowest_period, _ANCHOR_ROWS / n_anchors, _FEWEST_ROWS)
    usual = min(wanted, _affordable_rows(layouts, lengths, _USUAL_CHANCE))
    least = min(needed, _affordable_rows(layouts, lengths, _HIGHEST_CHANCE))
    return int(max(usual, least, 6)), layouts


def _affordable_rows(
    layouts: Sequence[ChannelMaps], lengths: Sequence[int], chance: float
) -> float:
    """The most block rows at which noise alone correlates past and future by `chance` at most."""
    pasts = [len(layout.past) for layout in layouts]
    by_noise = sum(lengths) * (chance / noise_reach(len(layouts[0].anchors), sum(pasts))) ** 2
    return min(by_noise, min(lengths) / max(8 * max(pasts), 16), _MOST_ROWS)
