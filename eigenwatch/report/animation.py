"""A mode shape in motion, as an animated GIF."""

from io import BytesIO

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from eigenwatch.report.figures import lacking_glyphs_allowed
from eigenwatch.report.shape_figures import channels_figure, geometry_figure
from eigenwatch.report.shapes import ChannelShapes, GeometryShapes

_FRAMES, _FRAME_MS = 24, 70  # a cycle takes about as long as in the report
_DPI = 150


def shape_gif(shapes: ChannelShapes | GeometryShapes) -> bytes:
    """One cycle, which starts at the widest deflection and repeats without end."""
    frames = []
    for phase in 2 * np.pi * np.arange(_FRAMES) / _FRAMES:
        if isinstance(shapes, GeometryShapes):
            figure = geometry_figure(shapes, phase=phase)
        else:
            figure = channels_figure(shapes, phase=phase)
        figure.set_dpi(_DPI)
        canvas = FigureCanvasAgg(figure)
        with lacking_glyphs_allowed():
            canvas.draw()
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # One palette for all frames keeps the colours from flickering.
    palette = frames[0].quantize(255)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    buffer = BytesIO()
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)
    return buffer.getvalue()
