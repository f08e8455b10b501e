"""Describe a learned baseline to its reader: its modes, its self-check and what it can detect."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.baselines import baseline_variables, encode_baseline
from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.tasks.detection.baseline import Baseline
from eigenwatch.tasks.detection.reliability import shown_share
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of
from eigenwatch.workflows.common.records import SetupRows
from eigenwatch.workflows.detection.healthy import Healthy, joined_p_values


def baseline_dataset(
    learned: Baseline,
    campaign: Campaign,
    parts: Sequence[SetupRows],
    modes: xr.Dataset,
    left_out: list[dict[str, Any]],
    warnings: list[str],
) -> xr.Dataset:
    """`modes` are the identified ones that were kept, and `left_out` describes the others."""
    healthy, rate = learned.statistics, modes.attrs["rate_hz"]
    aspects = (healthy.frequency, healthy.damping)
    frequency, damping = (each.coefficients[:, 0, 0].real for each in aspects)
    frequency_std, damping_std = (np.sqrt(each.covariance[:, 0, 0]) for each in aspects)
    poles = learned.signature.poles * np.exp(frequency + 1j * damping)
    summary = {
        "frequency": frequency_of(poles),
        "frequency_std": frequency_of(poles) * frequency_std,
        "damping": damping_of(poles),
        "damping_std": damping_std,
        "shape": modes["shape"].values,
    }
    channels = {
        name: modes[name].variable for name in modes.coords if "channel" in modes[name].dims
    }
    names = np.array([part.setup.name for part in parts], object)
    dataset = encode_baseline(learned).assign(declared(summary)).assign_coords(channels)
    dataset = dataset.assign_coords(
        mode=np.arange(1, len(poles) + 1), record_name=("record", names)
    )
    in_use, held_out = Healthy(dataset, ""), joined_p_values(learned)
    scatter = learned.statistics_by_temperature.frequency
    description = {
        "reliable": healthy.reliable,
        "shown_share": shown_share(np.column_stack([record.shown for record in learned.records])),
        "frequency_scatter": np.sqrt(scatter.dispersion * scatter.typical),
        "detectable_frequency_change": in_use.detectable[:, 0],
        "detectable_damping_change": in_use.detectable[:, 1],
        "record_seconds": [part.n_rows / rate for part in parts],
        "record_p_value": held_out[0],
        "record_p_value_by_temperature": held_out[1],
    }
    return dataset.assign(baseline_variables(description)).assign_attrs(
        name=campaign.name,
        rate_hz=rate,
        hidden_conditions=healthy.n_hidden,
        by_temperature=learned.statistics_by_temperature.kinked is not None,
        self_check=in_use.self_check,
        left_out=left_out,
        findings=modes.attrs["findings"],
        warnings=[*warnings, *_warnings(learned, in_use.self_check)],
    )


def _warnings(learned: Baseline, check: dict[str, Any]) -> list[str]:
    warnings = []
    if check["verdict"] == "unchecked":
        warnings.append(
            "there is too little data for the baseline to check itself, so the damage test will be "
            "cautious; give several times as much as a tested record has"
        )
    if check["verdict"] == "failed":
        warnings.append(f"{check['message']} {check['learn_again']}")
    if not learned.statistics.reliable.any():
        warnings.append(
            "the records show none of the modes reliably, so the damage test can test nothing; "
            "give longer records, or records with more excitation"
        )
    known = np.isfinite(learned.temperatures).all()
    if known and learned.statistics_by_temperature.kinked is None:
        warnings.append(
            "there are too few different temperatures to learn their effect; they serve only to "
            "match records with baselines, and to widen the limits away from them"
        )
    return warnings
