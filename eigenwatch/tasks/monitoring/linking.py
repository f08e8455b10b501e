"""Follow modes from window to window, by frequency, shape and uncertainty.

A track remembers its recent frequency, how much that jumps, and its mean shape. Each window's modes
go to the tracks that they fit best, so crossing modes keep to their shapes. The longer a track has
been absent, the further its frequency may have gone.

Mean shapes change slowly. They are therefore compared and updated for a block of windows at once,
which leaves only a few scalar steps for each mode of a history that may span years.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.subspace.modal import unit_columns

NO_TRACK = -1
# Of log frequency: weather moves a mode so far between neighbouring windows, and in a season.
_STEP, _WIDEST_STEP = 0.004, 0.04
_WIDEST_STD = 0.005  # a mode so uncertain that it would fit anywhere must not
# Two tracks are one mode if they are this near, seldom both present, and roughly of one shape.
_SAME_LEVEL, _SELDOM_BOTH, _TURNED_SHAPE = 0.01, 0.3, 0.7
# The loss of MAC that costs as much as one deviation; the MAC of another mode, and of the same.
_MAC_SCALE, _LOWEST_MAC, _SAME_SHAPE = 0.08, 0.5, 0.9
_GATE = 25.0  # five deviations, squared
_FAR_MAC = 0.8  # a track that was long absent reaches far, so it asks more of the shape
_REACH = 0.3  # of log frequency: beyond the gate, even for a track that moves during its block
_FREQUENCY_MEMORY, _SHAPE_MEMORY = 2, 20  # in windows: frequencies follow the day, shapes hardly
_ESTABLISHED, _PATIENCE = 5, 20  # members, and windows for which a track with fewer waits
_NEWCOMER_COST = 3.0  # so that a stray mode's young track does not take over an old one's
_SMALLEST_SHARE, _SURELY_A_TRACK = 0.02, 100  # of the windows, or so many
# Blocks grow with the history, for the first mean shapes settle quickly.
_LONGEST_BLOCK, _BLOCKS_IN_HISTORY = 64, 32
_REFUSED = 1e9


@dataclass(frozen=True)
class FoundModes:
    """All windows' modes, one after another. `window` is each one's window, and never falls.

    `std` is of the frequencies, and `shapes` is (channel, mode) with NaN for absent channels.
    """

    window: Indices
    frequency: Real
    std: Real
    shapes: Complex


@dataclass(frozen=True)
class _Members:
    """The same modes, by their log frequency, its variance and their unit shapes."""

    window: Indices
    level: Real
    variance: Real
    shapes: Complex
    seen: Mask
    label: Indices


@dataclass(slots=True)
class _Track:
    label: int
    level: float
    last: int
    shape: Complex
    count: int = 1
    jump: float = 0.0

    def cost(self, window: int, level: float, variance: float, mac: float, telling: bool) -> float:
        """Infinite for a mode that cannot be this track's."""
        absent = window - self.last
        if absent > _PATIENCE and (self.count < _ESTABLISHED or mac <= _FAR_MAC):
            return math.inf
        variance += min((self.jump + _STEP**2) * absent, _WIDEST_STEP**2)
        squared = (level - self.level) ** 2
        misfit = squared / variance
        # Where shapes tell modes apart, a like shape excuses a jump, as when frost sets in.
        if misfit > 9 and telling and mac > _SAME_SHAPE:
            misfit = min(misfit, 9 + 2 * squared / _WIDEST_STEP**2)
        cost = misfit + (1 - mac) / _MAC_SCALE
        if cost >= _GATE:
            return math.inf
        # The wider a track's reach, the likelier a stray mode falls into it.
        return cost + math.log(variance / _STEP**2) + _NEWCOMER_COST * (self.count < _ESTABLISHED)

    def extend(self, window: int, level: float) -> None:
        self.count += 1
        step = level - self.level
        memory = self.count if self.count < _SHAPE_MEMORY else _SHAPE_MEMORY
        self.jump += (step * step / (window - self.last) - self.jump) / memory
        self.level += step / _FREQUENCY_MEMORY
        self.last = window


def link_modes(found: FoundModes) -> Indices:
    """Each mode's track, numbered by rising frequency; or NO_TRACK."""
    if not len(found.window):
        return np.zeros(0, int)
    members = _Members(
        found.window,
        np.log(found.frequency),
        2 * np.minimum(np.nan_to_num(found.std) / found.frequency, _WIDEST_STD) ** 2,
        unit_columns(np.nan_to_num(found.shapes)),
        np.isfinite(found.shapes),
        np.full(len(found.window), NO_TRACK),
    )
    edges = [0, *(np.flatnonzero(np.diff(found.window)) + 1).tolist(), len(found.window)]
    tracks: list[_Track] = []
    done = 0
    while done < len(edges) - 1:
        size = min(max(done // _BLOCKS_IN_HISTORY, 1), _LONGEST_BLOCK)
        tracks = _link_block(tracks, members, edges[done : done + size + 1])
        done += size
    return _numbered(members, _without_copies(members))


def _link_block(tracks: list[_Track], members: _Members, edges: list[int]) -> list[_Track]:
    """Label the modes of the windows between `edges`. Returns the tracks that may get more."""
    first, block = edges[0], slice(edges[0], edges[-1])
    shapes, seen, near = members.shapes[:, block], members.seen[:, block], members.level[block]
    windows, levels, variances = (
        each[block].tolist() for each in (members.window, members.level, members.variance)
    )
    telling = (seen.sum(axis=0) > 2).tolist()
    offers: list[list[tuple[int, float]]] = [[] for _ in windows]

    def offer(start: int) -> None:
        """Let the tracks from `start` on bid for the modes that resemble them."""
        means = np.array([track.shape for track in tracks[start:]])
        sizes = np.maximum(np.abs(means) ** 2 @ seen, 1e-300)
        macs = np.abs(means.conj() @ shapes) ** 2 / sizes
        distances = np.abs(np.subtract.outer([track.level for track in tracks[start:]], near))
        rows, modes = np.nonzero((macs > _LOWEST_MAC) & (distances < _REACH))
        for row, k, mac in zip(
            rows.tolist(), modes.tolist(), macs[rows, modes].tolist(), strict=True
        ):
            offers[k].append((start + row, mac))

    if tracks:
        offer(0)
    before, owners = [track.count for track in tracks], []
    for start, stop in pairwise(edge - first for edge in edges):
        window, n_tracks = windows[start], len(tracks)
        # Mostly each mode has one offer, from a track that is so near that no cost need be known.
        chosen = [
            own[0][0]
            for own, level in zip(offers[start:stop], levels[start:stop], strict=True)
            if len(own) == 1
            and abs(level - (track := tracks[own[0][0]]).level) < 3 * _STEP
            and window - track.last <= _PATIENCE
        ]
        if len(set(chosen)) < stop - start:
            bids = [
                (k - start, row, tracks[row].cost(window, levels[k], variances[k], mac, telling[k]))
                for k in range(start, stop)
                for row, mac in offers[k]
            ]
            chosen = _settled([bid for bid in bids if bid[2] < math.inf], stop - start, n_tracks)
        for k, row in enumerate(chosen, start):
            if row == NO_TRACK:  # a track is labelled by its first member
                tracks.append(_Track(first + k, levels[k], window, shapes[:, k]))
            else:
                tracks[row].extend(window, levels[k])
            owners.append(len(tracks) - 1 if row == NO_TRACK else row)
        if len(tracks) > n_tracks and stop < len(windows):
            offer(n_tracks)
    members.label[block] = [tracks[row].label for row in owners]
    _update_shapes(tracks, before + [0] * (len(tracks) - len(before)), owners, shapes, seen)
    return [t for t in tracks if t.count >= _ESTABLISHED or windows[-1] - t.last < _PATIENCE]


def _settled(bids: list[tuple[int, int, float]], n_modes: int, n_tracks: int) -> list[int]:
    """Each mode's track, from bids of (mode, track, cost). Mostly no two of them compete."""
    chosen = {mode: row for mode, row, _ in bids}
    if len(set(chosen.values())) == len(bids):
        return [chosen.get(mode, NO_TRACK) for mode in range(n_modes)]
    # The cheapest pair first would often leave one of two nearly repeated modes without a track.
    costs = np.full((n_modes, n_tracks), _REFUSED)
    for mode, row, cost in bids:
        costs[mode, row] = cost
    pairs = zip(*(each.tolist() for each in linear_sum_assignment(costs)), strict=True)
    chosen = {mode: row for mode, row in pairs if costs[mode, row] < _REFUSED}
    return [chosen.get(mode, NO_TRACK) for mode in range(n_modes)]


def _update_shapes(
    tracks: list[_Track], before: list[int], owners: list[int], shapes: Complex, seen: Mask
) -> None:
    rows, which = np.unique(owners, return_inverse=True)
    means = np.array([tracks[row].shape for row in rows]).T
    turned = shapes * np.exp(-1j * np.angle(np.sum(means[:, which].conj() * shapes, axis=0)))
    belongs = 1.0 * (which[:, None] == np.arange(len(rows)))
    memory = np.minimum(np.array(before)[rows], _SHAPE_MEMORY - 1)
    weights = memory + seen @ belongs
    means = (memory * means + turned @ belongs) / np.maximum(weights, 1)
    for row, mean in zip(rows.tolist(), means.T, strict=True):
        tracks[row].shape = mean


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
