"""Locate a change in a finite-element model."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.models.finite_elements import load_element_model
from eigenwatch.catalog.results.damage import damage_variables, together_variables
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Indices
from eigenwatch.tasks.detection.baseline import Baseline
from eigenwatch.tasks.detection.chi_square import Verdict
from eigenwatch.tasks.detection.elements import ElementModel
from eigenwatch.tasks.detection.localisation import (
    Sensitivity,
    element_groups,
    element_sensitivity,
    localise,
)
from eigenwatch.tasks.detection.population import HealthyStatistics
from eigenwatch.tasks.subspace.modal import frequency_of
from eigenwatch.workflows.detection.dataset import TestedRecord

_View = tuple[Sensitivity, HealthyStatistics, Indices]


@dataclass(frozen=True)
class Located:
    """A model's elements, as one baseline sees them."""

    model: ElementModel
    sensitivity: Sensitivity
    warnings: list[str]


def model_sensitivity(
    path: str | os.PathLike[str], dataset: xr.Dataset, baseline: Baseline
) -> Located:
    model = load_element_model(path, dataset.channel.values.tolist())
    try:
        sensitivity = _sensitivity(model, baseline)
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
    return Located(model, sensitivity, warnings)


def with_elements(
    result: xr.Dataset,
    baselines: Sequence[Baseline],
    models: Sequence[Located],
    tested: Sequence[TestedRecord],
    together: Verdict | None,
) -> xr.Dataset:
    names = np.array(models[0].model.names, object)

    @cache
    def seen_by(k: int, left_out: frozenset[int], unknown: bool) -> _View:
        own = baselines[k].without(left_out)
        sensitivity = models[k].sensitivity
        if left_out:
            sensitivity = _sensitivity(models[k].model, own)
        healthy = own.statistics if unknown else own.statistics_by_temperature
        return sensitivity, healthy, element_groups(sensitivity, healthy)

    def row(verdict: Verdict, view: _View, alarm: bool) -> dict[str, Any]:
        sensitivity, healthy, groups = view
        change, std = localise(verdict, sensitivity, healthy)
        chi2 = (change / std) ** 2
        return {
            "stiffness_change": change,
            "stiffness_change_std": std,
            "element_chi2": chi2,
            "element_group": groups + 1,
            "likeliest_elements": ", ".join(names[groups == groups[chi2.argmax()]]) * alarm,
        }

    channels = [frozenset(fault.channel for fault in each.outcome.left_out) for each in tested]
    unknown, alarms = result.temperature.isnull().values.tolist(), result.alarm.values.tolist()
    rows = [
        row(each.outcome.verdict, seen_by(each.baseline, channels[k], unknown[k]), alarms[k])
        for k, each in enumerate(tested)
    ]
    values: dict[str, Any] = {name: [each[name] for each in rows] for name in rows[0]}
    values["likeliest_elements"] = np.array(values["likeliest_elements"], object)
    variables = damage_variables(values)
    if together:
        view = seen_by(0, frozenset().union(*channels), any(unknown))
        variables |= together_variables(row(together, view, bool(result.together_alarm)))
    warnings = list(dict.fromkeys(warning for model in models for warning in model.warnings))
    located = result.assign(variables).assign_coords(element=names)
    return located.assign_attrs(warnings=[*result.attrs["warnings"], *warnings])


def _sensitivity(model: ElementModel, baseline: Baseline) -> Sensitivity:
    signature, projection = baseline.signature, baseline.projection
    return element_sensitivity(model, signature, projection, -baseline.derivatives)
