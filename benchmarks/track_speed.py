"""How fast the decoupled filter is: python -m benchmarks.track_speed [ratio|cores|scaling]...

One-core figures are processor time; those of several cores are wall time.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases import print_table
from benchmarks.track_accuracy import track
from benchmarks.track_cases import building
from benchmarks.track_reference import decoupled_filter
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.tasks.tracking.filters import advance
from eigenwatch.tasks.tracking.model import SensorMap, tracked_building
from eigenwatch.tasks.tracking.problem import pose
from eigenwatch.tasks.tracking.settings import Given, TrackingSettings
from eigenwatch.tasks.tracking.tuning import TunedFilter, fit_noise

ROUNDS = 9


def tuned_for(case, particles=2000, opening=1000):
    """The filter for a building whose floors all have a sensor, and the rows that it reads."""
    floors = tuple(range(case.samples.shape[1]))
    structure = tracked_building(*(case.model[key] for key in ("mass", "stiffness", "damping")))
    problem = pose(
        structure, SensorMap(floors, floors, (2,) * len(floors)), case.rate, case.samples
    )
    data = problem.data(case.samples)
    fit = fit_noise(problem, data[:opening], Given())
    return TunedFilter(problem, TrackingSettings(particles=particles), Given(), fit), data


def run_ours(tuned, data, threads=1):
    plan, engine = tuned.plan(0), partial(sweep_on_cores, threads=threads)
    return advance(tuned.problem, plan, tuned.first_particles(plan), data, engine)[1]


def run_reference(tuned, data):
    problem, fit, n = tuned.problem, tuned.fit, 2 * len(tuned.problem.sensor_map.sensors)
    values, root = problem.values(fit.centre), problem.state_root[:n, :n]
    sensors = np.hypot(values[problem.sensor_noises], values[problem.model_errors])
    noise = values[n] * values[problem.levels][0], sensors
    walk = values[:n], fit.spread[:n], fit.steps[:n]
    rate, particles = 1 / problem.system.interval, tuned.settings.n_particles
    return decoupled_filter(data[:, : n // 2], rate, *walk, noise, root @ root.T, particles)


def seconds(compute, clock=time.process_time, repeats=1):
    def once():
        start = clock()
        compute()
        return clock() - start

    return min(once() for _ in range(repeats))


def ratio():
    """The two take turns, a fifth of the record at a time, so that both meet the same machine."""
    case = building(0)
    tuned, data = tuned_for(case)
    whole = seconds(partial(track, case), repeats=2)
    turns = [
        [seconds(partial(run, tuned, part)) for run in (run_reference, run_ours)]
        for part in np.array_split(data, 5)
    ]
    reference, ours = np.sum(turns, axis=0)
    rows = [("NumPy and SciPy", reference), ("Eigenwatch", ours), ("with all tuning", whole)]
    print_table(
        ("one core", "s", "× NumPy and SciPy", "× real time"),
        [(name, f"{t:.2f}", f"{reference / t:.1f}", f"{20 / t:.1f}") for name, t in rows],
    )


def cores():
    """Two separate runs at once show what the machine's second core is worth."""
    tuned, data = tuned_for(building(0))
    run_ours(tuned, data[:2])

    def two_at_once():
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(run_ours, [tuned] * 2, [data] * 2))

    runs = {
        "one run on one core": (1, partial(run_ours, tuned, data)),
        "one run on two cores": (1, partial(run_ours, tuned, data, 2)),
        "two runs, a core each": (2, two_at_once),
    }
    rounds = np.array(
        [[seconds(run, time.perf_counter) / n for n, run in runs.values()] for _ in range(ROUNDS)]
    )
    columns = zip(runs, np.median(rounds, axis=0), rounds.min(axis=0), strict=True)
    usual, best = np.median(rounds[:, 0]), rounds[:, 0].min()
    rows = [
        (name, f"{t:.2f}", f"{usual / t:.2f}", f"{best / least:.2f}") for name, t, least in columns
    ]
    print_table((f"{ROUNDS} rounds", "median s a run", "speed-up", "of the fastest round"), rows)


def scaling():
    rows = []
    sizes = [(4, 496, 500), (4, 2000, 500), (4, 8000, 500), (4, 2000, 2000)]
    for storeys, particles, samples in [*sizes, (8, 2000, 250), (16, 2000, 100)]:
        tuned, data = tuned_for(building(0, storeys, seconds=40), particles, opening=200)
        run_ours(tuned, data[:2])
        took = seconds(partial(run_ours, tuned, data[:samples]))
        each, pace = 1e6 * took / particles / samples, samples / 50 / took
        rows.append((storeys, particles, samples, f"{took:.2f}", f"{each:.2f}", f"{pace:.2f}"))
    headings = ("storeys", "particles", "samples", "s", "µs a particle and sample", "× real time")
    print_table(headings, rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        for name in sys.argv[1:] or ("ratio", "cores", "scaling"):
            {"ratio": ratio, "cores": cores, "scaling": scaling}[name]()
