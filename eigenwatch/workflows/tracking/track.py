"""`track` follows a model's parameters through records with particle filters."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Unpack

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
from eigenwatch.tasks.tracking.outcome import TrackedRecord
from eigenwatch.tasks.tracking.settings import Given, TrackingSettings
from eigenwatch.tasks.tracking.tuning import better_steps, rival_steps
from eigenwatch.text.places import absolute
from eigenwatch.workflows.common.output_folder import (
    REPORT_NAME,
    Content,
    check_folder,
    write_files,
)
from eigenwatch.workflows.common.reading import reads_on_cluster
from eigenwatch.workflows.tracking.dataset import FinishedRecord, track_dataset
from eigenwatch.workflows.tracking.devices import DEVICES, FilterRunner, choose_device
from eigenwatch.workflows.tracking.graph import Chain, add_likelihoods, add_outcomes
from eigenwatch.workflows.tracking.preparation import Prepared, add_lead_in, add_preparation
from eigenwatch.workflows.tracking.records import Tracked, open_tracked

TRACK_FILES = (TRACK_NAME, "track.csv", REPORT_NAME)
_MOST_ROUNDS = 6  # each may triple a step; no record has needed more
_LARGEST_SET = 2**31  # bytes; a task holds several copies


@reads_on_cluster
def track(
    source: Source,
    model: Modes | Mapping[str, object],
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
    """Follow the parameters of a model through each record by itself, with a particle filter.

    Parameters
    ----------
    source
        Whatever `eigenwatch.open` takes.
    model
        A MODEL.toml, a mapping with its keys, or the result of `identify` or its folder.
    filter
        "decoupled" or "joint" interacting Kalman filter, "plain" or "convolution".
    particles
        For each bank, rounded up to a multiple of 16: 2,000 with Kalman filters, else 8,000.
    seeds, seed
        How many independent runs are pooled, and what their random numbers derive from.
    inputs
        The channels that measure the excitation, or "none". By default they are recognised.
    bandwidths
        The convolution kernels' factors for parameters, state and observation.
    shrink
        Pull the convolution filter's particles toward their mean, which keeps their variance.
    decimation
        Keep every n-th sample, after filtering. By default only a modal model does.
    segment
        The samples in one task. It does not change the result.
    checkpoints
        A folder that keeps finished segments, from which the same call resumes.
    device
        "cpu", "gpu", or "auto" for the GPUs if the workers have any that pass a trial.
    cluster, progress
        As for `identify`.
    **options
        As for `eigenwatch.open`.

    Returns
    -------
    The estimates along `time`. `unexplained` marks where the model does not explain the record, and
    `attrs["records"]` says how each record's columns were read and which noise was assumed.

    Examples
    --------
    >>> result = ew.track(record[:600], modes, rate=20, particles=256)
    >>> result.frequency[-1].values.round()
    array([2., 5.])
    """
    factors = None if bandwidths is None else tuple(map(float, bandwidths))
    settings = TrackingSettings(
        filter, particles, seeds, seed, factors, shrink, decimation, segment
    )
    if device not in DEVICES:
        raise InputError(f"--device is {device!r}; choose from {', '.join(DEVICES)}")
    if checkpoints is None and isinstance(cluster, ClusterOptions):
        checkpoints = cluster.keep_stages
    folder = None if checkpoints is None else absolute(checkpoints)
    if folder:
        check_folder(folder, (), overwrite=False)
    described = read_model(model)
    check_size(described, settings)
    campaign, records = open_tracked(source, described, inputs, decimation, options)
    with connect(cluster, progress=progress) as runner:
        filters = choose_device(runner, device, folder)
        prepared = _prepare(records, described.given, settings, filters)
        filters = filters.proven(
            [
                Chain(tracked, each, plan)
                for tracked, each in zip(records, prepared, strict=True)
                for plan in (each.tuned.plan(0), each.tuned.pilot_plan())
            ]
        )
        prepared = _with_best_steps(records, prepared, filters)
        prepared, outcomes = _run(records, prepared, filters)
    finished = [
        FinishedRecord(tracked.matched, each.tuned, outcome)
        for tracked, each, outcome in zip(records, prepared, outcomes, strict=True)
    ]
    placement = {"device": filters.device, "why_no_gpu": filters.why_no_gpu}
    result = track_dataset(campaign.name, described, finished, placement)
    result.attrs["findings"] = [
        {"setup": setup.name, **asdict(finding)}
        for setup in campaign.setups
        for finding in setup.findings
    ]
    result.attrs["warnings"] += filters.warnings
    return result


def check_size(model: Model, settings: TrackingSettings) -> None:
    n_states = 2 * len(model.structure.undamped_frequencies())
    numbers = n_states**2 if FILTERS[settings.filter] == KALMAN else 2 * n_states
    if (size := 8 * numbers * settings.n_particles) > _LARGEST_SET:
        raise InputError(
            f"{model.origin}: {settings.n_particles:,} particles of this model take about "
            f"{size / 2**30:,.0f} GiB; lower --particles, and pool several --seeds instead"
        )


def _prepare(
    records: list[Tracked], given: Given, settings: TrackingSettings, filters: FilterRunner
) -> list[Prepared]:
    graph, runner = Graph(), filters.runner
    wanted = [add_lead_in(graph, each) for each in records]
    lead_ins = runner.compute(graph, wanted, "Finding the shaking", checking=True)
    graph, threads = Graph(), filters.placement(len(records)).threads
    wanted = [
        add_preparation(graph, each, lead_in, settings, given, threads, filters.checkpoints)
        for each, lead_in in zip(records, lead_ins, strict=True)
    ]
    return runner.compute(graph, wanted, "Estimating noise levels", checking=True)


def _with_best_steps(
    records: list[Tracked], prepared: list[Prepared], filters: FilterRunner
) -> list[Prepared]:
    """Climb the likelihood of pilot runs. Each round fans out all records' untried neighbours."""
    known: list[dict[tuple[float, ...], float]] = [{} for _ in records]
    for _ in range(_MOST_ROUNDS):
        trials = []
        for index, (tracked, each) in enumerate(zip(records, prepared, strict=True)):
            if rivals := rival_steps(each.tuned, tracked.n_samples):
                trials += [
                    (index, f) for f in (each.tuned.factors, *rivals) if f not in known[index]
                ]
        if not trials:
            break
        graph = Graph()
        runs = [(records[index], prepared[index].changed(factors=f)) for index, f in trials]
        wanted = add_likelihoods(graph, runs, filters.placement(len(trials)))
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
    """A record whose particles collapse is tried once more, with more added noise."""

    def outcomes_of(runs: dict[int, Prepared], title: str) -> list[TrackedRecord]:
        if not runs:
            return []
        graph, where = Graph(), filters.placement(len(runs) * prepared[0].tuned.settings.seeds)
        wanted = add_outcomes(graph, [(records[k], each) for k, each in runs.items()], where)
        return filters.compute(graph, wanted, title)

    outcomes, prepared = outcomes_of(dict(enumerate(prepared)), "Tracking"), list(prepared)
    again = {
        index: Prepared(looser, each.key)
        for index, each in enumerate(prepared)
        if outcomes[index].estimate.collapsed.any() and (looser := each.tuned.with_more_noise())
    }
    for index, outcome in zip(again, outcomes_of(again, "Tracking with more noise"), strict=True):
        if outcome.estimate.collapsed.sum() < outcomes[index].estimate.collapsed.sum():
            prepared[index], outcomes[index] = again[index], outcome
    return prepared, outcomes


def write_track(
    result: xr.Dataset, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the result of `track` as zarr and CSV, with its HTML report.

    Parameters
    ----------
    result
        What `track` gave.
    folder
        Where `track.zarr`, `track.csv` and `report.html` go.
    overwrite
        Replace those that are already there.

    Examples
    --------
    >>> ew.write_track(ew.track(record[:300], modes, rate=20, particles=64), "tracked")
    >>> sorted(path.name for path in Path("tracked").iterdir())
    ['report.html', 'track.csv', 'track.zarr']
    """
    from eigenwatch.report.pages.track import track_page

    check_folder(folder, TRACK_FILES, overwrite=overwrite)
    contents: list[Content] = [
        partial(save_result, result),
        partial(write_track_csv, result),
        track_page(result, by_record(result)),
    ]
    write_files(folder, dict(zip(TRACK_FILES, contents, strict=True)), overwrite=overwrite)
