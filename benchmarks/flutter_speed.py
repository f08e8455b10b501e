"""How often the predicted interval holds the flutter speed: python -m benchmarks.flutter_speed"""

import warnings

import dask
import numpy as np

import eigenwatch as ew
from benchmarks import flutter_sweeps as sweeps
from benchmarks.cases import print_table

RUNS = 25  # of each kind


def predictions(rng, kind, runs, last=(0.8, 0.95)):
    """Rows of the lower end, the estimate and the upper end. The truth is 1."""
    rows = []
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ew.EigenwatchWarning)
        for _ in range(runs):
            shares = sweeps.shares_up_to(rng, *last)
            result = ew.flutter_speed(kind(rng, shares), speeds=shares, rate=sweeps.RATE)
            rows.append(np.insert(result.flutter_speed_interval.values, 1, result.flutter_speed))
    return np.array(rows)


def summary(name, rows):
    low, speed, high = rows[np.isfinite(rows[:, 1])].T
    if not len(speed):
        return name, len(rows), 0, 0, "–", "–"
    errors, held = np.abs(speed - 1), int(np.sum((low <= 1) & (high >= 1)))
    error = f"{np.median(errors):.1%}, {errors.max():.0%}"
    return name, len(rows), len(speed), held, error, f"{np.median(high - low):.0%}"


def main():
    rng = np.random.default_rng(18)
    found = {name: predictions(rng, kind, RUNS) for name, kind in sweeps.KINDS.items()}
    found["all of these"] = np.vstack(list(found.values()))
    early = [predictions(rng, kind, 5, (0.3, 0.5)) for kind in sweeps.KINDS.values()]
    found["the same kinds, stopped at 30 to 50 % of the flutter speed"] = np.vstack(early)
    headings = (
        "sweeps",
        "runs",
        "predicted",
        "interval holds the truth",
        "median and largest error",
        "median width",
    )
    print_table(headings, (summary(name, rows) for name, rows in found.items()))


if __name__ == "__main__":
    main()
