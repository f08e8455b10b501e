"""Predicted against observed scatter, by Monte Carlo: python -m benchmarks.uncertainty [RUNS]"""

import sys

import numpy as np

import eigenwatch as ew
from benchmarks.cases import five_modes, identify, print_table, score_modes

MERGED = {"references": [0, 1, 2], "moving": [[3, 4, 5], [6, 7, 8], [9, 10, 11]]}
CASES = {
    "single, stationary": {"references": [0, 1, 2, 3]},
    "single, level ×/÷ 3 within": {"references": [0, 1, 2, 3], "within": 3},
    "merged, stationary": MERGED,
    "merged, ×/÷ 3 between and within": MERGED | {"between": 3, "within": 3},
}
QUANTITIES = ("frequency", "damping", "shape")


def errors_and_stds(case, runs, samples=30_000):
    """For each quantity, the errors and the predicted standard deviations as (run, mode, …)."""
    structure = five_modes(len(case["references"]) + np.size(case.get("moving", [])))
    shapes = structure.shapes.T
    found = {name: [] for name in QUANTITIES}
    for seed in range(runs):
        campaign = ew.simulate(structure, rate=50, samples=samples, noise=0.1, seed=seed, **case)
        modes = identify(campaign)
        score = score_modes(structure, modes)
        if score.missed:
            continue
        modes = modes.isel(mode=score.found)
        found["frequency"].append((modes.frequency - structure.frequency_hz, modes.frequency_std))
        found["damping"].append((modes.damping - structure.damping_ratio, modes.damping_std))
        pivots = np.abs(modes["shape"].values - 1).argmin(axis=1)
        error = (modes["shape"].values - shapes / shapes[range(len(shapes)), pivots, None]).real
        std = modes.shape_real_std.values
        found["shape"].append((error, np.where(std > 1e-9, std, np.nan)))
    return {name: np.array(pairs).swapaxes(0, 1) for name, pairs in found.items()}


def ratios_and_coverage(errors, stds):
    """Per mode: predicted over observed standard deviation, and the share of 95 % intervals hit."""
    known = np.isfinite(stds)  # one entry of a shape is 1 by definition
    errors, stds = (np.ma.masked_array(values, ~known) for values in (errors, stds))
    others = (0, *range(2, errors.ndim))
    observed = np.mean((errors - errors.mean(axis=0)) ** 2, axis=others)
    inside = np.mean(np.abs(errors) < 1.96 * stds, axis=others)
    return np.array(np.sqrt(np.mean(stds**2, axis=others) / observed)), np.array(inside)


def main():
    runs = int(sys.argv[1]) if sys.argv[1:] else 400

    def rows():
        for name, case in CASES.items():
            for quantity, (errors, stds) in errors_and_stds(case, runs).items():
                ratios, inside = ratios_and_coverage(errors, stds)
                spans = (f"{ratios.min():.2f} to {ratios.max():.2f}",)
                spans += (f"{100 * inside.min():.1f} to {inside.max():.1%}",)
                yield name, quantity, len(errors), *spans

    print_table(("case", "of", "runs", "predicted / observed", "95 % intervals cover"), rows())


if __name__ == "__main__":
    main()
