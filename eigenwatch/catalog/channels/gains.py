"""Divide a setup's samples by the gains that the user gave its sensors."""

from dataclasses import replace

import numpy as np

from eigenwatch.catalog.schema.campaign import Setup
from eigenwatch.catalog.storage.samples import ArraySamples, Scaling, StoredSamples


def with_gains(setup: Setup) -> Setup:
    """A gain that a store has applied is not applied again. Stored samples stay as they are."""
    factors = np.array([channel.applied_gain / channel.gain for channel in setup.channels])
    if (factors == 1).all():
        return setup
    channels = tuple(replace(channel, applied_gain=channel.gain) for channel in setup.channels)
    samples = setup.samples
    if not isinstance(samples, StoredSamples):
        scaled = ArraySamples(samples.read(0, samples.n_rows) * factors)
        return replace(setup, channels=channels, samples=scaled)
    before = samples.calibration or Scaling((1.0,) * len(factors), (0.0,) * len(factors))
    after = Scaling(*(tuple((factors * each).tolist()) for each in (before.gain, before.offset)))
    return replace(setup, channels=channels, samples=replace(samples, calibration=after))
