"""All that an archive knows, as one dataset over time."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.archive.index import ArchiveIndex, open_index
from eigenwatch.catalog.archive.site_file import load_site
from eigenwatch.catalog.archive.variables import site_variables
from eigenwatch.catalog.archive.window_files import window_store
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed
from eigenwatch.workflows.monitoring.events import read_events
from eigenwatch.workflows.monitoring.mode_tracks import tracked_dataset
from eigenwatch.workflows.monitoring.monitor import read_logs
from eigenwatch.workflows.monitoring.stages import stated_lag
from eigenwatch.workflows.reports import files_of, write_report


def open_site(site: str | os.PathLike[str], *, analysis: str | None = None) -> xr.Dataset:
    """The results in the archive of `site`, a SITE.toml, with the modes linked into tracks.

    analysis: the label of earlier settings; `attrs["analyses"]` has them all. By default the last.
    """
    described = load_site(site)
    with open_index(described.path(described.archive)) as ledger:
        ledger.rows("BEGIN")  # one state of the archive, even while a run adds to it
        analyses = {row[0]: row[1:] for row in ledger.rows("SELECT * FROM analyses ORDER BY rowid")}
        label = analysis or ledger.fact("analysis")
        if label not in analyses:
            raise InputError(
                f"{ledger.root}: has no analysis {label!r}, but {listed(analyses) or 'none'}"
            )
        keys = json.loads(analyses[label][1])
        windows = ledger.rows(
            "SELECT time, seconds, digest, file, findings FROM windows ORDER BY time"
        )
        times, seconds = (np.array([row[k] for row in windows], float) for k in (0, 1))
        stages = {stage: _by_window(ledger, key, times) for stage, key in keys.items()}
        summaries = {stage: ledger.summaries(key) for stage, key in keys.items()}
        events = read_events(ledger)
        quarantined = ledger.rows(
            "SELECT file, reason FROM files WHERE reason IS NOT NULL ORDER BY 1"
        )
    warnings: list[str] = []
    logs, healthy = read_logs(described, warnings), np.ones(len(times), bool)
    if described.healthy:
        healthy &= times >= described.instant(described.healthy.start)
        healthy &= times <= described.instant(described.healthy.end, end=True)
    middles, lag = times + seconds / 2, stated_lag(described)
    dataset = tracked_dataset(times, middles, stages["modes"], logs, lag, healthy)
    values = {
        "seconds": seconds,
        "file": _text([row[3] for row in windows]),
        "store": _text(
            [
                window_store(ledger.root, row[0], row[2]).relative_to(ledger.root).as_posix()
                for row in windows
            ]
        ),
        "findings": _text(
            [", ".join(dict.fromkeys(f["kind"] for f in json.loads(row[4]))) for row in windows]
        ),
        "fault": _text(
            [
                next((row[3] for row in rows if row[3]), "")
                for rows in zip(*summaries.values(), strict=True)
            ]
        ),
        "valid_share": _column(stages["modes"], "valid_share"),
        "rms": _named(stages["modes"], "channels", "rms", dataset.channel.values.tolist()),
    }
    values |= _tests(stages, summaries) | {
        f"event_{key}": _text([event[key] for event in events]) for key in ("id", "kind", "message")
    }
    values["event_time"] = np.array([event["time"][:-1] for event in events], "datetime64[ns]")
    dataset = dataset.assign(site_variables(values))
    if "track" in stages:
        names = list(
            dict.fromkeys(n for each in stages["track"] for n in each.get("parameters", ()))
        )
        tables = {
            f"parameter_{k}": _named(stages["track"], "parameters", k, names)
            for k in ("mean", "std")
        }
        dataset = dataset.assign(site_variables(tables)).assign_coords(parameter=_text(names))
    return dataset.assign_attrs(
        name=described.name or described.origin.stem,
        analysis=label,
        analyses={name: json.loads(settings) for name, (settings, _) in analyses.items()},
        alpha=described.alerts.alpha,
        quarantined=[{"file": file, "reason": reason} for file, reason in quarantined],
        warnings=warnings,
    )


def write_site_report(site: str | os.PathLike[str], folder: str | os.PathLike[str]) -> None:
    """Those of an earlier run are replaced; any other report in `folder` is not."""
    write_report(open_site(site), folder, overwrite=Path(folder, files_of("site")[0]).is_dir())


def _by_window(ledger: ArchiveIndex, key: str, times: np.ndarray) -> list[dict[str, Any]]:
    found = ledger.values(key)
    return [found.get(time, {}) for time in times.tolist()]


def _tests(stages: Mapping[str, Any], summaries: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if "damage" in stages:
        p_value = np.array([row[2] for row in summaries["damage"]], float)
        values |= {"p_value": p_value, "statistic": -2 * np.log(p_value)}
        values["level"] = _column(stages["damage"], "level")
    if "flutter" in stages:
        values["flutter_alarms"] = np.array([row[2] for row in summaries["flutter"]], float)
    return values


def _column(windows: Sequence[Mapping[str, Any]], name: str) -> np.ndarray:
    return np.array([window.get(name) for window in windows], float)


def _named(
    windows: Sequence[Mapping[str, Any]], labels: str, name: str, every: list[str]
) -> np.ndarray:
    table = np.full((len(windows), len(every)), np.nan)
    for row, window in zip(table, windows, strict=True):
        row[[every.index(label) for label in window.get(labels, ())]] = np.array(
            window.get(name, ()), float
        )
    return table


def _text(values: Sequence[str]) -> np.ndarray:
    return np.array(values, object)
