"""A baseline as an xarray dataset, which is also how it is stored."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.files import load_result
from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.storage.formats import RESULT_FORMATS
from eigenwatch.tasks.detection.baseline import BandModel, Baseline
from eigenwatch.tasks.detection.estimate import ChangeEstimate
from eigenwatch.tasks.detection.planning import ModeBand
from eigenwatch.tasks.detection.population import fit_statistics
from eigenwatch.tasks.detection.reliability import without_hops
from eigenwatch.tasks.detection.residual import Covariances, Filters
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.subspace.shapes import derivatives_to_common

BASELINE_FORMAT = RESULT_FORMATS["baseline"]
# The result of `baseline`, or its store.
BaselineSource: TypeAlias = xr.Dataset | str | os.PathLike[str]

# name: (dimensions, unit, meaning)
_DESCRIPTION = {
    "reliable": (("mode",), "", "the healthy records show the mode well enough to test it"),
    "shown_share": (("mode",), "1", "share of the healthy records that show the mode"),
    "frequency_scatter": (("mode",), "1", "relative standard deviation of a healthy record"),
    "detectable_frequency_change": (("mode",), "1", "what 9 records in 10 show at alpha = 0.01"),
    "detectable_damping_change": (("mode",), "1", "what 9 records in 10 show at alpha = 0.01"),
    "record_seconds": (("record",), "s", "length of this part of a healthy record"),
    "record_p_value": (("record",), "1", "p-value against the other records, before widening"),
    "record_p_value_by_temperature": (("record",), "1", "the same, with the temperatures known"),
}
_PER_RECORD = {
    "change": ("parameter",),
    "pole_variance": ("part",),
    "shape_covariance": ("coordinate", "other_coordinate"),
    "freedom": ("part",),
    "clarity": (),
    "n_other_states": (),
}
# A dimension written {like_this} is the band's own.
_FILTERS = {
    "kernel": ("{residual}", "{future}"),
    "jacobian": ("{mode}", "{residual}", "parameter"),
    "instruments": ("{past}", "{mode}"),
    "amplitude": ("{mode}", "{future}"),
    "clarity": ("{mode}",),
}
_PER_BAND = _FILTERS | {
    "residual_covariance": ("{mode}", "parameter", "other_parameter"),
    "lags": ("{lag}", "component", "other_component"),
    "padded": ("{lag}", "component", "other_component"),
}


def load_baseline(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored baseline, and refuse any other kind of result.

    Parameters
    ----------
    path
        The store that `eigenwatch baseline -o` or `eigenwatch.save` wrote.

    Returns
    -------
    The dataset that `baseline` gave.

    Examples
    --------
    >>> ew.save(ew.baseline(record, rate_hz=20), "pier.baseline")
    >>> ew.load_baseline("pier.baseline").sizes["mode"]
    2
    """
    return load_result(path, BASELINE_FORMAT)


def as_baseline(baseline: BaselineSource) -> xr.Dataset:
    if not isinstance(baseline, xr.Dataset):
        return load_baseline(baseline)
    BASELINE_FORMAT.check(baseline.attrs, "the baseline given")
    return baseline


def encode_baseline(baseline: Baseline) -> xr.Dataset:
    """All that a test needs. What describes it to a reader is added by the workflow."""
    records = baseline.records
    variables: dict[str, Any] = {
        "projection": (("component", "channel"), baseline.projection),
        "pole": ("mode", baseline.signature.poles, {"units": "rad/s"}),
        "component_shape": (("mode", "component"), baseline.signature.shapes.T),
        "pole_correlation": (
            ("mode", "part", "other_mode", "other_part"),
            np.mean([record.pole_correlation for record in records], axis=0),
        ),
        "record_temperature": ("record", baseline.temperatures, {"units": "°C"}),
        "record_log_amplitude": (("record", "mode"), baseline.log_amplitudes),
        "record_source": ("record", baseline.sources),
        "record_aspect_p_value": (("knowledge", "record", "aspect"), baseline.held_out_p_values),
    }
    for name, dims in _PER_RECORD.items():
        values = np.array([getattr(record, name) for record in records])
        variables[f"record_{name}"] = (("record", "mode", *dims), values)
    for k, model in enumerate(baseline.bands):
        arrays = vars(model.filters) | vars(model.covariances) | vars(model)
        for name, dims in _PER_BAND.items():
            own = [f"band{k}_{dim[1:-1]}" if dim[0] == "{" else dim for dim in dims]
            variables[f"band{k}_{name}"] = (own, arrays[name])
    bands = [
        {
            "modes": model.band.modes.tolist(),
            "decimation": model.band.decimation,
            "block_rows": model.band.block_rows,
            "rate_hz": model.covariances.rate_hz,
            "samples": model.covariances.n_samples,
            "other_states": model.filters.n_other_states,
        }
        for model in baseline.bands
    ]
    return xr.Dataset(
        variables, attrs=BASELINE_FORMAT.stamp() | {"bands": bands, "linear": baseline.linear}
    )


def baseline_variables(values: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """Those that describe a baseline to a reader, beside its modes."""
    return declared(values, _DESCRIPTION)


def is_first_edition(dataset: xr.Dataset) -> bool:
    """Whether it was learned before baselines chose their modes and stored their self-check."""
    return "record_aspect_p_value" not in dataset


def decode_baseline(dataset: xr.Dataset) -> Baseline:
    values = {str(name): variable.values for name, variable in dataset.variables.items()}
    signature = Signature(values["pole"], values["component_shape"].T)
    models = []
    for k, entry in enumerate(dataset.attrs["bands"]):
        own = {name: values[f"band{k}_{name}"] for name in _PER_BAND}
        band = ModeBand(np.array(entry["modes"]), entry["decimation"], entry["block_rows"])
        data = Covariances(own["lags"], own["padded"], entry["samples"], entry["rate_hz"])
        filters = Filters(**{n: own[n] for n in _FILTERS}, n_other_states=entry["other_states"])
        covariance = own["residual_covariance"]
        models.append(BandModel(band, signature[band.modes], data, filters, covariance))
    records = [
        ChangeEstimate(
            **{name: values[f"record_{name}"][k] for name in _PER_RECORD},
            pole_correlation=values["pole_correlation"],
        )
        for k in range(dataset.sizes["record"])
    ]
    conditions = (values["record_temperature"], values["record_log_amplitude"])
    derivatives = derivatives_to_common(values["channel_quantity"].tolist())
    if is_first_edition(dataset):
        records = without_hops(signature, records)
        sources = np.unique(values["record_name"].astype(str), return_inverse=True)[1]
        linear = fit_statistics(records).steady
    else:
        sources, linear = values["record_source"], dataset.attrs["linear"]
    held_out = values.get("record_aspect_p_value")
    return Baseline(
        values["projection"], models, records, *conditions, sources, derivatives, linear, held_out
    )
