"""The machine lines of a baseline's records, which the flutter guard is to pass over."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.flutter.gaps import projected
from eigenwatch.tasks.flutter.lines import merged_lines, steady_lines
from eigenwatch.workflows.common.records import SetupRows

# So much is read, however long the baseline: a few pieces spread over all of its records.
_MOST_PIECES, _PIECE_PERIODS, _MOST_VALUES = 6, 400, 2**18
# Long frames resolve the low lines. In frames this short, a high line's wander does not show.
_SHORT_FRAME_SECONDS, _FEWEST_SAMPLES, _FRAME_RATIO = 2.0, 32, 3


def steady_line_variables(
    records: Sequence[SetupRows], projection: Real, lowest_hz: float
) -> dict[str, Any]:
    """The variables `line_frequency` and `line_power` of a baseline whose lowest mode is given."""
    rate = records[0].setup.rate_hz
    length = min(int(_PIECE_PERIODS * rate / lowest_hz), _MOST_VALUES // len(projection))
    counts = np.array([max(record.n_rows // length, 1) for record in records])
    ends = np.cumsum(counts)
    found: list[tuple[Real, Real]] = [(np.zeros(0), np.zeros((0, len(projection))))]
    for piece in np.unique(np.linspace(0, ends[-1] - 1, _MOST_PIECES).round().astype(int)):
        k = int(np.searchsorted(ends, piece, side="right"))
        start = int(piece - ends[k] + counts[k]) * length
        samples = projected(records[k].rows(start, start + length).load(), projection)
        frame = len(samples) // 7  # the longest of which a dozen overlapping ones fit
        while frame >= max(_SHORT_FRAME_SECONDS * rate / _FRAME_RATIO, _FEWEST_SAMPLES):
            frequencies, powers = steady_lines(samples, frame)
            found.append((rate * frequencies, powers))
            frame //= _FRAME_RATIO
    frequency, power = merged_lines(*map(np.concatenate, zip(*found, strict=True)))
    return {
        "line_frequency": ("line", frequency, {"units": "Hz"}),
        "line_power": (("line", "component"), power),
    }
