"""Identify the modes of one setup or of a campaign."""

from dataclasses import replace
from typing import Unpack

import xarray as xr

from eigenwatch.catalog.channels.references import common_rate
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import Runner, connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.identification.covariances import lags_needed
from eigenwatch.tasks.identification.inputs import APPROACHES
from eigenwatch.tasks.identification.planning import (
    SAMPLES_PER_BLOCK_ROW,
    FrequencyBand,
    count_blocks,
    plan_bands,
)
from eigenwatch.tasks.identification.pole_tables import Evidence, join_bands
from eigenwatch.tasks.identification.settings import MAX_HANKEL_SIDE, IdentificationSettings
from eigenwatch.tasks.signal.decimation import decimated_length
from eigenwatch.tasks.subspace.shapes import derivatives_to_common
from eigenwatch.workflows.common.channels import merged_channels, open_records
from eigenwatch.workflows.common.covariances import LagSumPlan, add_covariances
from eigenwatch.workflows.common.records import SetupRows, pieces_per_task
from eigenwatch.workflows.common.survey import Surveyed, survey_records
from eigenwatch.workflows.identification.dataset import mode_dataset
from eigenwatch.workflows.identification.graph import add_evidence


def identify(
    source: Source,
    *,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
    inputs: Selection | None = None,
    input_approach: str | None = None,
    decimation: int | None = None,
    block_rows: int | None = None,
    past_channels: int | None = None,
    max_order: int | None = None,
    order_step: int = IdentificationSettings.order_step,
    max_damping: float = IdentificationSettings.max_damping,
    weighting: str = IdentificationSettings.weighting,
    uncertainty: bool = True,
    remove_harmonics: bool = False,
    chunk_rows: int | None = None,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Find the modes in `source`, which with `options` is whatever `eigenwatch.open` takes.

    Settings left at None are chosen from the data; `attrs["settings"]` has the values used.

    min_frequency, max_frequency: the range of modes wanted, in hertz.
    inputs: channels that measure an excitation, by name or position.
    input_approach: "input", "residual", "joint", "weighted" (default) or "ignore"; or "i" to "v".
    decimation: keep every n-th sample, after an anti-aliasing filter.
    block_rows: the length of past and future, in decimated samples.
    past_channels: how many channels or principal components form the past; 0 for the references.
    max_order, order_step: the model orders tried.
    max_damping: the ratio above which a pole is no mode.
    weighting: "cva", or "br" for the balanced realisation.
    uncertainty: compute standard deviations; without, they are NaN.
    remove_harmonics: first track and subtract machines' tones, drifting ones too;
        `attrs["removed_harmonics"]` lists them.
    chunk_rows: rows per task. It changes the result only by rounding.
    cluster: a cluster file, a scheduler's address, a Dask client or cluster, or `ClusterOptions`;
        by default the current client, or else a cluster embedded in this process.
    progress: show the dashboard's link and a progress bar on standard error.
    """
    if input_approach is not None and inputs is None:
        raise InputError("--input-approach needs the input channels; name them with --inputs")
    if chunk_rows is not None and chunk_rows < 1:
        raise InputError(f"chunk_rows is {chunk_rows!r}; it must be at least 1")
    approach = input_approach or IdentificationSettings.input_approach
    settings = IdentificationSettings(
        min_frequency=min_frequency,
        max_frequency=max_frequency,
        decimation=decimation,
        block_rows=block_rows,
        past_channels=past_channels,
        max_order=max_order,
        order_step=order_step,
        max_damping=max_damping,
        weighting=weighting,
        input_approach=APPROACHES.get(approach, approach),
        uncertainty=uncertainty,
    )
    campaign, records = open_records(source, inputs, options)
    common_rate(campaign)  # refuse before a cluster starts
    with connect(cluster, progress=progress) as runner:
        surveyed = survey_records(records, runner)
        about = {}
        if remove_harmonics:
            from eigenwatch.workflows.identification.remove_harmonics import (
                remove_tones,  # numba is slow to import
            )

            surveyed, about["removed_harmonics"] = remove_tones(surveyed, runner, max_frequency)
        modes = identify_surveyed(campaign, surveyed, settings, runner, chunk_rows)
        return modes.assign_attrs(about)


def identify_surveyed(
    campaign: Campaign,
    surveyed: Surveyed,
    settings: IdentificationSettings,
    runner: Runner,
    chunk_rows: int | None = None,
) -> xr.Dataset:
    records, rate = surveyed.records, common_rate(campaign)
    roles, lengths = [r.roles for r in records], [r.n_rows for r in records]
    bands = plan_bands(surveyed.surveys, roles, lengths, surveyed.segment, rate, settings)
    for band in bands:
        check_feasible(band, records)
    if settings.max_frequency and settings.max_frequency > bands[-1].high_hz:
        note = f"the sampling rate allows modes up to {bands[-1].high_hz:.4g} Hz only"
        surveyed = replace(surveyed, warnings=[*surveyed.warnings, note])
    evidence = _gather(surveyed, bands, settings, runner, chunk_rows)
    return mode_dataset(campaign, surveyed, bands, evidence, settings)


def _gather(
    surveyed: Surveyed,
    bands: list[FrequencyBand],
    settings: IdentificationSettings,
    runner: Runner,
    chunk_rows: int | None,
) -> Evidence:
    records, graph, wanted = surveyed.records, Graph(), []
    derivatives = derivatives_to_common([c.quantity for c in merged_channels(records)])
    n_threads, approach = runner.n_threads, settings.input_approach
    pieces = pieces_per_task(records * len(bands), n_threads)
    for band in bands:
        setups = []
        for record, survey, layout in zip(records, surveyed.surveys, band.layouts, strict=True):
            length = decimated_length(record.n_rows, band.decimation)
            n_blocks = count_blocks(length, band.block_rows, len(records))
            n_lags = lags_needed(band.block_rows)
            summing = LagSumPlan(band.decimation, n_lags, n_blocks, chunk_rows, pieces)
            setups.append(add_covariances(graph, record, survey.trend, layout, summing, approach))
        wanted.append(add_evidence(graph, setups, band, derivatives, settings, n_threads))
    return join_bands(runner.compute(graph, wanted, "Identifying modes"))


def check_feasible(band: FrequencyBand, records: list[SetupRows]) -> None:
    if band.low_hz >= band.high_hz:
        raise InputError(
            f"{records[0].place}: its rate allows modes up to {band.high_hz:.4g} Hz only; "
            "lower --min-frequency or --decimation"
        )
    for record, layout in zip(records, band.layouts, strict=True):
        length = decimated_length(record.n_rows, band.decimation)
        if length < SAMPLES_PER_BLOCK_ROW * band.block_rows:
            raise InputError(
                f"{record.place}: {length:,} samples at {band.rate_hz:g} Hz are too short a record "
                f"for {band.block_rows} block rows; lower --block-rows or --decimation"
            )
        side = band.block_rows * (len(layout.past) + len(record.roles.inputs))
        if side > MAX_HANKEL_SIDE:
            raise InputError(
                f"{record.place}: block rows × past channels is {side:,}, over the limit of "
                f"{MAX_HANKEL_SIDE:,}; lower --block-rows or --past-channels"
            )
