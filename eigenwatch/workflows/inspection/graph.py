"""One pass over each record, in pieces, for its time history and its spectra."""

from dataclasses import dataclass
from functools import reduce

from dask.task_spec import TaskRef

from eigenwatch.cluster.graph import Graph
from eigenwatch.tasks.arrays import Indices
from eigenwatch.tasks.inspection.history import History, history_of
from eigenwatch.tasks.inspection.spectra import SpectralPlan, SpectralSums, spectral_sums
from eigenwatch.workflows.common.records import VALUES_PER_PIECE, Rows, SetupRows


@dataclass(frozen=True)
class Overview:
    history: History
    sums: SpectralSums


def add_overview(
    graph: Graph, record: SetupRows, plan: SpectralPlan, edges: Indices, per_task: int
) -> TaskRef:
    """`edges` are those of the time history's cells, and a task takes `per_task` pieces."""
    piece = plan.segment * max(VALUES_PER_PIECE // plan.n_channels // plan.segment, 1)
    parts = []
    with graph.within(record.setup.name):
        for start in range(0, record.n_rows, piece * per_task):
            own = range(start, min(start + piece * per_task, record.n_rows))
            rows = record.rows(max(start - 1, 0), own.stop + plan.segment // 2)
            parts.append(graph.add("inspect", _overview, rows, own, piece, plan, edges))
        return graph.reduce("join-overviews", _join, parts)


def _overview(rows: Rows, own: range, piece: int, plan: SpectralPlan, edges: Indices) -> Overview:
    """Each piece is read with the row before it, and with half a segment after it."""
    first, parts = max(own.start - 1, 0), [own[k : k + piece] for k in range(0, len(own), piece)]
    spans = [(max(p.start - 1, 0) - first, p.stop + plan.segment // 2 - first) for p in parts]
    overviews = (
        Overview(
            history_of(samples, first + at, part, edges),
            spectral_sums(samples[part.start - first - at :], part, plan),
        )
        for part, (at, _), samples in zip(parts, spans, rows.pieces(spans), strict=True)
    )
    return reduce(_join, overviews)


def _join(*parts: Overview) -> Overview:
    return reduce(lambda a, b: Overview(a.history.join(b.history), a.sums.join(b.sums)), parts)
