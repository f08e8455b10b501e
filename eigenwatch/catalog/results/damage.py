"""The variables of a damage test and of a validation: their dimensions and meaning."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.storage.formats import RESULT_FORMATS

DAMAGE_FORMAT = RESULT_FORMATS["damage"]
VALIDATION_FORMAT = RESULT_FORMATS["validation"]

# name: (dimensions after `record`, unit, meaning)
_PER_RECORD = {
    "statistic": ((), "1", "−2 ln p of the global test; χ² with 2 degrees of freedom if healthy"),
    "p_value": ((), "1", "chance that a healthy record looks as changed"),
    "alarm": ((), "", "the p-value is at most alpha"),
    "chi2": ((), "1", "sum of the χ² of frequencies, dampings and shapes"),
    "degrees_of_freedom": ((), "1", "of that sum"),
    "plain_chi2": ((), "1", "the statistic as published, with the baseline's covariance"),
    "aspect_p_value": (("aspect",), "1", "p-value of all frequencies, dampings or shapes"),
    "baseline": ((), "", "the baseline that the record was matched with"),
    "temperature": ((), "°C", "temperature given for the record"),
    "level": ((), "1", "amplitude of the modes, over that in the baseline"),
    "outside_conditions": ((), "", "conditions that the baseline has not seen; empty if none"),
    "changed_mode": ((), "", "number of the mode that changed most surely; 0 without an alarm"),
    "changed_aspect": ((), "", "frequency, damping or shape of that mode, or lost"),
    "frequency": (("mode",), "Hz", "frequency in the baseline"),
    "tested": (("mode",), "", "the record shows the mode"),
    "mode_p_value": (("mode",), "1", "p-value of one mode, whatever the others did"),
    "mode_aspect_p_value": (("mode", "aspect"), "1", "p-value of one aspect of one mode"),
    "directional_p_value": (("mode",), "1", "p-value of one mode if the others are unchanged"),
    "frequency_change": (("mode",), "1", "relative change, beyond what the conditions explain"),
    "frequency_change_std": (("mode",), "1", "standard deviation of that change"),
    "damping_change": (("mode",), "1", "change of the damping ratio"),
    "damping_change_std": (("mode",), "1", "standard deviation of that change"),
    "mac": (("mode",), "1", "agreement of the shape with the baseline's, in physical units"),
    "detectable_frequency_change": (("mode",), "1", "what would alarm 9 times in 10"),
    "detectable_damping_change": (("mode",), "1", "what would alarm 9 times in 10"),
    "finding": ((), "", "what changed and by how much; empty without an alarm"),
    "advice": ((), "", "what to check; empty without an alarm"),
    "sensor_faults": (("channel",), "", "gain, delay, dead or missing; empty for a sound sensor"),
    "sensor_gain": (("channel",), "1", "a faulty sensor's gain, over that in the baseline"),
    "sensor_delay": (("channel",), "s", "how much later than in the baseline a faulty sensor is"),
    "sensor_message": (("channel",), "", "the sensor's fault in words"),
    "spectrum": (("line",), "dB", "mean spectrum of the scaled channels, about its own level"),
    "stiffness_change": (("element",), "1", "relative change, if this element alone changed"),
    "stiffness_change_std": (("element",), "1", "standard deviation of that change"),
    "element_chi2": (("element",), "1", "how much of the change this element explains"),
    "element_group": (("element",), "", "elements that the sensors cannot tell apart share one"),
    "likeliest_elements": ((), "", "the group that explains most; empty without an alarm"),
}
_DAMAGE = {name: (("record", *dims), *rest) for name, (dims, *rest) in _PER_RECORD.items()}
_DAMAGE["baseline_spectrum"] = (("given_baseline", "line"), "dB", "the same of each baseline")
TOGETHER = "together_"
_VALIDATION = {
    "statistic": ((), "1", "−2 ln p of the given modes"),
    "p_value": ((), "1", "chance that the record's true modes would fit as badly"),
    "chi2": ((), "1", "the criterion at the given modes"),
    "degrees_of_freedom": ((), "1", "of the criterion"),
    "fits": ((), "", "the p-value is above alpha"),
    "given_frequency": (("mode",), "Hz", "frequency as given"),
    "given_damping": (("mode",), "1", "damping ratio as given"),
    "tested": (("mode",), "", "the record shows the mode"),
    "mode_p_value": (("mode",), "1", "p-value of one mode; 0 if the record does not show it"),
    "mode_aspect_p_value": (("mode", "aspect"), "1", "p-value of one aspect of one mode"),
    "frequency": (("mode",), "Hz", "frequency that minimises the criterion"),
    "damping": (("mode",), "1", "damping ratio that minimises the criterion"),
    "shape": (("mode", "channel"), "1", "shape that minimises it, 1 at its largest channel"),
    "mac": (("mode",), "1", "agreement of that shape with the given one"),
    "frequency_interval": (("mode", "bound"), "Hz", "95 % interval from the profile"),
    "damping_interval": (("mode", "bound"), "1", "95 % interval from the profile"),
    "profile_frequency": (("mode", "offset"), "Hz", "frequencies along the profile"),
    "profile_damping": (("mode", "offset"), "1", "damping ratios along the profile"),
    "frequency_chi2": (("mode", "offset"), "1", "criterion at those frequencies"),
    "damping_chi2": (("mode", "offset"), "1", "criterion at those damping ratios"),
}


def damage_variables(values: Mapping[str, Any]) -> dict[str, xr.Variable]:
    return declared(values, _DAMAGE)


def together_variables(values: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """Those of the test of all records together, from one record's names."""
    plain = {k: np.array(v, object) if isinstance(v, str) else v for k, v in values.items()}
    return {TOGETHER + name: each for name, each in declared(plain, _PER_RECORD).items()}


def validation_variables(values: Mapping[str, Any]) -> dict[str, xr.Variable]:
    return declared(values, _VALIDATION)
