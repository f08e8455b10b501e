"""A sensor's direction as a unit vector."""

import math
import re

from eigenwatch.catalog.schema.campaign import Vector
from eigenwatch.text.names import name_key, quoted


def axis_vector(axis: str) -> Vector:
    """The unit vector of "x", "+Y", "-z" or "z-"."""
    match = re.fullmatch(r"([+-]?)([xyz])|([xyz])([+-])", name_key(axis).replace("−", "-"))
    if not match:
        raise ValueError(f"has the direction {quoted(axis)}; write x, y, z, -x, -y, -z or a vector")
    sign = -1.0 if "-" in match[0] else 1.0
    x, y, z = (sign if letter in match[0] else 0.0 for letter in "xyz")
    return x, y, z


def angles_vector(azimuth: float, elevation: float) -> Vector:
    """Azimuth turns from x towards y; elevation rises from that plane towards z."""
    turn, rise = math.radians(azimuth), math.radians(elevation)
    exact = (math.cos(rise) * math.cos(turn), math.cos(rise) * math.sin(turn), math.sin(rise))
    x, y, z = (0.0 if abs(component) < 1e-15 else component for component in exact)
    return x, y, z
