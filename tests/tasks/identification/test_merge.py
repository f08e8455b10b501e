"""The merge and the poles against a plain transcription of their equations."""

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.cases import five_modes, mac, records_of
from eigenwatch.tasks.identification import merge, poles
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.signal.lag_sums import block_edges, chunk_sums
from eigenwatch.tasks.subspace.hankel import block_hankel, hankel_products
from eigenwatch.tasks.subspace.shift import join_shifts, shift_of, state_matrix

ROWS, ORDER, N_REFERENCES, SAMPLES = 12, 16, 3, 6_000


@pytest.fixture(scope="module")
def records():
    moving = [[3, 4], [5, 6, 7]]
    options = {"references": range(N_REFERENCES), "moving": moving, "between": 3}
    return records_of(ew.simulate(five_modes(), rate=50, samples=SAMPLES, **options))


def covariances_of(record):
    edges = block_edges(SAMPLES, 2 * ROWS, 8)
    sums = chunk_sums(record, None, record[:, :N_REFERENCES], 0, edges, 2 * ROWS)
    past = sums.padded_covariances[:ROWS, :N_REFERENCES]
    return SetupCovariances(sums, np.eye(N_REFERENCES), past, past)


def plain_hankel(record, channels):
    n = SAMPLES - 2 * ROWS + 1
    lags = [record[i : i + n, channels].T @ record[:n, :N_REFERENCES] / n for i in range(2 * ROWS)]
    return np.block([[lags[a + b + 1] for b in range(ROWS)] for a in range(ROWS)])


def test_the_balanced_merge_is_one_svd_and_a_pseudo_inverse_per_setup(records):
    joint = np.hstack([plain_hankel(record, slice(N_REFERENCES)) for record in records])
    left, values, right = np.linalg.svd(joint, full_matrices=False)
    blocks = np.split(values[:ORDER, None] * right[:ORDER], len(records), axis=1)
    expected = [left[:, :ORDER]] + [
        plain_hankel(record, slice(N_REFERENCES, None)) @ np.linalg.pinv(block)
        for record, block in zip(records, blocks, strict=True)
    ]

    setups = [covariances_of(record) for record in records]
    hankels = [merge.setup_hankel(setup, "br") for setup in setups]
    basis = merge.state_basis(hankels, ORDER)
    rows = [merge.setup_observability(s, h, basis) for s, h in zip(setups, hankels, strict=True)]
    references = poles.reference_rows(rows, np.eye(N_REFERENCES), basis).rows
    ours = np.vstack([each.reshape(-1, ORDER) for each in (references, *(r.moving for r in rows))])
    # A state's sign and scale are free.
    for column, plain in zip(ours.T, np.vstack(expected).T, strict=True):
        assert mac(column, plain) == pytest.approx(1, abs=1e-9)


def test_one_factorisation_gives_the_least_squares_matrix_of_every_order():
    rng = np.random.default_rng(0)
    parts = [rng.standard_normal((ROWS, n_channels, ORDER)) for n_channels in (3, 1, 4)]
    shift = join_shifts(*map(shift_of, parts))
    rows = np.concatenate(parts, axis=1).reshape(-1, ORDER)
    for order in (2, 7, ORDER):
        expected = np.linalg.lstsq(rows[:-8, :order], rows[8:, :order])[0]
        np.testing.assert_allclose(state_matrix(shift, order), expected, atol=1e-12)


def test_hankel_products_by_fft_equal_those_of_the_matrix():
    rng = np.random.default_rng(0)
    lags = rng.standard_normal((2, 2 * ROWS, 3, 2))
    columns = rng.standard_normal((ROWS, 2, 4)) + 1j * rng.standard_normal((ROWS, 2, 4))
    for block, products in zip(lags, hankel_products(lags, columns).swapaxes(0, 1), strict=True):
        expected = block_hankel(block, ROWS) @ columns.reshape(-1, 4)
        np.testing.assert_allclose(products.reshape(-1, 4), expected, atol=1e-12)
