"""Put a setup's channels on the nodes of a geometry."""

import re
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eigenwatch.catalog.schema.campaign import Channel, Finding, Geometry, Setup
from eigenwatch.catalog.schema.directions import axis_vector
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key

if TYPE_CHECKING:
    from eigenwatch.catalog.channels.sensors import Sensor

_NODE_AND_AXIS = re.compile(r"(.+?)[:.,/]?([+-]?[xyz]|[xyz][+-])")


class Placement(NamedTuple):
    """A geometry with what its source says of the sensors.

    `turned` has the axes, as rows, of the nodes that have axes of their own.
    """

    geometry: Geometry
    turned: Mapping[str, np.ndarray] = MappingProxyType({})
    sensors: tuple["Sensor", ...] = ()

    def in_global_axes(self, channel: Channel) -> Channel:
        """A channel whose file gives its direction in its node's own axes."""
        if channel.direction is None or channel.node not in self.turned:
            return channel
        x, y, z = (np.array(channel.direction) @ self.turned[channel.node]).tolist()
        return replace(channel, direction=(x, y, z))

    def check_not_turned(self, setup: Setup) -> None:
        """Refuse a stored setup whose directions may or may not be in its nodes' own axes."""
        if any(c.direction and c.node in self.turned for c in setup.channels):
            raise InputError(
                f"{setup.origin or setup.name}: the geometry turns the axes of its nodes, which "
                "stored directions cannot follow; pass --geometry with the record files instead"
            )

    def place(self, setup: Setup) -> Setup:
        """The setup with its nodes spelt as in the geometry, and a finding for unknown ones.

        A channel without a node whose name is a node and an axis, such as `12+Z`, is put there.
        """
        nodes = {name_key(name): name for name in self.geometry.nodes}
        channels = tuple(self._placed(channel, nodes) for channel in setup.channels)
        findings = [finding for finding in setup.findings if finding.kind != "node"]
        lost = [c.name for c in channels if c.node and c.node not in self.geometry.nodes]
        if lost:
            message = f"{listed(lost)}: on no node of the geometry, so not drawn"
            findings.append(Finding("node", "", message))
        return replace(setup, channels=channels, findings=tuple(findings))

    def _placed(self, channel: Channel, nodes: dict[str, str]) -> Channel:
        if channel.node:
            return replace(channel, node=nodes.get(name_key(channel.node), channel.node))
        named = _NODE_AND_AXIS.fullmatch(name_key(channel.name))
        if not named or named[1] not in nodes:
            return channel
        placed = replace(channel, node=nodes[named[1]])
        if channel.direction:
            return placed
        return self.in_global_axes(replace(placed, direction=axis_vector(named[2])))
