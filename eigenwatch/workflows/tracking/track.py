"""Follow a model's parameters through records with particle filters."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from eigenwatch.catalog.models.tracking import Model, read_model
from eigenwatch.catalog.results.files import Modes, save_result
from eigenwatch.catalog.results.tracks import TRACK_NAME, by_record, write_track_csv
from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster, ClusterOptions
from eigenwatch.cluster.runner import connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.tracking.filters import FILTERS
from eigenwatch.tasks.tracking.kernels.layout import KALMAN
from eigenwatch.tasks.tracking.settings import TrackingSettings
from eigenwatch.tasks.tracking.tuning import better_steps, rival_steps
from eigenwatch.workflows.common.output_folder import (
    REPORT_NAME,
    Content,
    check_folder,
    write_files,
)
from eigenwatch.workflows.tracking.dataset import track_dataset
from eigenwatch.workflows.tracking.devices import DEVICES, FilterRunner, choose_device
from eigenwatch.workflows.tracking.graph import (
    Prepared,
    TrackedRecord,
    add_likelihood,
    add_outcome,
    add_preparation,
)
from eigenwatch.workflows.tracking.records import Tracked, open_tracked

TRACK_FILES = (TRACK_NAME, "track.csv", REPORT_NAME)
_MOST_ROUNDS = 6
_LARGEST_CLOUD = 2**31  # bytes; a task holds several copies


def track(
    source: Source,
    model: Modes | Mapping[str, Any],
    *,
    filter: str = "decoupled",
    particles: int | None = None,
    seeds: int = 1,
    seed: int = 0,
    inputs: Selection | None = None,
    bandwidths: Sequence[float] | None = None,
    shrink: bool = True,
    decimation: int | None = None,
    segment: int | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    device: str = "auto",
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Track the parameters of `model` through each record of `source` by itself.

    `source` and `options` are whatever `eigenwatch.open` takes. `attrs["records"]` says how each
    record's columns were read, and which noise levels and steps were chosen.

    model: a MODEL.toml, a mapping with its keys, or the result of `identify` or its folder.
    filter: "decoupled" or "joint" interacting Kalman filter, "plain" or "convolution".
    particles: per bank, rounded up to a multiple of 16; 2,000 with Kalman filters, else 8,000.
    seeds: how many independent runs are pooled. seed: what their random numbers derive from.
    inputs: the channels that measure the excitation, or "none"; by default they are recognised.
    bandwidths: the convolution kernels' factors for parameters, state and observation.
    shrink: pull the convolution filter's particles toward their mean, which keeps their variance.
    decimation: keep every n-th sample, after filtering; by default only a modal model does.
    segment: samples per task. It does not change the result.
    checkpoints: a folder that keeps finished segments, from which the same call resumes.
    device: "cpu", "gpu", or "auto" for the GPUs if the workers have any.
    cluster, progress: as for `identify`.
    """
    factors = None if bandwidths is None else tuple(map(float, bandwidths))
    settings = TrackingSettings(
        filter, particles, seeds, seed, factors, shrink, decimation, segment
    )
    if device not in DEVICES:
        raise InputError(f"--device is {device!r}; choose from {', '.join(DEVICES)}")
    if checkpoints is None and isinstance(cluster, ClusterOptions):
        checkpoints = cluster.keep_stages
    folder = None if checkpoints is None else Path(checkpoints).resolve()
    if folder:
        check_folder(folder, (), overwrite=False)
    described = read_model(model)
    _check_size(described, settings)
    campaign, records = open_tracked(source, described, inputs, decimation, options)
    with connect(cluster, progress=progress) as runner:
        filters, graph = choose_device(runner, device, folder), Graph()
        where = filters.placement(len(records))
        wanted = [
            add_preparation(graph, each, settings, described.given, where) for each in records
        ]
        prepared = runner.compute(graph, wanted, "Estimating noise levels", checking=True)
        prepared = _with_best_steps(records, prepared, filters)
        prepared, outcomes = _run(records, prepared, filters)
    tuned = [each.tuned for each in prepared]
    return track_dataset(campaign, described, records, tuned, outcomes, filters.device)


def _check_size(model: Model, settings: TrackingSettings) -> None:
    n_states = 2 * len(model.structure.undamped_frequencies())
    numbers = n_states**2 if FILTERS[settings.filter] == KALMAN else 2 * n_states
    if (size := 8 * numbers * settings.n_particles) > _LARGEST_CLOUD:
        raise InputError(
            f"{model.origin}: {settings.n_particles:,} particles of this model take about "
            f"{size / 2**30:,.0f} GiB; lower --particles, and pool several --seeds instead"
        )


def _with_best_steps(
    records: list[Tracked], prepared: list[Prepared], filters: FilterRunner
) -> list[Prepared]:
    """Climb the likelihood of pilot runs. Each round fans out all records' untried neighbours."""
    known: list[dict[tuple[float, ...], float]] = [{} for _ in records]
    for _ in range(_MOST_ROUNDS):
        trials = []
        for index, (tracked, each) in enumerate(zip(records, prepared, strict=True)):
            if rivals := rival_steps(each.tuned, tracked.n_samples, tracked.n_opening):
                trials += [
                    (index, f) for f in (each.tuned.factors, *rivals) if f not in known[index]
                ]
        if not trials:
            break
        graph, where = Graph(), filters.placement(len(trials))
        wanted = [
            add_likelihood(graph, records[index], prepared[index].changed(factors=factors), where)
            for index, factors in trials
        ]
        found = filters.compute(graph, wanted, "Choosing the steps")
        for (index, factors), likelihood in zip(trials, found, strict=True):
            known[index][factors] = likelihood
        prepared = [
            each.changed(factors=better_steps(each.tuned.factors, tried, tracked.n_samples))
            for tracked, each, tried in zip(records, prepared, known, strict=True)
        ]
    return prepared


def _run(
    records: list[Tracked], prepared: list[Prepared], filters: FilterRunner
) -> tuple[list[Prepared], list[TrackedRecord]]:
    """A record whose clouds collapse is tried once more, with more slack."""

    def outcomes_of(runs: dict[int, Prepared], title: str) -> list[TrackedRecord]:
        graph, where = Graph(), filters.placement(len(runs) * prepared[0].tuned.settings.seeds)
        wanted = [add_outcome(graph, records[index], each, where) for index, each in runs.items()]
        return filters.compute(graph, wanted, title) if runs else []

    outcomes, prepared = outcomes_of(dict(enumerate(prepared)), "Tracking"), list(prepared)
    again = {
        index: Prepared(looser, each.key)
        for index, each in enumerate(prepared)
        if outcomes[index].estimate.collapsed.any() and (looser := each.tuned.with_more_slack())
    }
    for index, outcome in zip(again, outcomes_of(again, "Tracking with more slack"), strict=True):
        if outcome.estimate.collapsed.sum() < outcomes[index].estimate.collapsed.sum():
            prepared[index], outcomes[index] = again[index], outcome
    return prepared, outcomes


def write_track(
    result: xr.Dataset, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the result of `track` as zarr and CSV, and its HTML report, into `folder`."""
    from eigenwatch.report.pages.track import track_page

    check_folder(folder, TRACK_FILES, overwrite=overwrite)
    contents: list[Content] = [
        partial(save_result, result),
        partial(write_track_csv, result),
        track_page(result, by_record(result)),
    ]
    write_files(folder, dict(zip(TRACK_FILES, contents, strict=True)), overwrite=overwrite)
