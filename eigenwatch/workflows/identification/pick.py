"""From the candidates' verdicts to the modes, automatically or as the user wishes."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.files import Modes, as_modes
from eigenwatch.catalog.results.modes import PER_MODE, declared
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.workflows.identification.geometry import motion_at_nodes
from eigenwatch.workflows.identification.mode_warnings import ranked_warnings

# Wide enough for a frequency read off a diagram, and narrower than most gaps between modes.
PICK_TOLERANCE = 0.02


def pick(
    modes: Modes, *, add: float | Iterable[float] = (), remove: float | Iterable[float] = ()
) -> xr.Dataset:
    """Override the automatic choice of modes. No record is read.

    Parameters
    ----------
    modes
        The result of `identify`, by any method, or its folder.
    add
        Frequencies in hertz. For each, the nearest candidate within 2 % becomes a mode. It keeps
        its grade, so a candidate that the automatic choice dropped is a tentative mode.
    remove
        Frequencies in hertz. For each, the nearest mode within 2 % is dropped.

    Returns
    -------
    A dataset like that of `identify`.

    Examples
    --------
    >>> ew.pick(modes, remove=5.0).frequency.values.round(1)
    array([2.])
    """
    dataset = as_modes(modes)
    if "candidate_verdict" not in dataset:
        raise InputError("these modes have no candidates; give the result of `identify`")
    frequency = dataset.candidate_frequency.values
    verdicts = dataset.candidate_verdict.values.astype(object)
    added = dataset.candidate_added_by_user.values.copy()
    for wanted in _frequencies(remove):
        index = _nearest(frequency, verdicts == "mode", wanted, "--remove", "mode")
        verdicts[index], added[index] = "removed", False
    for wanted in _frequencies(add):
        index = _nearest(
            frequency, np.ones(len(frequency), bool), wanted, "--add", "stable pole or peak"
        )
        added[index] |= verdicts[index] != "mode"
        verdicts[index] = "mode"
    owner = dataset.pole_candidate.values
    changes = {
        "candidate_verdict": verdicts,
        "candidate_added_by_user": added,
        "pole_verdict": np.where(owner < 0, dataset.pole_verdict, np.append(verdicts, "")[owner]),
    }
    return with_modes(dataset.assign(declared(changes)))


def with_modes(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its modes, harmonics and warnings drawn anew from its candidates."""
    rising = np.argsort(dataset.candidate_frequency.values, kind="stable")
    verdicts = dataset.candidate_verdict.values[rising]
    modes, harmonics = rising[verdicts == "mode"], rising[verdicts == "harmonic"]
    # Modes stored by an earlier release lack the newer variables.
    present = [name for name in PER_MODE if f"candidate_{name}" in dataset]
    values = {name: dataset[f"candidate_{name}"].values[modes] for name in present}
    for name in ("frequency", "shape"):
        values[f"harmonic_{name}"] = dataset[f"candidate_{name}"].values[harmonics]
    if "node" in dataset.dims:
        nodes = motion_at_nodes(dataset, values["shape"])
        values |= {"node_shape": nodes.motion, "node_derived": nodes.derived}
    rest = dataset.drop_dims(["mode", "harmonic"], errors="ignore")
    rest = rest.drop_vars("node_derived", errors="ignore")
    result = xr.Dataset(declared(values) | dict(rest.data_vars.variables), rest.coords, rest.attrs)
    result = result.assign_coords(mode=np.arange(1, len(modes) + 1))
    return result.assign_attrs(warnings=ranked_warnings(result))


def _frequencies(given: float | Iterable[float]) -> list[float]:
    return [float(each) for each in (given if isinstance(given, Iterable) else [given])]


def _nearest(frequency: Real, allowed: Mask, wanted: float, option: str, kind: str) -> int:
    if not 0 < wanted < math.inf:
        raise InputError(f"{option} is {wanted:g}; give a frequency in hertz, above 0")
    distance = np.where(allowed, np.abs(frequency / wanted - 1), np.inf)
    if distance.min(initial=np.inf) <= PICK_TOLERANCE:
        return int(distance.argmin())
    nearest = [f"{frequency[k]:.4g}" for k in sorted(np.argsort(distance)[:3]) if allowed[k]]
    raise InputError(
        f"{option} {wanted:g}: there is no {kind} within {PICK_TOLERANCE:.0%} of it; "
        + (f"the nearest are at {', '.join(nearest)} Hz" if nearest else "there is none at all")
    )
