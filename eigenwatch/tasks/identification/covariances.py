"""All that the identification needs of one setup's samples."""

from dataclasses import dataclass

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.channel_roles import ChannelMaps
from eigenwatch.tasks.signal.lag_sums import BlockSums


@dataclass(frozen=True)
class SetupCovariances:
    """Lag sums of the scaled outputs (references first) against the past.

    `past` and `future` are the covariances (lag, ·, ·) of the past and of the anchors with
    themselves, for as many lags as there are block rows. `parts` are groups of past channels to be
    reduced apart before they are joined; there are none without known inputs.
    """

    sums: BlockSums
    anchors: Real
    past: Real
    future: Real
    parts: tuple[slice, ...] = ()

    @property
    def block_rows(self) -> int:
        return len(self.past)

    @property
    def n_references(self) -> int:
        return self.anchors.shape[1]


def lags_needed(block_rows: int) -> int:
    return 2 * block_rows


def output_covariances(sums: BlockSums, layout: ChannelMaps, block_rows: int) -> SetupCovariances:
    """From the sums of a record's columns against `layout.past`, and maybe more after it."""
    n_past, n_anchors = len(layout.past), len(layout.anchors)
    past = layout.past @ sums.padded_covariances[:block_rows, :, :n_past]
    scaled = scaled_outputs(sums, layout, slice(n_past), lags_needed(block_rows))
    return SetupCovariances(scaled, layout.anchors, past, past[:, :n_anchors, :n_anchors])


def scaled_outputs(sums: BlockSums, layout: ChannelMaps, past: slice, n_lags: int) -> BlockSums:
    scaled = sums.sums[:, :n_lags, :, past].take(layout.outputs, axis=2)
    scaled *= layout.scale[:, None]
    return BlockSums(sums.first_block, scaled, sums.pairs[:, :n_lags])
