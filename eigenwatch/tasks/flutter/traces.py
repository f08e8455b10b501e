"""What a report shows of a stream of any length, kept in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from eigenwatch.tasks.arrays import Real

# A chart is about a thousand pixels wide, and may be zoomed a little.
_MOST_TRACE_POINTS, _MOST_BINS = 4_000, 2_000
Point = tuple[float, float, float]


@dataclass
class CusumTrace:
    """One test's (time, peak, value) by segment. Neighbours are joined to keep its size bounded."""

    points: list[Point] = field(default_factory=list)
    stride: int = 1
    joined: int = 0

    def add(self, point: Point) -> None:
        if self.joined:
            point = _further(self.points.pop(), point)
        self.points.append(point)
        self.joined = (self.joined + 1) % self.stride
        if len(self.points) == _MOST_TRACE_POINTS and not self.joined:
            self.points = list(map(_further, self.points[::2], self.points[1::2]))
            self.stride *= 2


class SignalOutline:
    """Each channel's lowest and highest value in bins of `stride` rows, which double as needed."""

    def __init__(self, n_channels: int) -> None:
        self.n_rows, self.stride = 0, 1
        self._low, self._high = np.full((2, _MOST_BINS, n_channels), np.nan)

    def add(self, rows: Real) -> None:
        if not len(rows):
            return
        while self.n_rows + len(rows) > self.stride * _MOST_BINS:
            for values, join in ((self._low, np.fmin), (self._high, np.fmax)):
                values[: _MOST_BINS // 2] = join(values[::2], values[1::2])
                values[_MOST_BINS // 2 :] = np.nan
            self.stride *= 2
        first, last = self.n_rows // self.stride, (self.n_rows + len(rows) - 1) // self.stride
        starts = np.maximum(np.arange(first, last + 1) * self.stride - self.n_rows, 0)
        rows = np.where(np.abs(rows) < 1e30, rows, np.nan)  # beyond lie the codes for "no value"
        for values, join in ((self._low, np.fmin), (self._high, np.fmax)):
            values[first : last + 1] = join(values[first : last + 1], join.reduceat(rows, starts))
        self.n_rows += len(rows)

    def bins(self) -> tuple[Real, Real, Real]:
        """The middle row of each bin, and its lowest and highest values as (bin, channel)."""
        count = -(-self.n_rows // self.stride)
        middles = np.arange(count) * self.stride + (self.stride - 1) / 2
        return middles, self._low[:count], self._high[:count]


def _further(earlier: Point, later: Point) -> Point:
    peak = earlier[1] if abs(earlier[1]) > abs(later[1]) or np.isnan(later[1]) else later[1]
    return later[0], peak, later[2]
