"""What the report of an identification says, and the files that come with it."""

import re

import numpy as np
import pytest

import eigenwatch as ew
from eigenwatch.report.pages.modes.charts import setup_heatmaps
from eigenwatch.report.pages.modes.page import modes_page
from eigenwatch.report.pages.modes.shapes import channel_shapes, drawing_gains
from eigenwatch.report.pages.modes.tables import modes_table
from eigenwatch.workflows.common.output_folder import MODE_FILES
from tests.report import results


def column(table, heading):
    return [row[table.headings.index(heading)] for row in table.rows]


def test_intervals_are_two_deviations_wide():
    modes = results.tower()
    table = modes_table(modes)
    for name, unit, factor in (("frequency", "Hz", 1), ("damping", "%", 100)):
        cells = column(table, f"95 % interval ({unit})")
        low, high = np.array([cell.split(" to ") for cell in cells], float).T
        assert (high - low) / 2 == pytest.approx(1.96 * factor * modes[f"{name}_std"].values, 0.06)
        assert (np.abs((high + low) / 2 - factor * modes[name].values) < 0.03 * (high - low)).all()


def test_without_uncertainty_no_interval_is_claimed():
    html = modes_page(results.no_uncertainty())
    assert "Uncertainty was not computed" in html
    assert "95 % interval" not in html
    assert "95 % interval" in modes_page(results.tower())


def test_warnings_come_before_the_results():
    html = modes_page(results.no_modes())
    assert html.index("No mode stands clear") < html.index("<section")
    assert "raised no warning" not in html
    assert "(clipped)" in modes_page(results.hostile()).split("<section")[0]


def test_harmonics_are_listed_apart():
    html = modes_page(results.with_harmonic())
    modes, harmonics = html.split("<section")[1:3]
    frequencies = [
        np.array(re.findall(r"<tr><td>\w+</td><td>([\d.]+)", s), float) for s in (modes, harmonics)
    ]
    assert frequencies[0] == pytest.approx([2.0, 9.0], rel=0.01)
    assert frequencies[1] == pytest.approx([5.5], rel=0.01)
    assert "Harmonics" not in modes_page(results.tower())


def test_a_choice_by_the_user_is_disclosed():
    modes = ew.pick(ew.pick(results.tower(), remove=2.0), add=2.0)
    assert "has overridden" in modes_page(modes)
    assert column(modes_table(modes), "Remarks")[0] == "added by the user"


def test_faint_and_moved_setups_are_marked():
    modes = results.tower().copy(deep=True)
    modes.setup_clarity.values[0, 1] = 0.5
    modes.setup_frequency.values[2, 0] = 1.02 * modes.frequency.values[2]
    modes.setup_moved.values[2, 0] = True
    excitation, shift = setup_heatmaps(modes)
    assert np.argwhere(excitation.flags()).tolist() == [[1, 0]]
    assert np.argwhere(shift.flags()).tolist() == [[0, 2]]
    assert (shift.texts()[0][2], shift.texts()[1][0]) == ("+2.00", "–")
    remarks = column(modes_table(modes), "Remarks")
    assert remarks == ["faint in 1 of 2 setups", "", "moved between setups"]
    assert modes_page(modes).count('class="flagged"') == 2


def test_channels_of_another_scale_are_enlarged_and_the_reader_is_told():
    modes = results.in_unstated_units()
    drawn, true = channel_shapes(modes).values[:, 2:], results.tower()["shape"].values[:, 2:]
    expected = np.abs(true) / np.abs(true).max(axis=1, keepdims=True)
    np.testing.assert_allclose(np.abs(drawn.real), expected, atol=0.02)
    assert "(4 of 6" in modes_page(modes)
    stated = modes.assign_coords(channel_unit=results.tower().channel_unit)
    assert (drawing_gains(stated) == 1).all()


def test_hundreds_of_channels_make_a_small_file():
    assert results.bridge().sizes["channel"] > 250
    assert len(modes_page(results.bridge()).encode()) < 400_000


def test_the_folder_holds_the_announced_files_and_gives_the_same_report_again(tmp_path):
    ew.write_modes(results.tower(), tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(MODE_FILES)
    written = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert modes_page(ew.load_modes(tmp_path)) == written


def test_a_picture_in_the_way_stops_all_writing(tmp_path):
    (tmp_path / "mac.png").write_text("mine")
    with pytest.raises(ew.InputError, match=r"mac\.png"):
        ew.write_modes(results.tower(), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
