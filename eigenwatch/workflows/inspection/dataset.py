"""The result of `inspect` as a dataset."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.inspections import FAULTS, INSPECTION_FORMAT, INSPECTION_VARIABLES
from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.schema.campaign import Campaign, Setup
from eigenwatch.tasks.arrays import Indices
from eigenwatch.tasks.inspection.spectra import SpectralPlan
from eigenwatch.tasks.signal.peaks import bin_centres
from eigenwatch.workflows.inspection.graph import Overview

_LABELS = ("trace_setup", "channel", "unit")


def inspection_dataset(
    campaign: Campaign, parts: Sequence[tuple[SpectralPlan, Indices, Overview]]
) -> xr.Dataset:
    """`parts` has each setup's plan, the edges of its cells, and what the pass over it gave."""
    setups = campaign.setups
    tables = [_values(setup, *part) for setup, part in zip(setups, parts, strict=True)]
    values = {name: _stacked([table[name] for table in tables]) for name in INSPECTION_VARIABLES}
    labels = {"setup": [setup.name for setup in setups], "fault": list(FAULTS)}
    attributes = INSPECTION_FORMAT.stamp() | {
        "name": campaign.name or (setups[0].name if len(setups) == 1 else f"{len(setups)} records"),
        "settings": {"segment_samples": [plan.segment for plan, *_ in parts]},
        "findings": [{"setup": s.name, **asdict(each)} for s in setups for each in s.findings],
        "warnings": [],
    }
    coordinates = {name: np.array(texts, object) for name, texts in labels.items()}
    return xr.Dataset(declared(values, INSPECTION_VARIABLES), coordinates, attributes).set_coords(
        _LABELS
    )


def _values(setup: Setup, plan: SpectralPlan, edges: Indices, found: Overview) -> dict[str, Any]:
    """One setup's variables. The first axis runs over its traces, or is the setup itself."""
    history, sums, rate = found.history, found.sums, setup.rate_hz
    names, places = [channel.name for channel in setup.channels], history.places(edges)
    reported = {(finding.kind, finding.channel) for finding in setup.findings}
    marked = [
        places[fault]
        & [any({(kind, name), (kind, "")} & reported for kind in kinds) for name in names]
        for fault, kinds in FAULTS.items()
    ]
    mean, std = history.mean_and_std()
    own = {
        "rate_hz": rate,
        "duration": plan.n_rows / rate,
        "coherence_with": np.array(names[plan.partner], object),
        "time": bin_centres(edges) / rate,
        "frequency": bin_centres(plan.bins) * rate / plan.segment,
        "singular_values": sums.singular_values(plan) / rate,
        "spectrogram": sums.spectrogram(plan) / rate,
        "spectrogram_time": plan.column_rows() / rate,
        "spectrogram_frequency": bin_centres(plan.bands) * rate / plan.frame,
    }
    return {name: np.asarray(value)[None] for name, value in own.items()} | {
        "trace_setup": np.array([setup.name] * len(names), object),
        "channel": np.array(names, object),
        "unit": np.array([channel.unit for channel in setup.channels], object),
        "compared": np.isin(np.arange(len(names)), plan.compared),
        "mean": mean,
        "std": std,
        "missing": 1 - history.known.sum(axis=0) / plan.n_rows,
        "low": history.low.T,
        "high": history.high.T,
        "marked": np.transpose(marked),
        "spectrum": sums.density().T / rate,
        "coherence": sums.coherence(plan).T,
    }


def _stacked(parts: list[np.ndarray]) -> np.ndarray:
    """Joined along the first axis, and padded along the others."""
    shape = np.max([part.shape for part in parts], axis=0)[1:]
    filler = np.nan if parts[0].dtype.kind == "f" else 0
    rooms = ([(0, 0), *((0, n) for n in shape - part.shape[1:])] for part in parts)
    padded = (
        np.pad(p, room, constant_values=filler) if p.ndim > 1 else p
        for p, room in zip(parts, rooms, strict=True)
    )
    return np.concatenate(list(padded))
