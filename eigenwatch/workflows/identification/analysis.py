"""From surveyed records to the evidence about every pole: the plan, and the pass over the data."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.runner import Runner
from eigenwatch.errors import InputError
from eigenwatch.tasks.identification.covariances import lags_needed
from eigenwatch.tasks.identification.inputs import on_input_edge
from eigenwatch.tasks.identification.overview import on_filter_edge
from eigenwatch.tasks.identification.picking import Verdicts, grade_reasons, judge_candidates
from eigenwatch.tasks.identification.planning import (
    SAMPLES_PER_BLOCK_ROW,
    FrequencyBand,
    count_blocks,
    plan_bands,
    with_longer_past,
)
from eigenwatch.tasks.identification.pole_tables import Evidence, join_bands
from eigenwatch.tasks.identification.repetition import under_peaks
from eigenwatch.tasks.identification.sensors.views import SensorView, sensor_view
from eigenwatch.tasks.identification.settings import MAX_HANKEL_SIDE, IdentificationSettings
from eigenwatch.tasks.signal.decimation import decimated_length
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of
from eigenwatch.tasks.subspace.shapes import derivatives_to_common
from eigenwatch.workflows.common.channels import merged_channels
from eigenwatch.workflows.common.covariances import LagSumPlan
from eigenwatch.workflows.common.records import SetupRows, pieces_per_task
from eigenwatch.workflows.common.survey import Surveyed
from eigenwatch.workflows.identification.graph import add_band
from eigenwatch.workflows.identification.known_inputs import add_covariances

# Block rows that span fewer of its periods may fail to part a mode from a loud neighbour. If such
# a peak is left without a firm mode, the band is tried once more with a longer past.
_PERIODS_TO_RESOLVE = 3.0


@dataclass(frozen=True)
class BandResult:
    """The evidence about one band's poles, and what each setup says there about its sensors."""

    evidence: Evidence
    views: list[SensorView]


@dataclass(frozen=True)
class PoleAnalysis:
    surveyed: Surveyed
    bands: list[FrequencyBand]
    results: list[BandResult]

    @cached_property
    def evidence(self) -> Evidence:
        return join_bands([result.evidence for result in self.results])


def judged(surveyed: Surveyed, evidence: Evidence) -> tuple[Verdicts, Verdicts]:
    """Each candidate's verdict, and the reason why it is only tentative as a mode."""
    surveys, roles = surveyed.surveys, [record.roles for record in surveyed.records]
    cycles = frequency_of(evidence.candidates.value) / surveyed.records[0].setup.rate_hz
    verdicts = judge_candidates(
        evidence.candidates,
        on_input_edge(surveys, roles, surveyed.segment, cycles),
        on_filter_edge(surveys, [role.references for role in roles], surveyed.segment, cycles),
    )
    return verdicts, grade_reasons(evidence.candidates, verdicts)


def analyse(
    surveyed: Surveyed,
    settings: IdentificationSettings,
    runner: Runner,
    chunk_rows: int | None = None,
) -> PoleAnalysis:
    records, rate = surveyed.records, surveyed.records[0].setup.rate_hz
    roles, lengths = [r.roles for r in records], [r.n_rows for r in records]
    bands = plan_bands(surveyed.surveys, roles, lengths, surveyed.segment, rate, settings)
    for band in bands:
        check_feasible(band, records)
    if settings.max_frequency and settings.max_frequency > bands[-1].high_hz:
        note = f"the sampling rate allows modes up to {bands[-1].high_hz:.4g} Hz only"
        surveyed = replace(surveyed, warnings=[*surveyed.warnings, note])
    gather = partial(_gather, surveyed, settings, runner, chunk_rows)
    found = gather(bands)
    for k, band in enumerate(bands):
        longer = None if settings.block_rows else with_longer_past(band, lengths)
        missed = _missed_slow_peaks(surveyed, band, found[k], band.block_rows)
        if longer and missed:
            (again,) = gather([longer])
            if _missed_slow_peaks(surveyed, band, again, band.block_rows) < missed:
                bands[k], found[k] = longer, again
    return PoleAnalysis(surveyed, bands, found)


def _missed_slow_peaks(
    surveyed: Surveyed, band: FrequencyBand, found: BandResult, block_rows: int
) -> int:
    """A count of the peaks with no firm mode, of those for which `block_rows` may be too few.

    A peak counts twice if it has not even a tentative mode that decays.
    """
    poles = found.evidence.candidates.value
    verdicts, reasons = judged(surveyed, found.evidence)
    settled = (reasons == "") | (verdicts == "harmonic")
    listed = settled | ((verdicts == "mode") & (poles.real < 0))
    under = under_peaks(frequency_of(poles), damping_of(poles), band.peaks_hz, band.peak_widths_hz)
    slow = band.peaks_hz * block_rows / band.rate_hz < _PERIODS_TO_RESOLVE
    slow &= band.peaks_hz > band.low_hz
    return sum(int(np.sum(slow & ~under[which].any(axis=0))) for which in (settled, listed))


def _gather(
    surveyed: Surveyed,
    settings: IdentificationSettings,
    runner: Runner,
    chunk_rows: int | None,
    bands: list[FrequencyBand],
) -> list[BandResult]:
    records, graph, wanted = surveyed.records, Graph(), []
    derivatives = derivatives_to_common([c.quantity for c in merged_channels(records)])
    n_threads, approach = runner.n_threads, settings.input_approach
    pieces = pieces_per_task(records * len(bands), n_threads)
    for band in bands:
        setups = []
        for record, survey, layout in zip(records, surveyed.surveys, band.layouts, strict=True):
            length = decimated_length(record.n_rows, band.decimation)
            n_blocks = count_blocks(length, band.block_rows, len(records), layout.past.size)
            n_lags = lags_needed(band.block_rows)
            summing = LagSumPlan(band.decimation, n_lags, n_blocks, chunk_rows, pieces)
            setups.append(add_covariances(graph, record, survey.trend, layout, summing, approach))
        # The peaks of the outputs say nothing of the modes that the inputs drive.
        blind = replace(band, peaks_hz=np.zeros(0), peak_widths_hz=np.zeros(0))
        tasks = add_band(
            graph, setups, blind if approach == "input" else band, derivatives, settings, n_threads
        )
        views = [
            graph.add("sensor-view", sensor_view, setup, own, band)
            for setup, own in zip(setups, tasks.own_poles, strict=True)
        ]
        wanted.append(graph.add("band-result", BandResult, tasks.evidence, views))
    return runner.compute(graph, wanted, "Identifying modes")


def check_feasible(band: FrequencyBand, records: list[SetupRows]) -> None:
    if band.low_hz >= band.high_hz:
        raise InputError(
            f"{records[0].place}: its rate allows modes up to {band.high_hz:.4g} Hz only; "
            "lower --min-frequency or --decimation"
        )
    for record, layout in zip(records, band.layouts, strict=True):
        length = decimated_length(record.n_rows, band.decimation)
        if length < SAMPLES_PER_BLOCK_ROW * band.block_rows:
            raise InputError(
                f"{record.place}: {length:,} samples at {band.rate_hz:g} Hz are too short a record "
                f"for {band.block_rows} block rows; lower --block-rows or --decimation"
            )
        side = band.block_rows * (len(layout.past) + len(record.roles.inputs))
        if side > MAX_HANKEL_SIDE:
            raise InputError(
                f"{record.place}: block rows × past channels is {side:,}, over the limit of "
                f"{MAX_HANKEL_SIDE:,}; lower --block-rows or --past-channels"
            )
