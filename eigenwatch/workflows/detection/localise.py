"""Locate a change in a finite-element model."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from eigenwatch.catalog.models.finite_elements import load_element_model
from eigenwatch.catalog.results.damage import damage_variables
from eigenwatch.errors import InputError
from eigenwatch.tasks.detection.baseline import Baseline
from eigenwatch.tasks.detection.localisation import (
    Sensitivity,
    element_groups,
    element_sensitivity,
    localise,
)
from eigenwatch.tasks.detection.outcome import RecordVerdict
from eigenwatch.tasks.subspace.modal import frequency_of
from eigenwatch.tasks.subspace.shapes import derivatives_to_common


@dataclass(frozen=True)
class Located:
    """A model's elements, as one baseline sees them."""

    names: Sequence[str]
    sensitivity: Sensitivity
    warnings: list[str]


def model_sensitivity(
    path: str | os.PathLike[str], dataset: xr.Dataset, baseline: Baseline
) -> Located:
    model = load_element_model(path, dataset.channel.values.tolist())
    derivatives = -derivatives_to_common(dataset.channel_quantity.values.tolist())
    try:
        sensitivity = element_sensitivity(
            model, baseline.signature, baseline.projection, derivatives
        )
    except (np.linalg.LinAlgError, RuntimeError) as error:
        raise InputError(
            f"{path}: its modes cannot be computed ({error}); the stiffness must be positive, and "
            "every degree of freedom must have mass or stiffness"
        ) from error
    if 2 * sensitivity.paired.sum() < len(sensitivity.paired):
        raise InputError(
            f"{path}: only {sensitivity.paired.sum()} of the baseline's {len(sensitivity.paired)} "
            "modes have a like shape in this model; check the sensors' places, order and signs"
        )
    warnings = [
        f"the mode at {frequency:.4g} Hz has no partner in {path}, and takes no part in locating"
        for frequency in frequency_of(baseline.signature.poles[~sensitivity.paired])
    ]
    return Located(model.names, sensitivity, warnings)


def with_elements(
    result: xr.Dataset,
    baselines: Sequence[Baseline],
    models: Sequence[Located],
    matched: Sequence[tuple[int, RecordVerdict]],
) -> xr.Dataset:
    names, rows, groups_of = np.array(models[0].names, object), [], {}
    for (k, outcome), temperature, alarm in zip(
        matched, result.temperature.values, result.alarm.values, strict=True
    ):
        healthy, key = baselines[k].population_at(temperature), (k, np.isnan(temperature))
        if key not in groups_of:
            groups_of[key] = element_groups(models[k].sensitivity, healthy)
        groups = groups_of[key]
        change, std = localise(outcome.verdict, models[k].sensitivity, healthy)
        chi2 = (change / std) ** 2
        likeliest = ", ".join(names[groups == groups[chi2.argmax()]]) if alarm else ""
        rows.append((change, std, chi2, groups + 1, likeliest))
    keys = ("stiffness_change", "stiffness_change_std", "element_chi2", "element_group")
    *columns, likeliest_column = zip(*rows, strict=True)
    values = dict(zip(keys, columns, strict=True))
    values["likeliest_elements"] = np.array(likeliest_column, object)  # type: ignore[assignment]
    warnings = list(dict.fromkeys(warning for model in models for warning in model.warnings))
    located = result.assign(damage_variables(values)).assign_coords(element=names)
    return located.assign_attrs(warnings=[*result.attrs["warnings"], *warnings])
