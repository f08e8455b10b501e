"""Records with known, changing parameters, simulated with SciPy alone, and their scoring."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from scipy.signal import butter, cont2discrete, lfilter


@dataclass
class Case:
    """`truth` is (sample, parameter): stiffnesses then dampings, or frequencies then ratios."""

    rate: float
    samples: np.ndarray
    inputs: np.ndarray
    truth: np.ndarray
    model: dict


def chain_matrix(links):
    """The stiffness or damping matrix of storeys stacked on the ground, for each row of `links`."""
    drifts = np.eye(links.shape[-1]) - np.eye(links.shape[-1], k=-1)
    return drifts.T @ (links[..., None] * drifts)


def ramp(time, start, length=6.0):
    return np.clip((time - start) / length, 0, 1)


def building(
    seed,
    storeys=4,
    *,
    rate=50.0,
    seconds=20.0,
    noise=0.05,
    change=ramp,
    floors=False,
    substeps=1,
    shaking=None,
):
    """k1 falls by 25 %, k3 by 15 % and c1 rises by 50 %, under white ground motion or floor forces.

    Sensors read absolute accelerations. With `substeps`, the excitation changes between samples.
    `shaking` turns the white excitation (row, source) into another.
    """
    rng, time = np.random.default_rng([7, seed]), np.arange(round(rate * seconds)) / rate
    stiffness = np.where(np.arange(storeys) < storeys / 2, 1200.0, 800.0)
    truth = np.tile(np.r_[stiffness, stiffness / 400], (len(time), 1))
    for column, size, start in ((0, -0.25, 4), (min(2, storeys - 1), -0.15, 10), (storeys, 0.5, 7)):
        truth[:, column] *= 1 + size * change(time * 20 / seconds, start)
    loads = np.eye(storeys) if floors else -np.ones((storeys, 1))
    size, n_sources = 2 * storeys, loads.shape[1]
    dynamics = np.zeros((len(time), size + n_sources, size + n_sources))
    dynamics[:, :storeys, storeys:size] = np.eye(storeys)
    dynamics[:, storeys:size, :storeys] = -chain_matrix(truth[:, :storeys])
    dynamics[:, storeys:size, storeys:size] = -chain_matrix(truth[:, storeys:])
    dynamics[:, storeys:size, size:] = loads
    inputs = rng.standard_normal((len(time) * substeps, n_sources))
    inputs = (shaking(inputs) if shaking else inputs).reshape(len(time), substeps, n_sources)
    state, readings = np.zeros(size), []
    for now, step, pushes in zip(dynamics, expm(dynamics / rate / substeps), inputs, strict=True):
        readings.append(now[storeys:size] @ np.r_[state, floors * pushes[0]])
        for push in pushes:
            state = step[:size] @ np.r_[state, push]
    model = {
        "kind": "shear_building",
        "excitation": "floors" if floors else "ground",
        "mass": [1.0] * storeys,
        "stiffness": stiffness.tolist(),
        "damping": (stiffness / 400).tolist(),
    }
    return Case(rate, with_noise(np.array(readings), noise, rng), inputs[:, 0], truth, model)


def flutter(seed, *, rate=50.0, seconds=60.0, noise=0.05, change=1.0):
    """Bending and torsion draw together while the torsion's damping decays from 4 to 0.5 %.

    Each mode is an oscillator under its own white force; three sensors read displacements.
    """
    rng, share = (
        np.random.default_rng([8, seed]),
        np.linspace(0, change, round(rate * seconds))[:, None],
    )
    frequency = np.array([4.0, 7.5]) + share * [0.4, -0.9]
    damping = np.array([0.03, 0.04]) + share * [0.01, -0.035]
    shapes = np.array([[1.0, 0.8], [0.9, -1.0], [0.4, 0.3]])
    omega = 2 * np.pi * frequency
    dynamics = np.zeros((*omega.shape, 3, 3))
    dynamics[..., 0, 1] = 1
    dynamics[..., 1, :] = np.stack([-(omega**2), -2 * damping * omega, omega**1.5], axis=-1)
    state, motion = np.zeros((2, 3)), []
    for step in expm(dynamics / rate):
        state[:, 2] = rng.standard_normal(2)
        state = np.einsum("mij,mj->mi", step, state)
        motion.append(shapes @ state[:, 0])
    model = {
        "kind": "modal",
        "frequency_hz": frequency[0].tolist(),
        "damping_ratio": damping[0].tolist(),
        "shapes": shapes.T.tolist(),
    }
    samples = with_noise(np.array(motion), noise, rng)
    return Case(rate, samples, np.zeros((len(samples), 0)), np.hstack([frequency, damping]), model)


def with_noise(readings, noise, rng):
    return readings + noise * readings.std(axis=0) * rng.standard_normal(readings.shape)


def accuracy(mean, std, truth):
    """The relative RMS error and the share of samples within 2σ, for each half of the parameters.

    A sample without an estimate counts as outside its band.
    """
    error = mean[:, : truth.shape[1]] - truth
    held = np.abs(error) <= 2 * std[:, : truth.shape[1]]
    relative = np.hsplit(error / truth, 2)
    rms = [np.sqrt(np.nanmean(each**2)) if np.isfinite(each).any() else np.nan for each in relative]
    return np.array([*rms, *(each.mean() for each in np.hsplit(held, 2))])


def unchanging(seed, quiet=0.0, unmeasured=0.0):
    """An oscillator of 4 Hz and 5 % in an earthquake of 50 s, after `quiet` s of sensor noise.

    The first column is the ground. An `unmeasured` share of like shaking acts beside it.
    """
    rng, fine_rate, omega = np.random.default_rng([9, seed]), 200, 2 * np.pi * 4
    since = np.arange(round((quiet + 50) * fine_rate)) / fine_rate - quiet
    envelope = 1e-4 + (since > 0) * (0.03 + since / 4 * np.exp(1 - np.abs(since) / 4))
    white = rng.standard_normal((2, len(since)))
    ground, other = envelope * lfilter(*butter(4, 8, fs=fine_rate), white)
    springs = [0.1 * omega, omega**2]
    numerator, denominator, _ = cont2discrete((springs, [1, *springs]), 1 / fine_rate, "foh")
    floor = lfilter(numerator[0], denominator, ground + unmeasured * other)
    samples = np.c_[ground, floor][::4]
    samples += 1e-4 * rng.standard_normal(samples.shape)
    model = {
        "kind": "shear_building",
        "excitation": "ground",
        "mass": [1.0],
        "stiffness": [omega**2],
        "damping": [0.1 * omega],
    }
    truth = np.tile(springs[::-1], (len(samples), 1))
    return Case(fine_rate / 4, samples, samples[:, :1], truth, model)
