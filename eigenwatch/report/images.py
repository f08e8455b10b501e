"""A picture under a chart's lines, such as a spectrogram."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eigenwatch.tasks.arrays import Real

# A chart has about this many pixels, so finer cells would only make the page larger.
MOST_COLUMNS, MOST_ROWS = 720, 256
# Both ramps darken steadily, so that they survive printing in grey.
GREYS = ("#ffffff", "#e9edf1", "#aab4be", "#4d5863")
COLOURS = ("#fffdf0", "#f7dd7c", "#f0904a", "#c03a5a", "#5d1a72", "#12082e")


class Cells(NamedTuple):
    """An image as it is drawn: the cells' edges, and levels from 1 to 255 with 0 for a gap."""

    x_edges: Real
    y_edges: Real
    levels: NDArray[np.uint8]
    limits: tuple[float, float]


@dataclass(frozen=True)
class Image:
    """`values` is (y, x), at the rising centres `x` and `y`. NaN leaves a gap.

    `x` holds numbers or datetime64 in UTC. A large image is thinned to the largest value of each
    group of cells, so that a narrow line stays in sight.

    label: what the values are, such as "Power (dB)".
    limits: the values at the two ends of the colour scale; by default from the 20th percentile
        to the largest value.
    """

    x: ArrayLike
    y: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    label: str = ""
    limits: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if np.shape(self.values) != (np.size(self.y), np.size(self.x)):
            raise ValueError(f"image {self.label!r} needs one value for each y and x")
        if not all((np.diff(numbers(each)) > 0).all() for each in (self.x, self.y)):
            raise ValueError(f"image {self.label!r} needs rising x and y")

    def edges(self) -> tuple[Real, Real]:
        return _edges(numbers(self.x)), _edges(numbers(self.y))

    def cells(self) -> Cells:
        values, (across, up) = numbers(self.values), self.edges()
        if values.size:
            values, up = _thinned(values, up, MOST_ROWS, axis=0)
            values, across = _thinned(values, across, MOST_COLUMNS, axis=1)
        known = values[np.isfinite(values)]
        spread = np.quantile(known, [0.2, 1.0]) if known.size else (0.0, 1.0)
        low, high = map(float, self.limits or spread)
        high = high if high > low else low + 1.0
        levels = 1 + 254 * np.clip((values - low) / (high - low), 0, 1)
        return Cells(across, up, np.nan_to_num(levels).round().astype(np.uint8), (low, high))


def numbers(values: ArrayLike) -> Real:
    """Floats, with NaN for whatever is not finite. Times become milliseconds since 1970."""
    array = np.atleast_1d(values)
    if array.dtype.kind == "M":
        return (array - np.datetime64(0, "ms")) / np.timedelta64(1, "ms")
    array = array.astype(float)
    return np.where(np.isfinite(array), array, np.nan)


def _edges(centres: Real) -> Real:
    if len(centres) < 2:
        return np.concatenate([centres - 0.5, centres + 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _thinned(values: Real, edges: Real, most: int, axis: int) -> tuple[Real, Real]:
    count = values.shape[axis]
    starts = np.arange(0, count, -(-count // most))
    return np.fmax.reduceat(values, starts, axis=axis), edges[np.r_[starts, count]]
