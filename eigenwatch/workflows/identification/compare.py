"""Compare a set of modes with another, or with a finite-element model's."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.comparison import COMPARISON_FORMAT, COMPARISON_VARIABLES
from eigenwatch.catalog.results.files import Modes, as_modes
from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.storage.urls import fetched, is_file
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.shapes.comparing import (
    MODEL_REACH,
    frequency_scale,
    pair_verdicts,
    pair_with_model,
)
from eigenwatch.tasks.subspace.modal import mac, pair_modes
from eigenwatch.text.names import listed, name_key
from eigenwatch.text.places import shown


@dataclass(frozen=True)
class _Side:
    """One set of modes, with `shapes` (mode, channel) at the first set's channels, or NaN."""

    label: str
    numbers: Indices
    frequency: Real
    frequency_std: Real
    damping: Real
    damping_std: Real
    grade: np.ndarray
    shapes: Complex
    warnings: tuple[str, ...] = ()


def compare(modes: Modes, other: Modes) -> xr.Dataset:
    """Pair two sets of modes by their shapes and frequencies, and tell how they differ.

    Parameters
    ----------
    modes
        The result of `identify`, or its folder.
    other
        Another such result, by any method. Or a finite-element model's modes: a table, a
        universal file with datasets 55, or an element model as `detect` takes it.

    Returns
    -------
    `mac` is (mode, other_mode), on the channels that both have. `partner` is the number of the
    other mode that each is paired with, or 0. `partner_mac`, `frequency_change` (relative) and
    `damping_change` describe the pairs. `frequency_deviations` and `damping_deviations` give those
    changes in standard deviations, and `verdict` says whether the two agree.

    Examples
    --------
    >>> second = ew.identify(record, rate_hz=20, method="efdd")
    >>> ew.compare(modes, second).verdict.values.tolist()
    ['agree', 'agree']
    """
    measured = as_modes(modes)
    first = _identified(measured, measured)
    if with_model := not isinstance(other, xr.Dataset) and is_file(other):
        second = _modelled(other, measured, first)
    else:
        second = _identified(as_modes(other), measured)
    shared, agreement = _agreement(first, second)
    pair = pair_with_model if with_model else pair_modes
    partner = pair(first.frequency, second.frequency, agreement)
    values = {"mac": agreement} | _differences(first, second, partner, agreement)
    for name in ("frequency", "damping", "grade"):
        values |= {name: getattr(first, name), f"other_{name}": getattr(second, name)}
    warnings = list(second.warnings)
    if with_model and (partner < 0).all():
        warnings.append(f"{second.label}: no mode is like a measured one; check axes and units")
    attributes = COMPARISON_FORMAT.stamp() | {
        "name": measured.attrs.get("name", ""),
        "labels": [first.label, second.label],
        "with_model": with_model,
        "channels": [str(name) for name in measured.channel.values[shared]],
        "warnings": warnings,
    }
    coordinates = {"mode": first.numbers, "other_mode": second.numbers}
    return xr.Dataset(declared(values, COMPARISON_VARIABLES), coordinates, attributes)


def _identified(modes: xr.Dataset, first: xr.Dataset) -> _Side:
    columns = {name_key(str(name)): k for k, name in enumerate(modes.channel.values)}
    wanted = np.array([columns.get(name_key(str(name)), -1) for name in first.channel.values])
    if (wanted < 0).all():
        raise InputError("the two sets of modes have no channel name in common; name them alike")
    count, settings = modes.sizes["mode"], modes.attrs.get("settings", {})
    method = {"efdd": "EFDD", "plscf": "pLSCF"}.get(settings.get("method"))
    names = ("frequency", "frequency_std", "damping", "damping_std")
    frequency, frequency_std, damping, damping_std = (
        modes[name].values if name in modes else np.full(count, np.nan) for name in names
    )
    return _Side(
        method or f"SSI ({settings.get('weighting', 'cva').upper()})",
        modes.mode.values,
        frequency,
        frequency_std,
        damping,
        damping_std,
        modes.grade.values.astype(object) if "grade" in modes else np.full(count, "", object),
        np.where(wanted < 0, np.nan, modes["shape"].values[:, wanted]),
    )


def _modelled(path: str | os.PathLike[str], measured: xr.Dataset, first: _Side) -> _Side:
    from eigenwatch.catalog.models.model_modes import read_model_modes

    with fetched(path) as local:
        model, warnings = read_model_modes(local, measured), []
    path = shown(path)
    unknown, no_grade = np.nan * model.frequency, np.full(len(model.frequency), "", object)
    columns = (model.numbers, model.frequency, unknown, model.damping, unknown, no_grade)
    side = _Side(Path(path).name, *columns, model.shapes)
    lacking = np.isnan(model.shapes).any(axis=0)
    if lacking.all():
        warnings.append(
            f"{path}: gives no shape at any measured channel, so the modes are paired by their "
            "frequencies alone, and a pair may be two different modes"
        )
    elif lacking.any():
        names = listed(measured.channel.values[lacking], 4)
        warnings.append(f"{path}: gives no shape at {names}, so the MAC leaves that out")
    if not model.to_scale:
        scale = frequency_scale(first.frequency, side.frequency, _agreement(first, side)[1])
        side = replace(side, frequency=scale * side.frequency)
        warnings.append(
            f"{path}: has no stiffness or mass, so its frequencies were scaled to fit the measured "
            "ones; only their ratios are compared"
        )
    # Modes far above the range that was measured could never be paired.
    kept = side.frequency <= np.exp(MODEL_REACH) * first.frequency.max(initial=side.frequency[0])
    arrays = {name: each[kept] for name, each in vars(side).items() if isinstance(each, np.ndarray)}
    return replace(side, **arrays, warnings=(*model.warnings, *warnings))


def _agreement(first: _Side, second: _Side) -> tuple[Indices, Real]:
    """The channels that both have, and the MAC on them."""
    shared = np.flatnonzero(np.isfinite(second.shapes).all(axis=0))
    if not len(shared):
        return shared, np.full((len(first.shapes), len(second.shapes)), np.nan)
    return shared, mac(first.shapes[:, shared].T, second.shapes[:, shared].T)


def _differences(
    first: _Side, second: _Side, partner: Indices, agreement: Real
) -> dict[str, np.ndarray]:
    def of_partner(name: str) -> Real:
        return np.append(getattr(second, name), np.nan)[partner]

    def deviations(name: str) -> Real:
        spread = np.hypot(getattr(first, f"{name}_std"), of_partner(f"{name}_std"))
        return (of_partner(name) - getattr(first, name)) / np.where(spread > 0, spread, np.nan)

    paired = [row[k] if k >= 0 else np.nan for row, k in zip(agreement, partner, strict=True)]
    judged = np.array(paired, float), deviations("frequency"), deviations("damping")
    return {
        "partner": np.append(second.numbers, 0)[partner],
        "partner_mac": judged[0],
        "frequency_change": of_partner("frequency") / first.frequency - 1,
        "damping_change": of_partner("damping") - first.damping,
        "frequency_deviations": judged[1],
        "damping_deviations": judged[2],
        "verdict": np.where(partner < 0, "no partner", pair_verdicts(*judged)).astype(object),
    }
