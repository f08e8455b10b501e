"""Compact models on disk: the variables of a result, and the TOML file that asks for one."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import xarray as xr
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from eigenwatch.catalog.campaigns.store import is_store
from eigenwatch.catalog.results.files import load_result, save_result, store_in
from eigenwatch.catalog.schema.record_options import Selection
from eigenwatch.catalog.storage.formats import RESULT_FORMATS
from eigenwatch.catalog.storage.urls import fetched
from eigenwatch.errors import InputError
from eigenwatch.tasks.synthesis.terms import GreyBox, Terms
from eigenwatch.text.names import natural_order
from eigenwatch.text.toml_files import TomlTable, load_toml

COMPACT_FORMAT = RESULT_FORMATS["compact model"]
PREDICTION_FORMAT = RESULT_FORMATS["prediction"]
MODELS_NAME = "compact-models"

# name: (dimensions, unit, meaning). Values without a unit are in that of their channel.
VARIABLES = {
    "observed": (("time", "channel"), "", "the samples, after decimation"),
    "fitted": (("time", "channel"), "", "the smoothed model, without noise"),
    "noise_std": (("channel",), "", "standard deviation of the noise, after decimation"),
    "frequency": (("time", "component"), "Hz", "instantaneous frequency"),
    "frequency_std": (("time", "component"), "Hz", "standard deviation of the frequency"),
    "amplitude": (("time", "component"), "", "instantaneous amplitude"),
    "amplitude_std": (("time", "component"), "", "standard deviation of the amplitude"),
    "phase": (("time", "component"), "rad", "the sinusoid is amplitude · cos(phase)"),
    "mean_frequency": (("component",), "Hz", "the frequency, averaged over the energy"),
    "decay_rate": (("component",), "1/s", "the fall of the log amplitude; negative if it grows"),
    "decay_rate_std": (("component",), "1/s", "standard deviation of the decay rate"),
    "damping": (("component",), "1", "the damping ratio that gives this decay rate"),
    "damping_std": (("component",), "1", "standard deviation of the damping ratio"),
    "exponential_part": (("time", "exponential"), "", "each exponential's share of the signal"),
    "trend": (("time",), "", "the polynomial, or the wandering offset"),
    "rate": (("time", "lag"), "1/s", "the grey box's decay rates, −a"),
    "rate_std": (("time", "lag"), "1/s", "standard deviation of the rate"),
    "state": (("time", "variable"), "", "the equation's state"),
    "parameter_course": (("time", "parameter"), "", "the equation's parameters over time"),
    "parameter_course_std": (("time", "parameter"), "", "their standard deviation"),
    "value": (("parameter",), "", "the parameter; at the last sample, if it drifts"),
    "value_std": (("parameter",), "", "standard deviation of the parameter"),
    "identifiable": (("parameter",), "", "the record determines the parameter"),
    "covariance": (("parameter", "other_parameter"), "", "covariance of the parameters"),
    "filter_mean": (("filter_state",), "", "the scaled filter after the last sample"),
    "filter_covariance": (("filter_state", "other_filter_state"), "", "its covariance"),
    "filter_drift": (("filter_state",), "", "the variance that each state gains in a step"),
    "response": (("time", "channel"), "", "the model's prediction"),
    "response_std": (("time", "channel"), "", "its standard deviation, without noise"),
}


def _count(value: Any) -> Any:
    if value != "auto" and type(value) is not int:
        raise ValueError('write a whole number without quotes, or "auto"')
    return value


_Count = Annotated[int | Literal["auto"], BeforeValidator(_count)]


class _ModelFile(TomlTable):
    format: Annotated[int, Field(ge=1, le=1)] = 1
    kind: Literal["series", "grey_box"]
    inputs: str | int | list[str | int] | None = None
    sinusoids: _Count = 0
    exponentials: _Count = 0
    polynomial: int | None = None
    harmonic: StrictBool = False
    min_frequency: float | None = None
    max_frequency: float | None = None
    states: _Count = 2
    filter: Annotated[str, AfterValidator(str.lower)] = "ukf"
    drifting: StrictBool = False


@dataclass(frozen=True)
class Request:
    model: Terms | GreyBox
    inputs: Selection | None


def read_request(path: str | os.PathLike[str]) -> Request:
    """The model that a TOML file asks for."""
    content = load_toml(path, _ModelFile)
    kind = Terms if content.kind == "series" else GreyBox
    given = content.model_dump(exclude_unset=True, exclude={"format", "kind", "inputs"})
    for key in sorted(given.keys() - kind.__dataclass_fields__.keys()):
        raise InputError(f'{path}: {key} does not go with kind = "{content.kind}"; remove it')
    try:
        return Request(kind(**given), content.inputs)
    except InputError as error:
        message = str(error).replace("--", "").replace("-frequency", "_frequency")
        raise InputError(f"{path}: {message}") from error


def save_models(models: Sequence[xr.Dataset], folder: Path) -> None:
    for number, model in enumerate(models, 1):
        save_result(model, folder / f"{number}.zarr")


def load_compact_models(path: str | os.PathLike[str]) -> list[xr.Dataset]:
    """Open stored compact models.

    Parameters
    ----------
    path
        The folder that `eigenwatch synthesize -o` wrote, or the store of one model.

    Returns
    -------
    The list that `synthesize` gave.

    Examples
    --------
    >>> models = ew.synthesize(np.exp(-np.arange(100) / 20), rate_hz=1, exponentials=1)
    >>> ew.save(models[0], "cooling.zarr")
    >>> len(ew.load_compact_models("cooling.zarr"))
    1
    """
    with fetched(path) as local:
        root = Path(store_in(local, MODELS_NAME))
        stores = [] if is_store(root) else list(root.glob("*.zarr"))
        stores.sort(key=lambda each: natural_order(each.name))
        return [load_result(each, COMPACT_FORMAT) for each in stores or [root]]
