"""A record's time history in a fixed number of cells, which keep the extremes of their samples."""

from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Indices, Mask, Real

# A spike leaves its neighbours this many times further behind than a usual cell's roughest sample.
_SPIKE = 3.0
_FEWEST_FLAT = 8  # equal samples; fewer happen in any coarsely rounded record


@dataclass(frozen=True)
class History:
    """Values as (cell, channel). `jump` is a sample's largest distance from both neighbours."""

    low: Real
    high: Real
    jump: Real
    known: Real
    total: Real
    squares: Real

    def join(self, other: "History") -> "History":
        """`squares` are about each cell's mean, so that a large offset costs no digits."""
        known = self.known + other.known
        step = other.total / np.maximum(other.known, 1) - self.total / np.maximum(self.known, 1)
        between = step**2 * self.known * other.known / np.maximum(known, 1)
        return History(
            np.fmin(self.low, other.low),
            np.fmax(self.high, other.high),
            np.fmax(self.jump, other.jump),
            known,
            self.total + other.total,
            self.squares + other.squares + between,
        )

    def mean_and_std(self) -> tuple[Real, Real]:
        """Of each channel over the whole record; NaN for one without any value."""
        count = np.where(self.known.any(axis=0), self.known.sum(axis=0), np.nan)
        mean = self.total.sum(axis=0) / count
        between = self.known * (self.total / np.maximum(self.known, 1) - mean) ** 2
        return mean, np.sqrt(np.sum(self.squares + between, axis=0) / count)

    def places(self, edges: Indices) -> dict[str, Mask]:
        """The cells in which each kind of fault lies, if a channel has it at all."""
        lowest, highest = np.fmin.reduce(self.low), np.fmax.reduce(self.high)
        usual, largest = np.median(np.nan_to_num(self.jump), axis=0), np.fmax.reduce(self.jump)
        # With a tenth of the largest, loud but ordinary cells are not marked beside a real spike.
        least = np.minimum(largest, _SPIKE * usual + largest / 10)
        return {
            "gap": self.known < np.diff(edges)[:, None],
            "flat": _flat(self.low, self.high, int(np.diff(edges).min())),
            "clipped": _repeated(self.low == lowest) | _repeated(self.high == highest),
            "spikes": self.jump >= least,
        }


def _repeated(reached: Mask) -> Mask:
    """Any channel reaches its extreme once. Only a limit is reached again."""
    return reached & (reached.sum(axis=0) > 1)


def _flat(low: Real, high: Real, cell_rows: int) -> Mask:
    from scipy import ndimage  # slow to import

    cells = -(-_FEWEST_FLAT // cell_rows)
    still = (low == high) & ((low == np.roll(low, 1, axis=0)) | (cells == 1))
    return ndimage.binary_opening(still, np.ones((cells, 1)))


def cell_edges(n_rows: int, most: int) -> Indices:
    """The first row of each cell, then the end."""
    return np.linspace(0, n_rows, min(most, n_rows) + 1).round().astype(int)


def history_of(samples: Real, first_row: int, own: range, edges: Indices) -> History:
    """Of the rows `own`. `samples` begin at `first_row`, and may hold a row more at each end."""
    steps = np.diff(samples, axis=0, prepend=samples[:1], append=samples[-1:])
    up, down = steps[:-1], -steps[1:]
    jumps = np.maximum(np.minimum(up, down), np.minimum(-up, -down))
    rows = slice(own.start - first_row, own.stop - first_row)
    values, jumps = samples[rows], jumps[rows]
    cells = np.flatnonzero((edges[1:] > own.start) & (edges[:-1] < own.stop))
    starts = np.maximum(edges[cells] - own.start, 0)
    seen = np.isfinite(values)
    known, total = (
        np.add.reduceat(x, starts, dtype=float) for x in (seen, np.where(seen, values, 0))
    )
    means = np.repeat(total / np.maximum(known, 1), np.diff(starts, append=len(values)), axis=0)
    squares = np.add.reduceat(np.where(seen, values - means, 0) ** 2, starts)
    extremes = (
        np.fmin.reduceat(values, starts),
        *(np.fmax.reduceat(x, starts) for x in (values, jumps)),
    )
    room = ((cells[0], len(edges) - 2 - cells[-1]), (0, 0))
    return History(
        *(np.pad(each, room, constant_values=np.nan) for each in extremes),
        *(np.pad(each, room) for each in (known, total, squares)),
    )
