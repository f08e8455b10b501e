"""Learn the baseline of a healthy period from the archive's windows, once the period is over."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.logs import TEMPERATURE
from eigenwatch.catalog.archive.site_file import Site
from eigenwatch.catalog.archive.window_files import (
    intact_setup,
    lacks_room,
    short_key,
    storage_failure,
    sync,
    window_store,
)
from eigenwatch.catalog.results.baselines import load_baseline
from eigenwatch.catalog.results.files import save_result
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.monitoring.environment import Log, best_lag
from eigenwatch.workflows.detection.baseline import baseline, evenly
from eigenwatch.workflows.monitoring.mode_tracks import linked_modes
from eigenwatch.workflows.monitoring.stages import stated_lag, temperatures_at, with_baseline
from eigenwatch.workflows.monitoring.window import NO_SIGNAL, WindowStages
from eigenwatch.workflows.monitoring.work import SiteWork

# More windows than these hardly sharpen a baseline. The coldest and warmest fix its slopes.
_MOST_LEARNED, _EXTREMES = 160, 10
# A window with less than this share of the usual data was cut short, as by a logger's restart.
_LEAST_SHARE = 0.5
# Raise it when the damage test wants its baselines learned again.
_LEARNING = 2


class NoBaselineError(InputError):
    """The healthy period is over, and its windows give no baseline."""


@dataclass(frozen=True)
class Learner:
    site: Site
    index: ArchiveIndex
    work: SiteWork
    plan: WindowStages
    logs: Mapping[str, Log]

    def stages(self, start: float, end: float) -> WindowStages | None:
        """With the baseline of this period; None while that is not over, or has to wait."""
        index, modes = self.index, self.plan.keys["modes"]
        if not index.rows("SELECT 1 FROM windows WHERE time + 2 * seconds > ? LIMIT 1", end):
            return None
        query = "SELECT time, digest, time + seconds / 2 FROM windows WHERE time BETWEEN ? AND ?"
        rows = index.rows(query + " ORDER BY time", start, end)
        pairs = list(zip(rows, index.summaries(modes, start, end), strict=True))
        windows = [row for row, each in pairs if each[4] and _is_usable(each[3])]
        whole = [row for row, each in pairs if each[4] and not each[3]]
        named = whole if 2 * len(whole) > len(windows) else windows
        degrees = temperatures_at(np.array([row[2] for row in named]), self.logs, 0).round(1)
        key = short_key([named, modes, stated_lag(self.site), degrees.tolist()])
        known, waiting = int(np.isfinite(degrees).sum()), self.work.waits_for(start, end)

        # A log that is out of reach, or has been tidied away, must not cost the baseline.
        fact = f"baseline of {short_key([start, end, modes, stated_lag(self.site)])}"
        before = index.fact(fact)
        if before and (waiting or known < before[1]) and self._path(before[0]).exists():
            key, known = before
        try:
            stages = self._stored(key, windows, may_learn=not waiting)
        except (InputError, OSError) as error:
            if lacks_room(error):
                raise
            if not (storage_failure(error) and self.work.patient):
                raise NoBaselineError(str(error).removeprefix(f"{index.root}/")) from error
            self.work.postpone(None, f"the baseline has to wait ({storage_failure(error)})")
            return None
        if stages:
            index.set_fact(fact, [key, known])
        return stages

    def _path(self, key: str) -> Path:
        return self.index.root / "baselines" / f"{key}-{_LEARNING}.zarr"

    def _stored(self, key: str, windows: list[Any], *, may_learn: bool) -> WindowStages | None:
        path = self._path(key)
        # One from archive format 1 is learned again. What it has tested is not tested again.
        current, earlier = _loaded(path), _loaded(path.with_name(f"{key}.zarr"))
        if current is None and may_learn:
            with suppress(*([] if earlier is None else [InputError])):
                save_result(self._learn(windows), path, overwrite=True)
                sync(self.index.root, path)
                current = load_baseline(path)
        dataset = earlier if current is None else current
        return None if dataset is None else with_baseline(self.plan, self.site, dataset, earlier)

    def _learn(self, windows: list[Any]) -> xr.Dataset:
        if not windows:
            raise InputError("the healthy period has no sound window; choose another")
        found = self.index.values(self.plan.keys["modes"], windows[0][0], windows[-1][0])
        windows, channels = _alike(windows, [found[row[0]] for row in windows])
        middles, lag = np.array([row[2] for row in windows]), stated_lag(self.site)
        if lag is None and np.isfinite(temperatures_at(middles, self.logs, 0)).any():
            frequency = linked_modes(found[row[0]] for row in windows)["frequency"]
            lag = best_lag(frequency, middles, self.logs[TEMPERATURE], [])
        degrees = temperatures_at(middles, self.logs, lag or 0)
        chosen = {
            window_store(self.index.root, *windows[k][:2]): degrees[k]
            for k in _representative(degrees)
        }
        selection: Any = self.plan.selection
        silent = (name for row in windows for name in found[row[0]].get("silent", ()))
        # A channel that is dropped may be gone from some windows, and could then not be named.
        if (dead := sorted(set(silent) - set(channels))) or self.site.drop:
            selection = {"channels": channels}
        while True:
            temperatures = np.array(list(chosen.values()))
            try:
                learned = baseline(
                    list(chosen),
                    min_frequency=self.site.identify.min_frequency,
                    max_frequency=self.site.identify.max_frequency,
                    temperatures=temperatures if np.isfinite(temperatures).all() else None,
                    cluster=self.work.runner(len(chosen)),
                    **selection,
                )
            except InputError as error:
                chosen = self._without_culprits(chosen, error)
            else:
                return learned.assign_attrs(lag_hours=lag or 0.0, dead_channels=dead)

    def _without_culprits(self, chosen: dict[Path, float], error: InputError) -> dict[Path, float]:
        """Pass over the windows that are damaged, or else the one that `error` names."""
        if storage_failure(error) and self.work.patient:
            raise error
        culprits = [store for store in chosen if intact_setup(store) is None]
        if culprits and self.work.patient and len(culprits) == len(chosen):
            raise InputError("the healthy period's windows are missing") from FileNotFoundError(
                2, "its windows are missing"
            )
        culprits = culprits or [store for store in chosen if str(error).startswith(str(store))]
        # An error that is not one window's would otherwise be tried on each in turn.
        if not 0 < len(culprits) < len(chosen) or "no mode stands" in str(error):
            raise InputError(str(error).split(": ", 1)[-1]) from error
        return {store: degrees for store, degrees in chosen.items() if store not in culprits}


def _loaded(path: Path) -> xr.Dataset | None:
    """None for one that is damaged, for it can be learned again."""
    try:
        return load_baseline(path) if path.exists() else None
    except InputError as error:
        if storage_failure(error) or "upgrade Eigenwatch" in str(error):
            raise
        return None


def _is_usable(fault: str | None) -> bool:
    return not fault or fault.startswith(NO_SIGNAL)


def _alike(windows: list[Any], found: Sequence[Mapping[str, Any]]) -> tuple[list[Any], list[str]]:
    """The windows that show modes and have the usual rate, length and channels; and those."""
    lengths = [
        (row[2] - row[0]) * each["valid_share"] for row, each in zip(windows, found, strict=True)
    ]
    least = _LEAST_SHARE * np.median(lengths)
    sound = [k for k, each in enumerate(found) if each["frequency"] and lengths[k] >= least]
    if not sound:
        raise InputError(
            "no window of the healthy period shows a mode; look at one with `identify`"
        )
    channels = Counter(tuple(found[k]["channels"]) for k in sound).most_common(1)[0][0]
    rates = [found[k]["rate_hz"] for k in sound if "rate_hz" in found[k]]
    rate = Counter(rates).most_common(1)[0][0] if rates else 1.0
    return [
        windows[k]
        for k in sound
        if set(channels) <= set(found[k]["channels"])
        and np.isclose(found[k].get("rate_hz", rate), rate, rtol=0.01)
    ], list(channels)


def _representative(degrees: Real) -> list[int]:
    """Windows spread over the period, with its coldest and warmest."""
    known = np.flatnonzero(np.isfinite(degrees))
    if 2 * len(known) < len(degrees):
        return evenly(range(len(degrees)), _MOST_LEARNED)
    rising = known[np.argsort(degrees[known], kind="stable")].tolist()
    return sorted(
        {*evenly(known.tolist(), _MOST_LEARNED), *rising[:_EXTREMES], *rising[-_EXTREMES:]}
    )
