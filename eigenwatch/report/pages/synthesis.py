"""The reports of compact models and of their predictions."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from eigenwatch.report.charts import GREY, Axis, Band, Chart, Layer, Line
from eigenwatch.report.intervals import DEVIATIONS_95
from eigenwatch.report.page import Block, Facts, Folded, Notices, Row, Section, render_page
from eigenwatch.report.pages import synthesis_tables as tables
from eigenwatch.report.pages.modes.tables import findings_table

_MOST_POINTS = 4000  # of one line
_TIME = Axis("Time, s")


def synthesis_page(models: Sequence[xr.Dataset]) -> str:
    """The results of `synthesize` as one HTML file."""
    records = list(dict.fromkeys(model.attrs["record"] for model in models))
    warnings = [f"{tables.title(m)}: {text}." for m in models for text in m.attrs["warnings"]]
    findings = {tuple(each.items()): each for m in models for each in m.attrs["findings"]}
    quality: list[Block] = [findings_table(list(findings.values()))] if findings else []
    sections = [Section(tables.title(model), _model_blocks(model)) for model in models]
    return render_page(
        records[0] if len(records) == 1 else f"{len(records)} records",
        [*sections, Section("Data quality", quality)],
        kind="Compact model synthesis",
        summary={"Models": len(models), "Kind": models[0].attrs["model"].replace("_", " ")},
        notices=[Notices(warnings)],
    )


def prediction_page(predictions: Sequence[xr.Dataset]) -> str:
    """The responses of saved models to new inputs, beside what was measured."""
    sections = [Section("Errors", [tables.error_table(predictions)])]
    sections += [Section(each.attrs["record"], _signals(each, "response")) for each in predictions]
    return render_page("Predicted responses", sections, kind="Compact model synthesis")


def _model_blocks(model: xr.Dataset) -> list[Block]:
    found = (tables.sinusoid_table(model), tables.parameter_table(model))
    blocks: list[Block] = [table for table in found if table.rows]
    thinned = model.isel(time=slice(None, None, -(-model.sizes["time"] // _MOST_POINTS)))
    if count := model.sizes.get("component"):
        labels = [f"Sinusoid {k + 1}" for k in range(count)]
        amplitude = _with_unit("Amplitude", model, 0)
        frequencies = _courses(thinned, "frequency", "Frequency, Hz", labels)
        blocks.append(Row([frequencies, _courses(thinned, "amplitude", amplitude, labels)]))
    if "rate" in model:
        blocks.append(tables.GREY_BOX_NOTE)
        if model.attrs["settings"]["drifting"]:
            labels = list(model.parameter.values[: model.sizes["lag"]])
            blocks.append(_courses(thinned, "rate", "Rate, 1/s", labels))
    if "parameter_course" in model:
        for name in model.attrs["settings"]["drifting"]:
            blocks.append(_courses(thinned.sel(parameter=[name]), "parameter_course", name, [name]))
    signals = _signals(thinned, "fitted")
    return [*blocks, *signals, Folded("Settings", [Facts(tables.settings(model))])]


def _courses(model: xr.Dataset, name: str, axis: str, labels: list[str]) -> Chart:
    layers: list[Layer] = []
    for label, values, std in zip(labels, model[name].T, model[f"{name}_std"].T, strict=True):
        layers += _with_band(model.time.values, values.values, std.values, label)
    # A band may be very wide where a term is silent; the lines decide what is in view.
    low, high = np.min(model[name].values), np.max(model[name].values)
    room = 0.1 * (high - low) + 3 * np.median(model[f"{name}_std"].values)
    upright = Axis(axis, limits=(low - room, high + room) if room else None)
    return Chart(f"{axis.split(',')[0]}, with its 95 % band", _TIME, upright, layers)


def _signals(result: xr.Dataset, name: str) -> list[Block]:
    result = result.isel(time=slice(None, None, -(-result.sizes["time"] // _MOST_POINTS)))
    time, charts = result.time.values, []
    for k, channel in enumerate(result.channel.values):
        observed, values = result.observed.values[:, k], result[name].values[:, k]
        layers: list[Layer] = [Line(time, observed, label="Measured", colour=GREY, width=1)]
        if f"{name}_std" in result:
            layers += _with_band(time, values, result[f"{name}_std"].values[:, k], "Model")
        else:
            layers.append(Line(time, values, label="Model", width=1))
            layers.append(Line(time, observed - values, label="Difference", width=1))
        charts.append(Chart(channel, _TIME, Axis(_with_unit("Signal", result, k)), layers))
    return list(charts)


def _with_band(time: np.ndarray, values: np.ndarray, std: np.ndarray, label: str) -> list[Layer]:
    half = DEVIATIONS_95 * std
    return [Band(time, values - half, values + half, label=label), Line(time, values, label=label)]


def _with_unit(quantity: str, result: xr.Dataset, channel: int) -> str:
    unit = result.channel_unit.values[channel]
    return f"{quantity}, {unit}" if unit else quantity
