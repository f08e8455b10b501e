"""Lengths of time as people write them."""

import math
import re

from eigenwatch.errors import InputError


def seconds(text: str, option: str) -> float:
    """A time written as 90, 90s, 15min, 1.5h or 2d."""
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(s|m|min|h|d|)\s*", text.lower())
    if not match or not 0 < float(match[1]) < math.inf:
        raise InputError(f"{option} is {text!r}; write a time, as 90s, 15min, 1.5h or 2d")
    return float(match[1]) * {"m": 60, "min": 60, "h": 3_600, "d": 86_400}.get(match[2], 1)
