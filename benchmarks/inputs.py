"""Errors of the five approaches to known inputs: python -m benchmarks.inputs [RUNS]"""

import sys

import numpy as np
from scipy.signal import chirp

import eigenwatch as ew
from benchmarks.cases import five_modes, identify, print_table, records_of, score_modes
from eigenwatch.tasks.simulation.structures import respond

RATE, SAMPLES = 50, 30_000
APPROACHES = ("input", "residual", "joint", "weighted", "ignore")
STRENGTHS = {"weak": 0.5, "strong": 5.0}  # times the ambient forces' size
_PARTICIPATION = np.array([1, -1, 0.7, 1, 0.5])


def driven_record(kind, strength, seed):
    """Four outputs under ambient forces and one measured input, which is the last column."""
    structure, time = five_modes(4), np.arange(SAMPLES) / RATE
    force = np.sqrt(2) * chirp(time, 1, time[-1], 20)
    if kind == "white":
        force = np.random.default_rng([4, seed]).standard_normal(SAMPLES)
    (ambient,) = records_of(ew.simulate(structure, rate=RATE, samples=SAMPLES, seed=seed))
    driven = respond(structure, strength * np.outer(force, _PARTICIPATION), RATE)
    return structure, np.column_stack([ambient + driven, force])


def measure(kind, strength, approach, runs):
    frequency, damping, missed, spurious = [], [], 0, 0
    for seed in range(runs):
        structure, record = driven_record(kind, strength, seed)
        modes = identify(record, rate=RATE, inputs=[-1], input_approach=approach)
        score = score_modes(structure, modes)
        found = modes.isel(mode=score.found)
        frequency += list(found.frequency.values / structure.frequency_hz[score.true] - 1)
        damping += list(found.damping.values / structure.damping_ratio[score.true] - 1)
        missed, spurious = missed + score.missed, spurious + score.spurious
    errors = [np.sqrt(np.mean(np.square(each))) for each in (frequency, damping)]
    return *errors, missed, spurious


def main():
    runs = int(sys.argv[1]) if sys.argv[1:] else 20
    columns = [(kind, name) for kind in ("white", "sweep") for name in STRENGTHS]

    def cell(kind, name, approach):
        frequency, damping, missed, spurious = measure(kind, STRENGTHS[name], approach, runs)
        return f"{100 * frequency:.3f} / {100 * damping:.1f} ({missed} + {spurious})"

    rows = ([each, *(cell(*column, each) for column in columns)] for each in APPROACHES)
    print_table(("approach", *(f"{name} {kind}" for kind, name in columns)), rows)


if __name__ == "__main__":
    main()
