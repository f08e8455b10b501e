"""The figures from Python and as PNG."""

import pickle
import subprocess
import sys
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.text import Text

import eigenwatch as ew
from eigenwatch.report.figures import png
from eigenwatch.report.pages.modes.charts import mac_heatmaps
from eigenwatch.report.pages.modes.pictures import picture_contents
from eigenwatch.workflows.common.early_drawing import start_pictures
from tests.report import results


def test_the_stabilisation_diagram_has_every_pole_over_the_spectrum():
    modes = results.tower()
    poles, spectrum = ew.plot_stabilisation(modes).axes
    drawn = np.vstack([line.get_xydata() for line in poles.lines if line.get_marker() != "None"])
    expected = zip(modes.pole_frequency.values, modes.pole_order.values, strict=True)
    assert sorted(map(tuple, drawn)) == sorted(expected)
    frequency, level = spectrum.lines[-1].get_data()
    assert np.abs(frequency[level.argmax()] / np.array(results.FREQUENCIES) - 1).min() < 0.02
    assert level.max() < spectrum.get_ylim()[1]


def test_modes_far_apart_get_a_logarithmic_axis_that_holds_them_all():
    assert ew.plot_stabilisation(results.tower()).axes[0].get_xscale() == "linear"
    modes = results.tower().copy(deep=True)
    modes.frequency.values[0] = 0.1
    axes = ew.plot_stabilisation(modes).axes[0]
    assert axes.get_xscale() == "log"
    assert 0 < axes.get_xlim()[0] < 0.1


def test_mac_cells_darken_with_the_mac():
    modes = results.one_channel()
    assert mac_heatmaps(modes)[0].texts() == [["1.00"] * 3] * 3
    cells = ew.plot_mac(results.tower()).axes[0].collections[0].get_array()
    assert np.array_equal(cells.mean(axis=2) < 0.5, np.eye(3))


def test_shapes_lean_as_the_structure_does():
    axes = ew.plot_shapes(results.tower()).axes[0]
    for waves, measured in zip((1, 3, 5), axes.lines[::3], strict=True):
        true = np.sin(np.arange(1, 7) * waves * np.pi / 13)
        assert abs(np.corrcoef(measured.get_xdata(), true)[0, 1]) > 0.99


def test_names_are_no_formulas():
    modes = results.without_geometry(results.hostile())
    for plot, name in ((ew.plot_shapes, "$x^2$"), (ew.plot_setups, r"$\nope{$")):
        figure = plot(modes)
        png(figure)
        found = [text for text in figure.findobj(Text) if text.get_text() == name]
        assert found
        assert not any(text.get_parse_math() for text in found)


@pytest.mark.parametrize("result", results.AWKWARD)
def test_awkward_results_give_pictures(result):
    for name, content in start_pictures(picture_contents(result()))().items():
        pixels = imread(BytesIO(content))
        assert max(pixels.shape) < 2_000, name
        assert pixels[..., :3].min() < 0.3, name


def test_pyplot_is_never_imported():
    script = (
        "import pickle, sys, eigenwatch as ew\n"
        "ew.plot_mac(pickle.load(sys.stdin.buffer))._repr_png_()\n"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], input=pickle.dumps(results.tower()), check=True)
