"""The first pass over records: their trends and spectra, and which channels are usable."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from dask.task_spec import TaskRef

from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.runner import Runner
from eigenwatch.errors import InputError
from eigenwatch.tasks.identification.planning import MIN_SAMPLES
from eigenwatch.tasks.signal.spectrum import shown_channels
from eigenwatch.tasks.signal.survey import (
    Survey,
    join_surveys,
    segment_length,
    segment_starts,
    survey_segment,
    unusable_channels,
)
from eigenwatch.text.names import quoted
from eigenwatch.workflows.common.records import Rows, SetupRows
from eigenwatch.workflows.common.stages import RecordStages

_GAPS_WORTH_A_WARNING = 0.001  # share of the rows; fewer change no estimate visibly
# Up to here, about a second of work, any finding has a record surveyed in full.
_CHEAPLY_SURVEYED_VALUES = 2**26
_GAP_KINDS = {"gap", "infinite", "dead", "flat", "time jump"}
_MOST_TASKS = 20_000


@dataclass(frozen=True)
class Surveyed:
    """Records without their unusable channels, and what is known of each before its covariances."""

    records: list[SetupRows]
    surveys: list[Survey]
    segment: int
    warnings: list[str]


def survey_records(records: Sequence[SetupRows], runner: Runner) -> Surveyed:
    """Survey the setups of one campaign. A reference that fails in one is left out of all."""
    for record in records:
        if record.n_rows < MIN_SAMPLES:
            raise InputError(
                f"{record.place}: {record.n_rows} samples are too short a record; at least "
                f"{MIN_SAMPLES} are needed, and hundreds of periods of the lowest mode"
            )
    segment = segment_length(int(np.median([record.n_rows for record in records])), len(records))
    per_task = 1 + sum(record.n_rows for record in records) // segment // _MOST_TASKS
    records, sampled = list(records), True
    warnings: list[str] = []
    while True:
        graph = Graph()
        n_setups = len(records) if sampled else None
        wanted = [add_survey(graph, record, segment, n_setups, per_task) for record in records]
        surveys = runner.compute(graph, wanted, "Surveying the records", checking=True)
        faults = [unusable_channels(survey) for survey in surveys]
        doubtful = any(faults) or any(survey.missing.any() for survey in surveys)
        if doubtful and any(s.rows < r.n_rows for s, r in zip(surveys, records, strict=True)):
            sampled = False  # a channel may be silent or lost only where the sample looked
            continue
        for record, survey, fault in zip(records, surveys, faults, strict=True):
            _check_usable(record, survey, fault)
        if not any(faults):
            return Surveyed(records, surveys, segment, warnings + _gap_warnings(records, surveys))
        records = _without_faults(records, faults, warnings)


def add_survey(
    graph: Graph, record: SetupRows, segment: int, n_setups: int | None, per_task: int = 1
) -> TaskRef:
    """Survey a record as one of `n_setups` that share the effort, or all of it if that is None.

    Where all of it is surveyed, a task takes `per_task` segments.
    """
    shown, size = shown_channels(record.roles.references), segment * per_task
    starts, sampled = list(range(0, record.n_rows, size)), None
    # Known gaps must be counted in full, and an input may be one blow in a long silence.
    if n_setups and not _is_suspect(record) and not record.roles.inputs:
        sampled = segment_starts(record.n_rows, segment, len(record.columns), n_setups).tolist()
        starts, size = sampled, segment
    with graph.within(record.setup.name):
        parts = [
            graph.add("survey", _survey, record.rows(start, start + size), start, segment, shown)
            for start in starts
        ]
        whole = graph.reduce("join-surveys", join_surveys, parts)
    return graph.keep(whole, RecordStages(record).stage(Survey, segment, sampled))


def _is_suspect(record: SetupRows) -> bool:
    kinds = {finding.kind for finding in record.setup.findings}
    is_large = record.n_rows * len(record.columns) > _CHEAPLY_SURVEYED_VALUES
    return bool(kinds & _GAP_KINDS if is_large else kinds)


def _survey(rows: Rows, first_row: int, segment: int, shown: list[int]) -> Survey:
    parts = (
        survey_segment(rows.part(at, at + segment).in_pieces(), first_row + at, segment, shown)
        for at in range(0, rows.stop - rows.start, segment)
    )
    return reduce(join_surveys, parts)


def _check_usable(record: SetupRows, survey: Survey, faults: dict[int, str]) -> None:
    if not faults and survey.trend.count < MIN_SAMPLES:
        raise InputError(
            f"{record.place}: only {survey.trend.count} of its rows have no NaN, which is too "
            "short a record; leave out the channels with gaps with --drop"
        )
    for column in set(faults) & set(record.roles.inputs):
        raise InputError(
            f"{record.place}: the input {quoted(record.channels[column].name)} {faults[column]}; "
            "name another with --inputs"
        )


def _without_faults(
    records: list[SetupRows], faults: list[dict[int, str]], warnings: list[str]
) -> list[SetupRows]:
    lost_references: set[int] = set()
    for record, fault in zip(records, faults, strict=True):
        references = record.roles.references
        for column, why in fault.items():
            cause = f"{record.place}: channel {quoted(record.channels[column].name)} {why}"
            if column in references:
                lost_references.add(references.index(column))
            if len(lost_references) == len(references):
                raise InputError(f"{cause}, and no usable reference is left; check the record")
            everywhere = " of every setup" if column in references and len(records) > 1 else ""
            warnings.append(f"{cause}, so it is left out{everywhere}")
    return [
        record.without(set(fault) | {record.roles.references[k] for k in lost_references})
        for record, fault in zip(records, faults, strict=True)
    ]


def _gap_warnings(records: list[SetupRows], surveys: list[Survey]) -> list[str]:
    return [
        f"{record.place}: {share:.1%} of the rows have a gap (NaN) and are skipped"
        for record, survey in zip(records, surveys, strict=True)
        if (share := 1 - survey.trend.count / survey.rows) > _GAPS_WORTH_A_WARNING
    ]
