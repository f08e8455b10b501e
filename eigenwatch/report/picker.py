"""A block in which the reader adds and removes modes by clicks, and gets the command for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.report.shapes import ChannelShapes, GeometryShapes
from eigenwatch.tasks.arrays import Mask, Real

_FEWEST_DIGITS, _MOST_DIGITS = 5, 17


@dataclass(frozen=True)
class Picker:
    """One entry for each candidate; `kept` marks those that are modes.

    A click on a point of a chart's layer, or on a table's row, goes to the candidate that its
    `picks` name. The chart must stand in the same section.
    """

    frequencies: Real
    kept: Mask
    verdicts: Sequence[str]
    shapes: ChannelShapes | GeometryShapes

    def spellings(self) -> list[str]:
        """Each frequency with enough digits that `pick` takes it for no other candidate's."""
        found = []
        for frequency in self.frequencies:
            for digits in range(_FEWEST_DIGITS, _MOST_DIGITS + 1):
                text = f"{frequency:.{digits}g}"
                distance = np.abs(self.frequencies - float(text))
                if np.sum(distance <= 2 * abs(frequency - float(text))) == 1:
                    break
            found.append(text)
        return found
