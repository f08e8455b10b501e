"""What a flutter result says, as its warnings, its command and its report all put it."""

import xarray as xr

# Below this p-value, a record as a whole speaks against its critical value.
BATCH_LEVEL = 0.05


def batch_doubts(result: xr.Dataset) -> xr.DataArray:
    """For each record and test, whether the whole record lies on the side of the alarm."""
    rising = (result["quantity"] != "damping") & (result.baseline < result.critical)
    return result.batch_p_value.where(~rising, 1 - result.batch_p_value) < BATCH_LEVEL


def speed_in_words(speed: xr.DataArray, interval: xr.DataArray) -> str:
    low, high = interval.values
    return f"{float(speed):.4g} (95 % interval {low:.4g} to {high:.4g})"
