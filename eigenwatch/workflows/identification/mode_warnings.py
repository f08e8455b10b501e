"""The warnings of a set of modes, the gravest first."""

import xarray as xr

from eigenwatch.tasks.identification.drift import well_seen
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.text.names import listed


def ranked_warnings(modes: xr.Dataset) -> list[str]:
    return [*modes.attrs["record_warnings"], *_warnings(modes)]


def _warnings(modes: xr.Dataset) -> list[str]:
    if not modes.sizes["mode"]:
        return ["no mode stands clear of the noise; see the stabilisation diagram"]
    setups, warnings = modes.setup.values, []
    for k, frequency in enumerate(modes.frequency.values):
        label = f"mode {k + 1} ({frequency:.4g} Hz)"
        if (moved := modes.setup_moved.values[k]).any():
            clear = modes.setup_frequency.values[k, well_seen(modes.setup_clarity.values[k])]
            warnings.append(
                f"{label} moved between setups, from {clear.min():.4g} to {clear.max():.4g} Hz "
                f"(see {listed(setups[moved])}); the merge assumes one structure in all setups, "
                "so check the temperature or the load on it. The frequency given is their mean"
            )
        if len(setups) > 1 and (faint := modes.setup_clarity.values[k] < MIN_CLARITY).any():
            warnings.append(
                f"{label} is barely excited, or barely seen by the references, in "
                f"{listed(setups[faint])}; its shape is poorly known there"
            )
    return warnings
