"""Model files, and the matching of a record's columns to them."""

import numpy as np
import pytest

from eigenwatch.catalog.models.finite_elements import load_element_model
from eigenwatch.catalog.models.sensor_matching import possible_sensor_maps
from eigenwatch.catalog.models.tracking import read_model
from eigenwatch.catalog.schema.campaign import Channel
from eigenwatch.errors import InputError

BUILDING = {
    "kind": "shear_building",
    "excitation": "ground",
    "mass": [1, 2, 3],
    "stiffness": [30, 20, 10],
    "damping": [0.3, 0.2, 0.1],
}
SPRING = {"name": "spring", "start": 5, "stiffness": [[1, -1], [-1, 1]]}
MATRICES = {
    "kind": "matrices",
    "excitation": "forces",
    "mass": [[1, 0], [0, 2]],
    "parameters": [SPRING],
}
MODAL = {
    "kind": "modal",
    "frequency_hz": [2, 3],
    "damping_ratio": ["2%", 0.01],
    "shapes": [[1], [1]],
}


def test_a_building_is_listed_from_the_ground_up():
    structure = read_model(BUILDING | {"track_mass": True}).structure
    mass, damping, stiffness = structure.matrices(structure.start)
    assert " ".join(structure.names) == "k1 k2 k3 c1 c2 c3 m1 m2 m3"
    np.testing.assert_allclose(stiffness, [[50, -20, 0], [-20, 30, -10], [0, -10, 10]])
    np.testing.assert_allclose(damping, stiffness / 100)
    np.testing.assert_allclose(mass, np.diag([1, 2, 3]))


def test_one_file_of_a_building_serves_tracking_and_locating(tmp_path):
    keys = BUILDING | {"stiffness_step": "1%", "quantity": ["velocity", "displacement"]}
    text = "".join(f"{key} = {value!r}\n" for key, value in keys.items())
    (path := tmp_path / "model.toml").write_text(text + "sensors = { top = 3, low = 1 }")
    tracked, located = read_model(path), load_element_model(path, ["low", "top"])
    stiffness = tracked.structure.matrices(tracked.structure.start)[2]
    np.testing.assert_allclose(located.stiffness.toarray(), stiffness)
    [found] = possible_sensor_maps(tracked, [Channel("low"), Channel("top")], None, "record")
    assert found.places == tuple(located.sensors.argmax(axis=1)) == (0, 2)
    assert found.derivatives == (0, 1)
    with pytest.raises(InputError, match="sensors lacks the channel 'mid'"):
        possible_sensor_maps(tracked, [Channel("low"), Channel("mid")], None, "record")


def test_frozen_modes_of_an_oscillator():
    structure = read_model(BUILDING | {"mass": 2, "stiffness": 8, "damping": 1}).structure
    frequency, damping = structure.frozen_modes(np.array([[8, 0.8], [8, 100], [np.nan, 1]]))
    np.testing.assert_allclose(frequency.ravel(), [1 / np.pi, np.nan, np.nan])
    np.testing.assert_allclose(damping.ravel(), [0.1, np.nan, np.nan])


def test_a_file_as_windows_saves_it(tmp_path):
    text = (
        "".join(f"{key} = {value!r}\r\n" for key, value in MODAL.items()) + "damping_step = '1 %'"
    )
    (tmp_path / "model.toml").write_text(text, encoding="utf-16")
    model = read_model(tmp_path / "model.toml")
    assert model.structure.start.tolist() == [2, 3, 0.02, 0.01]
    assert model.given.steps == {"damping": 0.01}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (BUILDING | {"stifness_step": 0.1}, "did you mean 'stiffness_step'"),
        (BUILDING | {"kind": "tower"}, "kind is 'tower'.*shear_building"),
        (BUILDING | {"mass": [1, 2]}, "have 2 and 3 values"),
        (BUILDING | {"damping": [1, 2]}, "damping has 2 values"),
        (BUILDING | {"damping": [1, 0, 1]}, r"damping\[2\] is '0'.*greater than 0"),
        (BUILDING | {"mass": [1, True, 1]}, "write a number"),
        (BUILDING | {"sensors": [0]}, "counted from 1 to 3"),
        (BUILDING | {"sensors": [4]}, "counted from 1 to 3"),
        (BUILDING | {"forces": [1]}, 'needs excitation = "floors"'),
        (BUILDING | {"stiffness_step": "2 percent%"}, "write a ratio"),
        (MATRICES | {"mass": [[1, 0], [0, 0]]}, "not positive definite"),
        (MATRICES | {"mass": [[1, 0.5], [0, 1]]}, "not symmetric"),
        (MATRICES | {"damping": [[1, 0], [0]]}, "damping has a row that is not 2 long"),
        (MATRICES | {"parameters": [SPRING, SPRING]}, "'spring' is taken"),
        (MATRICES | {"parameters": [{"name": "a", "start": 1}]}, "multiplies nothing"),
        (MODAL | {"modes": "somewhere"}, "give either modes"),
        (MODAL | {"shapes": [[1], [0]]}, "a shape not zero"),
    ],
)
def test_a_bad_model_is_refused(table, message):
    with pytest.raises(InputError, match=f"^the model: .*{message}"):
        read_model(table)


def readings(names, inputs=None, **keys):
    channels = [Channel(name) for name in names.split(",")]
    sensor_maps = possible_sensor_maps(read_model(BUILDING | keys), channels, inputs, "record")
    return [(sensor_map.places, sensor_map.inputs) for sensor_map in sensor_maps]


UP, DOWN = (0, 1, 2), (2, 1, 0)


@pytest.mark.parametrize(
    ("names", "options", "expected"),
    [
        ("a,b,c", {}, [(UP, ()), (DOWN, ())]),
        ("a,b,c,d", {}, [(UP, (3,)), (DOWN, (3,)), (UP, (0,)), (DOWN, (0,))]),
        ("Input 1,Input 2,Input 3", {}, [(UP, ()), (DOWN, ())]),
        ("a,a_g,c,d", {}, [(UP, (1,)), (DOWN, (1,))]),
        ("Floor 3,Base,floor_1", {}, [((2, 0), (1,))]),
        ("level 0,level 1,level 2,level 3", {}, [(UP, (0,))]),
        ("floor0,floor1,floor2,ground", {}, [(UP, (3,)), (DOWN, (3,))]),
        ("a,b", {"sensors": [3, 1]}, [((2, 0), ())]),
        ("a,b,c", {"sensors": {"C": 1, "a": 3}}, [((2, 0), (1,))]),
        ("table,b", {"sensors": {"b": 1, "table": 2, "lost": 3}}, [((1, 0), ())]),
        ("a,ground,c", {"inputs": [], "sensors": [1, 2, 3]}, [(UP, ())]),
        ("a,b,force", {"excitation": "floors", "forces": [3], "sensors": [1, 3]}, [((0, 2), (2,))]),
    ],
)
def test_columns_are_matched_by_name_and_count(names, options, expected):
    assert readings(names, **options) == expected


@pytest.mark.parametrize("names", ["a,b", "a,b,c,d,e", "ground,b,c", "ground,base,a,b,c"])
def test_columns_that_cannot_be_placed_are_refused(names):
    with pytest.raises(InputError, match=r"^record: .*--inputs"):
        readings(names)
