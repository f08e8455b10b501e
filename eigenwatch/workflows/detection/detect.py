"""Test records for a change from a baseline."""

import math
import os
from collections.abc import Collection, Sequence
from typing import Unpack

import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from eigenwatch.catalog.campaigns.temperatures import Temperatures, temperatures_of
from eigenwatch.catalog.results.baselines import BaselineSource
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import Runner, connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.detection.baseline import Baseline
from eigenwatch.tasks.detection.outcome import assess_together
from eigenwatch.tasks.detection.sensor_faults import SensorFault
from eigenwatch.tasks.detection.spectra import level_spectrum
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.workflows.common.fixed_sensors import (
    add_column_sums,
    check_alpha,
    gaps_error,
    has_enough_rows,
    open_monitored,
)
from eigenwatch.workflows.common.reading import reads_on_cluster
from eigenwatch.workflows.common.records import SetupRows
from eigenwatch.workflows.common.survey import survey_records
from eigenwatch.workflows.detection.dataset import (
    TestedRecord,
    damage_dataset,
    spectrum_lines,
    with_together,
)
from eigenwatch.workflows.detection.healthy import Healthy as Healthy
from eigenwatch.workflows.detection.healthy import open_baselines, outcome_of
from eigenwatch.workflows.detection.localise import model_sensitivity, with_elements

THRESHOLDS = ("theory", "histogram")


@reads_on_cluster
def detect(
    source: Source,
    *,
    baseline: BaselineSource | Sequence[BaselineSource],
    alpha: float = 0.01,
    threshold: str = "theory",
    temperatures: Temperatures = None,
    model: str | os.PathLike[str] | None = None,
    together: bool = False,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Test each record for a change of the structure since a baseline was learned.

    Parameters
    ----------
    source
        The records, as for `eigenwatch.open`.
    baseline
        A result of `eigenwatch.baseline`, or its path. Of a list, each record is tested against
        the nearest in temperature or, without temperatures, in excitation.
    alpha
        The share of healthy records that may alarm.
    threshold
        How the p-value is found. "theory" uses the law that the baseline learned, and "histogram"
        the record's rank among the healthy ones.
    temperatures
        Each record's temperature in °C: numbers in order, a mapping from names, or a table's path.
    model
        The path of a finite-element model, in which a change is located.
    together
        Also test the mean of all the records, for a change too small to show in one. The names of
        that test's variables begin with `together_`.
    cluster, progress
        As for `identify`.
    **options
        How to read the records, as for `eigenwatch.open`.

    Returns
    -------
    For each record its `p_value` and `alarm`, each mode's change, the `finding` in words, and the
    `sensor_faults`. A sensor's fault alone raises no alarm.

    Examples
    --------
    >>> healthy = ew.baseline(record, rate_hz=20)
    >>> result = ew.detect(record * [1, 1.5, 1], baseline=healthy, rate_hz=20)
    >>> bool(result.alarm[0]), result.sensor_faults.values[0].tolist()
    (False, ['', 'gain', ''])
    """
    check_alpha(alpha)
    if threshold not in THRESHOLDS:
        raise InputError(f"--threshold is {threshold!r}; it must be {' or '.join(THRESHOLDS)}")
    baselines = open_baselines(baseline)
    if together and (len(baselines) > 1 or threshold != "theory"):
        raise InputError("--together needs one baseline and the threshold 'theory'; give those")
    if threshold == "histogram":
        for each in baselines:
            _check_histogram(each, alpha)
    located = [model_sensitivity(model, b.dataset, b.baseline) for b in baselines if model]
    campaign, records = open_monitored(source, options)
    degrees = temperatures_of(campaign.setups, temperatures)
    graph, wanted = _graph(records, degrees, baselines, [()] * len(records))
    with connect(cluster, progress=progress) as runner:
        tested = runner.compute(graph, wanted, "Testing the records", checking=True)
        for k in [k for k, each in enumerate(tested) if each is None]:
            tested[k] = _without_patchy_channels(records[k], degrees[k], baselines, runner)
    result = damage_dataset(campaign, baselines, tested, degrees, alpha, threshold)
    joint = None
    if together:
        joint = assess_together([each.outcome for each in tested], baselines[0].baseline, degrees)
        if joint is None:
            raise InputError("no channel works in all the records; test them without --together")
        result = with_together(result, joint, baselines[0], alpha)
    if model:
        result = with_elements(result, [b.baseline for b in baselines], located, tested, joint)
    return result


def _graph(
    records: Sequence[SetupRows],
    temperatures: Real,
    baselines: Sequence[Healthy],
    silent: Sequence[Collection[str]],
) -> tuple[Graph, list[TaskRef]]:
    graph, wanted, lines = Graph(), [], spectrum_lines(baselines)
    shared = [graph.share("baseline", each.baseline.prepared()) for each in baselines]
    for record, temperature, names in zip(records, temperatures, silent, strict=True):
        tries = []
        for k in _candidates(baselines, temperature):
            accepted, own = baselines[k].accept(record, names), baselines[k].baseline
            past, bands = own.projection[:, accepted.channels], [m.band for m in own.bands]
            sums = add_column_sums(graph, accepted.rows, past, bands)
            about = (float(temperature), accepted.channels, accepted.left_out, record.place)
            tries.append(graph.add("damage-test", _test, sums, shared[k], *about, k, lines))
        wanted.append(tries[0] if len(tries) == 1 else graph.add("match-baseline", _nearest, tries))
    return graph, wanted


def _test(
    sums: Sequence[BlockSums],
    baseline: Baseline,
    temperature: float,
    channels: list[int],
    left_out: list[SensorFault],
    place: str,
    position: int,
    lines: Real,
) -> TestedRecord | None:
    """None if gaps leave too little of the record."""
    if not all(map(has_enough_rows, sums)):
        return None
    outcome = outcome_of(sums, baseline, temperature, channels, left_out, place)
    bands = [
        (baseline.projection[:, channels] @ each.padded_covariances, model.covariances.rate_hz)
        for each, model in zip(sums, baseline.bands, strict=True)
    ]
    return TestedRecord(position, outcome, level_spectrum(bands, lines))


def _without_patchy_channels(
    record: SetupRows, temperature: float, baselines: Sequence[Healthy], runner: Runner
) -> TestedRecord:
    """A gap in one channel takes the row from all, so a channel of NaN leaves no row at all."""
    usable = {channel.name for channel in survey_records([record], runner).records[0].channels}
    silent = {channel.name for channel in record.channels} - usable
    graph, wanted = _graph([record], np.array([temperature]), baselines, [silent])
    tested = runner.compute(graph, wanted, "Testing the other channels")[0] if silent else None
    if tested is None:
        raise gaps_error(record.place)
    return tested


def _candidates(baselines: Sequence[Healthy], temperature: float) -> list[int]:
    distances = [np.abs(each.baseline.temperatures - temperature).min() for each in baselines]
    if np.isnan(distances).any():
        return list(range(len(baselines)))
    return [k for k, distance in enumerate(distances) if distance == min(distances)]


def _nearest(tries: Sequence[TestedRecord | None]) -> TestedRecord | None:
    done = [each for each in tries if each]
    return min(done, key=lambda each: each.outcome.excitation_distance, default=None)


def _check_histogram(healthy: Healthy, alpha: float) -> None:
    count, needed = healthy.self_check["held_out"], math.ceil(1 / alpha - 1 - 1e-9)
    if count < needed:
        raise InputError(
            f"{healthy.name or 'the baseline'}: a histogram of its {count} healthy records cannot "
            f"show a rate of {alpha:g}, which takes {needed}; raise --alpha or give it more records"
        )
