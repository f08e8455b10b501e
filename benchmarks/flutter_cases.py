"""Streams whose damping and frequencies change, and sliding-window identification of them."""

import warnings

import dask
import numpy as np
from scipy.signal import lfilter

import eigenwatch as ew
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, pole_of

RATE = 50
FREQUENCIES = (5.0, 7.5)
SHAPES = np.array([[1.0, 0.7], [0.8, -0.4], [0.4, 1.0]])
CRITICAL = 0.02


def stream(rng, seconds, damping, frequency=FREQUENCIES, level=1.0, *, shapes=SHAPES, rate=RATE):
    """Accelerations under white forces, with 5 % noise. Parameters are values or functions of time.

    They change once a second. The force is the same whatever the damping.
    """
    time = np.arange(-10, seconds)

    def history(given, shape):
        return np.broadcast_to(
            given(time[:, None]) if callable(given) else given, (len(time), shape)
        )

    n_modes = shapes.shape[1]
    poles = pole_of(history(frequency, n_modes), history(damping, n_modes))
    forces = rng.standard_normal((len(time), rate, n_modes)) * history(level, n_modes)[:, None]
    modal = np.empty(forces.shape)
    for k in range(n_modes):
        state, changes = np.zeros(1, complex), np.flatnonzero(np.diff(poles[:, k])) + 1
        for start, stop in zip([0, *changes], [*changes, len(time)], strict=True):
            pole, force = poles[start, k], forces[start:stop, :, k].ravel()
            step = np.exp(pole / rate)
            z, state = lfilter(
                [0, (step - 1) / pole / (2j * pole.imag)], [1, -step], force, zi=state
            )
            modal[start:stop, :, k] = (2 * (pole**2 * z).real + force).reshape(-1, rate)
    record = modal[10:].reshape(-1, n_modes) @ shapes.T
    return record + 0.05 * record[: 20 * rate].std(axis=0) * rng.standard_normal(record.shape)


def learn(record, rate=RATE):
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ew.EigenwatchWarning)  # they concern the damage test
        return ew.baseline(record, rate=rate)


def minute_baseline(rng, damping=(0.03, 0.04)):
    return learn(stream(rng, 60, damping))


def alarms(baseline, record, **options):
    """Those of kind "below"."""
    monitor = ew.FlutterMonitor(baseline, **{"mode": 7.5, "critical_damping": CRITICAL} | options)
    return [event for event in monitor.feed(record) if event.kind == "below"]


def first_alarm(baseline, record, after_s=0, **options):
    """The first "below" after that time, or None. The rest of the record is not read."""
    monitor = ew.FlutterMonitor(baseline, **{"mode": 7.5, "critical_damping": CRITICAL} | options)
    pieces = np.array_split(record, len(record) // (4 * RATE))
    events = (event for piece in pieces for event in monitor.feed(piece))
    return next((e for e in events if e.kind == "below" and e.time_s > after_s), None)


def step_to(after, at=60, before=0.04, mode=1, other=0.03):
    return lambda t: np.where(np.arange(2) == mode, np.where(t < at, before, after), other)


def swinging(t):
    """Down 10 % in five minutes, and up again."""
    return np.array(FREQUENCIES) * (1 - 0.1 * np.abs((t / 300 + 1) % 2 - 1))


def gusty(t):
    """Every other minute three times as strong."""
    return 1 + 2 * (t // 60 % 2)


def limit_cycle(seconds, frequency=6.2, onset=20, size=30, shape=(1, 1j, -0.5), rate=RATE):
    """It grows at 1.5 nepers a second, and has half of its final `size` at `onset`."""
    time = np.arange(seconds * rate)[:, None] / rate
    wave = np.exp(2j * np.pi * frequency * time)
    growth = 0.5 + 0.5 * np.tanh(0.75 * (time - onset))
    return size * growth * ((wave + 0.05 * wave**2 * (2 * frequency < rate / 2)) * shape).real


def machine_line(seconds, frequency, size, wander=0.003):
    time = np.arange(seconds * RATE)[:, None] / RATE
    phase = 2 * np.pi * frequency * (time + wander * 5 * np.sin(time / 5))
    return size * np.cos(phase) * [1, -0.6, 0.8]


def struck(rng, seconds, damping=(0.03, 0.04), every=7, strength=60):
    """A stream with free decays on top, each starting at once."""
    record, time = stream(rng, seconds, damping), np.arange(every * RATE)[:, None] / RATE
    decays = np.exp(pole_of(np.array(FREQUENCIES), np.array(damping)) * time).imag
    for start in range(every * RATE, len(record) - len(time), len(time)):
        record[start : start + len(time)] += strength * decays * rng.normal(size=2) @ SHAPES.T
    return record


def sliding_damping(record, window, block_rows=8):
    """The 7.5 Hz mode's damping by covariance-driven identification at order 4, every second."""
    n, n_lags = record.shape[1], 2 * block_rows
    seconds = (len(record) - n_lags) // RATE
    pieces = [record[lag : lag + seconds * RATE].reshape(seconds, RATE, n) for lag in range(n_lags)]
    sums = np.cumsum(np.stack([piece.mT @ pieces[0] for piece in pieces], axis=1), axis=0)
    lags = sums[window:] - sums[:-window]
    hankel = np.block([[lags[:, a + b + 1] for b in range(block_rows)] for a in range(block_rows)])
    rows = np.linalg.eigh(hankel @ hankel.mT)[1][..., -4:]
    upper = rows[:, :-n]
    poles = RATE * np.log(
        np.linalg.eigvals(np.linalg.solve(upper.mT @ upper, upper.mT @ rows[:, n:])) + 0j
    )
    nearest = np.abs(frequency_of(poles) - 7.5).argmin(axis=1)
    return np.arange(window, seconds) + 1 + n_lags / RATE, damping_of(
        poles[range(len(poles)), nearest]
    )


def modal_state(rng, seconds, damping):
    """The 7.5 Hz mode's complex state under unit innovations; `damping` is a function of time."""
    pieces, state = [], np.zeros(1, complex)
    for second in range(seconds):
        innovations = rng.standard_normal(2 * RATE).view(complex) / np.sqrt(2)
        step = np.exp(pole_of(7.5, damping(second)) / RATE)
        piece, state = lfilter([1], [1, -step], innovations, zi=state)
        pieces.append(piece)
    return np.concatenate(pieces)
