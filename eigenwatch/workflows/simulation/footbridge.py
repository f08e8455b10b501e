"""The tutorial's files: what a logger on a simulated footbridge would write, and its geometry."""

import os
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.simulation.ambient import ambient_record
from eigenwatch.tasks.simulation.structures import modal_structure
from eigenwatch.workflows.common.output_folder import check_folder, write_files

# First bending, first torsion, second bending, second torsion.
FREQUENCIES_HZ = np.array([2.4, 4.1, 8.9, 11.6])
_HALF_WAVES, _IS_TORSION = np.array([1, 1, 2, 2]), np.array([False, True, False, True])
_DAMPING = (0.01, 0.015, 0.012, 0.02)
DAMAGE = np.array([-0.04, -0.015, -0.01, 0.0])  # each frequency's change, from a crack at midspan
_WEATHER = 0.002  # the scatter of the frequencies from day to day
_SPAN, _WIDTH, _BAYS = 30.0, 3.0, 6
_RATE_HZ, _SAMPLES = 50, 15_000
_NODES = {
    f"{edge}{k}": (k * _SPAN / _BAYS, across)
    for edge, across in (("L", 0.0), ("R", _WIDTH))
    for k in range(_BAYS + 1)
}
_REFERENCES = ("L2", "R2")
_ROVING = (("L1", "R1", "L3", "R3"), ("L4", "R4", "L5", "R5"))
_PERMANENT = ("L2", "R2", "L4")
_HEALTHY_DAYS = 8

_MANIFEST = """\
name = "Footbridge"
references = ["L2_z", "R2_z"]

[geometry]
nodes = "nodes.csv"
lines = "lines.csv"
fixed = ["L0", "R0", "L6", "R6"]

[[setups]]
file = "setup_*.csv"
"""


def write_footbridge(folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[str]:
    """Write the files into `folder`, and return their names."""
    files = dict(_files())
    check_folder(folder, files, overwrite=overwrite)
    write_files(folder, files, overwrite=overwrite)
    return list(files)


def _files() -> Iterator[tuple[str, str]]:
    rng, stations = np.random.default_rng(0), range(_BAYS + 1)
    lines = [f"{edge}{a},{edge}{b}" for edge in "LR" for a, b in pairwise(stations)]
    yield "bridge.toml", _MANIFEST
    yield (
        "nodes.csv",
        "node,x,y,z\n" + "".join(f"{n},{x:g},{y:g},0\n" for n, (x, y) in _NODES.items()),
    )
    yield "lines.csv", "\n".join([*lines, *(f"L{k},R{k}" for k in stations), ""])
    for number, roving in enumerate(_ROVING, 1):
        yield f"setup_{number}.csv", _logger_file((*_REFERENCES, *roving), FREQUENCIES_HZ, rng)
    days = {f"healthy/day_{day + 1}.csv": 0 * DAMAGE for day in range(_HEALTHY_DAYS)}
    for name, change in (days | {"later/april.csv": 0 * DAMAGE, "later/may.csv": DAMAGE}).items():
        frequencies = FREQUENCIES_HZ * (1 + change + _WEATHER * rng.standard_normal())
        yield name, _logger_file(_PERMANENT, frequencies, rng)


def _logger_file(nodes: Sequence[str], frequencies: Real, rng: np.random.Generator) -> str:
    along, across = np.transpose([_NODES[node] for node in nodes])[:, :, None]
    shapes = np.sin(np.pi * _HALF_WAVES * along / _SPAN) * np.where(
        _IS_TORSION, 1 - 2 * across / _WIDTH, 1
    )
    structure = modal_structure(frequencies, _DAMPING, shapes)
    values = ambient_record(structure, range(len(nodes)), _SAMPLES, _RATE_HZ, rng, noise=0.05)
    rows = (
        ",".join(f"{x:.6g}" for x in (k / _RATE_HZ, *row)) for k, row in enumerate(0.05 * values)
    )
    return "\n".join([",".join(["time [s]", *(f"{node}_z [m/s2]" for node in nodes)]), *rows, ""])
