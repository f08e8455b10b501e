"""The tables of a set of modes."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.report.intervals import UNKNOWN, duration, estimate
from eigenwatch.report.page import Facts, Table
from eigenwatch.report.pages.modes.charts import reason_for
from eigenwatch.report.pages.modes.shapes import texts
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY

_WEIGHTINGS = {"cva": "canonical variate analysis (CVA)", "br": "balanced realisation"}
_BAND_SETTINGS = {
    "min_frequency": "From (Hz)",
    "max_frequency": "To (Hz)",
    "decimation": "Decimation",
    "block_rows": "Block rows",
    "past_channels": "Past channels",
    "max_order": "Highest order",
}


def modes_table(modes: xr.Dataset) -> Table:
    frequency = [
        estimate(*pair, 5)
        for pair in zip(modes.frequency.values, modes.frequency_std.values, strict=True)
    ]
    damping = [
        estimate(100 * value, 100 * std, 3)
        for value, std in zip(modes.damping.values, modes.damping_std.values, strict=True)
    ]
    columns = {
        "Mode": texts(modes.mode),
        "Frequency (Hz)": [value for value, _ in frequency],
        "95 % interval (Hz)": [interval for _, interval in frequency],
        "Damping (%)": [value for value, _ in damping],
        "95 % interval (%)": [interval for _, interval in damping],
        "MPC": [f"{value:.2f}" for value in modes.mpc.values],
        "MPD (°)": [f"{value:.1f}" for value in modes.mpd.values],
        "Stable (%)": [f"{100 * value:.0f}" for value in modes.support.values],
        "Remarks": [_remarks(modes, k) for k in range(modes.sizes["mode"])],
    }
    return _table(columns, "Remarks")


def _remarks(modes: xr.Dataset, k: int) -> str:
    n_setups = modes.sizes["setup"]
    faint = int(np.sum(modes.setup_clarity.values[k] < MIN_CLARITY)) if n_setups > 1 else 0
    remarks = {
        "added by the user": modes.added_by_user.values[k],
        "negative damping": modes.damping.values[k] < 0,
        "moved between setups": modes.setup_moved.values[k].any(),
        f"faint in {faint} of {n_setups} setups": faint,
    }
    return "; ".join(remark for remark, applies in remarks.items() if applies)


def harmonics_table(modes: xr.Dataset) -> Table:
    frequency, channels = modes.harmonic_frequency.values, texts(modes.channel)
    columns = {
        "Harmonic": [f"H{k + 1}" for k in range(len(frequency))],
        "Frequency (Hz)": [f"{each:#.5g}" for each in frequency],
        "Cycles a minute": [f"{60 * each:,.1f}" for each in frequency],
        "Largest at": [channels[k] for k in np.abs(modes.harmonic_shape.values).argmax(axis=1)],
    }
    return _table(columns, "Largest at")


def dropped_table(modes: xr.Dataset) -> Table:
    verdicts, rising = modes.candidate_verdict.values, np.argsort(modes.candidate_frequency.values)
    dropped = rising[~np.isin(verdicts[rising], ["mode", "harmonic"])]
    columns = {
        "Frequency (Hz)": [f"{each:#.5g}" for each in modes.candidate_frequency.values[dropped]],
        "Damping (%)": [f"{100 * each:.2f}" for each in modes.candidate_damping.values[dropped]],
        "MPC": [f"{each:.2f}" for each in modes.candidate_mpc.values[dropped]],
        "Stable (%)": [f"{100 * each:.0f}" for each in modes.candidate_support.values[dropped]],
        "Significance": [f"{each:.2f}" for each in modes.candidate_significance.values[dropped]],
        "Verdict": [reason_for(modes, verdict) for verdict in verdicts[dropped]],
    }
    return _table(columns, "Verdict")


def setups_table(modes: xr.Dataset) -> Table:
    counts = Counter(finding["setup"] for finding in modes.attrs["findings"])
    columns = {
        "Setup": texts(modes.setup),
        "Length": [duration(seconds) for seconds in modes.setup_seconds.values],
        "Without gaps (%)": [f"{100 * share:.1f}" for share in modes.setup_valid_share.values],
        "Relative level": [f"{level:.2f}" for level in modes.setup_level.values],
        "Findings": [str(counts[name]) for name in texts(modes.setup)],
    }
    return _table(columns, "Setup")


def findings_table(findings: list[dict[str, str]]) -> Table:
    headings = ("Setup", "Channel", "Kind", "Finding")
    rows = [(f["setup"], f["channel"] or "all", f["kind"], f["message"]) for f in findings]
    return Table(headings, rows, words=headings)


def channels_table(modes: xr.Dataset) -> Table:
    moving = "moving" if modes.sizes["setup"] > 1 else "other"
    columns = {
        "Channel": texts(modes.channel),
        "Role": ["reference" if each else moving for each in modes.channel_reference.values],
        "Quantity": texts(modes.channel_quantity),
        "Unit": texts(modes.channel_unit),
        "Node": texts(modes.channel_node),
        "Direction (x, y, z)": [
            ", ".join(f"{part:zg}" for part in each.round(3)) if np.isfinite(each).all() else ""
            for each in modes.channel_direction.values
        ],
    }
    return _table(columns, *columns)


def settings_facts(modes: xr.Dataset) -> Facts:
    settings = dict(modes.attrs["settings"])
    del settings["bands"]
    weighting, inputs = settings.pop("weighting"), settings.pop("inputs")
    approach = settings.pop("input_approach")
    chosen = [name.replace("_", " ") for name in settings.pop("chosen_from_data")]
    merged = ", setups merged by right-normalisation" if modes.sizes["setup"] > 1 else ""
    facts = {
        "Method": f"covariance-driven subspace identification{merged}",
        "Weighting": _WEIGHTINGS.get(weighting, weighting),
        "Known inputs": f"{', '.join(inputs)} ({approach} approach)" if inputs else "none",
        "Uncertainty": "computed" if settings.pop("uncertainty") else "not computed",
        "Damping limit": f"{100 * settings.pop('max_damping'):g} %",
        "Shapes in": modes.attrs["quantity"] or "the channels' own units",
        "Chosen from the data": ", ".join(chosen) or "nothing",
    }
    # Whatever else shaped the result belongs on the page, too.
    facts |= {name.replace("_", " ").capitalize(): value for name, value in settings.items()}
    return Facts(facts | {"Identified by": f"Eigenwatch {modes.attrs['eigenwatch_version']}"})


def bands_table(bands: list[dict[str, Any]]) -> Table:
    rows = [[f"{band[name]:.5g}" for name in _BAND_SETTINGS] for band in bands]
    return Table(list(_BAND_SETTINGS.values()), rows)


def _table(columns: dict[str, list[str]], *words: str) -> Table:
    """Columns that say nothing are left out."""
    kept = {name: cells for name, cells in columns.items() if set(cells) - {"", UNKNOWN}}
    return Table(list(kept), list(zip(*kept.values(), strict=True)), words)
