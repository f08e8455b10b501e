"""Put what an identification found into one dataset."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.channels.references import common_rate
from eigenwatch.catalog.results.modes import MODES_FORMAT, declared
from eigenwatch.catalog.schema.campaign import Campaign, Channel, Geometry
from eigenwatch.tasks.identification.inputs import on_input_edge
from eigenwatch.tasks.identification.merge_check import frequency_moves, missed_peaks
from eigenwatch.tasks.identification.picking import VERDICTS, judge_candidates, judge_poles
from eigenwatch.tasks.identification.planning import FrequencyBand
from eigenwatch.tasks.identification.pole_tables import CandidateTable, Evidence, PoleTable, select
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.signal.spectrum import singular_spectrum
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, mpc, mpd
from eigenwatch.tasks.subspace.shapes import common_quantity
from eigenwatch.workflows.common.channels import merged_channels
from eigenwatch.workflows.common.survey import Surveyed
from eigenwatch.workflows.identification.pick import with_modes


def mode_dataset(
    campaign: Campaign,
    surveyed: Surveyed,
    bands: list[FrequencyBand],
    evidence: Evidence,
    settings: IdentificationSettings,
) -> xr.Dataset:
    records, surveys, rate = surveyed.records, surveyed.surveys, common_rate(campaign)
    channels = merged_channels(records)
    roles, cycles = [r.roles for r in records], frequency_of(evidence.candidates.value) / rate
    on_edge = on_input_edge(surveys, roles, surveyed.segment, cycles)
    verdicts = judge_candidates(evidence.candidates, on_edge)
    frequencies, spectrum = singular_spectrum(surveys, surveyed.segment, rate, bands[-1].high_hz)
    values = _candidate_values(evidence.candidates) | _pole_values(evidence.poles)
    values |= {
        "candidate_verdict": verdicts,
        "pole_verdict": judge_poles(evidence.poles, verdicts, settings.max_damping),
        "spectrum": spectrum,
        "setup_seconds": [record.n_rows / rate for record in records],
        "setup_valid_share": [survey.trend.count / survey.rows for survey in surveys],
        "setup_level": [layout.level for layout in bands[-1].layouts],
    }
    coordinates = _channel_coordinates(channels) | {
        "setup": _text([record.setup.name for record in records]),
        "spectrum_frequency": ("spectrum_frequency", frequencies, {"units": "Hz"}),
        "axis": _text(["x", "y", "z"]),
    }
    found = select(evidence.candidates, (verdicts == "mode") | (verdicts == "harmonic"))
    attributes = MODES_FORMAT.stamp() | {
        "name": campaign.name,
        "rate_hz": rate,
        "quantity": common_quantity([channel.quantity for channel in channels]),
        "settings": _settings_used(surveyed, bands, evidence, settings),
        "verdicts": VERDICTS,
        "findings": [
            {"setup": setup.name, **asdict(finding)}
            for setup in campaign.setups
            for finding in setup.findings
        ],
        "record_warnings": surveyed.warnings + _missed_modes(surveyed, bands, found, rate),
    }
    dataset = xr.Dataset(declared(values), coordinates, attributes)
    return with_modes(_with_geometry(dataset, campaign.geometry))


def _candidate_values(table: CandidateTable) -> dict[str, Any]:
    setup_frequency = (table.setup_frequency, table.setup_frequency_std, table.setup_clarity)
    amplitude = table.setup_amplitude
    values = {
        "frequency": frequency_of(table.value),
        "frequency_std": table.frequency_std,
        "damping": damping_of(table.value),
        "damping_std": table.damping_std,
        "shape": table.shape,
        "shape_real_std": table.shape_real_std,
        "shape_imag_std": table.shape_imag_std,
        "mpc": mpc(table.shape),
        "mpd": mpd(table.shape),
        "order": table.order,
        "support": table.support,
        "significance": table.significance,
        "added_by_user": np.zeros(len(table.value), bool),
        "setup_frequency": table.setup_frequency,
        "setup_frequency_std": table.setup_frequency_std,
        "setup_moved": frequency_moves(*setup_frequency),
        "setup_excitation": amplitude / np.median(amplitude, axis=0),
        "setup_clarity": table.setup_clarity,
    }
    return {f"candidate_{name}": value.T for name, value in values.items()}


def _pole_values(table: PoleTable) -> dict[str, Any]:
    return {
        "pole_order": table.order,
        "pole_frequency": frequency_of(table.value),
        "pole_damping": damping_of(table.value),
        "pole_mpc": table.mpc,
        "pole_mpd": table.mpd,
        "pole_significance": table.significance,
        "pole_candidate": table.candidate,
    }


def _channel_coordinates(channels: list[Channel]) -> dict[str, Any]:
    directions = [channel.direction or (np.nan,) * 3 for channel in channels]
    return {
        "channel": _text([channel.name for channel in channels]),
        "channel_unit": ("channel", _text([channel.unit for channel in channels])),
        "channel_quantity": ("channel", _text([channel.quantity for channel in channels])),
        "channel_node": ("channel", _text([channel.node for channel in channels])),
        "channel_reference": ("channel", [channel.reference for channel in channels]),
        "channel_direction": (("channel", "axis"), np.array(directions, float)),
    }


def _with_geometry(dataset: xr.Dataset, geometry: Geometry | None) -> xr.Dataset:
    if geometry is None or not geometry.nodes:
        return dataset
    positions = np.array(list(geometry.nodes.values()), float)
    placed = dataset.assign(declared({"node_position": positions}))
    return placed.assign_coords(node=_text(list(geometry.nodes))).assign_attrs(
        lines=[list(line) for line in geometry.lines],
        surfaces=[list(surface) for surface in geometry.surfaces],
    )


def _settings_used(
    surveyed: Surveyed,
    bands: list[FrequencyBand],
    evidence: Evidence,
    settings: IdentificationSettings,
) -> dict[str, Any]:
    first = surveyed.records[0]
    inputs = [first.channels[column].name for column in first.roles.inputs]
    tunable = ("max_frequency", "decimation", "block_rows", "past_channels", "max_order")
    return {
        "weighting": settings.weighting,
        "order_step": int(settings.order_step),
        "max_damping": float(settings.max_damping),
        "uncertainty": bool(settings.uncertainty),
        "inputs": inputs,
        "input_approach": settings.input_approach if inputs else None,
        "chosen_from_data": [name for name in tunable if getattr(settings, name) is None],
        "bands": [
            {
                "min_frequency": float(band.low_hz),
                "max_frequency": float(band.high_hz),
                "decimation": int(band.decimation),
                "block_rows": int(band.block_rows),
                "past_channels": max(len(layout.past) for layout in band.layouts),
                "max_order": max_order,
            }
            for band, max_order in zip(bands, evidence.max_orders, strict=True)
        ],
    }


def _missed_modes(
    surveyed: Surveyed, bands: list[FrequencyBand], found: CandidateTable, rate: float
) -> list[str]:
    roles = [record.roles for record in surveyed.records]
    known = np.vstack([frequency_of(found.value), found.setup_frequency]).ravel() / rate
    widths = np.resize(np.abs(found.value.real), len(known)) / (2 * np.pi * rate)
    peaks = rate * missed_peaks(surveyed.surveys, roles, surveyed.segment, known, widths)
    peaks = peaks[(peaks > bands[0].low_hz) & (peaks < bands[-1].high_hz)]
    return [
        f"the moving sensors show a peak at {peak:.4g} Hz that the references miss; a mode there "
        "cannot be merged without a reference that moves in it"
        for peak in peaks
    ]


def _text(values: list[str]) -> np.ndarray:
    """Strings of any length, which zarr stores in a stable form."""
    return np.array(values, object)
