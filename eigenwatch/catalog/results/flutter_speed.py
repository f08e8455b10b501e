"""The variables of a predicted flutter speed. Speeds are in the unit in which they were given."""

from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.flutter import Declarations
from eigenwatch.catalog.storage.formats import RESULT_FORMATS

FLUTTER_SPEED_FORMAT = RESULT_FORMATS["flutter speed"]
METHODS = ("damping", "margin")
_SEEN = ("point", "mode")
FLUTTER_SPEED_VARIABLES: Declarations = {
    "flutter_speed": ((), float, "", "predicted flutter speed; NaN if the points support none"),
    "flutter_speed_interval": (("bound",), float, "", "its 95 % interval"),
    "speed": (("point",), float, "", "airspeed of the test point"),
    "response": (("point",), object, "", "struck, random or flutter"),
    "blows": (("point",), int, "", "number of free decays used"),
    "oscillation": (("point",), float, "Hz", "frequency at which the point fluttered"),
    "frequency": (_SEEN, float, "Hz", "natural frequency; NaN where the mode was not seen"),
    "frequency_std": (_SEEN, float, "Hz", "its standard deviation"),
    "damping": (_SEEN, float, "", "damping ratio"),
    "damping_std": (_SEEN, float, "", "its standard deviation"),
    "margin": (("point",), float, "(rad/s)^4", "Zimmerman-Weissenburger flutter margin"),
    "margin_std": (("point",), float, "(rad/s)^4", "its standard deviation"),
    "method_speed": (("criterion",), float, "", "flutter speed by one method"),
    "method_interval": (("criterion", "bound"), float, "", "its 95 % interval"),
    "method_modes": (("criterion", "mode"), bool, "", "the modes that the method extrapolates"),
    "method_doubt": (("criterion",), object, "", "why the method gives no speed"),
    "curve_speed": (("step",), float, "", "airspeed along the extrapolated curves"),
    "curve": (("criterion", "step"), float, "", "extrapolated damping or margin"),
    "curve_interval": (("criterion", "bound", "step"), float, "", "its 95 % interval"),
    "signal_channel": (("point",), object, "", "channel whose outline is kept"),
    "signal_time": (("point", "bin"), float, "s", "middle of the bin"),
    "signal_low": (("point", "bin"), np.float32, "", "lowest value in the bin"),
    "signal_high": (("point", "bin"), np.float32, "", "highest value in the bin"),
}


def speed_summary(result: xr.Dataset) -> dict[str, Any]:
    """What `flutter-speed --json` prints."""

    def interval(values: xr.DataArray) -> list[float] | None:
        return values.values.tolist() if np.isfinite(values).all() else None

    keys = {
        "frequency_hz": "frequency",
        "frequency_std_hz": "frequency_std",
        "damping_ratio": "damping",
        "damping_std": "damping_std",
    }
    points = []
    for k in range(result.sizes["point"]):
        point = result.isel(point=k)
        modes = [
            {"mode": int(point.mode[m])}
            | {key: float(point[name][m]) for key, name in keys.items()}
            for m in np.argsort(point.frequency.values)[: int(point.frequency.count())]
        ]
        points.append(
            {
                "name": point.point.item(),
                "speed": float(point.speed),
                "response": point.response.item(),
                "blows": int(point.blows),
                "oscillation_hz": float(point.oscillation),
                "margin": float(point.margin),
                "modes": modes,
            }
        )
    methods = {
        name: {
            "flutter_speed": float(own.method_speed),
            "flutter_speed_interval": interval(own.method_interval),
            "modes": own.mode.values[own.method_modes.values].tolist(),
            "doubt": own.method_doubt.item() or None,
        }
        for name, own in ((name, result.sel(criterion=name)) for name in METHODS)
    }
    return {
        "supported": bool(np.isfinite(result.flutter_speed)),
        "flutter_speed": float(result.flutter_speed),
        "flutter_speed_interval": interval(result.flutter_speed_interval),
        "methods": methods,
        "points": points,
        "warnings": result.attrs["warnings"],
    }
