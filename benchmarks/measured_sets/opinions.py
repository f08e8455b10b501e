"""EFDD and pLSCF on the Z24 bridge, with no setting but the rate, beside SSI."""

import numpy as np

from benchmarks.cases import identify, print_table
from benchmarks.measured_sets.records import Z24_RATE_HZ, Z24_RESERVED, Z24_SCENARIOS, z24_setups
from eigenwatch import compare
from eigenwatch import open as open_records
from eigenwatch.tasks.subspace.modal import best_pairs

# Where the five main modes lie in any scenario, in hertz. SSI's clearest mode in each range is the
# reference, and for the third and fourth mode its two clearest.
RANGES = ((3.4, 4.2, 1), (4.4, 5.4, 1), (8.9, 11.0, 2), (11.5, 13.2, 1))
TOLERANCE = 0.02
METHODS = {"efdd": "EFDD", "plscf": "pLSCF"}


def main_modes(modes):
    """The positions of the five main modes among SSI's."""
    frequency, chosen = modes.frequency.values, []
    merit = modes.significance.values + 100 * (modes.grade.values == "firm")
    for low, high, count in RANGES:
        inside = np.flatnonzero((frequency > low) & (frequency < high))
        chosen += sorted(inside[np.argsort(-merit[inside])[:count]])
    return np.array(chosen)


def cell(modes, partner, reference):
    if partner >= 0:
        return f"{modes.frequency.values[partner]:.2f}" + "?" * (
            modes.grade.values[partner] != "firm"
        )
    nearest = modes.frequency.values[np.abs(modes.frequency.values - reference).argmin()]
    return f"**missed** ({nearest:.2f})"


def main(reserved):
    rows, hits, verdicts = [], {name: [] for name in METHODS}, {name: [] for name in METHODS}
    for scenario in Z24_RESERVED if reserved else Z24_SCENARIOS:
        campaign = open_records(z24_setups(scenario), rate=Z24_RATE_HZ, references=[0, 1, 2, 3, 4])
        ssi = identify(campaign)
        reference = ssi.frequency.values[chosen := main_modes(ssi)]
        row = [f"{scenario:02}", ", ".join(f"{each:.2f}" for each in reference)]
        for method in METHODS:
            modes = identify(campaign, method=method)
            error = np.abs(modes.frequency.values / reference[:, None] - 1)
            partners = best_pairs(np.where(error < TOLERANCE, error, np.inf))
            hits[method].append(partners >= 0)
            verdicts[method] += compare(ssi, modes).verdict.values[chosen].tolist()
            row.append(", ".join(map(cell, [modes] * len(chosen), partners, reference)))
        rows.append(row)
    print(
        "Z24 (KU Leuven, SIMCES), nine setups of five channels in each scenario. Frequencies are "
        "in hertz. The reference is SSI's result on the same records, which is model-labelled and "
        "no ground truth. A question mark is a tentative mode, and a miss shows the nearest mode.\n"
    )
    print_table(("scenario", "SSI", *METHODS.values()), rows)
    print()
    totals = [
        (
            name,
            f"{np.hstack(hits[key]).sum()} of {len(np.hstack(hits[key]))}",
            f"{sum(map(all, hits[key]))} of {len(hits[key])}",
            f"{verdicts[key].count('agree')} of {len(verdicts[key])}",
        )
        for key, name in METHODS.items()
    ]
    headings = ("within 2 % of SSI", "scenarios with all of them", "`compare` says agree")
    print_table(("method", *headings), totals)
