"""The tables of a set of modes."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.report.intervals import UNKNOWN, duration, estimate
from eigenwatch.report.page import Facts, Table
from eigenwatch.report.pages.modes.charts import method_of
from eigenwatch.report.pages.modes.shapes import reason_for, tentative, texts
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY

METHODS = {
    "ssi": "covariance-driven stochastic subspace identification (SSI-COV)",
    "efdd": "enhanced frequency domain decomposition (EFDD)",
    "plscf": "poly-reference least-squares complex frequency-domain method (pLSCF)",
}
_WEIGHTINGS = {
    "cva": "canonical variate analysis (CVA)",
    "upc": "unweighted principal components (UPC)",
    "br": "balanced realisation",
}
_BAND_SETTINGS = {
    "min_frequency": "From (Hz)",
    "max_frequency": "To (Hz)",
    "decimation": "Decimation",
    "block_rows": "Block rows",
    "lags": "Lags",
    "resolution_hz": "Between lines (Hz)",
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
        "Stable (%)": _percentages(modes.support.values),
        "Grade": texts(modes.grade) if "grade" in modes else [""] * modes.sizes["mode"],
        "Remarks": [_remarks(modes, k) for k in range(modes.sizes["mode"])],
    }
    return _table(columns, "Grade", "Remarks")


def _percentages(shares: Real) -> list[str]:
    return [f"{100 * share:.0f}" if np.isfinite(share) else UNKNOWN for share in shares]


def _remarks(modes: xr.Dataset, k: int) -> str:
    n_setups = modes.sizes["setup"]
    faint = int(np.sum(modes.setup_clarity.values[k] < MIN_CLARITY)) if n_setups > 1 else 0
    remarks = {
        "added by the user": modes.added_by_user.values[k],
        "negative damping": modes.damping.values[k] < 0,
        "moved between setups": modes.setup_moved.values[k].any(),
        f"faint in {faint} of {n_setups} setups": faint,
    }
    doubt = [str(modes.grade_reason.values[k])] if tentative(modes)[k] else []
    return "; ".join([*doubt, *(remark for remark, applies in remarks.items() if applies)])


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
        "Stable (%)": _percentages(modes.candidate_support.values[dropped]),
        "Significance": [f"{each:.2f}" for each in modes.candidate_significance.values[dropped]],
        "Verdict": [reason_for(modes, verdict) for verdict in verdicts[dropped]],
    }
    return replace(_table(columns, "Verdict"), picks=dropped.tolist())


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
    moving = "roving" if modes.sizes["setup"] > 1 else "other"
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
    weighting, inputs = settings.pop("weighting", None), settings.pop("inputs")
    settings.pop("method", None)
    approach = settings.pop("input_approach")
    chosen = [name.replace("_", " ") for name in settings.pop("chosen_from_data")]
    merged = modes.sizes["setup"] > 1 and method_of(modes) == "ssi"
    facts = {
        "Method": METHODS[method_of(modes)] + merged * ", setups merged by right-normalisation",
        **({"Weighting": _WEIGHTINGS.get(weighting, weighting)} if weighting else {}),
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
    names = [name for name in _BAND_SETTINGS if name in bands[0]]
    rows = [[f"{band[name]:.5g}" for name in names] for band in bands]
    return Table([_BAND_SETTINGS[name] for name in names], rows)


def _table(columns: dict[str, list[str]], *words: str) -> Table:
    """Columns that say nothing are left out."""
    kept = {name: cells for name, cells in columns.items() if set(cells) - {"", UNKNOWN}}
    return Table(list(kept), list(zip(*kept.values(), strict=True)), words)
