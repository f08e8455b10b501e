"""Five ways to use measured inputs u beside unknown ambient forces.

    input     (i)    the covariances of y with past u, which the ambient forces do not enter
    residual  (ii)   those of e = y − Σ B[j] u[k − j], which the input does not enter
    joint     (iii)  both side by side, scaled alike
    weighted  (iv)   both, each reduced to its observability matrix and weighted by its noise
    ignore    (v)    the outputs alone

Each has the factorisation R[i] = H Fⁱ G with its own G, so the rest of the method is the same.
An input is few channels, so its past reaches several times as far back as the outputs': it enters
once for each delay of 0, p, 2p … samples, with p the block rows.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, linalg

from eigenwatch.tasks.arrays import Mask, Real
from eigenwatch.tasks.identification.channel_roles import ChannelMaps, Roles
from eigenwatch.tasks.identification.covariances import (
    SetupCovariances,
    lags_needed,
    output_covariances,
)
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.tasks.signal.survey import Survey, bin_edges
from eigenwatch.tasks.subspace.hankel import past_covariance, whiten, whitening_factor

APPROACHES = {"i": "input", "ii": "residual", "iii": "joint", "iv": "weighted", "v": "ignore"}
# A white floor under the input's spectrum, so that bands which a sweep leaves out weigh nothing.
_INPUT_FLOOR = 1e-3
_REGRESSION_FLOOR = 1e-6
_MOST_DELAYED_INPUTS = 6
_RECORD_IN_SPANS = 40
_EDGE_SIDES = np.array([[0.90, 0.955], [1.045, 1.10]])
_EDGE_RATIO = 10.0


def lags_with_inputs(block_rows: int, n_inputs: int, n_samples: int) -> int:
    most = min(_MOST_DELAYED_INPUTS // n_inputs, n_samples // (_RECORD_IN_SPANS * block_rows))
    return lags_needed(block_rows) + max(most - 1, 0) * block_rows


def on_input_edge(
    surveys: Sequence[Survey], roles: Sequence[Roles], segment: int, frequencies: Real
) -> Mask:
    """Which frequencies, in cycles per sample, lie where the inputs' band begins or ends."""
    edges, on_edge = bin_edges(segment), np.zeros(len(frequencies), bool)
    sides = segment * frequencies[:, None, None] * _EDGE_SIDES
    for survey, role in zip(surveys, roles, strict=True):
        for power in survey.power[:, list(role.inputs)].T:
            total = np.append(0.0, np.cumsum(power * np.diff(edges)))
            energy = np.diff(np.interp(sides, edges, total))[..., 0]
            steep = energy.max(axis=1) > _EDGE_RATIO * energy.min(axis=1)
            on_edge |= steep & (energy.max(axis=1) > _INPUT_FLOOR * total[-1])
    return on_edge


def input_response(sums: BlockSums, inputs: list[int]) -> Real:
    """The regression B (lag, channel, input) of every other column on the inputs and their lags.

    The last past channels of `sums` are the inputs.
    """
    cross = sums.padded_covariances[:, :, -len(inputs) :]
    response = _deconvolved(cross[None], cross[:, inputs])[0]
    response[:, inputs] = 0
    return response


def _deconvolved(cross: Real, own: Real) -> Real:
    """Solve the regression for `cross` (block, lag, channel, input), given the inputs' `own`."""
    factor, sizes = _input_factor(own)
    known = (cross / sizes).transpose(1, 3, 0, 2)
    solved = linalg.cho_solve((factor, True), known.reshape(len(factor), -1))
    return solved.reshape(known.shape).transpose(2, 0, 3, 1) / sizes


def remove_response(samples: Real, inputs: list[int], response: Real) -> Real:
    """The samples less the inputs' effect. The inputs count as zero before the first row."""
    size = fft.next_fast_len(len(samples) + len(response) - 1, real=True)
    lines = fft.rfft(response, size, axis=0) @ fft.rfft(samples[:, inputs], size, axis=0)[..., None]
    return samples - fft.irfft(lines[..., 0], size, axis=0)[: len(samples)]


def input_covariances(
    sums: BlockSums,
    rest: BlockSums,
    response: Real,
    layout: ChannelMaps,
    inputs: list[int],
    block_rows: int,
) -> SetupCovariances:
    """Approach (i), from the record's and the residual's sums against the past and the inputs.

    The impulse response takes the place of the covariances. What each block's residual still has in
    common with the inputs is that block's share of its error.
    """
    columns, n_lags = slice(len(layout.past), None), lags_needed(block_rows)
    own = sums.padded_covariances[:, inputs, columns]
    factor, sizes = _input_factor(own)
    energy = np.einsum("bii->bi", sums.sums[:, 0, inputs, columns]) @ sizes**-2
    shares = (energy / energy.sum())[:, None, None, None]
    errors = _deconvolved(rest.sums[:, :, layout.outputs, columns], own) / sums.n_samples
    errors -= shares * errors.sum(axis=0)
    parts = (shares * response[:, layout.outputs] + errors) * layout.scale[:, None] * sizes
    parts[-2] += parts[-1]  # the tail is a part of the regression
    delays = range(0, len(own) - n_lags + 1, block_rows)
    delayed = np.concatenate([parts[:, d : d + n_lags] for d in delays], axis=3)
    inverse = _inverse_covariances(factor, len(inputs))
    two_sided, zero = np.concatenate([inverse[:0:-1].mT, inverse]), len(own) - 1
    past = np.block([[two_sided[zero + b - a :][:block_rows] for b in delays] for a in delays])
    outputs = output_covariances(sums, layout, block_rows)
    delayed *= outputs.sums.pairs[:-1].sum(axis=0)[:, None, None]
    return replace(outputs, sums=replace(outputs.sums, sums=delayed), past=past)


def _inverse_covariances(factor: Real, n_inputs: int) -> Real:
    """The covariances (lag, input, input) of a signal whose spectrum is the inputs' inverse.

    The impulse response is the covariance of the outputs with such a signal.
    """
    first = linalg.cho_solve((factor, True), np.eye(len(factor), n_inputs))
    taps = whiten(np.linalg.cholesky(first[:n_inputs]), first.T).T.reshape(-1, n_inputs, n_inputs)
    lines = fft.rfft(taps, 2 * len(taps), axis=0)
    return fft.irfft(lines.conj() @ lines.mT, axis=0)[: len(taps)]


def residual_covariances(sums: BlockSums, layout: ChannelMaps, block_rows: int) -> SetupCovariances:
    """Approach (ii), from the residual's sums, brought to the size that the outputs had."""
    residual = output_covariances(sums, layout, block_rows)
    gain = len(layout.anchors) / np.trace(residual.future[0])
    scaled = replace(residual.sums, sums=gain * residual.sums.sums)
    return SetupCovariances(scaled, layout.anchors, gain * residual.past, gain * residual.future)


def side_by_side(
    first: SetupCovariances, second: SetupCovariances, *, reduced: bool
) -> SetupCovariances:
    """Approach (iii), or (iv) if the two are `reduced` first."""
    sums = replace(first.sums, sums=np.concatenate([first.sums.sums, second.sums.sums], axis=3))
    past = np.array([linalg.block_diag(*lag) for lag in zip(first.past, second.past, strict=True)])
    border = first.past.shape[1]
    parts = (slice(border), slice(border, None)) if reduced else ()
    return SetupCovariances(sums, first.anchors, past, (first.future + second.future) / 2, parts)


def _input_factor(covariances: Real) -> tuple[Real, Real]:
    """The Cholesky factor of the covariance of the inputs' lags at unit size, and the sizes."""
    sizes = np.sqrt(covariances[0].diagonal())
    own = covariances / np.outer(sizes, sizes)
    own[0] += _REGRESSION_FLOOR * np.eye(len(sizes))
    return whitening_factor(past_covariance(own, len(own))), sizes
