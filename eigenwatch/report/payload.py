"""Charts and shapes as the JSON that the page's scripts read."""

from base64 import b64encode
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eigenwatch.report.charts import Axis, Chart, Layer, Span, bar_width, extremes, numbers
from eigenwatch.report.images import Image
from eigenwatch.report.picker import Picker
from eigenwatch.report.shapes import (
    DERIVED_COLOUR,
    MOTION_COLOURS,
    ChannelShapes,
    Complexity,
    GeometryShapes,
)

Drawn = Chart | ChannelShapes | GeometryShapes | Complexity | Picker
_STYLES = ("label", "right", "width", "marker", "size")


def payload(block: Drawn) -> dict[str, Any]:
    if isinstance(block, Chart):
        return _chart(block)
    if isinstance(block, Picker):
        # There are many candidates, and their shapes are only looked at.
        return {
            "spellings": block.spellings(),
            "kept": block.kept.tolist(),
            "verdicts": list(block.verdicts),
            "shapes": _shapes(block.shapes, _coarse),
        }
    if isinstance(block, Complexity):
        parts = {"real": _coarse(block.values.real), "imag": _coarse(block.values.imag)}
        return parts | {"names": list(block.channels), "references": block.references.tolist()}
    return _shapes(block, _packed)


def _shapes(
    block: ChannelShapes | GeometryShapes, pack: Callable[[ArrayLike], dict[str, Any]]
) -> dict[str, Any]:
    if isinstance(block, ChannelShapes):
        return {
            "kind": "channels",
            "titles": list(block.titles),
            "names": list(block.channels),
            "real": pack(block.values.real),
            "imag": pack(block.values.imag),
            "errors": pack(block.errors),
            "gains": _packed(block.gains),
            "references": block.references.tolist(),
        }
    swing = block.swing()
    derived = np.zeros(block.positions.shape) if block.derived is None else block.derived
    return {
        "kind": "geometry",
        "titles": list(block.titles),
        "names": list(block.nodes),
        "rest": _packed(block.rest()),
        "real": pack(swing.real),
        "imag": pack(swing.imag),
        "sizes": pack(np.abs(block.motion)),
        "measured": block.measured.tolist(),
        "known": block.known.tolist(),
        "derived": _packed(derived),
        "derivedColour": DERIVED_COLOUR,
        "lines": [list(line) for line in block.lines],
        "surfaces": [list(surface) for surface in block.surfaces],
        "view": block.first_view(),
        "ramp": MOTION_COLOURS,
    }


def _chart(chart: Chart) -> dict[str, Any]:
    rules = [
        asdict(rule) | {"x": _position(rule.x), "y": _position(rule.y)} for rule in chart.rules
    ]
    # Zooming out reaches whatever lies to the left and right of the first view.
    ends = *chart.x_limits(), *replace(chart, x=replace(chart.x, limits=None)).x_limits()
    across = {"time": chart.over_time, "reach": (min(ends), max(ends))}
    return {
        "x": _axis(chart.x, chart.x_limits()) | across,
        "y": _axis(chart.y, chart.y_limits()),
        "right": chart.right and _axis(chart.right, chart.y_limits(right=True)),
        "layers": [_layer(*pair) for pair in zip(chart.layers, chart.colours(), strict=True)],
        "rules": [rule for rule in rules if (rule["x"], rule["y"]) != (None, None)],
        "spans": [_span(span) for span in chart.known_spans()],
        "image": chart.image and _image(chart.image) | {"ramp": chart.ramp},
    }


def _span(span: Span) -> dict[str, Any]:
    along = "y" if span.x is None else "x"
    return {"label": span.label, "colour": span.colour, along: span.ends().tolist()}


def _image(image: Image) -> dict[str, Any]:
    across, up, levels, limits = image.cells()
    packed = {"x": _packed(across), "y": _packed(up), "levels": _packed(levels)}
    return packed | {"label": image.label, "limits": limits}


def _position(value: ArrayLike | None) -> float | None:
    number = np.nan if value is None else float(numbers(value)[0])
    return number if np.isfinite(number) else None


def _axis(axis: Axis, limits: tuple[float, float]) -> dict[str, Any]:
    names = [str(name) for name in axis.names]
    return {"label": axis.label, "log": axis.log, "limits": limits, "names": names}


def _layer(layer: Layer, colour: str) -> dict[str, Any]:
    kind = type(layer).__name__.lower()
    return {name: getattr(layer, name) for name in _STYLES if hasattr(layer, name)} | {
        "kind": kind,
        "colour": colour,
        "x": _packed(layer.x),
        "y": _packed(layer.y),
        "ends": [_packed(end) for end in extremes(layer)],
        "hover": [{"name": name, **_column(values)} for name, values in layer.hover.items()],
        "picks": None if layer.picks is None else _packed(np.add(layer.picks, 1)),
        **({"width": bar_width(layer)} if kind == "bars" else {}),
    }


def _column(values: ArrayLike) -> dict[str, Any]:
    """Texts repeat a lot, so each is written once."""
    array = np.asarray(values)
    if array.dtype.kind in "fiu":
        return {"values": _packed(array)}
    texts, codes = np.unique(array.astype(str), return_inverse=True)
    return {"texts": texts.tolist(), "values": _packed(codes)}


def _coarse(values: ArrayLike) -> dict[str, Any]:
    """In 16 bits, as multiples of a step; the lowest number stands for NaN."""
    exact = numbers(values).ravel()
    step = float(np.abs(exact[np.isfinite(exact)]).max(initial=0.0)) / 32_767 or 1.0
    steps = np.nan_to_num(exact / step, nan=-32_768).round().astype("<i2")
    return {"packed": "i2", "step": step, "bytes": b64encode(steps.tobytes()).decode()}


def _packed(values: ArrayLike) -> dict[str, Any]:
    """The narrowest type that keeps the numbers apart, in base 64: shorter than digits."""
    exact = numbers(values).ravel()
    finite = exact[np.isfinite(exact)]
    whole = bool((finite == finite.round()).all())
    tolerance = 0.0 if whole else 1e-6 * np.minimum(np.abs(finite), np.ptp(finite))
    with np.errstate(over="ignore"):
        kind = "f4" if (np.abs(finite.astype("f4") - finite) <= tolerance).all() else "f8"
    if whole and ((exact >= 0) & (exact < 256)).all():
        kind = "u1"
    return {"packed": kind, "bytes": b64encode(exact.astype(f"<{kind}").tobytes()).decode()}
