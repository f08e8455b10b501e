"""The test points of a sweep: their airspeeds, whether they flutter, and their modes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigenwatch.catalog.campaigns.read_plans import plan_campaign
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.catalog.schema.units import si_factor
from eigenwatch.cluster.runner import Runner
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.flutter.decays import struck_modes
from eigenwatch.tasks.flutter.guard import lasting_oscillation
from eigenwatch.tasks.flutter.points import PointModes, no_modes
from eigenwatch.tasks.flutter.traces import SignalOutline
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.tasks.subspace.modal import pole_of
from eigenwatch.text.names import listed, quoted
from eigenwatch.workflows.common.records import SetupRows
from eigenwatch.workflows.common.steady_lines import steady_line_variables
from eigenwatch.workflows.common.survey import survey_records
from eigenwatch.workflows.identification.identify import identify_surveyed


@dataclass(frozen=True)
class SweepPoint:
    """A point that flutters has the frequency `oscillation_hz`, and no modes.

    `outline` has the times, lowest values and highest values of the liveliest `channel`.
    """

    name: str
    speed: float
    modes: PointModes
    channel: str
    outline: Real
    oscillation_hz: float = np.nan
    problem: str = ""

    @property
    def response(self) -> str:
        return (
            "flutter" if self.oscillation_hz > 0 else "struck" if self.modes.n_blows else "random"
        )


def speeds_of(
    speeds: str | Iterable[float], source: Source, options: RecordOptions, names: Sequence[str]
) -> Real:
    """The numbers given or, for a name, the number that the file keeps with each run under it."""
    if isinstance(speeds, str):
        fields = [plan.fields for plan in plan_campaign(source, options).setups]
        if not all(speeds in each for each in fields):
            known = sorted({name for each in fields for name in each})
            raise InputError(
                f"--speeds names {quoted(speeds)}, which the runs do not have; give numbers"
                + (f", or choose from {listed(known)}" if known else ", as 10,12.5,15")
            )
        speeds = [each[speeds] for each in fields]
    values = np.array(list(speeds), float)
    if values.shape != (len(names),):
        raise InputError(
            f"--speeds has {values.size} value(s) for {len(names)} test point(s) "
            f"({listed(names)}); give one for each, in that order"
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("--speeds has a value that is negative or no number; give airspeeds")
    return values


def analyse_points(
    campaign: Campaign,
    records: Sequence[SetupRows],
    speeds: Real,
    settings: IdentificationSettings,
    runner: Runner,
) -> list[SweepPoint]:
    """By rising speed. The guard knows the first point's machine lines and the last one's modes."""
    band = (settings.min_frequency or 0.0, settings.max_frequency or np.inf)
    points: list[SweepPoint] = []
    scale = None
    healthy: tuple[Complex, Any] | None = None
    for record, speed in zip(records, speeds, strict=True):
        samples, rate = record.rows(0, record.n_rows).load(), record.setup.rate_hz
        if scale is None:
            spread = np.nanstd(samples, axis=0)
            scale = 1 / np.where(spread > 0, spread, np.inf)
        signal = _outline(record, samples)
        point = SweepPoint(record.setup.name, float(speed), no_modes(len(scale)), *signal)
        # Channels of one quantity keep their sizes, so that a quiet one adds no noise.
        mixed = len({channel.quantity for channel in record.channels}) > 1
        modes = struck_modes(samples * scale if mixed else samples, rate, band)
        hertz = lasting_oscillation(samples, rate, np.diag(scale), *healthy) if healthy else None
        if hertz and not (modes and modes.decays_at(hertz)):
            points.append(replace(point, oscillation_hz=hertz))
            continue
        try:
            if modes is None or not len(modes.frequency):
                modes = _random_modes(campaign, record, settings, runner)
        except InputError as error:
            points.append(replace(point, problem=str(error)))
            continue
        found = len(modes.frequency)
        problem = "" if found else f"{point.name}: no mode stands clear of the noise"
        points.append(replace(point, modes=modes, problem=problem))
        if found and not healthy:
            lines = steady_line_variables([record], np.diag(scale), modes.frequency[0])
            known = (lines["line_frequency"][1], lines["line_power"][1])
        if found:
            healthy = (pole_of(modes.frequency, modes.damping), known)
    return points


def _outline(record: SetupRows, samples: Real) -> tuple[str, Real]:
    column = int(np.nanstd(samples, axis=0).argmax())
    channel, outline = record.channels[column], SignalOutline(1)
    outline.add(samples[:, [column]] / (si_factor(channel.unit) or 1.0))
    rows, low, high = outline.bins()
    return channel.name, np.array([rows / record.setup.rate_hz, low[:, 0], high[:, 0]])


def _random_modes(
    campaign: Campaign, record: SetupRows, settings: IdentificationSettings, runner: Runner
) -> PointModes:
    alone = replace(campaign, setups=(record.setup,))
    modes = identify_surveyed(alone, survey_records([record], runner), settings, runner)
    names = [channel.name for channel in record.channels]
    shapes = modes["shape"].reindex(channel=names).fillna(0).transpose("channel", "mode").values
    columns = ("frequency", "frequency_std", "damping", "damping_std")
    frequency, frequency_std, damping, damping_std = (modes[name].values for name in columns)
    return PointModes(frequency, frequency_std, damping, damping_std, shapes)
