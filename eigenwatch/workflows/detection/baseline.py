"""Learn the healthy state of a structure from one record or many."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar, Unpack

import numpy as np
import xarray as xr

from eigenwatch.catalog.campaigns.temperatures import Temperatures, temperatures_of
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import Runner, connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.detection.baseline import Baseline, learn_baseline, read_healthy, settle_band
from eigenwatch.tasks.detection.estimate import ChangeEstimate, covariances_of
from eigenwatch.tasks.detection.fitting import record_poles
from eigenwatch.tasks.detection.planning import (
    AMPLE_BLOCKS,
    ModeBand,
    channel_projection,
    plan_mode_bands,
    with_room,
)
from eigenwatch.tasks.detection.record_test import refine
from eigenwatch.tasks.detection.reliability import Poles, choose_modes
from eigenwatch.tasks.detection.residual import Covariances
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.identification.repetition import under_peaks
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.tasks.subspace.modal import frequency_of, pole_of, unit_columns
from eigenwatch.tasks.subspace.shapes import derivatives_to_common, quantity_gains
from eigenwatch.workflows.common.fixed_sensors import (
    add_band_sums,
    aligned,
    check_length,
    open_monitored,
)
from eigenwatch.workflows.common.reading import reads_on_cluster
from eigenwatch.workflows.common.records import SetupRows
from eigenwatch.workflows.common.steady_lines import steady_line_variables
from eigenwatch.workflows.common.survey import survey_records
from eigenwatch.workflows.detection.baseline_dataset import baseline_dataset
from eigenwatch.workflows.identification.identify import identify_surveyed
from eigenwatch.workflows.identification.mode_warnings import firm_modes

# More records than these change the identified modes and the filters too little for their cost.
_MOST_IDENTIFIED, _MOST_POOLED = 8, 24
# Twelve parts give the scatter to a fifth. A part needs ample blocks to know its own variance.
_WANTED_PARTS, _MOST_PARTS = 12, 500
_PART_BLOCKS = (AMPLE_BLOCKS, 512)
_EVEN = 0.2  # A record that is little longer than a part is not cut in two.
_STRONG = 0.25  # Of the largest energy: half of the amplitude.
_Item = TypeVar("_Item")


@reads_on_cluster
def baseline(
    source: Source,
    *,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
    temperatures: Temperatures = None,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Learn the healthy state of a structure, and how much its healthy records scatter.

    Parameters
    ----------
    source
        Healthy records of the same sensors in the order of time, as for `eigenwatch.open`. Of a
        campaign with references, only the references are used.
    min_frequency, max_frequency
        The range of the modes to watch, in hertz.
    temperatures
        Each record's temperature in °C: numbers in order, a mapping from names, or a table's path.
    cluster, progress
        As for `identify`.
    **options
        How to read the records, as for `eigenwatch.open`.

    Returns
    -------
    The baseline, which `eigenwatch.save` stores. `detectable_frequency_change` is the smallest
    change of each mode that a record would show, and `attrs["self_check"]` says how the baseline
    did on its own records.

    Examples
    --------
    >>> healthy = ew.baseline(record, rate_hz=20)
    >>> healthy.frequency.values.round(1)
    array([2., 5.])
    """
    settings = IdentificationSettings(min_frequency=min_frequency, max_frequency=max_frequency)
    campaign, records = open_monitored(source, options)
    degrees = temperatures_of(campaign.setups, temperatures)
    records = _alike(records, records[0])
    with connect(cluster, progress=progress) as runner:
        surveyed = survey_records(evenly(records, _MOST_IDENTIFIED), runner)
        sample = replace(campaign, setups=tuple(record.setup for record in surveyed.records))
        modes = identify_surveyed(sample, surveyed, settings, runner)
        if not modes.sizes["mode"]:
            raise InputError(
                f"{records[0].place}: no mode stands clear of the noise, so there is nothing to "
                "watch; look at it with `identify`"
            )
        if (firm := firm_modes(modes)).any():  # A short record may have tentative modes only.
            modes = modes.isel(mode=firm | _strong(modes))
        records = _alike(records, surveyed.records[0])
        covariance = sum(survey.bands.total() for survey in surveyed.surveys)
        projection = channel_projection(np.asarray(covariance))
        identified = signature_of(modes, projection)
        bands = _plan(records, projection, identified)
        poles = _poles_of_parts(records, projection, bands, runner)
        if (roomy := _with_room(bands, poles, records, projection)) is not bands:
            poles = _poles_of_parts(records, projection, roomy, runner)
        chosen = choose_modes(identified, [band.modes for band in bands], poles)
        start = identified[chosen.kept].moved(chosen.change)
        rising = np.argsort(np.abs(start.poles))
        bands = _with_room(_plan(records, projection, start[rising]), poles, records, projection)
        parts, sources = _parts(records, bands)
        learned = _learn(parts, sources, projection, bands, start[rising], degrees, runner)
    left_out = [
        {"frequency_hz": float(modes.frequency[k]), "reason": reason}
        for k, reason in sorted(chosen.reasons.items())
    ]
    kept = modes.isel(mode=chosen.kept[rising])
    dataset = baseline_dataset(learned, campaign, parts, kept, left_out, surveyed.warnings)
    return dataset.assign(steady_line_variables(records, projection, float(kept.frequency.min())))


def signature_of(modes: xr.Dataset, projection: Real) -> Signature:
    poles = pole_of(modes.frequency.values, modes.damping.values)
    return Signature(poles, unit_columns(projection @ shapes_as_recorded(modes, poles)))


def shapes_as_recorded(modes: xr.Dataset, poles: Complex) -> Complex:
    """The shapes (channel, mode) with each channel in its own quantity again."""
    quantities = modes.channel_quantity.values.tolist()
    return modes["shape"].values.T / quantity_gains(poles, derivatives_to_common(quantities))


def _strong(modes: xr.Dataset) -> Mask:
    """The modes that hold much of the motion, and have a peak of the spectrum to themselves.

    A minute of data or a few blows can leave a wing's main mode tentative, and so unwatched.
    """
    frequency, damping = modes.frequency.values, modes.damping.values
    peaks = [[peak[key] for peak in modes.attrs["peaks"]] for key in ("frequency_hz", "width_hz")]
    under = under_peaks(frequency, damping, *np.array(peaks))
    energy = (
        np.interp(frequency, modes.spectrum_frequency, modes.spectrum[:, 0]) * frequency * damping
    )
    alone = (under & (under.sum(axis=0) == 1)).any(axis=1)
    return np.asarray(alone & (energy > _STRONG * energy.max()))


def _alike(records: Sequence[SetupRows], first: SetupRows) -> list[SetupRows]:
    names = [channel.name for channel in first.channels]
    return [aligned(record, names, first.setup.rate_hz, first.place) for record in records]


def evenly(items: Sequence[_Item], most: int) -> list[_Item]:
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _parts(
    records: Sequence[SetupRows], bands: Sequence[ModeBand]
) -> tuple[list[SetupRows], Indices]:
    """Long records in parts, so that one is enough to see conditions change and to check itself."""
    shortest, longest = (max(band.rows_for(n) for band in bands) for n in _PART_BLOCKS)
    total = sum(record.n_rows for record in records)
    length = max(np.clip(total / _WANTED_PARTS, shortest, longest), total / _MOST_PARTS)
    parts, owners = [], []
    for k, record in enumerate(records):
        count = max(min(math.ceil(record.n_rows / length - _EVEN), record.n_rows // shortest), 1)
        edges = np.linspace(0, record.n_rows, count + 1).astype(int)
        parts += [replace(record, window=range(start, stop)) for start, stop in pairwise(edges)]
        owners += [k] * count
    return parts, np.array(owners)


def _plan(records: Sequence[SetupRows], projection: Real, modes: Signature) -> list[ModeBand]:
    rate, longest = records[0].setup.rate_hz, max(record.n_rows for record in records)
    bands = plan_mode_bands(frequency_of(modes.poles), len(projection), rate, longest)
    for record in records:
        check_length(record, bands)
    return bands


def _with_room(
    bands: list[ModeBand],
    poles: Sequence[Sequence[Poles]],
    records: Sequence[SetupRows],
    projection: Real,
) -> list[ModeBand]:
    """`bands` itself if the records' `poles` (band, record) call for no more block rows."""
    shortest, roomy = min(record.n_rows for record in records), []
    for band in bands:
        nyquist = records[0].setup.rate_hz / band.decimation / 2
        seen = [[np.sum(frequency_of(own) < nyquist) for own, _ in each] for each in poles]
        roomy.append(with_room(band, np.median(seen, axis=1).max(), len(projection), shortest))
    return bands if all(a.n_lags == b.n_lags for a, b in zip(bands, roomy, strict=True)) else roomy


def _poles_of_parts(
    records: Sequence[SetupRows], projection: Real, bands: Sequence[ModeBand], runner: Runner
) -> list[list[Poles]]:
    """As (band, part), to compare the identified modes with."""
    graph = Graph()
    rates = [records[0].setup.rate_hz / band.decimation for band in bands]
    wanted = [
        graph.add("poles", _poles, sums, rate, len(band.modes))
        for part in evenly(_parts(records, bands)[0], _MOST_POOLED)
        for band, rate, sums in zip(
            bands, rates, add_band_sums(graph, part, projection, bands), strict=True
        )
    ]
    found = runner.compute(graph, wanted, "Choosing the modes")
    return [found[k :: len(bands)] for k in range(len(bands))]


def _poles(sums: BlockSums, rate_hz: float, n_modes: int) -> Poles:
    return record_poles(covariances_of(sums, rate_hz).correlations(), 2 * n_modes)


def _learn(
    parts: Sequence[SetupRows],
    sources: Indices,
    projection: Real,
    bands: Sequence[ModeBand],
    start: Signature,
    temperatures: Real,
    runner: Runner,
) -> Baseline:
    graph = Graph()
    sums = [add_band_sums(graph, part, projection, bands) for part in parts]
    models = []
    for k, band in enumerate(bands):
        own, rate = start[band.modes], parts[0].setup.rate_hz / band.decimation
        fits = [graph.add("fit", _fit, each[k], own, rate) for each in evenly(sums, _MOST_POOLED)]
        models.append(graph.add("filters", settle_band, band, own, fits))
    readings = [
        graph.add("scores", read_healthy, each, model)
        for part in sums
        for each, model in zip(part, models, strict=True)
    ]
    results = runner.compute(graph, [*models, *readings], "Learning the healthy state")
    by_part = [results[k : k + len(bands)] for k in range(len(bands), len(results), len(bands))]
    derivatives = derivatives_to_common([channel.quantity for channel in parts[0].channels])
    about = (temperatures[sources], sources, derivatives)
    return learn_baseline(projection, results[: len(bands)], by_part, *about)


def _fit(sums: BlockSums, start: Signature, rate_hz: float) -> tuple[Covariances, ChangeEstimate]:
    return covariances_of(sums, rate_hz), refine(sums, start, rate_hz)
