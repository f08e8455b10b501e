"""How far one record's modes are from a signature, with the scatter of the record's own blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import linalg

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.detection.residual import Covariances, Filters
from eigenwatch.tasks.detection.signature import Signature
from eigenwatch.tasks.identification.setup_check import MIN_CLARITY
from eigenwatch.tasks.identification.uncertainty import leverage_gains
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.tasks.subspace.hankel import hankel_products, past_covariance

_LONGEST_STEP = 0.5  # Only a mode that is not there goes so far.
_HIGHEST_LEVERAGE = 0.4  # One block that holds most of a mode must not make its variance infinite.
_LOUD = 1.5  # Times the median block's power. Steady noise seldom exceeds it.
# Weights above the first change the filters too little to be worth it. The second keeps a blow in.
_BARELY_CALMED, _QUIETEST = 0.5, 0.01


@dataclass(frozen=True)
class ChangeEstimate:
    """Per mode: the `change`, and the covariance of its pole's two parts and of its shape.

    `freedom` is the degrees of freedom of each part's variance, and the first that of the shape's
    too: fewer than the blocks where a few matter most. `pole_correlation` is (mode, part, mode,
    part). `clarity` is the signal-to-noise ratio, which is below 1 for a mode that the record does
    not show. `n_other_states` counts the states of its band that are no mode of the signature.
    """

    change: Complex
    pole_variance: Real
    shape_covariance: Complex
    freedom: Real
    clarity: Real
    n_other_states: Real
    pole_correlation: Real

    @property
    def shown(self) -> Mask:
        return self.clarity >= MIN_CLARITY

    def __getitem__(self, modes: Indices | Mask) -> "ChangeEstimate":
        parts = {field.name: getattr(self, field.name)[modes] for field in fields(self)}
        return ChangeEstimate(
            **parts | {"pole_correlation": parts["pole_correlation"][:, :, modes]}
        )


@dataclass(frozen=True)
class ModeScores:
    """What filters read from a record: each mode's amplitude and scores, whole and by block."""

    whole: Complex
    deviations: Complex
    shares: Real
    calm: Real

    @property
    def log_amplitude(self) -> Real:
        """Of each mode, over its amplitude in the data that the filters were made from."""
        return np.log(np.abs(self.whole[:, 0])) / 2


def covariances_of(sums: BlockSums, rate_hz: float) -> Covariances:
    """What filters are made from. Loud blocks are weighed down, or the filters would fit them."""
    calm = _calming(sums)
    if calm.min() > _BARELY_CALMED:
        return Covariances(sums.covariances, sums.padded_covariances, sums.n_samples, rate_hz)
    weights = np.append(calm, calm[-1])
    weighted = BlockSums(0, sums.sums * weights[:, None, None, None], sums.pairs)
    padded = weighted.padded_covariances.copy()
    padded[0] = (padded[0] + padded[0].T) / 2
    # Weights that change within the span can cost the covariances their positivity.
    lowest = linalg.eigvalsh(past_covariance(padded, len(padded) // 2), subset_by_index=(0, 0))[0]
    padded[0] += 2 * max(-lowest, 0) * np.eye(len(padded[0]))
    return Covariances(weighted.covariances, padded, sums.n_samples, rate_hz)


def _calming(sums: BlockSums) -> Real:
    pairs = sums.pairs[:-1, 0]
    levels = np.einsum("bcc->b", sums.sums[:-1, 0]) / np.maximum(pairs, 1)
    loud = _LOUD * np.median(levels[pairs >= 1])
    return np.clip(loud / np.maximum(levels, np.finfo(float).tiny + loud), _QUIETEST, 1)


def read_scores(sums: BlockSums, filters: Filters) -> ModeScores:
    lags = np.vstack([sums.covariances[None], sums.deviations()])
    n_modes = filters.instruments.shape[1]
    products = hankel_products(lags, filters.instruments.reshape(-1, lags.shape[3], n_modes))
    read = filters.readers @ products.transpose(3, 0, 2, 1).reshape(n_modes, -1, len(lags))
    shares = sums.pairs[:-1, 0] / sums.n_samples
    return ModeScores(read[..., 0], read[..., 1:], shares, _calming(sums))


def estimate_change(reading: ModeScores, filters: Filters, origin: Complex) -> ChangeEstimate:
    """`origin` is the change at which the filters were made.

    Loud blocks are weighed down, or a few lorries would be the whole record. Not so for damping:
    a block is loud partly because its modes happened to grow, and the weights would bias it.
    """
    blocks = reading.deviations + reading.whole[..., None] * reading.shares
    calm = reading.calm
    step, deviations, freedom = _ratio(blocks * calm)
    plain_step, plain_deviations, plain_freedom = (
        _ratio(blocks) if (calm < 1).any() else (step, deviations, freedom)
    )
    parts = np.clip([step[:, 0].real, plain_step[:, 0].imag], -_LONGEST_STEP, _LONGEST_STEP)
    step[:, 0] = parts[0] + 1j * parts[1]
    poles = np.stack([deviations[:, 0].real, plain_deviations[:, 0].imag], axis=1)
    variance = np.maximum(np.sum(poles**2, axis=2), np.finfo(float).tiny)
    unit = (poles / np.sqrt(variance)[..., None]).reshape(2 * len(step), -1)
    return ChangeEstimate(
        origin + step,
        variance,
        deviations[:, 1:] @ deviations[:, 1:].conj().mT,
        np.column_stack([freedom, plain_freedom]),
        filters.clarity,
        np.full(len(step), filters.n_other_states),
        (unit @ unit.T).reshape(len(step), 2, len(step), 2),
    )


def _ratio(blocks: Complex) -> tuple[Complex, Complex, Real]:
    """Scores over amplitude, with the blocks' shares of its error and their degrees of freedom."""
    blocks = blocks / blocks[:, :1].sum(axis=2, keepdims=True)
    step, n_blocks = blocks[:, 1:].sum(axis=2), blocks.shape[2]
    energy = np.abs(blocks[:, 0]) / np.abs(blocks[:, 0]).sum(axis=1, keepdims=True)
    gains = leverage_gains(energy.T, _HIGHEST_LEVERAGE).T * np.sqrt(n_blocks / (n_blocks - 1))
    deviations = (blocks[:, 1:] - step[..., None] * blocks[:, :1]) * gains[:, None]
    return step, deviations, np.maximum(1 / np.sum(energy**2, axis=1) - 1, 1.0)


def join_bands(bands: Sequence[ChangeEstimate]) -> ChangeEstimate:
    """One estimate of all the bands' modes. Modes of different bands are uncorrelated."""
    names = [field.name for field in fields(ChangeEstimate) if field.name != "pole_correlation"]
    parts = {name: np.concatenate([getattr(band, name) for band in bands]) for name in names}
    blocks = (band.pole_correlation.reshape(2 * len(band.change), -1) for band in bands)
    correlation = linalg.block_diag(*blocks).reshape(len(parts["change"]), 2, -1, 2)
    return ChangeEstimate(**parts, pole_correlation=correlation)


def nothing_shown(signature: Signature, n_other_states: int) -> ChangeEstimate:
    """The estimate of a record that shows none of the modes."""
    size, n = signature.shapes.shape
    return ChangeEstimate(
        signature.no_change(),
        np.ones((n, 2)),
        np.tile(np.eye(size - 1, dtype=complex), (n, 1, 1)),
        np.ones((n, 2)),
        np.zeros(n),
        np.full(n, n_other_states),
        np.eye(2 * n).reshape(n, 2, n, 2),
    )


def with_modes(whole: ChangeEstimate, modes: Indices, part: ChangeEstimate) -> ChangeEstimate:
    """`whole` with the estimates of some `modes` taken from `part`."""
    values = {name: value.copy() for name, value in vars(whole).items()}
    both = np.arange(2)  # frequency and damping
    for name, value in vars(part).items():
        place = np.ix_(modes, both, modes, both) if name == "pole_correlation" else modes
        values[name][place] = value
    return ChangeEstimate(**values)


def transformed(
    estimate: ChangeEstimate, signature: Signature, matrices: Complex, target: Signature
) -> ChangeEstimate:
    """The estimate with its shapes multiplied by `matrices`, as a change from `target`'s shapes.

    `matrices` is (target's channel, channel), or one such for each mode.
    """
    shapes = matrices @ signature.changed(estimate.change)[1].T[..., None]
    along = target.shapes.T.conj()[:, None]
    scale = along @ shapes
    scale = np.where(np.abs(scale) > 1e-12, scale, 1e-12)
    coordinates = target.across.conj().mT @ shapes / scale
    slopes = (target.across.conj().mT - coordinates @ along) @ matrices @ signature.across / scale
    return replace(
        estimate,
        change=np.column_stack([estimate.change[:, 0], coordinates[..., 0]]),
        shape_covariance=slopes @ estimate.shape_covariance @ slopes.conj().mT,
    )


def mean_estimate(records: Sequence[ChangeEstimate]) -> tuple[ChangeEstimate, Real]:
    """Each mode's mean over the records that show it, and how many those are."""
    stack = {name: np.array([vars(each)[name] for each in records]) for name in vars(records[0])}
    shown = np.array([each.shown for each in records])
    counted = shown | ~shown.any(axis=0)
    counts = counted.sum(axis=0)

    def mean(name: str, power: int = 1) -> np.ndarray:
        return np.einsum("rm,rm...->m...", counted / counts**power, stack[name])

    estimate = ChangeEstimate(
        mean("change"),
        mean("pole_variance", 2),
        mean("shape_covariance", 2),
        mean("freedom", 0),
        mean("clarity"),
        np.median(stack["n_other_states"], axis=0),
        stack["pole_correlation"].mean(axis=0),
    )
    return estimate, counts.astype(float)
