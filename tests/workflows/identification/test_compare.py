"""Measured modes against other results, and against a model's modes in each of their forms."""

import numpy as np
import pytest
from scipy import linalg

import eigenwatch as ew
from tests.report import results

# The tower is a uniform shear building of six storeys, 3 m high each; this model is 5 % stiffer.
MODEL_HZ = 1.05 * np.array(results.FREQUENCIES)
SWAY = np.sin(np.outer([1, 3, 5], np.arange(1, 7)) * np.pi / 13)
NAMES = [f"storey {k}" for k in range(1, 7)]


def assert_paired(comparison, numbers=(1, 2, 3)):
    assert comparison.partner.values.tolist() == list(numbers)
    assert comparison.partner_mac.min() > 0.99
    assert comparison.frequency_change.values == pytest.approx(0.05, abs=0.005)


def compared(path, text):
    path.write_text(text, encoding="utf-8")
    return ew.compare(results.tower(), path)


def test_differences_are_told_in_deviations(tmp_path, cli):
    modes, other = results.tower(), ew.pick(results.tower(), remove=9).copy(deep=True)
    other.frequency.values[1] += 5 * np.sqrt(2) * modes.frequency_std.values[1]
    other.grade.values[0] = "tentative"
    ew.save(modes, tmp_path / "a"), ew.save(other, tmp_path / "b")
    comparison = ew.compare(modes, other)
    assert comparison.frequency_deviations.values[:2] == pytest.approx([0, 5])
    assert comparison.verdict.values.tolist() == ["agree", "differ in frequency", "no partner"]
    outcome = cli("compare", tmp_path / "a", tmp_path / "b", "-o", tmp_path / "out")
    assert "agree; the other is tentative" in outcome.stdout
    assert "differ in frequency" in (tmp_path / "out" / "report.html").read_text("utf-8")
    pairs = cli("compare", tmp_path / "a", tmp_path / "b", "--json").json()["pairs"]
    assert [pair["other_grade"] for pair in pairs] == ["tentative", "firm"]


def test_modes_without_grades_or_without_any_mode_can_be_compared(version_1, cli, tmp_path):
    old = next(version_1.rglob("modes.zarr"))
    assert ew.compare(old, ew.pick(old, remove=5)).verdict.values.tolist() == [
        "no partner",
        "agree",
    ]
    ew.save(ew.pick(old, remove=[5, 7.5]), tmp_path / "none")
    for k, pair in enumerate([(old, tmp_path / "none"), (tmp_path / "none", old)]):
        assert "0 of" in cli("compare", *pair, "-o", tmp_path / str(k)).stdout


def test_a_table_with_a_column_for_each_channel(tmp_path):
    rows = [[7 + k, f, *sway[::-1]] for k, (f, sway) in enumerate(zip(MODEL_HZ, SWAY, strict=True))]
    lines = [["Mode", "Frequency [Hz]", *NAMES[::-1]], [1, 0, *np.ones(6)], *rows]
    text = "\n".join(";".join(map(str, line)).replace(".", ",") for line in lines)
    assert_paired(compared(tmp_path / "model.csv", text), (7, 8, 9))


def test_a_table_with_a_row_for_each_mode_and_node(tmp_path):
    rows = [
        f"{k + 1},{MODEL_HZ[k]},{name},{SWAY[k, j]},9"
        for k in range(3)
        for j, name in enumerate(NAMES)
    ]
    assert_paired(compared(tmp_path / "model.csv", "\n".join(["mode,freq,node,ux,uy", *rows])))


def test_a_universal_file_by_another_writer_is_matched_by_position_not_by_number(tmp_path):
    pyuff = pytest.importorskip("pyuff")
    numbers, heights = np.arange(13, 0, -1), 1_500.0 * np.arange(13)
    nodes = {"type": 15, "node_nums": numbers, "x": 0 * heights, "y": 0 * heights, "z": heights}
    common = {"type": 55, "analysis_type": 2, "data_ch": 3, "spec_data_type": 8, "load_case": 1}
    sets = [
        common
        | {"mode_n": k + 1, "freq": MODEL_HZ[k], "node_nums": numbers, "n_data_per_node": 6}
        | {f"r{axis}": np.ones(13) for axis in range(2, 7)}
        | {"r1": np.sin((2 * k + 1) * np.pi * heights / 39_000)}
        for k in range(3)
    ]
    pyuff.UFF(str(tmp_path / "model.uff")).write_sets([nodes, *sets], "overwrite")
    with pytest.warns(ew.EigenwatchWarning, match="multiplied by 0.001"):
        assert_paired(ew.compare(results.tower(), tmp_path / "model.uff"))


@pytest.mark.parametrize("suffix", ["uff", "csv"])
def test_an_export_pairs_with_its_source(tmp_path, suffix):
    ew.export(results.tower(), tmp_path / f"modes.{suffix}")
    comparison = ew.compare(results.tower(), tmp_path / f"modes.{suffix}")
    assert comparison.partner_mac.values == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(comparison.damping_change, 0, atol=1e-6)


def test_an_element_model(tmp_path):
    sensors = ", ".join(f'"{name}" = {k}' for k, name in enumerate(NAMES, 1))
    text = f'kind = "shear_building"\nmass = {[1] * 6}\nstiffness = {[2800] * 6}'
    text += f"\nsensors = {{{sensors}}}"
    comparison = compared(tmp_path / "model.toml", text)
    drifts = np.eye(6) - np.eye(6, k=-1)
    true = np.sqrt(linalg.eigvalsh(2800 * drifts.T @ drifts)) / (2 * np.pi)
    assert comparison.other_frequency.values[:3] == pytest.approx(true[:3])
    assert comparison.partner.values.tolist() == [1, 2, 3]
    assert comparison.partner_mac.min() > 0.99


def test_a_beam_without_stiffness_is_compared_by_its_ratios(tmp_path):
    modes, places = results.tower().copy(deep=True), np.arange(1, 7)
    modes.frequency.values[:] = [3, 12, 27]
    modes["shape"].values[:] = np.sin(np.outer([1, 2, 3], places) * np.pi / 7)
    text = f'kind = "beam"\nlength = 7\nelements = 28\nsensors = {places.tolist()}'
    (tmp_path / "beam.toml").write_text(text)
    with pytest.warns(ew.EigenwatchWarning, match="only their ratios"):
        comparison = ew.compare(modes, tmp_path / "beam.toml")
    assert comparison.partner.values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(comparison.frequency_change, 0, atol=1e-3)


def test_frequencies_alone_are_paired_with_a_warning(tmp_path):
    with pytest.warns(ew.EigenwatchWarning, match="frequencies alone"):
        comparison = compared(tmp_path / "model.csv", "mode,frequency_hz\n1,2.1\n2,7.2\n3,9.3")
    assert comparison.partner.values.tolist() == [1, 0, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mode,frequency (rad/s),storey 1\n1,12,1", "no column of frequencies in hertz"),
        ("frequency,a,b,c\n2,1,1,1", "name no measured channel"),
        ("frequency,node,x,y,z\n2,storey 1,1,0,0", "has nodes but no motion"),
        ("frequency,node,ux\n2,roof,1", "none of the measured nodes"),
        ("frequency,node,ux\n2,storey 1,1\n2,storey 1,2", "recurs in its mode"),
        ("frequency,node,x,ux\n2,a,70,1\n2,b,90,1", "near none of its nodes"),
        ("frequency,storey 1\n2,n/a", "line 2: 'n/a' is not a number"),
        (
            "    -1\n    55\n"
            + "NONE\n" * 5
            + " 1 2 2 8 2 3\n 2 4 1 1\n 2 0 0 0\n 1\n 1 0\n    -1\n",
            "damaged",
        ),
    ],
)
def test_a_model_that_could_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(ew.InputError, match=cause):
        compared(tmp_path / "model.txt", text)
