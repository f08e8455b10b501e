"""The shapes in a set of modes, made ready for drawing."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from eigenwatch.report.intervals import DEVIATIONS_95
from eigenwatch.report.shapes import ChannelShapes, GeometryShapes
from eigenwatch.tasks.arrays import Complex
from eigenwatch.tasks.subspace.modal import DERIVATIVE_ORDER, mean_phase

_TOO_SMALL_TO_SEE = 0.05


def texts(values: xr.DataArray) -> list[str]:
    return [str(value) for value in values.values]


def drawing_gains(modes: xr.Dataset) -> Complex:
    """Factors (mode, channel) that bring each kind of channel into sight; mostly all 1.

    Strains beside accelerations, or moving sensors and references in unstated units, can differ
    a thousandfold. A kind that is tiny in most modes is drawn as a shape of its own.
    """
    shapes = modes["shape"].values
    described = zip(
        texts(modes.channel_quantity),
        texts(modes.channel_unit),
        modes.channel_reference.values,
        strict=True,
    )
    kinds = [_kind(*channel) for channel in described]
    gains = np.ones(shapes.shape, complex)
    for kind in set(kinds) if len(shapes) else ():
        here = np.array([each == kind for each in kinds])
        peak = np.abs(shapes[:, here]).max(axis=1)
        if peak.min() > 0 and np.median(peak) < _TOO_SMALL_TO_SEE:
            gains[:, here] = (np.exp(-1j * mean_phase(shapes[:, here].T)) / peak)[:, None]
    return gains


def _kind(quantity: str, unit: str, reference: bool) -> tuple[object, ...]:
    """Motions in stated units were converted to one quantity, so their sizes can be trusted."""
    if not unit:
        return quantity, reference
    return ("motion",) if quantity in DERIVATIVE_ORDER else (quantity, unit)


def channel_shapes(modes: xr.Dataset) -> ChannelShapes:
    gains = drawing_gains(modes)
    # The gain turns the shape, so that its drawn real part takes in some of the imaginary one.
    std = np.hypot(
        gains.real * modes.shape_real_std.values, gains.imag * modes.shape_imag_std.values
    )
    return ChannelShapes(
        _titles(modes),
        texts(modes.channel),
        gains * modes["shape"].values,
        DEVIATIONS_95 * std,
        modes.channel_reference.values,
        np.abs(gains),
    )


def geometry_shapes(modes: xr.Dataset) -> GeometryShapes | None:
    """None without a geometry, or if no channel has a node and a direction on it."""
    if "node_shape" not in modes or not np.isfinite(modes.node_shape.values).any():
        return None
    nodes = texts(modes.node)
    index = {name: k for k, name in enumerate(nodes)}

    def joined(groups: Sequence[Sequence[str]]) -> list[list[int]]:
        return [[index[name] for name in group] for group in groups if set(group) <= index.keys()]

    # A node is enlarged no more than the largest kind of channel on it.
    gains, places = drawing_gains(modes), np.array(texts(modes.channel_node))
    motion = modes.node_shape.values.copy()
    for name in index.keys() & set(places):
        own = gains[:, places == name]
        motion[:, index[name]] *= own[:, [np.abs(own).sum(axis=0).argmin()]]
    return GeometryShapes(
        _titles(modes),
        nodes,
        modes.node_position.values,
        motion,
        joined(modes.attrs.get("lines", ())),
        joined(modes.attrs.get("surfaces", ())),
    )


def _titles(modes: xr.Dataset) -> list[str]:
    values = zip(modes.mode.values, modes.frequency.values, modes.damping.values, strict=True)
    return [f"Mode {k}: {at:#.4g} Hz, ζ\u00a0{100 * ratio:.2f}\u00a0%" for k, at, ratio in values]
