"""Records with the troubles of field work, made without the product's simulators.

Unless a function says otherwise, the structure is a simply supported span with the modes of `HZ`.
"""

import numpy as np
import pandas as pd
from scipy import signal

RATE, SAMPLES, DAMPING = 50, 15_000, 0.015
HZ = np.array([1.9, 4.3, 7.1, 10.4, 14.2])
FOOTBRIDGE_HZ = np.array([2.6, 4.9, 7.4, 10.4, 14.2])
N_PLACES = 14


def span_shapes(n_channels, n_modes=5):
    places = (np.arange(n_channels) + 0.7) / (n_channels + 0.6)
    return np.sin(np.pi * np.outer(places, np.arange(1, n_modes + 1)))


def modal_response(forces, hertz=HZ, damping=DAMPING):
    """Accelerations (sample, mode) of unit variance."""
    lines = np.fft.rfftfreq(len(forces), 1 / RATE)[:, None]
    gain = lines**2 / (hertz**2 - lines**2 + 2j * damping * hertz * lines)
    response = np.fft.irfft(gain * np.fft.rfft(forces, axis=0), len(forces), axis=0)
    return response / response.std(axis=0)


def with_noise(rng, values):
    return values + 0.05 * values.std() * rng.standard_normal(values.shape)


def ambient(rng, hertz=HZ, damping=DAMPING, *, samples=SAMPLES, n_channels=6, forces=None):
    forces = rng.standard_normal((samples, len(hertz))) if forces is None else forces
    shapes = span_shapes(n_channels, len(hertz))
    return with_noise(rng, modal_response(forces, hertz, damping) @ shapes.T)


def setups(rng, groups, levels=None):
    """A table for each group of places. `levels` scales each setup's modes."""
    tables = []
    for group, level in zip(groups, levels or [1] * len(groups), strict=True):
        modal = level * modal_response(rng.standard_normal((SAMPLES, len(HZ))))
        values = with_noise(rng, modal @ span_shapes(N_PLACES)[group].T)
        tables.append(pd.DataFrame(values, columns=[f"s{place}" for place in group]))
    return tables


def with_clocks(values, ppm):
    """Each channel as a logger samples it whose period is too long by so many parts per million."""
    fine = signal.resample(values, 16 * len(values))
    times = 16.0 * np.arange(len(values))[:, None] * (1 + 1e-6 * np.array(ppm))
    pairs = zip(times.T, fine.T, strict=True)
    return np.column_stack([np.interp(at, np.arange(len(fine)), own) for at, own in pairs])


def footbridge(rng, samples=30_000, n_walkers=40):
    """People cross in 40 s each, at 1.87 ± 0.1 steps a second. The modes are `FOOTBRIDGE_HZ`."""
    time, forces = np.arange(samples) / RATE, 0.1 * rng.standard_normal((samples, 5))
    for _ in range(n_walkers):
        place, pace = (time - rng.uniform(-30, time[-1])) / 40, rng.normal(1.87, 0.1)
        on = (place > 0) & (place < 1)
        phases = 2 * np.pi * pace * np.outer(time[on], [1, 2, 3]) + rng.uniform(0, 7, 3)
        load = np.sin(phases) @ [1.2, 0.3, 0.18]
        forces[on] += load[:, None] * np.sin(np.pi * np.outer(place[on], np.arange(1, 6)))
    return ambient(rng, FOOTBRIDGE_HZ, 0.008, forces=forces)


def with_machine(rng, values, lines_hz, wander):
    """The machine's speed wanders slowly, by the share `wander` as an RMS."""
    speed = signal.lfilter([1], [1, -0.9995], rng.standard_normal(len(values)))
    phase = 2 * np.pi * np.cumsum(1 + wander * speed / speed.std()) / RATE
    shapes = rng.standard_normal((len(lines_hz), values.shape[1]))
    return values + np.sin(np.outer(phase, lines_hz)) @ shapes


def earthquake(rng, hertz=3.0, damping=0.06):
    """Ground and deck at 100 Hz. A fifth as much again enters without being measured."""
    time, rate = np.arange(0, 80, 0.01), 2 * np.pi * hertz
    since = np.maximum(time - 15, 0)
    envelope = since / 3 * np.exp(1 - since / 3) + 0.02 * (since > 0) + 1e-4
    low_pass = signal.butter(2, 8, fs=100, output="sos")
    ground, other = envelope * signal.sosfilt(low_pass, rng.standard_normal((2, len(time))))
    storey = ([2 * damping * rate, rate**2], [1, 2 * damping * rate, rate**2])
    deck = signal.lsim(storey, ground + 0.2 * other, time)[1]
    return {"ground": ground, "deck": deck + 1e-4 * rng.standard_normal(len(time))}
