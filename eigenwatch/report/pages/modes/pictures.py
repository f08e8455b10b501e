"""What each picture of a result shows. Drawing it is left to whoever has imported matplotlib."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import xarray as xr

from eigenwatch.report import MODE_PICTURES
from eigenwatch.report.pages.modes.charts import mac_heatmaps, setup_heatmaps, stabilisation_chart
from eigenwatch.report.pages.modes.shapes import drawn_shapes

if TYPE_CHECKING:
    from eigenwatch.report.drawing import Drawable


def if_any_mode(content: Callable[[xr.Dataset], "Drawable"], modes: xr.Dataset) -> "Drawable":
    return content(modes) if modes.sizes["mode"] else "No mode was found."


def picture_contents(modes: xr.Dataset) -> dict[str, "Drawable"]:
    """By file name. Always all of them, so that none of an earlier run outlives a new one."""
    of_modes = (if_any_mode(each, modes) for each in (mac_heatmaps, drawn_shapes, setup_heatmaps))
    return dict(zip(MODE_PICTURES, (stabilisation_chart(modes), *of_modes), strict=True))
