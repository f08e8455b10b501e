"""Notice when a change that has been reported grows, or is joined by one of another kind.

For each mode's frequency, damping and shape, what has been reported spans a range around zero.
A quantity that stays clearly outside its range for several windows in a row is news. The range
then widens, so a change that only wavers is never reported twice.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eigenwatch.tasks.arrays import Mask, Real

KINDS = ("frequency", "damping", "shape", "lost")
# To be news, a quantity must pass its range by this share of the largest reported change of its
# kind. Damping and shapes scatter much more than frequencies do.
_SHARES = np.array([0.1, 0.5, 0.5, 0.0])[:, None]
# And by this much, which keeps trifles quiet on very precise records: 0.2 % in frequency, 0.3
# points of damping, and the turn of a shape that leaves a MAC of 0.99.
_FLOORS = np.array([0.002, 0.003, 0.1, 0.5])[:, None]
# And by so many standard deviations. Three windows in a row do that by chance once in 10,000.
_DEVIATIONS = 2.0
# A quantity that differs from the baseline less surely than this is noise, whatever its size.
_SURE = 0.01
SAME_MODE = 0.02  # a baseline that is learned again moves its frequencies by less


@dataclass(frozen=True)
class ChangeHistory:
    """An episode's flagged windows as (window, kind, mode), with NaN for what was not tested."""

    frequencies: Real
    sizes: Real
    deviations: Real
    sure: Mask

    def level(self, position: int, persistence: int) -> Real:
        """The typical (kind, mode) sizes of the windows that end at `position`."""
        recent = self.sizes[max(position + 1 - persistence, 0) : position + 1]
        return np.ma.median(np.ma.masked_invalid(recent), axis=0).filled(np.nan)


def change_history(results: Sequence[Mapping[str, Any]]) -> ChangeHistory:
    """From the damage test's results, with the modes of the last."""
    frequencies = np.array(results[-1]["frequency"], float)
    parts = []
    for own, alike in groupby(results, lambda result: result["frequency"]):
        found = _changes(list(alike))
        distance = np.abs(np.array(own)[:, None] / frequencies - 1)
        parts.append(np.where(distance.min(0) < SAME_MODE, found[..., distance.argmin(0)], np.nan))
    sizes, deviations, p_values = np.concatenate(parts, axis=1)
    return ChangeHistory(frequencies, sizes, deviations, p_values < _SURE)


def _changes(results: Sequence[Mapping[str, Any]]) -> Real:
    """Sizes, deviations and p-values as (window, kind, mode), of results from one baseline."""

    def column(name: str) -> Real:
        return np.array([result[name] for result in results], float)

    found = np.zeros((3, len(results), len(KINDS), len(results[0]["frequency"])))
    for kind, name in enumerate(KINDS[:2]):
        found[:2, :, kind] = column(f"{name}_change"), column(f"{name}_change_std")
    found[0, :, 2] = np.sqrt(np.maximum(1 - column("mac"), 0))
    found[2, :, :3] = column("mode_aspect_p_value").mT
    for k, result in enumerate(results):
        if result["changed_aspect"] == "lost":
            found[0, k, 3, result["changed_mode"] - 1] = 1
    return found


def largest_change(history: ChangeHistory, persistence: int) -> tuple[int, int, float] | None:
    """The kind, mode and size of the largest change that lasted. A frequency comes first."""
    sizes = np.where(history.sure, np.nan_to_num(history.sizes), 0)
    run = min(persistence, len(sizes))
    lasting = np.median(sliding_window_view(sizes, run, axis=0), axis=-1)
    for kind in np.flatnonzero(lasting.any(axis=(0, 2)))[:1]:
        own = lasting[:, kind]
        window, mode = np.unravel_index(np.abs(own).argmax(), own.shape)
        return int(kind), int(mode), float(own[window, mode])
    return None


def next_growth(
    history: ChangeHistory, told: Sequence[int], first: int, persistence: int
) -> tuple[int, int, int] | None:
    """The window that confirms news, with the kind and the mode of the largest.

    `told` are the positions of the windows that were reported. Only those from `first` on count.
    """
    # An event names its last window's change, which may be far beyond the two before it.
    levels = np.array([history.level(k, run) for k in told for run in (1, persistence)])
    low, high = np.fmin.reduce(levels), np.fmax.reduce(levels)
    largest = np.nan_to_num(np.abs(levels)).max(axis=(0, 2))[:, None]
    # A mode that could not be tested then may have changed as much as any other.
    low = np.where(np.isnan(low), -largest, np.minimum(low, 0))
    high = np.where(np.isnan(high), largest, np.maximum(high, 0))
    sizes = history.sizes[first:]
    if len(sizes) < persistence:
        return None
    margin = np.fmax(_DEVIATIONS * history.deviations[first:], np.fmax(_SHARES * largest, _FLOORS))
    excess = np.where(history.sure[first:], np.maximum(sizes - high, low - sizes) / margin, 0)
    lasting = sliding_window_view(np.nan_to_num(excess), persistence, axis=0).min(axis=-1)
    for start in np.flatnonzero((lasting > 1).any(axis=(1, 2)))[:1]:
        kind = int(np.argmax((lasting[start] > 1).any(axis=1)))  # a frequency says the most
        return first + int(start) + persistence - 1, kind, int(lasting[start, kind].argmax())
    return None
