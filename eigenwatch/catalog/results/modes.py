"""The variables of a set of modes: the one place that declares their dimensions and meaning."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.storage.formats import RESULT_FORMATS

MODES_FORMAT = RESULT_FORMATS["modes"]

# Each stands as NAME along `mode`, and as candidate_NAME for all that were examined.
# name: (dimensions after the first, unit, meaning)
PER_MODE = {
    "frequency": ((), "Hz", "undamped natural frequency"),
    "frequency_std": ((), "Hz", "standard deviation of the frequency"),
    "damping": ((), "1", "signed damping ratio"),
    "damping_std": ((), "1", "standard deviation of the damping ratio"),
    "shape": (("channel",), "1", "complex shape, 1 at its largest well-known channel"),
    "shape_real_std": (("channel",), "1", "standard deviation of the shape's real part"),
    "shape_imag_std": (("channel",), "1", "standard deviation of the shape's imaginary part"),
    "mpc": ((), "1", "modal phase collinearity"),
    "mpd": ((), "degree", "mean phase deviation"),
    "order": ((), "1", "model order of the pole that stands for the mode"),
    "support": ((), "1", "share of the higher orders at which the mode appears"),
    "significance": ((), "1", "correlation that only this mode explains, over that of noise"),
    "grade": ((), "", "firm if the mode repeats in parts of the data, or else tentative"),
    "grade_reason": ((), "", "why the mode is only tentative"),
    "repeat_share": ((), "1", "share of the setups, or stretches of one record, that show it"),
    "added_by_user": ((), "", "picked against the automatic choice"),
    "setup_frequency": (("setup",), "Hz", "frequency in each setup alone; NaN where not found"),
    "setup_frequency_std": (("setup",), "Hz", "standard deviation of that frequency"),
    "setup_moved": (("setup",), "", "the frequency differs from that in the other setups"),
    "setup_excitation": (("setup",), "1", "amplitude in each setup, over the median setup's"),
    "setup_clarity": (("setup",), "1", "how far the mode stands out of each setup's noise"),
}
_OTHERS = {
    "candidate_verdict": (("candidate",), "", "why the candidate was kept or dropped"),
    "pole_order": (("pole",), "1", "model order"),
    "pole_frequency": (("pole",), "Hz", "undamped natural frequency"),
    "pole_damping": (("pole",), "1", "signed damping ratio"),
    "pole_mpc": (("pole",), "1", "modal phase collinearity"),
    "pole_mpd": (("pole",), "degree", "mean phase deviation"),
    "pole_significance": (("pole",), "1", "correlation only this pole explains, over noise's"),
    "pole_candidate": (("pole",), "", "position of the pole's candidate, or -1"),
    "pole_verdict": (("pole",), "", "why the pole was kept or dropped"),
    "harmonic_frequency": (("harmonic",), "Hz", "frequency of a machine's harmonic"),
    "harmonic_shape": (("harmonic", "channel"), "1", "deflection under the harmonic"),
    "spectrum": (("spectrum_frequency", "rank"), "1/Hz", "singular values of the spectral density"),
    "node_position": (("node", "axis"), "", "position in the geometry's unit"),
    "node_shape": (
        ("mode", "node", "axis"),
        "1",
        "Cartesian shape; NaN where neither measured nor derived",
    ),
    "node_derived": (
        ("node", "axis"),
        "",
        "follows from constraints or interpolation, not a sensor",
    ),
    "setup_seconds": (("setup",), "s", "length of the record"),
    "setup_valid_share": (("setup",), "1", "share of the surveyed rows without a gap"),
    "setup_level": (("setup",), "1", "size of the references' motion, over the typical setup's"),
}
_DECLARED: dict[str, tuple[tuple[str, ...], str, str]] = {**_OTHERS}
for _name, (_dims, _unit, _meaning) in PER_MODE.items():
    _DECLARED[_name] = (("mode", *_dims), _unit, _meaning)
    _DECLARED[f"candidate_{_name}"] = (("candidate", *_dims), _unit, _meaning)


def declared(
    values: Mapping[str, Any], table: Mapping[str, Any] = _DECLARED
) -> dict[str, xr.Variable]:
    """The arrays as variables with their dimensions, units and descriptions."""
    variables = {}
    for name, data in values.items():
        dims, unit, meaning = table[name]
        attributes = {"long_name": meaning} | ({"units": unit} if unit else {})
        variables[name] = xr.Variable(dims, np.asarray(data), attributes)
    return variables
