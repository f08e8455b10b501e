"""The shapes in a set of modes, made ready for drawing."""

from dataclasses import replace

import numpy as np
import xarray as xr

from eigenwatch.report.intervals import DEVIATIONS_95
from eigenwatch.report.picker import Picker
from eigenwatch.report.shapes import ChannelShapes, Complexity, GeometryShapes
from eigenwatch.tasks.arrays import Complex, Mask
from eigenwatch.tasks.shapes.nodes import Mesh, PlacedSensors, node_motion
from eigenwatch.tasks.subspace.modal import DERIVATIVE_ORDER, mean_phase

_TOO_SMALL_TO_SEE = 0.05


def texts(values: xr.DataArray) -> list[str]:
    return [str(value) for value in values.values]


def drawing_gains(modes: xr.Dataset) -> Complex:
    """Factors (mode, channel) that bring each kind of channel into sight; mostly all 1.

    Strains beside accelerations, or roving sensors and references in unstated units, can differ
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


def complexity(modes: xr.Dataset) -> Complexity:
    values = drawing_gains(modes) * modes["shape"].values
    values = values / np.maximum(np.abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
    rows = zip(modes.mode.values, modes.mpc.values, modes.mpd.values, strict=True)
    titles = [f"Mode {k}: MPC\u00a0{mpc:.2f}, MPD\u00a0{mpd:.0f}°" for k, mpc, mpd in rows]
    turned = values * np.exp(-1j * mean_phase(values.T))[:, None]
    return Complexity(titles, texts(modes.channel), turned, modes.channel_reference.values)


def geometry_shapes(modes: xr.Dataset) -> GeometryShapes | None:
    """None without a geometry, or if no channel has a node and a direction on it."""
    if "node_position" not in modes or not modes.sizes["mode"]:
        return None
    mesh = Mesh.of(texts(modes.node), modes.node_position.values, modes.attrs)
    places, quantities = texts(modes.channel_node), texts(modes.channel_quantity)
    # A node is enlarged no more than the largest kind of channel on it.
    gains = drawing_gains(modes)
    for name in set(places) if (gains != 1).any() else ():
        own = gains[:, here := np.array(places) == name]
        gains[:, here] = own[:, [np.abs(own).sum(axis=0).argmin()]]
    sensors = PlacedSensors(places, modes.channel_direction.values, quantities)
    found = node_motion(mesh, sensors, gains * modes["shape"].values)
    if not found.with_sensor.any():
        return None
    return GeometryShapes(
        _titles(modes),
        mesh.nodes,
        mesh.positions,
        found.motion,
        mesh.numbered(mesh.lines),
        mesh.numbered(mesh.surfaces),
        derived=found.derived,
        with_sensor=found.with_sensor,
        misfit=found.misfit,
    )


def drawn_shapes(modes: xr.Dataset) -> GeometryShapes | ChannelShapes:
    return geometry_shapes(modes) or channel_shapes(modes)


def picker(modes: xr.Dataset) -> Picker:
    """All candidates, each drawn as if it were a mode."""
    names = ("frequency", "damping", "shape", "shape_real_std", "shape_imag_std")
    variables = {name: modes[f"candidate_{name}"].variable for name in names}
    every = modes.drop_dims("mode").assign(
        {name: (("mode", *each.dims[1:]), each.values) for name, each in variables.items()}
    )
    described = zip(
        every.frequency.values, every.damping.values, modes.candidate_mpc.values, strict=True
    )
    titles = [f"{at:#.5g} Hz, ζ {100 * ratio:.2f} %, MPC {mpc:.2f}" for at, ratio, mpc in described]
    verdicts = texts(modes.candidate_verdict)
    return Picker(
        modes.candidate_frequency.values,
        np.array(verdicts) == "mode",
        [reason_for(modes, verdict) for verdict in verdicts],
        replace(drawn_shapes(every), titles=titles),
    )


def reason_for(modes: xr.Dataset, verdict: str) -> str:
    return str(modes.attrs["verdicts"].get(verdict, verdict))


def tentative(modes: xr.Dataset, prefix: str = "") -> Mask:
    """Modes stored before there were grades have none, and are not marked."""
    if f"{prefix}grade" not in modes:
        return np.zeros(len(modes[f"{prefix}frequency"]), bool)
    return np.asarray(modes[f"{prefix}grade"].values == "tentative")


def _titles(modes: xr.Dataset) -> list[str]:
    marks = np.where(tentative(modes), " (tentative)", "")
    values = zip(
        modes.mode.values, marks, modes.frequency.values, modes.damping.values, strict=True
    )
    return [
        f"Mode {k}{mark}: {at:#.4g} Hz, ζ\u00a0{100 * ratio:.2f}\u00a0%"
        for k, mark, at, ratio in values
    ]
