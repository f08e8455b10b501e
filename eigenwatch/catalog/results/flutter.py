"""The variables of a flutter test's result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.storage.formats import RESULT_FORMATS

FLUTTER_FORMAT = RESULT_FORMATS["flutter"]
_POINT, _BIN = ("record", "test", "point"), ("record", "shown", "bin")
# Each name's dimensions, type, unit and meaning.
Declarations = Mapping[str, tuple[tuple[str, ...], type, str, str]]
FLUTTER_VARIABLES: Declarations = {
    "status": (("record",), object, "", "alarm, blind, doubtful or ok"),
    "blind_share": (("record", "test"), float, "", "share of the time without the mode"),
    "event_record": (("event",), object, "", "record of the event"),
    "event_time": (("event",), float, "s", "time from the start of the stream"),
    "event_kind": (("event",), object, "", "kind of event"),
    "event_test": (("event",), int, "", "position of the test, or -1 for all"),
    "event_estimate": (("event",), float, "", "watched quantity over the recent past"),
    "event_oscillation": (("event",), float, "Hz", "frequency that the guard found"),
    "alarm": (("event",), bool, "", "the event is a crossing, in either direction"),
    "recovery": (("event",), bool, "", "the crossing leads back to the safe side"),
    "batch_statistic": (("record", "test"), float, "", "one-sided chi-square, positive if below"),
    "batch_p_value": (("record", "test"), float, "", "small if below the critical value"),
    "trace_time": (_POINT, float, "s", "end of the segment"),
    "trace": (_POINT, float, "", "furthest cumulative sum over its threshold"),
    "estimate": (_POINT, float, "", "watched quantity over the recent past"),
    "signal_channel": (("record", "shown"), object, "", "channel whose outline is kept"),
    "signal_time": (("record", "bin"), float, "s", "middle of the bin"),
    "signal_low": (_BIN, np.float32, "", "lowest value in the bin"),
    "signal_high": (_BIN, np.float32, "", "highest value in the bin"),
}


def as_variables(values: Mapping[str, Any], declarations: Declarations) -> dict[str, xr.Variable]:
    variables = {}
    for name, value in values.items():
        dims, kind, unit, meaning = declarations[name]
        attributes = {"long_name": meaning} | ({"units": unit} if unit else {})
        variables[name] = xr.Variable(dims, np.array(value, kind), attributes)
    return variables
