"""What the courses of a sinusoid add up to: its mean frequency, decay rate and damping."""

import numpy as np

from eigenwatch.tasks.arrays import Real

FAINT = 2.5  # below this many of its deviations, an amplitude is not told from zero
_TINY = np.finfo(float).tiny


def summarise(courses: dict[str, Real], rate_hz: float) -> dict[str, Real]:
    """For each sinusoid of the (sample, sinusoid) courses, over the time in which it sounds.

    The decay rate is the slope of the log amplitude. Its deviation holds the amplitude's own, and
    the distance from a straight line, because a bent envelope has no single rate.
    """
    amplitude = np.maximum(courses["amplitude"], _TINY)
    weights = amplitude / amplitude.sum(axis=0)

    def mean(values: Real) -> Real:
        return np.sum(weights * values, axis=0)

    time, logs = np.arange(len(amplitude))[:, None] / rate_hz, np.log(amplitude)
    time, logs = time - mean(time), logs - mean(logs)
    spread = mean(time**2) + _TINY
    decay = -mean(time * logs) / spread
    unsure = mean((np.minimum(courses["amplitude_std"], amplitude) / amplitude) ** 2)
    # A line has two parameters, which share the variance about it.
    decay_std = np.sqrt((unsure + mean((logs + decay * time) ** 2)) / spread / 2)
    frequency = mean(weights * courses["frequency"]) / mean(weights)
    natural = np.hypot(2 * np.pi * frequency, decay) + _TINY
    return {
        "mean_frequency": frequency,
        "decay_rate": decay,
        "decay_rate_std": decay_std,
        "damping": decay / natural,
        "damping_std": decay_std / natural,
    }


def faint_warnings(courses: dict[str, Real], *, decaying: bool) -> list[str]:
    """A free decay is meant to end in the noise, so there only the loud part counts."""
    amplitude = courses["amplitude"]
    weights = amplitude**2 + _TINY if decaying else np.ones(amplitude.shape)
    faint = amplitude <= FAINT * courses["amplitude_std"]
    return [
        f"sinusoid {k + 1} is not told from the noise for {share:.0%} of the time, and its "
        "frequency is not identified there"
        for k, share in enumerate(np.sum(weights * faint, axis=0) / weights.sum(axis=0))
        if share > 0.25
    ]
