"""The graph from a record's chunks to its lag sums and covariances."""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from dask.task_spec import TaskRef

from eigenwatch.cluster.graph import Graph
from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.identification import inputs as known_inputs
from eigenwatch.tasks.identification.covariances import lags_needed, output_covariances
from eigenwatch.tasks.identification.layout import Layout
from eigenwatch.tasks.signal.conditioning import condition
from eigenwatch.tasks.signal.decimation import decimated_length, input_rows
from eigenwatch.tasks.signal.lag_sums import BlockSums, block_edges, chunk_sums, join_sums
from eigenwatch.tasks.signal.trend import Trend, fit_trend, join_trends, valid_rows
from eigenwatch.workflows.records import Record, Rows

_VALUES_PER_TASK = 2**20


@dataclass(frozen=True)
class Summing:
    """Which lag sums to make of a record. `chunk_rows`, the rows per task, changes no result."""

    decimation: int
    n_lags: int
    n_blocks: int
    chunk_rows: int | None = None


@dataclass(frozen=True)
class _Chunk:
    """Decimated rows start … stop − 1, which `rows` holds with `lead` more before them."""

    rows: Rows
    start: int
    stop: int
    lead: int


def add_trend(graph: Graph, record: Record) -> TaskRef:
    """The record's trend, for when no survey has found it."""
    step = _rows_per_task(record)
    parts = [
        graph.add("trend", _trend, record.rows(start, start + step), start)
        for start in range(0, record.n_rows, step)
    ]
    return graph.reduce("join-trends", _join_trends, parts)


def add_lag_sums(
    graph: Graph,
    record: Record,
    trend: Trend | TaskRef,
    past: Real,
    summing: Summing,
    response: TaskRef | None = None,
) -> TaskRef:
    """The sums of all columns against `past` · columns, less the inputs' `response` if given."""
    factor = summing.decimation
    length = decimated_length(record.n_rows, factor)
    edges = block_edges(length, summing.n_lags, summing.n_blocks)
    wanted = summing.chunk_rows or _rows_per_task(record)
    step = max(wanted // factor, 1 if summing.chunk_rows else 4 * summing.n_lags)
    name = "lag-sums" if response is None else "residual-lag-sums"
    parts = []
    for start in range(0, length, step):
        stop = min(start + step, length)
        lead = 0 if response is None else min(summing.n_lags - 1, start)
        rows = record.rows(*input_rows(start - lead, stop + summing.n_lags - 1, factor))
        chunk = _Chunk(rows, start, stop, lead)
        inputs = list(record.roles.inputs)
        parts.append(graph.add(name, _sum, chunk, trend, past, edges, summing, inputs, response))
    return graph.reduce("join-lag-sums", join_sums, parts)


def add_covariances(
    graph: Graph, record: Record, trend: Trend, layout: Layout, summing: Summing, approach: str
) -> TaskRef:
    """A setup's `SetupCovariances`, by one of the approaches to its inputs if it has any."""
    inputs, block_rows = list(record.roles.inputs), summing.n_lags // lags_needed(1)
    if not inputs or approach == "ignore":
        sums = add_lag_sums(graph, record, trend, layout.past, summing)
        return graph.add("covariances", output_covariances, sums, layout, block_rows)

    length = decimated_length(record.n_rows, summing.decimation)
    summing = replace(
        summing, n_lags=known_inputs.lags_with_inputs(block_rows, len(inputs), length)
    )
    past = np.vstack([layout.past, np.eye(len(record.columns))[inputs]])
    sums = add_lag_sums(graph, record, trend, past, summing)
    parts = []
    if approach != "residual":
        cross = known_inputs.input_covariances
        parts.append(graph.add("input-covariances", cross, sums, layout, inputs, block_rows))
    if approach != "input":
        response = graph.add("input-response", known_inputs.input_response, sums, inputs)
        rest = add_lag_sums(graph, record, trend, layout.past, summing, response)
        residual = known_inputs.residual_covariances
        parts.append(graph.add("residual-covariances", residual, rest, layout, block_rows))
    join = partial(known_inputs.side_by_side, reduced=approach == "weighted")
    return graph.reduce("covariances", join, parts)


def _rows_per_task(record: Record) -> int:
    stored = record.setup.samples.chunk_rows
    return stored * max(_VALUES_PER_TASK // len(record.columns) // stored, 1)


def _trend(rows: Rows, first_row: int) -> Trend:
    samples = rows.load()
    return fit_trend(samples, first_row, valid_rows(samples))


def _join_trends(*parts: Trend) -> Trend:
    return reduce(join_trends, parts)


def _sum(
    chunk: _Chunk,
    trend: Trend,
    past: Real,
    edges: Indices,
    summing: Summing,
    inputs: list[int],
    response: Real | None,
) -> BlockSums:
    first_row = (chunk.start - chunk.lead) * summing.decimation
    samples, presence = condition(chunk.rows.load(), first_row, trend, summing.decimation)
    if response is not None:
        samples = known_inputs.remove_response(samples, inputs, response)[chunk.lead :]
        if presence is not None:
            presence = presence[chunk.lead :]
            samples *= presence > 0.5
    before = samples[: chunk.stop - chunk.start] @ past.T
    return chunk_sums(samples, presence, before, chunk.start, edges, summing.n_lags)
