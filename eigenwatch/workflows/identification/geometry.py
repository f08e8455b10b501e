"""Put a set of modes on its geometry."""

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.schema.campaign import Geometry
from eigenwatch.tasks.arrays import Complex
from eigenwatch.tasks.shapes.nodes import Mesh, NodeMotion, PlacedSensors, node_motion


def with_geometry(dataset: xr.Dataset, geometry: Geometry | None) -> xr.Dataset:
    if geometry is None or not geometry.nodes:
        return dataset
    positions = np.array(list(geometry.nodes.values()), float)
    placed = dataset.assign(declared({"node_position": positions}))
    return placed.assign_coords(node=np.array(list(geometry.nodes), object)).assign_attrs(
        lines=[list(line) for line in geometry.lines],
        surfaces=[list(surface) for surface in geometry.surfaces],
        constraints=geometry.constraints.stored(),
    )


def motion_at_nodes(modes: xr.Dataset, shapes: Complex) -> NodeMotion:
    """Shapes (shape, channel) on the geometry that `modes` holds."""
    mesh = Mesh.of(modes.node.values.tolist(), modes.node_position.values, modes.attrs)
    nodes, quantities = modes.channel_node.values, modes.channel_quantity.values
    sensors = PlacedSensors(nodes, modes.channel_direction.values, quantities)
    return node_motion(mesh, sensors, shapes)
