"""Follow modes from window to window, by frequency, shape and uncertainty.

A track remembers its recent frequency, how much that jumps, and its mean shape. Each window's modes
are assigned to the tracks at the least total cost, so crossing modes keep to their shapes. The
longer a track has been absent, the further its frequency may have gone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.subspace.modal import unit_columns

NO_TRACK = -1
_STEP, _WIDEST_STEP = 0.004, 0.04  # of log frequency, between neighbouring windows and ever
_WIDEST_STD = 0.005  # a mode so uncertain that it would fit anywhere must not
_SAME_LEVEL, _SELDOM_BOTH, _TURNED_SHAPE = 0.01, 0.3, 0.7
_MAC_SCALE, _LOWEST_MAC, _SAME_SHAPE = 0.08, 0.5, 0.9
_GATE, _FAR_MAC = 25.0, 0.8
_FREQUENCY_MEMORY, _SHAPE_MEMORY = 2, 20
_ESTABLISHED, _PATIENCE = 5, 20  # members, and windows for which a track with fewer waits
_NEWCOMER_COST = 3.0
_SMALLEST_SHARE, _SURELY_A_TRACK = 0.02, 100  # of the windows, or so many
_REFUSED = 1e9


@dataclass(frozen=True)
class WindowModes:
    """`std` is of the frequencies, and `shapes` is (channel, mode) with NaN for absent channels."""

    frequency: Real
    std: Real
    shapes: Complex


class _Tracks:
    """The tracks that may still get members, in parallel arrays."""

    def __init__(self, n_channels: int) -> None:
        self.label, self.count, self.last = np.zeros((3, 0), int)
        self.level, self.jump = np.zeros((2, 0))
        self.shapes = np.zeros((n_channels, 0), complex)
        self.n_labels = 0

    def costs(self, window: int, level: Real, std: Real, shapes: Complex, seen: Real) -> Real:
        """(track, mode). `seen` is 1 for the channels that this window has."""
        agreement = np.abs(unit_columns(self.shapes * seen[:, None]).conj().T @ shapes) ** 2
        absent = window - self.last
        variance = np.minimum((self.jump + _STEP**2) * absent, _WIDEST_STEP**2)[:, None]
        variance = variance + 2 * np.minimum(std, _WIDEST_STD) ** 2
        misfit = (level - self.level[:, None]) ** 2 / variance
        # Where shapes tell modes apart, a like shape excuses a jump, as when frost sets in.
        telling = (agreement > _SAME_SHAPE) & (seen.sum() > 2)
        misfit = np.where(
            telling, np.minimum(misfit, 9 + misfit * variance / _WIDEST_STEP**2 * 4), misfit
        )
        cost = misfit + (1 - agreement) / _MAC_SCALE
        # The wider a track's reach, the likelier a stray mode falls into it.
        allowed = (cost < _GATE) & (
            agreement > np.where(absent[:, None] > _PATIENCE, _FAR_MAC, _LOWEST_MAC)
        )
        cost += np.log(variance / _STEP**2) + _NEWCOMER_COST * (self.count < _ESTABLISHED)[:, None]
        return np.where(allowed, cost, _REFUSED)

    def extend(self, rows: Indices, window: int, level: Real, shapes: Complex) -> None:
        self.count[rows] += 1
        step, pace = level - self.level[rows], 1 / np.minimum(self.count[rows], _SHAPE_MEMORY)
        self.jump[rows] += pace * (step**2 / (window - self.last[rows]) - self.jump[rows])
        self.level[rows] += step / _FREQUENCY_MEMORY
        turns = np.exp(-1j * np.angle(np.sum(self.shapes[:, rows].conj() * shapes, axis=0)))
        self.shapes[:, rows] += pace * (shapes * turns - self.shapes[:, rows]) * (shapes != 0)
        self.last[rows] = window

    def renew(self, window: int, level: Real, shapes: Complex) -> Indices:
        """Start a track for each of these modes, and give up those that never took hold."""
        kept, n = (self.count >= _ESTABLISHED) | (window - self.last < _PATIENCE), len(level)
        labels = self.n_labels + np.arange(n)
        fresh = {"label": labels, "count": np.ones(n, int), "last": np.full(n, window)}
        for name, values in (fresh | {"level": level, "jump": 0 * level, "shapes": shapes}).items():
            setattr(self, name, np.concatenate([getattr(self, name)[..., kept], values], axis=-1))
        self.n_labels += n
        return labels


def link_modes(windows: Sequence[WindowModes]) -> list[Indices]:
    """For each window's modes, their tracks, numbered by rising frequency; or NO_TRACK."""
    tracks, labels = _Tracks(len(windows[0].shapes) if windows else 0), []
    for window, modes in enumerate(windows):
        own = np.full(len(modes.frequency), NO_TRACK)
        labels.append(own)
        if not len(own):
            continue
        level, shapes = np.log(modes.frequency), unit_columns(np.nan_to_num(modes.shapes))
        std, seen = (
            np.nan_to_num(modes.std) / modes.frequency,
            np.isfinite(modes.shapes[:, 0]) * 1.0,
        )
        costs = tracks.costs(window, level, std, shapes, seen)
        rows, columns = linear_sum_assignment(costs)
        rows, columns = (each[costs[rows, columns] < _REFUSED] for each in (rows, columns))
        own[columns] = tracks.label[rows]
        tracks.extend(rows, window, level[columns], shapes[:, columns])
        if (new := own == NO_TRACK).any():
            own[new] = tracks.renew(window, level[new], shapes[:, new])
    if not windows:
        return []
    sizes = [len(own) for own in labels]
    members = _Members(
        np.concatenate(labels),
        np.repeat(np.arange(len(windows)), sizes),
        np.log(np.concatenate([modes.frequency for modes in windows])),
        unit_columns(np.nan_to_num(np.hstack([modes.shapes for modes in windows]))),
    )
    return np.split(_numbered(members, _without_copies(members)), np.cumsum(sizes)[:-1])


@dataclass(frozen=True)
class _Members:
    """All windows' modes, one after another."""

    label: Indices
    window: Indices
    level: Real
    shapes: Complex


def _without_copies(members: _Members) -> list[Indices]:
    """Each track's members, with tracks of one mode joined.

    A mode that is split in one window starts a second track, which then competes for it.
    """
    counts = np.bincount(members.label)
    tracks: list[Indices] = []
    means: list[Complex] = []
    least = min(_ESTABLISHED, -(-len(np.unique(members.window)) // 2))
    for label in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= max(least, 1))]:
        own = np.flatnonzero(members.label == label)
        shapes = members.shapes[:, own]
        mean = np.linalg.eigh(shapes @ shapes.conj().T)[1][:, -1]
        for k, other in enumerate(tracks):
            there = np.interp(members.window[own], members.window[other], members.level[other])
            both = np.isin(members.window[own], members.window[other])
            near = np.median(np.abs(members.level[own] - there)) < _SAME_LEVEL
            agreement = abs(np.vdot(mean, means[k])) ** 2
            # Nearly repeated modes turn with the wind, so tracks that take turns need agree less.
            in_turn = both.mean() < _SELDOM_BOTH and agreement > _TURNED_SHAPE
            if near and (in_turn or (agreement > _SAME_SHAPE and len(mean) > 2)):
                tracks[k] = np.union1d(other, own[~both])
                break
        else:
            tracks.append(own)
            means.append(mean)
    return tracks


def _numbered(members: _Members, tracks: list[Indices]) -> Indices:
    least = min(_SMALLEST_SHARE * len(np.unique(members.window)), _SURELY_A_TRACK)
    kept = [own for own in tracks if len(own) >= least]
    numbers = np.full(len(members.label), NO_TRACK)
    for number, own in enumerate(
        sorted(kept, key=lambda own: float(np.median(members.level[own])))
    ):
        numbers[own] = number
    return numbers
