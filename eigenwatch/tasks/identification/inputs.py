"""Five ways to use measured inputs u beside unknown ambient forces.

    input     (i)    the covariances of y with past u, which the ambient forces do not enter
    residual  (ii)   those of e = y − Σ B[j] u[k − j], which the input does not enter
    joint     (iii)  both side by side, scaled alike
    weighted  (iv)   both, each reduced to its observability matrix and weighted by its noise
    ignore    (v)    the outputs alone

Each has the factorisation R[i] = H Fⁱ G with its own G, so the rest of the method is the same.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, linalg

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.covariances import (
    SetupCovariances,
    output_covariances,
    scaled_outputs,
)
from eigenwatch.tasks.identification.hankel import past_covariance, whitening_factor
from eigenwatch.tasks.identification.layout import Layout
from eigenwatch.tasks.signal.lag_sums import BlockSums

APPROACHES = {"i": "input", "ii": "residual", "iii": "joint", "iv": "weighted", "v": "ignore"}
# A white floor under the input's spectrum, so that bands which a sweep leaves out weigh nothing.
_INPUT_FLOOR = 1e-3
_REGRESSION_FLOOR = 1e-6


def input_response(sums: BlockSums, inputs: list[int]) -> Real:
    """The regression B (lag, channel, input) of every column on the inputs and their lags.

    The last past channels of `sums` are the inputs.
    """
    cross = sums.padded_covariances[:, :, -len(inputs) :]
    own, sizes = _unit_inputs(cross[:, inputs], _REGRESSION_FLOOR)
    factor = whitening_factor(past_covariance(own, len(own)))
    known = (cross / sizes).mT.reshape(len(factor), -1)
    return linalg.cho_solve((factor, True), known).reshape(cross.mT.shape).mT / sizes


def remove_response(samples: Real, inputs: list[int], response: Real) -> Real:
    """The samples less the inputs' effect. The inputs count as zero before the first row."""
    size = fft.next_fast_len(len(samples) + len(response) - 1, real=True)
    lines = fft.rfft(response, size, axis=0) @ fft.rfft(samples[:, inputs], size, axis=0)[..., None]
    return samples - fft.irfft(lines[..., 0], size, axis=0)[: len(samples)]


def input_covariances(
    sums: BlockSums, layout: Layout, inputs: list[int], block_rows: int
) -> SetupCovariances:
    """Approach (i), from sums against `layout.past` and then the inputs."""
    columns = slice(len(layout.past), None)
    own, sizes = _unit_inputs(sums.padded_covariances[:block_rows, inputs, columns], _INPUT_FLOOR)
    cross = scaled_outputs(sums, layout, columns)
    outputs = output_covariances(sums, layout, block_rows)
    return replace(outputs, sums=replace(cross, sums=cross.sums / sizes), past=own)


def residual_covariances(sums: BlockSums, layout: Layout, block_rows: int) -> SetupCovariances:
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


def _unit_inputs(covariances: Real, floor: float) -> tuple[Real, Real]:
    sizes = np.sqrt(covariances[0].diagonal())
    own = covariances / np.outer(sizes, sizes)
    own[0] += floor * np.eye(len(sizes))
    return own, sizes
