"""What a chart shows. The page draws it on a canvas, and `figures` draws it with matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eigenwatch.report.images import COLOURS, GREYS
from eigenwatch.report.images import Image as Image
from eigenwatch.report.images import numbers as numbers
from eigenwatch.tasks.arrays import Real

# Told apart with the common kinds of colour blindness, too.
BLUE, ORANGE, GREEN, PINK, AMBER, SKY = _FIRST_COLOURS = (
    "#0b63a8",
    "#d55e00",
    "#00875f",
    "#b8579a",
    "#c98a00",
    "#3fa3dc",
)
PALETTE = (
    *_FIRST_COLOURS,
    *("#6a3d9a", "#8c510a", "#7fa800", "#c2183c", "#00a6a6", "#1b2a6b", "#f2799f"),
    *("#55621c", "#9a86e0", "#f29e4c", "#6e1e3c", "#5cc48a", "#14555f", "#a8927a"),
)
INK, GREY, PALE = "#1c2733", "#7b8794", "#b9c2cc"
Marker = Literal["dot", "ring", "cross", "diamond", "square", "triangle"]
_MARGIN = 0.04


@dataclass(frozen=True)
class Axis:
    """It opens on `limits`, or spans the data. `names` label the positions 0, 1, 2, …"""

    label: str
    _: KW_ONLY
    log: bool = False
    limits: tuple[float, float] | None = None
    names: Sequence[str] = ()


@dataclass(frozen=True)
class Layer:
    """`x` holds numbers or datetime64 in UTC. NaN leaves a gap.

    label: its entry in the legend and the heading of its hover text.
    colour: as #rrggbb; by default the palette's next.
    hover: further lines of hover text, each a name and one number or text for every point.
    right: measure it against the chart's right axis.
    picks: for every point, the candidate of the section's `Picker` that a click means, or −1.
    """

    x: ArrayLike
    y: ArrayLike
    _: KW_ONLY
    label: str = ""
    colour: str = ""
    hover: Mapping[str, ArrayLike] = field(default_factory=dict)
    right: bool = False
    picks: ArrayLike | None = None


@dataclass(frozen=True, kw_only=True)
class Line(Layer):
    width: float = 1.5


@dataclass(frozen=True, kw_only=True)
class Points(Layer):
    """`size` is the marker's radius in pixels; `error` the half length of an upright error bar."""

    marker: Marker = "dot"
    size: float = 3.0
    error: ArrayLike | None = None


@dataclass(frozen=True)
class Band(Layer):
    """The area between `y` and `upper`."""

    upper: ArrayLike


@dataclass(frozen=True)
class Bars(Layer):
    """Upright bars from 0, or from the bottom of a logarithmic axis."""


@dataclass(frozen=True)
class Rule:
    """A dashed line across the chart at one `x` or one `y`: a threshold, an event, a mode."""

    label: str = ""
    _: KW_ONLY
    x: float | np.datetime64 | None = None
    y: float | None = None
    colour: str = GREY


@dataclass(frozen=True)
class Span:
    """A shaded stretch of `x` or of `y`, from one value to another: a gap, an alarm, a band.

    Its label is written inside where there is room, and is always its hover text.
    """

    label: str = ""
    _: KW_ONLY
    x: tuple[float | np.datetime64, float | np.datetime64] | None = None
    y: tuple[float, float] | None = None
    colour: str = GREY

    def __post_init__(self) -> None:
        if (self.x is None) == (self.y is None):
            raise ValueError(f"span {self.label!r} needs either x or y")

    def ends(self) -> Real:
        return np.sort(numbers(np.array(self.y if self.x is None else self.x)))


@dataclass(frozen=True)
class Chart:
    """The image lies lowest, then come the spans, then the layers in order.

    `height` is in pixels.
    """

    title: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    _: KW_ONLY
    rules: Sequence[Rule] = ()
    right: Axis | None = None
    height: int = 320
    image: Image | None = None
    spans: Sequence[Span] = ()

    def __post_init__(self) -> None:
        for layer in self.layers:
            columns = (layer.y, *extremes(layer), *layer.hover.values())
            if any(np.shape(column) != (np.size(layer.x),) for column in columns):
                raise ValueError(f"{self.title}: layer {layer.label!r} needs one value for each x")
            if layer.right and self.right is None:
                raise ValueError(f"{self.title}: layer {layer.label!r} needs a right axis")

    @property
    def over_time(self) -> bool:
        places = [layer.x for layer in self.layers] + ([self.image.x] if self.image else [])
        return any(np.asarray(x).dtype.kind == "M" for x in places)

    @property
    def ramp(self) -> Sequence[str]:
        """The image's colours: greys where coloured layers must stand out from it."""
        return GREYS if self.layers else COLOURS

    def known_spans(self) -> list[Span]:
        return [span for span in self.spans if np.isfinite(span.ends()).all()]

    def colours(self) -> list[str]:
        """Each layer's colour. Layers with one label, such as a line and its band, share one."""
        labels = list(dict.fromkeys(layer.label for layer in self.layers))
        return [
            layer.colour or PALETTE[labels.index(layer.label) % len(PALETTE)]
            for layer in self.layers
        ]

    def x_limits(self) -> tuple[float, float]:
        values = [numbers(rule.x) for rule in self.rules if rule.x is not None]
        for layer in self.layers:
            reach = bar_width(layer) / 2 if isinstance(layer, Bars) else 0.0
            values += [numbers(layer.x) - reach, numbers(layer.x) + reach]
        values += [span.ends() for span in self.spans if span.x is not None]
        if self.image:
            return _limits(self.x, [*values, self.image.edges()[0]], 0.0)
        return _limits(self.x, values, _MARGIN / 2)

    def y_limits(self, *, right: bool = False) -> tuple[float, float]:
        layers = [layer for layer in self.layers if layer.right == right]
        values = [each for layer in layers for each in (numbers(layer.y), *extremes(layer))]
        values += [numbers(rule.y) for rule in self.rules if rule.y is not None and not right]
        axis = self.right if right and self.right else self.y
        if self.image and not right:
            return _limits(axis, [*values, self.image.edges()[1]], 0.0)
        low, high = _limits(axis, values, _MARGIN)
        if axis.limits or axis.log or not any(isinstance(layer, Bars) for layer in layers):
            return low, high
        return (low if any((each < 0).any() for each in values) else 0.0), max(high, 0.0)


def extremes(layer: Layer) -> tuple[Real, ...]:
    """The lower and upper ends of a band or of error bars; nothing for other layers."""
    if isinstance(layer, Band):
        return numbers(layer.y), numbers(layer.upper)
    if isinstance(layer, Points) and layer.error is not None:
        return numbers(layer.y) - numbers(layer.error), numbers(layer.y) + numbers(layer.error)
    return ()


def bar_width(layer: Layer) -> float:
    steps = np.diff(np.unique(numbers(layer.x)))
    steps = steps[np.isfinite(steps)]
    return 0.7 * float(steps.min() if steps.size else 1.0)


def _limits(axis: Axis, values: Sequence[Real], margin: float) -> tuple[float, float]:
    if axis.limits:
        return float(axis.limits[0]), float(axis.limits[1])
    if axis.names:
        return -0.6, len(axis.names) - 0.4
    every = np.concatenate([np.zeros(0), *values])
    shown = np.log10(every[every > 0]) if axis.log else every[np.isfinite(every)]
    low, high = (float(shown.min()), float(shown.max())) if shown.size else (0.0, 1.0)
    around_one_value = 0.5 if axis.log else min(0.1 * abs(low), 1e3) or 1.0
    room = margin * (high - low) if high > low else around_one_value
    low, high = low - room, high + room
    return (10 ** max(low, -307), 10 ** min(high, 308)) if axis.log else (low, high)
