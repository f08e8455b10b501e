"""Compact models in words and tables, for the report and the terminal."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from eigenwatch.report.intervals import UNKNOWN
from eigenwatch.report.page import Table

GREY_BOX_NOTE = (
    "No record identifies b and C apart, only their products: a = −rate, and "
    "C[i, j] · b[j] = gain_i_j · rate_j."
)


def title(model: xr.Dataset) -> str:
    driven = f", driven by {', '.join(model.attrs['inputs'])}" if model.attrs["inputs"] else ""
    return f"{model.attrs['record']}: {', '.join(model.channel.values)}{driven}"


def settings(model: xr.Dataset) -> dict[str, str]:
    """What was used; settings that do not apply are left out."""
    used = dict(model.attrs["settings"])
    chosen = used.pop("chosen_from_data")
    words = {
        name.replace("_", " "): _word(value) + " (from the data)" * (name in chosen)
        for name, value in used.items()
        if value or name in chosen or (name, value) == ("polynomial", 0)
    }
    return words | {"noise": _word([f"{each:.3g}" for each in model.noise_std.values])}


def sinusoid_table(model: xr.Dataset) -> Table:
    # Models that Eigenwatch 0.1 stored have no decay rates.
    rows, decays = [], {"decay_rate": 1, "damping": 100} if "decay_rate" in model else {}
    for k in range(model.sizes.get("component", 0)):
        cells = [str(k + 1)]
        for name, digits in (("frequency", 5), ("amplitude", 4)):
            low, middle, high = np.quantile(model[name].values[:, k], [0.01, 0.5, 0.99])
            std = np.median(model[f"{name}_std"].values[:, k])
            if name == "amplitude" and model.attrs["settings"].get("free_decay"):
                middle = model.amplitude.values[:, k].max()  # the median would be of the silence
            cells += [f"{middle:#.{digits}g}", f"{low:.4g} to {high:.4g}", f"{std:.2g}"]
        for name, scale in decays.items():
            value, std = (scale * model[each].values[k] for each in (name, f"{name}_std"))
            cells += [f"{value:.3g}", f"{std:.2g}"]
        rows.append(cells)
    headings = ["sinusoid", "frequency Hz", "range", "std", "amplitude", "range", "std"]
    return Table(headings + ["decay 1/s", "std", "damping %", "std"] * bool(decays), rows)


def parameter_table(model: xr.Dataset) -> Table:
    columns = model.parameter, model.value, model.value_std, model.identifiable
    built_in = model.attrs["model"] != "equation"
    rows = [
        (name, f"{value:#.5g}", f"{std:.2g}", _remark(name, value, known, built_in))
        for name, value, std, known in zip(*(each.values for each in columns), strict=True)
    ]
    return Table(("parameter", "value", "std", "remark"), rows, ("parameter", "remark"))


def relative_errors(prediction: xr.Dataset) -> dict[str, float]:
    """The RMS error over the deviation of each channel that the record has; NaN for the others."""
    errors = {}
    columns = prediction.channel.values, prediction.observed.values.T, prediction.response.values.T
    for name, observed, response in zip(*columns, strict=True):
        known = np.isfinite(observed)
        size = observed[known].std() if known.any() else 0.0
        errors[name] = (
            np.sqrt(np.mean((observed - response)[known] ** 2)) / size if size else np.nan
        )
    return errors


def error_table(predictions: Sequence[xr.Dataset]) -> Table:
    rows = [
        (
            each.attrs["record"],
            name,
            f"{float(each.response[:, k].min()):.4g} to {float(each.response[:, k].max()):.4g}",
            f"{100 * error:.3g}" if np.isfinite(error) else UNKNOWN,
        )
        for each in predictions
        for k, (name, error) in enumerate(relative_errors(each).items())
    ]
    return Table(("record", "channel", "response", "RMS error %"), rows, ("record", "channel"))


def removed_tones(modes: xr.Dataset) -> list[str]:
    """A sentence for each tone that `identify` took out of the records."""
    return [
        f"A tone at {tone['frequency_hz']:.5g} Hz ({tone['min_frequency_hz']:.4g} to "
        f"{tone['max_frequency_hz']:.4g} Hz) was removed from {tone['setup']}."
        for tone in modes.attrs["removed_harmonics"]
    ] or ["No tone was found to remove."]


def _remark(name: str, value: float, known: bool, built_in: bool) -> str:
    if not known:
        return "not identifiable"
    return f"per second; time constant {1 / value:.4g} s" if built_in and "rate" in name else ""


def _word(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(value)
    return f"{value:.4g}" if isinstance(value, float) else "yes" if value is True else str(value)
