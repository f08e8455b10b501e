import h5py
import numpy as np
import pytest
from scipy import io, sparse

from eigenwatch.catalog.models.finite_elements import load_element_model
from eigenwatch.errors import InputError

CHANNELS = ["low", "top"]
DRIFTS = np.eye(3) - np.eye(3, k=-1)
ELEMENTS = np.array([k * np.outer(d, d) for k, d in zip((9, 8, 7), DRIFTS, strict=True)])
MASS, STIFFNESS = np.diag([1.0, 2, 3]), ELEMENTS.sum(axis=0)
BUILDING = 'kind = "shear_building"\nmass = [1, 2, 3]\nstiffness = [9, 8, 7]\n'
MATRICES = 'kind = "matrices"\nmass = "m.npz:M"\nstiffness = "m.npz"\nelements = "m.npz:Ke"\n'


def npz(folder):
    np.savez(folder / "m.npz", M=MASS, K=STIFFNESS, Ke=ELEMENTS, sensors=[1, 3])
    return folder / "m.npz"


def matlab_stack(folder):
    stack = np.moveaxis(ELEMENTS, 0, 2)
    io.savemat(
        folder / "m.mat", {"M": MASS, "K": STIFFNESS, "Ke": stack, "sensors": np.eye(3)[::2]}
    )
    return folder / "m.mat"


def matlab_sparse_cells(folder):
    cells = np.empty(3, object)
    cells[:] = [sparse.csc_matrix(each) for each in ELEMENTS]
    content = {"mass": MASS, "stiffness": sparse.csc_matrix(STIFFNESS), "elements": cells}
    io.savemat(folder / "m.mat", content | {"sensors": [1, 3]})
    return folder / "m.mat"


def matlab_hdf5(folder):
    with h5py.File(folder / "m.mat", "w", userblock_size=512) as file:
        file["M"], file["Ke"], file["sensors"] = MASS, ELEMENTS, [[1.0], [3.0]]
        group, columns = file.create_group("K"), sparse.csc_array(STIFFNESS)
        group["data"], group["ir"], group["jc"] = columns.data, columns.indices, columns.indptr
        group.attrs["MATLAB_sparse"] = 3
    with (folder / "m.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return folder / "m.mat"


def matrix_market(folder):
    for name, matrix in {
        "M": MASS,
        "K": STIFFNESS,
        **dict(zip(("e2", "e9", "e10"), ELEMENTS, strict=True)),
    }.items():
        io.mmwrite(folder / f"{name}.mtx", sparse.coo_array(matrix), symmetry="symmetric")
    text = 'kind = "matrices"\nmass = "M.mtx"\nstiffness = "K.mtx"\nelements = "e*.mtx"\n'
    return toml(folder, text + "sensors = { TOP = 3, low = 1 }")


def toml(folder, text=BUILDING + "sensors = [1, 3]"):
    (folder / "model.toml").write_text(text)
    return folder / "model.toml"


@pytest.mark.parametrize(
    "write", [npz, matlab_stack, matlab_sparse_cells, matlab_hdf5, matrix_market, toml]
)
def test_one_model_in_every_form(tmp_path, write):
    model = load_element_model(write(tmp_path), CHANNELS)
    np.testing.assert_allclose(model.mass.toarray(), MASS)
    np.testing.assert_allclose(model.stiffness.toarray(), STIFFNESS)
    np.testing.assert_allclose([each.toarray() for each in model.elements], ELEMENTS)
    np.testing.assert_array_equal(model.sensors, np.eye(3)[::2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BUILDING, "a place for each of the baseline's 2 channels"),
        (BUILDING + "sensors = [0, 2]", "counted from 1 to 3"),
        (BUILDING + "sensor = [1, 2]", "did you mean 'sensors'"),
        (BUILDING + "length = 3", "unknown key 'length'"),
        ('kind = "beam"\nlength = 9\nelements = 4', "sensors is missing"),
        ('kind = "beam"\nlength = 9\nelements = 4\nsensors = [1, 10]', "from 0 to 9"),
        (
            'kind = "beam"\nlength = 9\nelements = 4\nsensors = [1, 2]\npiers = [3]',
            "multiples of 2.25",
        ),
        (MATRICES.replace(":Ke", ":parts") + "sensors = [1, 2]", "has no matrix 'parts'"),
        (MATRICES.replace(":M", ":sensors") + "sensors = [1, 2]", "must be 3 × 3"),
        (MATRICES + "sensors = { low = 1 }", "lacks the baseline's channel 'top'"),
    ],
)
def test_bad_models(tmp_path, text, cause):
    npz(tmp_path)
    with pytest.raises(InputError, match=cause):
        load_element_model(toml(tmp_path, text), CHANNELS)


def test_pickled_matrices_are_refused(tmp_path):
    np.savez(tmp_path / "m.npz", M=np.array([{}], object))
    with pytest.raises(InputError, match=r"m\.npz: cannot be read"):
        load_element_model(tmp_path / "m.npz", CHANNELS)
