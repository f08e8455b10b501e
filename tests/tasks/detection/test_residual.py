"""The residual on exact covariances, where every answer is known."""

import numpy as np
import pytest

from benchmarks.cases import five_modes
from eigenwatch.tasks.detection.fitting import fit_change
from eigenwatch.tasks.detection.residual import Covariances, design_filters
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.subspace.modal import unit_columns

RATE, ROWS = 50, 20
STRUCTURE = five_modes(3)
SIGNATURE = Signature(STRUCTURE.poles, unit_columns(STRUCTURE.shapes))


def exact(poles, shapes, powers=1.0):
    """Independent complex first-order modes, with a little white noise."""
    decays = np.exp(np.outer(np.arange(2 * ROWS), poles) / RATE) * powers
    lags = np.einsum("im,am,bm->iab", decays, shapes, shapes.conj()).real
    lags[0] += 0.01 * np.eye(len(shapes))
    return Covariances(lags, lags, 1e6, RATE).correlations()


@pytest.fixture(scope="module")
def filters():
    return design_filters(
        exact(SIGNATURE.poles, SIGNATURE.shapes), SIGNATURE, SIGNATURE.no_change()
    )


def test_the_residual_is_zero_whatever_the_excitation(filters):
    louder = exact(SIGNATURE.poles, SIGNATURE.shapes, [9, 0.2, 1, 30, 4])
    assert np.abs(filters.kernel @ louder.hankel @ filters.instruments).max() < 1e-9


@pytest.mark.parametrize("parameter", [0, 1, 2])
@pytest.mark.parametrize("size", [1e-5, 1e-5j])
def test_a_score_reads_its_own_parameter_and_no_other(filters, parameter, size):
    change = SIGNATURE.no_change()
    change[2, parameter] = size
    step = filters.step(exact(*SIGNATURE.changed(change)).hankel)
    np.testing.assert_allclose(step, change, atol=2e-8)


def test_a_large_change_is_fitted_beside_a_new_mode():
    change = SIGNATURE.no_change()
    change[:, 0], change[3, 1] = [-0.1, 0.03, 0.05, -0.08 + 0.01j, 0], 0.3
    poles, shapes = SIGNATURE.changed(change)
    data = exact(np.append(poles, -0.3 + 50j), np.column_stack([shapes, [1, -1, 1]]))
    fitted, own = fit_change(data, SIGNATURE)
    np.testing.assert_allclose(fitted + own.step(data.hankel), change, atol=1e-5)
    assert own.n_other_states == 2
