"""Identify modes by EFDD or pLSCF: the graph, from the same lag sums as SSI, and the result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from eigenwatch.catalog.channels.references import common_rate
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.runner import Runner
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex
from eigenwatch.tasks.identification.frequency_domain import (
    candidates,
    plscf,
    residues,
    spectra,
    tables,
)
from eigenwatch.tasks.identification.frequency_domain.close_modes import part_close_modes
from eigenwatch.tasks.identification.frequency_domain.examination import examine
from eigenwatch.tasks.identification.frequency_domain.suspicions import out_of_phase
from eigenwatch.tasks.identification.planning import FrequencyBand, plan_bands
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.signal.decimation import decimated_length
from eigenwatch.tasks.subspace.shapes import derivatives_to_common
from eigenwatch.workflows.common.channels import merged_channels
from eigenwatch.workflows.common.covariances import LagSumPlan, add_lag_sums
from eigenwatch.workflows.common.records import pieces_per_task
from eigenwatch.workflows.common.survey import Surveyed
from eigenwatch.workflows.identification.dataset import finished_dataset

# A mode too weak for the spectral overview may lie this far below the top of its band.
_SLOWEST_UNSEEN = 8.0


@dataclass(frozen=True)
class _Plan:
    """What is done in one band. `max_order` is pLSCF's, and None for EFDD."""

    band: FrequencyBand
    n_lags: int
    max_order: int | None
    search: candidates.Search


def identify_in_frequency(
    campaign: Campaign,
    surveyed: Surveyed,
    settings: IdentificationSettings,
    runner: Runner,
    chunk_rows: int | None = None,
) -> tuple[xr.Dataset, bool]:
    """The modes, and whether a sensor seems to have a wrong gain or clock."""
    _refuse_other_methods_settings(surveyed, settings)
    plans, graph = _plans(surveyed, common_rate(campaign), settings), Graph()
    pieces = pieces_per_task(surveyed.records * len(plans), runner.n_threads)
    wanted = [_add_band(graph, surveyed, plan, chunk_rows, pieces) for plan in plans]
    values = tables.join_columns(runner.compute(graph, wanted, "Identifying modes"))
    firm = values["candidate_grade"] == "firm"
    shapes, std = values["candidate_shape"][firm].T, values["candidate_shape_imag_std"][firm].T
    suspect = bool(values.pop("references_changed").any()) or out_of_phase(shapes, std)
    if not settings.uncertainty:
        for name in ("frequency", "damping", "shape_real", "shape_imag"):
            values[f"candidate_{name}_std"] = np.nan * values[f"candidate_{name}_std"]
    top = plans[-1].band
    values["setup_level"] = [layout.level for layout in top.layouts]
    if settings.max_frequency and settings.max_frequency > top.high_hz:
        note = f"the sampling rate allows modes up to {top.high_hz:.4g} Hz only"
        surveyed = replace(surveyed, warnings=[*surveyed.warnings, note])
    used = _settings_used(plans, settings)
    return finished_dataset(campaign, surveyed, values, used, verdicts=tables.VERDICTS), suspect


def _refuse_other_methods_settings(surveyed: Surveyed, settings: IdentificationSettings) -> None:
    default = IdentificationSettings()
    foreign = {
        "--inputs": bool(surveyed.records[0].roles.inputs),
        "--block-rows": settings.block_rows is not None,
        "--weighting": settings.weighting != default.weighting,
        "--order-step": settings.order_step != default.order_step,
        "--max-order": settings.max_order is not None and settings.method == "efdd",
    }
    for flag in (flag for flag, given in foreign.items() if given):
        raise InputError(
            f"{flag} has no meaning for --method {settings.method}; leave it out, or use ssi"
        )


def _plans(surveyed: Surveyed, rate: float, settings: IdentificationSettings) -> list[_Plan]:
    records, surveys, segment = surveyed.records, surveyed.surveys, surveyed.segment
    roles, lengths = [r.roles for r in records], [r.n_rows for r in records]
    plans = []
    for band in plan_bands(surveys, roles, lengths, segment, rate, settings):
        if band.low_hz >= band.high_hz:
            raise InputError(
                f"{records[0].place}: its rate allows modes up to {band.high_hz:.4g} Hz only; "
                "lower --min-frequency or --decimation"
            )
        unseen = max(band.high_hz / _SLOWEST_UNSEEN, band.low_hz)
        slowest = band.peaks_hz[band.peaks_hz > band.low_hz].min(initial=unseen)
        sizes = [decimated_length(n_rows, band.decimation) for n_rows in lengths]
        if min(sizes) < spectra.FEWEST_SAMPLES:
            raise InputError(
                f"{records[np.argmin(sizes)].place}: {min(sizes):,} samples at {band.rate_hz:g} Hz "
                "are too short a record for a spectrum; lower --decimation"
            )
        n_lags, order = spectra.count_lags(band.rate_hz / slowest, sizes), None
        if settings.method == "plscf":
            order = _highest_order(len(band.layouts[0].anchors), n_lags, settings.max_order)
        low, high = (2 * np.pi * each / band.rate_hz for each in (band.low_hz, band.high_hz))
        plans.append(_Plan(band, n_lags, order, candidates.Search(low, high, settings.max_damping)))
    return plans


def _highest_order(n_references: int, n_lags: int, wanted: int | None) -> int:
    most = plscf.order_limit(n_references, n_lags)
    if wanted is not None and wanted > most:
        raise InputError(
            f"--max-order is {wanted}, but these records allow pLSCF's polynomials an order of "
            f"{most} at most; lower it"
        )
    return wanted or plscf.highest_order(n_references, n_lags)


def _add_band(
    graph: Graph, surveyed: Surveyed, plan: _Plan, chunk_rows: int | None, pieces: int
) -> TaskRef:
    add, band, search, records = graph.add, plan.band, plan.search, surveyed.records
    n_blocks, setups = spectra.count_blocks(len(records)), []
    summing = LagSumPlan(band.decimation, plan.n_lags, n_blocks, chunk_rows, pieces)
    for record, survey, maps in zip(records, surveyed.surveys, band.layouts, strict=True):
        # EFDD needs the covariances with the references alone.
        past = maps.past if plan.max_order else maps.past[: len(maps.anchors)]
        sums = add_lag_sums(graph, record, survey.trend, past, summing)
        setups.append(add("covariances", spectra.SetupLags.of, sums, maps))
    each = [add("spectra", spectra.setup_spectra, lags) for lags in setups]
    pooled = add("join-spectra", spectra.join_spectra, each)
    if plan.max_order is None:
        peaks = add("singular-values", candidates.efdd_proposals, pooled, search)
        found = add("close-modes", part_close_modes, peaks, pooled, search)
    else:
        limits, orders = (search.low, search.high), plscf.orders_to_try(plan.max_order)
        normal = [
            add("normal-equations", plscf.normal_equations, lags, plan.max_order, limits)
            for lags in setups
        ]
        found = add("poles", candidates.plscf_proposals, normal, orders, pooled, search)
    filters = add("lag-filters", _filters, found, pooled)
    shapes = [add("residues", _residues, lags, filters, found) for lags in setups]
    examined = add("examine", examine, found, pooled, search)
    derivatives = derivatives_to_common([c.quantity for c in merged_channels(records)])
    parts = (found, examined, shapes, pooled, search, band, derivatives)
    return add("evidence", tables.band_columns, *parts)


def _filters(found: candidates.Proposals, pooled: spectra.Spectra) -> Complex:
    neighbours = [found.neighbours(k, pooled) for k in range(len(found.kept))]
    return residues.lag_filters(found.chosen.value, neighbours, pooled.n_lags)


def _residues(
    lags: spectra.SetupLags, filters: Complex, found: candidates.Proposals
) -> residues.Residues:
    return residues.setup_residues(lags, filters, found.weights)


def _settings_used(plans: list[_Plan], settings: IdentificationSettings) -> dict[str, Any]:
    tunable = ["max_frequency", "decimation", "past_channels"]
    tunable += ["max_order"] if settings.method == "plscf" else []
    return {
        "method": settings.method,
        "max_damping": float(settings.max_damping),
        "uncertainty": bool(settings.uncertainty),
        "inputs": [],
        "input_approach": None,
        "chosen_from_data": [name for name in tunable if getattr(settings, name) is None],
        "bands": [_band_settings(plan) for plan in plans],
    }


def _band_settings(plan: _Plan) -> dict[str, Any]:
    band, layouts = plan.band, plan.band.layouts
    return {
        "min_frequency": float(band.low_hz),
        "max_frequency": float(band.high_hz),
        "decimation": int(band.decimation),
        "lags": int(plan.n_lags),
        "resolution_hz": float(band.rate_hz / (2 * plan.n_lags)),
        "past_channels": max(
            len(each.past if plan.max_order else each.anchors) for each in layouts
        ),
    } | ({"max_order": int(plan.max_order)} if plan.max_order else {})
