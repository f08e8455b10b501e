"""Signals with known terms, shared by the synthesis benchmarks and their short forms in tests."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import signal
from scipy.integrate import solve_ivp

import eigenwatch as ew
from benchmarks.cases import five_modes, records_of

BOX_RATE = 100
BOX_RATES, BOX_PUSH = np.array([1.0, 6.0]), np.array([1.5, 4.0])
BOX_WEIGHTS = np.array([[1.0, 0.5], [-0.4, 1.2]])


@dataclass(frozen=True)
class Waves:
    """`frequency` and `amplitude` are (component, sample), lowest first."""

    rate: float
    samples: np.ndarray
    frequency: np.ndarray
    amplitude: np.ndarray

    def errors(self, time, frequency, amplitude, margin=0.05):
        """Relative errors as (component, sample), without a share of the record at each end."""
        own = np.arange(len(self.samples)) / self.rate
        inner = np.abs(np.asarray(time) / own[-1] - 0.5) <= 0.5 - margin
        return [
            (np.asarray(found) / [np.interp(time, own, row) for row in true] - 1)[:, inner]
            for found, true in ((frequency, self.frequency), (amplitude, self.amplitude))
        ]

    def errors_of(self, model, margin=0.05):
        return self.errors(model.time.values, model.frequency.T, model.amplitude.T, margin)


def waves(rate, frequency, amplitude, noise, seed=0):
    rng = np.random.default_rng([8, seed])
    frequency, amplitude = np.broadcast_arrays(frequency, amplitude)
    phase = 2 * np.pi * (np.cumsum(frequency, axis=1) - frequency / 2) / rate
    clean = (amplitude * np.cos(phase + rng.uniform(0, 7, (len(phase), 1)))).sum(axis=0)
    return Waves(rate, clean + noise * rng.standard_normal(len(clean)), frequency, amplitude)


def first_example(noise, rate=1000, seconds=10, seed=0):
    """22 ± 1 Hz at 0.25 Hz with 30 % modulation at 0.4 Hz; 50 Hz with 30 % at 0.3 Hz."""
    turn = 2 * np.pi * np.arange(seconds * rate) / rate
    frequency = [22 + np.sin(0.25 * turn), 50 + 0 * turn]
    amplitude = [1 + 0.3 * np.sin(0.4 * turn), 0.7 * (1 + 0.3 * np.sin(0.3 * turn))]
    return waves(rate, frequency, amplitude, noise, seed)


def random_waves(seed, length=3000):
    """1 to 4 sinusoids at least 25 % apart, within 14 dB, modulated by up to 3 % in frequency and
    30 % in amplitude, with noise of 1 to 30 % of the weakest, in any unit and at any rate.
    """
    rng = np.random.default_rng([9, seed])
    count, rate = rng.integers(1, 5), 10 ** rng.uniform(1, 4)
    while True:
        centres = np.sort(np.exp(rng.uniform(np.log(0.02), np.log(0.4), count)))[:, None]
        if np.all(centres[1:] / centres[:-1] > 1.25):
            break

    def swing(depth):
        cycles, start = rng.uniform(0.3, 4, (count, 1)), rng.uniform(0, 7, (count, 1))
        turn = 2 * np.pi * cycles * np.arange(length) / length + start
        return 1 + rng.uniform(0, depth, (count, 1)) * np.sin(turn)

    sizes = 10 ** rng.uniform(-6, 4) * rng.uniform(0.2, 1, (count, 1))
    noise = sizes.min() * 10 ** rng.uniform(-2, np.log10(0.3))
    return waves(rate, rate * centres * swing(0.03), sizes * swing(0.3), noise, seed)


def random_decay(seed, rate=100, seconds=16):
    """1 to 3 modes at least 25 % apart with 1 to 4 % damping, struck once within the first
    quarter of the record or before it, in noise of 0.3 to 3 % of the peak.
    """
    rng = np.random.default_rng([13, seed])
    count = rng.integers(1, 4)
    frequency = rng.uniform(2, 4) * np.cumprod([1, *rng.uniform(1.25, 2, count - 1)])
    damping, time = rng.uniform(0.01, 0.04, count), np.arange(rate * seconds) / rate
    time -= rng.choice([0, rng.uniform(1, seconds / 4)])
    poles = 2 * np.pi * frequency * (-damping + 1j * np.sqrt(1 - damping**2))
    weights = rng.uniform(0.3, 1, count) * np.exp(7j * rng.random(count))
    clean = (time >= 0) * (np.exp(np.outer(np.maximum(time, 0), poles)) @ weights).real
    noise = np.abs(clean).max() * 10 ** rng.uniform(-2.5, -1.5) * rng.standard_normal(len(time))
    return clean + noise + rng.normal(), frequency, damping


def drifting_step(seed, length=800):
    """A step test at 1 Hz of time constants of 120 and 25 s, read in steps of 0.3, in a room whose
    temperature wanders by 0.5 % of the response. Columns: the input, then the output.
    """
    rng, time = np.random.default_rng([14, seed]), np.maximum(np.arange(length) - 5, 0)
    clean = 20 + 45 * -np.expm1(-time / 120) - 12 * -np.expm1(-time / 25)
    room = signal.lfilter([0.17 * np.sqrt(1 - 0.95**2)], [1, -0.95], rng.standard_normal(length))
    read = 0.3 * np.round((clean + room + 0.05 * rng.standard_normal(length)) / 0.3)
    return np.column_stack([1.0 * (np.arange(length) >= 5), read]), np.array([1 / 120, 1 / 25])


def random_steps(rng, length, hold):
    return np.repeat(rng.uniform(-1, 1, length // hold + 1), hold)[:length]


def random_lags(seed, length=3000):
    """1 to 4 lags, 3 to 5 times apart, under random steps with 0.1 to 1 % noise, at 1 Hz."""
    rng = np.random.default_rng([10, seed])
    count = rng.integers(1, 5)
    rates = rng.uniform(0.001, 0.002) * np.cumprod(rng.uniform(3, 5, count))
    gains = rng.uniform(0.4, 1, count) * rng.choice([-1, 1], count)
    given = random_steps(rng, length, 150)
    system = np.diag(-rates), (rates * gains)[:, None], np.ones((1, count)), 0
    clean = signal.lsim(system, given, np.arange(length), interp=False)[1]
    noise = clean.std() * 10 ** rng.uniform(-3, -2) * rng.standard_normal(length)
    return np.column_stack([given, clean + noise + rng.normal()]), rates, gains


def square_wave(seconds=10, rate=BOX_RATE):
    return np.where(np.arange(seconds * rate) // rate % 2, -1.0, 1.0)


def box_response(given, rates=lambda _: BOX_RATES, rate=BOX_RATE):
    """The paper's second example from rest, by SciPy's integrator between the input's steps."""
    edges = [0, *(np.flatnonzero(np.diff(given)) + 1), len(given)]
    states = np.zeros((len(given) + 1, 2))
    for first, stop in pairwise(edges):
        time, push = np.arange(first, stop + 1) / rate, BOX_PUSH * given[first]
        states[first : stop + 1] = solve_ivp(
            lambda t, x, push=push: push - rates(t) * x,
            time[[0, -1]],
            states[first],
            t_eval=time,
            rtol=1e-9,
            atol=1e-12,
        ).y.T
    return states[:-1] @ BOX_WEIGHTS.T


def box_record(given, noise, seed=0, **options):
    """Columns: the input, then both outputs with noise as a share of their deviation."""
    clean = box_response(given, **options)
    scatter = np.random.default_rng([11, seed]).standard_normal(clean.shape)
    return np.column_stack([given, clean + noise * clean.std(axis=0) * scatter])


def drifting_rates(time):
    """Over 20 s the slow rate doubles, and the fast one swings by 25 %."""
    return np.stack([1 + time / 20, 6 + 1.5 * np.sin(2 * np.pi * time / 20)], axis=-1)


def tone_across_a_mode(seed, size=1.0, span=0.06, *, forced=False, wander=0.0):
    """20 minutes at 50 Hz of five modes, alone and with a tone that drifts across the 11 Hz one.

    The tone has `size` times the record's deviation. If `forced`, it is a force on the structure.
    """
    structure, rate, length = five_modes(4), 50, 60_000
    quiet = records_of(ew.simulate(structure, rate=rate, samples=length, seed=seed))[0]
    share = np.linspace(-1, 1, length)
    frequency = 11 * (1 + span * share + wander * np.sin(9 * share))
    carrier = np.exp(2j * np.pi * np.cumsum(frequency) / rate)[:, None]
    deflection = np.array([[1, -0.6, 0.3, 0.8]])
    if forced:
        s, poles = 2j * np.pi * frequency[:, None], structure.poles
        deflection = s**2 / ((s - poles) * (s - poles.conj())) @ structure.shapes.T
    tone = (deflection * carrier).real
    return structure, quiet, quiet + size * quiet.std() * tone / tone.std()
