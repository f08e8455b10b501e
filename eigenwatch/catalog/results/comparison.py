"""The variables of a comparison between two sets of modes."""

from eigenwatch.catalog.storage.formats import RESULT_FORMATS

COMPARISON_FORMAT = RESULT_FORMATS["comparison"]

# name: (dimensions, unit, meaning)
COMPARISON_VARIABLES = {
    "mac": (("mode", "other_mode"), "1", "modal assurance criterion on the shared channels"),
    "frequency": (("mode",), "Hz", "undamped natural frequency"),
    "damping": (("mode",), "1", "signed damping ratio"),
    "grade": (("mode",), "", "firm or tentative; empty if the modes have no grade"),
    "other_frequency": (("other_mode",), "Hz", "undamped natural frequency"),
    "other_damping": (("other_mode",), "1", "signed damping ratio"),
    "other_grade": (("other_mode",), "", "firm or tentative; empty if the modes have no grade"),
    "partner": (("mode",), "", "number of the other mode that it is paired with, or 0"),
    "partner_mac": (("mode",), "1", "modal assurance criterion of the pair"),
    "frequency_change": (("mode",), "1", "the partner's frequency over this one's, less 1"),
    "damping_change": (("mode",), "1", "the partner's damping ratio less this one's"),
    "frequency_deviations": (("mode",), "1", "difference in frequency over its standard deviation"),
    "damping_deviations": (("mode",), "1", "difference in damping over its standard deviation"),
    "verdict": (("mode",), "", "whether the pair agrees, or in what it differs"),
}
