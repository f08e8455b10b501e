"""Estimates in words, with no more digits than their uncertainty supports."""

import math

DEVIATIONS_95 = 1.96
UNKNOWN = "–"


def estimate(value: float, std: float, digits: int) -> tuple[str, str]:
    """The value and its 95 % interval, to the second digit of the interval's half width.

    Without a standard deviation, the value has `digits` significant digits.
    """
    half = DEVIATIONS_95 * std
    if not 0 < half < math.inf:
        return f"{value:#.{digits}g}".rstrip("."), UNKNOWN
    decimals = min(max(1 - math.floor(math.log10(half)), 0), 8)
    value_text, low, high = (
        f"{each:z.{decimals}f}" for each in (value, value - half, value + half)
    )
    return value_text, f"{low} to {high}"


def duration(seconds: float) -> str:
    for unit, length in (("d", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.3g} s"
