"""The report of an identification, as a reader uses it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import eigenwatch as ew
from eigenwatch.report.charts import BLUE
from eigenwatch.report.pages.modes.page import modes_page
from eigenwatch.report.shapes import view_axes
from tests.report import pointer, results


def top_pole(modes, verdict):
    among = np.flatnonzero(modes.pole_verdict.values == verdict)
    k = among[modes.pole_order.values[among].argmax()]
    return modes.pole_frequency.values[k], modes.pole_order.values[k]


def test_steel_frame(show, shared_data, tmp_path):
    for entry in (shared_data / "steel-frame").iterdir():
        (tmp_path / entry.name).symlink_to(entry)
    manifest = shutil.copy(Path(__file__).parents[4] / "examples" / "steel-frame.toml", tmp_path)
    modes = results.identified(manifest, max_frequency=10)
    page = show(modes_page(modes))
    shown = page.locator("#section-1 tbody td:nth-child(2)").all_inner_texts()
    for published in (1.229, 1.436, 2.100, 4.017, 4.769, 6.683, 7.616, 9.664):
        assert np.abs(np.array(shown, float) / published - 1).min() < 0.005
    assert "kept" in pointer.hover_text(page.locator(".chart").first, *top_pole(modes, "mode"))
    pointer.wait_for_motion(page.locator(".geometry .stage"))
    page.get_by_text("The shapes along the channels").click()
    pointer.wait_for_motion(page.locator(".channels .stage"))


def test_hovering_on_a_pole_tells_its_verdict(show):
    modes = ew.pick(results.with_harmonic(), remove=results.FREQUENCIES[2])
    chart = show(modes_page(modes)).locator(".chart").first
    assert pointer.colour_at(chart, *top_pole(modes, "mode")) == BLUE
    for verdict in ("mode", "harmonic", "removed"):
        frequency, order = top_pole(modes, verdict)
        text = pointer.hover_text(chart, frequency, order)
        assert modes.attrs["verdicts"][verdict] in text
        assert f"Model order {order} " in text
        assert float(text.split("(Hz) ")[1].split()[0]) == pytest.approx(frequency, rel=1e-5)


def test_zoom_pan_and_reset(show):
    modes = results.tower()
    page = show(modes_page(modes))
    chart = page.locator(".chart").first
    canvas = chart.locator("> canvas")
    whole, before = pointer.x_range(chart), pointer.picture(canvas)

    pointer.drag(page, pointer.place(chart, 1.5, 10), pointer.place(chart, 2.5, 10))
    assert pointer.x_range(chart) == pytest.approx([1.5, 2.5], abs=0.03)
    assert pointer.picture(canvas) != before
    first = np.flatnonzero((modes.pole_verdict == "mode") & (modes.pole_frequency < 3))[-1]
    pole = modes.pole_frequency.values[first], modes.pole_order.values[first]
    assert "mode 1," in pointer.hover_text(chart, *pole)

    page.keyboard.down("Shift")
    pointer.drag(page, pointer.place(chart, 2.4, 10), pointer.place(chart, 1.9, 10))
    page.keyboard.up("Shift")
    assert pointer.x_range(chart) == pytest.approx([2.0, 3.0], abs=0.03)

    chart.get_by_text("Reset").click()
    assert pointer.x_range(chart) == whole
    canvas.press("+")
    assert np.ptp(pointer.x_range(chart)) == pytest.approx(np.ptp(whole) / 2)


def test_shapes_move_pause_and_turn(show):
    page = show(modes_page(results.tower()))
    figure = page.locator(".geometry")
    stage = figure.locator(".stage")
    pointer.wait_for_motion(stage)

    figure.get_by_text("Pause").click()
    still = pointer.picture(pointer.in_view(stage))
    assert pointer.picture(pointer.in_view(stage)) == still
    box = stage.bounding_box()
    pointer.drag(page, (box["x"] + 50, box["y"] + 50), (box["x"] + 150, box["y"] + 80))
    assert pointer.picture(stage) != still
    figure.get_by_text("3D").click()
    assert pointer.picture(stage) == still

    # The page and the PNG look from the same side.
    view = figure.evaluate("figure => figure.viewer.scene.view")
    axes = figure.evaluate("figure => figure.viewer.scene.viewAxes()")
    np.testing.assert_allclose(axes, view_axes(*view), atol=1e-12)


def test_the_chosen_shape_is_the_structure_s(show):
    figure = show(modes_page(results.tower())).locator(".geometry")
    figure.get_by_text("Pause").click()
    figure.get_by_text("x–z").click()
    figure.locator(".gallery button").nth(1).click()
    assert figure.locator("figcaption").inner_text().startswith("Mode 2")
    across, down, _ = np.transpose(figure.evaluate("figure => figure.viewer.places"))
    sway = across - across[0]
    true = np.sin(np.arange(7) * 3 * np.pi / 13)
    assert abs(np.corrcoef(sway, true)[0, 1]) > 0.999
    assert np.ptp(sway) > 20
    assert (np.diff(down) < 0).all()


def test_without_a_geometry_shapes_move_along_the_channels(show):
    modes = results.without_geometry(results.hostile())
    page = show(modes_page(modes))
    stage = page.locator(".channels .stage")
    pointer.wait_for_motion(stage)
    x, _ = page.locator(".channels").evaluate("figure => figure.viewer.places[2]")
    stage.hover(position={"x": x, "y": 100})
    assert page.locator("#tip strong").inner_text() == modes.channel.values[2] == results.HOSTILE[0]
    assert f"{modes['shape'].values[0, 2].real:.3f} ±" in page.locator("#tip").inner_text()


def test_names_stay_text(show):
    page = show(modes_page(results.hostile()))
    page.get_by_label("Names").check()
    pointer.in_view(page.locator(".heatmap").last).locator("tbody td").first.hover()
    assert results.HOSTILE[0] in page.locator("#tip").inner_text()
    assert page.locator("h1").inner_text() == results.HOSTILE[0]
    assert page.title().startswith(results.HOSTILE[0])
    assert set(results.HOSTILE) <= set(page.locator("td").all_text_contents())
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("result", results.AWKWARD)
def test_awkward_results_open_and_print(show, result):
    modes = result()
    page = show(modes_page(modes))
    assert page.locator("#section-1 tbody tr").count() == modes.sizes["mode"]
    assert page.evaluate("[...document.querySelectorAll('.chart, .shapes')].every(f => f.viewer)")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert not {"nan", "NaN", "None", "undefined", "inf"} & set(page.inner_text("body").split())
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert page.get_by_text("Checked by").is_visible()
    assert page.locator("details.printed:not([open]), button[data-action]:visible").count() == 0
