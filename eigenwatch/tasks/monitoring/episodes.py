"""Group flagged windows into episodes, and find the gaps that a logger has left."""

from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Indices, Mask, Real

# A change at the edge of what can be detected comes and goes. It must stay one episode.
_CALM_IN_PERSISTENCES = 4
# One lost file and a late one are not yet a silent logger.
_SILENCE_IN_INTERVALS = 3.0


@dataclass(frozen=True)
class Episode:
    """Positions of its first window, of the one that confirmed it, and of its last flagged one."""

    first: int
    confirmed: int
    last: int

    def is_open(self, n_windows: int, persistence: int) -> bool:
        """Whether a flag on the next window would still belong to it."""
        return n_windows - self.last <= _CALM_IN_PERSISTENCES * persistence


def find_episodes(flagged: Mask, persistence: int) -> list[Episode]:
    """One starts with `persistence` flags in a row, and ends after four times as many calm ones."""
    episodes: list[Episode] = []
    first, run, previous = 0, 0, -2
    for k in np.flatnonzero(flagged).tolist():
        first, run = (first, run + 1) if k == previous + 1 else (k, 1)
        previous = k
        if episodes and episodes[-1].is_open(k, persistence):
            episodes[-1] = Episode(episodes[-1].first, episodes[-1].confirmed, k)
        elif run == persistence:
            episodes.append(Episode(first, k, k))
    return episodes


def silence_limit(times: Real, seconds: Real) -> float:
    """How long after a record's start the next one is overdue; infinite until there is a rhythm."""
    if len(times) < 3:
        return np.inf
    return _SILENCE_IN_INTERVALS * max(float(np.median(np.diff(times))), float(np.median(seconds)))


def silences(times: Real, limit: float) -> Indices:
    """The records after which the logger fell silent."""
    return np.flatnonzero(np.diff(times) > limit)
