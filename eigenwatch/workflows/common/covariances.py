"""The graph from a record's chunks to its lag sums and covariances."""

from dataclasses import dataclass
from functools import reduce

from dask.task_spec import TaskRef

from eigenwatch.cluster.graph import Graph
from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.identification import inputs as known_inputs
from eigenwatch.tasks.signal.conditioning import condition
from eigenwatch.tasks.signal.decimation import (
    decimate,
    decimated_length,
    decimated_trend,
    input_rows,
)
from eigenwatch.tasks.signal.lag_sums import BlockSums, block_edges, chunk_sums, join_sums
from eigenwatch.tasks.signal.trend import Trend, fit_trend, join_trends, remove_trend, valid_rows
from eigenwatch.workflows.common.records import VALUES_PER_PIECE, Rows, SetupRows, pieces_per_task
from eigenwatch.workflows.common.stages import RecordStages

# A record of more than some gigabytes is also kept in sections, so that no run loses all of it.
_PIECES_PER_SECTION, _MOST_SECTIONS = 1024, 16
_SPARE_ONE_ROW_IN = 32
# With hundreds of channels a usual piece is so short that its sums are as large as its samples.
_ROWS_PER_LAG, _MOST_LENGTHENING = 32, 3


@dataclass(frozen=True)
class LagSumPlan:
    """Which lag sums to make of a record. The last two change no result.

    A task takes `pieces` pieces of `chunk_rows` rows, one after another.
    """

    decimation: int
    n_lags: int
    n_blocks: int
    chunk_rows: int | None = None
    pieces: int | None = None


@dataclass(frozen=True)
class _Chunk:
    """Decimated rows in pieces that begin at `starts`; `rows` holds them and `lead` more before."""

    rows: Rows
    starts: range
    lead: int


def add_trend(graph: Graph, record: SetupRows) -> TaskRef:
    """The record's trend, for when no survey has found it."""
    step = _rows_per_piece(record)
    size = step * pieces_per_task([record])
    with graph.within(record.setup.name):
        parts = [
            graph.add("trend", _trend, record.rows(start, start + size), start, step)
            for start in range(0, record.n_rows, size)
        ]
        whole = graph.reduce("join-trends", _join_trends, parts)
    return graph.keep(whole, RecordStages(record).stage(Trend))


def add_lag_sums(
    graph: Graph,
    record: SetupRows,
    trend: Trend | TaskRef,
    past: Real,
    summing: LagSumPlan,
    response: TaskRef | None = None,
) -> TaskRef:
    """The sums of all columns against `past` · columns, less the inputs' `response` if given."""
    factor = summing.decimation
    length = decimated_length(record.n_rows, factor)
    edges = block_edges(length, summing.n_lags, summing.n_blocks)
    wanted = summing.chunk_rows or _rows_per_piece(record, summing.n_lags)
    step = max(wanted // factor, 1 if summing.chunk_rows else 4 * summing.n_lags)
    name = "lag-sums" if response is None else "residual-lag-sums"
    inputs, stages = list(record.roles.inputs), RecordStages(record)
    size = step * (1 if summing.chunk_rows else summing.pieces or pieces_per_task([record]))
    section = step * max(_PIECES_PER_SECTION, -(-length // step // _MOST_SECTIONS))
    line = graph.stages.get(trend.key, trend) if isinstance(trend, TaskRef) else trend
    settings = (name, line, past, factor, summing.n_lags, summing.n_blocks)

    def add_chunk(start: int, stop: int) -> TaskRef:
        lead = 0 if response is None else min(summing.n_lags - 1, start)
        rows = record.rows(*input_rows(start - lead, stop + summing.n_lags - 1, factor))
        chunk = _Chunk(rows, range(start, stop, step), lead)
        return graph.add(name, _sum, chunk, trend, past, edges, summing, inputs, response)

    def add_joined(parts: list[TaskRef], start: int, stop: int) -> TaskRef:
        joined = graph.reduce("join-lag-sums", join_sums, parts)
        return graph.keep(joined, stages.stage(BlockSums, *settings, start, stop))

    with graph.within(record.setup.name):
        sections = [
            add_joined([add_chunk(*span) for span in _spans(start, stop, size)], start, stop)
            for start, stop in _spans(0, length, section)
        ]
        return add_joined(sections, 0, length)


def _spans(start: int, stop: int, size: int) -> list[tuple[int, int]]:
    return [(first, min(first + size, stop)) for first in range(start, stop, size)]


def _rows_per_piece(record: SetupRows, n_lags: int = 0) -> int:
    stored = record.setup.samples.chunk_rows
    usual = VALUES_PER_PIECE // len(record.columns)
    rows = min(max(usual, _ROWS_PER_LAG * n_lags), _MOST_LENGTHENING * usual)
    return stored * max(rows // stored, 1)


def _trend(rows: Rows, first_row: int, step: int) -> Trend:
    spans = _spans(0, rows.stop - rows.start, step)
    pieces = zip(spans, rows.pieces(spans), strict=True)
    return _join_trends(*(fit_trend(p, first_row + at, valid_rows(p)) for (at, _), p in pieces))


def _join_trends(*parts: Trend) -> Trend:
    return reduce(join_trends, parts)


def _sum(
    chunk: _Chunk,
    trend: Trend,
    past: Real,
    edges: Indices,
    summing: LagSumPlan,
    inputs: list[int],
    response: Real | None,
) -> BlockSums:
    factor, n_lags, starts = summing.decimation, summing.n_lags, chunk.starts
    origin = starts.start - chunk.lead
    spans = _spans(starts.start, starts.stop, starts.step)
    leads = [0 if response is None else min(n_lags - 1, start) for start in starts]
    # With rows to spare after its last segment, a piece need not be copied to be padded.
    ahead = n_lags - 1 + (starts.step // _SPARE_ONE_ROW_IN if factor == 1 else 0)
    needed = [
        input_rows(start - lead - origin, stop + ahead - origin, factor)
        for (start, stop), lead in zip(spans, leads, strict=True)
    ]

    def sum_piece(piece: Real, span: tuple[int, int], lead: int) -> BlockSums:
        start, stop = span
        if response is None and valid_rows(piece) is None:
            samples, line = decimate(piece, factor), decimated_trend(trend, factor)
            before: Real = (past @ samples[: stop - start].T).T  # BLAS is quicker this way round
            before = remove_trend(before, start, None, line.combined(past))
            return chunk_sums(samples, None, before, start, edges, n_lags, line)
        samples, presence = condition(piece, (start - lead) * factor, trend, factor)
        if response is not None:
            samples = known_inputs.remove_response(samples, inputs, response)[lead:]
            if presence is not None:
                presence = presence[lead:]
                samples *= presence > 0.5
        before = samples[: stop - start] @ past.T
        return chunk_sums(samples, presence, before, start, edges, n_lags)

    return reduce(join_sums, map(sum_piece, chunk.rows.pieces(needed), spans, leads))
