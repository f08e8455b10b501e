"""A simulated Z24-style campaign, with a geometry and known modes."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from eigenwatch.catalog.schema.campaign import Campaign, Channel, Geometry, Vector
from eigenwatch.tasks.simulation.bridge import HALF_WIDTH, Bridge, three_span_bridge
from eigenwatch.tasks.simulation.structures import Structure
from eigenwatch.tasks.subspace.modal import mac, pair_modes
from eigenwatch.workflows.simulation.simulate import simulate

RATE_HZ = 100.0
SAMPLES = 65_536
_AXES: tuple[Vector, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def demo_campaign(samples: int = SAMPLES, seed: int = 0) -> tuple[Structure, Campaign]:
    """The bridge, and its records under traffic that changes within and between setups."""
    bridge = three_span_bridge()
    plain = simulate(
        bridge.structure,
        rate=RATE_HZ,
        samples=samples,
        moving=bridge.moving,
        seed=seed,
        between=3.0,
        within=1.5,
        noise=0.1,
    )
    nodes, geometry = _geometry(bridge)

    def placed(channel: Channel) -> Channel:
        dof = int(channel.name.removeprefix("dof"))
        axis, node = bridge.axes[dof], nodes[dof]
        return replace(channel, name=node + "xyz"[axis], node=node, direction=_AXES[axis])

    setups = tuple(replace(s, channels=tuple(map(placed, s.channels))) for s in plain.setups)
    return bridge.structure, Campaign(setups, "Simulated three-span bridge", geometry)


def against_truth(structure: Structure, modes: xr.Dataset) -> list[dict[str, Any]]:
    """Each true mode, with the number of the found one (0 if it was missed) and their MAC."""
    agreement = mac(structure.shapes, modes["shape"].values.T)
    partners = pair_modes(structure.frequency_hz, modes.frequency.values, agreement)
    return [
        {
            "frequency_hz": structure.frequency_hz[k],
            "damping_ratio": structure.damping_ratio[k],
            "mode": int(partner) + 1,
            "mac": np.append(agreement[k], np.nan)[partner],
        }
        for k, partner in enumerate(partners)
    ]


def _geometry(bridge: Bridge) -> tuple[list[str], Geometry]:
    """Each degree of freedom's node: N and S along the deck's two edges, R for the references."""
    rows: dict[str, list[str]] = {"N": [], "S": [], "R": []}
    names: dict[Vector, str] = {}
    places = [(x, y, z) for x, y, z in np.round(bridge.positions, 3).tolist()]
    for place in dict.fromkeys(places):
        row = {HALF_WIDTH: "N", -HALF_WIDTH: "S"}.get(place[1], "R")
        names[place] = f"{row}{len(rows[row]) + 1}"
        rows[row].append(names[place])
    sections = list(zip(rows["N"], rows["S"], strict=True))
    lines = (*pairwise(rows["N"]), *pairwise(rows["S"]), *sections)
    surfaces = tuple((a, b, d, c) for (a, b), (c, d) in pairwise(sections))
    positions = {name: place for place, name in names.items()}
    return [names[place] for place in places], Geometry(positions, lines, surfaces)
