"""Predict the flutter speed from test points at known airspeeds."""

from collections.abc import Iterable, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.flutter import as_variables
from eigenwatch.catalog.results.flutter_speed import (
    FLUTTER_SPEED_FORMAT,
    FLUTTER_SPEED_VARIABLES,
    METHODS,
)
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.flutter.extrapolation import FEWEST_SPEEDS, GRID, agree, pooled_speeds
from eigenwatch.tasks.flutter.points import link_modes, linked_values
from eigenwatch.tasks.flutter.prediction import MethodResult, by_damping, by_margin
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.workflows.common.fixed_sensors import aligned, open_monitored
from eigenwatch.workflows.common.reading import reads_on_cluster
from eigenwatch.workflows.flutter.sweep import SweepPoint, analyse_points, speeds_of

_UNSEEN = {
    "damping": f"no mode is seen at {FEWEST_SPEEDS} speeds that include one of the two highest",
    "margin": f"no two close modes are seen together at {FEWEST_SPEEDS} speeds that include one "
    "of the two highest",
}


@reads_on_cluster
def flutter_speed(
    source: Source,
    *,
    speeds: str | Iterable[float],
    max_speed: float | None = None,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Link the modes of test points at known airspeeds, and predict the flutter speed.

    Parameters
    ----------
    source
        The test points, as for `eigenwatch.open`: files, arrays, or the runs inside one file. Each
        may be a response to turbulence or to blows.
    speeds
        One airspeed for each point, in any unit, or the name under which the file keeps it.
    max_speed
        Leave out the points above this airspeed.
    min_frequency, max_frequency
        The range of the modes wanted, in hertz.
    cluster, progress
        As for `identify`.
    **options
        How to read the records, as for `eigenwatch.open`.

    Returns
    -------
    `flutter_speed` and its 95 % `flutter_speed_interval`, which are NaN, with a warning, if the
    points do not yet support a prediction. `frequency` and `damping` are (point, mode), and
    `method_speed` has the speeds by damping and by the Zimmerman-Weissenburger margin.

    Examples
    --------
    >>> shares = [0.5, 0.7, 0.8, 0.9]  # of the true flutter speed, here taken as 200
    >>> points = [ew.simulate_wing(seconds=60, speeds=(s, s), seed=k) for k, s in enumerate(shares)]
    >>> result = ew.flutter_speed([p.acceleration for p in points], speeds=[100, 140, 160, 180])
    >>> low, high = result.flutter_speed_interval.values
    >>> bool(low < 200 < high)
    True
    """
    settings = IdentificationSettings(min_frequency=min_frequency, max_frequency=max_frequency)
    campaign, records = open_monitored(source, options)
    given = speeds_of(speeds, source, options, [record.setup.name for record in records])
    order = [
        k for k in np.argsort(given, kind="stable") if max_speed is None or given[k] <= max_speed
    ]
    if not order:
        raise InputError(f"--max-speed is {max_speed:g}, and leaves no test point; raise it")
    first = records[order[0]]
    names = [channel.name for channel in first.channels]
    alike = [aligned(records[k], names, records[k].setup.rate_hz, first.place) for k in order]
    with connect(cluster, progress=progress) as runner:
        points = analyse_points(campaign, alike, given[order], settings, runner)
    used = {"max_speed": max_speed, "min_frequency": min_frequency, "max_frequency": max_frequency}
    return speed_dataset(points).assign_attrs(name=campaign.name, settings=used)


def speed_dataset(points: Sequence[SweepPoint]) -> xr.Dataset:
    speeds, modes = np.array([point.speed for point in points]), [point.modes for point in points]
    links = link_modes(modes)
    values: dict[str, Any] = {
        name: linked_values(modes, links, name)
        for name in ("frequency", "frequency_std", "damping", "damping_std")
    }
    observed = min((p.speed for p in points if p.response == "flutter"), default=np.inf)
    stable = (speeds < observed) & (links >= 0).any(axis=1)
    poles, std = (
        np.stack([values[f"frequency{end}"], values[f"damping{end}"]], axis=2)[stable]
        for end in ("", "_std")
    )
    found = {
        "damping": by_damping(speeds[stable], poles[..., 1], std[..., 1]),
        "margin": by_margin(speeds[stable], poles, std),
    }
    last = speeds[stable].max(initial=0)
    values |= _methods(found, links.shape[1]) | {"curve_speed": last * GRID}
    values["margin"], values["margin_std"] = np.full((2, len(points)), np.nan)
    if margin := found["margin"]:
        values["margin"][stable], values["margin_std"][stable] = margin.values, margin.std
    (low, speed, high), notes = _verdict(found, values["method_doubt"], speeds[stable], observed)
    values |= {
        "flutter_speed": speed,
        "flutter_speed_interval": [low, high],
        "speed": speeds,
        "response": [point.response for point in points],
        "blows": [point.modes.n_blows for point in points],
        "oscillation": [point.oscillation_hz for point in points],
    }
    outlines = np.full((3, len(points), max(point.outline.shape[1] for point in points)), np.nan)
    for k, point in enumerate(points):
        outlines[:, k, : point.outline.shape[1]] = point.outline
    values |= dict(zip(("signal_time", "signal_low", "signal_high"), outlines, strict=True))
    values["signal_channel"] = [point.channel for point in points]
    coordinates = {
        "point": np.array([point.name for point in points], object),
        "mode": np.arange(1, links.shape[1] + 1),
        "criterion": np.array(METHODS, object),
        "bound": np.array(["lower", "upper"], object),
    }
    notes += [point.problem for point in points if point.problem]
    attributes = FLUTTER_SPEED_FORMAT.stamp() | {"warnings": notes}
    return xr.Dataset(as_variables(values, FLUTTER_SPEED_VARIABLES), coordinates, attributes)


def _methods(found: dict[str, MethodResult | None], n_modes: int) -> dict[str, Any]:
    speeds, curves = np.full((len(found), 3), np.nan), np.full((len(found), 3, len(GRID)), np.nan)
    chosen, doubts = np.zeros((len(found), n_modes), bool), []
    for k, (name, each) in enumerate(found.items()):
        if each:
            speeds[k], curves[k], chosen[k, list(each.modes)] = (
                each.fit.speeds,
                each.fit.curve,
                True,
            )
        doubts.append(each.fit.doubt and f"the {name} {each.fit.doubt}" if each else _UNSEEN[name])
    return {
        "method_speed": speeds[:, 1],
        "method_interval": speeds[:, ::2],
        "method_modes": chosen,
        "method_doubt": doubts,
        "curve": curves[:, 1],
        "curve_interval": curves[:, ::2],
    }


def _verdict(
    found: dict[str, MethodResult | None], doubts: list[str], stable: Real, observed: float
) -> tuple[Real, list[str]]:
    """The interval's lower end, the speed and the upper end, and what a user must know of them."""
    supported = [each.fit for each in found.values() if each and not each.fit.doubt]
    speeds, notes = pooled_speeds(supported, observed) if supported else np.full(3, np.nan), []
    if np.isfinite(observed):
        notes.append(f"the structure flutters at {observed:g}, so only the points below are used")
        if np.isnan(speeds[1]) and len(stable):
            speeds = np.linspace(stable.max(), observed, 3)
            notes.append(
                "those did not foretell it, so the interval is the step between two points"
            )
    elif len(np.unique(stable)) < FEWEST_SPEEDS:
        notes.append(
            f"the points do not yet support a prediction, which needs modes at {FEWEST_SPEEDS} "
            "different speeds or more"
        )
    elif not supported:
        notes.append(
            f"the points do not yet support a prediction: {', and '.join(doubts)}; this does not "
            "show that a higher speed is safe"
        )
    if len(supported) > 1 and not agree(*supported):
        notes.append(
            "the damping and the margin disagree; the lower is given, and the interval spans both"
        )
    return speeds, notes
