"""Sets of ridges from which a series of sinusoids might start, by windows of every length."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.synthesis.ridges import CLEAR, Ridge, find_ridges, harmonic_ridges

MOST_FOUND = 8  # sinusoids, when their number is left to the data
_MOST_UNASKED = 4
_SHORTEST_WINDOW, _LONGEST_WINDOW = 16, 4096
APART = 0.2  # an unasked term that is nearer to another would take part of its modulation
_HIGHEST_STRONGEST = 4  # harmonic

# The ridges, those wanted first, and each one's multiple of its fundamental.
RidgeSet = tuple[tuple[Ridge, ...], tuple[int, ...]]


def ridge_sets(
    samples: Real, wanted: int | None, band: tuple[float, float], *, harmonic: bool
) -> list[RidgeSet]:
    """Sets of `wanted` ridges within the band of turns, or of all that are clear."""
    # Short windows have very many frames in a long record, and too little to show for them.
    shortest = max(_SHORTEST_WINDOW, min(len(samples) // 2048, 128))
    windows = [2**power for power in range(13) if shortest <= 2**power <= len(samples) / 2]
    if len(samples) <= _LONGEST_WINDOW:
        windows.append(len(samples) * 7 // 8)  # for a record of a few periods
    propose = _harmonic_sets if harmonic else _free_sets
    return [each for window in windows for each in propose(samples, window, wanted, band)]


def _free_sets(
    samples: Real, window: int, wanted: int | None, band: tuple[float, float]
) -> Iterator[RidgeSet]:
    most = MOST_FOUND if wanted is None else wanted + _MOST_UNASKED
    clear: list[Ridge] = []
    others: list[Ridge] = []
    outside: list[Ridge] = []
    for ridge in islice(find_ridges(samples, window, *band), most + 4):
        if not ridge.outside:
            (clear if ridge.contrast > CLEAR and not ridge.sideband else others).append(ridge)
        elif not ridge.sideband:
            outside.append(ridge)
        if ridge.contrast <= CLEAR and len(clear + others) >= (wanted or 0):
            break
    chosen = clear[:most] if wanted is None else (clear + others)[:wanted]
    if not chosen or len(chosen) < (wanted or 0):
        return
    for ridge in clear[len(chosen) : most]:
        if all(np.median(np.abs(np.log(ridge.turns / each.turns))) > APART for each in chosen):
            chosen.append(ridge)
    chosen += outside[:_MOST_UNASKED]
    yield tuple(chosen), (1,) * len(chosen)


def _harmonic_sets(
    samples: Real, window: int, wanted: int | None, band: tuple[float, float]
) -> Iterator[RidgeSet]:
    """The strongest ridge may be any of the first harmonics."""
    inside = (ridge for ridge in find_ridges(samples, window, *band) if not ridge.outside)
    for ridge in islice(inside, 1):
        for order in range(1, min(wanted or _HIGHEST_STRONGEST, _HIGHEST_STRONGEST) + 1):
            fundamental = replace(ridge, turns=ridge.turns / order)
            turn = float(np.median(fundamental.turns))
            room = int(min(np.pi, band[1]) / turn)
            if room < max(wanted or 0, order) or turn < max(1.5 * ridge.bin, band[0]):
                continue
            ridges = harmonic_ridges(samples, fundamental, wanted or min(room, MOST_FOUND))
            clear = [k for k, each in enumerate(ridges, 1) if each.contrast > CLEAR]
            if math.gcd(order, *clear) == 1:
                multiples = range(1, wanted + 1) if wanted else sorted({1, *clear})
                yield tuple(ridges[k - 1] for k in multiples), tuple(multiples)
