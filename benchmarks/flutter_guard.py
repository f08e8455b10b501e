"""The guard against oscillation: python -m benchmarks.flutter_guard [delays] [quiet] [scatter]"""

import sys

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

import eigenwatch as ew
from benchmarks import flutter_cases as cases
from benchmarks.cases import print_table
from eigenwatch.tasks.flutter.envelope import (
    LIGHT_DAMPING,
    NARROW_BLOCKS,
    NARROW_SCATTER,
    STEADY_SCATTER,
    hann,
)
from eigenwatch.tasks.flutter.guard import GUARD_SHARE, start_guard
from eigenwatch.tasks.subspace.modal import pole_of

SEEDS, HOURS = 50, 4


def mixed_cycle_delays(rng, seeds):
    """Modes at 3.8 and 6 Hz, and a cycle at 4.25 Hz in another shape that is half grown at 17 s."""
    options = {"frequency": (3.8, 6), "shapes": np.array([[0.3, 1], [1, -0.4]]), "rate": 200}

    def calm(seconds):
        record = cases.stream(rng, seconds, 0.05, **options)
        return record / record.std() + 0.3 * rng.standard_normal(record.shape)

    cycle = cases.limit_cycle(30, 4.25, 17, shape=(np.exp(1j), 1), rate=200)
    for seed in range(seeds):
        if seed % 5 == 0:
            baseline = cases.learn(calm(60), 200)
        monitor = ew.FlutterMonitor(baseline, mode=3.8, critical_damping=cases.CRITICAL)
        events = monitor.feed(calm(30) + cycle)
        delay = next((e.time_s - 17 for e in events if e.kind == "below"), np.inf)
        yield delay, any(event.kind == "above" for event in events)


def delays(rng):
    found, recovered = np.array(list(mixed_cycle_delays(rng, SEEDS))).T
    name = f"limit cycle, {SEEDS} runs"
    yield (
        f"{name}: earliest, median and latest alarm after it is half grown",
        ", ".join(f"{each:.1f} s" for each in np.quantile(found, [0, 0.5, 1])),
    )
    yield f'{name}: runs with an "above"', int(recovered.sum())


def quiet(rng):
    """One mode alone in one channel is the hardest case, for its line always dominates."""
    one = {"frequency": (5,), "shapes": np.ones((1, 1))}
    kinds = {
        "4 %, gusts of 20 times the strength": (0.04, 0.04, lambda t: 1 + 19 * (t // 30 % 2)),
        "1 %, where the baseline has 4 %": (0.01, 0.04, 1),
        "1 %, where the baseline has 4 %, gusts of 3 times": (0.01, 0.04, cases.gusty),
        "0.3 %, as in the baseline": (0.003, 0.003, 1),
    }
    for name, (damping, known, level) in kinds.items():
        record = cases.stream(rng, HOURS * 3_600, damping, level=level, **one)
        poles, lines = pole_of(np.array([5.0]), np.array([known])), (np.zeros(0), np.zeros((0, 1)))
        scale = np.eye(1) / record[: 30 * cases.RATE].std()
        guard = start_guard(scale, cases.RATE, poles, 5, lines, 3_600 / GUARD_SHARE)
        count = sum(change.began for change in guard.feed(record))
        yield f"the guard's false alarms in {HOURS} h; one mode at {name}", count


def scatter(rng):
    """The quantiles behind `STEADY_SCATTER` and `NARROW_SCATTER`."""
    forces = rng.standard_normal(8_000_000).view(complex)
    state = lfilter([1], [1, -np.exp(-np.pi * LIGHT_DAMPING)], forces)  # two steps in a cycle
    windows = [(count, 2) for count in STEADY_SCATTER]
    for count, cycles in windows + [(NARROW_BLOCKS, cycles) for cycles in NARROW_SCATTER]:
        blocks = sliding_window_view(state, 4 * cycles)[500 :: 2 * cycles]
        logs = np.log(np.abs(blocks @ hann(4 * cycles)))
        steps, even = np.arange(count) - (count - 1) / 2, np.ones(count) / count
        rise = np.maximum(np.correlate(logs, steps), 0) ** 2 / (steps @ steps) / count
        variance = np.correlate(logs**2, even) - np.correlate(logs, even) ** 2 - rise
        quantiles = np.sqrt(np.quantile(variance, [1e-3, 1e-4, 1e-5]))
        yield (
            f"scatter of {count} blocks, {cycles} cycles apart, at chances of 1e-3, 1e-4 and 1e-5",
            ", ".join(f"{each:.3f}" for each in quantiles),
        )


def main():
    parts, rng = (
        {part.__name__: part for part in (delays, quiet, scatter)},
        np.random.default_rng(8),
    )
    rows = (row for name in sys.argv[1:] or parts for row in parts[name](rng))
    print_table(("measure", "result"), rows)


if __name__ == "__main__":
    main()
