"""The rates, block rows and blocks with which known modes are tested."""

from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.identification.channel_roles import leading_components
from eigenwatch.tasks.identification.covariances import lags_needed
from eigenwatch.tasks.signal.decimation import USABLE_BAND, decimated_length, input_rows

MOST_CHANNELS = 32  # A test's cost grows with the cube of the channels, and its power hardly.
# Fewer blocks give no usable variance, and more than 64 hardly a better one.
FEWEST_BLOCKS, _MOST_BLOCKS = 8, 64
AMPLE_BLOCKS = 32
_BLOCK_IN_ROWS = 6  # Shorter blocks would share too much with their neighbours to be independent.
_HEADROOM = 1.5  # Above the highest mode: it may rise, and the filter biases short tests near it.
_WIDEST_BAND = 30.0  # Beyond this ratio, a period of the lowest mode takes too many block rows.
_FEWEST_ROWS, _MOST_ROWS = 16, 120
# Over all channels. A real record has about as many weak poles as modes, and those need rows too:
# on the Z24 bridge, twice the rows halve the scatter of the first mode and keep close modes apart.
_ROWS_PER_MODE, _ROWS_PER_OTHER_POLE = 12, 24
_FEW_OTHER_POLES = 2  # An anti-aliasing filter leaves as many.
_LARGEST_SIDE = 320  # Of the Hankel matrix, for the sake of other poles.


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


def plan_mode_bands(
    frequencies: Real, n_channels: int, rate_hz: float, n_rows: float = np.inf
) -> list[ModeBand]:
    """Bands for rising `frequencies`, the lowest first, each cut off at its widest gap.

    A band is decimated less if only that gives `n_rows` enough blocks.
    """
    bands: list[ModeBand] = []
    stop = len(frequencies)
    while stop:
        top = frequencies[stop - 1]
        first = int(np.searchsorted(frequencies, top / _WIDEST_BAND))
        if first:
            first += int(np.argmax(frequencies[first:stop] / frequencies[first - 1 : stop - 1]))
        choices = []
        for factor in range(max(int(USABLE_BAND * rate_hz / (_HEADROOM * top)), 1), 0, -1):
            n_seen = np.sum(frequencies < rate_hz / factor / 2)
            period = rate_hz / factor / frequencies[first]
            rows = max(period, _ROWS_PER_MODE * n_seen / n_channels, _FEWEST_ROWS)
            choices.append(ModeBand(np.arange(first, stop), factor, int(min(rows, _MOST_ROWS))))
            if period > _FEWEST_ROWS:  # From here on, the blocks get no shorter.
                break
        bands.insert(0, min(choices, key=lambda band: max(band.rows_for(FEWEST_BLOCKS), n_rows)))
        stop = first
    return bands


def with_room(band: ModeBand, n_poles: float, n_channels: int, n_rows: int) -> ModeBand:
    """The band with block rows for all the poles that records show, if `n_rows` allow that many."""
    n_others = n_poles - len(band.modes)
    if n_others <= _FEW_OTHER_POLES:
        return band
    side = min(_ROWS_PER_MODE * len(band.modes) + _ROWS_PER_OTHER_POLE * n_others, _LARGEST_SIDE)
    longest = decimated_length(n_rows, band.decimation) // (_BLOCK_IN_ROWS * AMPLE_BLOCKS)
    rows = int(min(side / n_channels, longest, _MOST_ROWS))
    return replace(band, block_rows=max(band.block_rows, rows))


def channel_projection(covariance: Real) -> Real:
    """To channels of unit size or, of very many, their leading principal components."""
    scale = covariance.diagonal() ** -0.5
    return leading_components(covariance * np.outer(scale, scale), MOST_CHANNELS) * scale
