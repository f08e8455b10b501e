"""The variables of an inspection. A trace is one channel of one setup.

Setups differ in length and rate, so the shorter ones are padded with NaN.
"""

from eigenwatch.catalog.storage.formats import RESULT_FORMATS

INSPECTION_FORMAT = RESULT_FORMATS["inspection"]
# The faults that have a place in time, each under the kinds of finding that report it.
FAULTS = {
    "gap": ("gap", "infinite", "time jump", "dead"),
    "flat": ("flat", "dead"),
    "clipped": ("clipped",),
    "spikes": ("spikes",),
}

_IN_TIME, _IN_FREQUENCY = ("trace", "cell"), ("trace", "bin")
# name: (dimensions, unit, meaning). Values without a unit are in that of their channel.
INSPECTION_VARIABLES = {
    "rate_hz": (("setup",), "Hz", "samples per second"),
    "duration": (("setup",), "s", "the length of the record"),
    "coherence_with": (("setup",), "", "the channel that the coherences refer to"),
    "time": (("setup", "cell"), "s", "the middle of each cell of the time history"),
    "frequency": (("setup", "bin"), "Hz", "the middle of each bin of the spectra"),
    "singular_values": (("setup", "bin", "rank"), "1/Hz", "of the cross-spectra at unit variance"),
    "spectrogram": (("setup", "band", "column"), "1/Hz", "mean density at unit variance"),
    "spectrogram_time": (("setup", "column"), "s", "the middle of each column"),
    "spectrogram_frequency": (("setup", "band"), "Hz", "the middle of each band"),
    "trace_setup": (("trace",), "", "the name of the trace's setup"),
    "channel": (("trace",), "", "the name of the trace's channel"),
    "unit": (("trace",), "", "the channel's unit; empty if unknown"),
    "compared": (("trace",), "", "the channel is in the singular values and the spectrogram"),
    "mean": (("trace",), "", "the mean of the samples"),
    "std": (("trace",), "", "the standard deviation of the samples"),
    "missing": (("trace",), "1", "the share of the samples that are missing"),
    "low": (_IN_TIME, "", "the smallest sample in the cell"),
    "high": (_IN_TIME, "", "the largest sample in the cell"),
    "marked": (("trace", "cell", "fault"), "", "a fault that screening found lies in this cell"),
    "spectrum": (_IN_FREQUENCY, "", "one-sided power spectral density, in unit² / Hz"),
    "coherence": (_IN_FREQUENCY, "1", "magnitude-squared coherence with `coherence_with`"),
}
