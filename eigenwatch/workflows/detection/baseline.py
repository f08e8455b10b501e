"""Learn the healthy state of a structure from one record or many."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar, Unpack

import numpy as np
import xarray as xr
from scipy import special

from eigenwatch.catalog.campaigns.temperatures import Temperatures, temperatures_of
from eigenwatch.catalog.results.baselines import encode_baseline
from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import Runner, connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.detection.baseline import (
    FEWEST_TO_CHECK,
    Baseline,
    held_out_p_values,
    learn_baseline,
    read_healthy,
    settle_band,
)
from eigenwatch.tasks.detection.estimate import ChangeEstimate, covariances_of
from eigenwatch.tasks.detection.planning import ModeBand, channel_projection, plan_mode_bands
from eigenwatch.tasks.detection.record_test import refine
from eigenwatch.tasks.detection.residual import Covariances
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, pole_of, unit_columns
from eigenwatch.tasks.subspace.shapes import derivatives_to_common, quantity_gains
from eigenwatch.workflows.common.fixed_sensors import (
    add_band_sums,
    aligned,
    check_length,
    open_monitored,
)
from eigenwatch.workflows.common.records import SetupRows
from eigenwatch.workflows.common.survey import survey_records
from eigenwatch.workflows.identification.identify import identify_surveyed

_MOST_IDENTIFIED, _MOST_POOLED = 8, 24
_WANTED_PARTS, _MOST_PARTS = 12, 500
_PART_BLOCKS = (32, 512)
_CHECK_ALPHA, _CHECK_CHANCE = 0.05, 0.01
_Item = TypeVar("_Item")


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
    """Learn the healthy state from `source`: records of the same sensors, as for `eigenwatch.open`.

    Of a campaign with references, only those are used. `eigenwatch.save` stores the result.

    min_frequency, max_frequency: the range of the modes to watch, in hertz.
    temperatures: each record's, in °C: numbers in order, a mapping from names, or a table's path.
    cluster, progress: as for `identify`.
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
        records = _alike(records, surveyed.records[0])
        covariance = sum(survey.band_covariance.sum(axis=0) for survey in surveyed.surveys)
        projection = channel_projection(np.asarray(covariance))
        start = signature_of(modes, projection)
        bands = plan_mode_bands(modes.frequency.values, len(projection), modes.attrs["rate_hz"])
        for record in records:
            check_length(record, bands)
        parts, owners = _parts(records, bands)
        learned = _learn(parts, projection, bands, start, degrees[owners], runner)
    return _described(learned, campaign, parts, modes, surveyed.warnings)


def signature_of(modes: xr.Dataset, projection: Real) -> Signature:
    poles = pole_of(modes.frequency.values, modes.damping.values)
    return Signature(poles, unit_columns(projection @ shapes_as_recorded(modes, poles)))


def shapes_as_recorded(modes: xr.Dataset, poles: Complex) -> Complex:
    """The shapes (channel, mode) with each channel in its own quantity again."""
    quantities = modes.channel_quantity.values.tolist()
    return modes["shape"].values.T / quantity_gains(poles, derivatives_to_common(quantities))


def _alike(records: Sequence[SetupRows], first: SetupRows) -> list[SetupRows]:
    names = [channel.name for channel in first.channels]
    return [aligned(record, names, first.setup.rate_hz, first.place) for record in records]


def evenly(items: Sequence[_Item], most: int) -> list[_Item]:
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _parts(
    records: Sequence[SetupRows], bands: Sequence[ModeBand]
) -> tuple[list[SetupRows], list[int]]:
    """Long records in parts, so that one is enough to see conditions change and to check itself."""
    shortest, longest = (max(band.rows_for(n) for band in bands) for n in _PART_BLOCKS)
    total = sum(record.n_rows for record in records)
    length = max(np.clip(total / _WANTED_PARTS, shortest, longest), total / _MOST_PARTS)
    parts, owners = [], []
    for k, record in enumerate(records):
        count = max(int(record.n_rows / length + 1e-9), 1)
        edges = np.linspace(0, record.n_rows, count + 1).astype(int)
        parts += [replace(record, window=range(start, stop)) for start, stop in pairwise(edges)]
        owners += [k] * count
    return parts, owners


def _learn(
    parts: Sequence[SetupRows],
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
    return learn_baseline(projection, results[: len(bands)], by_part, temperatures)


def _fit(sums: BlockSums, start: Signature, rate_hz: float) -> tuple[Covariances, ChangeEstimate]:
    return covariances_of(sums, rate_hz), refine(sums, start, rate_hz)


def _described(
    learned: Baseline,
    campaign: Campaign,
    parts: Sequence[SetupRows],
    modes: xr.Dataset,
    warnings: list[str],
) -> xr.Dataset:
    population, rate = learned.population, modes.attrs["rate_hz"]
    aspects = (population.frequency, population.damping)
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
    by_temperature = learned.population_by_temperature.kinked is not None
    held_out = [held_out_p_values(learned.records, None)]
    held_out.append(
        held_out_p_values(learned.records, learned.temperatures) if by_temperature else held_out[0]
    )
    channels = {
        name: modes[name].variable for name in modes.coords if "channel" in modes[name].dims
    }
    dataset = encode_baseline(learned).assign(declared(summary)).assign_coords(channels)
    dataset = dataset.assign(
        record_seconds=("record", [part.n_rows / rate for part in parts], {"units": "s"}),
        record_p_value=("record", held_out[0]),
        record_p_value_by_temperature=("record", held_out[1]),
    )
    names = np.array([part.setup.name for part in parts], object)
    return dataset.assign_coords(
        mode=modes.mode.values, record_name=("record", names)
    ).assign_attrs(
        name=campaign.name,
        rate_hz=rate,
        hidden_conditions=population.n_hidden,
        by_temperature=by_temperature,
        findings=modes.attrs["findings"],
        warnings=[*warnings, *_self_check(learned, held_out[1], summary["frequency"])],
    )


def _self_check(learned: Baseline, p_values: Real, frequencies: Real) -> list[str]:
    warnings, n = [], len(p_values)
    alarms = int(np.sum(p_values < _CHECK_ALPHA))
    if n < FEWEST_TO_CHECK:
        warnings.append(
            "there is too little data for the baseline to check itself, and its own error will "
            "blunt the damage test; give several times as much as a tested record has"
        )
    elif alarms and special.bdtrc(alarms - 1, n, _CHECK_ALPHA) < _CHECK_CHANCE:
        warnings.append(
            f"{alarms} of {n} held-out parts of the healthy records alarm at the 5 % level; give "
            "more records with --temperatures, or test with --threshold histogram"
        )
    known = np.isfinite(learned.temperatures).all()
    if known and learned.population_by_temperature.kinked is None:
        warnings.append(
            "there are too few different temperatures to learn their effect; they serve only to "
            "match records with baselines"
        )
    faint = np.mean([record.clarity < MIN_CLARITY for record in learned.records], axis=0)
    return warnings + [
        f"the mode at {frequencies[k]:.4g} Hz is too faint to be tested in {faint[k]:.0%} of the "
        "healthy records"
        for k in np.flatnonzero(faint >= 0.5)
    ]
