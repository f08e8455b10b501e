"""Modes as a NetCDF-4 file that any NetCDF library reads."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr


def write_netcdf(modes: xr.Dataset, path: Path) -> None:
    """Everything but the bulky sums. NetCDF has no complex numbers and no nested attributes,
    so a complex NAME becomes NAME_real and NAME_imag, and such an attribute becomes JSON text.
    """
    kept = modes.drop_vars([name for name in modes.variables if str(name).startswith("sums_")])
    plain = kept.drop_encoding()
    for name, variable in kept.variables.items():
        if variable.dtype.kind == "c":
            plain = plain.drop_vars([name])
            values = variable.values
            plain[f"{name}_real"] = variable.copy(data=values.real)
            plain[f"{name}_imag"] = variable.copy(
                data=np.where(np.isnan(values), np.nan, values.imag)
            )
        elif variable.dtype.kind in "OT":
            text = np.array([str(each) for each in variable.values.flat], str)
            plain[name] = xr.Variable(variable.dims, text.reshape(variable.shape), variable.attrs)
    plain.attrs = {key: _attribute(value) for key, value in modes.attrs.items()}
    plain.to_netcdf(path, engine="h5netcdf")


def _attribute(value: Any) -> Any:
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    return json.dumps(value, default=lambda each: np.asarray(each).tolist())
