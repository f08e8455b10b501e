"""Test records for a change from a baseline."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from eigenwatch.catalog.campaigns.temperatures import Temperatures, temperatures_of
from eigenwatch.catalog.results.baselines import BaselineSource, as_baseline, decode_baseline
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.detection.baseline import Baseline
from eigenwatch.tasks.detection.outcome import RecordVerdict, assess
from eigenwatch.tasks.detection.record_test import measure
from eigenwatch.workflows.common.fixed_sensors import (
    add_band_sums,
    aligned,
    check_alpha,
    check_length,
    open_monitored,
)
from eigenwatch.workflows.common.records import SetupRows
from eigenwatch.workflows.detection.dataset import damage_dataset
from eigenwatch.workflows.detection.localise import model_sensitivity, with_elements

THRESHOLDS = ("theory", "histogram")


@dataclass(frozen=True)
class Healthy:
    """A baseline as it was given, and its name for messages."""

    dataset: xr.Dataset
    name: str

    @cached_property
    def baseline(self) -> Baseline:
        return decode_baseline(self.dataset)

    def accept(self, record: SetupRows) -> SetupRows:
        """The record with this baseline's channels, if it can be tested against it."""
        names, whose = self.dataset.channel.values.tolist(), f"the baseline {self.name}".strip()
        record = aligned(record, names, self.dataset.attrs["rate_hz"], whose)
        check_length(record, [model.band for model in self.baseline.bands])
        return record


def open_baselines(given: Any) -> list[Healthy]:
    items = given if isinstance(given, list | tuple) else [given]
    if not items:
        raise InputError("no baseline is given; make one with `baseline`")
    return [
        Healthy(as_baseline(item), os.fspath(item) if isinstance(item, str | os.PathLike) else "")
        for item in items
    ]


def detect(
    source: Source,
    *,
    baseline: BaselineSource | Sequence[BaselineSource],
    alpha: float = 0.01,
    threshold: str = "theory",
    temperatures: Temperatures = None,
    model: str | os.PathLike[str] | None = None,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Test each record in `source`, which with `options` is whatever `eigenwatch.open` takes.

    baseline: a result of `eigenwatch.baseline` or its path. Of a list, each record is tested
        against the nearest in temperature or, without temperatures, in excitation.
    alpha: the share of healthy records that may alarm.
    threshold: "theory", or "histogram" for p-values by rank among the baseline's own records.
    temperatures: each record's, in °C: numbers in order, a mapping from names, or a table's path.
    model: the path of a finite-element model, to locate a change in.
    cluster, progress: as for `identify`.
    """
    check_alpha(alpha)
    if threshold not in THRESHOLDS:
        raise InputError(f"--threshold is {threshold!r}; it must be {' or '.join(THRESHOLDS)}")
    baselines = open_baselines(baseline)
    if threshold == "histogram":
        for each in baselines:
            _check_histogram(each, alpha)
    sensitivities = [model_sensitivity(model, b.dataset, b.baseline) for b in baselines if model]
    campaign, records = open_monitored(source, options)
    degrees = temperatures_of(campaign.setups, temperatures)
    graph, wanted = Graph(), []
    shared = [graph.share("baseline", each.baseline.prepared()) for each in baselines]
    for record, temperature in zip(records, degrees, strict=True):
        positions = _candidates(baselines, temperature)
        tries = [
            add_test(graph, each.accept(record), each.baseline, shared[k], temperature)
            for k, each in enumerate(baselines)
            if k in positions
        ]
        wanted.append(graph.add("match-baseline", _nearest, positions, tries))
    with connect(cluster, progress=progress) as runner:
        matched = runner.compute(graph, wanted, "Testing the records", checking=True)
    datasets = [(each.dataset, each.name) for each in baselines]
    result = damage_dataset(campaign, datasets, matched, degrees, alpha, threshold)
    if model:
        result = with_elements(result, [b.baseline for b in baselines], sensitivities, matched)
    return result


def add_test(
    graph: Graph, record: SetupRows, baseline: Baseline, shared: TaskRef, temperature: float
) -> TaskRef:
    """One record's `RecordVerdict`. `shared` is the baseline in the graph."""
    sums = add_band_sums(graph, record, baseline.projection, [m.band for m in baseline.bands])
    return graph.add("damage-test", outcome_of, sums, shared, float(temperature))


def outcome_of(sums: Sequence[Any], baseline: Baseline, temperature: float) -> RecordVerdict:
    bands = [measure(*pair) for pair in zip(sums, baseline.references, strict=True)]
    return assess(bands, baseline, temperature)


def _candidates(baselines: Sequence[Healthy], temperature: float) -> list[int]:
    distances = [np.abs(each.baseline.temperatures - temperature).min() for each in baselines]
    if np.isnan(distances).any():
        return list(range(len(baselines)))
    return [k for k, distance in enumerate(distances) if distance == min(distances)]


def _nearest(
    positions: Sequence[int], outcomes: Sequence[RecordVerdict]
) -> tuple[int, RecordVerdict]:
    return min(zip(positions, outcomes, strict=True), key=lambda pair: pair[1].excitation_distance)


def _check_histogram(healthy: Healthy, alpha: float) -> None:
    count, needed = int(healthy.dataset.record_p_value.count()), math.ceil(1 / alpha - 1 - 1e-9)
    if count < needed:
        raise InputError(
            f"{healthy.name or 'the baseline'}: a histogram of its {count} healthy records cannot "
            f"show a rate of {alpha:g}, which takes {needed}; raise --alpha or give it more records"
        )
