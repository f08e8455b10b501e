import numpy as np
import pytest
from scipy import signal

import eigenwatch as ew
from eigenwatch.tasks.simulation.structures import respond

MASS = np.diag([2.0, 1.0, 1.5])
STIFFNESS = 900 * np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
DAMPING = np.diag([3.0, 0.1, 0.2])  # not proportional


@pytest.mark.parametrize("quantity", ["displacement", "velocity", "acceleration"])
def test_the_response_is_that_of_scipys_zero_order_hold(quantity):
    inverse = np.linalg.inv(MASS)
    a = np.block([[np.zeros((3, 3)), np.eye(3)], [-inverse @ STIFFNESS, -inverse @ DAMPING]])
    b = np.vstack([np.zeros((3, 3)), inverse])
    c, d = {
        "displacement": (np.eye(6)[:3], 0 * inverse),
        "velocity": (np.eye(6)[3:], 0 * inverse),
        "acceleration": (a[3:], inverse),
    }[quantity]
    forces = np.random.default_rng(0).standard_normal((500, 3))
    expected = signal.dlsim(signal.cont2discrete((a, b, c, d), 1 / 40), forces)[1]
    structure = ew.mechanical_structure(MASS, DAMPING, STIFFNESS)
    np.testing.assert_allclose(respond(structure, forces, 40, quantity), expected, atol=1e-10)


def test_a_rigid_body_mode_is_refused():
    with pytest.raises(ew.InputError, match="rigid-body"):
        ew.mechanical_structure(np.eye(2), np.eye(2), [[1, -1], [-1, 1]])


def test_excitation_changes_between_setups_and_the_seed_fixes_it():
    structure = ew.modal_structure([3], [0.02], [[1.0]] * 9)
    options = {"rate": 20, "samples": 5_000, "moving": [[k] for k in range(1, 9)], "between": 3}
    first, again = (ew.simulate(structure, **options).setups for _ in range(2))
    sizes = [setup.samples.read(0, 5_000).std() for setup in first]
    assert 2 < max(sizes) / min(sizes) < 11
    np.testing.assert_array_equal(first[3].samples.read(0, 50), again[3].samples.read(0, 50))
