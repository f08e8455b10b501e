"""False alarms, delays and speed of the flutter test: python -m benchmarks.flutter [PART ...]

Three sensors at 50 Hz, modes at 5 and 7.5 Hz; the second is watched, with 2 % as its critical
damping. Every baseline is one minute at 4 %.
"""

import sys
import time
import tracemalloc

import numpy as np

import eigenwatch as ew
from benchmarks import flutter_cases as cases
from benchmarks.cases import print_table
from eigenwatch.tasks.flutter.cusum import cumulative_sum

HOURS, RUNS, N_BASELINES = 20, 100, 10
WINDOWS = (8, 12, 16, 24)
SAFE = (0.03, 0.03)
CONDITIONS = {
    "steady": {},
    "excitation tripling every other minute": {"level": cases.gusty},
    "frequencies swinging by 10 %": {"frequency": cases.swinging},
}


def first_after(times, start, end):
    return next((time for time in times if time > start), end) - start


def count_false_alarms(baselines, rng, hours, **conditions):
    streams = (cases.stream(rng, 3_600, SAFE, **conditions) for _ in range(hours))
    return sum(len(cases.alarms(baselines[k % len(baselines)], y)) for k, y in enumerate(streams))


def delays(baselines, records):
    found = (cases.first_alarm(baselines[k % len(baselines)], y, 60) for k, y in enumerate(records))
    return [event.time_s - 60 if event else 60 for event in found]


def sliding_delay(safe_records, steps, window, n_false):
    """The median delay at the highest threshold that raises no more than `n_false` alarms."""
    estimates = [cases.sliding_damping(record, window)[1] for record in safe_records]

    def count(limit):  # an alarm lasts until the window has passed
        lows = [np.flatnonzero(each < limit) for each in estimates]
        return sum(np.sum(np.diff(low, prepend=-10 * window) > window) for low in lows)

    limit = max(x for x in np.arange(0, 0.025, 1e-4) if count(x) <= n_false)
    found = (cases.sliding_damping(record, window) for record in steps)
    return np.median([first_after(times[damping < limit], 60, 120) for times, damping in found])


def oracle_delay(rng, n_false):
    """The exact likelihood ratio of 1 % against 3 %, given the mode's own state without noise."""

    def evidence(seconds, damping):
        state = cases.modal_state(rng, seconds, damping)
        safe, unsafe = (np.exp(cases.pole_of(7.5, each) / cases.RATE) for each in (0.03, 0.01))
        return np.diff(
            [-(np.abs(state[1:] - step * state[:-1]) ** 2) for step in (safe, unsafe)], axis=0
        )[0]

    def count(threshold):
        return sum(cumulative_sum(0, minute, threshold)[1] for minute in quiet.reshape(-1, 6_000))

    quiet = evidence(HOURS * 3_600 + 1, lambda t: 0.03)[: HOURS * 3_600 * cases.RATE]
    threshold = next(h for h in np.arange(3, 12, 0.1) if count(h) <= n_false)
    steps = (
        evidence(120, lambda t: 0.04 if t < 60 else 0.01)[60 * cases.RATE :] for _ in range(RUNS)
    )
    return np.median([len(cumulative_sum(0, each, threshold)[0]) / cases.RATE for each in steps])


def detection(rng, baselines):
    safe = [cases.stream(rng, 3_600, SAFE) for _ in range(HOURS)]
    n_false = sum(len(cases.alarms(baselines[k % N_BASELINES], y)) for k, y in enumerate(safe))
    for name, conditions in CONDITIONS.items():
        count = count_false_alarms(baselines, rng, HOURS, **conditions) if conditions else n_false
        yield f"false alarms in {HOURS} h at 3 %, one an hour asked; {name}", count
    steps = [cases.stream(rng, 120, cases.step_to(0.01)) for _ in range(RUNS)]
    yield "median delay after a step to 1 %", f"{np.median(delays(baselines, steps)):.1f} s"
    for window in WINDOWS:
        delay = sliding_delay(safe, steps, window, n_false)
        yield (
            f"the same by identification in {window} s windows, as many false alarms",
            f"{delay:.1f} s",
        )
    yield "the same by the exact test on the noiseless state", f"{oracle_delay(rng, n_false):.1f} s"
    steps = [cases.stream(rng, 120, cases.step_to(0.01), cases.swinging) for _ in range(RUNS)]
    yield (
        "median delay, frequencies falling 10 % in 5 min",
        f"{np.median(delays(baselines, steps)):.1f} s",
    )


def step(rng, baselines, hours=6, runs=50):
    """A short form of `detection`."""
    count = count_false_alarms(baselines, rng, hours)
    yield f"false alarms in {hours} h at 3 %, one an hour asked", count
    steps = [cases.stream(rng, 120, cases.step_to(0.01)) for _ in range(runs)]
    delay = np.median(delays(baselines, steps))
    yield f"median delay after a step to 1 %, {runs} runs", f"{delay:.1f} s"


def wing_alarms(seeds, seconds=900):
    """The true damping at each run's first alarm; −1 without one."""
    for seed in seeds:
        calm = ew.simulate_wing(seconds=60, speeds=(0.5, 0.5), seed=1_000 + seed)
        ramp = ew.simulate_wing(seconds=seconds, seed=seed)
        truth = ramp.isel(mode=int(ramp.damping[-1].argmin("mode")))
        baseline = cases.learn(calm.acceleration.values)
        event = cases.first_alarm(
            baseline, ramp.acceleration.values, mode=float(truth.frequency[0])
        )
        yield np.interp(event.time_s, truth.second, truth.damping) if event else -1


def ramp_rows(minutes, runs):
    # Other seeds than those on which the method was developed.
    damping = np.array(list(wing_alarms(range(100, 100 + runs), 60 * minutes)))
    name = f"{minutes} min ramp, {runs} runs"
    yield f"{name}: first alarm before zero damping", f"{np.mean(damping > 0):.0%}"
    yield f"{name}: first alarm above 3 % damping", f"{np.mean(damping > 0.03):.0%}"
    yield f"{name}: median damping at the first alarm", f"{np.median(damping):.1%}"


def slow_ramp(rng, baselines):
    return ramp_rows(15, 20)


def ramp(rng, baselines):
    return ramp_rows(5, 60)


def approach(rng, baselines, runs=30):
    """The short ramp's pace, but it stops where the damping is 1.5 times the critical one."""
    calm = cases.learn(
        ew.simulate_wing(seconds=60, speeds=(0.5, 0.5), seed=999).acceleration.values
    )
    ramps = (ew.simulate_wing(seconds=248, speeds=(0.5, 0.93), seed=seed) for seed in range(runs))
    count = sum(len(cases.alarms(calm, ramp.acceleration.values)) for ramp in ramps)
    hours = runs * 248 / 3_600
    yield f"false alarms in {hours:.1f} h of such ramps that stop at 3 %, one an hour asked", count


def named_rightly(rng, baselines, runs):
    for k in range(runs):
        record = cases.stream(rng, 110, cases.step_to(0.01, at=20, mode=k % 2, other=0.04))
        event = cases.first_alarm(baselines[k % len(baselines)], record, mode=cases.FREQUENCIES)
        yield event is not None and event.test == k % 2


def isolation(rng, baselines):
    share = np.mean(list(named_rightly(rng, baselines, RUNS)))
    yield "of two modes watched, the first alarm names the right one", f"{share:.1%}"


def speed(rng, baselines):
    frequencies, rate = (5, 7.5, 12, 19, 27, 41), 256
    options = {"frequency": frequencies, "shapes": rng.standard_normal((16, 6)), "rate": rate}
    baseline = cases.learn(cases.stream(rng, 120, 0.04, **options), rate)
    record = cases.stream(rng, 600, 0.04, **options)
    monitor = ew.FlutterMonitor(baseline, mode=frequencies[:4], critical_damping=cases.CRITICAL)

    def pace_fed(seconds):
        start = time.process_time()
        for piece in np.split(record, 600 // seconds):
            monitor.feed(piece)
        return 600 / (time.process_time() - start)

    for seconds in (1, 60):
        pace = np.median([pace_fed(seconds) for _ in range(3)])
        yield (
            f"16 channels at 256 Hz, 4 tests, fed {seconds} s at a time",
            f"{pace:,.0f} × real time",
        )
    tracemalloc.start()
    held = []
    for _ in range(3):
        monitor.feed(record)
        held.append(f"{tracemalloc.get_traced_memory()[0] / 1e3:.0f}")
    tracemalloc.stop()
    yield "memory held after 10, 20 and 30 more minutes", f"{', '.join(held)} kB"


def main():
    parts = {
        part.__name__: part
        for part in (detection, step, slow_ramp, ramp, approach, isolation, speed)
    }
    rng = np.random.default_rng(6)
    baselines = [cases.minute_baseline(rng) for _ in range(N_BASELINES)]
    rows = (row for name in sys.argv[1:] or parts for row in parts[name](rng, baselines))
    print_table(("measure", "result"), rows)


if __name__ == "__main__":
    main()
