"""A matrix of numbers, shown as coloured cells."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from eigenwatch.report.charts import INK, numbers
from eigenwatch.tasks.arrays import Indices, Mask

_RISING = ((247, 250, 253), (140, 188, 224), (9, 74, 133))
_DIVERGING = ((33, 102, 172), (156, 198, 226), (250, 250, 250), (246, 183, 142), (186, 74, 8))
_UNKNOWN = (232, 235, 238)
_MOST_LABELLED_COLUMNS = 24


@dataclass(frozen=True)
class Heatmap:
    """`values` is (row, column); NaN is drawn grey.

    limits: the values at the two ends of the colour scale.
    diverging: white in the middle of the scale instead of at its low end.
    log: colour by the logarithm.
    number_format: how a cell's value is written, as for `format`.
    flagged: cells to outline. notes: hover text for each cell.
    """

    title: str
    values: ArrayLike
    rows: Sequence[str]
    columns: Sequence[str]
    _: KW_ONLY
    row_label: str = ""
    column_label: str = ""
    limits: tuple[float, float] = (0.0, 1.0)
    diverging: bool = False
    log: bool = False
    number_format: str = ".2f"
    flagged: ArrayLike = False
    notes: Sequence[Sequence[str]] = ()

    def __post_init__(self) -> None:
        if np.shape(self.values) != (len(self.rows), len(self.columns)):
            raise ValueError(f"{self.title}: needs one value for each row and column")

    @property
    def dense(self) -> bool:
        """Are there too many columns to write the values into the cells?"""
        return len(self.columns) > _MOST_LABELLED_COLUMNS

    def flags(self) -> Mask:
        return np.broadcast_to(np.asarray(self.flagged, bool), np.shape(self.values))

    def texts(self) -> list[list[str]]:
        return [
            [format(value, self.number_format) if np.isfinite(value) else "–" for value in row]
            for row in numbers(self.values)
        ]

    def colours(self) -> Indices:
        """(row, column, red green blue), from 0 to 255."""
        values, ends = np.clip(numbers(self.values), *self.limits), np.array(self.limits)
        if self.log:
            values, ends = np.log(values), np.log(ends)
        ramp = np.array(_DIVERGING if self.diverging else _RISING)
        stops = np.linspace(ends[0], ends[1], len(ramp))
        mixed = np.stack([np.interp(values, stops, part) for part in ramp.T], axis=-1)
        return np.where(np.isnan(values)[..., None], _UNKNOWN, mixed).round().astype(int)

    def text_colours(self) -> list[list[str]]:
        dark = self.colours() @ np.array([0.3, 0.59, 0.11]) < 135
        return np.where(dark, "#ffffff", INK).tolist()
