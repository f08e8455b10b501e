"""The warnings of a set of modes: one for each kind of trouble, and the gravest first."""

import numpy as np
import xarray as xr

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.identification.repetition import under_peaks
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.text.names import listed

# Between setups a peak may move this far, and then stands beside its mode.
_SAME_PEAK = 0.03
_MOST_NAMED = 6


def ranked_warnings(modes: xr.Dataset) -> list[str]:
    """First what voids the result, then faults of the records, lost modes, and inexact ones."""
    firm = firm_modes(modes)
    warnings = [
        _nothing_firm(firm),
        *modes.attrs["record_warnings"],
        *_unexplained_peaks(modes),
        _faint(modes),
        _moved(modes, firm),
    ]
    return [warning for warning in warnings if warning]


def firm_modes(modes: xr.Dataset) -> Mask:
    """Modes that were stored without a grade count as firm."""
    return modes.grade.values == "firm" if "grade" in modes else np.ones(modes.sizes["mode"], bool)


def _nothing_firm(firm: Mask) -> str:
    if not len(firm):
        return "no mode stands clear of the noise; see the stabilisation diagram"
    if not firm.any():
        return "no mode is firm; check these against the spectrum, or measure for longer"
    return ""


def _unexplained_peaks(modes: xr.Dataset) -> list[str]:
    peaks = modes.attrs.get("peaks", [])
    at, width, roving = (
        np.array([peak[key] for peak in peaks]) for key in ("frequency_hz", "width_hz", "roving")
    )
    if not peaks:
        return []
    # The user knows of the modes that they removed.
    known = np.isin(modes.candidate_verdict.values, ["mode", "harmonic", "removed", "split"])
    frequency = np.column_stack([modes.candidate_frequency, modes.candidate_setup_frequency])[known]
    reach = np.maximum(2 * np.abs(modes.candidate_damping.values[known]), _SAME_PEAK)
    reach = np.repeat(reach, frequency.shape[1])
    left = ~under_peaks(frequency.ravel(), reach, at, 2 * width).any(axis=0)
    shared = under_peaks(at[~roving], np.full(np.sum(~roving), _SAME_PEAK), at, 2 * width)
    warnings = []
    if len(lost := at[left & ~roving]):
        warnings.append(
            f"the spectrum has {_peaks_at(lost)} that no mode or harmonic explains; look at the "
            "stabilisation diagram there"
        )
    if len(unseen := at[left & roving & ~shared.any(axis=0)]):
        warnings.append(
            f"the roving sensors show {_peaks_at(unseen)} that the references miss; a mode there "
            "cannot be merged without a reference that moves in it"
        )
    return warnings


def _faint(modes: xr.Dataset) -> str:
    faint = (modes.setup_clarity.values < MIN_CLARITY) & (modes.sizes["setup"] > 1)
    if not faint.any():
        return ""
    which = faint.any(axis=1)
    verb, whose = ("is", "its shape is") if which.sum() == 1 else ("are", "their shapes are")
    return (
        f"{_modes_named(modes, which)} {verb} barely excited, or barely seen by the references, in "
        f"{listed(modes.setup.values[faint.any(axis=0)])}; {whose} poorly known there"
    )


def _moved(modes: xr.Dataset, firm: Mask) -> str:
    moved = modes.setup_moved.values & firm[:, None]
    if not moved.any():
        return ""
    which = moved.any(axis=1)
    own = modes.setup_frequency.values[which]
    spans = (np.nanmax(own, axis=1) - np.nanmin(own, axis=1)) / modes.frequency.values[which]
    return (
        f"{_modes_named(modes, which)} moved between setups, by up to {spans.max():.1%} (see "
        f"{listed(modes.setup.values[moved.any(axis=0)])}); check the temperature or the load on "
        "the structure. The frequencies given are means, and their deviations include this scatter"
    )


def _modes_named(modes: xr.Dataset, which: Mask) -> str:
    numbers = np.flatnonzero(which) + 1
    if len(numbers) == 1:
        return f"mode {numbers[0]} ({modes.frequency.values[which][0]:.4g} Hz)"
    return f"modes {_some([str(number) for number in numbers])}"


def _peaks_at(frequencies: Real) -> str:
    noun = "a peak" if len(frequencies) == 1 else "peaks"
    return f"{noun} at {_some([f'{frequency:.4g}' for frequency in frequencies])} Hz"


def _some(items: list[str]) -> str:
    if len(items) > _MOST_NAMED:
        return f"{', '.join(items[: _MOST_NAMED - 1])} … {items[-1]}"
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
