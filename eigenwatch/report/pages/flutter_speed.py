"""The report of a predicted flutter speed: the V-g and V-f plots, the margin, and the points."""

import numpy as np
import xarray as xr

from eigenwatch.report.charts import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    Axis,
    Band,
    Chart,
    Layer,
    Line,
    Points,
    Rule,
    Span,
)
from eigenwatch.report.flutter_verdicts import speed_in_words
from eigenwatch.report.intervals import DEVIATIONS_95, estimate
from eigenwatch.report.page import Block, Facts, Notices, Section, Table, render_page

_CAUTION = (
    "Eigenwatch is no certified safety system. An extrapolation does not clear a speed, and "
    "damping can fall faster than any test point shows."
)


def flutter_speed_page(result: xr.Dataset) -> str:
    supported = bool(np.isfinite(result.flutter_speed))
    low, high = result.flutter_speed_interval.values
    summary = {
        "Flutter speed": f"{float(result.flutter_speed):.4g}" if supported else "no prediction",
        "95 % interval": f"{low:.4g} to {high:.4g}" if supported else "–",
        "Test points": result.sizes["point"],
    }
    methods = {
        f"By the {name}": own.method_doubt.item().capitalize()
        or speed_in_words(own.method_speed, own.method_interval)
        for name, own in ((name, result.sel(criterion=name)) for name in result.criterion.values)
    }
    sections = [
        Section("Prediction", [Facts(methods), *_charts(result)]),
        Section("Test points", [_table(result)]),
        Section("Signals", _signals(result)),
    ]
    notices = [Notices(result.attrs["warnings"]), Notices([_CAUTION], "note")]
    return render_page(
        result.attrs["name"] or "Flutter speed",
        sections,
        kind="Flutter speed",
        summary=summary,
        notices=[each for each in notices if each.messages],
    )


def _charts(result: xr.Dataset) -> list[Block]:
    if not result.sizes["mode"]:
        return []
    low, high = result.flutter_speed_interval.values
    first, last = float(result.speed.min()), np.fmax(1.1 * float(result.speed.max()), 1.03 * high)
    speed = Axis("Airspeed", limits=(first - 0.03 * (last - first) - 1e-9, last))
    fluttered = result.speed.values[result.response.values == "flutter"]
    rules, spans = [Rule("Fluttered", x=each, colour=ORANGE) for each in fluttered], []
    if np.isfinite(high):
        rules.append(Rule("Predicted", x=float(result.flutter_speed)))
        spans.append(Span("95 % interval", x=(low, high), colour=ORANGE))

    def chart(title: str, axis: Axis, layers: list[Layer], *more: Rule) -> Chart:
        return Chart(title, speed, axis, layers, rules=[*rules, *more], spans=spans)

    top = 100 * float((result.damping + DEVIATIONS_95 * result.damping_std.fillna(0)).max())
    damping = [*_curve(result, "damping", 100, first), *_modes(result, "damping", 100)]
    blocks: list[Block] = [
        "Error bars and bands are 95 % intervals.",
        chart("V-g: damping", Axis("Damping (%)", limits=_from_zero(top)), damping, Rule(y=0)),
        chart("V-f: frequency", Axis("Frequency (Hz)"), _modes(result, "frequency", 1)),
    ]
    if result.margin.count():
        scale = 1 / float(np.abs(result.margin).max())
        error = DEVIATIONS_95 * scale * result.margin_std.values
        points = Points(
            result.speed.values,
            scale * result.margin.values,
            error=error,
            label="Margin",
            colour=BLUE,
        )
        pair = result.mode.values[result.method_modes.sel(criterion="margin").values]
        blocks.append(
            chart(
                f"Zimmerman-Weissenburger margin of modes {pair[0]} and {pair[1]}",
                Axis("Share of the largest", limits=_from_zero(1.2)),
                [*_curve(result, "margin", scale, first), points],
                Rule(y=0),
            )
        )
    return blocks


def _from_zero(top: float) -> tuple[float, float]:
    return -0.1 * abs(top), 1.05 * abs(top)


def _modes(result: xr.Dataset, name: str, factor: float) -> list[Layer]:
    layers: list[Layer] = []
    for k, number in enumerate(result.mode.values):
        own = result.isel(mode=k, point=np.isfinite(result.frequency.values[:, k]))
        x, y, label = own.speed.values, factor * own[name].values, f"Mode {number}"
        error, colour = (
            DEVIATIONS_95 * factor * own[f"{name}_std"].values,
            PALETTE[k % len(PALETTE)],
        )
        layers += [
            Line(x, y, label=label, colour=colour, width=1),
            Points(
                x, y, label=label, colour=colour, error=error, hover={"Point": own.point.values}
            ),
        ]
    return layers


def _curve(result: xr.Dataset, method: str, factor: float, first: float) -> list[Layer]:
    """A curve that supports no prediction is not drawn, lest it be read as one."""
    own = result.sel(criterion=method).isel(step=result.curve_speed.values >= first)
    if own.method_doubt.item():
        return []
    x, (low, high) = own.curve_speed.values, factor * own.curve_interval.values
    middle, colour = factor * own.curve.values, GREY
    floor = -float(np.max(middle))  # far below the axis, a steep curve only costs precision
    return [
        Band(
            x,
            np.maximum(low, floor),
            np.clip(high, floor, -3 * floor),
            label="Extrapolated",
            colour=colour,
        ),
        Line(x, np.maximum(middle, floor), label="Extrapolated", colour=colour),
    ]


def _table(result: xr.Dataset) -> Table:
    rows: list[tuple[str | int, ...]] = []
    for k in range(result.sizes["point"]):
        point = result.isel(point=k)
        response = {
            "struck": f"{int(point.blows)} blow(s)",
            "flutter": f"flutter at {float(point.oscillation):.3g} Hz",
        }.get(point.response.item(), "random")
        about = (point.point.item(), f"{float(point.speed):g}", response)
        seen = [point.isel(mode=m) for m in np.flatnonzero(np.isfinite(point.frequency.values))]
        rows += [
            (
                *about,
                int(mode.mode),
                *estimate(float(mode.frequency), float(mode.frequency_std), 4),
                *estimate(100 * float(mode.damping), 100 * float(mode.damping_std), 2),
            )
            for mode in seen
        ]
        if not seen:
            rows.append((*about, *"–" * 5))
    headings = (
        "Point",
        "Airspeed",
        "Response",
        "Mode",
        "Frequency (Hz)",
        "95 %",
        "Damping (%)",
        "95 %",
    )
    return Table(headings, rows, ["Point", "Response"])


def _signals(result: xr.Dataset) -> list[Block]:
    blocks: list[Block] = []
    for k in range(result.sizes["point"]):
        point = result.isel(point=k, bin=np.isfinite(result.signal_time.values[k]))
        swings = np.c_[point.signal_low.values, point.signal_high.values].ravel()
        channel = point.signal_channel.item()
        line = Line(point.signal_time.values.repeat(2), swings, label=channel, colour=BLUE, width=1)
        title = f"{point.point.item()}, at {float(point.speed):g}"
        blocks.append(Chart(title, Axis("Time (s)"), Axis(channel), [line], height=170))
    return blocks
