"""The variables of a site's history: their dimensions and meaning."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from eigenwatch.catalog.results.modes import PER_MODE, declared
from eigenwatch.catalog.storage.formats import RESULT_FORMATS

SITE_FORMAT = RESULT_FORMATS["site"]

# name: (dimensions after `time`, unit, meaning)
_PER_WINDOW = {
    **{
        name: (("mode", *PER_MODE[name][0]), *PER_MODE[name][1:])
        for name in ("frequency", "frequency_std", "damping", "damping_std", "shape")
    },
    "expected_frequency": (("mode",), "Hz", "frequency that the logs predict"),
    "frequency_residual": (("mode",), "1", "frequency over that, less 1"),
    "unlinked": ((), "", "modes of the window that belong to no track"),
    "temperature": ((), "°C", "the log's temperature after the structure's lag"),
    "logged": (("log",), "", "each log's value at the middle of the window"),
    "seconds": ((), "s", "length of the window"),
    "file": ((), "", "the file that it came from"),
    "store": ((), "", "its samples, as a path from the archive"),
    "findings": ((), "", "what screening found"),
    "fault": ((), "", "why the window can raise no alarm; empty if it can"),
    "sensor_faults": ((), "", "what is wrong with the sensors of a window that still counts"),
    "valid_share": ((), "1", "share of the rows without a gap"),
    "rms": (("channel",), "", "size of each channel, in SI units where they are known"),
    "p_value": ((), "1", "of the damage test"),
    "statistic": ((), "1", "−2 ln p of the damage test"),
    "frequency_change": (("tested_mode",), "1", "from the baseline, as the damage test finds it"),
    "level": ((), "1", "amplitude of the modes, over that in the baseline"),
    "flutter_alarms": ((), "", "number of flutter alarms in the window"),
    "parameter_mean": (("parameter",), "", "particle filter's mean over the window's second half"),
    "parameter_std": (("parameter",), "", "its standard deviation"),
}
_PER_EPISODE = {
    "kind": "damage, flutter or blind",
    "start": "time of the episode's first window",
    "end": "time of its last",
    "open": "whether it still lasts",
    "size": "its largest change, or its cause, in words",
    "advice": "what to check",
    "note": "its acknowledgement, if it has one",
}
_DECLARED = {
    **{name: (("time", *dims), *rest) for name, (dims, *rest) in _PER_WINDOW.items()},
    **{
        f"event_{name}": (("event",), "", f"each event's {name}")
        for name in ("id", "kind", "time", "message")
    },
    **{f"episode_{name}": (("episode",), "", text) for name, text in _PER_EPISODE.items()},
    "tested_frequency": (("tested_mode",), "Hz", "frequency of each mode in the baseline"),
}


def site_variables(values: Mapping[str, Any]) -> dict[str, xr.Variable]:
    return declared(values, _DECLARED)
