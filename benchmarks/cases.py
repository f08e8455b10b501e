"""Simulated cases and their scoring, shared by the benchmarks and their short forms in tests."""

import os
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import dask
import numpy as np
from scipy.optimize import linear_sum_assignment

import eigenwatch as ew

MATCH_TOLERANCE = 0.02  # of frequency


def random_campaign(seed, minutes=(5, 30), drift=0.0):
    """1 to 6 references and 3 to 12 modes with a pair 4 % apart, each excited ×/÷ 3 by setup.

    `drift` is the standard deviation of the frequencies between setups, relative to their mean.
    """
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
    options = {"rate": rate, "samples": samples, "between": 3, "noise": rng.uniform(0.02, 0.2)}
    if not drift:
        return structure, ew.simulate(structure, moving=moving, seed=seed, **options)
    shifts = rng.standard_normal((n_setups, 1)) + 0.3 * rng.standard_normal((n_setups, n_modes))
    factors = 1 + drift * (shifts - shifts.mean(axis=0))
    return structure, changing_campaign(structure, factors, moving, seed=seed, **options)


def changing_campaign(structure, factors, moving, *, seed, **options):
    """A campaign in each setup of which the frequencies are multiplied by one of `factors`."""
    references, setups = range(np.min(moving)), []
    for j, (factor, group) in enumerate(zip(factors, moving, strict=True)):
        changed = replace(structure, poles=structure.poles * factor)
        one = ew.simulate(changed, references=references, moving=[group], seed=[seed, j], **options)
        setups.append(replace(one.setups[0], name=f"setup_{j + 1}"))
    return ew.Campaign(tuple(setups))


def five_modes(n_dofs=12):
    """Modes from 2 to 17 Hz, two of them 6 % apart, with 1 to 2 % damping."""
    shapes = np.random.default_rng(0).standard_normal((12, 5))[:n_dofs]
    return ew.modal_structure([2, 5, 5.3, 11, 17], [0.01, 0.015, 0.01, 0.02, 0.012], shapes)


def steel_frame():
    """The 15 computed setups: three roving channels, two references and an unused channel."""
    folder = Path(os.environ["EIGENWATCH_DATA"], "steel-frame")
    return [np.load(folder / f"measurement_{k}/measurement_{k}.npy") for k in range(1, 16)]


def records_of(campaign):
    return [setup.samples.read(0, setup.samples.n_rows) for setup in campaign.setups]


def identify(source, **options):
    """Without a cluster, whose start would outweigh these small jobs."""
    with dask.config.set(scheduler="synchronous"):
        return ew.identify(source, **options)


def print_table(headings, rows):
    """As Markdown, for the docs."""
    for row in chain([headings, ["---"] * len(headings)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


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
