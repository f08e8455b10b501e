"""A three-span bridge, measured as the Z24 was: 9 setups of 28 moving channels and 5 references."""

from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.simulation.structures import Structure, modal_structure

SPANS = (14.0, 30.0, 14.0)
HALF_WIDTH = 4.3
N_SETUPS = 9
STATIONS_PER_SETUP = 7
_LATERAL, _VERTICAL = 1, 2
# (distance along the deck, across it, axis)
_REFERENCES = ((24.0, 3.0, 2), (24.0, 3.0, 1), (36.5, -3.0, 2), (8.0, -3.0, 2), (52.0, 3.0, 2))
# (Hz, damping, half waves in the main span, their size, the side spans', twist, sway)
_MODES = (
    (3.9, 0.009, 1, 1.0, (-0.25, -0.25), 0.0, 0.0),
    (5.0, 0.014, 1, 0.0, (0.0, 0.0), 0.35, 1.0),
    (9.8, 0.014, 2, 0.7, (-0.4, 0.4), 0.7, 0.0),
    (10.3, 0.013, 2, 0.7, (-0.4, 0.4), -0.7, 0.1),
    (12.6, 0.026, 3, 0.3, (1.0, 1.0), 0.0, 0.0),
    (13.4, 0.030, 2, 0.3, (1.0, -1.0), 0.1, 0.0),
    (17.3, 0.025, 3, 1.0, (-0.3, -0.3), 0.0, 0.0),
    (19.3, 0.022, 2, 0.0, (0.0, 0.0), 1.0, -0.3),
)


@dataclass(frozen=True)
class Bridge:
    """Each degree of freedom has a position (dof, axis) and lies along one axis."""

    structure: Structure
    positions: Real
    axes: list[int]
    moving: list[list[int]]


def three_span_bridge() -> Bridge:
    n_stations = N_SETUPS * STATIONS_PER_SETUP
    stations = (np.arange(n_stations) + 0.5) * sum(SPANS) / n_stations
    edges, directions = (-HALF_WIDTH, HALF_WIDTH), (_LATERAL, _VERTICAL)
    roving = [(x, y, axis) for x in stations for y in edges for axis in directions]
    along, across, axes = np.array([*_REFERENCES, *roving]).T
    sides = [along < SPANS[0], along > SPANS[0] + SPANS[1]]
    main = np.clip((along - SPANS[0]) / SPANS[1], 0, 1)
    side_wave = np.sin(np.pi * np.minimum(along, sum(SPANS) - along) / SPANS[0])
    whole_wave = np.sin(np.pi * along / sum(SPANS))
    shapes = []
    for _, _, waves, size, side_sizes, twist, sway in _MODES:
        bending = size * np.sin(waves * np.pi * main) + np.select(sides, side_sizes) * side_wave
        torsion = twist * np.sin((1 if size else waves) * np.pi * main) * across / HALF_WIDTH
        lateral = sway * whole_wave + 0.2 * torsion * np.sign(across)
        shapes.append(np.where(axes == _VERTICAL, bending + torsion, lateral))
    frequency, damping = np.array([mode[:2] for mode in _MODES]).T
    moving = np.arange(len(_REFERENCES), len(along)).reshape(N_SETUPS, -1).tolist()
    positions = np.column_stack([along, across, np.zeros(len(along))])
    structure = modal_structure(frequency, damping, np.transpose(shapes))
    return Bridge(structure, positions, axes.astype(int).tolist(), moving)
