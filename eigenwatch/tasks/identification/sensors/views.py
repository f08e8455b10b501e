"""What one setup, identified by itself, says about its sensors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.identification.planning import FrequencyBand
from eigenwatch.tasks.identification.poles import Poles
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of, unit_columns

# Only clear and lightly damped modes have shapes that are sure, and nearly real.
_LEAST_SIGNIFICANCE, _HIGHEST_DAMPING = 1.2, 0.1
_MOST_MODES = 12  # of a band; more add work and no certainty
# Poles nearer than this share of their frequency are not parted by the lags of one block.
_APART = 0.04


@dataclass(frozen=True)
class SensorView:
    """A setup's clear modes. The last axis runs over them.

    `shapes` is (output, mode), scaled by each channel's noise. `block_shapes` is (block, output,
    peak): the shape at each of `block_rates`, in rad/s, in blocks of equal length.
    """

    poles: Complex
    shapes: Complex
    block_rates: Real
    block_shapes: Complex


def sensor_view(setup: SetupCovariances, own: Poles, band: FrequencyBand) -> SensorView:
    frequency, damping = frequency_of(own.value), damping_of(own.value)
    usable = (own.significance > _LEAST_SIGNIFICANCE) & (np.abs(damping) < _HIGHEST_DAMPING)
    own = own[usable & (frequency > band.low_hz) & (frequency < band.high_hz)]
    own = own[np.argsort(-own.significance, kind="stable")[:_MOST_MODES]]
    rates: list[float] = []
    for rate in np.abs(own.value):
        if all(abs(rate / other - 1) > _APART for other in rates):
            rates.append(rate)
    blocks = _block_shapes(setup, np.array(rates) / band.rate_hz)
    return SensorView(own.value, unit_columns(own.shapes), np.array(rates), blocks)


def _block_shapes(setup: SetupCovariances, turns: Real) -> Complex:
    """In each block, the leading singular vector of the cross-spectrum at `turns` a sample."""
    sums = setup.sums.sums[:-1]
    lags = np.arange(sums.shape[1])
    # A window that also closes at lag 0 keeps the other modes and the sensors' noise out.
    kernel = np.sin(np.pi * lags / len(lags)) ** 2 * np.exp(-1j * turns[:, None] * lags)
    flat = sums.reshape(*sums.shape[:2], -1)
    spectra = (kernel.real @ flat + 1j * (kernel.imag @ flat)).reshape(
        len(sums), len(turns), *sums.shape[2:]
    )
    leading = np.linalg.eigh(spectra.conj().mT @ spectra)[1][..., -1:]
    return (spectra @ leading)[..., 0].mT


def join_views(bands: Sequence[SensorView]) -> SensorView:
    """One setup's views in all bands. The blocks are those of the band that has the most peaks."""
    richest = max(bands, key=lambda view: len(view.block_rates))
    poles = np.concatenate([view.poles for view in bands])
    return replace(richest, poles=poles, shapes=np.hstack([view.shapes for view in bands]))
