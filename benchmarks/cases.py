"""Simulated cases and their scoring, shared by the benchmarks and their short forms in tests."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

import eigenwatch as ew

MATCH_TOLERANCE = 0.02  # of frequency


def random_campaign(seed, minutes=(5, 30)):
    """1 to 6 references and 3 to 12 modes with a pair 4 % apart, each excited ×/÷ 3 by setup."""
    rng = np.random.default_rng([2, seed])
    n_references, n_modes = rng.integers(1, 7), rng.integers(3, 13)
    rate = float(rng.choice([50, 100, 200]))
    top = rate * rng.uniform(0.1, 0.35)
    while True:
        frequency = np.sort(top * rng.uniform(0.08, 1, n_modes - 1))
        twin = 1.04 * rng.choice(frequency)
        frequency = np.sort(np.append(frequency, twin))
        if np.sort(frequency[1:] / frequency[:-1])[1] > 1.07:
            break
    n_setups, n_moving = rng.integers(2, 7), rng.integers(3, 9)
    shapes = rng.standard_normal((n_references + n_setups * n_moving, n_modes))
    # A mode that no reference sees cannot be merged by any method.
    shapes[:n_references] /= np.minimum(np.abs(shapes[:n_references]).max(axis=0) / 0.3, 1)
    structure = ew.modal_structure(frequency, rng.uniform(0.005, 0.03, n_modes), shapes)
    moving = np.arange(n_references, len(shapes)).reshape(n_setups, n_moving)
    samples = int(60 * rate * rng.uniform(*minutes))
    noise = rng.uniform(0.02, 0.2)
    campaign = ew.simulate(
        structure, rate=rate, samples=samples, moving=moving, between=3, noise=noise, seed=seed
    )
    return structure, campaign


def mac(first, second):
    return abs(np.vdot(first, second)) ** 2 / (np.vdot(first, first) * np.vdot(second, second)).real


@dataclass
class Score:
    """`true` and `found` index the modes that match; `macs` is their shapes' agreement."""

    true: np.ndarray
    found: np.ndarray
    macs: np.ndarray
    missed: int
    spurious: int


def score(structure, frequency, shapes):
    """Pair found modes (shapes as mode, channel) with true ones, one to one, by frequency."""
    distance = np.abs(np.asarray(frequency) / structure.frequency_hz[:, None] - 1)
    true, found = linear_sum_assignment(np.minimum(distance, 2 * MATCH_TOLERANCE))
    near = distance[true, found] < MATCH_TOLERANCE
    true, found = true[near], found[near]
    macs = [mac(structure.shapes[:, k], shapes[j]) for k, j in zip(true, found, strict=True)]
    missed, spurious = len(structure.poles) - len(true), len(frequency) - len(true)
    return Score(true, found, np.array(macs), missed, spurious)


def score_modes(structure, modes):
    return score(structure, modes.frequency.values, modes["shape"].values)
