"""What changed, by how much, and what to check, in plain words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.detection.sensor_faults import SensorFault

# Beside the mode that changed most surely, those are named whose change chance would seldom give.
_NAMED_P, _MOST_NAMED = 0.002, 5
_ADVICE = {
    "lower": "A lower frequency means less stiffness or more mass. Check the supports for "
    "settlement or scour, the members for cracks, and the structure for new loads.",
    "higher": "A higher frequency means more stiffness or less mass. Check for frost, for seized "
    "bearings or joints, and for loads that were taken off.",
    "damping": "Damping also follows the strength of the vibration. Compare the traffic and the "
    "wind with the baseline's, then check dampers, bearings and joints.",
    "shape": "Check first that no sensor was moved, turned or swapped. Then inspect the structure "
    "where that mode bends most.",
    "lost": "Run `identify` on this record to see its modes, and check that it comes from the same "
    "structure and sensors. If it does, inspect the structure at once.",
}
_CLOCK = " All modes moved alike, which a logger's wrong sampling rate would also cause."
_ALIKE = 0.02  # Of the common change. Damage or weather is never so even.


def describe_change(value: Mapping[str, Any]) -> tuple[str, str]:
    """The finding and the advice for one record, or two empty strings if nothing changed.

    `value` has the record's variables of a damage test, as arrays or lists.
    """
    first, aspect = int(value["changed_mode"]) - 1, str(value["changed_aspect"])
    if first < 0:
        return "", ""
    hertz, frequency, damping, agreement = (
        np.array(value[name], float)
        for name in ("frequency", "frequency_change", "damping_change", "mac")
    )
    p_values = np.array(value.get("mode_aspect_p_value", np.ones((len(hertz), 3))), float)

    def named(k: int, kind: str) -> list[int]:
        ranks = np.where((np.arange(len(hertz)) == first) & (aspect == kind), -1, p_values[:, k])
        surest = np.argsort(ranks, kind="stable")[:_MOST_NAMED]
        return sorted(surest[ranks[surest] < _NAMED_P].tolist())

    def mode(k: int) -> str:
        return f"mode {k + 1} ({hertz[k]:.4g} Hz)"

    sentences = []
    if aspect == "lost":
        gone = np.flatnonzero(np.isnan(frequency) & np.isfinite(hertz)).tolist()
        sentences.append(f"The record lacks {listed([*map(mode, gone)])}, and has new modes.")
    moved = named(0, "frequency")
    for verb, sign in (("fell", -1), ("rose", 1)):
        parts = [f"{_share(frequency[k])} in {mode(k)}" for k in moved if sign * frequency[k] > 0]
        sentences += [f"The frequency {verb} by {listed(parts)}."] if parts else []
    if parts := [f"{100 * damping[k]:+.2f} points in {mode(k)}" for k in named(1, "damping")]:
        sentences.append(f"The damping changed by {listed(parts)}.")
    if parts := [f"{mode(k)} to MAC {agreement[k]:.4f}" for k in named(2, "shape")]:
        sentences.append(f"The shape changed in {listed(parts)}.")
    if aspect != "frequency":
        return " ".join(sentences), _ADVICE[aspect]
    seen = frequency[np.isfinite(frequency)]
    even = len(seen) > 2 and bool(seen.std() < _ALIKE * abs(seen.mean()))
    return " ".join(sentences), _ADVICE[
        "lower" if frequency[first] < 0 else "higher"
    ] + _CLOCK * even


def describe_fault(fault: SensorFault, name: str, n_live: int) -> str:
    """`name` is the channel's, as it should be shown."""
    if fault.kind in ("dead", "missing"):
        state = "is missing" if fault.kind == "missing" else "shows nothing of the structure"
        return f"channel {name} {state}, so the other channels were tested; check it and its cable"
    if fault.kind == "delay":
        finding = f"is {1e3 * abs(fault.delay_s):.3g} ms {'late' if fault.delay_s > 0 else 'early'}"
        cure = "its clock and its filter"
    elif fault.gain < 0:
        finding, cure = f"is reversed, with a gain of {fault.gain:.3g}", "its wiring and direction"
    else:
        finding, cure = f"has {fault.gain:.4g} times its gain", "its mounting and calibration"
    doubt = " (or the other channel changed the opposite way)" if n_live == 2 else ""
    return f"channel {name} {finding}{doubt}, which is no damage; check {cure}"


def describe_reach(detectable: Real, hertz: Real) -> str:
    """What a record without an alarm has ruled out."""
    if np.isnan(detectable).all():
        return "No mode could be tested."
    best, worst = int(np.nanargmin(detectable)), int(np.nanargmax(detectable))
    text = (
        f"One record shows a frequency change of {_share(detectable[best])} at {hertz[best]:.4g} Hz"
    )
    if best != worst:
        text += f", but needs {_share(detectable[worst])} at {hertz[worst]:.4g} Hz"
    return text + ". Smaller changes can pass unseen."


def _share(ratio: float) -> str:
    return f"{100 * abs(ratio):.{1 if abs(ratio) >= 0.01 else 2}f} %"


def listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
