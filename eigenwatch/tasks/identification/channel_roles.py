"""How the channels of each setup enter the identification: their scale, and which form the past.

*Anchors* are the references, or their leading principal components where there are many. They
are the same in every setup and define the state. The *past* is the anchors and then the moving
channels, likewise reduced; it may differ between setups.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.signal.band_covariances import BandCovariances

# More channels in the past and future add more noise and work than they tell about the modes.
MAX_ANCHORS, PAST_CHANNELS = 10, 8
# Two roving components let the past see a mode that the references see poorly.
_MIN_MOVING_IN_PAST = 2
# About the median channel's weight. No channel is silenced, and none decides alone.
_WEIGHT_RANGE = (0.1, 2.0)


@dataclass(frozen=True)
class Roles:
    """A setup's columns: references in the order common to all setups, moving sensors, inputs."""

    references: tuple[int, ...]
    moving: tuple[int, ...] = ()
    inputs: tuple[int, ...] = ()

    @property
    def outputs(self) -> list[int]:
        return [*self.references, *self.moving]


@dataclass(frozen=True)
class ChannelMaps:
    """One setup's linear maps. With y a row of the record:

    `scale` · y[outputs] has a like noise level in every channel, `anchors` makes the anchors from
    its references, and `past` · y is the past. `level` is the setup's loudness, so a shape in the
    record's units is a scaled one over `scale` · `level`.
    """

    outputs: Indices
    scale: Real
    level: float
    anchors: Real
    past: Real


def plan_layouts(
    band_covariances: Sequence[BandCovariances],
    floors: Sequence[Real],
    roles: Sequence[Roles],
    past_channels: int | None,
) -> list[ChannelMaps]:
    """Layouts from each setup's covariances in the band of interest.

    `floors` is each channel's spectral density between the peaks. `past_channels` is the size of
    the past; 0 means the anchors alone.
    """
    sizes = [np.sqrt(bands.variances.sum(axis=0)) for bands in band_covariances]
    references = [list(role.references) for role in roles]
    log_sizes = np.log([size[refs] for size, refs in zip(sizes, references, strict=True)])
    levels = np.exp((log_sizes - log_sizes.mean(axis=0)).mean(axis=1))
    for size, refs, level in zip(sizes, references, levels, strict=True):
        size[refs] = level * np.exp(log_sizes.mean(axis=0))
    weights = _weights(sizes, floors, roles)

    scales = [1 / size[role.outputs] for size, role in zip(sizes, roles, strict=True)]
    shares = [
        _even_over_bands(bands, role.outputs, scale)
        for bands, role, scale in zip(band_covariances, roles, scales, strict=True)
    ]
    n = len(references[0])
    pooled = np.sum([share[:n, :n] for share in shares], axis=0)
    anchors = leading_components(pooled, past_channels or MAX_ANCHORS)
    if past_channels is None:
        n_extra = max(PAST_CHANNELS - len(anchors), _MIN_MOVING_IN_PAST)
    else:
        n_extra = max(past_channels - len(anchors), 0)

    layouts = []
    for j, role in enumerate(roles):
        extra = leading_components(shares[j][n:, n:], n_extra)
        past = np.zeros((len(anchors) + len(extra), len(sizes[j])))
        past[: len(anchors), list(role.references)] = anchors * scales[j][:n]
        past[len(anchors) :, list(role.moving)] = extra * scales[j][n:]
        scale = scales[j] * weights[j]
        outputs = np.array(role.outputs)
        layouts.append(
            ChannelMaps(outputs, scale, float(levels[j]), anchors / weights[j][:n], past)
        )
    return layouts


def merged_sizes(layouts: Sequence[ChannelMaps]) -> Real:
    """What one scaled unit is in the record's, for the references and then each setup's movers."""
    n = layouts[0].anchors.shape[1]
    sizes = [1 / (layout.scale * layout.level) for layout in layouts]
    return np.concatenate([sizes[0][:n], *(size[n:] for size in sizes)])


def _weights(sizes: list[Real], floors: Sequence[Real], roles: Sequence[Roles]) -> list[Real]:
    """Trust in each output of unit size. Noisy rows would bias damping up if all counted alike.

    References are measured in every setup, and so are √setups times as sure.
    """
    logs = [
        np.log(size[role.outputs] / np.sqrt(floor[role.outputs]))
        for size, floor, role in zip(sizes, floors, roles, strict=True)
    ]
    n = len(roles[0].references)
    references = np.mean([log[:n] for log in logs], axis=0)
    middle = np.median(np.concatenate([references, *(log[n:] for log in logs)]))
    weights = [np.clip(np.exp(np.r_[references, log[n:]] - middle), *_WEIGHT_RANGE) for log in logs]
    return [np.r_[weight[:n] * np.sqrt(len(roles)), weight[n:]] for weight in weights]


def _even_over_bands(bands: BandCovariances, outputs: list[int], scale: Real) -> Real:
    """Add the bands with a weight that keeps one loud mode from choosing all the components."""
    traces = np.maximum(bands.variances[:, outputs] @ scale**2, np.finfo(float).tiny)
    return bands.total(traces**-0.5)[np.ix_(outputs, outputs)] * np.outer(scale, scale)


def leading_components(covariance: Real, count: int) -> Real:
    if len(covariance) <= count:
        return np.eye(len(covariance))
    components = np.linalg.eigh(covariance)[1][:, ::-1][:, :count]
    largest = components[np.abs(components).argmax(axis=0), np.arange(count)]
    return (components * np.sign(largest)).T
