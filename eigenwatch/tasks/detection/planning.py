"""The rates, block rows and blocks with which known modes are tested."""

from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.identification.channel_roles import leading_components
from eigenwatch.tasks.identification.covariances import lags_needed
from eigenwatch.tasks.signal.decimation import USABLE_BAND, decimated_length, input_rows

MOST_CHANNELS = 32
FEWEST_BLOCKS, _MOST_BLOCKS = 8, 64
_BLOCK_IN_ROWS = 6
_HEADROOM = 1.5  # above the highest mode: it may rise, and the filter biases short tests near it
_WIDEST_BAND = 30.0
_FEWEST_ROWS, _MOST_ROWS = 16, 120
_ROWS_PER_MODE = 12  # over all channels


@dataclass(frozen=True)
class ModeBand:
    """Some of the modes, by their positions, and how their record is decimated and summed."""

    modes: Indices
    decimation: int
    block_rows: int

    @property
    def n_lags(self) -> int:
        return lags_needed(self.block_rows)

    def rows_for(self, n_blocks: int) -> int:
        """The rows of a record that make so many blocks of the shortest useful length."""
        return input_rows(0, n_blocks * _BLOCK_IN_ROWS * self.block_rows, self.decimation)[1]

    def n_blocks(self, n_rows: int) -> int:
        length = decimated_length(n_rows, self.decimation)
        return min(length // (_BLOCK_IN_ROWS * self.block_rows), _MOST_BLOCKS)


def plan_mode_bands(frequencies: Real, n_channels: int, rate_hz: float) -> list[ModeBand]:
    """Bands for rising `frequencies`, the lowest first, each cut off at its widest gap."""
    bands: list[ModeBand] = []
    stop = len(frequencies)
    while stop:
        top = frequencies[stop - 1]
        first = int(np.searchsorted(frequencies, top / _WIDEST_BAND))
        if first:
            first += int(np.argmax(frequencies[first:stop] / frequencies[first - 1 : stop - 1]))
        factor = max(int(USABLE_BAND * rate_hz / (_HEADROOM * top)), 1)
        n_seen = np.sum(frequencies < rate_hz / factor / 2)
        period = rate_hz / factor / frequencies[first]
        rows = np.clip(max(period, _ROWS_PER_MODE * n_seen / n_channels), _FEWEST_ROWS, _MOST_ROWS)
        bands.insert(0, ModeBand(np.arange(first, stop), factor, int(rows)))
        stop = first
    return bands


def channel_projection(covariance: Real) -> Real:
    """To channels of unit size or, of very many, their leading principal components."""
    scale = covariance.diagonal() ** -0.5
    return leading_components(covariance * np.outer(scale, scale), MOST_CHANNELS) * scale
