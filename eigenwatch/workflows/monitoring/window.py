"""The analysis of one window, as one task: quality, covariances, modes and the tests."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
from dask.local import get_sync
from dask.task_spec import TaskRef

from eigenwatch.catalog.archive.window_files import (
    intact_setup,
    kept_arrays,
    lacks_room,
    storage_failure,
    window_store,
)
from eigenwatch.catalog.campaigns.store import open_store
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.progress import Progress
from eigenwatch.cluster.runner import Runner
from eigenwatch.errors import InputError
from eigenwatch.tasks.identification.channel_roles import MAX_ANCHORS
from eigenwatch.tasks.identification.covariances import lags_needed, output_covariances
from eigenwatch.tasks.identification.planning import FrequencyBand, plan_bands
from eigenwatch.tasks.identification.pole_tables import join_bands, select
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.signal.band_covariances import BandCovariances
from eigenwatch.tasks.signal.decimation import decimated_length
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.tasks.signal.survey import Survey
from eigenwatch.tasks.signal.trend import Trend
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of
from eigenwatch.tasks.subspace.shapes import derivatives_to_common
from eigenwatch.text.names import listed, name_key, quoted
from eigenwatch.workflows.common.covariances import LagSumPlan, add_lag_sums, add_trend
from eigenwatch.workflows.common.fixed_sensors import aligned, open_monitored
from eigenwatch.workflows.common.records import SetupRows
from eigenwatch.workflows.common.survey import Surveyed, survey_records
from eigenwatch.workflows.detection.dataset import diagnosis
from eigenwatch.workflows.detection.healthy import Healthy
from eigenwatch.workflows.flutter.monitor import FlutterMonitor
from eigenwatch.workflows.flutter.records import run_records
from eigenwatch.workflows.identification.analysis import check_feasible, judged
from eigenwatch.workflows.identification.graph import add_evidence
from eigenwatch.workflows.monitoring.mode_tracks import shapes_as_text

NO_SIGNAL, LOST = "no signal from ", "its samples are lost"
_NO_FLUTTER_TEST, _NOT_TRACKED = "flutter may go unnoticed: ", "no parameters are kept: "
_SENSOR_SUBJECTS = {
    "missing": NO_SIGNAL + "{}",
    "dead": "channel {} shows nothing of the structure",
    "gain": "channel {} has lost or changed its gain",
    "delay": "channel {} has changed its timing",
}
_MOST_CHANNELS = 64  # the sums that are kept grow with the square of this
# Sums are kept for more lags than asked, in round numbers, so that other settings can use them.
_LAG_STEP, _SHARED_LAGS, _BLOCK_IN_LAGS, _BLOCKS = 16, 96, 3, (8, 48)
# A window's modes are one dot each in a long history, and no test depends on them. So they are
# found with less effort than `identify` takes. Half of the channels' components, but at least
# four, make the past; that costs a tenth in precision. Standard deviations from 24 blocks are sure
# to 15 %.
_FEWEST_COMPONENTS, _BLOCKS_FOR_MODES = 4, 24
_AMPLE_ROWS = 40  # with fewer block rows the record is short, and the plan must be left free


@dataclass(frozen=True)
class WindowStages:
    """What is done to a site's windows. `keys` names the settings of each stage that can run."""

    root: Path
    selection: RecordOptions
    settings: IdentificationSettings
    keys: dict[str, str]
    healthy: Healthy | None = None
    flutter: FlutterMonitor | None = None
    track: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class StageResult:
    """`score` decides alarms, and a `fault` says why it must not.

    `remarks` are the kinds and subjects of events that do not keep the stage from counting.
    """

    value: dict[str, Any]
    score: float | None = None
    fault: str | None = None
    remarks: Sequence[tuple[str, str]] = ()


class _Here(Runner):
    """Runs a graph inside the task that built it."""

    def compute(self, graph: Graph, wanted: Sequence[TaskRef], *_: Any, **__: Any) -> list[Any]:
        return list(get_sync(graph.tasks, [reference.key for reference in wanted]))


HERE = _Here(None, Progress(shown=False))


def is_passed_over(fault: str) -> bool:
    """Whether a fault is worth no event unless it lasts, as when a logger's restart cuts a file."""
    return "too short" in fault or fault.startswith((LOST, _NO_FLUTTER_TEST, _NOT_TRACKED))


def is_name(channel: str | int) -> bool:
    """Rather than a position."""
    return not str(channel).lstrip("-").isdigit()


def sensor_subject(fault: Mapping[str, Any]) -> str:
    """The words that stay the same in every window with this fault, unlike its size."""
    return _SENSOR_SUBJECTS[fault["kind"]].format(quoted(fault["channel"]))


def analyse_window(
    plan: WindowStages, time: float, digest: str, stages: Sequence[str], temperature: float
) -> tuple[dict[str, StageResult], str | None]:
    """The stages' results, and why the others have to be tried again."""
    store = window_store(plan.root, time, digest)
    window, results, failure = _Window(plan, store, temperature), {}, None
    for stage in stages:
        try:
            results[stage] = getattr(window, stage)()
        except (InputError, np.linalg.LinAlgError) as error:
            if lacks_room(error):
                raise
            if cause := storage_failure(error):
                failure = f"{store}: could not be analysed ({cause})"
            elif intact_setup(store) is None:
                failure = f"{store}: is missing or damaged; if that lasts, run `repair-archive`"
            else:
                results[stage] = StageResult({}, fault=str(error).split(": ", 1)[-1])
        except Exception as error:  # one strange window must not end the watch over all others
            if lacks_room(error):
                raise
            failure = f"{store}: could not be analysed ({type(error).__name__}: {error})"
    return results, failure


def _in_fewer_blocks(whole: BlockSums) -> BlockSums:
    """Neighbouring blocks are added in pairs, if enough are left. The tail stays by itself."""
    n_blocks = len(whole.sums) - 1
    if n_blocks % 2 or n_blocks < 2 * _BLOCKS_FOR_MODES:
        return whole
    return BlockSums(
        0, *(np.r_[each[:-1:2] + each[1::2], each[-1:]] for each in (whole.sums, whole.pairs))
    )


@dataclass
class _Window:
    plan: WindowStages
    store: Path
    temperature: float

    @cached_property
    def _chosen(self) -> tuple[RecordOptions, list[str]]:
        """The site's choice among the channels that this window has, and those that it lacks."""
        selection: dict[str, Any] = dict(self.plan.selection)
        if not any(selection.values()):
            return self.plan.selection, []
        there = {name_key(each.name) for each in open_store(self.store).setups[0].channels}

        def is_gone(item: str | int) -> bool:
            return is_name(item) and name_key(str(item)) not in there

        wanted = selection.get("channels") or []
        if wanted and all(map(is_gone, wanted)):
            return self.plan.selection, []  # which is then refused, with the names that there are
        left = {
            key: [item for item in items or () if not is_gone(item)] or None
            for key, items in selection.items()
        }
        return cast(RecordOptions, left), list(filter(is_gone, wanted))

    @cached_property
    def record(self) -> SetupRows:
        record = open_monitored(self.store, self._chosen[0])[1][0]
        if len(record.columns) > _MOST_CHANNELS:
            raise InputError(f"site: has over {_MOST_CHANNELS} channels; choose some with channels")
        return record

    def modes(self) -> StageResult:
        record, survey, segment = self._surveyed
        settings, rate = self.plan.settings, record.setup.rate_hz
        derivatives = derivatives_to_common([channel.quantity for channel in record.channels])
        graph, wanted = Graph(), []
        for band in self._bands():
            check_feasible(band, [record])
            layout = band.layouts[0]
            sums = self._sums(record, band.decimation, lags_needed(band.block_rows))
            sums = _in_fewer_blocks(sums)
            sums = replace(sums, sums=sums.sums @ layout.past.T)
            setup = graph.add("covariances", output_covariances, sums, layout, band.block_rows)
            wanted.append(add_evidence(graph, [setup], band, derivatives, settings, 1))
        evidence = join_bands(HERE.compute(graph, wanted, ""))
        # Tentative modes are kept too. Whether they repeat, the other windows will show.
        verdicts = judged(Surveyed([record], [survey], segment, []), evidence)[0]
        table = evidence.candidates
        modes = select(table, verdicts == "mode")
        names = [channel.name for channel in record.channels]
        value = {
            "channels": names,
            "silent": self._silent(),
            "rate_hz": rate,
            "rms": np.sqrt(survey.bands.variances.sum(axis=0) / survey.segments),
            "valid_share": survey.trend.count / survey.rows,
            "frequency": frequency_of(modes.value),
            "frequency_std": modes.frequency_std,
            "damping": damping_of(modes.value),
            "damping_std": modes.damping_std,
            "shape": shapes_as_text(modes.shape.T),
            "harmonics": frequency_of(table.value[verdicts == "harmonic"]),
        }
        lost = [quoted(name) for name in self._silent()]
        return StageResult(value, fault=NO_SIGNAL + ", ".join(lost) if lost else None)

    def damage(self) -> StageResult:
        healthy = self.plan.healthy
        assert healthy is not None
        silent = self._silent()
        outcome = healthy.test(self._as_learned(), self._sums, self.temperature, silent)
        verdict, sensors = outcome.verdict, healthy.sensor_faults(outcome)
        remarks = [
            ("sensor", sensor_subject(each)) for each in sensors if each["channel"] not in silent
        ]
        remarks += [("conditions", "")] * ("temperature" in outcome.outside)
        value = diagnosis(verdict, alarm=True) | {
            "frequency": healthy.dataset.frequency.values,
            "level": outcome.level,
            "outside": outcome.outside,
            "sensor_faults": sensors,
        }
        if verdict.tested.any() or verdict.lost.any():
            return StageResult(value, verdict.p_value, remarks=remarks)
        return StageResult(value, fault="no channel shows the structure's modes")

    def flutter(self) -> StageResult:
        monitor = copy.deepcopy(self.plan.flutter)
        assert monitor is not None
        if silent := set(monitor.channels) & set(self._silent()):
            raise InputError(f"window: the flutter test has {NO_SIGNAL}{listed(sorted(silent))}")
        record = aligned(self._as_learned(), monitor.channels, monitor.rate_hz, "the baseline")
        run = run_records(monitor, [record])[0]
        alarms = [vars(e) for e in run.events if e.kind == "below" and not e.recovery]
        doubts = [] if alarms else run.blindness()
        fault = f"{_NO_FLUTTER_TEST}{doubts[0].partition(';')[0]}" if doubts else None
        return StageResult({"alarms": alarms}, len(alarms), fault)

    def track(self) -> StageResult:
        from eigenwatch.workflows.tracking.track import track

        options: dict[str, Any] = self.plan.track | dict(self._chosen[0])
        result = track(self.store, cluster=HERE, **options)
        if not result.attrs["explained"]:
            return StageResult({}, fault=_NOT_TRACKED + result.attrs["warnings"][0])
        settled = result.isel(time=slice(result.sizes["time"] // 2, None))
        values = {name: settled[name].mean("time").values for name in ("mean", "std")}
        return StageResult(values | {"parameters": result.parameter.values})

    def _bands(self) -> list[FrequencyBand]:
        record, survey, segment = self._surveyed
        about = ([survey], [record.roles], [record.n_rows], segment, record.setup.rate_hz)
        components = max(_FEWEST_COMPONENTS, len(record.columns) // 2)
        if components < min(len(record.columns), MAX_ANCHORS):
            bands = plan_bands(*about, replace(self.plan.settings, past_channels=components))
            if min(band.block_rows for band in bands) >= _AMPLE_ROWS:
                return bands
        return plan_bands(*about, self.plan.settings)

    def _as_learned(self) -> SetupRows:
        """Without the channels that were dead in the healthy period."""
        assert self.plan.healthy is not None
        dead, channels = (
            self.plan.healthy.dataset.attrs.get("dead_channels", ()),
            self.record.channels,
        )
        return self.record.without({k for k, each in enumerate(channels) if each.name in dead})

    def _silent(self) -> list[str]:
        usable = self._surveyed[0].channels
        dead = [channel.name for channel in self.record.channels if channel not in usable]
        return dead + self._chosen[1]

    @cached_property
    def _surveyed(self) -> tuple[SetupRows, Survey, int]:
        def compute() -> dict[str, Any]:
            surveyed = survey_records([self.record], HERE)
            survey = vars(surveyed.surveys[0]) | {"cross": np.zeros(0)}  # that only serves drawing
            extra: dict[str, Any] = {
                "columns": surveyed.records[0].columns,
                "segment": surveyed.segment,
            }
            for name in nested:
                extra |= {f"{name}_{key}": each for key, each in vars(survey.pop(name)).items()}
            return survey | extra

        nested = {"trend": Trend, "bands": BandCovariances}
        # The fields are in the name, so that what an earlier Eigenwatch kept is not misread.
        fields = [list(kind.__annotations__) for kind in (Survey, *nested.values())]
        named = ("survey", self.plan.selection, fields)
        kept: dict[str, Any] = kept_arrays(self.plan.root, self.store, named, compute)
        parts = {name: kept[name][()] for name in fields[0] if name not in nested}
        for name, kind in nested.items():
            parts[name] = kind(**{key: kept[f"{name}_{key}"][()] for key in kind.__annotations__})
        lost = {k for k, column in enumerate(self.record.columns) if column not in kept["columns"]}
        return self.record.without(lost), Survey(**parts), int(kept["segment"])

    def _sums(self, record: SetupRows, decimation: int, n_lags: int) -> BlockSums:
        """Of all channels with all."""
        length = decimated_length(record.n_rows, decimation)
        free = min(_SHARED_LAGS, length // (_BLOCK_IN_LAGS * _BLOCKS[1]))
        stored_lags = -(-max(n_lags, free) // _LAG_STEP) * _LAG_STEP
        n_blocks = int(np.clip(length // (_BLOCK_IN_LAGS * stored_lags), *_BLOCKS))

        def compute() -> dict[str, Any]:
            graph, summing = Graph(), LagSumPlan(decimation, stored_lags, n_blocks)
            identity = np.eye(len(record.columns))
            usable, survey, _ = self._surveyed
            trend = survey.trend if record.columns == usable.columns else add_trend(graph, record)
            sums = add_lag_sums(graph, record, trend, identity, summing)
            whole = HERE.compute(graph, [sums], "")[0]
            return {"sums": whole.sums, "pairs": whole.pairs}

        name = ("lag sums", self.plan.selection, record.columns, decimation, stored_lags)
        kept = kept_arrays(self.plan.root, self.store, name, compute)
        return BlockSums(0, kept["sums"][:, :n_lags], kept["pairs"][:, :n_lags])
