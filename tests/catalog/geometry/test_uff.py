"""Geometry from universal files."""

import numpy as np
import pytest
import pyuff
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import eigenwatch as ew
from eigenwatch.catalog.geometry.sources import load_geometry
from tests.catalog.readers.binary_forms import uff58
from tests.catalog.records import three_modes

VECTORS = st.tuples(*[st.floats(-3, 3)] * 3)


def dataset(kind, *rows):
    def spelt(value):
        return f"{value:25.16E}".replace("E", "D") if isinstance(value, float) else f"{value:>10}"

    return "\n".join(["    -1", f"{kind:6}", *("".join(map(spelt, r)) for r in rows), "    -1\n"])


@pytest.mark.parametrize("pattern", ["Artemis*", "TestLab*"])
def test_measured_geometry_agrees_with_pyuff(shared_data, pattern):
    (path,) = (shared_data / "formats/uff").glob(pattern)
    sets = pyuff.UFF(str(path)).read_sets()
    geometry = load_geometry(path).geometry
    (nodes,) = (each for each in sets if each["type"] == 15)
    columns = zip(nodes["node_nums"], nodes["x"], nodes["y"], nodes["z"], strict=True)
    assert geometry.nodes == {f"{number:.0f}": tuple(at) for number, *at in columns}
    traces = [each["nodes"][: each["n_nodes"]] for each in sets if each["type"] == 82]
    drawn = {(t[i], t[i + 1]) for t in traces for i in range(len(t) - 1) if t[i] and t[i + 1]}
    assert {tuple(map(int, line)) for line in geometry.lines} == drawn
    faces = [face["nodes_nums"] for each in sets if each["type"] == 2412 for face in each[91]]
    assert [list(map(int, face)) for face in geometry.surfaces] == faces


@settings(max_examples=25)
@given(VECTORS, VECTORS, st.sampled_from([18, 2420]))
def test_sensors_follow_the_axes_of_their_node(tmp_path_factory, turn, position, kind):
    axes, at = Rotation.from_rotvec(turn).as_matrix().T, np.array(position)
    frame = {
        18: dataset(18, [5, 0, 0, 1, 1], ["S"], [*at, *at + 2 * axes[0]], at + axes[0] + axes[2]),
        2420: dataset(2420, [1], ["P"], [5, 0, 1], ["S"], *axes, at),
    }[kind]
    path = tmp_path_factory.getbasetemp() / "placed.uff"
    path.write_text(frame + dataset(2411, [1, 0, 5, 1], at, [2, 0, 0, 1], at + 1))
    uff58(path, three_modes(60)[:, :2])
    campaign = ew.open(path)
    np.testing.assert_allclose(list(campaign.geometry.nodes.values()), [at, at + 1])
    directions = [channel.direction for channel in campaign.setups[0].channels]
    np.testing.assert_allclose(directions, [axes[2], [0, 0, 1]], atol=2e-5)


def test_cylindrical_nodes_beams_and_faces(tmp_path):
    (tmp_path / "a.unv").write_text(
        dataset(18, [1, 1, 0, 1, 1], ["Tower"], [0.0, 0, 0, 1, 0, 0], [0.0, 0, 1])
        + dataset(15, *([n, 1, 1, 1, 2.0, 90.0 * n, 5.0] for n in (1, 2, 3)))
        + dataset(2412, [1, 21, 1, 1, 1, 2], [0, 1, 1], [1, 2], [2, 91, 1, 1, 1, 3], [3, 2, 1])
    )
    geometry, turned, _ = load_geometry(tmp_path / "a.unv")
    np.testing.assert_allclose(geometry.nodes["1"], [0, 2, 5], atol=1e-12)
    np.testing.assert_allclose(turned["1"], [[0, 1, 0], [-1, 0, 0], [0, 0, 1]], atol=1e-12)
    assert (geometry.lines, geometry.surfaces) == ((("1", "2"),), (("3", "2", "1"),))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (dataset(82, [1, 2, 0], ["L"], [1, 2]), "no nodes"),
        (dataset(15, [1, 0, 0, 1, 0.0, 0.0]), "damaged"),
        (dataset(15, [1, 0, 0, 1, 0, 0, 0]) + dataset(82, [1, 2, 0], ["L"], [1, 2]), "node 2"),
    ],
)
def test_faulty_geometry(tmp_path, content, words):
    (tmp_path / "a.uff").write_text(content)
    with pytest.raises(ew.InputError, match=words):
        load_geometry(tmp_path / "a.uff")
