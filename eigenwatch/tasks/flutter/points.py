"""The modes at the test points of a sweep, and their links from one airspeed to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.subspace.modal import best_pairs, mac

# From one test point to the next, a frequency moves by less than this in its logarithm. Near
# coalescence a shape turns quickly, so it only has to be better than orthogonal.
_REACH, _LEAST_MAC = 0.2, 0.2
_MISSED_POINT = 0.1  # the cost of each point at which a mode was not seen
# A limit cycle that settles after a blow looks like a decay with less damping than this.
_SAME_FREQUENCY, _LEAST_DECAY = 0.03, 0.002


@dataclass(frozen=True)
class PointModes:
    """The modes of one test point by rising frequency, with `shapes` as (channel, mode).

    `n_blows` counts the free decays that they come from, and is 0 for random response.
    """

    frequency: Real
    frequency_std: Real
    damping: Real
    damping_std: Real
    shapes: Complex
    n_blows: int = 0

    def decays_at(self, frequency_hz: float) -> bool:
        """Do several blows show that the mode there decays, however slowly?"""
        near = np.abs(np.log(self.frequency / frequency_hz)) < _SAME_FREQUENCY
        decays = self.damping > np.maximum(3 * self.damping_std, _LEAST_DECAY)
        return self.n_blows > 1 and bool(np.any(near & decays))


def no_modes(n_channels: int) -> PointModes:
    none = np.zeros(0)
    return PointModes(none, none, none, none, np.zeros((n_channels, 0), complex))


def link_modes(points: Sequence[PointModes]) -> Indices:
    """Each mode's position at each of the points, or −1, as (point, mode) by rising frequency."""
    links = np.full((len(points), sum(len(point.frequency) for point in points)), -1)
    latest: list[tuple[int, int]] = []  # where each mode was last seen
    for p, point in enumerate(points):
        cost = np.full((len(point.frequency), len(latest)), np.inf)
        for mode, (q, k) in enumerate(latest):
            distance = np.abs(np.log(point.frequency / points[q].frequency[k])) / _REACH
            agreement = mac(point.shapes, points[q].shapes[:, [k]])[:, 0]
            allowed = (distance < 1) & (agreement > _LEAST_MAC)
            cost[allowed, mode] = (distance + 1 - agreement + _MISSED_POINT * (p - q - 1))[allowed]
        for k, mode in enumerate(best_pairs(cost)):
            if mode < 0:
                latest.append((p, k))
            else:
                latest[mode] = (p, k)
            links[p, mode if mode >= 0 else len(latest) - 1] = k
    links = links[:, : len(latest)]
    first = [points[p].frequency[links[p, m]] for m, p in enumerate((links >= 0).argmax(axis=0))]
    return links[:, np.argsort(first)]


def linked_values(points: Sequence[PointModes], links: Indices, name: str) -> Real:
    """One field of the points as (point, mode), with NaN where a mode was not seen."""
    rows = [
        np.append(getattr(each, name), np.nan)[k] for each, k in zip(points, links, strict=True)
    ]
    return np.array(rows)
