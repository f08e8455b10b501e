"""The flutter test and the predicted flutter speed on a wing in a wind tunnel."""

from itertools import pairwise

import dask
import numpy as np

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.measured_sets.records import AbsentError, records_folder
from eigenwatch.catalog.campaigns.read_plans import plan_campaign

RATE_HZ, CRITICAL, PLUNGE_HZ = 201.03, 0.015, 3.9
SAFE_SPEED, PROMPT_SECONDS = 15.0, 8.0
DEVELOPMENT, RESERVED = ("G1", "G3"), ("G4", "G5")
# When the limit cycle begins in each sweep's last runs, in seconds (model-labelled).
ONSETS = {"G1": (4.0,), "G3": (2.3, 6.5), "G4": (12.4,), "G5": (6.7,)}


def sweep_file(name):
    path = records_folder() / "wing" / f"DATA{name}.mat"
    if not path.is_file():
        raise AbsentError(f"no records of the wing's sweep {name} at {path}")
    return path


def runs_of(name):
    """Each run's airspeed, samples and onset; the onset is None without flutter."""
    plans = plan_campaign(sweep_file(name), {"rate": RATE_HZ}).setups
    setups = ew.open(sweep_file(name), rate=RATE_HZ).setups
    onsets = [None] * (len(setups) - len(ONSETS[name])) + list(ONSETS[name])
    return [
        (
            plan.fields["airspeed"],
            np.array(setup.samples.read(0, setup.samples.n_rows), float),
            onset,
        )
        for plan, setup, onset in zip(plans, setups, onsets, strict=True)
    ]


def alarm_times(baseline, mode, samples):
    monitor = ew.FlutterMonitor(baseline, mode=mode, critical_damping=CRITICAL)
    events = monitor.feed(samples)
    return np.array([e.time_s for e in events if e.kind == "below"]), monitor.blind_share.mean()


def outcome(baseline, mode, runs, *, joined):
    """The delays in the runs that flutter, the alarms at safe speeds, and those in between."""
    if joined:
        times, blind = alarm_times(baseline, mode, np.vstack([samples for _, samples, _ in runs]))
        edges = np.cumsum([0] + [len(samples) / RATE_HZ for _, samples, _ in runs])
        found = [times[(a < times) & (times <= b)] - a for a, b in pairwise(edges)]
    else:
        found, shares = zip(*(alarm_times(baseline, mode, y) for _, y, _ in runs), strict=True)
        blind = np.mean(shares)
    delays, safe, between = [], 0, 0
    for (speed, _, onset), times in zip(runs, found, strict=True):
        if onset is not None:
            delays.append(min(times[times > onset], default=np.inf) - onset)
        early = int(np.sum(times <= (np.inf if onset is None else onset)))
        safe, between = safe + early * (speed < SAFE_SPEED), between + early * (speed >= SAFE_SPEED)
    return delays, safe, between, blind


def alarm_rows(name, totals):
    runs = runs_of(name)
    for speed, samples, _ in (run for run in runs if run[2] is None):
        try:
            baseline = ew.baseline(samples, rate=RATE_HZ)
        except ew.InputError:
            for found in totals.values():  # it counts as a miss in each run that flutters
                found.append(([np.inf] * len(ONSETS[name]), 0, 0, 1.0))
            yield name, f"{speed:g}", "no baseline could be made", *["–"] * 5
            continue
        modes = baseline.frequency.values
        nearest = modes[np.abs(modes - PLUNGE_HZ).argmin()]
        cells = {}
        for mode, joined in totals:
            found = outcome(baseline, nearest if mode else None, runs, joined=joined)
            totals[mode, joined].append(found)
            delays = ", ".join(f"{each:.1f}" if each < np.inf else "never" for each in found[0])
            cells[mode, joined] = (delays, f"{found[1]} / {found[2]}")
        blind = f"{totals[True, False][-1][3]:.0%}"
        yield name, f"{speed:g}", f"{nearest:.2f}", *cells[True, False], *cells[True, True], blind


def total_rows(totals):
    for (mode, joined), found in totals.items():
        delays = np.concatenate([each[0] for each in found])
        yield (
            "the plunge mode" if mode else "the default modes",
            "one stream" if joined else "run by run",
            f"{np.sum(delays <= PROMPT_SECONDS)} of {len(delays)}",
            f"{np.sum(delays < np.inf)} of {len(delays)}",
            sum(each[1] for each in found),
            sum(each[2] for each in found),
        )


def speed_row(name):
    runs = runs_of(name)
    stable = max(speed for speed, _, onset in runs if onset is None)
    first = min(speed for speed, _, onset in runs if onset is not None)
    options = {"rate": RATE_HZ, "speeds": "airspeed"}
    result = ew.flutter_speed(sweep_file(name), max_speed=stable, **options)
    whole = ew.flutter_speed(sweep_file(name), **options)
    speed, (low, high) = float(result.flutter_speed), result.flutter_speed_interval.values
    plunge = np.abs(result.frequency.mean("point") - PLUNGE_HZ).argmin("mode")
    return (
        name,
        ", ".join(f"{100 * each:.1f}" for each in result.damping.isel(mode=plunge).values),
        f"{stable:g}",
        f"{first:g}",
        f"{speed:.1f} ({low:.1f} to {high:.1f})" if speed > 0 else "none",
        f"{speed / first - 1:+.1%}" if speed > 0 else "–",
        ", ".join(f"{each:.1f}" if each > 0 else "none" for each in result.method_speed.values),
        ", ".join(f"{each:g}" for each in whole.speed.values[whole.response.values == "flutter"]),
    )


def main(reserved):
    names = RESERVED if reserved else DEVELOPMENT
    totals = {(mode, joined): [] for mode in (True, False) for joined in (False, True)}
    other = f"other alarms below / above {SAFE_SPEED:g} m/s"
    with dask.config.set(scheduler="synchronous"):
        print(
            f"Alarms at a critical damping of {CRITICAL:.1%}, with each run that does not flutter "
            "as the baseline. Delays count from the model-labelled onset in each run that does.\n"
        )
        print_table(
            (
                "sweep",
                "baseline (m/s)",
                "mode (Hz)",
                "delay (s)",
                other,
                "as one stream: delay (s)",
                other,
                "time blind",
            ),
            [row for name in names for row in alarm_rows(name, totals)],
        )
        print()
        print_table(
            (
                "watched",
                "fed",
                f"alarm within {PROMPT_SECONDS:g} s",
                "alarm at all",
                f"alarms below {SAFE_SPEED:g} m/s",
                "other alarms before onset",
            ),
            total_rows(totals),
        )
        print("\nThe flutter speed in m/s, predicted from the runs before flutter.\n")
        print_table(
            (
                "sweep",
                "plunge damping by run (%)",
                "last stable",
                "first that flutters",
                "predicted (95 %)",
                "error",
                "by damping, by margin",
                "runs recognised as flutter",
            ),
            map(speed_row, names),
        )
