"""Put what an identification found into one dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.channels.references import common_rate
from eigenwatch.catalog.results.modes import MODES_FORMAT, declared
from eigenwatch.catalog.schema.campaign import Campaign, Channel
from eigenwatch.tasks.identification.drift import frequency_moves
from eigenwatch.tasks.identification.overview import SpectralPeaks, pooled_peaks
from eigenwatch.tasks.identification.picking import (
    VERDICTS,
    Verdicts,
    judge_poles,
)
from eigenwatch.tasks.identification.pole_tables import CandidateTable, Evidence, PoleTable
from eigenwatch.tasks.identification.repetition import under_peaks
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.signal.spectrum import singular_spectrum
from eigenwatch.tasks.signal.survey import bin_edges
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, mpc, mpd
from eigenwatch.tasks.subspace.shapes import common_quantity
from eigenwatch.workflows.common.channels import merged_channels
from eigenwatch.workflows.common.survey import Surveyed
from eigenwatch.workflows.identification.analysis import PoleAnalysis, judged
from eigenwatch.workflows.identification.geometry import with_geometry
from eigenwatch.workflows.identification.pick import with_modes

# A peak with less than this share of the largest one's energy adds under 1 % to the motion.
_WORTH_A_WARNING = 1e-4


def mode_dataset(
    campaign: Campaign,
    analysis: PoleAnalysis,
    settings: IdentificationSettings,
    warnings: Sequence[str] = (),
) -> xr.Dataset:
    surveyed, evidence = analysis.surveyed, analysis.evidence
    values = evidence_values(evidence, *judged(surveyed, evidence), settings)
    values["setup_level"] = [layout.level for layout in analysis.bands[-1].layouts]
    used = settings_used(analysis, settings)
    return finished_dataset(campaign, surveyed, values, used, warnings=warnings)


def evidence_values(
    evidence: Evidence, verdicts: Verdicts, reasons: Verdicts, settings: IdentificationSettings
) -> dict[str, Any]:
    return (
        _candidate_values(evidence.candidates)
        | _pole_values(evidence.poles)
        | {
            "candidate_verdict": verdicts,
            "candidate_grade": _text(np.where(reasons == "", "firm", "tentative").tolist()),
            "candidate_grade_reason": reasons,
            "pole_verdict": judge_poles(evidence.poles, verdicts, settings.max_damping),
        }
    )


def finished_dataset(
    campaign: Campaign,
    surveyed: Surveyed,
    values: dict[str, Any],
    used: dict[str, Any],
    *,
    verdicts: Mapping[str, str] = VERDICTS,
    warnings: Sequence[str] = (),
    channels: list[Channel] | None = None,
) -> xr.Dataset:
    """The dataset of any method, from its candidates' and poles' `values` and the settings `used`.

    The spectrum is that of the spectral overview, unless `values` has one.
    """
    records, surveys, rate = surveyed.records, surveyed.surveys, common_rate(campaign)
    low, high = used["bands"][0]["min_frequency"], used["bands"][-1]["max_frequency"]
    channels, values = channels or merged_channels(records), dict(values)
    frequencies = values.pop("spectrum_frequency", None)
    if frequencies is None:
        frequencies, values["spectrum"] = singular_spectrum(surveys, surveyed.segment, rate, high)
    values |= {
        "setup_seconds": [record.n_rows / rate for record in records],
        "setup_valid_share": [survey.trend.count / survey.rows for survey in surveys],
    }
    coordinates = _channel_coordinates(channels) | {
        "setup": _text([record.setup.name for record in records]),
        "spectrum_frequency": ("spectrum_frequency", frequencies, {"units": "Hz"}),
        "axis": _text(["x", "y", "z"]),
    }
    peaks = _peaks(surveyed, rate)
    attributes = MODES_FORMAT.stamp() | {
        "name": campaign.name,
        "rate_hz": rate,
        "quantity": common_quantity([channel.quantity for channel in channels]),
        "settings": used,
        "verdicts": dict(verdicts),
        "findings": [
            {"setup": setup.name, **asdict(finding)}
            for setup in campaign.setups
            for finding in setup.findings
        ],
        "peaks": [peak for peak in peaks if low < peak["frequency_hz"] < high],
        "record_warnings": [*warnings, *surveyed.warnings],
    }
    dataset = xr.Dataset(declared(values), coordinates, attributes)
    return with_modes(with_geometry(dataset, campaign.geometry))


def _candidate_values(table: CandidateTable) -> dict[str, Any]:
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
        "repeat_share": table.repeat_share,
        "added_by_user": np.zeros(len(table.value), bool),
        "setup_frequency": table.setup_frequency,
        "setup_frequency_std": table.setup_frequency_std,
        "setup_moved": frequency_moves(table.setup_frequency, table.setup_frequency_std),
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


def settings_used(analysis: PoleAnalysis, settings: IdentificationSettings) -> dict[str, Any]:
    first = analysis.surveyed.records[0]
    inputs = [first.channels[column].name for column in first.roles.inputs]
    tunable = ("max_frequency", "decimation", "block_rows", "past_channels", "max_order")
    return {
        "method": "ssi",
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
            for band, max_order in zip(analysis.bands, analysis.evidence.max_orders, strict=True)
        ],
    }


def _peaks(surveyed: Surveyed, rate: float) -> list[dict[str, Any]]:
    """The clear peaks of the spectrum, at references and roving sensors, that no input has."""
    peaks, n_bins = [], len(bin_edges(surveyed.segment)) - 1

    def of_role(kind: str) -> SpectralPeaks:
        pairs = [
            (survey, getattr(record.roles, kind))
            for survey, record in zip(surveyed.surveys, surveyed.records, strict=True)
            # The setups of a chain are surveyed apart, and may differ in their spectral lines.
            if getattr(record.roles, kind) and len(survey.power) == n_bins
        ]
        if not pairs:
            return SpectralPeaks(*np.zeros((3, 0)))
        return pooled_peaks([s for s, _ in pairs], [c for _, c in pairs], surveyed.segment)

    driven = of_role("inputs")
    for kind in ("references", "moving"):
        found = of_role(kind)
        worth = found.energy > _WORTH_A_WARNING * found.energy.max(initial=0)
        worth &= ~under_peaks(driven.frequency, 0 * driven.width, found.frequency, found.width).any(
            0
        )
        peaks += [
            {"frequency_hz": rate * at, "width_hz": rate * width, "roving": kind == "moving"}
            for at, width in np.column_stack([found.frequency, found.width])[worth].tolist()
        ]
    return peaks


def _text(values: list[str]) -> np.ndarray:
    """Strings of any length, which zarr stores in a stable form."""
    return np.array(values, object)
