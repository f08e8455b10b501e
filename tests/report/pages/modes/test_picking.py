"""Adding and removing modes by clicks, and what the report says of grades and derived nodes."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import eigenwatch as ew
from eigenwatch.report.pages.modes.page import modes_page
from eigenwatch.report.pages.modes.shapes import complexity, geometry_shapes, picker
from eigenwatch.tasks.shapes.constraints import Constraints
from tests.report import pointer, results


def click_pole(chart, modes, candidate):
    k = np.flatnonzero(modes.pole_candidate.values == candidate)[-1]
    chart.page.mouse.click(*pointer.place(chart, modes.pole_frequency[k], modes.pole_order[k]))


def test_clicks_give_a_command_that_reproduces_the_choice(tab, tmp_path, cli):
    folder, complaints = tmp_path / "it's $(here) 橋", []
    modes = ew.pick(results.with_harmonic(), remove=9.0)
    folder.mkdir()
    ew.save(modes, folder / "modes.zarr")
    (folder / "report.html").write_text(modes_page(modes), encoding="utf-8")
    tab.on("pageerror", complaints.append)
    tab.goto((folder / "report.html").as_uri())
    chart, block = tab.locator(".chart").first, tab.locator(".picker")
    verdicts = modes.candidate_verdict.values.tolist()

    click_pole(chart, modes, verdicts.index("mode"))
    assert block.locator(".state").inner_text().startswith("Removed")
    assert block.locator("figcaption").inner_text().startswith(f"{modes.frequency.values[0]:#.5g}")
    pointer.wait_for_motion(block.locator(".stage"))
    for _ in range(3):
        click_pole(chart, modes, verdicts.index("harmonic"))
    tab.get_by_text("examined and dropped").click()
    tab.locator(f"tr[data-pick='{verdicts.index('removed')}']").click()

    program, *arguments = shlex.split(block.locator("code").inner_text())
    assert (program, arguments[1]) == ("eigenwatch", str(folder))
    assert cli(*arguments).status == 0
    assert ew.load_modes(arguments[-1]).frequency.values == pytest.approx([5.5, 9.0], rel=0.01)
    block.get_by_text("Undo all").click()
    assert not block.locator("code").is_visible()
    assert complaints == []


def test_a_peak_of_efdd_can_be_clicked(show):
    modes = results.by_efdd()
    page = show(modes_page(modes))
    at = modes.frequency.values[1]
    level = np.interp(at, modes.spectrum_frequency, 10 * np.log10(modes.spectrum[:, 0]))
    page.mouse.click(*pointer.place(page.locator(".chart").first, at, level))
    assert f"--remove {at:.5g} " in page.locator(".picker code").inner_text()


def test_close_candidates_get_enough_digits_to_tell_them_apart():
    block = replace(picker(results.tower()), frequencies=np.array([2.000021, 2.000024, 5.123456]))
    assert block.spellings() == ["2.00002", "2.000024", "5.1235"]


def test_a_tentative_mode_is_marked_everywhere_and_earns_no_ok():
    modes = results.tower().copy(deep=True)
    second = modes.candidate_frequency.values == modes.frequency.values[1]
    modes.candidate_grade.values[second] = "tentative"
    modes.candidate_grade_reason.values[second] = "it shows in only 1 of 2 setups"
    html = modes_page(ew.pick(modes))
    for words in ("Tentative modes: 2.", "Mode 2 (tentative)", '"2?"', "only 1 of 2 setups</td>"):
        assert words in html
    assert "raised no warning" not in html


def test_modes_stored_without_grades_still_have_a_report(version_1):
    html = modes_page(ew.load_modes(next(version_1.rglob("modes.zarr"))))
    assert "<th" in html
    assert ">Grade<" not in html


def test_derived_nodes_are_told_apart_and_a_broken_constraint_is_noted():
    rules = Constraints(equations=((("base", 0, 1.0), ("storey 1", 0, -0.5)),))
    modes = ew.pick(results.tower().assign_attrs(constraints=rules.stored()))
    sway = modes.node_shape.sel(axis="x")
    np.testing.assert_allclose(sway.sel(node="base"), sway.sel(node="storey 1") / 2, atol=1e-6)
    assert modes.node_derived.values.sum() == 1
    drawn = geometry_shapes(modes)
    assert (drawn.known & ~drawn.measured).tolist() == [True, *[False] * 6]
    assert "Violet diamonds (1)" in modes_page(modes)
    assert "breaks the constraints" not in modes_page(modes)
    rigid = Constraints(rigid_floors=(("storey 1", "storey 6"),))
    assert "breaks the constraints" in modes_page(modes.assign_attrs(constraints=rigid.stored()))


def test_the_complexity_plot_turns_a_real_shape_onto_the_real_axis():
    modes = results.tower().copy(deep=True)
    modes["shape"].values[:] *= np.exp(0.8j)
    modes["shape"].values[1, 3] *= 1j
    off_axis = np.abs(complexity(modes).values.imag).max(axis=1)
    assert off_axis[0] < 0.05 < off_axis[1]
    assert len(ew.plot_complexity(modes).axes[0].texts) == 3


def test_an_animation_swings_to_the_other_side_and_loops(cli, tmp_path):
    ew.save(results.tower(), tmp_path / "modes.zarr")
    assert "1 to 3" in cli("animate", tmp_path, "--mode", 4, "-o", tmp_path / "a.gif").error()
    assert cli("animate", tmp_path, "--mode", 1, "-o", tmp_path / "gifs").status == 0
    with Image.open(tmp_path / "gifs" / "mode-1.gif") as gif:
        assert (gif.n_frames, gif.info["loop"]) == (24, 0)
        tops = []
        for frame in (0, 6, 12):
            gif.seek(frame)
            dark = np.asarray(gif.convert("L"))[gif.height // 5 : gif.height // 2] < 90
            tops.append(np.nonzero(dark)[1].mean())
    assert abs(tops[0] - tops[2]) > 20
    assert tops[1] == pytest.approx((tops[0] + tops[2]) / 2, abs=4)
