"""All that an archive knows, as one dataset over time."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.archive.analyses import TESTS, AnalysedEra, load_analysis
from eigenwatch.catalog.archive.file_times import iso
from eigenwatch.catalog.archive.index import ArchiveIndex, open_index
from eigenwatch.catalog.archive.site_file import load_site
from eigenwatch.catalog.archive.variables import site_variables
from eigenwatch.catalog.archive.window_files import store_names
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.monitoring.growth import SAME_MODE, largest_change
from eigenwatch.text.places import as_url
from eigenwatch.workflows.monitoring.analysis import read_logs
from eigenwatch.workflows.monitoring.event_log import read_events, told_of
from eigenwatch.workflows.monitoring.events import advice_on, change_words, flagged_changes
from eigenwatch.workflows.monitoring.mode_tracks import as_dates, tracked_dataset
from eigenwatch.workflows.monitoring.monitor import quarantined
from eigenwatch.workflows.monitoring.stages import stated_lag
from eigenwatch.workflows.monitoring.status import Review
from eigenwatch.workflows.reports import files_of, write_report

# One window's labels, and a value for each. The garbage collector soon ignores such tuples.
_Labelled = tuple[tuple[Any, ...], tuple[Any, ...]]


def open_site(site: str | os.PathLike[str], *, analysis: str | None = None) -> xr.Dataset:
    """Read the results in a site's archive, with the modes linked into tracks.

    Parameters
    ----------
    site
        The SITE.toml.
    analysis
        The label of earlier settings; `attrs["analyses"]` has them all. By default the last.

    Returns
    -------
    A dataset along `time`, with the events and episodes. `attrs["status"]` is the site's status.

    Examples
    --------
    >>> np.save("20260301T1200.npy", record)
    >>> lines = ['archive = "archive"', 'records = "2026*.npy"', 'timestamp = "%Y%m%dT%H%M"']
    >>> _ = Path("site.toml").write_text("\\n".join([*lines, "rate_hz = 20"]))
    >>> _ = ew.monitor("site.toml")
    >>> ew.open_site("site.toml").frequency.shape
    (1, 2)
    """
    described = load_site(site)
    logs, warnings, failure = read_logs(described)
    with open_index(described.path(described.archive)) as index:
        index.rows("BEGIN")  # one state of the archive, even while a run adds to it
        eras = load_analysis(described, index, analysis)
        review = Review(described, index, eras)
        line = review.whole
        windows = index.rows("SELECT seconds, digest, file, findings FROM windows ORDER BY time")
        seconds, digests, files, findings = zip(*windows, strict=True) if windows else [()] * 4
        times, rms, shares = line.times, list[_Labelled](), list[float | None]()

        def modes() -> Iterator[Mapping[str, Any]]:
            for each in _by_window(index, eras, "modes", times):
                rms.append((tuple(each.get("channels", ())), tuple(each.get("rms", ()))))
                shares.append(each.get("valid_share"))
                yield each

        masks = [
            tuple((times >= a) & (times <= b) for a, b in (span, each.era.healthy or span))
            for each in eras
            for span in [(each.era.start, each.era.end)]
        ]
        middles = times + np.array(seconds) / 2
        dataset = tracked_dataset(times, middles, modes(), logs, stated_lag(described), masks)  # type: ignore[arg-type]
        values = {
            "seconds": np.array(seconds, float),
            "file": _text(files),
            "store": _text(store_names(dataset.time.values, digests)),
            "findings": _text(list(map(cache(_kinds), findings))),
            "fault": _text(line.faults),
            "sensor_faults": _text(line.remarks),
            "valid_share": np.array(shares, float),
            "rms": _table(rms, dataset.channel.values.tolist()),
        }
        values |= _tests(review, eras) | _events(review)
        dataset = dataset.assign(site_variables(values))
        if "track" in eras[0].keys:
            dataset = _with_parameters(dataset, list(_by_window(index, eras, "track", times)))
        settings = index.rows("SELECT label, settings FROM analyses ORDER BY rowid")
        return dataset.assign_attrs(
            name=described.title,
            status=review.status(),
            analysis=analysis or index.fact("analysis"),
            analyses={label: json.loads(text) for label, text in settings},
            alpha=described.alerts.alpha,
            healthy=[[iso(t) for t in each.era.healthy] for each in eras if each.era.healthy],
            changes=[{"at": iso(each.era.start), "note": each.era.note} for each in eras[1:]],
            quarantined=quarantined(index),
            warnings=warnings + [failure] * bool(failure),
        )


def check_report_folder(folder: str | os.PathLike[str]) -> None:
    if as_url(folder):
        raise InputError(
            "--output is a URL, but a site's report is renewed in place; name a folder, and copy it"
        )


def write_site_report(
    site: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    status: Mapping[str, Any] | None = None,
) -> None:
    """Those of an earlier run are replaced; any other report in `folder` is not.

    `status` has what a run knows better than the archive, as when another run hangs.
    """
    check_report_folder(folder)
    history = open_site(site)
    history.attrs["status"] |= status or {}
    write_report(history, folder, overwrite=Path(folder, files_of("site")[0]).is_dir())


def _by_window(
    index: ArchiveIndex, eras: Sequence[AnalysedEra], stage: str, times: Real, *only: str
) -> Iterator[Any]:
    """The stage's result for each window, empty where there is none. Few are held at a time."""
    found = (
        pair
        for each in eras
        if stage in each.keys
        for pair in index.each_value(each.keys[stage], each.era.start, each.era.end, only)
    )
    ahead = next(found, None)
    for time in times.tolist():
        if ahead and ahead[0] == time:
            yield ahead[1]
            ahead = next(found, None)
        else:
            yield {}


def _tests(review: Review, eras: Sequence[AnalysedEra]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    line, stages = review.whole, {stage for each in eras for stage in each.keys}
    if "damage" in stages:
        levels, changes = [], []
        names = ("level", "frequency", "frequency_change")
        for each in _by_window(review.index, eras, "damage", line.times, *names):
            level, own, change = each or (None,) * 3
            levels.append(level)
            changes.append((tuple(own or ()), tuple(change or ())))
        # Each era has a baseline of its own, whose modes are mostly the earlier one's.
        same: dict[float, float] = {}
        for own, _ in groupby(own for own, _ in changes):
            for hertz in (each for each in own if each not in same):
                free = set(same.values()) - {same.get(each) for each in own}
                near = [each for each in free if abs(each / hertz - 1) < SAME_MODE]
                same[hertz] = min(near, key=lambda each: abs(each - hertz), default=hertz)
        frequencies = sorted(set(same.values()))
        p_value = line.scores["damage"]
        values |= {
            "p_value": p_value,
            "statistic": -2 * np.log(np.maximum(p_value, np.finfo(float).tiny)),
            "level": np.array(levels, float),
            "tested_frequency": np.array(frequencies, float),
            "frequency_change": _table(changes, frequencies, same),
        }
    if "flutter" in stages:
        values["flutter_alarms"] = line.scores["flutter"]
    return values


def _events(review: Review) -> dict[str, Any]:
    events, rows = read_events(review.index), []
    values = {f"event_{key}": _text([e[key] for e in events]) for key in ("id", "kind", "message")}
    values["event_time"] = np.array([event["time"][:-1] for event in events], "datetime64[ns]")
    episodes = [each for each in review.incidents if each.kind in (*TESTS, "blind")]
    episodes.sort(key=lambda each: each.start)
    for each in episodes:
        told = told_of(each, events)
        size = each.reason or (told.events[0]["message"] if told.events else "")
        if each.kind == "damage":
            history = flagged_changes(each, review.index)
            if largest := largest_change(history, review.site.alerts.persistence):
                kind, mode, amount = largest
                size = f"{change_words(kind, amount)} at {history.frequencies[mode]:.4g} Hz"
        note = told.acknowledgement and (told.acknowledgement["note"] or "acknowledged")
        rows.append((each.kind, size, advice_on(each, review.index, each.end), note or ""))
    for k, name in enumerate(("kind", "size", "advice", "note")):
        values[f"episode_{name}"] = _text([row[k] for row in rows])
    return values | {
        "episode_start": as_dates([each.start for each in episodes]),
        "episode_end": as_dates([each.end for each in episodes]),
        "episode_open": np.array([each.is_open for each in episodes], bool),
    }


def _with_parameters(dataset: xr.Dataset, tracks: Sequence[Mapping[str, Any]]) -> xr.Dataset:
    names = list(dict.fromkeys(name for each in tracks for name in each.get("parameters", ())))
    tables = {
        f"parameter_{k}": _table([(t.get("parameters", ()), t.get(k, ())) for t in tracks], names)
        for k in ("mean", "std")
    }
    return dataset.assign(site_variables(tables)).assign_coords(parameter=_text(names))


def _kinds(findings: str) -> str:
    return ", ".join(dict.fromkeys(finding["kind"] for finding in json.loads(findings)))


def _table(
    windows: Sequence[_Labelled], every: list[Any], aliases: Mapping[Any, Any] | None = None
) -> Real:
    table, done = np.full((len(windows), len(every)), np.nan), 0
    for labels, alike in groupby(windows, lambda window: window[0]):
        rows = np.array([values for _, values in alike], float)
        columns = [every.index((aliases or {}).get(label, label)) for label in labels]
        table[done : done + len(rows), columns] = rows
        done += len(rows)
    return table


def _text(values: Iterable[str]) -> np.ndarray:
    return np.array(list(values), object)
