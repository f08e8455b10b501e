"""Alarm rates of the damage test: python -m benchmarks.damage rates CASES [COUNT] | cost | steel

CASES is four, sixteen, temperature or location. The baselines have 2 hours. A baseline's own error
is the same for all records tested against it, so there are five. Each tests COUNT healthy records
of 10 minutes (60 by default), and a third as many changed ones. `steel` needs EIGENWATCH_DATA.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import dask
import numpy as np
from scipy import signal, stats

import eigenwatch as ew
from benchmarks import damage_cases as cases
from benchmarks.cases import print_table, steel_frame
from eigenwatch.catalog.results.baselines import decode_baseline
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.runner import connect
from eigenwatch.tasks.detection.outcome import assess
from eigenwatch.workflows.common.fixed_sensors import add_band_sums, open_monitored

N_BASELINES, PER_BASELINE = 5, 60
_HEALTHY_PER_CHANGED = 3  # A rate near 100 % needs fewer records than one near 5 %.
HEALTHY = {
    "unchanged": lambda s, rng, k: cases.record(s, rng),
    "3 times louder": lambda s, rng, k: 3 * cases.record(s, rng, noise=0.05 / 3),
    "each mode's excitation ×/÷ 2": lambda s, rng, k: cases.record(s, rng, between=2),
    "traffic": lambda s, rng, k: cases.traffic_record(s, rng),
}
CHANGED = {
    "one frequency 1 % lower": lambda s, rng, k: cases.record(cases.one_lower(s, k % 8), rng),
    "one shape at MAC 0.99": lambda s, rng, k: cases.record(
        cases.one_shape_changed(s, k % 8, rng), rng
    ),
}


def published_rate(result):
    """At 5 %. That statistic tests all parameters, and is not blind to the sensors' gains."""
    freedom = 2 * result.sizes["mode"] * result.sizes["channel"]
    return np.mean(stats.chi2.sf(result.plain_chi2, freedom) < 0.05)


def row(name, results, changed=None):
    """`changed` gives the right answer for the k-th record of a baseline."""
    p_values = np.concatenate([result.p_value for result in results])
    rates = [f"{np.mean(p_values <= alpha):.1%}" for alpha in (0.05, 0.01)]
    right = ""
    if changed:
        right = f"{np.mean([changed(r, k) for r in results for k in range(r.record.size)]):.1%}"
    published = np.mean([published_rate(result) for result in results])
    return name, len(p_values), *rates, right, f"{published:.0%}"


def right_mode(result, k):
    return result.changed_mode.values[k] == k % 8 + 1


def sensors(count, n_healthy):
    structure, rng = cases.eight_modes(count), np.random.default_rng([5, count])
    baselines = [
        cases.learn(cases.record(structure, rng, 12 * cases.RECORD)) for _ in range(N_BASELINES)
    ]
    for name, make in (HEALTHY | CHANGED).items():
        size = n_healthy // _HEALTHY_PER_CHANGED if name in CHANGED else n_healthy
        results = [
            cases.detect([make(structure, rng, k) for k in range(size)], baseline)
            for baseline in baselines
        ]
        yield row(f"{count} sensors, {name}", results, right_mode if name in CHANGED else None)


def temperature(n_healthy):
    structure, rng, results = cases.eight_modes(4), np.random.default_rng([5, 0]), {}
    for _ in range(N_BASELINES):
        degrees = rng.uniform(-10, 30, 12)
        records = [cases.record(cases.at_temperature(structure, t), rng) for t in degrees]
        baseline = cases.learn(records, temperatures=degrees)
        for name, drop in (("healthy", 0), ("one frequency 1 % lower", 0.01)):
            degrees = rng.uniform(-10, 30, n_healthy // _HEALTHY_PER_CHANGED if drop else n_healthy)
            states = (cases.at_temperature(structure, t) for t in degrees)
            records = [
                cases.record(cases.one_lower(s, k % 8, drop), rng) for k, s in enumerate(states)
            ]
            for given, values in (("unknown", None), ("given", degrees)):
                result = cases.detect(records, baseline, temperatures=values)
                results.setdefault((f"±2 % with {given} temperature, {name}", drop), []).append(
                    result
                )
    for (name, drop), found in results.items():
        yield row(name, found, right_mode if drop else None)


def location(n_healthy):
    rng, results, size = np.random.default_rng([5, 1]), [], n_healthy // _HEALTHY_PER_CHANGED
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "building.toml")
        model.write_text(cases.BUILDING_TOML)
        for _ in range(N_BASELINES):
            baseline = cases.learn(cases.record(cases.building(), rng, 12 * cases.RECORD))
            records = [cases.record(cases.building(0.1, k % 10), rng) for k in range(size)]
            results.append(cases.detect(records, baseline, model=model))

    def right_group(result, k):
        return f"storey {k % 10 + 1}" in result.likeliest_elements.values[k].split(", ")

    groups = min(int(result.element_group.max()) for result in results)
    yield row(f"one of 10 storeys 10 % softer, 5 sensors, {groups} groups", results, right_group)


def cost_with(count):
    """Processor time of the test with its covariances, over that of the covariances alone."""
    structure, rng = cases.eight_modes(count), np.random.default_rng([5, 2])
    dataset = cases.learn(cases.record(structure, rng, 12 * cases.RECORD))
    baseline = decode_baseline(dataset).prepared()
    arrays = [cases.record(structure, rng) for _ in range(PER_BASELINE)]
    _, records = open_monitored(arrays, {"rate": cases.RATE})
    bands = [model.band for model in baseline.bands]

    def add_sums(graph, record, _):
        return add_band_sums(graph, record, baseline.projection, bands)[0]

    def add_test(graph, record, shared):
        return graph.add("damage-test", assess, [add_sums(graph, record, shared)], shared, np.nan)

    def seconds(add):
        graph = Graph()
        shared, start = graph.share("baseline", baseline), time.process_time()
        with dask.config.set(scheduler="synchronous"), connect() as runner:
            runner.compute(graph, [add(graph, record, shared) for record in records], "")
        return (time.process_time() - start) / len(records)

    times = [(seconds(add_sums), seconds(add_test)) for _ in range(5)]
    alone, tested = np.median(times, axis=0)
    return count, f"{1e3 * alone:.0f} ms", f"{tested / alone:.2f}"


def rates(name, count=PER_BASELINE):
    tables = {"four": partial(sensors, 4), "sixteen": partial(sensors, 16)}
    rows = (tables | {"temperature": temperature, "location": location})[name](int(count))
    headings = ("alarm at 5 %", "at 1 %", "named rightly", "as published, at 5 %")
    print_table(("case", "records", *headings), rows)


def cost():
    print_table(("sensors", "covariances", "with the test, over that"), map(cost_with, (4, 16)))


def steel():
    records = [record[:, 3:5] for record in steel_frame()]
    healthy, even = ew.baseline(records[::2], rate=256), records[1::2]
    slower = [signal.resample_poly(record, 100, 99, padtype="line") for record in even]
    rows = [
        (name, *(f"{p:.2g}" for p in ew.detect(each, baseline=healthy, rate=256).p_value.values))
        for name, each in (("as they are", even), ("resampled", slower))
    ]
    print_table(("setup", *range(2, 15, 2)), rows)


if __name__ == "__main__":
    {each.__name__: each for each in (rates, cost, steel)}[sys.argv[1]](*sys.argv[2:])
