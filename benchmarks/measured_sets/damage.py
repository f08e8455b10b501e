"""The damage test on the Z24 bridge, with no setting but the rate."""

from collections import Counter

import dask
import numpy as np

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.measured_sets.records import Z24_RATE_HZ, Z24_RESERVED, Z24_SCENARIOS, z24_setups

# Recalled from the literature: the files have only numbers.
STATES = {
    1: "another reference state",
    3: "pier 20 mm lower",
    4: "pier 40 mm lower",
    5: "pier 80 mm lower",
    6: "pier 95 mm lower",
    7: "foundation tilted",
    8: "another reference state",
    9: "spalling",
    10: "more spalling",
    11: "landslide",
}


def learn(files):
    return ew.baseline(files, rate=Z24_RATE_HZ)


def detect(files, baseline):
    return ew.detect(files, baseline=baseline, rate=Z24_RATE_HZ, together=True)


def records_with_faults(result):
    return int((result.sensor_faults != "").any("channel").sum())


def unchanged(scenarios):
    print("Nothing changed: a baseline from each scenario's odd setups, tests on its even ones.\n")
    rows, totals = [], np.zeros(5, int)
    for scenario in scenarios:
        files = z24_setups(scenario)
        baseline = learn(files[::2])
        result, watched = detect(files[1::2], baseline), baseline.isel(mode=baseline.reliable)
        counts = [
            result.sizes["record"],
            *(int((result.p_value <= alpha).sum()) for alpha in (0.01, 0.05)),
            int(result.together_alarm),
            records_with_faults(result),
        ]
        totals += counts
        about = (
            watched.sizes["mode"],
            f"{float(watched.frequency[0]):.2f} Hz",
            f"{float(watched.detectable_frequency_change[0]):.1%}",
            baseline.attrs["self_check"]["verdict"],
        )
        rows.append((f"{scenario:02}", *counts, *about))
    headings = (
        "scenario",
        "records",
        "alarm at 1 %",
        "at 5 %",
        "together, at 1 %",
        "name a sensor",
    )
    about = ("modes tested", "first mode", "its detectable change", "self-check")
    print_table((*headings, *about), [*rows, ("all", *totals, *[""] * len(about))])


def changed(reference, scenarios):
    baseline, rows = learn(z24_setups(reference)), []
    watched = baseline.isel(mode=baseline.reliable)
    modes = ", ".join(
        f"{hertz:.2f} Hz ({change:.1%})"
        for hertz, change in zip(
            watched.frequency.values, watched.detectable_frequency_change.values, strict=True
        )
    )
    print(f"\nAgainst all of scenario {reference:02}. Its modes and detectable changes: {modes}.\n")
    for scenario in scenarios:
        result = detect(z24_setups(scenario), baseline)
        first = result.frequency_change.isel(mode=0)
        named = Counter(result.changed_aspect.values[result.alarm.values])
        rows.append(
            (
                f"{scenario:02}, {STATES.get(scenario, 'further damage')}",
                f"{int(result.alarm.sum())} of {result.sizes['record']}",
                f"{float(result.together_p_value):.1g}",
                ", ".join(f"{aspect} {count}" for aspect, count in named.most_common()),
                f"{float(first.min()):+.1%} to {float(first.max()):+.1%}",
                records_with_faults(result),
            )
        )
    headings = ("scenario", "alarm at 1 %", "p of all together", "change named", "first frequency")
    print_table((*headings, "name a sensor"), rows)


def main(reserved: bool) -> None:
    with dask.config.set(scheduler="synchronous"):
        unchanged(Z24_RESERVED if reserved else Z24_SCENARIOS)
        if not reserved:
            changed(2, [3, 4, 5, 6, 7, 1, 8])
        changed(8, Z24_RESERVED if reserved else [9])
