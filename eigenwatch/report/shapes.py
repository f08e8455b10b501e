"""Mode shapes to be drawn: on a geometry, or along the channels."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Complex, Mask, Real
from eigenwatch.tasks.subspace.modal import mean_phase

# From a node at rest to the one that moves most.
MOTION_COLOURS = ("#8dbbdd", "#cfe5f1", "#fcf1bd", "#fbab5c", "#d6452a")
DERIVED_COLOUR = "#8a1fb0"  # unlike any colour of motion
_LARGEST_MOTION = 0.085  # of the structure's longest side


@dataclass(frozen=True)
class ChannelShapes:
    """`values` is (shape, channel), at most 1 in size; `errors` are half widths for the real part.

    `titles` name the shapes. References are marked. `gains` tell by how much each value was
    enlarged for drawing.
    """

    titles: Sequence[str]
    channels: Sequence[str]
    values: Complex
    errors: Real
    references: Mask
    gains: Real

    def select(self, shapes: list[int]) -> "ChannelShapes":
        titles = [self.titles[k] for k in shapes]
        parts = {name: getattr(self, name)[shapes] for name in ("values", "errors", "gains")}
        return replace(self, titles=titles, **parts)


@dataclass(frozen=True)
class Complexity:
    """Shapes (shape, channel) in the complex plane, at most 1 in size. References are marked."""

    titles: Sequence[str]
    channels: Sequence[str]
    values: Complex
    references: Mask


@dataclass(frozen=True)
class GeometryShapes:
    """`positions` is (node, axis) with z up; `motion` is (shape, node, axis), NaN if unknown.

    `lines` and `surfaces` hold positions in `nodes`. `derived` (node, axis) marks the motion that
    follows from constraints, and `misfit` is how far each shape breaks them. By default the nodes
    `with_sensor` are those that move.
    """

    titles: Sequence[str]
    nodes: Sequence[str]
    positions: Real
    motion: Complex
    lines: Sequence[Sequence[int]] = ()
    surfaces: Sequence[Sequence[int]] = ()
    _: KW_ONLY
    derived: Mask | None = None
    with_sensor: Mask | None = None
    misfit: Real | None = None

    @property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.motion).any(axis=(0, 2)))

    @property
    def measured(self) -> Mask:
        return self.known if self.with_sensor is None else self.with_sensor

    def select(self, shapes: list[int]) -> "GeometryShapes":
        titles = [self.titles[k] for k in shapes]
        return replace(self, titles=titles, motion=self.motion[shapes], misfit=None)

    def rest(self) -> Real:
        """The positions about their middle, with the longest side 1."""
        low, high = self.positions.min(axis=0), self.positions.max(axis=0)
        return (self.positions - (low + high) / 2) / ((high - low).max() or 1.0)

    def swing(self) -> Complex:
        """The motion to add to `rest`, turned so that its real part is the widest deflection."""
        motion = np.where(np.isfinite(self.motion), self.motion, 0)
        phase = mean_phase(motion.reshape(len(motion), 3 * len(self.nodes)).T)
        largest = np.linalg.norm(motion, axis=2).max(axis=1)
        gain = _LARGEST_MOTION * np.exp(-1j * phase) / np.where(largest > 0, largest, 1)
        return motion * gain[:, None, None]

    def first_view(self) -> tuple[float, float]:
        """Azimuth and elevation in radians: a little to the side of the longer horizontal axis."""
        x, y, _ = np.ptp(self.positions, axis=0)
        return float(np.radians(-62.0 if y > 1.2 * x else 28.0)), float(np.radians(22.0))


def view_axes(azimuth: float, elevation: float) -> Real:
    """Rows: to the right on the screen, up on it, and towards the viewer."""
    right = np.array([np.cos(azimuth), np.sin(azimuth), 0.0])
    away = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
    up = np.sin(elevation) * away + np.array([0.0, 0.0, np.cos(elevation)])
    return np.array([right, up, np.cross(right, up)])
